"""The phase plane of a model with two states, or two within the level set of its conservation laws."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epistab.model.model import Model
from epistab.model.requirements import require_ordinary
from epistab.numeric.dynamics.simulation import starting_point
from epistab.numeric.dynamics.systems import ode_system
from epistab.numeric.equilibria.listing import Equilibria, equilibria
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.display import Displayable
from epistab.runtime.errors import NotApplicable

_SIDE, _STEPS = 70, 900
Field = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Portrait(Displayable):
    """``velocity`` and ``basins`` lie on the grid of ``x`` and ``y``, with a row for each y.

    A basin is the number of the equilibrium that a run from there reaches, or -1 if it reaches none in
    time or starts outside the domain. ``separatrices`` are the stable manifolds of saddles, as rows x
    and y; ``cycle`` is where a run that reaches no equilibrium ends.
    """

    model: Model
    names: tuple[str, str]
    x: Array
    y: Array
    velocity: Array
    basins: Array
    equilibria: Equilibria
    separatrices: tuple[Array, ...]
    cycle: Array | None


def _runs(
    field: Field, starts: Array, scale: Array, is_done: Callable[[Array], Array], steps: int, tolerance: float
) -> list[Array]:
    """The states after each step of a second-order Rosenbrock method. Each start has its own step size."""
    y, path, gamma = starts.copy(), [starts], 1 - 0.5**0.5
    h = 1e-3 / (np.nan_to_num(np.abs(field(y)[1])).max(axis=(1, 2)) + 1e-12)
    moving = np.arange(y.shape[1])
    for _ in range(steps):
        own, step = y[:, moving], h[moving]
        f, J = field(own)
        (a, b), (c, d) = (np.eye(2) - gamma * step[:, None, None] * J).transpose(1, 2, 0)

        def solved(r: Array, a: Array = a, b: Array = b, c: Array = c, d: Array = d) -> Array:
            return np.array([d * r[0] - b * r[1], a * r[1] - c * r[0]]) / (a * d - b * c)

        first = solved(f)
        second = solved(field(own + step * first)[0] - 2 * first)
        relative = np.abs(step * (first + second) / 2) / (np.abs(own) + scale[:, None])
        error = np.nan_to_num(relative.max(axis=0) / tolerance, nan=1e3)
        y[:, moving] = np.where(error < 1, own + step * (1.5 * first + 0.5 * second), own)
        h[moving] = step * np.clip(0.8 / np.sqrt(error + 1e-9), 0.2, 3)
        path = [*path, y.copy()] if y.shape[1] < 50 else [y]
        if not len(moving := moving[~is_done(y[:, moving])]):
            break
    return path


def portrait(model: Model) -> Portrait:
    require_ordinary(model, "a phase plane cannot show them")
    system, found = ode_system(model), equilibria(model)
    kept = system.kept
    if len(kept) != 2:
        raise NotApplicable(f"a phase portrait needs two independent states, and the model has {len(kept)}")
    points = np.array([e.root.point for e in found]).reshape(-1, len(model.states))
    origin = points[0] if len(points) else starting_point(model)[0]
    basis, bounded = np.array([system.lifted(own) for own in np.eye(2)]).T, system.nonnegative[kept]

    def whole(y: Array) -> Array:
        return origin[:, None] + basis @ (y - origin[kept, None])

    def field(y: Array) -> tuple[Array, Array]:
        return system.field(whole(y))[kept], system.field.jacobian(whole(y))[:, kept] @ basis

    shown = points[:, kept]
    if model.initial or not len(points):
        shown = np.vstack([shown, starting_point(model)[0][kept]])
    sizes, spans = np.abs(shown).max(axis=0), np.ptp(shown, axis=0)
    spans = np.where(spans > 0, spans, np.where(sizes > 0, 2 * sizes, sizes.max() or 1))
    low = np.where(bounded, 0, shown.min(axis=0) - 0.6 * spans)
    top = np.maximum(1.3 * sizes, np.where(shown.min(axis=0) == 0, 2 * np.median(shown, axis=0), 0))
    high = np.where(bounded, top, shown.max(axis=0) + 0.6 * spans)
    high = np.where(high > low, high, sizes.max() or 1)
    sinks = [(n, e.root.point[kept, None]) for n, e in enumerate(found) if e.stability == "stable"]

    def reached(y: Array) -> Array:
        numbers = np.full(y.shape[1], -1)
        for n, sink in sinks:
            is_near = np.abs(y - sink) < 2e-3 * (high - low)[:, None]
            is_clear_of_axis = (y > sink / 2) | (sink == 0) | ~bounded[:, None]
            numbers[(is_near & is_clear_of_axis).all(axis=0)] = n
        return numbers

    def is_gone(y: Array, reach: float = 0.6) -> Array:
        return ~(np.abs(y - ((low + high) / 2)[:, None]) < reach * (high - low)[:, None]).all(axis=0)

    def has_ended(y: Array) -> Array:
        return (reached(y) >= 0) | is_gone(y, 1e3)

    def reversed_field(y: Array) -> tuple[Array, Array]:
        rates, jacobian = field(y)
        return -rates, -jacobian

    with np.errstate(all="ignore"):
        floor, cycle = np.where(bounded, 1e-12, 0.1) * (high - low), None
        for source in (e.root.point[kept, None] for e in found if e.unstable_roots == 2):
            start = source * 1.02 + 1e-3 * (high - low)[:, None]
            path = np.array(_runs(field, start, floor, has_ended, 4000, 1e-3))[:, :, 0]
            if len(path) > 4000:
                cycle = path[-1500:].T
                low = np.where(bounded, 0, np.minimum(low, cycle.min(axis=1) - 0.1 * spans))
                high = np.maximum(high, cycle.max(axis=1) + 0.1 * spans)
        x, y = (a + (b - a) * (np.arange(_SIDE) + 0.5) / _SIDE for a, b in zip(low, high, strict=True))
        grid = np.array(np.meshgrid(x, y)).reshape(2, -1)
        inside = (whole(grid)[system.nonnegative] >= 0).all(axis=0)
        basins = np.full((_SIDE, _SIDE), -1)
        if sinks and inside.any():
            last = _runs(field, grid[:, inside], floor, has_ended, _STEPS, 5e-3)[-1]
            basins[np.reshape(inside, basins.shape)] = reached(last)
        separatrices = []
        for saddle in (e.root.point[kept, None] for e in found if e.unstable_roots == 1):
            values, vectors = np.linalg.eig(field(saddle)[1][0])
            v = vectors[:, [values.argmin()]].real
            starts = saddle + 1e-4 * v / np.abs(v / (high - low)[:, None]).max() * [1, -1]
            backwards = _runs(reversed_field, starts, 0.01 * (high - low), is_gone, _STEPS, 2e-4)
            separatrices += list(np.array(backwards).transpose(2, 1, 0))
        velocity = np.where(inside, field(grid)[0], np.nan).reshape(2, _SIDE, _SIDE)
    first, second = (model.states[n].name for n in kept)
    return Portrait(model, (first, second), x, y, velocity, basins, found, tuple(separatrices), cycle)
