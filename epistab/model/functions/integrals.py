"""Integrals, and the functions under them, as SymPy functions that print as they were typed."""

from collections.abc import Callable
from typing import Any

import sympy as sp


class AsTyped(sp.Function):
    """A term that SymPy must neither evaluate nor rearrange."""

    is_commutative = True
    is_number = False

    def _eval_evalf(self, precision: int) -> None:
        return None

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return self._tex(printer) if exp is None else rf"\left({self._tex(printer)}\right)^{{{exp}}}"


class At(AsTyped):
    """A state or a definition at another place than the current one: ``At(I, s)`` is I(s)."""

    def _sympystr(self, printer: Any) -> str:
        return "{}({})".format(*map(printer._print, self.args))

    _tex = _sympystr


class Rate(AsTyped):
    """``Rate(formula, psi(s))`` has the value of the formula and prints as its name."""

    def _sympystr(self, printer: Any) -> str:
        return printer._print(self.args[1])

    _tex = _sympystr


class Integral(AsTyped):
    """``Integral(f, s, low, high)`` is the integral of f. Unlike SymPy's, it leaves f as typed."""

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


def unnamed(expression: sp.Expr, which: Callable[[Rate], bool] = lambda _: True) -> sp.Expr:
    """The expression with the formulas of its rates written out."""
    if not expression.has(Rate):
        return expression
    if isinstance(expression, Rate) and which(expression):
        return unnamed(expression.args[0], which)
    return expression.func(*(unnamed(part, which) for part in expression.args))
