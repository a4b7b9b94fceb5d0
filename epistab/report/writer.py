"""Collects the blocks of a report, typesetting each formula as it comes."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import sympy as sp

from epistab.model.functions.integrals import Rate
from epistab.model.model import Model
from epistab.report.document import Block, Code, Display, Figure, Grid, Heading, Inline, Paragraph, Table
from epistab.report.formulas import EQUALS, Math, Order, number_math, to_math
from epistab.report.layout import LINE, Abbreviations, broken, width

_RELATIONS = {
    "==": EQUALS,
    "<=": Math(r"\leq", "<="),
    ">=": Math(r"\geq", ">="),
    "!=": Math(r"\neq", "!="),
}
_LARGEST_MATRIX = 10
Cell: TypeAlias = Inline | sp.Basic | float | complex
Side: TypeAlias = Math | sp.Basic


def _size(expression: sp.Basic) -> int:
    if isinstance(expression, Rate) or hasattr(expression, "is_table"):
        return 1
    return int(expression.is_Symbol) + sum(map(_size, expression.args))


class Writer:
    """``brief`` asks for a summary: writers then leave out the derivation, and long formulas are only
    named.
    """

    def __init__(
        self,
        model: Model | None,
        symbols: Iterable[sp.Symbol] = (),
        brief: bool = False,
        figures: bool = False,
    ) -> None:
        own = set(symbols)
        self.brief, self.figures = brief, figures
        self.blocks: list[Block] = []
        self._states = frozenset(model.states) if model else frozenset()
        taken = {*map(str, own), *(model.symbols if model else ())}
        self.names = Abbreviations(
            taken, model.parameters if model else own, model.definitions if model else {}
        )
        self._longest = 90 if brief else 500  # symbols in one formula

    def math(self, expression: Side, variable: sp.Symbol | None = None) -> Math:
        if isinstance(expression, Math):
            return expression
        return to_math(expression, Order(self._states, variable))

    def valued(self, name: Side | str, value: complex, digits: int = 6) -> Math:
        """name = value"""
        left = sp.Symbol(name) if isinstance(name, str) else name
        return self.math(left) + EQUALS + number_math(value, digits)

    def _inline(self, cell: Cell) -> Inline:
        if isinstance(cell, sp.Basic):
            return self.math(cell)
        return cell if isinstance(cell, str | Math) else number_math(cell)

    def is_printable(self, *expressions: sp.Basic) -> bool:
        return all(_size(expression) <= self._longest for expression in expressions)

    def heading(self, text: str) -> None:
        self.blocks.append(Heading(text))

    def text(self, *parts: Cell) -> None:
        self.blocks.append(Paragraph(tuple(map(self._inline, parts))))

    def sentence(self, template: str, *values: Cell | list[Cell]) -> None:
        """A paragraph in which each ``{}`` stands for the next value, or list of values."""
        first, *pieces = template.split("{}")
        parts: list[Cell] = [first]
        for value, piece in zip(values, pieces, strict=True):
            parts += [*value, piece] if isinstance(value, list) else [value, piece]
        self.text(*parts)

    def code(self, text: str) -> None:
        self.blocks.append(Code(text))

    def listed(self, items: Iterable[Cell], separator: str = ", ") -> list[Cell]:
        return [part for item in items for part in (separator, item)][1:]

    def table(self, header: Sequence[Cell], rows: Iterable[Sequence[Cell]]) -> None:
        cells = [tuple(map(self._inline, row)) for row in (header, *rows)]
        self.blocks.append(Table(cells[0], tuple(cells[1:])))

    def figure(self, caption: str, draw: Callable[[], Any]) -> None:
        if self.figures:
            self.blocks.append(Figure(caption, draw))

    def _lines(
        self, left: Side, relation: str, right: sp.Expr, variable: sp.Symbol | None
    ) -> list[tuple[Math, Math]]:
        sign = _RELATIONS.get(relation, Math(relation, relation))
        if left not in self.names.defined.values():
            right = self.names.with_own_names(right)
        if not self.is_printable(right):
            note = f"({_size(right)} symbols long: see the JSON output)"
            return [(self.math(left), sign + Math(rf"\text{{{note}}}", note))]
        room = LINE - 2 - (4 if isinstance(left, Math) else width(left))
        terms, lines = Order(self._states, variable).terms(self.names.fitted(right, room)), []
        for n, line in enumerate(broken(terms, room)):
            written = Math("", "")
            for term in line:
                negated, is_first = term.as_coeff_Mul()[0] < 0, n == 0 and not written.tex
                own = self.math(term, variable)
                if is_first:
                    written += own
                elif negated:
                    written += Math("-", "-") + Math(own.tex[1:], own.text[1:])
                else:
                    written += Math("+", "+") + own
            lines.append((self.math(left, variable), sign + written) if n == 0 else (Math("", ""), written))
        return lines

    def explain(self) -> None:
        """Say what the names stand for that were given since the last call."""
        lines = []
        while named := self.names.announce():
            lines += [line for name, meaning in named for line in self._lines(name, "==", meaning, None)]
        if lines:
            self.text("where")
            self.blocks.append(Display(tuple(lines)))

    def equations(self, pairs: Iterable[tuple[Side, sp.Expr]], variable: sp.Symbol | None = None) -> None:
        self.relations(((left, "==", right) for left, right in pairs), variable)

    def relations(
        self, triples: Iterable[tuple[Side, str, sp.Expr]], variable: sp.Symbol | None = None
    ) -> None:
        lines = [
            line
            for left, relation, right in triples
            for line in self._lines(left, relation, sp.S(right), variable)
        ]
        if lines:
            self.blocks.append(Display(tuple(lines)))
            self.explain()

    def conditions(self, conditions: Iterable[sp.Basic]) -> None:
        """Inequalities, each with its shorter side on the left, so that the longer can be broken."""
        triples = []
        for condition in (condition for condition in conditions if condition.is_Relational):
            condition = condition.reversed if width(condition.lhs) > 12 else condition
            if width(condition.lhs) > 12:
                condition = condition.func(0, condition.rhs - condition.lhs, evaluate=False)
            triples.append((condition.lhs, condition.rel_op, condition.rhs))
        self.relations(triples)

    def matrix(self, name: str, matrix: sp.MatrixBase, tex: str = "") -> None:
        """In full if it can be made to fit; else by its non-zero entries; else by its size alone."""
        label = Math(tex or name, name)
        entries = [(i, j) for i in range(matrix.rows) for j in range(matrix.cols) if matrix[i, j] != 0]
        if not entries and not matrix.rows:
            return
        if max(matrix.shape) > _LARGEST_MATRIX and len(entries) > 60:
            size = f"{matrix.rows} rows and {len(entries)} non-zero entries"
            self.text(label, f" has {size}: see the JSON output.")
            return

        def total(shown: sp.MatrixBase) -> float:
            return sum(max(map(width, shown[:, j])) + 1 for j in range(shown.cols))

        distinct = {entry for entry in matrix if width(entry) > LINE / matrix.cols}
        if max(matrix.shape) > _LARGEST_MATRIX or len(distinct) > 30:
            base = f"({tex})" if tex else name
            labels = (Math(f"{base}_{{{i + 1},{j + 1}}}", f"{name}[{i + 1},{j + 1}]") for i, j in entries)
            self.equations(zip(labels, (matrix[place] for place in entries), strict=True))
            return
        if total(matrix) > LINE:
            printable = filter(self.is_printable, matrix)
            rates = {entry: self.names.with_rates_named(entry, whole=True) for entry in printable}
            matrix = matrix.applyfunc(lambda entry: rates.get(entry, entry))
        while total(matrix) > LINE and width(widest := max(matrix, key=width)) > 2.5:
            widest = -widest if widest.could_extract_minus_sign() else widest
            rule = {widest: self.names.name(widest), -widest: -self.names.name(widest)}
            matrix = matrix.applyfunc(lambda entry, rule=rule: rule.get(entry, entry))
        self.blocks.append(Grid(label, tuple(tuple(map(self.math, row)) for row in matrix.tolist())))
        self.explain()
