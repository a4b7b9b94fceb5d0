"""A model at one set of values, as the predicates question it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp

from epistab.model.equilibrium_sets import EquilibriumSet
from epistab.model.model import Model
from epistab.runtime.errors import NotApplicable


class Instance(ABC):
    """Where a claim names values such as ``endemic.I``, ``bound`` is the index of that member."""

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

    def meant(self, place: EquilibriumSet, bound: int | None) -> Sequence[Any]:
        found = self.members(place)
        if bound is None or place.is_single:
            return found
        if bound >= len(found):
            raise NotApplicable(f"the {place.kind} state ends nearby")
        return [found[bound]]

    def at_each(
        self, place: EquilibriumSet, bound: int | None, test: Callable[[Any], bool | None]
    ) -> bool | None:
        truths = []
        for member in self.meant(place, bound):
            truths.append(test(member))
            if truths[-1] is False:
                return False
        if bound is None and not place.is_single and self.may_be_more:
            return self.beyond_reach()
        return None if None in truths else True
