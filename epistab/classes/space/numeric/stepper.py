"""Time steps on an even grid between walls: central differences, and the semi-implicit BDF2 method.

Both are of second order. Ahead of a front the invaders must stay accurate relative to their own tiny size,
since any noise there would grow. So diffusion is a tridiagonal solve, and their kernels are plain sums.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage, special
from scipy.linalg import lapack

from epistab.classes.space.numeric.kinetics import Kinetics
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import NotApplicable

MOST_HISTORY = 60_000_000  # numbers


class Unstable(NotApplicable):
    pass


class _History:
    """One delay's worth of a density, or of its integral over time for a mean over delays."""

    def __init__(self, near: float, far: float, step: float, past: Callable[[float], Array]) -> None:
        self.near, self.far, self.step = near / step, far / step, step
        count, self.is_mean = int(self.far) + 3, far > near
        if count * len(past(0)) > MOST_HISTORY:
            raise NotApplicable("the history of the delay would not fit in memory")
        self.rows = np.empty((count, len(past(0))))
        self.last = self.before = past(-count * step)
        self.rows[0] = 0
        for n in range(1 - count, 0):
            self.write(n, past(n * step), True)

    def write(self, n: int, density: Array, is_new: bool) -> None:
        if self.is_mean:
            self.before, self.last = self.last if is_new else self.before, density
            density = self.rows[(n - 1) % len(self.rows)] + (self.before + density) / 2
        self.rows[n % len(self.rows)] = density

    def _at(self, place: float) -> Array:
        n = int(np.floor(place + 1e-9))
        earlier, share = self.rows[n % len(self.rows)], place - n
        return earlier if share < 1e-9 else earlier + share * (self.rows[(n + 1) % len(self.rows)] - earlier)

    def read(self, n: int) -> Array:
        latest = self._at(n - self.near)
        return (latest - self._at(n - self.far)) / (self.far - self.near) if self.is_mean else latest


def _heat(spread: float, width: float, cells: int, decay: float | None) -> Callable[[Array], Array]:
    """The heat kernel of the grid's own Laplacian. With a ``decay`` it is summed as far as such a tail
    needs.
    """
    time = 2 * spread / width**2
    if decay is None:
        factors = np.exp(time * (np.cos(np.pi * np.arange(cells) / cells) - 1))
        return lambda values: fft.idct(factors * fft.dct(values))
    reach = int(7 * time**0.5 + 2 * time * decay * width + 4)
    weights = special.ive(np.arange(-reach, reach + 1), time)
    weights /= weights.sum()
    return lambda values: ndimage.correlate1d(values, weights, mode="reflect")


