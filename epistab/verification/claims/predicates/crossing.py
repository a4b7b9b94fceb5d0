"""``crosses(X, omega)``: a characteristic root lies at i*omega."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import flint
import numpy as np
import sympy as sp

from epistab.model.claims.reader import ClaimReader
from epistab.model.claims.statements import Predicate
from epistab.model.equilibrium_sets import EquilibriumSet
from epistab.model.language.syntax import Node
from epistab.numeric.dynamics.delay import Linearisation
from epistab.numeric.equilibria.listing import Equilibrium
from epistab.numeric.solvers.compiled import Array
from epistab.verification.certificates.kernel import Formula
from epistab.verification.provers.signs.encoding import FALSE, every
from epistab.verification.provers.signs.translation import Translation
from epistab.verification.provers.stability.criteria import linearised
from epistab.verification.refutation.exact import NUMERIC, ExactInstance
from epistab.verification.refutation.margins import Batch, Margins


@dataclass(frozen=True)
class Crosses(Predicate):
    name, arity, caveat = "crosses", 2, ""
    wording = "{place} has a root on the imaginary axis, at the frequency {omega}"

    place: EquilibriumSet
    omega: sp.Expr

    @classmethod
    def read(cls, reader: ClaimReader, *arguments: Node) -> Self:
        return cls(reader.equilibria(arguments[0], cls.name), reader.evaluate(arguments[1], {}))

    def holds(self, at: ExactInstance, bound: Any) -> bool | None:
        def crosses(member: Equilibrium) -> bool | None:
            at.levels.add(NUMERIC)
            omega = at.facts["omega"] = float(flint.arb(at.value(self.omega, bound)))
            matrix = Linearisation(at.model.numeric).at(member.root.point)
            nearness = abs(omega * matrix.logarithmic_derivative(np.array([1j * omega]))[0])
            if np.isnan(omega) or omega <= 0 or nearness < 1e6:
                return None if np.isnan(omega) else False
            return at.beyond_reach()  # numerics cannot put a root exactly on the axis

        return at.at_each(self.place, bound, crosses)

    def margin(self, margins: Margins, batch: Batch) -> Array:
        states = batch.members(self.place)
        omega = np.broadcast_to(margins.values((self.omega,), batch)[0], states.shape[1:])
        distance = partial(batch.quantities.distance_to_root, omega=omega[np.isfinite(states).all(axis=0)])
        return margins.at_each(1e-7 - batch.at(self.place, distance), self.place, batch)

    def obligations(self, translation: Translation, truth: bool) -> Formula:
        if not truth:
            return FALSE
        (omega,), defined = translation.written((self.omega,), True)
        translation.say(
            "A root lies at i omega if omega^2 is a root of the frequency polynomial and omega "
            "times the delay is the angle that the cosine and sine give.",
            method="crossing formulas",
        )
        at = partial(linearised, translation.model, translation.encoder)
        return translation.at_each(self.place, True, lambda state: every([defined, at(state).crosses(omega)]))
