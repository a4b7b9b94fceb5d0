"""What space adds to a model: diffusion, the heat kernel and difference equations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp


class Laplace(sp.Function):
    """The second derivative in space."""

    is_commutative = True

    def _sympystr(self, printer: Any) -> str:
        return f"laplace({printer._print(self.args[0])})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        inner = printer._print(self.args[0])
        return rf"\Delta {inner}" if self.args[0].is_Symbol else rf"\Delta({inner})"


class Heat(sp.Function):
    """``Heat(g, spread)`` is g convolved with the Gaussian of variance 2*spread."""

    is_commutative = True

    @classmethod
    def eval(cls, value: sp.Expr, spread: sp.Expr) -> sp.Expr | None:
        return value if spread == 0 or value.is_number else None

    def _sympystr(self, printer: Any) -> str:
        return "heat({}, {})".format(*map(printer._print, self.args))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        value, spread = map(printer._print, self.args)
        value = f"({value})" if self.args[0].is_Add else value
        return rf"(\Gamma_{{{spread}}} \ast {value})" + (f"^{{{exp}}}" if exp else "")


def without_space(expression: sp.Expr) -> sp.Expr:
    """Its value where the states are the same everywhere."""
    if isinstance(expression, Laplace | Heat):
        return without_space(expression.args[0]) if isinstance(expression, Heat) else sp.S.Zero
    return (
        expression.func(*map(without_space, expression.args)) if expression.has(Laplace, Heat) else expression
    )


@dataclass(frozen=True)
class SpaceStructure:
    """x' = diffusion[x] x_xx + reactions[x], but 0 = reactions[x] for the states in ``differences``.

    ``bounds`` are walls that nothing crosses, or None for the whole line. ``initial`` may depend on the
    ``variable``.
    """

    variable: sp.Symbol
    bounds: tuple[sp.Expr, ...] | None
    diffusion: Mapping[sp.Symbol, sp.Expr]
    reactions: Mapping[sp.Symbol, sp.Expr]
    differences: tuple[sp.Symbol, ...] = ()
    initial: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)

    @property
    def formulas(self) -> tuple[sp.Expr, ...]:
        return *self.diffusion.values(), *self.reactions.values(), *(self.bounds or ())

    @property
    def equations(self) -> dict[sp.Symbol, sp.Expr]:
        """The right sides as they are typed."""
        return {
            x: f + (x if x in self.differences else self.diffusion[x] * Laplace(x))
            for x, f in self.reactions.items()
        }

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> "SpaceStructure":
        changed: dict[str, Any] = {
            name: {key: change(value) for key, value in getattr(self, name).items()}
            for name in ("diffusion", "reactions", "initial")
        }
        return replace(self, bounds=self.bounds and tuple(map(change, self.bounds)), **changed)
