"""Stability with Caputo derivatives.

The equilibria and R0 are those of the model of order 1. An equilibrium is stable if every eigenvalue of the
Jacobian has |arg| > alpha pi/2, and unstable if one has less (Matignon 1996).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from epistab.analyses.bifurcations import Bifurcations
from epistab.classes.fractional.caputo import caputo_path, mittag_leffler
from epistab.classes.fractional.orders import require_fractional
from epistab.classes.shared import checks
from epistab.classes.shared.criteria import (
    Coefficients,
    Criterion,
    factors_for_proof,
    hurwitz_terms,
    new_symbol,
    ordinary_formulas,
)
from epistab.classes.shared.diagrams import checked, continued
from epistab.classes.shared.results import Course, Formulas, Reproduction, Solution, findings
from epistab.classes.shared.study import Study, study_of
from epistab.model.claims.statements import Claim, as_statement, conjuncts
from epistab.model.domain import Domain
from epistab.model.model import Model
from epistab.numeric.dynamics.simulation import starting_point
from epistab.numeric.dynamics.systems import ode_system
from epistab.numeric.equilibria.listing import Equilibria, Equilibrium, equilibria
from epistab.numeric.equilibria.threshold import threshold
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.numeric.spectra.spectrum import Spectrum, ordered_spectrum
from epistab.runtime.errors import NotApplicable
from epistab.runtime.steps import Steps
from epistab.verification.checks.check import Check


@dataclass(frozen=True, eq=False)
class FractionalEquilibrium(Solution):
    """It is stable for orders below ``critical_order``, which is 2/pi times the least |arg| of the
    ``jacobian_eigenvalues``. Its ``eigenvalues`` are the roots s of det(s^alpha - J) with |arg s| <= pi.
    """

    critical_order: float | None = None
    jacobian_eigenvalues: Array | None = None


def _matignon(order: sp.Expr, a: Coefficients) -> list[sp.Expr]:
    return [a[2], a[1] + 2 * sp.sqrt(a[2]) * sp.cos(sp.pi * order / 2)] if len(a) == 3 else hurwitz_terms(a)


def _critical_order(name: sp.Symbol, a: Coefficients) -> Mapping[sp.Expr, sp.Expr]:
    return (
        {sp.Function(name.name)(*a[1:]): 2 * sp.acos(-a[1] / (2 * sp.sqrt(a[2]))) / sp.pi}
        if len(a) == 3
        else {}
    )


def _turned(eigenvalues: Array, order: float) -> Array:
    """With each argument divided by the order, so that Matignon's sector becomes the right half-plane."""
    return np.abs(eigenvalues) * np.exp(1j * np.clip(np.angle(eigenvalues) / order, -np.pi, np.pi))


