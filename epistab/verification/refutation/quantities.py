"""R0, equilibria and spectra at many parameter values: by formulas where there are any, else point by
point.
"""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from epistab.model.equilibrium_sets import ENDEMIC
from epistab.model.model import Model
from epistab.numeric.dynamics.delay import Linearisation
from epistab.numeric.equilibria.branch_values import real_roots
from epistab.numeric.equilibria.listing import steady_points
from epistab.numeric.equilibria.roots import nonnegative_states
from epistab.numeric.equilibria.threshold import rest_point, threshold
from epistab.numeric.equilibria.threshold_curve import ThresholdCurve
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.numeric.spectra.delay_spectrum import delay_spectrum
from epistab.runtime.errors import BudgetExceeded, EpistabError, NotApplicable
from epistab.symbolic.algebra.signs import Sign
from epistab.symbolic.equilibria.branches import Branch, equilibrium_branches
from epistab.symbolic.structure.conservation import conservation_laws, restriction
from epistab.symbolic.structure.invariance import sign_in
from epistab.symbolic.threshold.bifurcation import bifurcation_direction
from epistab.symbolic.threshold.next_generation import ReproductionNumber, reproduction_number

_SLOTS = 6  # endemic states kept at a point that is solved alone


class Quantities:
    """Points have shape (parameters, samples). What is not computed before ``deadline`` is NaN."""

    def __init__(self, model: Model) -> None:
        self.model, self.deadline, self.is_slow = model, np.inf, False
        self._variables = [*model.states, *model.parameters]
        self._directions: dict[sp.Symbol, Compiled | None] = {}

    def _formula(self, function: Callable[..., Any], *args: Any) -> Any:
        start = time.monotonic()
        try:
            return function(self.model, *args)
        except (NotApplicable, BudgetExceeded):
            return None
        finally:
            self.deadline += time.monotonic() - start

    def _one_by_one(
        self, function: Callable[[int], Any], count: int, shape: tuple[int, ...] = (), unknown: float = np.nan
    ) -> Array:
        self.is_slow, found = True, np.full((*shape, count), unknown)
        for n in range(count):
            if time.monotonic() > self.deadline:
                break
            with suppress(EpistabError, np.linalg.LinAlgError):
                found[..., n] = function(n)
        return found

    def _knows(self, *formulas: sp.Expr, also: Iterable[sp.Symbol] = ()) -> bool:
        """False where a formula holds a total that is no parameter."""
        return sp.Tuple(*formulas).free_symbols <= {*self.model.parameters, *also}

    def _valued(self, point: Array) -> Model:
        return self.model.with_values(
            {p: float(f"{value:.15g}") for p, value in zip(self.model.parameters, point, strict=True)}
        )

    @cached_property
    def reproduction(self) -> ReproductionNumber | None:
        found = self._formula(reproduction_number)
        if found and not self._knows(*found.next_generation.dfe.state.values()):
            return None
        return (
            found
            if found and not any(any(other.values()) for other in found.next_generation.dfe.others)
            else None
        )

    @cached_property
    def _rest(self) -> Compiled | None:
        found = self.reproduction
        return (
            Compiled(list(found.next_generation.dfe.state.values()), self.model.parameters) if found else None
        )

    @cached_property
    def _r0(self) -> Compiled | None:
        found = self.reproduction
        entries = found and (
            [found.formula] if found.formula is not None else list(found.next_generation.reduced_matrix)
        )
        return Compiled(entries, self.model.parameters) if entries else None

    @cached_property
    def _split(self) -> Compiled | None:
        """F and V, unless their signs show that R0 exists throughout the domain."""
        assert self.reproduction
        F, V = self.reproduction.next_generation.F, self.reproduction.next_generation.V
        needs = [*F, *(-V[i, j] for i in range(V.rows) for j in range(V.rows) if i != j)]
        if all(sign_in(self.model, need) in Sign.NONNEGATIVE for need in needs if need != 0) and (
            all(sign_in(self.model, sum(V.col(j))) == Sign.POSITIVE for j in range(V.rows))
            or (V.is_lower and all(sign_in(self.model, entry) == Sign.POSITIVE for entry in V.diagonal()))
        ):
            return None
        return Compiled([*F, *V], self.model.parameters)

    def _has_r0(self, points: Array) -> Array:
        """Where V is stable and F V^-1 has no negative entry."""
        found, size = np.asarray(np.isfinite(self.dfe(points)).all(axis=0)), len(self.model.infected)
        if self._split is None:
            return found
        entries = np.nan_to_num(self._split(points), posinf=0, neginf=0)
        F, V = entries.T.reshape(-1, 2, size, size).swapaxes(0, 1)
        found &= (np.linalg.eigvals(V).real.min(axis=1) > 0) & (np.linalg.det(V) > 0)
        K = F @ np.linalg.inv(np.where(found[:, None, None], V, np.eye(size)))
        return found & (K.min(axis=(1, 2)) >= -1e-12 * np.abs(K).max(axis=(1, 2)))

    def r0(self, points: Array) -> Array:
        if self._r0 is None:
            return self._one_by_one(lambda n: threshold(self._valued(points[:, n])).value, points.shape[1])
        entries = np.where(self._has_r0(points), self._r0(points), np.nan)
        if len(entries) == 1:
            return entries[0]
        size = round(len(entries) ** 0.5)
        radii = np.abs(np.linalg.eigvals(np.nan_to_num(entries.T.reshape(-1, size, size)))).max(axis=1)
        return np.where(np.isfinite(entries).all(axis=0), radii, np.nan)

    @cached_property
    def _bounded(self) -> Array:
        return nonnegative_states(self.model)

    def dfe(self, points: Array) -> Array:
        if self._rest is None:
            return self._one_by_one(
                lambda n: rest_point(self._valued(points[:, n]))[0].root.point,
                points.shape[1],
                (len(self.model.states),),
            )
        states = self._rest(points)
        return np.where((states[self._bounded] >= 0).all(axis=0), states, np.nan)

    @cached_property
    def branches(self) -> list[Branch] | None:
        if any(a.condition.has(*self.model.states) for a in self.model.assumptions):
            return None
        found = (
            self._formula(equilibrium_branches)
            if not self.reproduction or self.reproduction.formula is not None
            else None
        )
        endemic = ENDEMIC.among(found)
        if not all(self._knows(*b.state.values(), *b.equations, also=b.unknowns) for b in endemic):
            return None
        return (
            endemic
            if found is not None and all(len(b.unknowns) == len(b.equations) <= 1 for b in endemic)
            else None
        )

    @cached_property
    def _solvers(self) -> list[tuple[Compiled | None, Compiled]]:
        found = []
        for branch in self.branches or ():
            x = branch.unknowns[0] if branch.unknowns else sp.Dummy()
            listed = sp.Poly(branch.equations[0], x).all_coeffs() if branch.unknowns else None
            found.append(
                (
                    Compiled(listed, self.model.parameters) if listed else None,
                    Compiled(list(branch.state.values()), [x, *self.model.parameters]),
                )
            )
        return found

    def _solved_alone(self, point: Array) -> Array:
        roots = [root for kind, root in steady_points(self._valued(point))[0] if kind == ENDEMIC.kind]
        states = np.full((len(self.model.states), _SLOTS), np.nan)
        if len(roots) > _SLOTS or any(root.family for root in roots):
            raise NotApplicable("too many endemic states")
        states[:, : len(roots)] = np.array([root.point for root in roots]).T.reshape(len(states), -1)
        return states

    def endemic(self, points: Array) -> Array:
        size, count = len(self.model.states), points.shape[1]
        if self.branches is None:
            return self._one_by_one(lambda n: self._solved_alone(points[:, n]), count, (size, _SLOTS), np.inf)
        infected, slots = [self.model.states.index(x) for x in self.model.infected], []
        for polynomial, formulas in self._solvers:
            for root in real_roots(polynomial(points)) if polynomial else [np.zeros(count)]:
                states = formulas(np.vstack([root, points]))
                inside = (
                    (states[self._bounded] >= 0).all(axis=0)
                    & states[infected].any(axis=0)
                    & np.isfinite(states).all(axis=0)
                )
                slots.append(np.where(inside, states, np.nan))
        return np.stack(slots or [np.full((size, count), np.nan)], axis=1)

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
    def _linearisation(self) -> tuple[Linearisation, int]:
        return Linearisation(self.model, self.model.parameters), len(conservation_laws(self.model))

    def abscissa(self, states: Array, points: Array) -> Array:
        """The rightmost real part, relative to the size of that root and a small part of the largest."""
        if self.model.delays:
            return self._one_by_one(
                lambda n: self._delayed_abscissa(states[:, n], points[:, n]), points.shape[1]
            )
        matrices = self._jacobian(np.vstack([states, points]))
        roots = np.linalg.eigvals(np.nan_to_num(matrices, posinf=0, neginf=0))
        found = (
            roots.real / (np.abs(roots) + 0.01 * np.abs(matrices).max(axis=(1, 2))[:, None] + 1e-300)
        ).max(axis=1)
        return np.where(np.isfinite(matrices).all(axis=(1, 2)), found, np.nan)

    def _delayed_abscissa(self, state: Array, point: Array) -> float:
        linearisation, conserved = self._linearisation
        matrix = linearisation.at(state, point)
        if matrix.longest and max(matrix.bounds(0)[1], np.abs(matrix.A).max() / 10) * matrix.longest > 300:
            raise NotApplicable("too many roots for one sample")
        roots = delay_spectrum(matrix, None, conserved).roots
        return float((roots.real / (np.abs(roots) + 0.01 * np.abs(matrix.A).max() + 1e-300)).max(initial=-1))

    def distance_to_root(self, states: Array, points: Array, omega: Array) -> Array:
        """Newton's step from i*omega to a characteristic root, relative to omega and at most 1."""

        def distance(n: int) -> float:
            matrix = self._linearisation[0].at(states[:, n], points[:, n])
            return (
                1 / max(abs(omega[n] * matrix.logarithmic_derivative(np.array([1j * omega[n]]))[0]), 1)
                if omega[n] > 0
                else 1
                if omega[n] <= 0
                else np.nan
            )

        return self._one_by_one(distance, points.shape[1])

    def direction(self, p: sp.Symbol, points: Array) -> Array:
        """Positive where the bifurcation in p is backward, negative where it is forward, NaN where
        there is none.
        """
        model = self.model
        if p not in self._directions:
            found = self._formula(bifurcation_direction, p)
            formula: sp.Expr = self.reproduction.formula if self.reproduction else None
            is_usable = found and formula is not None and found.threshold.lhs == p
            self._directions[p] = (
                Compiled(
                    [found.threshold.rhs, formula.xreplace({p: found.threshold.rhs}), found.a],
                    model.parameters,
                )
                if is_usable
                else None
            )
        if (formulas := self._directions[p]) is None:
            return self._one_by_one(
                lambda n: {"backward": 0.5, "forward": -0.5}.get(
                    critical_direction(self._valued(points[:, n]), p), np.nan
                ),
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
