"""A model at one set of values, as the predicates question it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp

from epistab.model.equilibrium_sets import ENDEMIC, EquilibriumSet
from epistab.model.model import Model
from epistab.runtime.errors import NotApplicable


class Instance(ABC):
    """Where a claim names values such as ``endemic.I``, ``bound`` picks that member."""

    model: Model
    may_be_more = False  # members than are listed

    @abstractmethod
    def members(self, place: EquilibriumSet) -> Sequence[Any]: ...

    @abstractmethod
    def stability(self, member: Any) -> str: ...

    def confirmed_stability(self, member: Any) -> str:
        """For a state that a verdict rests on."""
        return self.stability(member)

    def is_positive(self, member: Any) -> bool:
        raise NotApplicable("it is not known which states are present")

    def is_isolated(self, member: Any) -> bool:
        return True

    def attracts(self, member: Any) -> bool | None:
        """For one that is not unstable and has no rival."""
        return self.beyond_reach()

    def direction(self, parameter: sp.Symbol) -> str:
        """Of the bifurcation at R0 = 1."""
        raise NotApplicable("the direction of the bifurcation is not known")

    def beyond_reach(self) -> bool | None:
        """The answer for what one point can show to fail, but not to hold."""
        return None

    def index(self, place: EquilibriumSet, bound: Any) -> int | None:
        return None if place.is_single else bound

    def rivals(self) -> Sequence[Any]:
        """The equilibria that could keep solutions from another."""
        return self.members(ENDEMIC)

    def note_rival(self, member: Any) -> None:
        """For the report."""
        return None

    def is_same(self, member: Any, other: Any) -> bool:
        return member is other and self.is_isolated(member)

    def are_all_meant_known(self, place: EquilibriumSet, bound: Any) -> bool:
        return place.is_single or self.index(place, bound) is not None or not self.may_be_more

    def meant(self, place: EquilibriumSet, bound: Any) -> Sequence[Any]:
        found, index = self.members(place), self.index(place, bound)
        if index is not None and index >= len(found):
            raise NotApplicable(f"the {place.title} ends nearby")
        return found if index is None else [found[index]]

    def at_one(self, place: EquilibriumSet, bound: Any, may_hold: Callable[[Any], bool]) -> bool | None:
        """For what is said of some member, and can only be shown to fail."""
        is_open = any(map(may_hold, self.meant(place, bound))) or not self.are_all_meant_known(place, bound)
        return self.beyond_reach() if is_open else False

    def at_each(self, place: EquilibriumSet, bound: Any, test: Callable[[Any], bool | None]) -> bool | None:
        truths = []
        for member in self.meant(place, bound):
            truths.append(test(member))
            if truths[-1] is False:
                return False
        if not self.are_all_meant_known(place, bound):
            return self.beyond_reach()
        return None if None in truths else True
