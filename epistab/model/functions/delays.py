"""Terms that look into the past, as SymPy functions."""

from collections.abc import Iterable
from typing import Any

import sympy as sp


class Lag(sp.Function):
    """The value of ``args[0]`` in the past: at a constant state, that value itself."""

    is_commutative = True

    @property
    def window(self) -> tuple[sp.Expr, sp.Expr]:
        """The least and the greatest delay."""
        return self.args[1], self.args[-1]


class Delayed(Lag):
    """x(t - delay)."""

    @classmethod
    def eval(cls, value: sp.Expr, delay: sp.Expr) -> sp.Expr | None:
        if isinstance(value, Delayed):
            return cls(value.args[0], value.args[1] + delay)
        return value if delay == 0 or value.is_number else None

    def _sympystr(self, printer: Any) -> str:
        value, delay = self.args
        name = printer._print(value)
        return f"{name if value.is_Symbol else f'({name})'}(t{_minus(printer, delay)})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        value, delay = self.args
        name = printer._print(value) if value.is_Symbol else f"({printer._print(value)})"
        return f"{name}(t{_minus(printer, delay)})" + (f"^{{{exp}}}" if exp else "")


def _minus(printer: Any, delay: sp.Expr) -> str:
    return f" - ({printer._print(delay)})" if delay.is_Add else f" - {printer._print(delay)}"


class Averaged(Lag):
    """The mean of g(x(t - s)) over near <= s <= far."""

    @classmethod
    def eval(cls, value: sp.Expr, near: sp.Expr, far: sp.Expr) -> sp.Expr | None:
        return value if value.is_number or far == 0 == near else None

    def _sympystr(self, printer: Any) -> str:
        return f"uniform_delay({', '.join(map(printer._print, self.args))})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        value, near, far = map(printer._print, self.args)
        return rf"\langle {value} \rangle_{{[{near}, {far}]}}" + (f"^{{{exp}}}" if exp else "")


class GammaDelayed(Lag):
    """g(x) under a gamma kernel with a mean and a whole shape. The reader turns it into a chain of states."""

    @property
    def window(self) -> tuple[sp.Expr, sp.Expr]:
        return self.args[1], self.args[1]

    def _sympystr(self, printer: Any) -> str:
        return f"gamma_delay({', '.join(map(printer._print, self.args))})"


def lags_in(expressions: Iterable[sp.Expr]) -> list[Lag]:
    return sorted(
        set().union(*(expression.atoms(Lag) for expression in expressions)), key=sp.default_sort_key
    )


def at_constant_state(expression: sp.Expr) -> sp.Expr:
    return (
        expression.replace(lambda part: isinstance(part, Lag), lambda lag: lag.args[0])
        if expression.has(Lag)
        else expression
    )


def shifted(
    expression: sp.Expr, delay: sp.Expr, states: Iterable[sp.Symbol], time: sp.Symbol | None = None
) -> sp.Expr:
    """The expression at the time t - delay, with the delay moved onto its states."""
    rule: dict[sp.Expr, sp.Expr] = {
        x: Delayed(x, delay) for x in expression.free_symbols.intersection(states)
    }
    rule |= {lag: Delayed(lag, delay) for lag in expression.atoms(Delayed)}
    rule |= {
        lag: Averaged(lag.args[0], *(end + delay for end in lag.window)) for lag in expression.atoms(Averaged)
    }
    return expression.xreplace(rule | ({time: time - delay} if time is not None else {}))


def delayed(value: sp.Expr, delay: sp.Expr | float) -> sp.Expr:
    """``value`` at the time t - ``delay``, for the equations of :func:`from_sympy`.

    >>> x, tau = sp.symbols("x tau")
    >>> delayed(x, tau)
    x(t - tau)
    """
    return Delayed(value, delay)
