"""The one list of the predicates for ordinary and delay equations."""

from epistab.model.claims.reader import ClaimReader, by_name
from epistab.verification.claims.predicates.crossing import Crosses
from epistab.verification.claims.predicates.direction import Backward, Forward
from epistab.verification.claims.predicates.global_stability import GloballyStable
from epistab.verification.claims.predicates.invariant import Invariant
from epistab.verification.claims.predicates.stability import Stable, Unstable


class OrdinaryReader(ClaimReader):
    predicates = by_name(Stable, Unstable, GloballyStable, Crosses, Backward, Forward, Invariant)
