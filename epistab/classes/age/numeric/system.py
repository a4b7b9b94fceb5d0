"""An age-structured model at numbers, on a mesh: its integrals, its linearisation and Newton's method."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import sympy as sp
from scipy.linalg import block_diag

from epistab.classes.age.model.structure import age_of
from epistab.classes.age.numeric.fields import Sampled, field_of
from epistab.classes.age.numeric.kernels import factored, kernel_matrix, with_echoes
from epistab.classes.age.numeric.linear import Linear, sweep
from epistab.classes.age.numeric.schedules import Schedules, graded, require_defined
from epistab.classes.age.symbolic.form import AgeForm, Signal
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.solvers.newton import newton
from epistab.numeric.solvers.panels import Mesh
from epistab.runtime.errors import NotApplicable

MOST_COEFFICIENTS = 5000
MOST_NODES = 8000


class NotConverged(NotApplicable):
    pass


class AgeSystem:
    """``size`` is the total population, which counts only where births are proportional to it."""

    def __init__(self, form: AgeForm, schedules: Schedules, size: float = 1) -> None:
        self.typed, self.form, self.schedules, self.size = form, form.moving, schedules, size
        self.states, self.is_moving = len(form.states), form.has_free_size
        self.infected = np.array([x in form.healthy for x in self.form.variables])
        self.nonnegative = np.array([schedules.model.domain(x).is_nonnegative for x in form.states])
        clock = [schedules.model.time] if schedules.model.time else []
        self._variables = (*self.form.variables, *clock)
        self.densities = tuple(signal.density for signal in self.form.signals)

    @property
    def _rates(self) -> list[sp.Expr]:
        return [r for own in (self.form.rhs, self.densities) for r in field_of(own, self._variables).rates]

    @property
    def _output_rates(self) -> list[sp.Expr]:
        """The weights in the integrals that only outputs use."""
        variables = (*self._variables, *(s.symbol for s in self.form.extras))
        return [r for s in self.form.extras for r in field_of((s.density,), variables).rates]

    @cached_property
    def breaks(self) -> list[float]:
        form, age = self.form, age_of(self.schedules.model)
        kernels = (s.kernel for s in (*form.signals, *form.extras) if s.kernel is not None)
        return self.schedules.breaks([*self._rates, *self._output_rates, *kernels, *age.demography.values()])

    @property
    def pieces(self) -> list[float]:
        """The breaks, and ages between which a short quadrature of the rates is accurate."""
        return [*self.breaks, *self.rate_mesh.divided(3).edges]

    @cached_property
    def coarsest(self) -> "Grid":
        return Grid(self, self.rate_mesh)

    @cached_property
    def rate_mesh(self) -> Mesh:
        form, schedules, rates = self.form, self.schedules, self._rates
        for rate in self._output_rates:
            with suppress(NotApplicable):  # an output that lacks a value must not stop the rest
                schedules.checked(rate, {form.age: np.array([schedules.end])})
                rates.append(rate)
        shapes = {r.as_independent(form.age, as_Add=False)[1] for r in rates if form.age in r.free_symbols}
        kernels = [s.kernel for s in form.signals if s.kernel is not None]
        breaks = with_echoes(self.breaks, kernels, form.other, schedules)
        mesh = Mesh.over(schedules.start, schedules.end, breaks, 12 if self.states <= 24 else 8)
        rows = partial(schedules.rows, shapes)
        return graded(mesh.resolving(rows, 1e-8), rows)


class Grid:
    """The integrals are u = U c, with c = V g. ``owners`` gives the integral of each coefficient in c."""

    def __init__(self, system: AgeSystem, mesh: Mesh) -> None:
        if len(mesh.nodes) > MOST_NODES:
            raise NotConverged(f"the profiles need more than {MOST_NODES} points in age")
        self.system, self.mesh, form = system, mesh, system.form
        self.rhs, self.densities = self.sampled(form.rhs), self.sampled(system.densities)
        self.births = self.sampled(form.boundary, mesh.edges[:1])
        self.has_positive_kernels = True
        self._operators = {None: (np.ones((len(mesh.nodes), 1)), mesh.weights[None])}  # U and V, by kernel
        parts = [self.operator(signal) for signal in form.signals]
        self.owners = np.repeat(np.arange(len(parts)), [len(V) for _, V in parts])
        if len(self.owners) > MOST_COEFFICIENTS:
            raise NotConverged(f"the kernels need more than {MOST_COEFFICIENTS} coefficients in all")
        self.U = np.hstack([np.zeros((len(mesh.nodes), 0)), *(U for U, _ in parts)])
        self.V = np.vstack([np.zeros((0, len(mesh.nodes))), *(V for _, V in parts)])
        self._gather = block_diag(*(np.ones(len(V)) for _, V in parts)).reshape(len(parts), len(self.owners))

    def sampled(self, expressions: Sequence[sp.Expr], ages: Array | None = None) -> Sampled:
        ages, schedules = self.mesh.nodes if ages is None else ages, self.system.schedules
        field = field_of(tuple(expressions), tuple(self.system.form.variables))
        found = Sampled(field, lambda rates: schedules.rows(rates, ages))
        require_defined(schedules, field.rates, found.rates, ages)
        return found

    def operator(self, signal: Signal) -> tuple[Array, Array]:
        if signal.kernel not in self._operators:
            schedules, nodes, other = self.system.schedules, self.mesh.nodes, self.system.form.other
            matrix = kernel_matrix(signal.kernel, other, schedules, self.mesh)
            require_defined(schedules, [signal.kernel], matrix.sum(axis=1)[None], nodes)
            some = nodes[:: 1 + len(nodes) // 300]
            values = schedules(signal.kernel, {schedules.age: some[:, None], other: some})
            self.has_positive_kernels &= bool(np.min(values) >= 0)
            self._operators[signal.kernel] = factored(matrix, self.mesh.weights)
        return self._operators[signal.kernel]

    def expand(self, coefficients: Array) -> Array:
        return (self._gather * coefficients) @ self.U.T

    def project(self, signals: Array) -> Array:
        return (signals[self.owners] * self.U.T) @ self.mesh.weights / self.mesh.length

    def produced(self, point: Array) -> Array:
        return np.einsum("cj,cj->c", self.V, self.densities(point)[self.owners])

    def with_signals(self, states: Array) -> Array:
        """The states with the integrals that they produce. A growth rate is left at zero."""
        point = np.vstack([states, np.ones((len(self._gather), states.shape[1]))])
        for _ in range(len(self._gather)):
            before, point = point, np.vstack([states, self.expand(np.nan_to_num(self.produced(point)))])
            if np.array_equal(before, point):
                break
        point[len(point) - self.system.is_moving :] = 0
        return point

    def inputs(self, jacobian: Array, at_birth: Array) -> tuple[Array, Array, Array]:
        """A, B and E from the Jacobians of rates of change and of boundary values."""
        n = self.system.states
        B = jacobian[:, :, n + self.owners] * self.U[:, None]
        return jacobian[:, :, :n], B, at_birth[0][:, n + self.owners]

    def is_on_switch(self, point: Array) -> bool:
        """Whether an if, min, max or abs of the states switches at the profile, to within rounding."""
        if not self.system.form.switches:
            return False
        switches = self.sampled(self.system.form.switches)
        sizes = np.einsum("jik,kj->ij", np.abs(np.nan_to_num(switches.jacobian(point))), np.abs(point))
        return bool(((np.abs(switches(point)) <= 1e-12 * sizes).sum(axis=1) > 1).any())

    def require_no_jump(self, point: Array) -> None:
        if self.system.form.jumps:
            signs = np.sign(self.sampled(self.system.form.jumps)(point))
            if (signs != signs[:, :1]).any():
                raise NotApplicable("a rate jumps with the states along this profile")

    def linearised(self, point: Array) -> Linear:
        n, seen = self.system.states, self.densities.jacobian(point)
        inputs = self.inputs(self.rhs.jacobian(point), self.births.jacobian(point[:, :1]))
        H = np.zeros((len(self.owners), len(self.owners)))
        for k, other in zip(*np.nonzero((seen[:, :, n:] != 0).any(axis=0)), strict=True):
            rows, columns = self.owners == k, self.owners == other
            H[np.ix_(rows, columns)] = (self.V[rows] * seen[:, k, n + other]) @ self.U[:, columns]
        return Linear(self.mesh, *inputs, self.V[:, :, None] * seen[:, self.owners, :n].transpose(1, 0, 2), H)

    def closure(self, present: Array) -> Array:
        """All the states and integrals that columns of present ones give rise to."""
        while True:
            states = self.rhs.reached(present) | self.births.reached(present)
            reached = np.vstack([states, self.densities.reached(present)])
            if not (reached & ~present).any():
                return present
            present = present | reached

    def output(self, formula: sp.Expr, variables: int, ages: Array) -> Sampled:
        """A function of so many variables, of which the last are integrals that only outputs use."""
        form = self.system.form
        field = field_of((formula,), (*form.variables, *(s.symbol for s in form.extras))[:variables])
        return Sampled(field, lambda rates: self.system.schedules.rows(rates, ages))

    def with_extras(self, point: Array) -> Array:
        for signal in self.system.form.extras:
            U, V = self.operator(signal)
            density = self.output(signal.density, len(point), self.mesh.nodes)(point)[0]
            point = np.vstack([point, U @ (V @ density)])
        return point


@dataclass(frozen=True, eq=False)
class Forcing:
    """Holds the integrals that have a weight at sum(weight*mean(u)) = ``amplitude``.

    The profile then produces ``gain`` times the integrals that it is given. A steady state has the gain 1.
    """

    weights: Array
    amplitude: float
    invaders: Array  # the states that would vanish with it


@dataclass(frozen=True, eq=False)
class Profile:
    """``point`` holds the states and then the integrals at the nodes. Those not ``present`` are zero."""

    grid: Grid
    point: Array
    present: Array
    forcing: Forcing | None = None
    gain: float = 1
    slope: float = 0  # of the gain, in the amplitude

    @property
    def states(self) -> Array:
        return self.point[: self.grid.system.states]

    @property
    def scale(self) -> float:
        """The largest state, or 1 where the model leaves out all but the infected."""
        return float(np.abs(self.states).max()) or 1.0

    @property
    def totals(self) -> Array:
        return self.point @ self.grid.mesh.weights

    @property
    def rounding(self) -> Array:
        """How far from zero rounding may leave each state and integral that is zero by cancellation, as m
        is without infection if m(0) = 1 - mean(x). The infected and other invaders have no such terms.
        """
        grid, n = self.grid, len(self.states)
        is_large = self.present & ~grid.system.infected
        if self.forcing:
            is_large &= ~np.append(self.forcing.invaders, self.forcing.weights != 0)
        found = 1e-14 * self.scale * is_large
        if is_large[n:].any():
            with np.errstate(all="ignore"):
                slopes = np.abs(grid.densities.jacobian(self.point)[:, :, :n])
            densities = (np.where(np.isfinite(slopes), slopes, 0) @ found[:n]).T
            coefficients = np.einsum("cj,cj->c", np.abs(grid.V), densities[grid.owners])
            found[n:] = np.abs(grid.expand(coefficients)).max(axis=1) * is_large[n:]
        return found

    @property
    def is_noise(self) -> Array:
        """Which states and integrals are zero but for that rounding."""
        return np.abs(self.point).max(axis=1) < self.rounding

    def on(self, mesh: Mesh) -> "Profile":
        moved = self.grid.mesh.interpolate(self.point, mesh.nodes)
        return replace(self, grid=Grid(self.grid.system, mesh), point=moved).solved()

    def _defect(self) -> Array:
        """Steps are taken from this, so that rounding in the large states cannot swamp the rare ones."""
        grid, states = self.grid, self.present[: len(self.states)]
        slopes = grid.mesh.derivative(self.states[states], grid.births(self.point[:, :1])[states, 0])
        return (grid.rhs(self.point)[states] - slopes).T[:, :, None]

    def along_age(self) -> "Profile":
        """One Newton step for the states at fixed integrals. It is exact where they enter linearly."""
        grid, point, n = self.grid, self.point.copy(), self.grid.system.states
        states = self.present[:n]
        with np.errstate(all="ignore"):
            A = grid.rhs.jacobian(point)[:, states][:, :, :n][:, :, states]
            point[:n][states] += sweep(grid.mesh, A, self._defect(), np.zeros((states.sum(), 1)))[:, :, 0].T
        return replace(self, point=point)

    def _step(self) -> "Profile":
        grid, forcing, system = self.grid, self.forcing, self.grid.system
        n, point = system.states, self.point
        states, used = self.present[:n], self.present[n:][grid.owners]
        linear = grid.linearised(point).part(states, used)
        x = point[:n][states].T
        c = grid.project(point[n:])[used]
        source = np.concatenate([self._defect(), linear.B], axis=2)
        solved = sweep(grid.mesh, linear.A, source, np.pad(linear.E, ((0, 0), (1, 0))))
        produced = grid.produced(point)[used] + linear.read(solved[:, :, 0])
        weights = forcing.weights[grid.owners][used] if forcing else np.zeros(len(c))
        diagonal = np.where(weights != 0, self.gain, 1.0)
        if system.is_moving:
            diagonal[-1], produced[-1] = 0, produced[-1] - system.size
        matrix, right = np.diag(diagonal) - linear.H - linear.read(solved[:, :, 1:]), produced - diagonal * c
        gain, slope = self.gain, 0.0
        if forcing:
            mean, scale = weights * (grid.mesh.weights @ grid.U)[used] / grid.mesh.length, forcing.amplitude
            matrix = np.block([[matrix, (c * (weights != 0))[:, None] / scale], [mean, 0]])
            sides = np.column_stack([np.append(right, scale - mean @ c), np.append(0 * c, 1)])
            both = np.linalg.solve(matrix, sides)
            change, gain, slope = both[:-1, 0], gain + both[-1, 0] / scale, both[-1, 1] / scale
            slope -= (gain - self.gain) / scale  # the matrix holds the old gain
        else:
            change = np.linalg.solve(matrix, right)
        moved, coefficients = np.zeros_like(point), np.zeros(len(used))
        coefficients[used] = c + change
        moved[:n][states], moved[n:] = (x + solved @ np.append(1, change)).T, grid.expand(coefficients)
        return replace(self, point=moved, gain=gain, slope=slope)

    def solved(self, tolerance: float = 1e-7) -> "Profile":
        """Newton's method, until a step is within the tolerance: the error is then about its square."""
        system, initial, rounding = self.grid.system, np.abs(self.point).max(axis=1), self.rounding

        def step(old: Profile) -> tuple[Profile, float]:
            new = old._step()
            if abs(new.gain) > 1e3 * (abs(self.gain) + 1):  # it has diverged, and another start costs less
                return new, np.inf
            sizes = np.abs(new.point).max(axis=1)
            floor = np.where(np.arange(len(sizes)) < system.states, sizes[: system.states].max(), initial)
            floor *= 1e-20 if self.forcing else 1e-8
            if system.is_moving:
                floor[-1] = 1 / self.grid.mesh.length
            moved = np.abs(new.point - old.point).max(axis=1)
            change = (np.where(moved < rounding, 0, moved) / (sizes + floor + 1e-300)).max()
            return new, max(change, abs(new.gain - old.gain) / (abs(new.gain) + 1e-300))

        found = newton(step, self, tolerance, 10 if self.forcing else 30)
        if not found.has_converged:
            raise NotConverged("Newton's method found no steady profile")
        return found.point

    @property
    def rates(self) -> Array:
        """The fastest rate of leaving a state, on each panel."""
        n = self.grid.system.states
        diagonal = np.einsum("jii->ij", self.grid.rhs.jacobian(self.point)[:, :, :n])
        return self.grid.mesh.by_panel(np.nan_to_num(np.abs(diagonal)).max(axis=0))[:, 0]

    def adapted(self, tolerance: float, also: Callable[["Profile"], Array] | None = None) -> "Profile":
        """On a mesh that resolves the profile, and the functions that ``also`` derives from it."""
        own = self
        for _ in range(25):
            mesh = own.grid.mesh
            rows = (own.point * ~own.is_noise[:, None])[: len(own.point) - own.grid.system.is_moving]
            errors = mesh.tails(rows if also is None else np.vstack([rows, also(own)]))
            flagged = errors * np.minimum(1, 1e3 * mesh.widths / mesh.length) > tolerance
            if not flagged.any():
                break
            finer = mesh.refined(flagged, own.rates)
            if len(finer.nodes) > MOST_NODES / 2 or len(own.grid.owners) > MOST_COEFFICIENTS / 4:
                break
            own = own.on(finer)
        return own

    @cached_property
    def halved(self) -> "Profile":
        return self.on(self.grid.mesh.divided(2))
