"""Vectors and matrices read from delimited text."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sympy as sp

from epistab.model.functions.arithmetic import decimal
from epistab.model.language.text import decoded, lines, plain, read_bytes
from epistab.model.names import spelt
from epistab.model.tables.spreadsheets import is_workbook, sheet_text
from epistab.runtime.errors import ModelError

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,9})?")
_MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "?", "inf", "#n/a"}
Row = tuple[int, list[str]]
Entries = dict[tuple[int, ...], sp.Expr]


@contextmanager
def in_file(path: Path) -> Iterator[None]:
    """Gives that file to any ``ModelError`` which names none."""
    try:
        yield
    except ModelError as error:
        raise error.located(str(path)) from None


def table_text(path: Path) -> str:
    """The text of a delimited file, or the first sheet of a workbook with tabs between its cells."""
    data = read_bytes(path)
    with in_file(path):
        return sheet_text(data) if is_workbook(data) else decoded(data)


def column_named(header: list[str], name: str) -> int | None:
    """The heading as it is written, or else the only one that differs in case and spaces alone."""
    if name in header:
        return header.index(name)
    alike = [n for n, own in enumerate(header) if spelt(own).lower().split() == spelt(name).lower().split()]
    return alike[0] if len(alike) == 1 else None


def _on_one_line(cell: re.Match[str]) -> str:
    """A quoted cell of several lines. Its line breaks go after the row, so later rows keep their numbers."""
    breaks = cell[1].count("\n")
    ends_row = not cell.string.startswith('"', cell.end())
    return " ".join(cell[0].splitlines()) + "\n" * (breaks if ends_row else 0)


def table_rows(text: str) -> tuple[list[Row], str]:
    """The non-empty rows with their line numbers, and the delimiter."""
    text = re.sub(r"(?<=\d)·(?=\d+(?![\d^⁻]))", ".", text)  # in a cell, a raised point is no product
    text = re.sub(r'(?<![^\n,;\t])"((?:[^"]|"")*)"(?![^\r\n,;\t])([^"\r\n]*)', _on_one_line, text)
    kept = [(n, plain(line)) for n, line in enumerate(lines(text), 1) if re.search(r"[^\s,;\"\x1a]", line)]
    kept = [(n, line) for n, line in kept if not re.match(r'"?#(?!N/A|[A-Z0/]+[!?])|sep=.$', line.strip())]
    if not kept:
        raise ModelError("the table is empty")
    last = re.sub(r'"[^"]*"', "", kept[-1][1]).strip()
    fallback = " " if re.search(r"\d +[-\d.]", last) else ","
    delimiter = next((mark for mark in "\t;|," if mark in last), fallback)
    rows = []
    for number, line in kept:
        try:
            line = line.strip() if delimiter == " " else line
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise ModelError(f"cannot split this row: {error}", number) from None
        rows.append((number, [cell.strip() for cell in cells]))
    while all(len(cells) > 1 and not cells[-1] for _, cells in rows):
        rows = [(number, cells[:-1]) for number, cells in rows]
    return rows, delimiter


def is_label(cell: str) -> bool:
    return cell.lower() not in _MISSING and not _NUMBER.fullmatch(re.sub(r"[,.' %]", "", cell))


def has_decimal_commas(rows: list[Row]) -> bool:
    cells = [(n, cell) for n, row in rows for cell in row if "," in cell and not is_label(cell)]
    if cells and all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell) for _, cell in cells):
        line, cell = cells[0]
        raise ModelError(f"'{cell}' may be a decimal or thousands. Write it without a comma", line)
    return bool(cells)


def table_entry(cell: str, commas: bool, line: int, column: int) -> sp.Rational:
    text = cell.replace(",", ".") if commas else cell
    if not _NUMBER.fullmatch(text) or (commas and "." in cell):
        raise ModelError(f"column {column} holds '{cell[:30]}', which is not a plain number", line)
    try:
        return decimal(text)
    except ModelError as error:
        raise ModelError(f"column {column}: {error.cause}", line) from None


def _holds_labels(rows: list[Row], column: int) -> bool:
    """Names of groups, or remarks. In one row, a word among numbers is more likely a slip."""
    cells = [own[column] for _, own in rows]
    if column == 0 or len(rows) == 1:
        return column == 0 and (all(map(is_label, cells)) or (len(rows) > 1 and not any(cells)))
    words = [cell for cell in cells if cell]
    return bool(words) and all(is_label(cell) and cell[0].isalpha() for cell in words)


def _entries(text: str, column: str | None) -> Entries:
    rows, _ = table_rows(text)
    header: list[str] = []
    while rows:
        cells = rows[0][1]
        filled = [cell for cell in cells[1:] if cell] or cells[:1]
        if not all(map(is_label, filled)) and (header or cells[0] or len(cells) == 1):
            break
        header = rows.pop(0)[1]
    if not rows:
        raise ModelError("the table holds no numbers")
    width = len(rows[0][1])
    for line, cells in rows:
        if len(cells) != width:
            raise ModelError(f"this row has {len(cells)} cells, but the first has {width}", line)
    header = [""] * (width - len(header)) + header if header else []
    labelled = [c for c in range(width) if _holds_labels(rows, c) or (c == 0 and header[:1] == [""])]
    labels = [cells[labelled[0]] for _, cells in rows] if labelled else []
    columns = [c for c in range(width) if c not in labelled] or [width - 1]
    if len(set(labels)) > 1 and sorted(labels) == sorted("".join(header[c : c + 1]) for c in columns):
        columns.sort(key=lambda c: labels.index(header[c]))  # groups in the order of the rows
    if column is not None:
        if (place := column_named(header[:width], column)) is not None:
            columns = [place]
        elif len(columns) == 1 and (place := column_named(labels, column)) is not None:
            rows = [rows[place]]  # a table of names and values
        else:
            headings = ", ".join(filter(None, header)) or "none"
            raise ModelError(f"no column is headed '{column}'. The headings are: {headings}")
    commas = has_decimal_commas(rows)
    grid = [[table_entry(cells[c], commas, line, c + 1) for c in columns] for line, cells in rows]
    if len(grid) == 1 or len(columns) == 1:
        return {(n,): value for n, value in enumerate(value for row in grid for value in row)}
    return {(r, c): value for r, row in enumerate(grid) for c, value in enumerate(row)}


def read_table(path: Path, column: str | None = None) -> Entries:
    """Entries by zero-based position. One row or one column is a vector.

    Cells are split at tabs, semicolons, commas or spaces. Headings and columns of words are skipped.
    """
    text = table_text(path)
    with in_file(path):
        return _entries(text, column)
