"""Delay equations at a model's values: steady states, spectra and time steps."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import mpmath
import numpy as np
import sympy as sp

from epistab.model.functions.delays import Averaged, at_constant_state, lags_in, shifted
from epistab.model.model import Model
from epistab.model.requirements import require_values
from epistab.numeric.dynamics.ode import NOT_SMOOTH, OdeSystem
from epistab.numeric.equilibria.roots import Root, Roots
from epistab.numeric.solvers.compiled import DIGITS, Array, Compiled
from epistab.numeric.solvers.flow import Flow
from epistab.numeric.solvers.integrate import Step
from epistab.numeric.solvers.method_of_steps import History, delay_steps
from epistab.numeric.spectra.characteristic_matrix import CharacteristicMatrix
from epistab.numeric.spectra.delay_spectrum import delay_spectrum
from epistab.numeric.spectra.spectrum import Spectrum
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.algebra.jacobian import switching_functions
from epistab.symbolic.stability.delay_linearisation import with_placeholders
from epistab.symbolic.structure.conservation import Weights, in_transit, true_weights, weighted


class Linearisation:
    """The characteristic matrix at a constant state, as a function of that state and of some parameters."""

    def __init__(self, model: Model, parameters: Sequence[sp.Symbol] = ()) -> None:
        equations, names = with_placeholders(model)
        self._size, ends = len(model.states), [end for lag in model.lags for end in lag.window]
        self.field = Compiled(equations, [*model.states, *names, *parameters], self._size + len(names))
        self.lagged = Compiled([lag.args[0] for lag in model.lags], [*model.states, *parameters], self._size)
        self.windows = Compiled(ends, parameters)
        keys = [lag.window for lag in model.lags]
        self._groups = {keys.index(key): [n for n, other in enumerate(keys) if other == key] for key in keys}
        self.field.has_precise = self.lagged.has_precise

    def at(self, state: Array, values: Sequence[float] | Array = ()) -> CharacteristicMatrix:
        """In mpmath numbers if the state is."""
        point = np.concatenate([state, values])
        whole = self.field.jacobian(np.concatenate([state, self.lagged(point), values]))
        inner = self.lagged.jacobian(point)
        windows = self.windows(point[self._size :]).reshape(-1, 2)
        past = [whole[:, self._size :][:, own] @ inner[own] for own in self._groups.values()]
        matrices = np.array([whole[:, : self._size], *past])
        if not np.isfinite(matrices.astype(float)).all():
            raise NotApplicable(NOT_SMOOTH)
        return CharacteristicMatrix(matrices, windows[list(self._groups)])


class DelaySystem:
    """x'(t) = f(x(t), x(t - tau_1), ...) at the model's values. ``steady`` is the same at constant states."""

    def __init__(self, steady: OdeSystem) -> None:
        self.steady, self.model, self.numeric = steady, steady.model, steady.numeric
        self.longest = float(max(self.numeric.delays))

    @cached_property
    def laws(self) -> list[Weights]:
        return true_weights(self.numeric)

    @cached_property
    def quantities(self) -> list[sp.Expr]:
        return [weighted(law) + in_transit(self.numeric, law) for law in self.laws]

    def steady_states(self, level: Sequence[sp.Expr] | None, seeds: Sequence[Array] = ()) -> Roots:
        pairs = zip(self.quantities, self.laws, strict=True)
        known = [q for q, law in pairs if q == weighted(law) or not self.model.history]
        return self.steady.on_level_set(known, level, seeds)

    @cached_property
    def linearisation(self) -> Linearisation:
        return Linearisation(self.numeric)

    @cached_property
    def _switches(self) -> Compiled:
        guards = [at_constant_state(s) for s in switching_functions(self.numeric.delayed_rhs)]
        return Compiled(guards, self.steady.field.variables)

    def spectrum(self, root: Root, right_of: float | None = None) -> Spectrum:
        if not self.steady.is_smooth_at(root, self._switches):
            raise NotApplicable(NOT_SMOOTH)
        with mpmath.workdps(DIGITS):
            dtype = object if self.steady.field.has_precise else float
            point, other, *_ = (np.array(x, dtype=dtype) for x in self.steady.nearby_points(root))
            matrix, moved = self.linearisation.at(point), self.linearisation.at(other)
            if moved.exact.shape == matrix.exact.shape:  # an entry that cancels to within its error is zero
                is_significant = np.abs(matrix.exact) > 10 * np.abs(moved.exact - matrix.exact)
                matrix = CharacteristicMatrix(matrix.exact * is_significant, matrix.exact_windows)
        uncertainty = root.error if point.dtype == object else max(root.error / 100, 1e-16)
        return delay_spectrum(matrix, right_of, len(self.laws), uncertainty)

    def absolute_tolerances(self, start: Array, rtol: float) -> list[Array]:
        return self.steady.absolute_tolerances(start, rtol)

    @cached_property
    def _discrete(self) -> tuple[Flow, list[float], list[tuple[int, int]], list[Averaged]]:
        """Each uniform window becomes a state z with z' = (g(t - near) - g(t - far))/(far - near)."""
        model, windows = self.numeric, [lag for lag in self.numeric.lags if isinstance(lag, Averaged)]
        means = {lag: sp.Dummy() for lag in windows}
        rates = [
            (shifted(g, a, model.states) - shifted(g, b, model.states)) / (b - a)
            for g, a, b in (lag.args for lag in windows)
        ]
        equations = [*(f.xreplace(means) for f in model.delayed_rhs), *rates]
        lags = lags_in(equations)
        names, delays = {lag: sp.Dummy() for lag in lags}, sorted({lag.args[1] for lag in lags})
        states = [*model.states, *means.values()]
        variables = [*states, *names.values(), model.time if model.time is not None else sp.Dummy()]
        reads = [(delays.index(lag.args[1]), states.index(lag.args[0])) for lag in lags]
        field = Compiled([f.xreplace(names) for f in equations], variables, len(states))
        signs = np.pad(self.steady.nonnegative, (0, len(means)))
        flow = Flow(field, np.append(signs, signs[[state for _, state in reads]]), self.model.time)
        return flow, list(map(float, delays)), reads, windows

    def history(self, start: Array) -> History:
        """The model's history lines; a state without one was constant."""
        given, t = self.numeric.history, sp.Symbol("t")
        require_values(self.model, tuple(s for value in given.values() for s in value.free_symbols - {t}))
        if not given:
            return lambda _: start
        pasts = [given.get(x, sp.Rational(value)) for x, value in zip(self.model.states, start, strict=True)]
        formulas = Compiled(pasts, [t])
        return lambda time: formulas(np.array([time]))

    def steps(
        self,
        start: Array,
        end: float,
        rtol: float,
        most_steps: int,
        atol: Array | None = None,
        history: History | None = None,
    ) -> Iterator[Step]:
        (flow, delays, reads, windows), size = self._discrete, len(start)
        history = history or self.history(start)
        atol = self.absolute_tolerances(start, rtol)[-1] if atol is None else atol
        if windows:
            from scipy.integrate import quad

            averaged = Compiled([lag.args[0] for lag in windows], self.model.states)
            means, accuracy = [], {"epsabs": 0, "epsrel": 1e-12, "full_output": True}
            for n, lag in enumerate(windows):
                near, far = map(float, lag.window)
                total = quad(lambda s, n=n: averaged(history(-s))[n], near, far, **accuracy)[0]
                means.append(total / (far - near))
            sizes = np.maximum(np.abs(means), np.abs(averaged(start)))
            start = np.append(start, means)
            atol = np.append(atol, 1e-3 * rtol * np.where(sizes > 0, sizes, 1))
        max_step = end / 2000 if self.model.time is not None else np.inf
        run = delay_steps(flow, reads, delays, history, start, end, rtol, atol, most_steps, max_step)
        for time, state, interpolant in run:
            yield time, state[:size], lambda make=interpolant: lambda times: make()(times)[:size]  # type: ignore[misc]
