"""Properties of the flow of an age-structured model, tried on a few seeded initial profiles."""

import numpy as np

from epistab.classes.age.numeric.dynamics.cohorts import Cohorts, aligned_cells
from epistab.classes.age.numeric.dynamics.simulation import cell_means, cohorts_of
from epistab.classes.age.numeric.linear import sweep
from epistab.classes.age.numeric.numbers import AgeNumbers
from epistab.classes.age.numeric.system import Profile
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import NotApplicable
from epistab.verification.refutation.estimates import Doubt

_MOST_WORK = 3e7
_MOST_ITERATIONS = 4000


def _cohorts(numbers: AgeNumbers, least: int = 80, growth: float = 0) -> Cohorts:
    found = cohorts_of(numbers, aligned_cells(numbers.schedules, numbers.system.breaks, least), growth)
    found.most_work = _MOST_WORK
    return found


def _shares(cohorts: Cohorts, seed: int) -> Array:
    """Between 0 and 1, and constant on eight bands of age."""
    bands = np.random.default_rng(seed).uniform(0, 1, (len(cohorts.form.states), 8))
    return bands[:, np.arange(cohorts.cells) * 8 // cohorts.cells]


def attracts(numbers: AgeNumbers, profile: Profile) -> bool | None:
    """From much infection and from little. The target is where the same cells take the profile itself."""
    roots, length = numbers.spectrum(profile, count=False).roots, profile.grid.mesh.length
    decay = -roots[0].real if len(roots) else np.inf
    cohorts = _cohorts(numbers, growth=profile.point[-1, 0] if numbers.system.is_moving else 0)
    until = length + min(5 / decay, 4 * length)
    infected = numbers.system.infected[: len(profile.states), None]
    healthy = np.maximum(cell_means(cohorts, numbers.generation.rest), 0)
    people = healthy.sum(axis=0) if healthy.any() else np.ones(cohorts.cells)

    def ends(start: Array) -> Array:
        cohorts.work, cohorts.last_substep = 0, cohorts.step
        found = np.array(list(cohorts.run(start, np.array([0, until / 2, until]), 3e-3)))
        return found / found.sum(axis=(1, 2), keepdims=True) if numbers.system.is_moving else found

    target, settled = ends(np.maximum(cell_means(cohorts, profile), 0)), True
    for seed, size in enumerate((1, 0.01)):
        share = size * _shares(cohorts, seed) * infected / (infected.sum() if healthy.any() else 1)
        distance = (np.abs(ends(healthy * (1 - share.sum(axis=0)) + share * people) - target) * infected).sum(
            axis=(1, 2)
        )
        if distance[-1] > 0.05 * distance.max():
            settled = False
            if decay * until > 20 and distance[-1] > 0.7 * distance[1]:
                raise Doubt("a simulation does not approach the state")
    return settled or None


def _runs(numbers: AgeNumbers, bound: float, *factors: float | int) -> tuple[list[Array], float]:
    """Courses from one profile times each factor. A whole number stands for a seeded factor that varies
    with age.
    """
    cohorts = _cohorts(numbers)
    start = bound * np.minimum(1.3 * _shares(cohorts, 0), 1)
    fastest = max(cohorts.fastest_rate(own) for own in (start * 0, start * 0 + bound))
    times = cohorts.step * np.array([1, 2, 4, 8, 16])
    scaled = (start * (_shares(cohorts, f) if isinstance(f, int) else f) for f in factors)
    return [
        np.array(list(cohorts.run(own, times, substep=0.5 / (fastest + 1 / times[-1])))) for own in scaled
    ], 1e-9 * bound


def _is_nonnegative(excess: Array, slack: float) -> bool | None:
    """A small shortfall could be the scheme's."""
    return True if excess.min() >= -slack else False if excess.min() < -1e7 * slack else None


def bounded(numbers: AgeNumbers, bound: float) -> bool | None:
    """States between 0 and the bound stay so."""
    (course,), slack = _runs(numbers, bound, 1.0)
    return _is_nonnegative(np.minimum(course, bound - course), slack)


def keeps_total(numbers: AgeNumbers, weights: Array, bound: float, is_level: bool) -> bool | None:
    """Non-negative states whose weighted sum is at the bound stay below it or, if ``is_level``, at it."""
    cohorts = _cohorts(numbers)
    shares = _shares(cohorts, 0) ** 3
    start = bound * shares / (weights @ shares)
    times = cohorts.step * np.array([1, 2, 4, 8, 16])
    substep = 0.5 / (cohorts.fastest_rate(start) + 1 / times[-1])
    course = np.array(list(cohorts.run(start, times, substep=substep)))
    room = bound - weights @ course
    return _is_nonnegative(np.append(course, -np.abs(room) if is_level else room), 1e-9 * bound)


def order_preserving(numbers: AgeNumbers, bound: float) -> bool | None:
    (upper, *lower), slack = _runs(numbers, bound, 1.0, 1, 2, 0.9)
    return _is_nonnegative(upper - np.array(lower), slack)


def subhomogeneous(numbers: AgeNumbers, bound: float) -> bool | None:
    """The course from a share of a profile stays above that share of its course."""
    (whole, large, small, tiny), slack = _runs(numbers, bound, 1.0, 0.7, 0.1, 0.01)
    return _is_nonnegative(np.array([large - 0.7 * whole, small - 0.1 * whole, 10 * tiny - small]), slack)


def iterates_meet(numbers: AgeNumbers, step: float, bound: float) -> bool | None:
    """Iterates (1 + step d/da)^-1 (1 + step f) down from the bound and up from a small eigenfunction.

    True if the states' totals move one way, and both end at one profile with infection.
    """
    found = numbers.generation
    grid, n = found.rest.grid, len(found.rest.states)
    if step * found.rest.rates.max() > 1 or numbers.system.is_moving:
        raise NotApplicable(f"with the step {step:g} the iteration does not keep the order")
    decay = np.broadcast_to(-np.eye(n) / step, (len(grid.mesh.nodes), n, n))
    ends = []
    for states, way in (
        (np.full_like(found.rest.states, bound), -1),
        (1e-3 * min(abs(found.value - 1), 1) * bound * found.mode[:n] / found.mode[:n].max(), 1),
    ):
        before = np.inf
        for _ in range(_MOST_ITERATIONS):
            point = grid.with_signals(states)
            source = (states / step + grid.rhs(point)).T[:, :, None]
            states = sweep(grid.mesh, decay, source, grid.births(point[:, :1]))[:, :, 0].T
            totals, change = states @ grid.mesh.weights, (states - point[:n]) @ grid.mesh.weights
            if (way * change < -1e-7 * totals.max()).any() or not np.isfinite(totals).all():
                return False
            size = np.abs(change).max()
            if size < before and size < 1e-6 * totals.max() * (1 - size / before) and np.isfinite(before):
                break
            before = size
        else:
            return None
        ends.append(totals)
    return bool(np.abs(ends[0] - ends[1]).max() < 1e-4 * ends[1].max())
