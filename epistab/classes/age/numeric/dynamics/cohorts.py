"""Time steps along the characteristics. Nothing here uses the panels, or the steady or spectral code.

Cells of age are as wide as the time step, so that ageing is an exact shift by one cell. Strang splitting
puts that shift between two half steps of the rates, which a strong-stability-preserving Runge-Kutta method
takes in as many substeps as they need. The scheme is of second order. Each stage is a convex combination of
Euler steps, so it keeps linear totals to rounding, and positivity where the equations do.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np
import sympy as sp

from epistab.classes.age.numeric.fields import Sampled, field_of
from epistab.classes.age.numeric.kernels import factored
from epistab.classes.age.numeric.schedules import Schedules, require_defined
from epistab.classes.age.symbolic.form import AgeForm, Signal
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import NotApplicable

MOST_KERNEL_CELLS = 4000
_MOMENTS = 512  # in a step, at which births that change with time are taken
_SPOTS = np.array([0.5 - 0.5 / 3**0.5, 0.5 + 0.5 / 3**0.5])
_OTHER_SPOTS = np.array([0.25, 0.75])  # so that no pair of ages falls on the diagonal


class TooMuchWork(NotApplicable):
    pass


def aligned_cells(schedules: Schedules, breaks: Sequence[float], least: int) -> int:
    """A number of cells whose edges fall on the jumps of the rates, or on as many as they easily can."""
    multiple, length = 1, schedules.end - schedules.start
    shares = [(b - schedules.start) / length for b in breaks if schedules.start < b < schedules.end]
    near = ((Fraction(share).limit_denominator(2000), share) for share in shares)
    for denominator in sorted(own.denominator for own, share in near if abs(own - share) < 1e-9):
        multiple = wider if (wider := math.lcm(multiple, denominator)) <= 1000 else multiple
    return multiple * math.ceil(least / multiple)


class Cohorts:
    """States are the means over each cell, with shape (states, cells). So are the rates."""

    def __init__(
        self,
        form: AgeForm,
        schedules: Schedules,
        breaks: Sequence[float],
        cells: int,
        time: sp.Symbol | None = None,
        growth: float = 0,
    ) -> None:
        self.form, self.schedules, self.cells, self.growth = form, schedules, cells, growth
        self.edges = np.linspace(schedules.start, schedules.end, cells + 1)
        self.step, self.ages = self.edges[1] - self.edges[0], (self.edges[1:] + self.edges[:-1]) / 2
        inner = (b for b in breaks if self.edges[0] < b < self.edges[-1])
        off_edges = [b for b in inner if np.abs(self.edges - b).min() > 1e-9 * self.step]
        self._pieces = np.union1d(self.edges, off_edges)
        self.signals = (*form.signals, *form.extras)
        clock = time or sp.Dummy("t", dummy_index=2)
        self.variables = (*form.states, *(signal.symbol for signal in self.signals), clock)
        self._rhs, is_timed = self._sampled(form.rhs), any(b.has(self.variables[-1]) for b in form.boundary)
        self._moments = (np.arange(_MOMENTS) + 0.5) / _MOMENTS if is_timed else np.array([0.5])
        newborn = np.full(len(self._moments), self.edges[0])
        self._births = Sampled(field_of(form.boundary, self.variables), lambda r: schedules.rows(r, newborn))
        self._kernels = {kernel: self._kernel(kernel) for kernel in {s.kernel for s in self.signals} - {None}}
        self._driving, self._others = self._levels(form.signals), self._levels(form.extras)
        self._outputs = [self._sampled([value]) for value in form.outputs.values()]
        self._point = np.zeros((len(self.variables), cells))
        self.work, self.most_work = 0.0, math.inf
        self.signed = np.array([not schedules.model.domain(x).is_nonnegative for x in form.states])
        self.goes_negative = False
        self.last_substep = self.step

    def means(self, function: Callable[[Array], Array]) -> Array:
        widths = np.diff(self._pieces)
        nodes, weights = np.polynomial.legendre.leggauss(4)
        values = function((self._pieces[:-1, None] + widths[:, None] * (nodes + 1) / 2).ravel())
        sums = values.reshape(len(values), len(widths), 4) @ weights / 2 * widths
        found = np.add.reduceat(sums, np.searchsorted(self._pieces, self.edges[:-1]), axis=1) / self.step
        return np.where((values == values[:, :1]).all(axis=1, keepdims=True), values[:, :1], found)

    def _sampled(self, expressions: Sequence[sp.Expr]) -> Sampled:
        field = field_of(tuple(expressions), self.variables)
        found = Sampled(field, lambda rates: self.means(lambda ages: self.schedules.rows(rates, ages)))
        require_defined(self.schedules, field.rates, found.rates, self.ages)
        return found

    def _kernel(self, kernel: sp.Expr) -> tuple[Array | None, Array, float]:
        if self.cells > MOST_KERNEL_CELLS:
            raise TooMuchWork(f"a kernel that is no sum of products allows at most {MOST_KERNEL_CELLS} cells")
        starts, matrix = self.edges[:-1], np.zeros((self.cells, self.cells))
        for p in _SPOTS:
            for q in _OTHER_SPOTS:
                own, others = starts[:, None] + p * self.step, starts + q * self.step
                ages = {self.form.age: own, self.form.other: others}
                matrix += self.schedules(kernel, ages) * self.step / 4
        U, V = factored(matrix, np.ones(self.cells), 216)
        floor = 0 if matrix.min() >= 0 else -np.inf
        return (U, V, floor) if 0 < len(V) < self.cells else (None, matrix, floor)

    def _levels(self, signals: Sequence[Signal]) -> list[tuple[list[Signal], list[int], Sampled]]:
        """The integrals in groups, of which each needs only those before it."""
        found, pending = [], list(signals)
        while pending:
            waiting = {signal.symbol for signal in pending}
            ready = [signal for signal in pending if not signal.density.free_symbols & waiting]
            rows = [self.variables.index(signal.symbol) for signal in ready]
            found.append((ready, rows, self._sampled([signal.density for signal in ready])))
            pending = [signal for signal in pending if signal not in ready]
        return found

    def _filled(self, states: Array, time: float, with_outputs: bool = False) -> Array:
        point = self._point
        point[: len(states)], point[-1] = states, time
        for signals, rows, densities in self._driving + (self._others if with_outputs else []):
            values = densities(point)
            point[rows] = values.sum(axis=1, keepdims=True) * self.step
            for signal, row, density in zip(signals, rows, values, strict=True) if self._kernels else ():
                if signal.kernel is not None:
                    U, V, floor = self._kernels[signal.kernel]
                    point[row] = V @ density if U is None else U @ (V @ density)
                    if density.min() >= 0:
                        np.maximum(point[row], floor, out=point[row])  # against rounding in the factors
        return point

    def outputs(self, states: Array, time: float) -> Mapping[sp.Symbol, Array]:
        point = self._filled(states, time, True)
        with np.errstate(all="ignore"):
            return {name: own(point)[0] for name, own in zip(self.form.outputs, self._outputs, strict=True)}

    def fastest_rate(self, states: Array) -> float:
        """Of leaving a state. A fixed substep must stay below its reciprocal."""
        slopes = self._rhs.jacobian(self._filled(states, 0))[:, :, : len(states)]
        return float(np.nan_to_num(np.abs(np.einsum("jii->ij", slopes))).max())

    def _euler(self, states: Array, time: float, step: float) -> Array:
        self.work += 1500 + states.size + sum(V.size for _, V, _ in self._kernels.values()) / 10
        change = self._rhs(self._filled(states, time))
        return states + step * (change - self.growth * states if self.growth else change)

    def _stages(self, states: Array, time: float, step: float) -> tuple[Array, Array]:
        """The third-order result, and the second-order one beside it."""
        second = 0.75 * states + 0.25 * self._euler(self._euler(states, time, step), time + step, step)
        return states / 3 + 2 / 3 * self._euler(second, time + step / 2, step), 2 * second - states

    def _react(self, states: Array, time: float, end: float, tolerance: float, fixed: float | None) -> Array:
        failures = 0
        while end - time > 1e-9 * self.step:
            if self.work > self.most_work:
                raise TooMuchWork(f"the simulation needs too many steps, and stopped at t = {time:.6g}")
            step = (end - time) / math.ceil((end - time) / (fixed or self.last_substep) - 1e-9)
            new, rough = self._stages(states, time, step)
            if not fixed:
                sizes = np.abs(new).sum(axis=1)
                errors = np.abs(new - rough).sum(axis=1) / (sizes + 1e-9 * sizes.max() + 1e-300)
                error, is_negative = errors.max() / tolerance, new.min(axis=1) < -1e-13 * sizes / self.cells
                dips = not self.goes_negative and is_negative[~self.signed].any()
                scale = min(0.9 * max(error, 1e-9) ** (-1 / 3), 3) if np.isfinite(error) else 0.1
                if not error <= 1 or dips:
                    failures += 1
                    self.goes_negative |= bool(dips and error <= 1 and failures > 12)
                    if failures > 40:
                        raise NotApplicable(f"the solution becomes infinite or undefined at t = {time:.6g}")
                    self.last_substep = step * min(max(scale, 0.1), 0.6)
                    continue
                failures, self.last_substep = 0, max(step * scale, self.last_substep * min(scale, 1))
            states, time = new, time + step
        return states

    def _born(self, states: Array, time: float, shifts: int, share: float = 1) -> Array:
        """The mean over that share of the step which follows so many shifts."""
        point = np.repeat(self._filled(states, time)[:, :1], len(self._moments), axis=1)
        point[-1] = (shifts + share * self._moments) * self.step
        return self._births(point).mean(axis=1)

    def _aged(self, states: Array, time: float, shifts: int, share: float = 1) -> Array:
        """Births are the mean of those just before and just after the shift."""
        shifted = np.roll(states, 1, axis=1)
        shifted[:, 0] = self._born(states, time, shifts, share)
        if self.form.signals:
            shifted[:, 0] = (shifted[:, 0] + self._born(shifted, time, shifts, share)) / 2
        return shifted

    def run(
        self, states: Array, times: Array, tolerance: float = 1e-4, substep: float | None = None
    ) -> Iterator[Array]:
        """The states at each of the times. Within a step they move by the part of a cell that is due."""
        now, shifts, oldest = 0.0, 0, states[:, -1:]
        with np.errstate(all="ignore"):
            for time in times:
                while (middle := (shifts + 0.5) * self.step) < time:
                    states = self._react(states, now, middle, tolerance, substep)
                    states, oldest = self._aged(states, middle, shifts), states[:, -1:]
                    now, shifts = middle, shifts + 1
                states, now = self._react(states, now, time, tolerance, substep), time
                due = time / self.step - shifts
                if abs(due) < 1e-9:
                    yield states
                elif due > 0:
                    yield states + due * (self._aged(states, time, shifts, due) - states)
                else:
                    blend = states - due * (np.hstack([states[:, 1:], oldest]) - states)
                    if len(self._moments) > 1:  # the newest cell already holds births that are still to come
                        whole = self._born(states, time, shifts - 1)
                        so_far = self._born(states, time, shifts - 1, 1 + due)
                        floor = np.where(self.signed, -np.inf, 0)
                        blend[:, 0] = np.maximum(blend[:, 0] - (1 + due) * (whole - so_far), floor)
                    yield blend
