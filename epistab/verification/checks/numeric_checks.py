"""Cross-checks of the Jacobian, the equilibria, their spectra and the threshold."""

from collections.abc import Sequence

import flint
import mpmath
import numpy as np
import sympy as sp

from epistab.numeric.dynamics.delay import Linearisation
from epistab.numeric.dynamics.ode import OdeSystem
from epistab.numeric.equilibria.listing import Equilibrium
from epistab.numeric.equilibria.roots import Root, magnitudes
from epistab.numeric.equilibria.threshold import Threshold
from epistab.numeric.solvers.compiled import DIGITS, Array, Compiled
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.equilibria.without_infection import uninfected_system
from epistab.symbolic.stability.routh_hurwitz import root_counts, routh_rows
from epistab.symbolic.structure.conservation import conserved_weights, weighted
from epistab.verification.checks.check import Check


def _differences(field: Compiled, point: Array, directions: Array) -> Array:
    """Central differences of f, with a step so small in high precision that they are exact to double."""
    step = mpmath.mpf(10) ** -22 if field.has_precise else 1e-6
    with mpmath.workdps(DIGITS):
        ahead, behind = ([field.precise(point + sign * step * d) for d in directions] for sign in (1, -1))
        return ((np.array(ahead) - np.array(behind)) / (2 * step)).astype(float).T


def _gap(field: Compiled, point: Array, matrices: Sequence[Array]) -> float:
    size, sample = len(point), np.random.default_rng(0)
    directions = np.abs(point) * (np.eye(size) if field.has_precise else sample.uniform(0.5, 1, (3, size)))
    expected = _differences(field, point, directions)
    scale = (np.abs(matrices[0]) @ np.abs(point) + np.abs(field(point)))[:, None]
    floor = (1e-7 if field.has_precise else 1) * scale + 1e-300
    return float(np.max([np.abs(m @ directions.T - expected) / (np.abs(expected) + floor) for m in matrices]))


def jacobian_check(
    system: OdeSystem,
    formula: sp.MatrixBase | None,
    near: Sequence[Array],
    delayed: Linearisation | None = None,
) -> Check:
    """The compiled Jacobian, and the printed one if given, at points scattered around the given ones.

    With delays, the derivatives with respect to each delayed value are checked too.
    """
    model, sample = system.model, np.random.default_rng(0)
    size = len(model.states)
    gaps: list[float] = []
    for centre in [*near[:4], np.full(size, 0.3)]:
        nonzero = np.where(centre != 0, centre, 0.01 * (np.abs(centre).max() or 1))
        point = nonzero * sample.uniform(0.8, 1.2, size)
        matrices = [system.field.jacobian(point)]
        if not np.isfinite(system.field(point)).all() or not system.is_smooth_at(Root(tuple(point), 1e-7)):
            continue
        if formula is not None and not gaps:
            state = {x: sp.Float(value, 30) for x, value in zip(model.states, point, strict=True)}
            at = {**model.values, **state}
            matrices.append(np.array([float(entry.xreplace(at)) for entry in formula]).reshape(size, size))
        gaps.append(_gap(system.field, point, matrices))
        if delayed:
            wider = np.append(point, delayed.lagged(point) * 1.01)
            gaps.append(_gap(delayed.field, wider, [delayed.field.jacobian(wider)]))
    if not gaps:
        raise NotApplicable("the equations are undefined at every point tried")
    return Check("Jacobian against numerical differentiation", float(np.max(gaps)), 1e-7)


def residual_check(system: OdeSystem, equilibrium: Equilibrium, label: str) -> Check:
    """Each equation at the reported numbers, relative to what a relative change of the states would do."""
    point = np.array(list(equilibrium.state.values()))
    with mpmath.workdps(DIGITS):
        residual = np.abs(system.field.precise(point).astype(float))
    reach = np.abs(np.nan_to_num(system.field.jacobian(point), posinf=0, neginf=0)) @ magnitudes(point)
    gap = np.where(residual < 1e-28, 0, residual / np.maximum(reach, 1e-300)).max()
    return Check(f"Residual at {label}", float(gap), max(1e-12, 10 * equilibrium.root.error))


