"""The search for values that make ``possible(...)`` true."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import sympy as sp

from epistab.model.claims.statements import Claim, Comparison, Connective, atoms, bound_sets, conjuncts
from epistab.model.equilibrium_sets import DFE
from epistab.model.model import Model
from epistab.runtime.errors import NotApplicable
from epistab.verification.provers.effort import Effort
from epistab.verification.provers.listed import SIGNS
from epistab.verification.provers.method import Plan
from epistab.verification.provers.signs.encoding import every
from epistab.verification.provers.signs.reduction import Obligation
from epistab.verification.provers.signs.search import Search, Solution
from epistab.verification.provers.signs.translation import Translation
from epistab.verification.refutation.margins import is_cheap
from epistab.verification.refutation.quantities import Quantities
from epistab.verification.refutation.sampling import Sampler


def _solved(model: Model, claim: Claim, seconds: float, effort: Effort) -> Iterator[dict[str, str]]:
    """A solution of the sufficient conditions themselves. It can meet equalities, such as a Hopf point's."""
    places = [vars(atom).get("place") for atom in atoms(claim.hypotheses)]
    named = (*bound_sets(claim.sets, claim.hypotheses), *(own for own in places if own and not own.is_single))
    translation = Translation(model, Plan(SIGNS, {"route": 0}), claim.sets, tuple(dict.fromkeys(named)))
    try:
        members = [translation.is_member(place, place.marked(model.states)) for place in translation.bound]
        formula = every([translation.domain, translation.conclusion(claim.hypotheses), *members])
        Search(seconds, effort).refutation(Obligation(formula, translation.encoder, [], [], {}).state())
    except NotApplicable:
        return
    except Solution as solution:
        values = dict(zip(translation.encoder.meanings, solution.point, strict=False))
        yield {p.name: str(values.get(p, 1)) for p in model.parameters}


def _sampled(model: Model, claim: Claim, seconds: float) -> Iterator[dict[str, str]]:
    """Examples are the counterexamples to the claim that the other parts never hold with the plain ones."""
    parts = conjuncts(claim.hypotheses)
    plain, others = (tuple(part for part in parts if is_cheap(part) == flag) for flag in (True, False))
    places = {vars(atom).get("place") for atom in atoms(claim.hypotheses)} - {None, DFE}
    others += tuple(Comparison(">=", place.count, sp.S.One) for place in claim.sets if place in places)
    denied = Connective("not", (Connective("and", others),))
    sampler = Sampler(
        Quantities(model), replace(claim, hypotheses=Connective("and", plain), conclusion=denied), 0
    )
    for values in sampler.violations(seconds, 12):
        yield {p.name: str(value) for p, value in sampler.exact(sampler.simplified(values)).items()}


def examples(model: Model, claim: Claim, seconds: float, effort: Effort) -> Iterator[dict[str, str]]:
    is_thin = any(getattr(atom, "name", "") == "hopf" for atom in atoms(claim.hypotheses))
    solved, sampled = _solved(model, claim, seconds, effort), _sampled(model, claim, seconds)
    found = solved if is_thin else chain(islice(sampled, 4), solved)
    return (own for own in found if all(re.fullmatch(r"-?\d+(/\d+)?", value) for value in own.values()))
