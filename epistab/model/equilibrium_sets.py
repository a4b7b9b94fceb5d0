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

    A set that ``is_single`` stands for one chosen equilibrium. Any other may have none or several.
    """

    name: str
    kind: str
    is_single: bool = False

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
SETS = {own.name: own for own in (DFE, ENDEMIC)}


def kind_of(model: Model, has_infection: bool) -> str:
    return "other" if not model.infected else ENDEMIC.kind if has_infection else DFE.kind
