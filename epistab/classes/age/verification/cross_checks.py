"""The spectral results of an age-structured model against its simulation.

Each simulation runs on two sizes of cell. Their difference sets the tolerance, and a check that this would
make too loose is skipped.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import sympy as sp

from epistab.classes.age.numeric.dynamics.cohorts import Cohorts, aligned_cells
from epistab.classes.age.numeric.dynamics.simulation import cell_means
from epistab.classes.age.numeric.numbers import AgeEquilibrium, AgeNumbers
from epistab.classes.age.numeric.spectrum import eigenfunction
from epistab.classes.age.numeric.system import Profile
from epistab.classes.age.symbolic.form import AgeForm
from epistab.classes.age.symbolic.split import infection_split
from epistab.model.equilibrium_sets import DFE
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import NotApplicable
from epistab.verification.checks.check import Check

_LOOSEST = 0.02
_MOST_WORK = 6e7
Measure = Callable[[Cohorts, float], Array]


def _extrapolated(
    name: str,
    numbers: AgeNumbers,
    profile: Profile,
    measure: Measure,
    detail: str,
    speed: float = 0,
    form: AgeForm | None = None,
) -> Check:
    """``measure`` gives numbers that tend to zero with the size of the cells."""
    schedules, breaks, mesh = numbers.schedules, numbers.system.breaks, profile.grid.mesh
    cells = aligned_cells(schedules, breaks, int(np.clip(3 * speed * mesh.length, 160, 1500)))
    growth = profile.point[-1, 0] if numbers.system.is_moving else 0
    before = None
    for attempt in range(4):
        cohorts = Cohorts(form or numbers.form, schedules, numbers.system.pieces, cells, growth=growth)
        cohorts.most_work = 5 * _MOST_WORK
        fastest = cohorts.fastest_rate(cell_means(cohorts, profile))
        found = measure(cohorts, 0.7 / (fastest + 5 * speed + 1 / mesh.length))
        if before is not None:
            tolerance = 2 * float(np.abs(found - before).max()) + 5e-4
            limit = found + (found - before) / 3  # Richardson's, for a scheme of second order
            check = Check(name, float(np.abs(limit).max()), tolerance, f"{detail}, on {cells} cells")
            is_last = attempt == 3 or cohorts.work > _MOST_WORK
            if tolerance < _LOOSEST and (check.passed or (is_last and fastest * cohorts.step < 3)):
                return check
            if is_last:
                break
        before, cells = found, 2 * cells
    raise NotApplicable("a simulation that is fine enough would take too long")


def _changes(cohorts: Cohorts, before: Array, after: Array) -> Array:
    """Of each state within ten bands of age, relative to its total, or to the largest if it has none."""
    bands = np.add.reduceat(after - before, np.arange(0, cohorts.cells, -(-cohorts.cells // 10)), axis=1)
    totals = np.abs(before).sum(axis=1, keepdims=True)
    return bands / (np.where(totals > 1e-14 * totals.max(), totals, totals.max()) + 1e-300)


def steady_check(numbers: AgeNumbers, found: AgeEquilibrium, label: str) -> Check:
    """An unstable profile is followed only while its errors cannot have grown much."""
    profile, root = found.profile, found.rightmost or 0
    is_leaving = root.real > 0 and found.kind != DFE.kind
    until = min(profile.grid.mesh.length, 1.5 / root.real if is_leaving else np.inf)

    def measure(cohorts: Cohorts, substep: float) -> Array:
        start = cell_means(cohorts, profile)
        return _changes(cohorts, start, next(cohorts.run(start, np.array([until]), substep=substep)))

    return _extrapolated(
        f"{label} stays put in a simulation", numbers, profile, measure, f"until t = {until:.3g}", 1 / until
    )


def _measured_root(cohorts: Cohorts, profile: Profile, mode: Array, root: complex, substep: float) -> complex:
    """Fits exp(z t) to the mode's part in a small disturbance of the nonlinear equations."""
    until = min(profile.grid.mesh.length / 2, 2 / (abs(root) + 1e-300))
    start = cell_means(cohorts, profile)
    shape = cell_means(cohorts, profile, mode.real) + 1j * cell_means(cohorts, profile, mode.imag)
    sizes = np.abs(start).max(axis=1, keepdims=True)
    sizes = np.where(sizes > profile.rounding[: len(sizes), None], sizes, profile.scale * 1e-3)
    shape *= 1e-6 / np.abs(shape / sizes).max()

    def ended(disturbance: Array | float) -> Array:
        return next(cohorts.run(start + disturbance, np.array([until]), substep=substep))

    undisturbed = ended(0)
    moved = ended(shape.real) - undisturbed + (1j * (ended(shape.imag) - undisturbed) if root.imag else 0)
    weights = shape.conj() / (np.abs(shape).sum(axis=1, keepdims=True) + 1e-6 * np.abs(shape).sum()) ** 2
    return complex(np.log((weights * moved).sum() / (weights * shape).sum() + 0j) / until)


def growth_check(numbers: AgeNumbers, found: AgeEquilibrium, label: str) -> Check:
    root, profile = found.rightmost, found.profile
    if root is None:
        raise NotApplicable("no characteristic root was located")
    mode, scale = eigenfunction(profile, root), abs(root) + 2 / profile.grid.mesh.length

    def measure(cohorts: Cohorts, substep: float) -> Array:
        return np.array([(_measured_root(cohorts, profile, mode, root, substep) - root) / scale])

    detail = f"its mode against the root {root if root.imag else root.real:.6g}"
    return _extrapolated(
        f"growth rate at {label} in a simulation", numbers, profile, measure, detail, abs(root)
    )


def threshold_check(numbers: AgeNumbers, value: float) -> Check:
    """With the new infections divided by R0, the eigenfunction must neither grow nor decay."""
    found, form, split = numbers.generation, numbers.form, infection_split(numbers.system.form)
    if not value:
        raise NotApplicable("R0 is 0")
    less, rest = sp.Float(1 - 1 / value), found.rest
    scaled = replace(
        form,
        rhs=tuple(f - less * new for f, new in zip(form.rhs, split.interior, strict=True)),
        boundary=tuple(b - less * new for b, new in zip(form.boundary, split.births, strict=True)),
    )
    mode, infected = found.mode[: len(form.states)], numbers.system.infected[: len(form.states)]
    generation = (mode @ rest.grid.mesh.weights).sum() * value  # the mean time spent infected
    until = min(3 * generation, rest.grid.mesh.length)

    def measure(cohorts: Cohorts, substep: float) -> Array:
        shape = cell_means(cohorts, rest, mode) * 1e-9 * rest.scale / np.abs(mode).max()
        end = next(cohorts.run(cell_means(cohorts, rest) + shape, np.array([until]), substep=substep))
        return _changes(cohorts, shape, end * infected[:, None])[infected].sum(axis=1)

    detail = "with new infections divided by R0, its eigenfunction stays put"
    return _extrapolated("R0 in a simulation", numbers, rest, measure, detail, 1 / until, scaled)
