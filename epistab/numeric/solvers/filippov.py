"""Filippov's solutions of equations that jump across surfaces g = 0.

Where the fields on both sides point at the surface, the solution slides along it with the field
(1 - w) f_before + w f_after, for the weight w that gives dg/dt = 0. It leaves when w reaches 0 or 1.
On several surfaces at once, the blend is linear in the weight of each.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from epistab.numeric.solvers.boundary import ContinuedField
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.solvers.integrate import IntegrationFailed
from epistab.numeric.solvers.newton import newton
from epistab.numeric.solvers.switches import Switches

Inputs = Callable[[float], list[float]]  # the variables other than the states: delayed values and the time
Piece = Callable[..., Array]
_PROBES = np.linspace(0, 1, 9)  # where the guards are tried within a step
_MOST_COUPLED = 8


@dataclass(frozen=True, eq=False)
class Surface:
    """The modes change by ``jump`` as ``guard`` times ``sense`` rises through the surface."""

    guard: int
    sense: float
    jump: Array


class Regime:
    """The modes in force during a run, which are those before each surface on which it is sliding."""

    def __init__(
        self, switches: Switches, field: ContinuedField, inputs: Inputs, time: float, state: Array
    ) -> None:
        self._switches, self._field, self._inputs = switches, field, inputs
        everything = np.ones(len(switches.modes), dtype=bool)
        self.modes = switches.settled(np.append(state, inputs(time)), 0.0 * everything, everything)
        self._sliding: list[Surface] = []
        self._watch(time, state)

    def _point(self, t: float, x: Array, modes: Array | None = None) -> Array:
        return np.concatenate([x, self._inputs(t), self.modes if modes is None else modes])

    def _watch(self, t: float, x: Array) -> None:
        """A guard that has drifted past its bound while sliding must go further to count."""
        g, (low, high) = self._switches.guards(self._point(t, x)), self._switches.bounds(self.modes)
        self._low, self._high = np.fmin(low, g), np.fmax(high, g)
        for surface in self._sliding:
            self._low[surface.jump != 0], self._high[surface.jump != 0] = -np.inf, np.inf

    def _normals(self, t: float, x: Array, surfaces: list[Surface]) -> tuple[Array, Array]:
        """N and c with dg/dt = N x' + c."""
        slopes = self._switches.guards.jacobian(self._point(t, x))
        slopes = np.array([surface.sense * slopes[surface.guard] for surface in surfaces])
        normals, others = slopes[:, : len(x)], slopes[:, len(x) :]
        if not others.any():
            return normals, np.zeros(len(surfaces))
        early, late = t - 1e-7 * (t or 1), t + 1e-7 * (t or 1)
        return normals, others @ np.subtract(self._inputs(late), self._inputs(early)) / (late - early)

    def _blend(self, t: float, x: Array, modes: Array) -> tuple[Array, Array]:
        """The field that slides on all the surfaces, and their weights."""
        point, jumps = self._point(t, x, modes), np.array([surface.jump for surface in self._sliding])
        base = self._field(point)
        if not self._sliding:
            return base, np.zeros(0)

        def at(corner: Array) -> Array:
            return self._field(np.append(point[: -len(modes)], modes + corner @ jumps))

        normals, offsets = self._normals(t, x, self._sliding)
        changes = np.array([at(corner) - base for corner in np.eye(len(jumps))])
        size = np.abs(base) + np.abs(changes).sum(axis=0)
        weights = _solved(normals @ changes.T, -normals @ base - offsets)
        found = base + weights @ changes
        if len(jumps) > 1 and (abs(at(np.ones(len(jumps))) - base - changes.sum(0)) > 1e-13 * size).any():
            if len(jumps) > _MOST_COUPLED:
                raise IntegrationFailed(
                    f"the solution slides on more than {_MOST_COUPLED} coupled switches at t = {t:.6g}"
                )
            found, weights = _multilinear(at, normals, offsets)
        return np.where(np.abs(found) < 1e-15 * size, 0, found), weights

    def rates(self, t: float, x: Array) -> Array:
        return self._blend(t, x, self.modes)[0] if self._sliding else self._field(self._point(t, x))

    def jacobian(self, t: float, x: Array) -> Array:
        if not self._sliding:
            return self._field.jacobian(self._point(t, x))
        base, shifts = self.rates(t, x), 1e-7 * np.where(x != 0, x, 1e-6 * np.abs(x).max() or 1e-6)
        return np.nan_to_num(np.array([self.rates(t, x + own) - base for own in np.diag(shifts)]).T / shifts)

    def _weight_excess(self, t: float, x: Array) -> Array:
        weights = self._blend(t, x, self.modes)[1]
        return np.nan_to_num(np.maximum(-weights, weights - 1), nan=1)

    def _excess(self, times: Array, states: Array) -> Array:
        """How far each guard, and then each weight, is out of its bounds, with shape (times, ...)."""
        moments = list(zip(times.tolist(), states.T, strict=True))
        g = self._switches.guards(np.transpose([self._point(t, x) for t, x in moments])).T
        with np.errstate(invalid="ignore"):
            has_become_defined = np.isnan(self.modes) & ~np.isnan(g)
            found = np.where(has_become_defined, 1, np.maximum(self._low - g, g - self._high))
        if self._sliding:
            found = np.hstack([found, [self._weight_excess(t, x) for t, x in moments]])
        return np.nan_to_num(found, nan=-1, neginf=-1)

    def end_within(self, piece: Piece, begin: float, end: float) -> float | None:
        """The first time of a step at which the regime no longer holds, if there is one."""
        from scipy.optimize import brentq

        times = begin + (end - begin) * (_PROBES[::4] if self._sliding else _PROBES)
        times[-1] = end
        broken = self._excess(times[1:], piece(times[1:])) > 0
        if not broken.any():
            return None
        first = int(broken.any(axis=1).argmax())
        low, beyond = times[first], [times[first + 1]]

        def excess(t: float) -> float:
            found = self._excess(np.array([t]), piece(t)[:, None])[0, broken[first]].max()
            if found > 0:
                beyond.append(t)
            return float(found or -1e-300)

        if excess(low) < 0 < excess(beyond[0]):
            brentq(excess, low, beyond[0], xtol=1e-15 * (end - begin) + 1e-300, maxiter=200, disp=False)
        return float(min(beyond))

    def change(self, t: float, x: Array, later: float, ahead: Array) -> None:
        """Cross, join or leave surfaces at (t, x). Guards that are broken a moment ``later``, at the state
        ``ahead``, count too, so that one surface is one however many ways it is written.
        """
        excess = self._excess(np.array([t, later]), np.column_stack([x, ahead]))[:, : len(self.modes)]
        broken, beyond = (excess > 0).any(axis=0), np.append(ahead, self._inputs(later))
        while broken.any():
            guard, slopes = int(broken.argmax()), self._switches.guards.jacobian(self._point(t, x))
            group = broken & _parallel(slopes, slopes[guard])
            group[guard] = True
            dependents = self._switches.dependents(group)
            broken &= ~(group | dependents)
            self._cross(t, x, beyond, guard, group, dependents)
        self._release(t, x)
        self._watch(t, x)

    def _cross(self, t: float, x: Array, beyond: Array, guard: int, group: Array, dependents: Array) -> None:
        switches, before = self._switches, self.modes
        self._sliding = [surface for surface in self._sliding if not surface.jump[dependents].any()]
        after = self.modes = switches.settled(beyond, before, group | dependents)
        was_on_surface = group & (before == 0) & ~switches.is_staircase
        before = switches.settled(beyond, np.where(was_on_surface, -after, before), dependents & ~group)
        surface = Surface(guard, np.sign(after[guard] - before[guard]), np.nan_to_num(after - before))
        normal, offset = self._normals(t, x, [surface])
        if normal.any():
            towards, onwards = (normal[0] @ self._blend(t, x, own)[0] + offset[0] for own in (before, after))
            edge = max(before[guard], after[guard]) if switches.is_staircase[guard] else 0
            distance = abs(switches.guards(self._point(t, x))[guard] - edge)
            is_near = distance <= 1e-6 * np.abs(normal[0]) @ np.abs(x) + 1e-9 * (towards - onwards) * (t or 1)
            if is_near and onwards < 0 < towards:
                self.modes = before
                self._sliding.append(surface)

    def _release(self, t: float, x: Array) -> None:
        """Leave each surface whose weight is out of range, to the side that the fields point to."""
        while self._sliding:
            excess = self._weight_excess(t, x)
            if excess.max() <= 0:
                return
            surface = self._sliding.pop(int(excess.argmax()))
            normal, offset = self._normals(t, x, [surface])
            sides = (self.modes, self.modes + surface.jump)
            speed = sum(normal[0] @ self._blend(t, x, own)[0] + offset[0] for own in sides)
            self.modes = sides[int(speed > 0)]


def _parallel(rows: Array, row: Array) -> Array:
    return np.abs(rows @ row) > (1 - 1e-12) * np.linalg.norm(rows, axis=1) * np.linalg.norm(row)


def _solved(matrix: Array, right: Array) -> Array:
    """A solution, or weights out of range where the switches have no hold on the guards."""
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.full(len(right), 2.0)


def _multilinear(at: Callable[[Array], Array], normals: Array, offsets: Array) -> tuple[Array, Array]:
    """The blend of the fields ``at`` all corners that is tangent to the surfaces, by Newton's method."""
    corners = np.array(list(product((0.0, 1.0), repeat=len(normals))))
    fields = np.array(list(map(at, corners)))

    def blend(w: Array) -> Array:
        return np.where(corners, w, 1 - w).prod(axis=1) @ fields

    def step(w: Array) -> tuple[Array, float]:
        field = blend(w)
        slopes = np.array([blend(w + unit) - field for unit in np.eye(len(w))])
        change = _solved(normals @ slopes.T, normals @ field + offsets)
        return w - change, np.abs(change).max()

    found = newton(step, np.full(len(normals), 0.5), 1e-10, 30)
    return blend(found.point), found.point if found.has_converged else np.full(len(normals), np.nan)
