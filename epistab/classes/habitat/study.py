"""Steady states, their stability and R0 in a habitat. Its ordinary model has the mean rates and no space."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from epistab.classes.habitat.elements import Elements, Kinetics
from epistab.classes.habitat.formulas import threshold_formulas
from epistab.classes.habitat.reader import LAPLACE
from epistab.classes.habitat.reproduction import HabitatReproduction, Invasion, invasion_numbers
from epistab.classes.habitat.simulation import course_of, start_on
from epistab.classes.habitat.states import (
    MOST_UNKNOWNS,
    State,
    fitted,
    has_gaps,
    modes,
    moved,
    refined,
    spectrum_of,
)
from epistab.classes.shared import checks
from epistab.classes.shared.averages import Averages, rounded
from epistab.classes.shared.claims.enclosure import Enclosure
from epistab.classes.shared.results import (
    Course,
    Formulas,
    Reproduction,
    Solution,
    distinct,
    without_false_family,
)
from epistab.classes.shared.settling import settled, steady_states
from epistab.classes.shared.study import Checks, Study
from epistab.model.equilibrium_sets import kind_of
from epistab.model.model import Model
from epistab.numeric.equilibria.listing import Equilibria, steady_points
from epistab.numeric.equilibria.roots import Family, Root
from epistab.numeric.equilibria.threshold import rest_point, threshold
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.runtime.errors import NotApplicable
from epistab.runtime.steps import Steps
from epistab.symbolic.equilibria.strains import strain_states
from epistab.verification.checks.check import Check

_METHOD = "Newton's method from the equilibria of the averaged model, and from following disturbances"


def _is_same(one: Any, other: Any) -> bool:
    first, second = (np.array(list(own.profiles.values())) for own in (one, other))
    return np.allclose(first, second, rtol=1e-7, atol=0)


class HabitatStudy(Study):
    legend = "States are means over the habitat."
    axis = "place"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.infected = np.array([x in model.infected for x in model.states])

    @cached_property
    def averages(self) -> Averages:
        return Averages(
            self.model, self.structure.variable, self.structure.ends, self.structure.diffusion.values()
        )

    @cached_property
    def ordinary(self) -> Model:
        return replace(self.averages.averaged, time=self.model.time)

    @cached_property
    def kinetics(self) -> Kinetics:
        if 30 * len(self.names) > MOST_UNKNOWNS:
            raise NotApplicable(f"a habitat can hold at most {MOST_UNKNOWNS // 30} states")
        return Kinetics(self.model)

    def _solution(self, state: State, family: Family | None = None) -> Solution:
        spectrum, reason, fine = None, "", state
        try:
            while True:
                roots, vectors = modes(state)
                leading = np.where(np.abs(vectors[:, 0]) > 1e-9, vectors[:, 0].real, 0)
                if (finer := refined(state, leading * (state[0].spread.diagonal() != 0))) is None:
                    break
                state = finer
            fine = moved(state, replace(state[0].mesh, order=state[0].mesh.order + 3))
            spectrum = spectrum_of(roots, fine)
        except NotApplicable as refusal:
            reason = str(refusal)
        system, z = fine
        means, places = system.totals(z), np.linspace(system.mesh.edges[0], system.mesh.edges[-1], 201)
        error = float((np.abs(means - state[0].totals(state[1])) / (system.peaks(z) + 1e-300)).max()) + 1e-9
        profiles = self.named(system.mesh.interpolate(system.rows(z), places))
        kind, root = kind_of(self.model, bool(means[self.infected].any())), Root(tuple(means), error, family)
        found = Solution(
            kind, self.named(means), root, spectrum, self.model, reason, error, None, places, profiles, state
        )
        has_strains = strain_states(self.averages.symbolic)
        return replace(found, invasion=invasion_numbers(self.averages, fine)) if has_strains else found

    @cached_property
    def _rest(self) -> State:
        for (x, _), value in self.model.numeric.structure.fixed.items():  # type: ignore[union-attr]
            if x in self.model.infected and value != 0:
                raise NotApplicable(f"{x} is held above zero at an end, so there is no disease-free state")
        starts = (self.model.initial.get(x, sp.S.Zero) for x in self.model.states)
        uneven = np.array([f.has(self.structure.variable) for f in starts])
        if not self.model.dfe and (law := self.kinetics.hidden_law(~self.infected, uneven)):
            raise NotApplicable(
                f"without infection, {law}, so the disease-free state depends on the initial profile. Write "
                "that profile into the rates, or give a uniform state on a 'dfe:' line"
            )
        try:
            point = rest_point(self.ordinary)[0].root.point
        except NotApplicable:
            if not self.structure.fixed:
                raise
            point = 1.0 * ~self.infected
        system = fitted(self.kinetics, self.averages.mesh, point)
        z = settled(system, point[system.owner], follows_flow=True)
        if z is not None and not self.model.dfe:
            z = self._colonised(system, z)
        if z is None or z[self.infected[system.owner]].any():
            raise NotApplicable("no disease-free steady state was found")
        return system, z

    def _colonised(self, system: Elements, z: Array) -> Array | None:
        """Hosts that die out under the mean rates may live on in the good places."""
        peaks = system.peaks(z)
        absent = ((peaks == 0) & ~self.infected)[system.owner]
        block = np.nan_to_num(system.jacobian(0, z)[np.ix_(absent, absent)], posinf=0, neginf=0)
        if not absent.any() or np.linalg.eigvals(block).real.max() <= 1e-7 * system.rate:
            return z
        start = system.on_level_of(z + 1e-3 * (peaks.max() or 1) * absent, z)
        return settled(system, start, follows_flow=True)

    @cached_property
    def _rest_solution(self) -> Solution:
        return self._solution(self._rest)

    def disease_free(self) -> Solution:
        return self._rest_solution

    @cached_property
    def lacks_size(self) -> bool:
        return not self.structure.fixed and super().lacks_size

    @cached_property
    def _sized(self) -> Model:
        """The ordinary model. If the size of the population is not given, it is that at which R0 is taken."""
        with suppress(NotApplicable):
            if not self.structure.fixed and (rest := rest_point(self.ordinary)[0]).unknown_totals:
                means = zip(self.model.states, map(rounded, rest.root.point.tolist()), strict=True)
                return replace(self.ordinary, dfe={x: mean for x, mean in means if mean})
        return self.ordinary

    def _solutions(self) -> Equilibria:
        every = np.ones(len(self.names), bool)
        if law := self.kinetics.hidden_law(every, every):
            raise NotApplicable(
                f"{law}, so the steady states depend on the initial profile. Use simulate, or write one "
                "state as the total less the others"
            )
        roots = [root for _, root in steady_points(self._sized)[0]]
        points = [root.point for root in roots] or [np.ones(len(self.names))]
        system, seeds = fitted(self.kinetics, self.averages.mesh, max(points, key=np.count_nonzero)), []
        with suppress(NotApplicable):
            seeds += [system.carried(self._rest[1], self._rest[0])] if self.model.infected else []
        is_open = len(system.conserved()) > 0 and not (self.model.initial or self._sized.dfe)
        if is_open:
            raise NotApplicable(
                "a total is conserved, and its size is not given. Give initial values or a 'dfe:' line"
            )
        seeds += [point[system.owner] for point in points]
        seeds += [start_on(system, self.ordinary)[0]] if self.model.initial and not self.model.dfe else []
        invaders = np.flatnonzero(self.infected if self.infected.any() else system.nonnegative)
        found: list[Solution] = []
        for z in steady_states(system, seeds, np.ones(len(system.owner)), invaders.tolist()):
            absent = system.peaks(z) == 0
            is_copy = any(((e.root.point == 0) == absent).all() for e in found)
            if has_gaps((system, z)) or (is_copy and self.kinetics.hidden_law(~absent, ~absent)):
                continue
            family = next(
                (root.family for root in roots if root.family and not root.point[absent].any()), None
            )
            if self.structure.fixed or not family:
                family = Family(count) if (count := system.freedom(z)) else None
            own = without_false_family(self._solution((system, z), family and Family(family.dimension)))
            # One member stands for a continuum. On a finer mesh, a state can turn into another.
            if not any((own.family and e.family) or _is_same(own, e) for e in found):
                found.append(own)
        found.sort(key=lambda e: (e.root.point[self.infected].sum(), *e.root.point))
        return Equilibria(distinct(found), False, _METHOD)

    def near(self, solution: Any) -> Solution | None:
        old, z = solution.solved
        system = fitted(self.kinetics, self.averages.mesh, solution.root.point)
        start = system.carried(z, old)
        if len(system.conserved()):
            level = (
                start_on(system, self.ordinary)[0]
                if not self._sized.dfe
                else system.carried(self._rest[1], self._rest[0])
            )
            start = system.on_level_of(start, level)
        found = settled(system, start)
        if found is None or ((system.peaks(found) > 0) != (system.peaks(start) > 0)).any():
            return None
        is_near = (np.abs(found - start) <= 0.6 * np.maximum(system.sizes(found), system.sizes(start))).all()
        return self._solution((system, found)) if is_near else None

    @cached_property
    def invasion(self) -> Invasion:
        return Invasion(self._rest, dict(zip(self.model.infected, self.averages.split, strict=True)))

    @cached_property
    def _threshold(self) -> HabitatReproduction:
        (system, z), averaged = self._rest, None
        is_open = len(system.laws(~self.infected)) > 0 and rest_point(self.ordinary)[0].unknown_totals
        try:
            averaged = threshold(self.ordinary).value
        except NotApplicable:
            if is_open:
                raise
        state = self.named(system.totals(z))
        return HabitatReproduction(*self.invasion.r0(), state, self.invasion.assumptions(), averaged)

    @property
    def is_supplied(self) -> bool:
        return any(value != 0 for value in self.structure.fixed.values())

    def threshold(self) -> Reproduction:
        return self._threshold

    def threshold_in_full(self) -> Reproduction:
        return replace(self._threshold, against_diffusion=self.invasion.against_diffusion())

    def formulas(self, steps: Steps) -> Formulas:
        model, place = self.model, self.structure
        is_free = all(x in model.infected for x, _ in place.fixed)
        with suppress(NotApplicable):
            if is_free and model.infected and not model.missing_values:
                present = self._rest[0].peaks(self._rest[1]) > 0
                is_free = bool(rest_point(self.ordinary)[0].root.point[present].all())
        return threshold_formulas(self.averages, steps, is_free)

    def run(self, times: Array, tolerance: float) -> Course:
        return course_of(self, self.kinetics, self.averages.mesh, times, tolerance)

    def growth_check(self, solution: Any, label: str, root: complex | None = None) -> Check:
        """On another mesh than those that gave the root."""
        root, state = checks.leading_root(solution, root), solution.solved
        system, z = moved(state, replace(state[0].mesh, order=state[0].mesh.order + 1))
        roots, vectors = modes((system, z))
        mode = vectors[:, np.abs(roots - root).argmin()]
        if solution.spectrum.errors[0] > 1e-4 * abs(root) > 0:
            raise NotApplicable("its leading root is known only roughly")
        return checks.flow_check(label, system, z, mode, root)

    def own_checks(self, formulas: Formulas, threshold: Reproduction | None) -> Checks:
        if threshold:
            yield "R0 by finite volumes", partial(self.invasion.check, threshold)

    def enclosure(self, taken: set[str]) -> Enclosure:
        return Enclosure(self.averages, self.ordinary, taken, self.structure.diffusion, self.structure.fixed)

    def remarks(self) -> Iterator[str]:
        if self._sized is not self.ordinary:
            yield "The size of the population is not given, so the states shown are for one choice of it."
        if self.model.infected and any(self.structure.diffusion[x] == 0 for x in self.model.infected):
            yield (
                "An infected state does not diffuse, so R0 and the rightmost root may be inexact. Steady "
                "states that lack it at places where it would grow are left out."
            )
        if self.model.infected and (law := self.kinetics.hidden_law(~self.infected, ~self.infected)):
            yield f"Without infection, {law}. So one disease-free state stands for a continuum."

    def value(self, formula: sp.Expr, solution: Any) -> float:
        """Its mean over the habitat."""
        system, z = solution.solved
        if formula.has(LAPLACE):
            raise NotApplicable("a formula with laplace(...) has no column")
        compiled = Compiled([self.model.at_values(formula)], [*self.model.states, self.structure.variable])
        return float(
            compiled(np.vstack([system.rows(z), system.mesh.nodes]))[0]
            @ system.mesh.weights
            / system.mesh.length
        )
