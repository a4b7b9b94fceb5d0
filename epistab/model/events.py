"""Events: changes of states or parameters at the moment when a condition becomes true."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy as sp


@dataclass(frozen=True)
class Event:
    """Each of the ``changes`` pairs a target with its new value, a formula in the values just before."""

    condition: sp.Basic
    changes: tuple[tuple[sp.Symbol, sp.Expr], ...]
    line: int | None = None

    @property
    def formulas(self) -> tuple[sp.Basic, ...]:
        return self.condition, *(part for change in self.changes for part in change)

    def mapped(self, function: Callable[[sp.Basic], sp.Basic]) -> "Event":
        changes = tuple((target, function(value)) for target, value in self.changes)
        return replace(self, condition=function(self.condition), changes=changes)
