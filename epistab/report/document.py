"""A report as plain blocks, which each output format renders in its own way."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from epistab.report.formulas import Math

Inline = str | Math


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    parts: tuple[Inline, ...]


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Display:
    """Lines aligned between their left and right sides. A line with no left side continues the one before."""

    lines: tuple[tuple[Math, Math], ...]

    @property
    def tex(self) -> str:
        rows = (
            f"{left.tex} &{right.tex}" if left.tex else rf"&\qquad {{}}{right.tex}"
            for left, right in self.lines
        )
        return " \\\\\n".join(rows)


@dataclass(frozen=True)
class Grid:
    """A named matrix."""

    name: Math
    rows: tuple[tuple[Math, ...], ...]

    @property
    def tex(self) -> str:
        body = " \\\\\n".join(" & ".join(cell.tex for cell in row) for row in self.rows)
        return f"{self.name.tex} = \\begin{{pmatrix}}\n{body}\n\\end{{pmatrix}}"


@dataclass(frozen=True)
class Table:
    header: tuple[Inline, ...]
    rows: tuple[tuple[Inline, ...], ...]


@dataclass(frozen=True)
class Figure:
    """``draw`` makes the matplotlib figure, so that a format without figures pays nothing for it."""

    caption: str
    draw: Callable[[], Any]


Block = Heading | Paragraph | Code | Display | Grid | Table | Figure


@dataclass(frozen=True)
class Document:
    title: str
    blocks: tuple[Block, ...]
