"""``lyapunov(X, V)``: V has a strict minimum at X among the states that it holds, and V' <= 0."""

import random
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import flint
import numpy as np
import sympy as sp

from epistab.model.claims.reader import ClaimReader
from epistab.model.claims.statements import Comparison, Connective, Predicate
from epistab.model.equilibrium_sets import EquilibriumSet
from epistab.model.language.syntax import Node
from epistab.model.model import Model
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import ModelError
from epistab.symbolic.structure.conservation import conservation_laws
from epistab.verification.certificates.kernel import Formula
from epistab.verification.provers.signs.encoding import FALSE
from epistab.verification.provers.signs.translation import Translation
from epistab.verification.refutation.exact import ExactInstance
from epistab.verification.refutation.margins import Batch, Margins
from epistab.verification.refutation.orbits import point_text


@dataclass(frozen=True)
class Lyapunov(Predicate):
    name, arity, caveat = (
        "lyapunov",
        2,
        "The samples test V and its derivative at 60 states around the equilibrium",
    )
    wording = "{function} is a Lyapunov function for {place}"

    place: EquilibriumSet
    function: sp.Expr
    anchor: sp.Expr  # a value at the member, so that the claim is about each member in turn

    @classmethod
    def read(cls, reader: ClaimReader, *arguments: Node) -> Self:
        model, place = reader.model, reader.equilibria(arguments[0], cls.name)
        with reader.with_states():
            function = reader.evaluate(arguments[1], {})
        if model.delays or not function.has(*model.states):
            raise ModelError(
                "lyapunov(...) takes a formula in the states of a model without delays", arguments[1].line
            )
        return cls(place, function, place.symbol(model.states[0]))

    def holds(self, at: ExactInstance, bound: Any) -> bool | None:
        for what, state, excess in _probes(at.general, self):
            values = [at.value(part, bound) for part in state]
            limits = (a.condition for a in at.model.numeric.assumptions if a.condition.has(*at.model.states))
            point = np.array([float(flint.arb(value)) for value in values])
            is_inside = all(
                c.xreplace(dict(zip(at.model.states, point.tolist(), strict=True))) == sp.true for c in limits
            )
            if is_inside and all(value > 0 for value in values) and at.value(excess, bound) > 0:
                at.facts[f"state at which {what}"] = point_text(at.model, point)
                return False
        return at.beyond_reach()

    def margin(self, margins: Margins, batch: Batch) -> Array:
        needs = (Comparison("<=", excess, sp.S.Zero) for _, _, excess in _probes(batch.model, self))
        return margins.of(Connective("and", tuple(needs)), batch)

    def obligations(self, translation: Translation, truth: bool) -> Formula:
        return translation.by_method(self) if truth else FALSE


@lru_cache(maxsize=4)
def _probes(model: Model, predicate: Lyapunov) -> list[tuple[str, tuple[sp.Expr, ...], sp.Expr]]:
    """What goes wrong, at which state, if a formula in the member's values is positive."""
    chance, V, star = random.Random(0), predicate.function, predicate.place.marked(model.states)
    rate = sp.Add(
        *(
            V.diff(x) * term
            for x, f in zip(model.states, model.rhs, strict=True)
            for term in sp.Add.make_args(f)
        )
    )
    factors, found = [sp.Rational(n, 10) for n in (1, 5, 9, 10, 11, 20, 100)], []
    size = sp.Add(*star.values()) / len(star)
    for n in range(0 if conservation_laws(model) else 60):  # a state must lie in the level set
        state = {x: chance.choice(factors) * (value + size * (n % 2) / 100) for x, value in star.items()}
        found.append(("V' > 0", tuple(state.values()), rate.xreplace(state)))
    return found
