"""Fixed points, multipliers and R0 of a map.

The ordinary model x' = g(x) - x has the map's fixed points and conservation laws. Its Jacobian is the map's
less the identity, so its V is I - T, and its R0 is that of Allen and van den Driessche (2008).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from epistab.classes.discrete.flows import changes
from epistab.classes.discrete.jury import at_plus_and_minus_one, jury_terms
from epistab.classes.discrete.transmission import map_split, other_map_splits
from epistab.classes.shared import checks
from epistab.classes.shared.criteria import Criterion, factors_for_proof, new_symbol, ordinary_formulas
from epistab.classes.shared.results import (
    Course,
    Derived,
    Formulas,
    Reproduction,
    Solution,
    findings,
    of_multipliers,
)
from epistab.classes.shared.study import Study
from epistab.model.domain import Domain
from epistab.model.model import Model
from epistab.numeric.dynamics.simulation import MOST_VALUES, output_times, starting_point
from epistab.numeric.dynamics.systems import ode_system
from epistab.numeric.equilibria.invasion import invasion_numbers
from epistab.numeric.equilibria.listing import Equilibria, Equilibrium, equilibria
from epistab.numeric.equilibria.threshold import threshold
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.runtime.errors import ModelError, NotApplicable
from epistab.runtime.steps import Steps
from epistab.verification.checks.check import Check

MOST_STEPS = 1_000_000
_JURY = Criterion(
    "The multipliers are the roots of the factors P, and Jury's criterion applies to each.", jury_terms, 1
)


class MapStudy(Study):
    oscillations = ("flip", "neimark-sacker")
    least_rate = -2
    legend = (
        "A fixed point is stable if its multipliers lie inside the unit circle. Roots are their logarithms."
    )

    def _split(self, infected: tuple[sp.Symbol, ...]) -> dict[sp.Symbol, sp.Expr]:
        return map_split(self.model, self.structure.stated, infected)

    @cached_property
    def ordinary(self) -> Model:
        model = self.model
        split = model.new_infections or {x: f for x, f in self._split(model.infected).items() if f != 0}
        return replace(model, structure=None, rhs=changes(model), new_infections=split)

    def other_splits(self) -> Iterator[Mapping[sp.Symbol, sp.Expr]]:
        yield from super().other_splits()
        yield from other_map_splits(self.model, self.ordinary.new_infections)

    @cached_property
    def _map(self) -> Compiled:
        maps = list(map(self.model.at_values, self.structure.maps.values()))
        return Compiled(maps, [*self.model.states, sp.Symbol("t")], len(maps))

    def threshold(self) -> Reproduction:
        found = threshold(self.ordinary)
        others = [n for n, x in enumerate(self.model.states) if x not in self.model.infected]
        T = np.eye(len(found.V)) - found.V
        C = self._map.jacobian(np.array([*found.dfe.values(), 0]))[np.ix_(others, others)]
        radius_T, radius_C = (np.abs(np.linalg.eigvals(own)).max(initial=0) for own in (T, C))
        hold = {
            "F and T have no negative entry": min(found.F.min(), T.min()) >= -1e-14,
            "without new infections the infected die out": radius_T < 1,
            "without infection, no multiplier lies outside the unit circle": radius_C <= 1 + 1e-12,
        }
        return Reproduction(found.value, found.error, found.dfe, findings(hold))

    def _fixed_point(self, e: Equilibrium) -> Solution:
        spectrum, multipliers, reason = None, None, e.why_undecided
        try:
            if e.spectrum:
                spectrum, multipliers = of_multipliers(1 + e.eigenvalues, e.spectrum.errors)
        except NotApplicable as refusal:
            reason = str(refusal)
        return Solution(
            e.kind,
            e.state,
            e.root,
            spectrum,
            self.model,
            reason,
            e.root.error,
            multipliers,
            invasion=invasion_numbers(
                self.ordinary, e.root.point, None if self.model.new_infections else self._split
            ),
        )

    def _solutions(self) -> Equilibria:
        found = equilibria(self.ordinary)
        return replace(found, found=tuple(map(self._fixed_point, found)))

    def formulas(self, steps: Steps) -> Formulas:
        found = ordinary_formulas(self.ordinary, steps, _JURY)
        if not found.r0:
            return found
        V = found.r0.next_generation.V
        text = (
            "Near the disease-free state the infected obey x(t+1) = (F + T) x(t), where T holds survival and "
            "transitions. R0 is the spectral radius of F V^-1 with V = I - T (Allen and van den Driessche)."
        )
        T = sp.ImmutableMatrix(sp.eye(V.rows) - V).applyfunc(sp.factor_terms)
        return replace(found, reduction=(Derived("Survival", text, {new_symbol(self.model, "T", "T_0"): T}),))

    def _iterated(self, start: Array, count: int) -> Array:
        path = np.empty((count + 1, len(start) + 1))
        path[0, :-1], path[:, -1] = start, np.arange(count + 1)
        for n in range(count):
            path[n + 1, :-1] = self._map(path[n])
            if not np.isfinite(path[n + 1]).all():
                raise NotApplicable(f"the orbit blows up or becomes undefined at t = {n + 1}")
        return path[:, :-1].T

    def growth_check(self, solution: Any, label: str, root: complex | None = None) -> Check:
        root, system, rest = (
            checks.leading_root(solution, root),
            ode_system(self.ordinary),
            solution.root.point,
        )
        mode = checks.eigenvector(system.within_level_set(system.field.jacobian(rest)), np.expm1(root))
        sizes = checks.sizes_of(rest)
        mode = checks.normalised(system.lifted(mode), sizes)
        count = int(np.clip(2 / max(abs(root.real), abs(root.imag) / 10, 1e-9), 1, 500))
        path = self._iterated(rest + checks.SMALL * mode.real, count)
        factors = np.exp(root * np.arange(count + 1))
        return checks.mode_check(label, (path - rest[:, None]) / checks.SMALL, mode, factors, sizes)

    def run(self, times: Array, tolerance: float) -> Course:
        start, notes = starting_point(self.ordinary)
        path = self._iterated(start, int(times[-1]))[:, times.astype(int)]
        return self.course(times, path, 1e-15, "iterating the map", notes)

    def simulate(
        self, until: float | None, points: int, times: Sequence[float] | None, tolerance: float | None
    ) -> Course:
        """Every step is shown, unless there are more steps than ``points``."""
        if until is None and times is None:
            until = 200
        grid = output_times(until, points, times, len(self.names), tolerance or 1e-9)
        most = min(MOST_STEPS, MOST_VALUES // len(self.names))
        if grid[-1] > most or np.any((grid if times is not None else grid[-1]) % 1):
            raise ModelError(f"in discrete time the times are whole numbers, up to {most}")
        return self.run(grid if times is not None else np.unique(grid.round()), 0)

    def for_proofs(self, domains: Mapping[sp.Symbol, Domain]) -> Model:
        return self.ordinary

    def sign_conditions(
        self, is_rest: bool, is_stable: bool, domains: Mapping[sp.Symbol, Domain]
    ) -> sp.Basic:
        factors = factors_for_proof(self.ordinary, is_rest, 1)
        if is_stable:
            return sp.And(*(term > 0 for own in factors for term in jury_terms(own)))
        ends = (term < 0 for own in factors for term in at_plus_and_minus_one(own))
        return sp.Or(*ends, *(own[-1] ** 2 > 1 for own in factors if len(own) > 2))
