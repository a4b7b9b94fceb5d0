"""Rates by age group, typed with by_age(...) or read with table(...), and totals over those groups."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import sympy as sp

from epistab.classes.age.model.expressions import AgeExpressions
from epistab.classes.age.model.structure import Steps
from epistab.classes.age.model.tables import AgeTable, read_age_table
from epistab.model.functions.integrals import Integral, Rate
from epistab.model.language.expressions import Bindings
from epistab.model.language.syntax import Node
from epistab.runtime import limits
from epistab.runtime.errors import ModelError


class ScheduleExpressions(AgeExpressions):
    folder = Path()  # of the files that table(...) names

    def set_age(self, variable: sp.Symbol) -> None:
        super().set_age(variable)
        self._tables: dict[tuple[Node, int], AgeTable] = {}

    def _is_function(self, name: str, bound: Bindings) -> bool:
        is_built_in = name in ("group_total", "by_age") and not self._is_own(name)
        return is_built_in or super()._is_function(name, bound)

    def _call(self, node: Node, bound: Bindings) -> sp.Expr:
        head, *arguments = node.parts
        if head.name == "group_total" and not self._is_own(head.name):
            return self._group_total(arguments, bound)
        if head.name in ("table", "by_age") and not self._is_own(head.name):
            raise ModelError(f"{head.name}(...) must stand alone, as in mu({self.age}) = {head.name}(...)")
        return super()._call(node, bound)

    def _group_total(self, arguments: list[Node], bound: Bindings) -> sp.Expr:
        """The integral of f(s) over the group of a table that holds the age s."""
        ages = {p.name for a in arguments[:1] for p in a.walk() if self._is_age(p, bound)}
        formal, body = self.scope.functions.get(arguments[-1].name, ((), arguments[-1]))
        if len(arguments) != 2 or len(ages) != 1 or body.kind != "schedule":
            raise ModelError("write group_total(psi(s), C), where C is a table by age")
        name, variable = min(ages), self._variable("xi")
        edges = self._table(body.parts[0], len(formal), bound).edges
        inside = [sp.Min(edge, self.span[1]) for edge in (sp.Max(edges[0], self.span[0]), *edges[1:])]
        density = self._value(arguments[0], {**bound, name: variable})
        totals = [Integral(density, variable, low, high) for low, high in pairwise([*inside, self.span[1]])]
        age = bound.get(name, self.age)
        value = Steps.of(age, edges, totals)
        return value if self._is_moving(value) else Rate(value, sp.Function("group_total")(age))

    def _single(self, node: Node, bound: Bindings) -> sp.Expr:
        if node.kind != "schedule":
            return super()._single(node, bound)
        ages = [self._value(part, bound) for part in node.parts[1:]]
        table = self._table(node.parts[0], len(ages), bound)

        def steps(age: sp.Expr, values: Sequence[sp.Expr]) -> sp.Expr:
            if table.end is None:
                return Steps.of(age, table.edges, values)
            return Steps.of(age, [*table.edges, table.end], [*values, sp.S.Zero])

        return steps(ages[0], [steps(ages[1], row) if ages[1:] else row[0] for row in table.rows])

    def _table(self, call: Node, ages: int, bound: Bindings) -> AgeTable:
        """``end`` is set only where the table is a window, like fertility, with zero outside."""
        if ages > 2:
            raise ModelError("a table is a function of one age or of two")
        if call.parts[0].name == "by_age":
            return self._typed_table(call.parts[1:], ages, bound)
        if (call, ages) not in self._tables:
            self._tables[call, ages] = self._file_table(call.parts[1:], ages)
        return self._tables[call, ages]

    def _edges(self, node: Node, count: int, bound: Bindings) -> tuple[sp.Expr, ...]:
        if node.kind == "vector":
            edges = [self._value(part, bound) for part in node.parts]
        else:
            edges = [self.span[0] + n * self._value(node, bound) for n in range(count)]
        if not all(edge.is_number for edge in edges) or any(b <= a for a, b in pairwise(edges)):
            raise ModelError("the ages at which the groups start must be numbers that increase")
        if len(edges) != count:
            raise ModelError(f"there are {len(edges)} ages at which groups start, but {count} groups")
        return tuple(edges)

    def _typed_table(self, arguments: Sequence[Node], ages: int, bound: Bindings) -> AgeTable:
        if len(arguments) != 2 or arguments[1].kind != "vector":
            raise ModelError("write by_age([0, 5, 15], [0.3, 0.2, 0.1]), or a matrix for two ages")
        rows = arguments[1].parts
        for n, row in enumerate(rows, 1):
            if ages == 2 and (row.kind != "vector" or len(row.parts) != len(rows)):
                raise ModelError(f"row {n} of the matrix must have {len(rows)} entries", row.line)
        cells = [row.parts if ages == 2 else (row,) for row in rows]
        values = tuple(tuple(self._value(cell, bound) for cell in row) for row in cells)
        edges = self._edges(arguments[0], len(rows), bound)
        if (edges[0] - self.span[0]).is_positive and edges[-1] == self.span[1]:
            reading = "the ages of by_age are read as the starts of the groups, so the last group is empty"
            self.doubt(reading, f"list the starts, from {self.span[0]} on", arguments[0].line)
        return AgeTable(edges, None, values)

    def _file_table(self, arguments: Sequence[Node], ages: int) -> AgeTable:
        texts = [part.text[1:-1] for part in arguments if part.kind == "string"]
        given = [part for part in arguments if part.kind != "string"]
        if arguments[0].kind != "string" or len(texts) > 3 - ages or len(given) > 1:
            raise ModelError('write table("file.csv"), with a "column" or the width of the groups if needed')
        name, (start, end) = texts[0], self.span
        table = read_age_table(self.folder / name, (*texts, None)[1], ages == 2, bool(given))
        count = len(table.rows)
        if count > limits.AGE_GROUPS:
            raise ModelError(f"'{name}' has more than the limit of {limits.AGE_GROUPS} age groups")
        if given:
            edges = self._edges(given[0], count, {})
            if table.edges not in ((), edges):
                raise ModelError(f"'{name}' names other age groups than this line")
            table = replace(table, edges=edges)
        elif not table.edges:
            width = (end - start) / count
            if not width.is_Integer:
                raise ModelError(
                    f"'{name}' names no ages. Give the width of its {count} groups, as in "
                    f'table("{name}", 5), or the ages at which they start, as in table("{name}", [0, 5, 15])'
                )
            self.scope.note(f"'{name}' names no ages, so it is read as {count} groups of width {width}.")
            table = replace(table, edges=tuple(start + n * width for n in range(count)))
        first, last = table.edges[0], table.end
        if (first - start).is_positive:
            last = 2 * table.edges[-1] - table.edges[-2] if last is None and count > 1 else last or sp.oo
            self.scope.note(
                f"'{name}' is taken as 0 outside the ages from {float(first):g} to {float(last):g}."
            )
            return replace(table, end=last if last.is_finite else None)
        if last is not None and last.is_finite and not (last - end).is_nonnegative:
            raise ModelError(
                f"'{name}' ends at the age {float(last):g}, which may be short of {end}. If its last group "
                f"goes on, label it {float(table.edges[-1]):g}+"
            )
        return replace(table, end=None)
