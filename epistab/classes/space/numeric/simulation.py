"""Time courses on a line, on a grid that is halved until the result settles."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from epistab.classes.space.model.structure import space_of
from epistab.classes.space.numeric import fronts
from epistab.classes.space.numeric.dispersion import UniformEquilibrium, uniform_equilibria
from epistab.classes.space.numeric.kinetics import Kinetics, kinetics
from epistab.classes.space.numeric.stepper import Line, Unstable
from epistab.classes.space.numeric.waves import Waves
from epistab.model.model import Model
from epistab.model.requirements import require_values
from epistab.numeric.dynamics.simulation import Simulation, output_times
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.runtime.errors import NotApplicable

TOLERANCE = 1e-2
_SAVED_CELLS, _MOST_WORK = 300, 4e8
Start = Callable[[Array, float], Array]  # the states at some places, at a time up to 0


@dataclass(frozen=True, eq=False, kw_only=True)
class SpaceSimulation(Simulation):
    """``states`` holds the means over the line. ``densities`` has a row for each time and a column for
    each of the ``places``. ``error`` estimates theirs, relative to the greatest value of each state.
    """

    places: Array
    densities: Mapping[str, Array]
    cells: int
    error: float


@dataclass(frozen=True)
class _Plan:
    start: Start
    length: float  # the shortest that matters
    rate: float
    speed: float
    duration: float
    extent: tuple[float, float]  # of the start's variation
    notes: tuple[str, ...] = ()


def _given(model: Model, system: Kinetics) -> _Plan:
    numeric = model.numeric
    x, t, initial = space_of(numeric).variable, sp.Symbol("t"), space_of(numeric).initial
    formulas = (*initial.values(), *numeric.history.values())
    require_values(model, tuple(s for f in formulas for s in f.free_symbols - {x, t}))
    now = Compiled([initial[y] for y in model.states], [x, t])
    past = Compiled([numeric.history.get(y, initial[y]) for y in model.states], [x, t])

    def start(places: Array, time: float) -> Array:
        return (past if time < 0 else now)(np.array([places, np.full(len(places), time)]))

    far, bounds = np.geomspace(1e-6, 1e6, 20000), space_of(numeric).bounds
    places = np.linspace(float(bounds[0]), float(bounds[1]), 20001) if bounds else np.r_[-far[::-1], 0, far]
    values = start(places, 0)
    for y, row, is_nonnegative in zip(model.states, values, system.nonnegative, strict=True):
        if np.isnan(row).any() or (is_nonnegative and row.min() < 0):
            raise model.source.error(f"{y}(0) is negative or undefined at some places", ("initial", y))
    changes = (np.abs(np.diff(values)) / (np.ptp(values, axis=1, keepdims=True) + 1e-300)).sum(axis=0)
    shares = np.cumsum(changes) / (changes.sum() or 1)
    low = high = 0
    if changes.any():
        low, high = places[np.searchsorted(shares, [1e-4, 1 - 1e-4])]
    if max(-low, high) > 1e5 and not bounds:
        cause = f"the initial values vary along the whole line. Give it ends, as in 'space: {x} in [0, 100]'"
        raise model.source.error(cause, "space")
    some = values[:, np.unique([*values.argmax(axis=1), *values.argmin(axis=1)])]
    rate = max(system.modes(state).rate for state in some.T) or 0
    reach = max(system.mobility, system.widest_kernel * rate)
    lengths = [
        (high - low) / (4 * max(changes.sum(), 1)) or np.inf,
        *(np.sqrt(system.diffusion[system.diffusion > 0] / rate) if rate else ()),
    ]
    length = min(own for own in lengths if own > 1e-3 * max(lengths[1:], default=0))
    length = length if np.isfinite(length) else 1.0
    rate = rate or reach / (16 * length**2) or 1
    return _Plan(start, length, rate, 2 * (reach * rate) ** 0.5, 30 / rate + 3 * system.longest, (low, high))


def _uniform_states(model: Model) -> list[UniformEquilibrium]:
    return [e for e in uniform_equilibria(model) if isinstance(e, UniformEquilibrium)]


def _disturbed(model: Model, system: Kinetics) -> _Plan:
    found = _uniform_states(model) if model.time is None else []
    if not found:
        cause = f"a simulation needs initial values, as in {model.states[0]}(0) = 1"
        raise model.source.error(cause, "space")
    chosen = max(
        found, key=lambda e: (e.wavenumber > 0 and e.stability == "unstable", np.count_nonzero(e.root.point))
    )
    state, rate = chosen.root.point, system.modes(chosen.root.point).rate or 1
    k = (rate / (system.mobility or rate)) ** 0.5
    if chosen.stability == "unstable" and chosen.wavenumber:
        k = chosen.wavenumber
    sample = np.random.default_rng(0)
    waves, phases = sample.uniform(0.3, 2, 12), sample.uniform(0, 2 * np.pi, 12)
    growth = chosen.rightmost.real if chosen.rightmost and chosen.rightmost.real > 0 else rate

    def start(places: Array, _: float) -> Array:
        return np.outer(state, 1 + 0.003 * np.cos(np.outer(places, k * waves) + phases).sum(axis=1))

    note = "No initial values are given, so the run starts within a few percent of a uniform state."
    return _Plan(start, 0.5 / k, rate, 0, 12 / growth + 3 * system.longest, (0, 16 * np.pi / k), (note,))


def _has_turing_instability(model: Model) -> bool:
    return any(e.uniform_stability == "stable" and e.stability != "stable" for e in _uniform_states(model))


def _invasion(model: Model, given: _Plan | None) -> _Plan:
    """On the scales of the model's front, from the initial values or else from a local outbreak."""
    waves = Waves(model)
    edge, scales = waves.edge, waves.scales
    length, duration = 4 * fronts.resolution(edge, scales)[0], scales.duration / 3
    if given:
        is_pulled = edge.speed and not waves.slowest.is_free
        speed = scales.speed if is_pulled else max(given.speed, scales.speed)
        rate = max(given.rate, scales.rate)
        return replace(given, length=min(given.length, length), rate=rate, speed=speed, duration=duration)
    ends, radius = space_of(model.numeric).bounds, (4 if edge.speed else 20) / scales.decay
    centre = float(ends[0]) if ends else 0
    radius = min(radius, float(ends[1] - ends[0]) / 5) if ends else radius

    def start(places: Array, _: float) -> Array:
        distance = np.abs(places - centre)
        share = np.where(distance < radius, np.cos(np.pi / 2 * (distance / radius)) ** 2, 0)
        return edge.state[:, None] + np.outer(scales.seed - edge.state, share)

    note = "No initial values are given, so the run starts with a local outbreak."
    extent = centre - radius, centre + radius
    return _Plan(start, min(length, radius), scales.rate, scales.speed, duration, extent, (note,))


