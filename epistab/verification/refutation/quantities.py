"""R0, equilibria and spectra at many parameter values: by formulas where there are any, else point by
point.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import sympy as sp

from epistab.model.equilibrium_sets import EquilibriumSet
from epistab.model.model import Model
from epistab.numeric.dynamics.delay import Linearisation
from epistab.numeric.equilibria.branch_values import BranchValues, solved_branches
from epistab.numeric.equilibria.listing import steady_points
from epistab.numeric.equilibria.threshold import rest_point, threshold
from epistab.numeric.equilibria.threshold_curve import ThresholdCurve
from epistab.numeric.equilibria.threshold_values import ThresholdValues, threshold_formulas
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.numeric.spectra.delay_spectrum import delay_spectrum
from epistab.runtime.errors import BudgetExceeded, EpistabError, NotApplicable
from epistab.symbolic.algebra.jacobian import switches_on
from epistab.symbolic.structure.conservation import conservation_laws, restriction
from epistab.symbolic.threshold.bifurcation import bifurcation_direction
from epistab.symbolic.threshold.next_generation import ReproductionNumber, reproduction_number
from epistab.verification.provers.effort import Effort

_SLOTS = 8  # equilibria kept at a point that is solved alone
_SOLVING, _SPECTRUM, _MATRIX = 8e-3, 3e-3, 2e-4  # work at one sample, for each state
_PATIENCE = 6  # the clock stops a search that takes so many times as long as its work should


class Allowance(Effort):
    """Work for a search, with the clock as a backstop."""

    def __init__(self, limit: float = np.inf) -> None:
        super().__init__(limit)
        self.deadline, self.was_cut = time.monotonic() + _PATIENCE * limit + 1, False

    @property
    def is_spent(self) -> bool:
        self.was_cut |= not super().is_spent and time.monotonic() > self.deadline
        return self.was_cut or super().is_spent


class Quantities:
    """Points have shape (parameters, samples). What the ``allowance`` does not cover is NaN."""

    def __init__(self, model: Model) -> None:
        self.model, self.allowance, self.is_slow = model, Allowance(), False
        self._variables = [*model.states, *model.parameters]
        self._branches: dict[str, BranchValues | None] = {}
        self._directions: dict[sp.Symbol, Compiled | None] = {}

    def _formula(self, function: Callable[..., Any], *args: Any) -> Any:
        start = time.monotonic()
        try:
            return function(self.model, *args)
        except (NotApplicable, BudgetExceeded):
            return None
        finally:
            self.allowance.deadline += time.monotonic() - start

    def _one_by_one(
        self,
        function: Callable[[int], Any],
        cost: float,
        count: int,
        shape: tuple[int, ...] = (),
        unknown: float = np.nan,
    ) -> Array:
        """``cost`` is the work for one sample and one state."""
        self.is_slow, found = True, np.full((*shape, count), unknown)
        for n in range(count):
            if self.allowance.is_spent:
                break
            self.allowance.spend(cost * len(self.model.states))
            with suppress(EpistabError, np.linalg.LinAlgError):
                found[..., n] = function(n)
        return found

    def _valued(self, point: Array) -> Model:
        return self.model.with_values(
            {p: float(f"{value:.15g}") for p, value in zip(self.model.parameters, point, strict=True)}
        )

    @cached_property
    def _threshold(self) -> tuple[ReproductionNumber, ThresholdValues] | tuple[None, None]:
        model, found = self.model, self._formula(reproduction_number)
        formulas = found and threshold_formulas(model, found)
        if not formulas or not sp.Tuple(*found.next_generation.dfe.state.values()).free_symbols <= set(
            model.parameters
        ):
            return None, None
        return found, ThresholdValues(model, formulas, model.parameters)

    @property
    def reproduction(self) -> ReproductionNumber | None:
        return self._threshold[0]

    def r0(self, points: Array) -> Array:
        if values := self._threshold[1]:
            return values.r0(points)
        return self._one_by_one(
            lambda n: threshold(self._valued(points[:, n])).value, _SOLVING, points.shape[1]
        )

    def dfe(self, points: Array) -> Array:
        if values := self._threshold[1]:
            return values.dfe(points)
        shape = (len(self.model.states),)
        return self._one_by_one(
            lambda n: rest_point(self._valued(points[:, n]))[0].root.point, _SOLVING, points.shape[1], shape
        )

    def branches(self, place: EquilibriumSet) -> BranchValues | None:
        """Those of its kind, or all if it has none."""
        if place.kind not in self._branches:
            is_too_large = self.model.infected and self.reproduction and self.reproduction.formula is None
            found = None if is_too_large else self._formula(solved_branches, place if place.kind else None)
            self._branches[place.kind] = (
                None if found is None else BranchValues(self.model, found, self.model.parameters)
            )
        return self._branches[place.kind]

    def _solved_alone(self, place: EquilibriumSet, point: Array) -> Array:
        roots = [root for kind, root in steady_points(self._valued(point))[0] if place.kind in ("", kind)]
        states = np.full((len(self.model.states), _SLOTS), np.nan)
        if len(roots) > _SLOTS or any(root.family for root in roots):
            raise NotApplicable("too many equilibria")
        states[:, : len(roots)] = np.array([root.point for root in roots]).T.reshape(len(states), -1)
        return states

    def members(self, place: EquilibriumSet, points: Array) -> Array:
        """Shape (states, slots, samples), NaN in an empty slot and infinite where nothing is known."""
        size, count = len(self.model.states), points.shape[1]
        if place.is_single:
            return self.dfe(points)[:, None]
        if branches := self.branches(place):
            found = np.stack(branches(points, noise=0)[0] or [np.full((size, count), np.nan)], axis=1)
        else:
            found = self._one_by_one(
                lambda n: self._solved_alone(place, points[:, n]), _SOLVING, count, (size, _SLOTS), np.inf
            )
        found = np.where(place.contains(self.model, found) | np.isinf(found[0]), found, np.nan)
        for one, other in combinations(range(found.shape[1] if not place.kind else 0), 2):
            # Branches of different kinds can meet, as where a parameter is 0.
            is_same = np.isclose(found[:, one], found[:, other], rtol=1e-9, atol=0).all(axis=0)
            found[:, other, is_same & np.isfinite(found[0, one])] = np.nan
        is_used: Array = np.asarray(~np.isnan(found[0]).all(axis=1))
        return found[:, is_used] if is_used.any() else found[:, :1]

    @cached_property
    def _jacobian(self) -> Callable[[Array], Array]:
        field = Compiled(self.model.rhs, self._variables, len(self.model.states))
        size = len(self.model.states)
        kept, slopes = restriction(
            self.model.states, [law.weights for law in conservation_laws(self.model)], self.model.infected
        )
        basis = Compiled(
            [sp.S(slopes[i].get(j, 0) if i in slopes else int(i == j)) for i in range(size) for j in kept],
            self._variables,
        )
        return lambda at: field.jacobian(at)[:, kept] @ basis(at).T.reshape(-1, size, len(kept))

    @cached_property
    def _switches(self) -> Compiled:
        return Compiled(switches_on(self.model.rhs, self.model.states), self._variables)

    @cached_property
    def _linearisation(self) -> tuple[Linearisation, int]:
        return Linearisation(self.model, self.model.parameters), len(conservation_laws(self.model))

    def roots(self, states: Array, points: Array) -> Array:
        """The characteristic roots, one row for each sample, each relative to its own size and a small part
        of the largest. With delays they are the rightmost, and the last is repeated.
        """
        if self.model.delays:
            count = points.shape[1]
            parts = self._one_by_one(
                lambda n: self._delayed_roots(states[:, n], points[:, n]), _SPECTRUM, count, (2, 4)
            )
            return (parts[0] + 1j * parts[1]).T
        matrices = self._jacobian(np.vstack([states, points]))
        roots = np.linalg.eigvals(np.nan_to_num(matrices, posinf=0, neginf=0)) + 0j
        roots /= np.abs(roots) + 0.01 * np.abs(matrices).max(axis=(1, 2))[:, None] + 1e-300
        is_smooth = (self._switches(np.vstack([states, points])) != 0).all(axis=0)
        return np.where(np.isfinite(matrices).all(axis=(1, 2)) & is_smooth, roots.T, np.nan).T

    def _delayed_roots(self, state: Array, point: Array) -> Array:
        linearisation, conserved = self._linearisation
        matrix = linearisation.at(state, point)
        if matrix.longest and max(matrix.bounds(0)[1], np.abs(matrix.A).max() / 10) * matrix.longest > 300:
            raise NotApplicable("too many roots for one sample")
        roots = delay_spectrum(matrix, None, conserved).roots
        roots = (
            roots / (np.abs(roots) + 0.01 * np.abs(matrix.A).max() + 1e-300) if len(roots) else -np.ones(1)
        )
        roots = roots[np.minimum(np.arange(4), len(roots) - 1)]
        return np.array([roots.real, roots.imag])

    def linearised(self, test: Callable[[Any], float], states: Array, points: Array) -> Array:
        """A function of the characteristic matrix, at each sample."""
        at = self._linearisation[0].at
        return self._one_by_one(lambda n: test(at(states[:, n], points[:, n])), _MATRIX, points.shape[1])

    def distance_to_root(self, states: Array, points: Array, omega: Array) -> Array:
        """Newton's step from i*omega to a characteristic root, relative to omega and at most 1."""

        def distance(n: int) -> float:
            if not omega[n] > 0:
                return np.nan if np.isnan(omega[n]) else 1
            matrix = self._linearisation[0].at(states[:, n], points[:, n])
            return 1 / max(abs(omega[n] * matrix.logarithmic_derivative(np.array([1j * omega[n]]))[0]), 1)

        return self._one_by_one(distance, _MATRIX, points.shape[1])

    def direction(self, p: sp.Symbol, points: Array) -> Array:
        """Positive where the bifurcation in p is backward, negative where it is forward, NaN where
        there is none.
        """
        model = self.model
        if p not in self._directions:
            found, r0, self._directions[p] = self._formula(bifurcation_direction, p), self.reproduction, None
            if found and r0 and r0.formula is not None and found.threshold.lhs == p:
                value = found.threshold.rhs
                self._directions[p] = Compiled(
                    [value, r0.formula.xreplace({p: value}), found.a], model.parameters
                )
        if (formulas := self._directions[p]) is None:
            sides = {"backward": 0.5, "forward": -0.5, "undecided": np.nan}
            return self._one_by_one(
                lambda n: sides[critical_direction(self._valued(points[:, n]), p)],
                3 * _SOLVING,
                points.shape[1],
            )
        (critical, r0, a), domain = formulas(points), model.domain(p)
        exists = (
            (critical > float(domain.lower)) & (critical <= float(domain.upper)) & (np.abs(r0 - 1) < 1e-6)
        )
        return np.where(exists & (a != 0), np.sign(a) / 2, np.nan)


def critical_direction(model: Model, p: sp.Symbol) -> str:
    curve = ThresholdCurve(model, [p])
    return curve.critical_point(p, curve.sensitivity_indices().get(p.name, 1) > 0).direction
