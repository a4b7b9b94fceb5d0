"""All the equilibria of a rational model at many parameter values at once, from the formulas of its
branches.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import sympy as sp

from epistab.model.equilibrium_sets import EquilibriumSet
from epistab.model.model import Model, state_limits
from epistab.numeric.equilibria.roots import nonnegative_states
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.runtime.budget import budgeted
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.equilibria.branches import Branch, GenericEquilibria
from epistab.symbolic.structure.conservation import conservation_laws


@np.errstate(all="ignore")
def real_roots(listed: Array) -> Array:
    """The real roots of polynomials whose coefficients, highest first, are rows; NaN for the others."""
    degree, size = len(listed) - 1, listed.shape[1]
    listed = listed.copy()
    for _ in range(degree - 1):  # a vanishing leading coefficient: multiply by x, which adds a root at 0
        listed = np.where(listed[0] == 0, np.roll(listed, -1, axis=0), listed)
    if degree == 2:
        half = -(listed[1] + np.copysign(np.sqrt(listed[1] ** 2 - 4 * listed[0] * listed[2]), listed[1])) / 2
        return np.array([half / listed[0], np.where(half == 0, 0, listed[2] / half)])
    companion = np.zeros((size, degree, degree))
    companion[:, 0] = (-listed[1:] / listed[0]).T
    companion[:, np.arange(1, degree), np.arange(degree - 1)] = 1
    roots = np.linalg.eigvals(np.nan_to_num(companion, posinf=0, neginf=0)).T
    roots = np.where(roots.imag == 0, roots.real, np.nan)
    for _ in range(3):  # small roots beside large ones need Newton's method
        value, slope = np.zeros_like(roots), np.zeros_like(roots)
        for coefficient in listed:
            value, slope = value * roots + coefficient, slope * roots + value
        roots = roots - np.nan_to_num(value / slope, posinf=0, neginf=0)
    return roots


def opened(model: Model, ranges: Mapping[sp.Symbol, tuple[float, float]]) -> Model:
    """With every value written in but those of the parameters that vary."""
    fixed = model.replaced({p: value for p, value in model.values.items() if p not in ranges})
    return replace(fixed, values={}, real=fixed.real | {p for p, (low, _) in ranges.items() if low < 0})


@budgeted
def solved_branches(
    model: Model, place: EquilibriumSet | None = None, is_strict: bool = False
) -> tuple[Branch, ...]:
    """Each is explicit in the parameters, or in one root of a polynomial.

    With ``is_strict``, ``nonzero`` also holds each factor at whose zeros there may be further equilibria.
    """
    derived = GenericEquilibria(model)
    branches = derived.branches()
    generic = [derived.algebra.expanded(factor) for factor in derived.generic] if is_strict else []
    levels = {
        law.total: law.level
        for law in conservation_laws(model)
        if law.level is not None and law.total.is_Symbol
    }
    found = []
    for branch in place.among(branches) if place else branches:
        own = replace(
            branch,
            state={x: value.xreplace(levels) for x, value in branch.state.items()},
            equations=tuple(sp.expand(equation.xreplace(levels)) for equation in branch.equations),
            nonzero=tuple(factor.xreplace(levels) for factor in (*branch.nonzero, *generic)),
        )
        used = sp.Tuple(*own.state.values(), *own.equations, *own.nonzero).free_symbols
        is_solved = len(own.unknowns) == len(own.equations) <= 1 and all(
            e.is_polynomial(*own.unknowns) for e in own.equations
        )
        if not is_solved or not used <= {*model.parameters, *own.unknowns}:
            raise NotApplicable("the equilibria do not reduce to one polynomial")
        found.append(own)
    return tuple(found)


def state_margins(model: Model, parameters: Sequence[sp.Symbol]) -> Compiled:
    """What the inequalities assumed of the states keep non-negative."""
    conditions = state_limits(model)
    return Compiled(
        [c.gts - c.lts for c in conditions if getattr(c, "rel_op", "==") not in ("==", "!=")],
        [*model.states, *parameters],
    )


class BranchValues:
    """Points have the shape (parameters, samples)."""

    def __init__(self, model: Model, branches: Sequence[Branch], parameters: Sequence[sp.Symbol]) -> None:
        self.branches = branches
        self._bounded = nonnegative_states(model)
        self._margins = state_margins(model, parameters)
        self._solvers = []
        for branch in branches:
            x = branch.unknowns[0] if branch.unknowns else sp.Dummy()
            listed = sp.Poly(branch.equations[0], x).all_coeffs() if branch.unknowns else []
            formulas = Compiled([*branch.state.values(), *branch.nonzero], [x, *parameters])
            self._solvers.append(
                (Compiled(listed, parameters), formulas, np.array([f != 0 for f in branch.state.values()]))
            )

    @np.errstate(all="ignore")
    def __call__(self, points: Array, noise: float = 1e-13) -> tuple[list[Array], Array]:
        """The states of each root of each branch, NaN outside the domain; and the samples that are in doubt.

        Those lie within rounding of a change in the number of equilibria, or where a formula does not hold.
        A state that is less than ``noise`` times the largest is taken as zero.
        """
        found, doubts, size = [], np.zeros(points.shape[1], bool), len(self._bounded)
        slight = doubts.copy()
        for polynomial, formulas, is_present in self._solvers:
            listed = polynomial(points)
            roots = real_roots(listed) if len(listed) else np.zeros((1, points.shape[1]))
            if len(listed) > 2 and noise:
                nudge = (1e-11 * (-1.0) ** np.arange(len(listed)) * np.arange(1, len(listed) + 1) ** 2)[
                    :, None
                ]
                nudged = (real_roots(listed * (1 + way * nudge)) for way in (1, -1))
                doubts |= np.ptp([np.isnan(own).sum(axis=0) for own in nudged], axis=0) > 0
            doubts |= ~np.isfinite(listed).all(axis=0) | (listed[:1] == 0).any(axis=0)
            for root in roots:
                values = formulas(np.vstack([root, points]))
                states, is_real = values[:size], ~np.isnan(root)
                sizes = np.abs(states[is_present & self._bounded])
                is_slight = sizes <= noise * np.maximum(sizes.max(axis=0, initial=0), len(sizes) == 1)
                states[is_present & self._bounded] *= ~is_slight
                slight |= is_slight.any(axis=0)
                doubts |= is_real & ~np.isfinite(values).all(axis=0) | (values[size:] == 0).any(axis=0)
                inside = (states[self._bounded] >= 0).all(axis=0) & (
                    self._margins(np.vstack([states, points])) >= -1e-12
                ).all(axis=0)
                found.append(np.where(inside & is_real, states, np.nan))
        for first, second in combinations([states[:, slight] for states in found], 2):  # two branches meet
            doubts[slight] |= np.isclose(first, second, rtol=1e-9, atol=0).all(axis=0)
        return found, doubts


def exact_changes(branches: Sequence[Branch], parameter: sp.Symbol) -> tuple[list[float], list[float]]:
    """The real roots of the discriminants; and those of the first and last coefficients."""
    folds, others = list[float](), list[float]()
    for branch in (branch for branch in branches if branch.unknowns):
        equation = sp.together(branch.equations[0]).as_numer_denom()[0]
        if (
            not equation.is_polynomial(parameter)
            or equation.atoms(sp.Function, sp.Float)
            or any(not p.exp.is_Integer for p in equation.atoms(sp.Pow))
        ):
            raise NotApplicable("the parameter does not enter rationally")
        polynomial = sp.Poly(equation, *branch.unknowns)
        for listed, formula in (
            (folds, polynomial.discriminant()),
            (others, polynomial.LC()),
            (others, polynomial.TC()),
        ):
            own = sp.Poly(formula, parameter)
            if own.degree() > 0:
                listed += [float(low + high) / 2 for (low, high), _ in own.intervals(eps=1e-17)]
    return folds, others