class Line:
    """``past(t)`` gives the states for t <= 0. The ``rare`` states are those whose tails decay at ``decay``.

    With ``floor``, a state that must not be negative is held at zero, and ``least`` is its worst
    relative dip.
    """

    def __init__(
        self,
        system: Kinetics,
        width: float,
        step: float,
        past: Callable[[float], Array],
        rare: Array,
        decay: float,
        floor: bool = True,
    ) -> None:
        self.system, self.step, self.count = system, step, 0
        self._floor = np.where(system.nonnegative & floor, 0, -np.inf)[:, None]
        self.point = system.uniform(past(0))
        cells, variables = self.point.shape[1], system.variables
        self._memories: list[_History | Callable[[Array], Array]] = []
        self._late, rest = [], system.uniform(np.where(rare, 0, self.states.mean(axis=1)))
        self._rare = np.append(rare, rest[system.size : -1] == 0)
        current = {x for x, own in zip(variables, system.differential, strict=False) if not own}
        for n, memory in enumerate(system.form.memories):
            spread, near, far = system.kernels[n]
            if memory.density.free_symbols & current:
                self._late.append(n)
                current |= set() if near else {memory.symbol}
            if far:
                self._memories.append(_History(near, far, step, lambda t, n=n: self._before(past(t), t, n)))  # type: ignore[misc]
            elif cells > 1:
                tail = decay if self._rare[system.size + n] else None
                self._memories.append(_heat(spread, width, cells, tail))
            else:
                self._memories.append(np.copy)
        self._moving = np.flatnonzero(system.diffusion * (cells > 1))
        self._solvers = [self._factors(weight, width, cells) for weight in (1, 1.5)]
        self._held, self._earlier = np.flatnonzero(~system.differential), np.zeros(0)
        self.least = 0.0
        self._remember()

    def _before(self, states: Array, time: float, memory: int) -> Array:
        point = np.vstack([states, np.zeros((len(self.point) - len(states), states.shape[1]))])
        point[-1] = time
        for n, own in enumerate(self._memories[:memory]):
            density = self.system.densities[n](point)[0]
            point[len(states) + n] = density if isinstance(own, _History) else own(density)
        return self.system.densities[memory](point)[0]

    def _factors(self, weight: float, width: float, cells: int) -> tuple[Array, Array] | None:
        if not len(self._moving):
            return None
        links = np.repeat(self.system.diffusion[self._moving] * self.step / width**2, cells)
        links[cells - 1 :: cells] = 0
        return lapack.dpttrf(weight + links + np.roll(links, 1), -links[:-1])[:2]

    @property
    def states(self) -> Array:
        return self.point[: self.system.size]

    @property
    def time(self) -> float:
        return self.count * self.step

    def _recall(self, n: int, is_new: bool) -> None:
        memory, density = self._memories[n], self.system.densities[n](self.point)[0]
        if isinstance(memory, _History):
            memory.write(self.count, density, is_new)
            self.point[self.system.size + n] = memory.read(self.count)
        else:
            self.point[self.system.size + n] = memory(density)

    def _remember(self) -> None:
        """The memories and the difference equations at the current time, and then the reactions."""
        self.point[-1] = self.time
        for n in range(len(self._memories)):
            self._recall(n, True)
        if len(self._held):
            self.point[self._held] += self.system.reactions(self.point)[self._held]
            for n in self._late:
                self._recall(n, False)
        self._change = self.system.reactions(self.point)

    def advance(self, steps: int) -> None:
        states, floor = self.states, self._floor
        for n in range(steps):
            pushed, is_first = self.step * self._change, not self.count
            new = states + pushed if is_first else 2 * (states + pushed) - self._earlier
            self._earlier = 0.5 * states + pushed
            right = new[self._moving]
            new /= 1 if is_first else 1.5
            if factors := self._solvers[not is_first]:
                solved = lapack.dpttrs(*factors, right.ravel(), overwrite_b=True)[0]
                new[self._moving] = solved.reshape(right.shape)
            new[self._held] = states[self._held]
            if n == steps - 1:
                dips = np.minimum(new - floor, 0).min(axis=1) / (np.abs(new).max(axis=1) + 1e-300)
                self.least = min(self.least, float(dips.min()))
            np.maximum(new, floor, out=states)
            self.count += 1
            self._remember()
        if not np.abs(states).max() < 1e150:
            raise Unstable(f"the solution becomes infinite or undefined before t = {self.time:.6g}")

    def shift(self, cells: int) -> None:
        """Drops cells on the left and repeats the last one on the right, or the other way round if negative.

        The rare states enter from the right as zero. Repeated, they would grow there without ever moving on.
        """
        size = self.system.size
        blocks = [(rows, self._rare[:size]) for rows in (self.states, self._change, self._earlier)]
        for own, is_rare in zip(self._memories, self._rare[size:], strict=True):
            if isinstance(own, _History):
                chunks = np.array_split(own.rows, 1 + len(own.rows) // 64)
                blocks += [(rows, is_rare) for rows in (*chunks, own.last[None])]
        for block, is_rare in blocks:
            rows = block if cells > 0 else block[:, ::-1]
            rows[:, : -abs(cells)] = rows[:, abs(cells) :]
            enters_as_zero = np.reshape(is_rare, (-1, 1)) & (cells > 0)
            rows[:, -abs(cells) :] = np.where(enters_as_zero, 0, rows[:, -abs(cells) - 1, None])
