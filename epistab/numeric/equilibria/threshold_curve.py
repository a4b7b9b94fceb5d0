"""R0 as parameters vary: sensitivity indices, the critical value, and the bifurcation there."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import mpmath
import numpy as np
import sympy as sp

from epistab.model.functions.arithmetic import Substitution
from epistab.model.model import Model
from epistab.numeric.dynamics.systems import dynamics, ode_system
from epistab.numeric.equilibria.roots import magnitudes
from epistab.numeric.equilibria.threshold import cached_split, rest_point, spectral_radius, threshold
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.numeric.solvers.newton import newton, newton_step
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.algebra.jacobian import directional_derivative
from epistab.symbolic.equilibria.without_infection import uninfected_system


@dataclass(frozen=True)
class CriticalPoint:
    """Where R0 = 1 as one parameter varies. ``a`` and ``b`` are Castillo-Chavez and Song's coefficients for
    the null vectors ``right_vector``, whose largest infected entry is 1, and v with v.w = 1."""

    parameter: str
    value: float
    a: float
    b: float
    right_vector: Mapping[str, float]
    direction: str  # forward, backward, or undecided where a is within its error of zero


def branch_direction(coefficient: float, error: float) -> str:
    if abs(coefficient) <= 10 * error:
        return "undecided"
    return "backward" if coefficient > 0 else "forward"


def _zero_between(function: Callable[[float], float], first: float, second: float) -> float:
    """By mpmath's bracketing solver, since importing SciPy's would delay the start of the formulas."""
    for end in (first, second):
        if function(end) == 0:
            return float(end)
    ends = 1, second / first
    ratio = mpmath.findroot(lambda u: function(float(u) * first), ends, "anderson", tol=1e-15, verify=False)
    return float(ratio * first)


class ThresholdCurve:
    """R0 as a function of some parameters. The disease-free state is followed by Newton's method."""

    def __init__(self, model: Model, parameters: Sequence[sp.Symbol]) -> None:
        self.model, self.parameters = model, list(parameters)
        self.base = np.array([float(model.values[p]) for p in parameters])
        fixed = Substitution({p: model.values[p] for p in model.values.keys() - set(parameters)})
        varied, rest = model.replaced(fixed), rest_point(model)[0]
        system, size = uninfected_system(varied, model), len(model.states)
        self.inside = [model.states.index(x) for x in model.infected]
        self.outside = [n for n in range(size) if n not in self.inside]
        self.rest, self.field = rest.root.point, Compiled(varied.rhs, [*model.states, *parameters], size)
        self.rates = Compiled(list(map(fixed, cached_split(model).values())), self.field.variables, size)
        levels = {name: level for name, level in system.totals.items() if level is not None}
        attempt = system.attempts[min(rest.constraints, len(system.attempts) - 1)]
        constraints = [c.xreplace(levels) for c in attempt]
        known = [c for c in constraints if c.free_symbols <= set(self.field.variables)]
        variables = [*system.model.states, *parameters]
        self._uninfected = Compiled([*system.model.rhs, *known], variables, len(self.outside))

    def state(self, values: Array, start: Array) -> Array:
        if not self.outside:
            return start.copy()

        def step(x: Array) -> tuple[Array, float]:
            point, scale = np.concatenate([x[self.outside], values]), magnitudes(x)[self.outside]
            residual, jacobian = self._uninfected(point), self._uninfected.jacobian(point)
            if not (np.isfinite(residual).all() and np.isfinite(jacobian).all()):
                return x, np.nan
            change = newton_step(jacobian, residual, scale)
            x[self.outside] += change
            solves = (np.abs(residual) <= 1e-10 * np.abs(jacobian).sum(axis=1) * scale.max()).all()
            return x, np.abs(change).max() / scale.max() if solves else 1

        found = newton(step, start.copy(), 1e-12, 40)
        has_collapsed = start.any() and np.abs(found.point).max() <= 1e-6 * np.abs(start).max()
        if not found.has_converged or has_collapsed:
            raise NotApplicable("the disease-free state does not persist as the parameter changes")
        return found.point

    def jacobian(self, values: Array, state: Array) -> Array:
        return self.field.jacobian(np.concatenate([state, values]))

    def r0(self, values: Array, start: Array) -> float:
        state = self.state(values, start)
        F = self.rates.jacobian(np.concatenate([state, values]))[:, self.inside]
        V = F - self.jacobian(values, state)[np.ix_(self.inside, self.inside)]
        if not np.isfinite(V).all() or np.linalg.eigvals(V).real.min() <= 0:
            raise NotApplicable("R0 is not defined there")
        return spectral_radius(F, V)

    def sensitivity_indices(self) -> dict[str, float]:
        """By central differences. A parameter is left out where R0 has a corner or is lost."""
        found, value = {}, threshold(self.model).value
        for n, p in enumerate(self.parameters):
            change = 1e-5 * self.base * (np.arange(len(self.base)) == n)
            try:
                up, down = (self.r0(self.base + sign * change, self.rest) for sign in (1, -1))
            except NotApplicable:
                continue
            if value and abs(up + down - 2 * value) <= 1e-3 * abs(up - down) + 1e-11 * value:
                found[p.name] = round((up - down) / (2e-5 * value), 9) + 0.0
        return found

    def _critical_values(self, n: int, rising: bool) -> tuple[Array, Array]:
        def at(value: float) -> Array:
            return np.where(np.arange(len(self.base)) == n, value, self.base)

        domain, near, state = self.model.domain(self.parameters[n]), self.base[n], self.rest
        above = self.r0(self.base, state) > 1
        factor = 1.5 if rising != above else 1 / 1.5
        for _ in range(120):
            far = float(np.clip(near * factor, float(domain.lower), float(domain.upper)))
            if (self.r0(at(far), state) > 1) != above:
                values = at(_zero_between(lambda p, x=state: self.r0(at(p), x) - 1, near, far))  # type: ignore[misc]
                return values, self.state(values, state)
            if far == near:
                break
            near, state = far, self.state(at(far), state)
        raise NotApplicable(f"no value of {self.parameters[n]} gives R0 = 1 while the others keep theirs")

    def _curvature(self, values: Array, state: Array, v: Array, w: Array) -> tuple[float, float]:
        """a = v.f''(w, w) from the exact second derivative, and its movement when the inputs are rounded.

        Differences would need a step to suit both the population and the scale of each saturation.
        """
        direction = {x: sp.Dummy() for x in self.model.states}
        rates = (self.field.expressions[n] for n in self.inside)
        derivatives = [directional_derivative(directional_derivative(f, direction), direction) for f in rates]
        second = Compiled(derivatives, [*self.field.variables, *direction.values()])
        point = np.concatenate([state, values, w])
        noise = 1e-11 * np.random.default_rng(0).standard_normal((len(point), 8))
        terms, nearby = second(point), second(point[:, None] * (1 + noise))
        if not np.isfinite(terms).all():
            raise NotApplicable("the equations are not twice differentiable at the disease-free state")
        v = v[self.inside]
        error = np.abs(v @ nearby - v @ terms).max() + 1e-11 * np.abs(v) @ np.abs(terms)
        return float(v @ terms), float(error)

    def critical_point(self, parameter: sp.Symbol, rising: bool) -> CriticalPoint:
        """The value that makes R0 = 1, with the null vectors and the coefficients there."""
        n, inside, outside = self.parameters.index(parameter), self.inside, self.outside
        values, state = self._critical_values(n, rising)
        J, system = self.jacobian(values, state), ode_system(self.model)
        block = J[np.ix_(inside, inside)]
        roots = np.sort(np.abs(np.linalg.eigvals(system.within_level_set(J))))
        if len(roots) > 1 and roots[1] <= 1e-11 * max(roots[-1], np.abs(threshold(self.model).V).max()):
            raise NotApplicable("zero is not a simple eigenvalue at R0 = 1")
        v, w = np.zeros(len(J)), np.zeros(len(J))
        for vector, matrix in ((w, block), (v, block.T)):
            found, vectors = np.linalg.eig(matrix)
            own = vectors[:, np.abs(found).argmin()].real
            vector[inside] = own / own[np.abs(own).argmax()]
        laws = Compiled(dynamics(self.model).quantities, self.model.states).jacobian(state)
        rows = np.vstack([J[outside], laws])
        if outside:
            w[outside] = newton_step(rows[:, outside], rows @ w, np.ones(len(outside)))
            pushes = np.abs(rows * w).max(axis=0)
            w[outside] *= (pushes > 1e-13 * pushes.max())[outside]  # rounding must not pass for a response
        v /= v @ w

        a, error = self._curvature(values, state, v, w)
        change = 1e-5 * values * (np.arange(len(values)) == n)
        up, down = (self.jacobian(own, self.state(own, state)) for own in (values + change, values - change))
        b = float(v @ (up - down) @ w / (2 * change[n]))
        right = dict(zip(map(str, self.model.states), w.tolist(), strict=True))
        return CriticalPoint(parameter.name, float(values[n]), a, b, right, branch_direction(a, error))
