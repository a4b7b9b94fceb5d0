"""``globally_stable(X)``: a member of X is stable and attracts every solution."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from epistab.model.claims.reader import ClaimReader
from epistab.model.claims.statements import Predicate
from epistab.model.equilibrium_sets import ALL, DFE, EquilibriumSet
from epistab.model.language.syntax import Node
from epistab.numeric.solvers.compiled import Array
from epistab.verification.certificates.kernel import Formula
from epistab.verification.claims.instance import Instance
from epistab.verification.claims.predicates.stability import Stable
from epistab.verification.provers.signs.encoding import FALSE
from epistab.verification.provers.signs.translation import Translation
from epistab.verification.refutation.margins import Batch, Margins


@dataclass(frozen=True)
class GloballyStable(Predicate):
    name, arity = "globally_stable", 1
    wording = "{place} is globally asymptotically stable"
    caveat = (
        "The samples test local stability and that no other equilibrium is a rival; only a few are "
        "simulated, so they could miss a cycle"
    )

    place: EquilibriumSet

    @classmethod
    def read(cls, reader: ClaimReader, *arguments: Node) -> Self:
        return cls(reader.equilibria(arguments[0], cls.name))

    def _has_rival(self, at: Instance, member: Any) -> bool:
        """Only the disease-free state must attract solutions on the boundary, such as other equilibria."""
        for other in (other for other in at.rivals() if not at.is_same(member, other)):
            if (
                self.place == DFE
                or at.is_positive(other)
                or (other is not member and at.stability(other) == "stable")
            ):
                at.note_rival(other)
                return True
        return False

    def holds(self, at: Instance, bound: Any) -> bool | None:
        """Of several members at most one can attract, so it is false only if none does."""
        meant = at.meant(self.place, bound)
        for member in meant:
            if at.confirmed_stability(member) != "unstable" and not self._has_rival(at, member):
                return at.attracts(member)
        is_settled = at.are_all_meant_known(self.place, bound) or any(map(at.is_positive, meant))
        return False if meant and is_settled else at.beyond_reach()

    def margin(self, margins: Margins, batch: Batch) -> Array:
        """What is necessary for it: local stability, and no other equilibrium that holds some solutions."""
        holding = batch.count(ALL) if self.place == DFE else batch.holds_solutions.sum(axis=0)
        stable = np.where(holding > 1, -1, -batch.abscissa(self.place)) + 0 * batch.count(ALL)
        if self.place.is_single or self.place in margins.bound:
            return margins.rows(stable, self.place, batch)
        return np.fmax.reduce(np.where(batch.exists(self.place), stable, np.nan), axis=0)[None]

    def obligations(self, translation: Translation, truth: bool) -> Formula:
        if truth:
            return translation.by_method(self)
        is_one = self.place.is_single or self.place in translation.bound
        return Stable(self.place).obligations(translation, False) if is_one else FALSE
