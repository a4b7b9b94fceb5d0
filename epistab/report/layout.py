"""Fit formulas to a page: name what is long, and break sums across lines."""

import itertools
import re
from collections.abc import Collection, Iterator, Mapping

import sympy as sp
from sympy.core.function import AppliedUndef

from epistab.model.functions.integrals import AsTyped, Integral, Rate
from epistab.model.names import fresh
from epistab.report.formulas import name_to_latex, quotient

LINE = 40.0  # usable width, in em
_OPERATOR = 1.25


def width(expression: sp.Basic) -> float:
    """An estimate of the typeset width, in em."""
    if isinstance(expression, Rate):
        return width(expression.args[1])
    if isinstance(expression, Integral):
        return 3.2 + width(expression.args[0])
    if isinstance(expression, AsTyped | AppliedUndef):
        return 2.8
    if isinstance(expression, sp.exp):
        return 0.6 + 0.75 * width(expression.args[0])
    if expression.is_Symbol:
        letters = re.sub(r"\\(mathrm|text)|[{}]", "", name_to_latex(expression.name))
        base, _, subscript = re.sub(r"\\[A-Za-z]+", "x", letters).partition("_")
        return 0.1 + 0.6 * len(base) + 0.45 * len(subscript)
    if expression.is_Add:
        return sum(map(width, expression.args)) + _OPERATOR * (len(expression.args) - 1)
    if expression.is_Mul or (expression.is_Pow and expression.exp.is_Rational and expression.exp < 0):
        _, *rows = quotient(expression)
        return 0.3 + max(sum(map(_factor_width, row)) for row in rows)
    if expression.is_Pow:
        exponent = min(width(expression.exp), 1 if expression.exp.is_Rational else 99)
        return _factor_width(expression.base) + 0.7 * exponent
    if not expression.args:
        return 0.5 * max(map(len, str(expression).split("/")))
    return 2.5 + sum(width(part) + 0.5 for part in expression.args)


def _factor_width(factor: sp.Expr) -> float:
    """A sum needs room for its brackets."""
    return width(factor) + 0.8 if factor.is_Add else width(factor)


def broken(terms: list[sp.Expr], room: float) -> list[list[sp.Expr]]:
    """The terms of a sum, in lines of at most that width where the terms allow."""
    lines: list[list[sp.Expr]] = [[]]
    used = 0.0
    for term in terms:
        if lines[-1] and used + width(term) > room:
            lines.append([])
            used = 2.0
        lines[-1].append(term)
        used += width(term) + _OPERATOR
    return lines


class Abbreviations:
    """Names that hold throughout one document: k_n for sums of rates, A_n for other long pieces."""

    def __init__(
        self,
        taken: Collection[str],
        parameters: Collection[sp.Symbol],
        definitions: Mapping[sp.Symbol, sp.Expr],
    ) -> None:
        self._taken, self._parameters = set(taken), set(parameters)
        self._names: dict[sp.Expr, sp.Symbol] = {}
        self._functions: dict[str, sp.Function] = {}
        self.defined = {  # the sums of parameters that the model itself names
            value: name
            for name, value in definitions.items()
            if value.is_Add and value.free_symbols <= self._parameters
        }
        self._supply = {
            kind: self._numbered(letters) for kind, letters in (("rate", "k h q"), ("piece", "A B Q"))
        }
        self._unannounced: list[tuple[sp.Symbol, sp.Expr]] = []

    def _numbered(self, letters: str) -> Iterator[sp.Symbol]:
        used = {name[0] for name in self._taken if re.fullmatch(r".[_\[]?\d+\]?", name)}
        letter = next((c for c in letters.split() if c not in used), letters[0])
        return (sp.Symbol(fresh([f"{letter}_{n}"], self._taken)) for n in itertools.count(1))

    def name(self, expression: sp.Expr, kind: str = "piece") -> sp.Symbol:
        if expression not in self._names:
            self._names[expression] = self.defined.get(expression) or next(self._supply[kind])
            self._unannounced.append((self._names[expression], expression))
        return self._names[expression]

    def series(self, letters: str, count: int) -> list[sp.Symbol]:
        """P_1, ..., P_count under the first of the letters that is free. They hold only where they are
        given.
        """
        return list(itertools.islice(self._numbered(letters), count))

    def with_own_names(self, expression: sp.Expr) -> sp.Expr:
        """With the sums that the model itself names, such as alpha = mu + kappa, under those names."""
        rule = {
            total: sign * self.name(sign * total)
            for total in expression.atoms(sp.Add)
            if self.defined
            for sign in (1, -1)
            if sign * total in self.defined
        }
        return expression.xreplace(rule)

    def announce(self) -> list[tuple[sp.Symbol, sp.Expr]]:
        """The names given since the last call, with what they stand for."""
        found, self._unannounced = self._unannounced, []
        return found

    def _is_rate(self, total: sp.Expr) -> bool:
        parts = [term.as_coeff_Mul() for term in total.args]
        return all(number > 0 and rest in self._parameters for number, rest in parts)

    def with_rates_named(self, expression: sp.Basic, whole: bool = False) -> sp.Basic:
        """With sums of rates replaced by names; the expression itself too, if ``whole``."""
        rule = {}
        for total in sorted(expression.atoms(sp.Add), key=str):
            for sign in (1, -1):
                if self._is_rate(sign * total) and (whole or total != expression):
                    rule[total] = sign * self.name(sign * total, "rate")
        return expression.xreplace(rule)

    def fitted(self, expression: sp.Expr, room: float) -> sp.Expr:
        """The expression, with no term wider than the room."""
        if width(expression) <= room:
            return expression
        if expression.has(Integral):
            return sp.Add(*(self._in_steps(term, room - 3) for term in sp.Add.make_args(expression)))
        terms = sp.Add.make_args(self.with_rates_named(expression))
        return sp.Add(*(self._narrowed(term, room - 3) for term in terms))

    def _in_steps(self, term: sp.Expr, room: float) -> sp.Expr:
        """A wide integral as a sum of integrals, whose inner ones are named as functions."""
        if width(term) <= room:
            return term
        factor, integral = term.as_independent(Integral, as_Add=False)
        if not isinstance(integral, Integral):
            return term
        body, *rest = integral.args
        factors = sp.Mul.make_args(body)
        wide = max((part for part in factors if part.is_Add), key=width, default=None)
        if wide is not None and width(wide) > room / 2:
            terms = (factor * Integral(body / wide * part, *rest) for part in wide.args)
            return sp.Add(*(self._in_steps(one, room) for one in terms))
        inner = max((part for part in factors if isinstance(part, Integral)), key=width, default=None)
        if inner is None:
            return term
        variables = sorted((s for s in inner.free_symbols if s.is_Dummy), key=str)
        if str(inner) not in self._functions:
            self._functions[str(inner)] = sp.Function(next(self._supply["piece"]).name)
            self._unannounced.append((self._functions[str(inner)](*variables), inner))
        return factor * Integral(body / inner * self._functions[str(inner)](*variables), *rest)

    def _narrowed(self, term: sp.Expr, room: float) -> sp.Expr:
        while width(term) > room:
            if isinstance(term, sp.Max | sp.Min):
                inner = [part for part in term.args if not part.is_Atom]
            else:
                inner = list(term.atoms(sp.Add))
            if not inner:
                break
            piece = max(inner, key=lambda part: (width(part), str(part)))
            term = term.xreplace({piece: self.name(piece)})
        return term
