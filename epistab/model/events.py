"""Events: changes of states or parameters at the moment when a condition becomes true."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy as sp

SWITCHES = ("initially", "in_turn", "cancellable")


@dataclass(frozen=True)
class Event:
    """Each of the ``changes`` pairs a target with its new value, a formula in the values just before.

    With ``initially`` it also fires at t = 0 if its condition holds there. Among events that fire together,
    the highest ``priority`` goes first, one ``in_turn`` reads the values that those before it have left,
    and a ``cancellable`` one is dropped if they make its condition false.
    """

    condition: sp.Basic
    changes: tuple[tuple[sp.Symbol, sp.Expr], ...]
    line: int | None = None
    initially: bool = False
    in_turn: bool = False
    cancellable: bool = False
    priority: sp.Expr | None = None

    @property
    def targets(self) -> list[sp.Symbol]:
        return [target for target, _ in self.changes]

    @property
    def inputs(self) -> set[sp.Symbol]:
        """What the new values are computed from."""
        return {x for _, value in self.changes for x in value.free_symbols}

    @property
    def formulas(self) -> tuple[sp.Basic, ...]:
        found = self.condition, *(part for change in self.changes for part in change)
        return found if self.priority is None else (*found, self.priority)

    def options(self, write: Callable[[sp.Basic], str]) -> list[str]:
        """As the model language has them after the condition."""
        found = [name for name in SWITCHES if getattr(self, name)]
        return found if self.priority is None else [*found, f"priority = {write(self.priority)}"]

    def mapped(self, function: Callable[[sp.Basic], sp.Basic]) -> "Event":
        changes = tuple((target, function(value)) for target, value in self.changes)
        priority = None if self.priority is None else function(self.priority)
        return replace(self, condition=function(self.condition), changes=changes, priority=priority)
