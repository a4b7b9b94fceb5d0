"""Integration of delay equations: adaptive steps that read the past from their own interpolants."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from epistab.numeric.solvers import integrate
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.solvers.flow import Flow

History = Callable[[float], Array]
_MOST_JUMPS = 300


def derivative_jumps(sources: Sequence[float], delays: Sequence[float], end: float) -> list[float]:
    """A jump at time s recurs at s + delay, one derivative higher each time, here for five generations."""
    found, front = set(sources), set(sources)
    for _ in range(5):
        front = {time + delay for time in front for delay in delays if time + delay < end}
        if len(found | front) > _MOST_JUMPS + len(sources) * (1 + len(delays)):
            break
        found |= front
    times = sorted(time for time in found if time > 0)
    return [a for a, b in zip(times, [*times[1:], end], strict=False) if b - a > 1e-11 * b]


class _Past:
    """The solution so far, back to the longest delay. Beyond its end, the last step is extrapolated."""

    def __init__(self, history: History, start: Array, span: float) -> None:
        self._history, self._start, self._span = history, start, span
        self._ends: list[float] = []
        self._pieces: list[History] = []

    def __call__(self, time: float) -> Array:
        if time < 0:
            return self._history(time)
        if not self._ends:
            return self._start
        return self._pieces[min(bisect_left(self._ends, time), len(self._ends) - 1)](time)

    def add(self, end: float, piece: History) -> None:
        if len(self._ends) % 512 == 511:
            stale = bisect_left(self._ends, self._ends[-1] - 1.001 * self._span)
            del self._ends[:stale], self._pieces[:stale]
        self._ends.append(end)
        self._pieces.append(piece)


def delay_steps(
    flow: Flow,
    reads: Sequence[tuple[int, int]],
    delays: Sequence[float],
    history: History,
    start: Array,
    end: float,
    rtol: float,
    atol: Array,
    most_steps: int,
    max_step: float = np.inf,
) -> Iterator[integrate.Step]:
    """Each accepted step. ``reads`` gives the delay and the state of each delayed variable of the flow.

    A step longer than a delay reads an extrapolated past. It is kept only if reading its own
    interpolant instead would change it by less than the tolerance; otherwise the steps are capped lower.
    """
    past, shortest = _Past(history, start, max(delays)), min(delays)
    marks, time, state = [*derivative_jumps([0, *flow.jumps(end)], delays, end), end], 0.0, start
    cap = shortest if end < 3000 * shortest else np.inf

    def inputs(t: float, recent: History = past) -> list[float]:
        states = [(past if t - delay <= time else recent)(t - delay) for delay in delays]
        return [*(states[delay][state] for delay, state in reads), t]

    while time < end:
        remaining = [time, *(mark for mark in marks if mark > time)]
        run = flow.steps(inputs, state, remaining, rtol, atol, most_steps, min(cap, max_step), jumps=True)
        for count, (reached, value, interpolant) in enumerate(run):
            piece, length = interpolant(), reached - time
            if length > 1.001 * shortest:
                own, used = (flow.field(np.append(value, inputs(reached, p))) for p in (piece, past))
                if (length * np.abs(own - used) > 3 * (atol + rtol * np.abs(value))).any():
                    cap = max(length / 2, shortest)
                    break
            past.add(reached, piece)
            time, state, most_steps = reached, value.copy(), most_steps - 1
            yield time, state, lambda piece=piece: piece  # type: ignore[misc]
            if count > 500 and end >= 3000 * shortest and length > 0.99 * cap:
                cap *= 4
                break
        else:
            return
