"""Time courses of an age-structured model, on cells that are halved until the result settles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epistab.classes.age.numeric.dynamics.cohorts import Cohorts, TooMuchWork, aligned_cells
from epistab.classes.age.numeric.numbers import AgeNumbers, age_numbers
from epistab.classes.age.numeric.system import Profile
from epistab.model.model import Model
from epistab.numeric.dynamics.simulation import Simulation, output_times
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import ModelError, NotApplicable

TOLERANCE = 1e-3
_MOST_BANDS = 160
_MOST_WORK = 4e8


@dataclass(frozen=True, eq=False, kw_only=True)
class AgeSimulation(Simulation):
    """``states`` holds the integrals over age. ``error`` estimates theirs, relative to the greatest
    value of each.

    ``densities`` has a row for each time and a column for each band of age, whose middles are the ``ages``.
    """

    ages: Array
    densities: Mapping[str, Array]
    cells: int
    error: float


def cohorts_of(numbers: AgeNumbers, cells: int, growth: float = 0) -> Cohorts:
    return Cohorts(numbers.form, numbers.schedules, numbers.system.pieces, cells, numbers.model.time, growth)


def cell_means(cohorts: Cohorts, profile: Profile, values: Array | None = None) -> Array:
    """Exact, so that a layer thinner than a cell keeps its mass."""
    mesh, rows = profile.grid.mesh, profile.states if values is None else values
    return np.array([np.diff(mesh.antiderivative(row)(cohorts.edges)) for row in rows]) / cohorts.step


def _start(numbers: AgeNumbers, cohorts: Cohorts) -> tuple[Array, tuple[str, ...]]:
    model = numbers.model
    if model.initial:
        initial = [model.initial[x] for x in model.states]
        start = cohorts.means(lambda ages: numbers.schedules.rows(initial, ages))
        for x, row, signed in zip(model.states, start, cohorts.signed, strict=True):
            if not np.isfinite(row).all() or (row.min() < 0 and not signed):
                raise model.source.error(f"{x}(0) is negative or undefined at some ages", ("initial", x))
        return start, ()
    try:
        rest = numbers.healthy.found[-1]
    except (NotApplicable, ModelError) as error:
        raise model.source.error(
            f"a simulation needs initial values, as in {model.states[0]}(0) = 1: "
            f"{getattr(error, 'cause', error)}"
        ) from None
    healthy, infected = np.maximum(cell_means(cohorts, rest), 0), numbers.system.infected[: len(model.states)]
    if not infected.any():
        note = "No initial values are given, so the run starts 10% below a steady profile."
        return 0.9 * healthy if healthy.any() else np.full_like(healthy, 0.01), (note,)
    people = healthy.sum(axis=0) if healthy.any() else np.ones(cohorts.cells)
    note = "No initial values are given, so the run starts at the disease-free profile with 0.01% infected."
    return np.where(infected[:, None], 1e-4 * people / infected.sum(), (1 - 1e-4) * healthy), (note,)


def _run(
    numbers: AgeNumbers, cells: int, times: Array, tolerance: float, most_work: float
) -> tuple[AgeSimulation, float]:
    model, cohorts = numbers.model, cohorts_of(numbers, cells)
    (start, notes), cohorts.most_work = _start(numbers, cohorts), most_work
    bands = np.arange(0, cells, -(-cells // _MOST_BANDS))
    widths, names = np.diff(bands, append=cells), list(map(str, model.states))
    by_age = [name for name in numbers.form.outputs if numbers.changes_with_age(name)]
    plain = [name for name in numbers.form.outputs if name not in by_age]
    totals, densities = [], []
    for time, states in zip(times, cohorts.run(start, times, tolerance / 10), strict=True):
        outputs = cohorts.outputs(states, time)
        totals.append([*(states.sum(axis=1) * cohorts.step), *(outputs[name][0] for name in plain)])
        rows = np.vstack([states, *(outputs[name] for name in by_age)])
        densities.append(np.add.reduceat(rows, bands, axis=1) / widths)
    if cohorts.goes_negative:
        notes += ("A state becomes negative: it leaves its domain.",)
    courses = np.array(totals).T
    run = AgeSimulation(
        model,
        times,
        dict(zip(names, courses, strict=False)),
        dict(zip(map(str, plain), courses[len(names) :], strict=True)),
        tolerance,
        model.notes + notes,
        ages=np.add.reduceat(cohorts.ages, bands) / widths,
        densities=dict(zip([*names, *map(str, by_age)], np.array(densities).transpose(1, 0, 2), strict=True)),
        cells=cells,
        error=np.nan,
    )
    return run, cohorts.work


def simulate_ages(
    model: Model, until: float | None, points: int, times: Sequence[float] | None, tolerance: float | None
) -> AgeSimulation:
    """By default the run lasts for two lifetimes."""
    numbers, tolerance = age_numbers(model), TOLERANCE if tolerance is None else tolerance
    schedules = numbers.schedules
    length = schedules.end - schedules.start
    if until is None and times is None:
        until = 2 * length
    grid = output_times(until, points, times, len(model.states) * _MOST_BANDS // 2, tolerance)
    cells = aligned_cells(schedules, numbers.system.breaks, int(np.clip(20 * length / grid[-1], 100, 1000)))
    run, work = _run(numbers, cells, grid, tolerance, 4 * _MOST_WORK)
    while not run.error <= tolerance and (work < _MOST_WORK / 3 or np.isnan(run.error)):
        try:
            finer, work = _run(numbers, 2 * run.cells, grid, tolerance, 4 * _MOST_WORK)
        except TooMuchWork:
            break
        pairs = ((y, run.states[name]) for name, y in finer.states.items())
        gap = max(np.abs(new - old).max() / (np.abs(new).max() + 1e-300) for new, old in pairs)
        run = replace(finer, error=float(gap) / 2)
    if not run.error <= tolerance:
        note = f"Finer cells would take too long, so the error may exceed {tolerance:g}."
        run = replace(run, notes=(*run.notes, note))
    return run
