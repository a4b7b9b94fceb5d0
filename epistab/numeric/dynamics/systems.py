"""What ordinary and delay equations both answer, so that equilibria and simulations are written once."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Protocol

import sympy as sp

from epistab.model.model import Model
from epistab.numeric.dynamics.delay import DelaySystem
from epistab.numeric.dynamics.ode import OdeSystem
from epistab.numeric.equilibria.roots import Root, Roots
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.solvers.integrate import Step
from epistab.numeric.spectra.spectrum import Spectrum


class Dynamics(Protocol):
    """A model at its values: steady states, the spectrum of the linearisation at one, and time steps."""

    model: Model
    longest: float  # delay

    @property
    def quantities(self) -> list[sp.Expr]:
        """What is conserved, at a steady state."""

    def steady_states(self, level: Sequence[sp.Expr] | None, seeds: Sequence[Array] = ()) -> Roots: ...

    def spectrum(self, root: Root, right_of: float | None = None) -> Spectrum:
        """Raises ``NotApplicable`` where there is none, or where it may be incomplete."""

    def absolute_tolerances(self, start: Array, rtol: float) -> list[Array]: ...

    def steps(
        self, start: Array, end: float, rtol: float, most_steps: int, atol: Array | None = None
    ) -> Iterator[Step]: ...


@lru_cache(maxsize=4)
def ode_system(model: Model) -> OdeSystem:
    return OdeSystem(model)


@lru_cache(maxsize=4)
def dynamics(model: Model) -> Dynamics:
    ordinary = ode_system(model)
    return DelaySystem(ordinary) if model.numeric.delays else ordinary
