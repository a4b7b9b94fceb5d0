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
    require_values(
        model,
        tuple(s for f in (*initial.values(), *numeric.history.values()) for s in f.free_symbols - {x, t}),
    )
    now, past = (
        Compiled([own[y] for y in model.states], [x, t]) for own in (initial, {**initial, **numeric.history})
    )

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
    low, high = (
        (places[min(int(np.searchsorted(shares, share)), len(shares))] for share in (1e-4, 1 - 1e-4))
        if changes.any()
        else (0, 0)
    )
    if max(-low, high) > 1e5 and not space_of(numeric).bounds:
        raise model.source.error(
            f"the initial values vary along the whole line. Give it ends, as in 'space: {x} in [0, 100]'",
            "space",
        )
    some = values[:, np.unique([*values.argmax(axis=1), *values.argmin(axis=1)])]
    rate = max(system.modes(state).rate for state in some.T) or 0
    reach = max(system.mobility, system.kernels[:, 0].max(initial=0) * rate)
    lengths = [
        (high - low) / (4 * max(changes.sum(), 1)) or np.inf,
        *(np.sqrt(system.diffusion[system.diffusion > 0] / rate) if rate else ()),
    ]
    length = min(own for own in lengths if own > 1e-3 * max(lengths[1:], default=0))
    length = length if np.isfinite(length) else 1.0
    rate = rate or reach / (16 * length**2) or 1
    return _Plan(start, length, rate, 2 * (reach * rate) ** 0.5, 30 / rate + 3 * system.longest, (low, high))


def _disturbed(model: Model, system: Kinetics) -> _Plan:
    found = [e for e in uniform_equilibria(model) if isinstance(e, UniformEquilibrium)]
    if not found:
        raise model.source.error(
            f"a simulation needs initial values, as in {model.states[0]}(0) = 1", "space"
        )
    chosen = max(
        found, key=lambda e: (e.wavenumber > 0 and e.stability == "unstable", np.count_nonzero(e.root.point))
    )
    state, rate = chosen.root.point, system.modes(chosen.root.point).rate or 1
    k = (
        chosen.wavenumber
        if chosen.stability == "unstable" and chosen.wavenumber
        else (rate / (system.mobility or rate)) ** 0.5
    )
    sample = np.random.default_rng(0)
    waves, phases = sample.uniform(0.3, 2, 12), sample.uniform(0, 2 * np.pi, 12)
    growth = chosen.rightmost.real if chosen.rightmost and chosen.rightmost.real > 0 else rate

    def start(places: Array, _: float) -> Array:
        return np.outer(state, 1 + 0.003 * np.cos(np.outer(places, k * waves) + phases).sum(axis=1))

    note = "No initial values are given, so the run starts within a few percent of a uniform state."
    return _Plan(start, 0.5 / k, rate, 0, 12 / growth + 3 * system.longest, (0, 16 * np.pi / k), (note,))


def _plan(model: Model, system: Kinetics) -> _Plan:
    given, waves = _given(model, system) if space_of(model).initial else None, Waves(model)
    is_patterned = (
        not given
        and model.time is None
        and any(
            getattr(e, "uniform_stability", "") == "stable" != e.stability for e in uniform_equilibria(model)
        )
    )
    if model.time is None and not is_patterned:
        with suppress(NotApplicable):
            edge, scales = waves.edge, waves.scales
            length = 4 * fronts.resolution(edge, scales)[0]
            if given:
                speed = (
                    scales.speed
                    if edge.speed and not waves.slowest.is_free
                    else max(given.speed, scales.speed)
                )
                return replace(
                    given,
                    length=min(given.length, length),
                    rate=max(given.rate, scales.rate),
                    speed=speed,
                    duration=scales.duration / 3,
                )
            ends, radius = space_of(model.numeric).bounds, (4 if edge.speed else 20) / scales.decay
            centre = float(ends[0]) if ends else 0
            radius = min(radius, float(ends[1] - ends[0]) / 5) if ends else radius

            def start(places: Array, _: float) -> Array:
                share = np.cos(np.pi / 2 * np.minimum(np.abs(places - centre) / radius, 1)) ** 2 * (
                    np.abs(places - centre) < radius
                )
                return edge.state[:, None] + np.outer(scales.seed - edge.state, share)

            note = "No initial values are given, so the run starts with a local outbreak."
            return _Plan(
                start,
                min(length, radius),
                scales.rate,
                scales.speed,
                scales.duration / 3,
                (centre - radius, centre + radius),
                (note,),
            )
    if given is None and model.time is not None:
        raise model.source.error(
            f"a simulation needs initial values, as in {model.states[0]}(0) = 1", "space"
        )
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
    assert space
    if model.time is not None and until is None and times is None:
        raise model.source.error("the equations depend on the time, so say when the run ends (--until)")
    plan = _plan(model, system)
    grid = output_times(
        plan.duration if until is None and times is None else until,
        points,
        times,
        system.size * _SAVED_CELLS // 2,
        tolerance,
    )
    margin = (
        1.15 * plan.speed * grid[-1]
        + 8 * (system.mobility * grid[-1] + system.kernels[:, 0].max(initial=0)) ** 0.5
        + 4 * plan.length
    )
    margin *= plan.speed > 0
    ends = (
        (float(space.bounds[0]), float(space.bounds[1]))
        if space.bounds
        else (plan.extent[0] - margin, plan.extent[1] + margin)
    )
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
            error = float(
                (np.abs(new - frames).max(axis=(1, 2)) / (np.abs(new).max(axis=(1, 2)) + 1e-300)).max() / 3
            )
        frames, used, cells, step = new, cells, 2 * cells, step / 2
    assert frames is not None
    notes, sizes = [*model.notes, *plan.notes], np.ptp(frames, axis=(1, 2))[:, None] + 1e-300
    edges = [np.abs(frames[:, :, side] - frames[:, :, inner]) / sizes for side, inner in ((0, 12), (-1, -13))]
    for name, change, is_seeded in zip(
        ("left", "right"),
        edges,
        np.subtract(plan.extent, ends) * [1, -1] < (ends[1] - ends[0]) / 10,
        strict=True,
    ):
        reached = np.flatnonzero((change > 1e-2).any(axis=0))
        if len(reached) and reached[0] and not is_seeded:
            notes.append(
                f"Warning: the front nears the {name} end of the line at t = {grid[reached[0]]:.4g}."
            )
    notes += ["A state becomes negative, and is held at zero."] * (least < -1e-3)
    notes += [f"A finer grid would take too long, so the error may exceed {tolerance:g}."] * (
        not error <= tolerance
    )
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
