"""Adaptive integration of stiff and non-stiff systems, with steps that do not depend on the output times."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import NotApplicable

Function = Callable[[float, Array], Array]
Step = tuple[
    float, Array, Callable[[], Callable[[Any], Array]]
]  # time, state, and a maker of the step's interpolant


class IntegrationFailed(NotApplicable):
    """The solution blew up, left the domain of the equations, or needed too many steps."""


def steps(
    f: Function,
    jacobian: Function,
    start: Array,
    stops: Sequence[float],
    rtol: float,
    atol: Array | float,
    most_steps: int,
    max_step: float = np.inf,
    jumps: bool = False,
) -> Iterator[Step]:
    """Each accepted step of LSODA, restarted at each of the ``stops``, where f may jump; at the ends
    too, with ``jumps``.
    """
    from scipy.integrate import LSODA

    state, count, checked = start, 0, 0.0
    for begin, end in pairwise(stops):
        margin = 1e-13 * max(abs(begin), abs(end)) if jumps or len(stops) > 2 else 0

        def inside(function: Function, low: float = begin + margin, high: float = end - margin) -> Function:
            return lambda t, x: function(min(max(t, low), high), x)

        rates = np.abs(jacobian(begin + margin, state)).sum(axis=1).max()
        first = (
            min(1e-12 / rates if 0 < rates < np.inf else 1e-12, 1e-6 * (end - begin)) if begin == 0 else None
        )
        solver = LSODA(
            inside(f), begin, state, end, first, max_step=max_step, rtol=rtol, atol=atol, jac=inside(jacobian)
        )
        while solver.status == "running":
            before = solver.t
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                solver.step()
            count += 1
            if np.abs(solver.y).max() > 1e150:
                raise IntegrationFailed(f"the solution grows without bound near t = {before:.6g}")
            if not np.isfinite(solver.y).all():
                raise IntegrationFailed(f"the equations become undefined near t = {before:.6g}")
            stalled = count % 4000 == 0 and solver.t < 1.002 * checked
            checked = solver.t if count % 4000 == 0 else checked
            if solver.status == "failed" or count > most_steps or stalled:
                raise IntegrationFailed(
                    f"the tolerance {rtol:g} could not be met beyond t = {before:.6g}, after "
                    f"{count} steps. The solution "
                    "may blow up or slide along a jump there; try an earlier end or a looser tolerance"
                )
            yield solver.t, solver.y, solver.dense_output
        state = solver.y


def sampled(run: Iterator[Step], start: Array, times: Array) -> Array:
    """The states at increasing times from 0 on, with shape (states, times)."""
    found, done = np.repeat(start[:, None], len(times), axis=1), int(np.searchsorted(times, 0, side="right"))
    for time, _, interpolant in run:
        reached = int(np.searchsorted(times, time, side="right"))
        if reached > done:
            found[:, done:reached], done = interpolant()(times[done:reached]), reached
    return found


def natural_end(run: Iterator[Step], start: Array, least: float = 0) -> float:
    """A time by which the solution has settled, or has oscillated a dozen times, or has grown enormously."""
    times, states, mark = [0.0], [start], 0.0
    try:
        for time, state, _ in run:
            times.append(time)
            states.append(state.copy())
            if time < max(1.3 * mark, least) or len(times) < 20:
                continue
            mark, path = time, np.array(states)
            span = np.ptp(path, axis=0)
            late = np.ptp(path[max(int(np.searchsorted(times, 0.6 * time)) - 1, 0) :], axis=0)
            moving = span > 1e-6 * np.abs(path).max(axis=0)
            slopes = np.sign(np.diff(path[:, moving], axis=0))
            turns = (slopes[1:] * slopes[:-1] < 0).sum(axis=0).max(initial=0)
            if (
                (moving.any() and (late <= 5e-3 * span)[moving].all())
                or turns > 24
                or span.max() > 1e9 * (np.abs(start).max() or 1e9)
            ):
                break
        else:
            return 100.0 if not np.ptp(states, axis=0).any() else times[-1]
    except IntegrationFailed:
        if times[-1] == 0:
            raise
        return 0.9 * times[-1]
    unit = 10 ** np.floor(np.log10(times[-1])) / 2
    return float(np.ceil(times[-1] / unit) * unit)
