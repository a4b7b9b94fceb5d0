"""What age adds to a model: its range, births and demography, and the SymPy functions of its formulas."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

GROWTH_RATE, NET_REPRODUCTION = sp.symbols("growth_rate net_reproduction")
STABLE_AGE = "stable_age"


class _OfAge(sp.Function):
    is_commutative = True
    is_number = False

    def _eval_evalf(self, precision: int) -> None:
        return None

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return self._tex(printer) if exp is None else rf"\left({self._tex(printer)}\right)^{{{exp}}}"


class At(_OfAge):
    """A state or a definition at another age than the current one: ``At(I, s)`` is I(s)."""

    def _sympystr(self, printer: Any) -> str:
        return "{}({})".format(*map(printer._print, self.args))

    _tex = _sympystr


class Rate(_OfAge):
    """``Rate(formula, psi(s))`` has the value of the formula and prints as its name."""

    def _sympystr(self, printer: Any) -> str:
        return printer._print(self.args[1])

    _tex = _sympystr


class OverAge(_OfAge):
    """``OverAge(f, s, low, high)`` is the integral of f. Unlike SymPy's, it leaves its integrand as typed."""

    @classmethod
    def eval(cls, body: sp.Expr, variable: sp.Symbol, low: sp.Expr, high: sp.Expr) -> sp.Expr | None:
        return sp.S.Zero if body == 0 or low == high else None

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        body, variable, low, high = self.args
        return (body.free_symbols - {variable}) | low.free_symbols | high.free_symbols

    def doit(self, **hints: Any) -> sp.Expr:
        return sp.Integral(unnamed(self.args[0]).doit(**hints), self.args[1:]).doit(**hints)

    def _sympystr(self, printer: Any) -> str:
        return f"integral({', '.join(map(printer._print, self.args))})"

    def _tex(self, printer: Any) -> str:
        body, variable, low, high = map(printer._print, self.args)
        body = rf"\left({body}\right)" if self.args[0].is_Add or body.startswith("-") else body
        return rf"\int_{{{low}}}^{{{high}}} {body}\, d{variable}"


class Steps(_OfAge):
    """``Steps(a, e1, v1, e2, v2, ...)`` is v_k from the age e_k to the next, and 0 before the first."""

    is_table = True

    @classmethod
    def of(cls, age: sp.Expr, edges: Sequence[sp.Expr], values: Sequence[sp.Expr]) -> sp.Expr:
        return cls(age, *(part for pair in zip(edges, values, strict=True) for part in pair))

    @classmethod
    def eval(cls, age: sp.Expr, *pairs: sp.Expr) -> sp.Expr | None:
        if age.is_number and all(edge.is_number for edge in pairs[::2]):
            return [sp.S.Zero, *pairs[1::2]][sum(bool(edge <= age) for edge in pairs[::2])]
        return None

    @property
    def edges(self) -> tuple[sp.Expr, ...]:
        return self.args[1::2]

    @property
    def values(self) -> tuple[sp.Expr, ...]:
        return self.args[2::2]

    def _sympystr(self, printer: Any) -> str:
        edges, values = (", ".join(map(printer._print, own)) for own in (self.edges, self.values))
        return f"by_age([{edges}], [{values}], {printer._print(self.args[0])})"

    def _tex(self, printer: Any) -> str:
        return rf"\mathrm{{table}}({printer._print(self.args[0])})"


def unnamed(expression: sp.Expr, which: Callable[[Rate], bool] = lambda _: True) -> sp.Expr:
    """The expression with the formulas of its rates written out."""
    if not expression.has(Rate):
        return expression
    if isinstance(expression, Rate) and which(expression):
        return unnamed(expression.args[0], which)
    return expression.func(*(unnamed(part, which) for part in expression.args))


def at_age(expression: sp.Expr, age: sp.Symbol, other: sp.Expr, states: Iterable[sp.Symbol]) -> sp.Expr:
    """The expression with its states and rates taken at the ``other`` age."""
    rule: dict[sp.Expr, sp.Expr] = {x: At(x, other) for x in expression.free_symbols.intersection(states)}
    rule |= {own: At(own.args[0], own.args[1].xreplace({age: other})) for own in expression.atoms(At)}
    return expression.xreplace(rule | {age: other})


def resolved(expression: sp.Expr, age: sp.Symbol, states: Collection[sp.Symbol]) -> sp.Expr:
    """With each At(...) moved inwards, onto the states."""
    if not expression.has(At):
        return expression
    parts = [resolved(part, age, states) for part in expression.args]
    return at_age(parts[0], age, parts[1], states) if isinstance(expression, At) else expression.func(*parts)


def depends_on_age(expression: sp.Expr, age: sp.Symbol, states: Iterable[sp.Symbol]) -> bool:
    probe = sp.Dummy()
    return probe in at_age(expression, age, probe, states).free_symbols


@dataclass(frozen=True)
class AgeStructure:
    """``boundary`` holds the states at the age ``start``; those that it leaves out are 0 there.

    ``demography`` maps (mortality or fertility, j) and (migration, j, k) to rates. Migration runs from
    patch k to patch j, and a single population has no subscripts.
    """

    variable: sp.Symbol
    start: sp.Expr
    end: sp.Expr
    boundary: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    written_boundary: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    demography: Mapping[tuple[Any, ...], sp.Expr] = field(default_factory=dict)
    rates: Mapping[sp.Expr, sp.Expr] = field(default_factory=dict)  # formulas by label, such as psi(a)

    @property
    def formulas(self) -> tuple[sp.Expr, ...]:
        return self.start, self.end, *self.boundary.values(), *self.demography.values()

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> "AgeStructure":
        changed: dict[str, Any] = {
            name: {key: change(value) for key, value in getattr(self, name).items()}
            for name in ("boundary", "written_boundary", "demography", "rates")
        }
        return replace(self, start=change(self.start), end=change(self.end), **changed)
