"""Integration of delay equations: adaptive steps that read the past from their own interpolants."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from epistab.numeric.solvers import integrate
from epistab.numeric.solvers.compiled import Array

History = Callable[[float], Array]
DelayFunction = Callable[
    [float, Array, list[Array]], Array
]  # of the time, the state, and the state at each delay
_MOST_JUMPS = 300


def derivative_jumps(sources: Sequence[float], delays: Sequence[float], end: float) -> list[float]:
    """A jump at time s recurs at s + delay, one derivative higher each time; five generations are
    followed.
    """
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
        return (
            self._pieces[min(bisect_left(self._ends, time), len(self._ends) - 1)](time)
            if self._ends
            else self._start
        )

    def add(self, end: float, piece: History) -> None:
        if len(self._ends) % 512 == 511:
            stale = bisect_left(self._ends, self._ends[-1] - 1.001 * self._span)
            del self._ends[:stale], self._pieces[:stale]
        self._ends.append(end)
        self._pieces.append(piece)


def delay_steps(
    f: DelayFunction,
    jacobian: DelayFunction,
    delays: Sequence[float],
    history: History,
    start: Array,
    stops: Sequence[float],
    rtol: float,
    atol: Array,
    most_steps: int,
    max_step: float = np.inf,
) -> Iterator[integrate.Step]:
    """Each accepted step. ``stops`` holds 0, the times at which f jumps, and the end.

    A step longer than a delay reads an extrapolated past. It is kept only if reading its own
    interpolant instead would change it by less than the tolerance; otherwise the steps are capped lower.
    """
    past, end, shortest = _Past(history, start, max(delays)), stops[-1], min(delays)
    marks, time, state = [*derivative_jumps(stops[:-1], delays, end), end], 0.0, start
    cap = shortest if end < 3000 * shortest else np.inf

    def reading(function: DelayFunction) -> integrate.Function:
        return lambda t, x: function(t, x, [past(t - delay) for delay in delays])

    while time < end:
        remaining = [time, *(mark for mark in marks if mark > time)]
        run = integrate.steps(
            reading(f),
            reading(jacobian),
            state,
            remaining,
            rtol,
            atol,
            most_steps,
            min(cap, max_step),
            jumps=True,
        )
        for count, (reached, value, interpolant) in enumerate(run):
            piece, length = interpolant(), reached - time
            if length > 1.001 * shortest:
                own = [piece(reached - d) if d < length else past(reached - d) for d in delays]
                if (
                    length * np.abs(f(reached, value, own) - reading(f)(reached, value))
                    > 3 * (atol + rtol * np.abs(value))
                ).any():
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
