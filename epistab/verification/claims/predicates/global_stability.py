"""``globally_stable(X)``: a member of X is stable and attracts every solution."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from epistab.model.claims.reader import ClaimReader
from epistab.model.claims.statements import Predicate
from epistab.model.equilibrium_sets import DFE, ENDEMIC, EquilibriumSet
from epistab.model.language.syntax import Node
from epistab.numeric.equilibria.roots import nonnegative_states
from epistab.numeric.solvers.compiled import Array
from epistab.verification.certificates.kernel import Formula
from epistab.verification.claims.instance import Instance
from epistab.verification.claims.predicates.stability import Stable
from epistab.verification.provers.signs.encoding import TRUE, every
from epistab.verification.provers.signs.translation import Translation
from epistab.verification.refutation.margins import Batch, Margins


@dataclass(frozen=True)
class GloballyStable(Predicate):
    name, arity = "globally_stable", 1
    caveat = (
        "The samples test local stability and that no other endemic state is a rival; they "
        "would miss a cycle or another attractor"
    )

    place: EquilibriumSet

    @classmethod
    def read(cls, reader: ClaimReader, *arguments: Node) -> Self:
        return cls(reader.equilibria(arguments[0], cls.name))

    def _has_rival(self, at: Instance, member: Any) -> bool:
        """An endemic state need attract only positive solutions, so an unstable one on the boundary is no
        rival.
        """
        others = [other for other in at.members(ENDEMIC) if other is not member or not at.is_isolated(member)]
        if self.place == DFE:
            return bool(others)
        return any(at.is_positive(o) or (o is not member and at.stability(o) == "stable") for o in others)

    def holds(self, at: Instance, bound: int | None) -> bool | None:
        """Of several members at most one can attract, so it is false only if none does."""
        meant = at.meant(self.place, bound)
        for member in meant:
            if at.confirmed_stability(member) != "unstable" and not self._has_rival(at, member):
                return at.attracts(member)
        are_all_known = self.place.is_single or bound is not None or not at.may_be_more
        return False if meant and (are_all_known or any(map(at.is_positive, meant))) else at.beyond_reach()

    def margin(self, margins: Margins, batch: Batch) -> Array:
        """What is necessary for it: local stability, and no other endemic state that holds some solutions."""
        stable = -batch.abscissa(self.place) + 0 * batch.count  # NaN where the rivals are unknown
        if self.place == DFE:
            return np.where(batch.count > 0, -1, stable)
        is_positive = (batch.endemic[nonnegative_states(batch.quantities.model)] > 0).all(axis=0)
        holding = batch.exists & (is_positive | (stable > 0))
        found = np.where(batch.exists & (holding.sum(axis=0) > holding), -1, stable) + 0 * batch.count
        return found if margins.is_bound else np.fmax.reduce(found, axis=0)[None]

    def obligations(self, translation: Translation, truth: bool) -> Formula:
        local = Stable(self.place)
        if not truth:
            return local.obligations(translation, False)
        stable = local.obligations(translation, True) if self.place == DFE else TRUE
        return every([stable, translation.by_method(self)])