def _plan(model: Model, system: Kinetics) -> _Plan:
    given = _given(model, system) if space_of(model).initial else None
    if model.time is None and (given or not _has_turing_instability(model)):
        with suppress(NotApplicable):
            return _invasion(model, given)
    return given or _disturbed(model, system)


def _run(
    system: Kinetics, plan: _Plan, ends: tuple[float, float], cells: int, step: float, times: Array
) -> tuple[Array, float]:
    """Means over bands of cells, with the shape (states, times, bands), and the worst dip below zero."""
    width, band = (ends[1] - ends[0]) / cells, max(cells // _SAVED_CELLS, 1)
    places = ends[0] + width * (np.arange(cells) + 0.5)

    def past(time: float) -> Array:
        spots = np.array([-0.375, -0.125, 0.125, 0.375]) if time == 0 else np.zeros(1)
        return np.mean([plan.start(places + width * spot, time) for spot in spots], axis=0)

    rare = np.abs(past(0)).min(axis=1) < 1e-30
    line, frames = Line(system, width, step, past, rare, 1 / plan.length), []

    def banded() -> Array:
        return line.states.reshape(system.size, -1, band).mean(axis=2)

    before = banded()
    for time in times:
        if (steps := int(np.ceil(time / step - 1e-9)) - line.count) > 0:
            line.advance(steps - 1)
            before = banded()
            line.advance(1)
        frames.append(banded() + max(line.count - time / step, 0) * (before - banded()))
    return np.array(frames).transpose(1, 0, 2), line.least


def simulate_space(
    model: Model, until: float | None, points: int, times: Sequence[float] | None, tolerance: float | None
) -> SpaceSimulation:
    system = kinetics(model)
    tolerance = TOLERANCE if tolerance is None else tolerance
    space = space_of(model.numeric)
    if model.time is not None and until is None and times is None:
        raise model.source.error("the equations depend on the time, so say when the run ends (--until)")
    plan = _plan(model, system)
    if until is None and times is None:
        until = plan.duration
    grid = output_times(until, points, times, system.size * _SAVED_CELLS // 2, tolerance)
    spread = 8 * (system.mobility * grid[-1] + system.widest_kernel) ** 0.5
    margin = 1.15 * plan.speed * grid[-1] + spread + 4 * plan.length if plan.speed > 0 else 0.0
    ends = plan.extent[0] - margin, plan.extent[1] + margin
    if space.bounds:
        ends = float(space.bounds[0]), float(space.bounds[1])
    cells = _SAVED_CELLS * int(np.ceil(3 * (ends[1] - ends[0]) / plan.length / _SAVED_CELLS))
    step, error = fronts.time_step(system, min(0.1 / plan.rate, grid[-1] / 200)), np.nan
    frames, least = None, 0.0
    while not error <= tolerance:
        work = (cells + 500) * system.size * grid[-1] / step
        if work > (_MOST_WORK if np.isfinite(error) else fronts.MOST_WORK):
            if frames is None:
                raise NotApplicable(
                    "the run is too long for the fastest rate and the shortest length. Try a smaller --until"
                )
            break
        try:
            new, least = _run(system, plan, ends, cells, step, grid)
        except Unstable:
            if step < 1e-3 / plan.rate:
                raise
            step /= 3
            continue
        if frames is not None:
            changes = np.abs(new - frames).max(axis=(1, 2)) / (np.abs(new).max(axis=(1, 2)) + 1e-300)
            error = float(changes.max() / 3)
        frames, used, cells, step = new, cells, 2 * cells, step / 2
    assert frames is not None
    notes, sizes = [*model.notes, *plan.notes], np.ptp(frames, axis=(1, 2))[:, None] + 1e-300
    gaps = {"left": plan.extent[0] - ends[0], "right": ends[1] - plan.extent[1]}
    for name, outer, inner in (("left", 0, 12), ("right", -1, -13)):
        change = np.abs(frames[:, :, outer] - frames[:, :, inner]) / sizes
        reached = np.flatnonzero((change > 1e-2).any(axis=0))
        is_seeded = gaps[name] < (ends[1] - ends[0]) / 10
        if len(reached) and reached[0] and not is_seeded:
            time = grid[reached[0]]
            notes.append(f"Warning: the front nears the {name} end of the line at t = {time:.4g}.")
    if least < -1e-3:
        notes.append("A state becomes negative, and is held at zero.")
    if not error <= tolerance:
        notes.append(f"A finer grid would take too long, so the error may exceed {tolerance:g}.")
    names = list(map(str, model.states))
    return SpaceSimulation(
        model,
        grid,
        dict(zip(names, frames.mean(axis=2), strict=True)),
        {},
        tolerance,
        tuple(notes),
        places=ends[0] + (ends[1] - ends[0]) * (np.arange(_SAVED_CELLS) + 0.5) / _SAVED_CELLS,
        densities=dict(zip(names, frames, strict=True)),
        cells=used,
        error=error,
    )
