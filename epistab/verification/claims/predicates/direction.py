"""``backward(p)`` and ``forward(p)``: the direction of the bifurcation where p makes R0 = 1."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import sympy as sp

from epistab.model.claims.reader import ClaimReader
from epistab.model.claims.statements import Predicate
from epistab.model.language.syntax import Node
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.threshold.bifurcation import bifurcation_direction
from epistab.verification.certificates.kernel import NEGATIVE, POSITIVE, Formula
from epistab.verification.claims.instance import Instance
from epistab.verification.provers.signs.encoding import every
from epistab.verification.provers.signs.translation import Translation
from epistab.verification.provers.stability import threshold
from epistab.verification.refutation.margins import Batch, Margins


@dataclass(frozen=True)
class Backward(Predicate):
    name, arity, caveat = "backward", 1, ""
    wording = "the bifurcation in {parameter} at the threshold is backward"
    side: ClassVar = 1  # the sign of the coefficient a

    parameter: sp.Symbol

    @classmethod
    def read(cls, reader: ClaimReader, *arguments: Node) -> Self:
        reader.require_infected("disease-free or endemic state")
        return cls(reader.parameter(arguments[0], cls.name))

    def holds(self, at: Instance, bound: Any) -> bool | None:
        direction = at.direction(self.parameter)
        return None if direction == "undecided" else direction == self.name

    def margin(self, margins: Margins, batch: Batch) -> Array:
        return self.side * batch.quantities.direction(self.parameter, batch.points)[None]

    def obligations(self, translation: Translation, truth: bool) -> Formula:
        p, model, encoder = self.parameter, translation.model, translation.encoder
        if p not in model.parameters:
            raise NotApplicable("the parameter is fixed by the hypotheses, so it cannot vary")
        found = bifurcation_direction(model, p)
        if found.threshold.lhs != p:
            raise NotApplicable(f"R0 = 1 cannot be solved for {p}")
        applies = threshold.is_transcritical(model, encoder, translation.r0, found)
        translation.say(
            "At ",
            found.threshold,
            " zero is a simple eigenvalue and the others are stable. So the bifurcation is backward if "
            "Castillo-Chavez and Song's coefficient a is positive, and forward if it is negative.",
            method="centre manifold",
        )
        return every([applies, encoder.holds(found.a, POSITIVE if (self.side > 0) == truth else NEGATIVE)])


class Forward(Backward):
    name, side = "forward", -1
    wording = "the bifurcation in {parameter} at the threshold is forward"
