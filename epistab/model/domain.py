"""The range of one state or parameter."""

from dataclasses import dataclass, replace

import sympy as sp


@dataclass(frozen=True)
class Domain:
    """An interval of the real line."""

    lower: sp.Expr = -sp.oo
    upper: sp.Expr = sp.oo
    lower_open: bool = True
    upper_open: bool = True

    def above(self, bound: sp.Expr, strict: bool) -> "Domain":
        if bound > self.lower or (bound == self.lower and strict):
            return replace(self, lower=bound, lower_open=strict)
        return self

    def below(self, bound: sp.Expr, strict: bool) -> "Domain":
        if bound < self.upper or (bound == self.upper and strict):
            return replace(self, upper=bound, upper_open=strict)
        return self

    def holds(self, value: sp.Expr) -> bool:
        if not value.is_real:
            return False
        above = value > self.lower if self.lower_open else value >= self.lower
        below = value < self.upper if self.upper_open else value <= self.upper
        return bool(sp.And(above, below) == sp.true)

    @property
    def is_empty(self) -> bool:
        return bool(
            self.lower > self.upper or (self.lower == self.upper and (self.lower_open or self.upper_open))
        )

    @property
    def is_nonnegative(self) -> bool:
        return bool(self.lower >= 0)


REAL = Domain()
POSITIVE = Domain(lower=sp.S.Zero)
NONNEGATIVE = Domain(lower=sp.S.Zero, lower_open=False)


def domain_of(symbol: sp.Symbol, conditions: list[sp.Basic], default: Domain) -> Domain:
    """The interval that the conditions give. The default lower end stays unless they set one or exclude
    it.
    """
    found = REAL
    for condition in conditions:
        if condition.rel_op in ("<", "<=", ">", ">="):
            strict = "=" not in condition.rel_op
            if condition.gts == symbol and condition.lts.is_number:
                found = found.above(condition.lts, strict)
            elif condition.lts == symbol and condition.gts.is_number:
                found = found.below(condition.gts, strict)
    if found.lower == -sp.oo and found.upper > 0:
        return found.above(default.lower, default.lower_open)
    return found
