"""The one list of the methods of proof."""

from collections.abc import Callable
from typing import Any

from epistab.model.equilibrium_sets import DFE, ENDEMIC, EquilibriumSet
from epistab.model.model import Model
from epistab.verification.claims.predicates.global_stability import GloballyStable
from epistab.verification.provers.attraction import lyapunov
from epistab.verification.provers.method import ProofMethod, Witness
from epistab.verification.provers.signs.encoding import FALSE
from epistab.verification.provers.signs.reduction import ROUTES


def _either_route(*_: Any) -> list[Witness]:
    return [{"route": route} for route in ROUTES]


def _attraction(place: EquilibriumSet) -> Callable[[Model, Any], bool]:
    return lambda _, predicate: predicate == GloballyStable(place)


# The first uses the predicates' own obligations alone. It is tried for a goal that no other applies to.
METHODS = (
    ProofMethod("signs", lambda *_: False, _either_route, lambda *_: FALSE),
    ProofMethod("comparison", _attraction(DFE), _either_route, lyapunov.disease_free),
    ProofMethod("volterra", _attraction(ENDEMIC), _either_route, lyapunov.endemic),
)
