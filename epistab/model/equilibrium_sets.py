"""The sets of equilibria that claims and reports can name."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import sympy as sp

from epistab.model.model import Model

T = TypeVar("T")


@dataclass(frozen=True)
class EquilibriumSet:
    """``name`` is its word in claims, and ``kind`` that of its members in results.

    A set that ``is_single`` stands for one chosen equilibrium. Any other may have none or several: those of
    its kind, if it has one, at which the states in ``zero`` vanish and those in ``positive`` do not.
    """

    name: str
    kind: str = ""
    is_single: bool = False
    zero: tuple[sp.Symbol, ...] = ()
    positive: tuple[sp.Symbol, ...] = ()

    @property
    def count(self) -> sp.Symbol:
        return sp.Dummy(f"count({self.name})", dummy_index=1)

    @property
    def title(self) -> str:
        return f"{self.kind or self.name} state"

    def contains(self, model: Model, states: Any) -> Any:
        """For equilibria in an array whose first axis runs over the model's states."""

        def rows(chosen: Iterable[sp.Symbol]) -> Any:
            return states[[model.states.index(x) for x in chosen]]

        fits = (rows(self.zero) == 0).all(axis=0) & (rows(self.positive) > 0).all(axis=0)
        return fits & (rows(model.infected).any(axis=0) == (self != DFE)) if self.kind else fits

    def symbol(self, name: sp.Symbol | str) -> sp.Symbol:
        """For the value of a state at a member, as in ``endemic.S``."""
        return sp.Symbol(f"{self.name}.{name}")

    def marked(self, states: Iterable[sp.Symbol]) -> dict[sp.Symbol, sp.Symbol]:
        return {x: self.symbol(x) for x in states}

    def marks(self, name: Any) -> bool:
        return str(name).startswith(f"{self.name}.")

    def among(self, found: Iterable[T] | None) -> list[T]:
        """Its members among equilibria or branches."""
        return [one for one in found or () if one.kind == self.kind]  # type: ignore[attr-defined]


DFE = EquilibriumSet("dfe", "disease-free", is_single=True)
ENDEMIC = EquilibriumSet("endemic", "endemic")
ALL = EquilibriumSet("equilibrium")
SETS = {own.name: own for own in (DFE, ENDEMIC)}


def kind_of(model: Model, has_infection: bool) -> str:
    return "other" if not model.infected else ENDEMIC.kind if has_infection else DFE.kind


def interior(model: Model) -> EquilibriumSet:
    return EquilibriumSet("interior", positive=tuple(x for x in model.states if x not in model.real))
