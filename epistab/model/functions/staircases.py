"""``floor``, ``ceiling`` and ``mod``, with the derivatives that they have between their jumps.

The classes keep SymPy's names, by which its printers know them.
"""

import sympy as sp

from epistab.runtime.errors import ModelError


class floor(sp.floor):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class ceiling(sp.ceiling):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class Mod(sp.Mod):
    """mod(a, b) = a - b floor(a/b), which has the sign of b. Only numbers are simplified."""

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        if b == 0:
            raise ModelError("division by zero in mod")
        return a - b * floor(a / b) if a == 0 or (a.is_number and b.is_number) else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One if argindex == 1 else -floor(rounded(self))


STAIRCASES = (sp.floor, sp.ceiling, sp.Mod)


def rounded(staircase: sp.Expr) -> sp.Expr:
    """The expression at whose whole values a ``floor``, ``ceiling`` or ``mod`` jumps."""
    first, *divisor = staircase.args
    return first / divisor[0] if divisor else first


def jump_functions(expression: sp.Basic) -> list[sp.Expr]:
    """Smooth expressions that are zero exactly where a ``floor``, ``ceiling`` or ``mod`` jumps."""
    return [sp.sin(sp.pi * rounded(staircase)) for staircase in expression.atoms(*STAIRCASES)]


STAIRCASE_NAMES = frozenset({"mod", "floor", "ceil", "ceiling"})  # which are common names of parameters too
