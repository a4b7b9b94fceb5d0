"""Steady states, their stability and R0, for equations with integrals over an age or a delay."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from epistab.classes.shared.averages import closed_forms_for_proofs, law_matrix
from epistab.classes.shared.criteria import with_balanced_rates
from epistab.classes.shared.memory import formulas as derivations
from epistab.classes.shared.memory.checks import count_check, equation_check, growth_check
from epistab.classes.shared.memory.cohorts import Cohorts, Rates
from epistab.classes.shared.memory.couplings import is_cooperative
from epistab.classes.shared.memory.discretisation import Discretisation
from epistab.classes.shared.memory.reduction import Reduction
from epistab.classes.shared.memory.simulation import course_of
from epistab.classes.shared.results import Course, Formulas, Reproduction, Solution, distinct, findings
from epistab.classes.shared.settling import next_generation_radius, settled, steady_states
from epistab.classes.shared.study import Checks, Study
from epistab.model.domain import NONNEGATIVE, REAL, Domain
from epistab.model.equilibrium_sets import kind_of
from epistab.model.functions.integrals import Integral
from epistab.model.model import Assumption, Model
from epistab.numeric.equilibria.invasion import invasion_numbers
from epistab.numeric.equilibria.listing import Equilibria, labelled, steady_points
from epistab.numeric.equilibria.roots import Family, Root, Roots
from epistab.numeric.equilibria.threshold import rest_point, threshold
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import NotApplicable
from epistab.runtime.steps import Steps
from epistab.symbolic.structure.conservation import conserved_weights
from epistab.verification.checks.check import Check, relative_gap

_SEARCH = (
    "Newton's method on the profiles, from the equilibria for mean rates and from following disturbances"
)


class MemoryStudy(Study):
    counts_roots = True

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.grids = Discretisation(model)

    @property
    def reduction(self) -> Reduction:
        return self.grids.reduction

    @cached_property
    def ordinary(self) -> Model:
        return self.grids.ordinary

    @cached_property
    def _steady(self) -> tuple[list[tuple[str, Root]], Roots]:
        return steady_points(self.ordinary)

    @cached_property
    def _searched(self) -> Discretisation:
        """The meshes for steady states."""
        if self.reduction.is_exact:
            return self.grids
        return self.grids.around([root.point for _, root in self._steady[0]])

    @property
    def lists_all(self) -> bool:
        return self.reduction.is_exact and self._steady[1].complete

    def _solution(self, system: Cohorts, z: Array, root: Root | None = None) -> Solution:
        (fine, there), (rough, other) = self._searched.both(system, z)
        totals, spectrum, reason = fine.reading @ there if root is None else root.point, None, ""
        error = relative_gap(totals, rough.reading @ other) + 100 * self.grids.constants[1]
        try:
            spectrum = self._searched.spectrum(system, z)
        except NotApplicable as refusal:
            reason = str(refusal)
        kind = kind_of(self.model, any(totals[self.model.states.index(x)] for x in self.model.infected))
        split = None if self.reduction.new else self.reduction.default_split
        found = Solution(
            kind,
            self.named(totals),
            root or Root(tuple(totals), error),
            spectrum,
            self.model,
            reason,
            error,
            solved=(fine, there),
            invasion=invasion_numbers(self.ordinary, totals, split) if self.reduction.is_exact else None,
        )
        if not self.reduction.aged:
            return found
        places = np.linspace(0, self.grids.ages.end(7)[0], 201)
        profiles = fine.mesh.interpolate(fine.profiles(there), places)
        return replace(
            found, places=places, profiles=dict(zip(map(str, self.reduction.aged), profiles, strict=False))
        )

    def _solutions(self) -> Equilibria:
        system, laws = self._searched.coarse, self.grids.laws
        points, search = self._steady
        if self.reduction.is_exact:
            found = [
                self._solution(
                    system,
                    system.from_totals(root.point),
                    replace(root, family=root.family and Family(root.family.dimension)),
                )
                for _, root in points
            ]
            return Equilibria(
                distinct(found), False, f"{search.method}, with the integrals rounded to 14 digits"
            )
        if laws and not (self.model.initial or self.model.dfe):
            raise NotApplicable(
                "a total is conserved, and its size is not given. Give initial values or a 'dfe:' line"
            )
        seeds = [system.seed(root.point) for _, root in points] or [
            system.from_totals(np.ones(len(self.names)))
        ]
        invaders = [self.model.states.index(x) for x in self.model.infected or self.model.states]
        states = steady_states(system, seeds, system.from_totals(np.ones(len(self.names))) + 1e-30, invaders)
        found, listed = [], set[bytes]()
        for z in states:
            count, face = system.freedom(z), (system.peaks(z) > 0).tobytes()
            if not (count and face in listed):  # one member stands for a continuum
                own = self._solution(system, z)
                found.append(replace(own, root=replace(own.root, family=Family(count))) if count else own)
                listed.add(face)
        found.sort(key=lambda e: sum(e.state[x.name] for x in self.model.infected))
        return Equilibria(distinct(found), False, _SEARCH)

    def near(self, solution: Any) -> Solution | None:
        system, (old, z), before = self._searched.coarse, solution.solved, solution.root.point
        if self.reduction.is_exact:
            roots = [root for _, root in self._steady[0] if ((root.point == 0) == (before == 0)).all()]
            root = min(roots, key=lambda own: relative_gap(own.point, before), default=None)
            found = None if root is None else system.from_totals(root.point)
        else:
            start = system.carried(z, old)
            if self.grids.laws and (points := self._steady[0]):
                start = system.on_level_of(start, system.from_totals(points[0][1].point))
            root, found = None, settled(system, start)
        is_near = found is not None and relative_gap(system.reading @ found, before) < 0.6
        return self._solution(system, found, root) if found is not None and is_near else None

    @cached_property
    def _rest(self) -> tuple[Cohorts, Array]:
        system = self.grids.coarse
        z: Array | None = system.from_totals(rest_point(self.ordinary)[0].root.point)
        if z is not None and not self.reduction.is_exact:
            z = settled(system, z, follows_flow=True)
        if z is None:
            raise NotApplicable("no disease-free steady state was found")
        return system, z

    @cached_property
    def _infected(self) -> list[sp.Symbol]:
        """With the cohorts that hold their past."""
        zeros = dict.fromkeys(self.model.infected, sp.S.Zero)
        past = (
            c
            for c, f in self.structure.entering.items()
            if c not in self.model.states and f.xreplace(zeros) == 0
        )
        return [*self.model.infected, *past]

    def _on_mesh(self, system: Cohorts, z: Array) -> float:
        """R0 of the discretised equations."""
        system.require_smooth(z)
        inside = np.isin(system.owner, [self.grids.equations.owners.index(x) for x in self._infected])
        F = system.slopes(Rates(self.reduction, self.reduction.split), 0, z)
        return next_generation_radius(*(own[np.ix_(inside, inside)] for own in (F, system.jacobian(0, z))))[0]

    @cached_property
    def _threshold(self) -> Reproduction:
        (system, z), _ = self._rest, self.grids.laws
        if self.reduction.is_exact_at_rest:
            found = threshold(self.ordinary)
            value, error = found.value, found.error + 10 * self.grids.constants[1] * found.value
        elif not self.reduction.split:
            raise NotApplicable("no term is a contact. Name the new infections with 'new_infections X: ...'")
        else:
            if rest_point(self.ordinary)[0].unknown_totals:
                threshold(self.ordinary)  # which refuses if R0 depends on them
            value, rough = (self._on_mesh(*own) for own in self.grids.both(system, z))
            error = abs(value - rough) + 1e-11 * value
        hold = {"no coupling among the infected is negative": is_cooperative(system, z, self._infected)}
        with suppress(NotApplicable):
            is_stable = (
                len(self.model.infected) == len(self.names)
                or not self.grids.spectrum(system, z, self._infected).unstable_roots
            )
            hold["without infection, no root lies right of the axis"] = is_stable
        return Reproduction(value, error, self.named(system.reading @ z), findings(hold))

    def threshold(self) -> Reproduction:
        return self._threshold

    def formulas(self, steps: Steps) -> Formulas:
        ordinary = steps.attempt("Integrals", lambda: self.ordinary)
        if not ordinary and self.reduction.aged:  # the formulas need a finite mean time in each state
            return Formulas()
        ordinary = ordinary or self.reduction.ordinary
        found = derivations.memory_formulas(self.reduction, ordinary, steps)
        balanced = with_balanced_rates(ordinary)
        if found.branches and steps.attempt("Equilibrium formulas", self._true_laws, balanced) is None:
            return replace(found, branches=None)
        return found

    def _true_laws(self, ordinary: Model) -> int:
        """Their number, if that ordinary model has no others."""
        count = len(law_matrix(self.reduction.balances, self.model.states, np.ones(len(self.names))))
        is_special = not self.model.missing_values and self.grids.laws > count
        if is_special or len(conserved_weights(ordinary.rhs, ordinary.states)) > count:
            raise NotApplicable("a total is conserved only at steady states, or only at these values")
        return count

    def growth_check(self, solution: Any, label: str, root: complex | None = None) -> Check:
        return growth_check(self._searched, solution, label, root)

    def own_checks(self, formulas: Formulas, threshold: Reproduction | None) -> Checks:
        derived = [step for step in formulas.derivation if any(f.is_Matrix for f in step.formulas.values())]
        for label, e in labelled(self.equilibria)[:8]:
            yield f"the count of roots at {label}", partial(count_check, self._searched, e, label)
            for step in derived:
                yield (
                    f"the characteristic equation at {label}",
                    partial(equation_check, self.grids, step, formulas, e, label),
                )

    def run(self, times: Array, tolerance: float) -> Course:
        return course_of(self, self.grids, times, tolerance)

    def natural_end(self) -> float:
        return max(super().natural_end(), 10 * self.grids.ages.end(3)[0])

    def value(self, formula: sp.Expr, solution: Any) -> float:
        system, z = solution.solved
        moments = dict(
            zip(self.structure.moments, map(sp.Float, (system.to_u @ z)[system.first :]), strict=True)
        )
        if (
            formula.has(*self.reduction.aged)
            and not formula.is_Symbol
            and any(formula.diff(x).has(*self.reduction.aged) for x in self.reduction.aged)
        ):
            raise NotApplicable(f"{formula} is not linear in the states that have an age")
        return super().value(formula.xreplace(moments), solution)

    def remarks(self) -> Iterator[str]:
        with suppress(NotApplicable):
            if any(e.spectrum and e.rightmost is None for e in self.equilibria):
                yield "Where no rightmost root is given, none lies right of the line that is named."

    def for_proofs(self, domains: Mapping[sp.Symbol, Domain]) -> Model:
        """A constant that has no closed form may be any number of its sign."""
        reduction = self.reduction
        reduction.require_exact()
        formulas = closed_forms_for_proofs(self.model, reduction.integrals, domains)
        closed = {name: f for name, f in formulas.items() if not f.has(sp.exp)}
        ranges = {
            name: derivations.range_of(moment, domains)
            for moment, name in reduction.constants.items()
            if name not in closed
        }
        signed = {name for name, own in ranges.items() if own == REAL}
        bounds = tuple(Assumption(name >= 0) for name, own in ranges.items() if own == NONNEGATIVE)
        found = reduction.ordinary.replaced(closed)
        # Initial values that set no total must not set the level of a law that only a hypothesis brings.
        initial = self._initial_totals(domains) if self._true_laws(found) or self._laws_at_rest else {}
        return replace(
            found, real=found.real | signed, assumptions=found.assumptions + bounds, initial=initial
        )

    def constants_for_proofs(self, domains: Mapping[sp.Symbol, Domain]) -> dict[sp.Symbol, sp.Expr]:
        """Closed forms are derived for positive values, so a value that is fixed goes into the integral."""
        reduction, fixed = (
            self.reduction,
            {p: own.lower for p, own in domains.items() if own.lower == own.upper},
        )
        positive = {p for p, own in domains.items() if own.is_nonnegative and not own.holds(sp.S.Zero)}
        integrals = {name: f.xreplace(fixed) for name, f in reduction.integrals.items()}
        integrals = {name: f for name, f in integrals.items() if f.free_symbols <= positive}
        return closed_forms_for_proofs(self.model, integrals, domains)

    def ordered_limits(self) -> list[sp.Basic]:
        spread = (m for m in self.structure.moments.values() if m.low != 0 and m.high != sp.oo)
        return [m.low <= m.high for m in spread if (m.high - m.low).free_symbols]

    @cached_property
    def _laws_at_rest(self) -> int:
        """The number of totals that are conserved without infection."""
        uninfected = np.array([x not in self.model.infected for x in self.model.states])
        return len(law_matrix(self.reduction.balances, self.model.states, uninfected))

    def require_endemic_covered(self) -> None:
        """A hypothesis may close the ordinary model, whose total would then lack those inside a delay."""
        if self._laws_at_rest > self._true_laws(self.reduction.ordinary):
            raise NotApplicable("a total is conserved only without infection")

    def _initial_totals(self, domains: Mapping[sp.Symbol, Domain]) -> dict[sp.Symbol, sp.Expr]:
        """The initial values for all parameters, with each profile integrated over age."""
        model, found = self.model, dict(self.model.initial)
        for x in (x for x in self.reduction.aged if found.get(x, 0) != 0):
            total = Integral(found[x], self.structure.variable, 0, self.structure.end)
            if closed := closed_forms_for_proofs(model, {x: total}, domains):
                found |= closed
            elif total.has(*model.parameters) or model.missing_values:
                raise NotApplicable(f"the initial total of {x} has no formula")
            else:
                found[x] = self.ordinary.initial[x]
        return found

    def sign_conditions(
        self, is_rest: bool, is_stable: bool, domains: Mapping[sp.Symbol, Domain]
    ) -> sp.Basic:
        return derivations.sign_conditions(
            self.reduction, self.for_proofs(domains), is_rest, is_stable, domains
        )
