"""Age schedules and contact matrices read from delimited text."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import sympy as sp

from epistab.model.tables.delimited import (
    Row,
    column_named,
    has_decimal_commas,
    in_file,
    is_label,
    table_entry,
    table_rows,
    table_text,
)
from epistab.runtime.errors import ModelError

_AGE = r"(\d{1,6}(?:[.,]\d{1,9})?)"
_LABEL = re.compile(
    rf"(?:ages?d?\s*)?(?:[\[(]?{_AGE}\s*(?:-+|—|~|_|to|\.\.|,\s|;)\s*{_AGE}[\])]?|(?:<|under)\s*{_AGE}"
    rf"|(?:>=\s*{_AGE}|{_AGE}\s*(?:\+|-|plus|(?:and|or) (?:over|older|more)))|{_AGE})\s*(?:y|yrs?|years?)?",
    re.I,
)
_AGE_HEADING = re.compile(r"(age|group)(?![a-z]{3}).*|agegr.*|ages|a|x", re.I)
Cell = tuple[int, int, str]  # line, column and text


@dataclass(frozen=True)
class AgeTable:
    """``rows[i]`` belongs to the ages from ``edges[i]``. The last group runs to ``end``, if that is known."""

    edges: tuple[sp.Rational, ...]
    end: sp.Expr | None
    rows: tuple[tuple[sp.Rational, ...], ...]


def _span(label: str) -> tuple[sp.Rational, sp.Expr | None] | None:
    label = re.sub(r"^([\[(][\d.]+),", r"\1, ", label.lstrip("'"))
    match = _LABEL.fullmatch(re.sub(r", Inf[])]", "+", label).lstrip("[("))
    if not match:
        return None
    low, high, below, least, over, plain = (n and sp.Rational(n.replace(",", ".")) for n in match.groups())
    if below is not None:
        return sp.S.Zero, below
    if low is not None:
        return low, high
    return (plain, None) if plain is not None else (over if least is None else least, sp.oo)


def _refuse(cell: Cell, cause: str) -> ModelError:
    return ModelError(f"column {cell[1]} holds '{cell[2][:30]}': {cause}", cell[0])


def _check_even(cells: Sequence[Cell], edges: Sequence[sp.Rational]) -> None:
    """Among plain ages at even steps, one step that is a multiple of the others is a missing row."""
    widths = [high - low for low, high in pairwise(edges)]
    usual, count = Counter(widths).most_common(1)[0] if widths else (0, 0)
    if count < max(3, 0.6 * len(widths)):
        return
    for n in range(1, len(widths) - 1):
        if widths[n - 1] == usual == widths[n + 1] and widths[n] > usual and (widths[n] / usual).is_Integer:
            gap = f"the age {float(edges[n] + usual):g} is missing before it"
            raise _refuse(cells[n + 1], f"{gap}. If a wider group is meant, label it as a range")


def _groups(cells: Sequence[Cell]) -> tuple[tuple[sp.Rational, ...], sp.Expr | None]:
    """0-4, 5-9 and 0-5, 5-10 are the same groups."""
    spans = []
    for cell in cells:
        span = _span(cell[2])
        if span is None or (span[1] is not None and span[1] < span[0]):
            raise _refuse(cell, "this is no age or age group, such as 5, 5-9 or 75+")
        spans.append(span)
    steps = [(n, after[0] - own[1]) for n, (own, after) in enumerate(pairwise(spans)) if own[1] is not None]
    steps = [(n, step) for n, step in steps if step or not cells[n][2].lower().startswith(("<", "under"))]
    usual = 0 if sum(step == 0 for _, step in steps) > sum(step == 1 for _, step in steps) else 1
    for cell, (own, after) in zip(cells[1:], pairwise(spans), strict=True):
        if after[0] <= own[0]:
            raise _refuse(cell, "the ages must increase, with one row for each group")
    for n, step in steps:
        if step != usual:
            fault = "there is a gap in age after" if step > usual else "it overlaps"
            raise _refuse(cells[n + 1], f"{fault} '{cells[n][2]}'")
    edges = tuple(low for low, _ in spans)
    if all(high is None for _, high in spans[:-1]):
        _check_even(cells, edges)
    return edges, None if spans[-1][1] is None else spans[-1][1] + usual


def _numbers(rows: Sequence[Row], columns: Sequence[int]) -> tuple[tuple[sp.Rational, ...], ...]:
    commas, found = has_decimal_commas([(line, [cells[c] for c in columns]) for line, cells in rows]), []
    for line, cells in rows:
        found.append(tuple(table_entry(cells[c], commas, line, c + 1) for c in columns))
        for c, value in zip(columns, found[-1], strict=True):
            if value < 0:
                raise _refuse((line, c + 1, cells[c]), "a rate cannot be negative")
    return tuple(found)


def _split(text: str, column: str | None) -> tuple[Row | None, list[Row]]:
    """The last row of headings, and the rows below it. A heading may lack the corner above the ages."""
    rows, header = table_rows(text)[0], None
    while rows:
        cells = rows[0][1]
        is_title = is_label(cells[0]) and not _span(cells[0]) and not any(map(_span, cells[1:3]))
        is_heading = all(map(is_label, filter(None, cells))) or not cells[0] or column in cells
        if len(cells) > 1 and _span(cells[0]) and not any(map(_span, cells[1:])) and column not in cells:
            break  # an age with a bad value
        if not (is_heading or any(map(_AGE_HEADING.fullmatch, cells)) or (is_title and not header)):
            break
        header = rows.pop(0)
    if not rows:
        raise ModelError("the table holds no numbers")
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    for line, cells in rows:
        if len(cells) != width:
            raise ModelError(f"this row has {len(cells)} cells, but the others have {width}", line)
    return header and (header[0], [""] * (width - len(header[1])) + header[1]), rows


def _age_column(header: Row | None, rows: list[Row]) -> int | None:
    width = len(rows[0][1])
    named = [c for c, name in enumerate(header[1][:width] if header else ()) if _AGE_HEADING.fullmatch(name)]
    labelled = [c for c in range(width) if any(is_label(own[c]) and _span(own[c]) for _, own in rows)]
    return next(iter([*named, *labelled]), None)


def _schedule(header: Row | None, rows: list[Row], column: str | None, has_ages: bool) -> AgeTable:
    width, ages = len(rows[0][1]), _age_column(header, rows)
    if ages is None and len(rows) == 1 and column is None:
        return AgeTable((), None, tuple((value,) for value in _numbers(rows, range(width))[0]))
    if ages is None and width > 1 and not (has_ages and column):
        ages = 0
    headings = header[1] if header else []
    columns = [c for c in range(width) if c != ages]
    if column:
        columns = [c for c in columns if headings[c : c + 1] == [column]]
    elif ages is not None and ages != width - 1:
        columns = [c for c in columns if c > ages]
    if len(columns) != 1:
        shown = ", ".join(filter(None, headings))[:400] or "none"
        if column is None:
            raise ModelError(
                f'the table has {len(columns)} columns of values: name one, as in table("file.csv", "rate"). '
                f"The headings are: {shown}",
                rows[0][0],
            )
        raise ModelError(f"{len(columns) or 'no'} column(s) headed '{column}'. The headings are: {shown}")
    groups = ((), None) if ages is None else _groups([(line, ages + 1, own[ages]) for line, own in rows])
    return AgeTable(*groups, _numbers(rows, columns))


def _matrix(header: Row | None, rows: list[Row]) -> AgeTable:
    line, top = rows[0]
    width, found = len(top), []
    has_ages_on_both_sides = top[1:] == [own[0] for _, own in rows[1:]] and len(set(top)) == width - 1 > 1
    if not header and top[:2] == ["0", "0"] and has_ages_on_both_sides:  # with a zero in the corner
        header, rows = (line, ["", *top[1:]]), rows[1:]
    first = int(_age_column(header, rows) == 0 or bool(header and not header[1][0]))
    if width - first != len(rows):
        is_tall = width - first < len(rows)
        line, column = (rows[width - first][0], 1) if is_tall else (rows[0][0], len(rows) + first + 1)
        raise ModelError(
            f"the matrix has {len(rows)} rows and {width - first} columns, and must be square: the cell "
            f"in column {column} is the first too many",
            line,
        )
    cells = [(line, 1, own[0]) for line, own in rows] if first else []
    across = [(header[0], c + 1, header[1][c]) for c in range(first, width)] if header else []
    for own in (cells, across):
        if own and any(_span(text) for _, _, text in own):
            found.append(_groups(own))
    for cell, down, over in zip(across, found[0][0], found[-1][0], strict=True) if len(found) == 2 else ():
        if down != over:
            raise _refuse(cell, "the columns must have the same age groups as the rows")
    if found and found[0] in [(tuple(range(n, n + len(rows))), None) for n in (0, 1)]:
        found = []  # these number the groups
    return AgeTable(*(found[0] if found else ((), None)), _numbers(rows, range(first, width)))


def read_age_table(path: Path, column: str | None, is_matrix: bool, has_ages: bool) -> AgeTable:
    """A table whose ``edges`` are empty if it names no ages. ``has_ages`` says that the model file does."""
    text = table_text(path)
    with in_file(path):
        for _, cells in table_rows(text)[0][:20] if column else ():  # the heading as the file spells it
            if (place := column_named(cells, column or "")) is not None:
                column = cells[place]
                break
        header, rows = _split(text, column)
        return _matrix(header, rows) if is_matrix else _schedule(header, rows, column, has_ages)