class FractionalStudy(Study):
    legend = (
        "An equilibrium is stable for orders below its critical one, and disturbances then fade like a power "
        "of time. Roots are those of det(s^order - J), of which a stable equilibrium may have none."
    )

    @cached_property
    def order(self) -> float:
        return float(self.model.at_values(self.structure.order))

    def threshold(self) -> Reproduction:
        found = threshold(self.ordinary)
        others = [n for n, x in enumerate(self.model.states) if x not in self.model.infected]
        block = ode_system(self.ordinary).field.jacobian(np.array(list(found.dfe.values())))[
            np.ix_(others, others)
        ]
        roots = _turned(np.linalg.eigvals(block), self.order)
        is_stable = bool((roots.real <= 1e-9 * np.abs(roots).max(initial=0)).all())
        last = findings({found.assumptions[-1].statement: is_stable})
        return Reproduction(found.value, found.error, found.dfe, (*found.assumptions[:-1], *last))

    def _spectrum(self, found: Spectrum) -> Spectrum:
        on_sheet = np.abs(np.angle(found.roots)) <= self.order * np.pi
        roots, errors = found.roots[on_sheet], found.errors[on_sheet]
        sizes = np.maximum(np.abs(roots), 1e-300)
        stretch = np.exp(np.clip(np.log(sizes) * (1 / self.order - 1), -300, 300))
        return ordered_spectrum(
            _turned(roots, self.order) * stretch, (errors + 2e-15 * sizes) * stretch / self.order
        )

    def _equilibrium(self, e: Equilibrium) -> FractionalEquilibrium:
        found = FractionalEquilibrium(
            e.kind, e.state, e.root, None, self.model, e.why_undecided, e.root.error, invasion=e.invasion
        )
        if e.spectrum is None:
            return found
        angles = np.abs(np.angle(e.eigenvalues[e.eigenvalues != 0]))
        least = float(2 / np.pi * angles.min(initial=np.pi))
        critical = least if e.eigenvalues.all() or least == 0 else None
        return replace(
            found,
            spectrum=self._spectrum(e.spectrum),
            critical_order=critical,
            jacobian_eigenvalues=e.eigenvalues,
        )

    def _solutions(self) -> Equilibria:
        found = equilibria(self.ordinary)
        return replace(found, found=tuple(map(self._equilibrium, found)))

    def formulas(self, steps: Steps) -> Formulas:
        text = (
            "The Jacobian's eigenvalues are the roots of the factors P. Matignon's condition asks that each "
            "has |arg| above pi/2 times the order; a quadratic factor with complex roots meets it below the "
            "critical order that is given."
        )
        critical = partial(_critical_order, new_symbol(self.model, "alpha_c", "alpha_crit"))
        return ordinary_formulas(
            self.ordinary, steps, Criterion(text, partial(_matignon, self.structure.order), 0, 2, critical)
        )

    def remarks(self) -> Iterator[str]:
        if self.order < 1:
            yield "The rates are taken as typed: they are not raised to the order."

    @cached_property
    def _field(self) -> tuple[checks.Field, checks.Field]:
        compiled = Compiled(self.model.numeric.rhs, [*self.model.states, sp.Symbol("t")], len(self.names))
        return (lambda t, x: compiled(np.append(x, t))), (lambda t, x: compiled.jacobian(np.append(x, t)))

    def growth_check(self, solution: Any, label: str, root: complex | None = None) -> Check:
        """The mode that grows fastest or, of a stable equilibrium, that which is nearest to the sector."""
        system, rest, listed = ode_system(self.ordinary), solution.root.point, solution.jacobian_eigenvalues
        if root is not None or solution.unstable_roots:
            eigenvalue = checks.leading_root(solution, root) ** self.order
        else:
            eigenvalue = (
                0 if listed is None else min(listed, key=lambda z: (abs(np.angle(z)), abs(z)), default=0)
            )
        if eigenvalue == 0 or abs(np.log(abs(eigenvalue))) > 100 * self.order:
            raise NotApplicable("it has no eigenvalue that sets a time scale")
        sizes = checks.sizes_of(rest)
        mode = checks.eigenvector(system.within_level_set(system.field.jacobian(rest)), eigenvalue)
        mode = checks.normalised(system.lifted(mode), sizes)
        times = np.linspace(0, 4 / abs(eigenvalue) ** (1 / self.order), 5)
        path = caputo_path(*checks.about(*self._field, rest), self.order, mode.real, times, 1e-5, sizes)
        factors = np.array([mittag_leffler(self.order, eigenvalue * t**self.order) for t in times])
        return checks.mode_check(label, path, mode, factors, sizes)

    def run(self, times: Array, tolerance: float) -> Course:
        start, notes = starting_point(self.ordinary)
        sizes = np.where(start != 0, np.abs(start), np.abs(start[start != 0]).min(initial=1))
        stops = ode_system(self.ordinary).jumps(times[-1])
        path = caputo_path(
            *self._field, self.order, start, times, tolerance, sizes, stops, self.model.time is not None
        )
        return self.course(times, path, tolerance, "a sum of exponentials for the memory", notes)

    def require_covered(self, domains: Mapping[sp.Symbol, Domain], claim: Claim) -> None:
        assumed = (own for line in self.model.assumptions for own in conjuncts(as_statement(line.condition)))
        require_fractional(self.structure.order, domains, [*conjuncts(claim.hypotheses), *assumed])

    def for_proofs(self, domains: Mapping[sp.Symbol, Domain]) -> Model:
        return self.ordinary

    def sign_conditions(
        self, is_rest: bool, is_stable: bool, domains: Mapping[sp.Symbol, Domain]
    ) -> sp.Basic:
        """For every order: roots left of the axis are stable, and a positive root is unstable."""
        factors = factors_for_proof(self.ordinary, is_rest, 0)
        if is_stable:
            return sp.And(*(term > 0 for own in factors for term in hurwitz_terms(own)))
        return sp.Or(*(own[-1] < 0 for own in factors))


def with_branches(found: Bifurcations, varied: Mapping, steps: Steps, checks: bool) -> Bifurcations:
    fixed = {p: value for p, value in found.model.values.items() if p not in varied}
    order = Compiled([study_of(found.model).structure.order.xreplace(fixed)], list(varied))

    def turned(eigenvalues: Array, point: Array) -> Array:
        roots = _turned(eigenvalues, order(point[-1:])[0])
        return np.where(eigenvalues.imag == 0, eigenvalues, roots)

    found = continued(found, varied, steps, turned)
    points = tuple(
        replace(p, omega=p.omega ** (1 / float(order(np.array([p.value]))[0]))) if p.omega else p
        for p in found.points
    )
    note = "At a Hopf point a pair of eigenvalues enters Matignon's sector. No orbit is exactly periodic."
    found = replace(found, points=points, notes=(*found.notes, note))
    return checked(found, steps) if checks else found
