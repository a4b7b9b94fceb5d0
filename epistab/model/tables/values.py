"""A table of parameters' names and values, as in a paper or a spreadsheet."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from epistab.model.model import Model
from epistab.model.names import spelt
from epistab.model.tables.delimited import Row, has_decimal_commas, in_file, table_rows, table_text
from epistab.runtime.errors import ModelError

M = TypeVar("M", bound=Model)
_NAME = re.compile(r"[^\W\d]\w*(?:\[[\d, ]+\])?(?:\(0\))?")
_NAME_HEADINGS = ("symbol", "notation", "name", "parameter", "param", "variable")
_VALUE_HEADING = re.compile(r"(?:\w+ )?(?:value|baseline|estimate)s?\b", re.I)
_TIME_UNITS = {
    "day": r"days?|d",
    "week": "weeks?|wk",
    "month": "months?",
    "year": "years?|yrs?|y",
    "hour": "hours?|h",
}


@dataclass(frozen=True)
class Values:
    """Each entry is a line of the table, a name and the text of its value."""

    entries: tuple[tuple[int, str, str], ...] = ()
    origin: str = ""

    @property
    def names(self) -> list[str]:
        return [name for _, name, _ in self.entries]

    def applied(self, model: M, overrides: Mapping[str, str] | None = None) -> M:
        """The values are set together, since an assumption may relate them."""
        values = {name: value for _, name, value in self.entries} | dict(overrides or {})
        try:
            return model.with_values(values) if values else model
        except ModelError as error:
            for line, name, _ in self.entries:
                if f"'{name}'" in error.cause and name not in (overrides or ()):
                    raise ModelError(error.cause, line, self.origin) from None
            raise


def _name(cell: str) -> str:
    """Without the marks of LaTeX, as in $\\beta_1$."""
    return re.sub(r"[$\\\s]", "", cell)


def _is_value(cell: str) -> bool:
    return bool(re.match(r"\$?[-+(]?\.?\d", cell))


def _check_units(rows: list[Row], column: int) -> None:
    seen: dict[str, int] = {}
    for line, cells in rows:
        for unit, pattern in _TIME_UNITS.items():
            if re.search(rf"\b(?:{pattern})\b", "".join(cells[column : column + 1]), re.I):
                seen.setdefault(unit, line)
    if len(seen) > 1:
        units = " and ".join(f"{unit}s" for unit in seen)
        raise ModelError(f"the table mixes {units}. Give all values in one unit of time", max(seen.values()))


def _in_rows(rows: list[Row]) -> list[tuple[int, str, str]]:
    """One parameter to a row, under headings if there are more than two columns."""
    start = next((n for n, (_, cells) in enumerate(rows) if any(map(_VALUE_HEADING.match, cells[1:]))), None)
    if start is None:
        rows = rows[next(n for n, (_, cells) in enumerate(rows) if any(map(_is_value, cells[1:]))) :]
        if any(sum(map(_is_value, cells)) > 1 for _, cells in rows):
            raise ModelError("a row holds several numbers. Head the wanted column 'value'", rows[0][0])
        named, valued = 0, next(n for n, cell in enumerate(rows[0][1]) if n and _is_value(cell))
    else:
        (line, header), rows = rows[start], rows[start + 1 :]
        words = [cell.lower().rstrip("s") for cell in header]
        named = next((words.index(word) for word in _NAME_HEADINGS if word in words), 0)
        valued, *others = (n for n, cell in enumerate(header) if n and _VALUE_HEADING.match(cell))
        if others:
            raise ModelError(f"both '{header[valued]}' and '{header[others[0]]}' may hold the values", line)
        if "unit" in words:
            _check_units(rows, words.index("unit"))
        for line, cells in (row for row in rows if any(row[1][len(header) :])):
            raise ModelError(f"this row has {len(cells)} cells, but there are {len(header)} headings", line)
    return [(line, *("".join(cells[n : n + 1]) for n in (named, valued))) for line, cells in rows]  # type: ignore[misc]


def _entries(text: str) -> list[tuple[int, str, str]]:
    rows = table_rows(text)[0]
    numeric = [n for n, (_, cells) in enumerate(rows) if any(map(_is_value, cells))]
    if not numeric:
        raise ModelError("the table holds no numbers")
    first, (line, cells) = numeric[0], rows[numeric[0]]
    is_across = first and _is_value(cells[0]) and not any(map(_VALUE_HEADING.match, rows[first - 1][1]))
    if is_across:
        if len(numeric) > 1 or len(cells) != len(rows[first - 1][1]):
            raise ModelError("under a row of names there must be one row, with one value for each", line)
        return [(line, name, value) for name, value in zip(rows[first - 1][1], cells, strict=True)]
    if not any(any(map(_is_value, cells[1:])) for _, cells in rows):
        raise ModelError("each value needs a name before it or above it", line)
    return _in_rows(rows)


def read_values(path: Path) -> Values:
    text = table_text(path)
    found: list[tuple[int, str, str]] = []
    seen: dict[str, int] = {}
    with in_file(path):
        entries = _entries(text)
        commas = has_decimal_commas([(line, [value]) for line, _, value in entries])
        for line, cell, value in entries:
            if not _NAME.fullmatch(name := _name(cell)):
                raise ModelError(f"'{cell[:40]}' is not the name of a parameter", line)
            if seen.setdefault(spelt(name), len(found)) != len(found):
                raise ModelError(f"'{name}' is given twice", line)
            value = value.strip("$").replace("\\times", "*")
            found.append((line, name, value.replace(",", ".") if commas else value))
    return Values(tuple(found), str(path))
