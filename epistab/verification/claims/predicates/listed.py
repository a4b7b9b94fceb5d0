"""The one list of the predicates for ordinary and delay equations."""

from epistab.verification.claims.predicates.crossing import Crosses
from epistab.verification.claims.predicates.cycles import HasCycle, NoCycle
from epistab.verification.claims.predicates.direction import Backward, Forward
from epistab.verification.claims.predicates.global_stability import GloballyStable
from epistab.verification.claims.predicates.hopf import Destabilises, Hopf
from epistab.verification.claims.predicates.invariant import Invariant
from epistab.verification.claims.predicates.long_run import Bounded, DiesOut, Eventually, Persistent
from epistab.verification.claims.predicates.lyapunov import Lyapunov
from epistab.verification.claims.predicates.nonnegative import Nonnegative
from epistab.verification.claims.predicates.stability import Stable, Unstable

PREDICATES = (
    *(Stable, Unstable, GloballyStable, Lyapunov),
    *(Crosses, Hopf, Destabilises, Backward, Forward),
    *(Invariant, Nonnegative, Bounded, Eventually, Persistent, DiesOut, NoCycle, HasCycle),
)
