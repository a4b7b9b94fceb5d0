"""What a class computes for one model. Every verb is written once, against this."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from epistab.classes.shared.domain import within_domain
from epistab.classes.shared.results import Course, Formulas, Reproduction, Solution
from epistab.model.claims.statements import Claim
from epistab.model.domain import Domain
from epistab.model.equilibrium_sets import DFE
from epistab.model.functions.delays import Lag
from epistab.model.model import Model, state_limits
from epistab.model.model_class import class_of
from epistab.numeric.dynamics.simulation import output_times, simulate
from epistab.numeric.equilibria.listing import Equilibria
from epistab.numeric.equilibria.threshold import rest_point
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.runtime.errors import NotApplicable
from epistab.runtime.steps import Steps
from epistab.symbolic.structure.counters import remarks_on_counters, with_losses
from epistab.symbolic.threshold.other_splits import other_new_infections
from epistab.symbolic.threshold.transmission import new_infections
from epistab.verification.checks.check import Check

Checks = Iterator[tuple[str, Callable[[], Check]]]


class Study(ABC):
    """``ordinary`` is a model without structure that shares something with this one, as each class says.
    The engines for ordinary equations work on it.
    """

    oscillations: ClassVar[tuple[str, str]] = ("hopf", "hopf")  # a multiplier -1, and any other pair
    legend: ClassVar[str] = ""  # how to read the table of equilibria
    axis: ClassVar[str] = ""  # of profiles
    counts_roots: ClassVar[bool] = False  # by the argument principle
    least_rate: ClassVar[float] = -np.inf  # the least real eigenvalue of ``ordinary`` that gives no growth

    def __init__(self, model: Model) -> None:
        self.model = model
        self.structure: Any = model.structure
        self.names = list(map(str, model.states))

    @cached_property
    def ordinary(self) -> Model:
        return replace(self.model, structure=None)

    @abstractmethod
    def threshold(self) -> Reproduction: ...

    def threshold_in_full(self) -> Reproduction:
        """With what only a whole analysis shows."""
        return self.threshold()

    @abstractmethod
    def _solutions(self) -> Equilibria: ...

    @cached_property
    def equilibria(self) -> Equilibria:
        found = self._solutions()
        return within_domain(found, self.ordinary, self.least_rate) if state_limits(self.model) else found

    @property
    def lists_all(self) -> bool:
        """Whether no solution can have been missed."""
        return self.equilibria.complete

    @property
    def is_supplied(self) -> bool:
        """Whether some state has a source that ``ordinary`` lacks."""
        return False

    @cached_property
    def lacks_size(self) -> bool:
        """Whether the disease-free state holds a total that nothing sets."""
        with suppress(NotApplicable):
            return bool(self.model.infected and rest_point(self.ordinary)[0].unknown_totals)
        return False

    def remarks_on_counters(self) -> list[str]:
        """On states that only accumulate. One that is held at an end of a habitat does not."""
        held = {x for x, _ in getattr(self.structure, "fixed", ())}
        with suppress(NotApplicable):
            return remarks_on_counters(with_losses(self.ordinary, held))
        return []

    def other_splits(self) -> Iterator[Mapping[sp.Symbol, sp.Expr]]:
        """New infections of ``ordinary`` that other authors may choose."""
        plain = replace(self.ordinary, new_infections={})
        yield new_infections(plain)
        yield from other_new_infections(plain)

    @abstractmethod
    def formulas(self, steps: Steps) -> Formulas: ...

    @abstractmethod
    def growth_check(self, solution: Any, label: str, root: complex | None = None) -> Check:
        """A simulated disturbance against that root, or else the leading one."""

    def own_checks(self, formulas: Formulas, threshold: Reproduction | None) -> Checks:
        return iter(())

    def remarks(self) -> Iterator[str]:
        return iter(())

    @abstractmethod
    def run(self, times: Array, tolerance: float) -> Course:
        """Without its ``error``."""

    def natural_end(self) -> float:
        return float(simulate(self.ordinary, points=2, tolerance=1e-4).times[-1])

    def simulate(
        self, until: float | None, points: int, times: Sequence[float] | None, tolerance: float | None
    ) -> Course:
        tolerance = 1e-7 if tolerance is None else tolerance
        if until is None and times is None:
            until = self.natural_end()
        grid = output_times(until, points, times, len(self.names), tolerance)
        fine, coarse = self.run(grid, tolerance), self.run(grid, 30 * tolerance)
        gaps = (
            np.abs(own - coarse.states[x]).max() / (np.abs(own).max() or 1) for x, own in fine.states.items()
        )
        error = float(max(gaps))
        if error > 0.01:
            note = (
                f"A coarser run differs by {error:.0%}, so do not rely on the details. Try a lower tolerance."
            )
            fine = replace(fine, notes=(*fine.notes, note))
        return replace(fine, error=error)

    def course(
        self, times: Array, path: Array, tolerance: float, method: str, notes: tuple[str, ...], **more: Any
    ) -> Course:
        """With the definitions that are functions of the states and the time, unless states have profiles."""
        model, variables = self.model, [*self.model.states, sp.Symbol("t")]
        defined = {
            name: value
            for name, value in model.numeric.definitions.items()
            if not more and value.free_symbols and value.free_symbols <= set(variables) and not value.has(Lag)
        }
        rows = Compiled(list(defined.values()), variables)(np.vstack([path, times]))
        for x, own in zip(model.states, path, strict=True):
            below = own < -1e3 * tolerance * np.abs(own).max()
            if model.domain(x).is_nonnegative and below.any():
                notes += (f"{x} becomes negative at t = {times[below.argmax()]:.6g}: it leaves its domain.",)
        states, outputs = (
            dict(zip(self.names, path, strict=True)),
            dict(zip(map(str, defined), rows, strict=True)),
        )
        return Course(model, times, states, outputs, tolerance, (*model.notes, *notes), method, **more)

    def troughs(self, times: Array, path: Array) -> tuple[str, ...]:
        """A warning, for a run whose errors are relative to each state's greatest value."""
        for x, own in zip(self.model.states, path, strict=True):
            is_lost = own < 1e-10 * np.maximum.accumulate(own)
            if self.model.domain(x).is_nonnegative and is_lost.any():
                when = f"{x} falls below 1e-10 of its peak at t = {times[is_lost.argmax()]:.6g}"
                return (f"{when}. If it can recover from there, the run may miss that, or mistime it.",)
        return ()

    def near(self, solution: Any) -> Solution | None:
        """The one that continues a solution of a model with slightly different values."""
        return self.nearest(np.array(list(solution.state.values())), same_zeros=True)

    def nearest(self, point: Array, same_zeros: bool = False) -> Any:
        found = [(np.array(list(e.state.values())), e) for e in self.equilibria if not e.family]
        alike = [pair for pair in found if not same_zeros or ((pair[0] == 0) == (point == 0)).all()]
        return min(alike, key=lambda pair: np.abs(pair[0] - point).max(), default=(None, None))[1]

    def disease_free(self) -> Any:
        """The solution at which R0 is taken."""
        point = rest_point(self.ordinary)[0].root.point
        if not (found := DFE.among(self.equilibria)):
            raise NotApplicable("no disease-free state was found")
        return min(found, key=lambda e: np.abs(np.array(list(e.state.values())) - point).max())

    def value(self, formula: sp.Expr, solution: Any) -> float:
        """Of a formula in the states."""
        if not formula.free_symbols <= {*self.model.states, *self.model.values}:
            raise NotApplicable(f"{formula} has no single value")
        compiled = Compiled([formula.xreplace(self.model.values)], self.model.states)
        return float(compiled(np.array(list(solution.state.values())))[0])

    def named(self, values: Array) -> Mapping[str, Any]:
        return dict(zip(self.names, values.tolist() if values.ndim == 1 else values, strict=True))

    def sign_conditions(
        self, is_rest: bool, is_stable: bool, domains: Mapping[sp.Symbol, Domain]
    ) -> sp.Basic:
        """Inequalities in the states and parameters that make an equilibrium stable, or else unstable."""
        raise NotApplicable("stability does not reduce to sign conditions in this class")

    def enclosure(self, taken: set[str]) -> Any:
        """An ``Enclosure``, where rates vary with season or place. Proofs then rest on that."""
        return None

    def require_covered(self, domains: Mapping[sp.Symbol, Domain], claim: Claim) -> None:
        """Refuses a proof over ranges of the parameters that reach outside the class."""
        return

    def require_endemic_covered(self) -> None:
        """Refuses a proof about endemic states, if those of ``for_proofs`` may be other ones."""
        return

    def constants_for_proofs(self, domains: Mapping[sp.Symbol, Domain]) -> dict[sp.Symbol, sp.Expr]:
        """Formulas, valid throughout the domains, for parameters that ``for_proofs`` adds."""
        return {}

    def ordered_limits(self) -> list[sp.Basic]:
        """What the class requires of the limits of its integrals, unless they are numbers or start at 0."""
        return []

    def for_proofs(self, domains: Mapping[sp.Symbol, Domain]) -> Model:
        """An ordinary model with the same equilibria and R0 for all values in the domains."""
        raise NotApplicable("no method of proof covers this class of model")


@lru_cache(maxsize=8)
def study_of(model: Model) -> Study:
    own: Any = class_of(model)
    return own.study()(model)