def routh_hurwitz_check(system: OdeSystem, equilibrium: Equilibrium, label: str) -> Check:
    """The roots right of the axis, counted by Routh's table of the characteristic polynomial in exact
    arithmetic.
    """
    roots, expected = equilibrium.eigenvalues, equilibrium.unstable_roots
    if expected is None or not len(roots) or (roots.real == 0).any():
        raise NotApplicable("there is no linearisation, or a root lies on the axis")
    if not system.field.has_precise:
        raise NotApplicable("the system is too large for an exact characteristic polynomial")
    with mpmath.workdps(DIGITS):
        matrix = system.within_level_set(system.field.precise_jacobian(equilibrium.root.precise))
    exact = [[flint.fmpq(*map(int, mpmath.libmp.to_rational(e._mpf_))) for e in row] for row in matrix]
    polynomial = flint.fmpq_mat(exact).charpoly()
    rows, zero_rows, _ = routh_rows(polynomial.coeffs()[::-1], lambda entry: entry == 0)
    right, _ = root_counts([row[0] > 0 for row in rows], zero_rows)
    detail = f"{right} and {expected} unstable roots"
    return Check(f"Routh-Hurwitz against eigenvalues at {label}", abs(right - expected), 0, detail)


def threshold_check(threshold: Threshold, rightmost: float | None) -> Check:
    """R0 - 1 has the sign of the rightmost eigenvalue at the disease-free state."""
    if rightmost is None:
        raise NotApplicable("the disease-free state has no linearisation")
    excess = threshold.value - 1
    if excess < 0 and any(finding.status != "holds" for finding in threshold.assumptions[4:]):
        raise NotApplicable("the disease-free state may be unstable for another reason than R0")
    # A zero root beside R0 < 1 belongs to a family of disease-free states.
    agrees = abs(excess) <= 10 * threshold.error + 1e-13 or (excess > 0) == (rightmost > 0)
    detail = f"R0 - 1 = {excess:.6g}, rightmost real part {rightmost:.6g}"
    return Check("Sign of R0 - 1 against the disease-free spectrum", float(not agrees), 0, detail)


def _is_infected(system: OdeSystem) -> Array:
    return np.array([x in system.model.infected for x in system.model.states])


def incidence_check(system: OdeSystem, threshold: Threshold) -> Check:
    """F must hold at least the infections that the equations show, however their terms are read.

    Those are what the infected states gain only while there are susceptibles, as far as the
    uninfected states lose it.
    """
    infected, rest = _is_infected(system), np.array(list(threshold.dfe.values()))
    order = [system.model.states.index(x) for x in system.model.infected]
    jacobian = system.field.jacobian(rest)[:, order]
    lost = np.maximum(-jacobian, 0) * ~infected[:, None]
    exhausted = np.where(lost.any(axis=1), 0, rest)
    exhausted[infected] = 1e-40 * (np.abs(rest).max() or 1)  # so that S/N is 0 and not 0/0
    # Summed over the infected states, so that moves among them, as by contact tracing, cancel.
    gained = np.maximum((jacobian - system.field.jacobian(exhausted)[:, order])[infected].sum(axis=0), 0)
    if not np.isfinite(gained).all():
        raise NotApplicable("the equations have no derivative where there are no susceptibles")
    shown, counted = np.minimum(gained, lost.sum(axis=0)), np.maximum(threshold.F, 0).sum(axis=0)
    missing = np.maximum(shown - counted, 0) / (shown + 1e-6 * np.abs(jacobian[infected]).max() + 1e-300)
    worst = int(missing.argmax())
    detail = (
        f"one {threshold.infected[worst]} infects at the rate {shown[worst]:.6g}; F has {counted[worst]:.6g}"
    )
    return Check("New infections against the loss of susceptibles", float(missing[worst]), 1e-6, detail)


def susceptibles_check(system: OdeSystem, threshold: Threshold) -> Check | None:
    """In a closed population, the disease-free state must hold at least the initial susceptibles.

    They are the states that fall faster with infection than without. None if no total is conserved.
    """
    model, infected = system.model.numeric, _is_infected(system)
    if model.dfe or not model.initial or not all(value.is_number for value in model.initial.values()):
        return None
    start = np.array([model.initial[x] for x in model.states], dtype=float)
    healthy, seeded = (np.where(infected, size * start.max(), start) for size in (0, 1e-3))
    changes = system.field(seeded) - system.field(healthy)
    falling = {x for x, change in zip(model.states, changes, strict=True) if change < 0}
    uninfected, rest = uninfected_system(model, system.model).model, np.array(list(threshold.dfe.values()))
    laws = conserved_weights(uninfected.rhs, uninfected.states)
    totals = [weighted(law) for law in laws if falling & law.keys() and min(law.values()) > 0]
    if not totals:
        return None
    before, after = Compiled(totals, model.states)(np.array([start, rest]).T).T
    missing = np.maximum(before - after, 0) / np.maximum(before, 1e-300)
    return Check("Disease-free state against the initial susceptibles", float(missing.max()), 1e-9)
