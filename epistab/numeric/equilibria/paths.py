"""Equilibria as one parameter varies, each followed for as long as it exists inside the domain."""

from dataclasses import dataclass
from functools import cached_property

import mpmath
import numpy as np
import sympy as sp

from epistab.model.model import Model
from epistab.numeric.dynamics.delay import Linearisation
from epistab.numeric.equilibria.listing import steady_points
from epistab.numeric.equilibria.roots import Root, magnitudes, nonnegative_states
from epistab.numeric.solvers.compiled import DIGITS, Array, Compiled
from epistab.numeric.solvers.newton import newton, newton_step
from epistab.numeric.spectra.characteristic_matrix import CharacteristicMatrix
from epistab.numeric.spectra.delay_spectrum import delay_spectrum
from epistab.numeric.spectra.spectrum import Spectrum
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.structure.conservation import in_transit, true_weights, weighted

_SEEDS = 13


class VariedModel:
    """A model with every value written in but one."""

    def __init__(self, model: Model, parameter: sp.Symbol) -> None:
        self.model, self.parameter = model, parameter
        self.open = model.replaced({p: value for p, value in model.values.items() if p != parameter})
        self.quantities = [weighted(law) + in_transit(self.open, law) for law in true_weights(self.open)]
        self.linearisation = Linearisation(self.open, [parameter])
        steady_terms = (*self.open.rhs, *self.quantities, *self.open.dfe.values())
        self.moves_equilibria = any(f.has(parameter) for f in steady_terms)

    @cached_property
    def steady(self) -> Compiled:
        start = self.open.initial if not (self.open.dfe or self.open.history) else {}
        constraints = [quantity - quantity.xreplace(start) for quantity in self.quantities if start]
        states = self.model.states
        return Compiled([*self.open.rhs, *constraints], [*states, self.parameter], len(states))

    def corrected(self, value: float, guess: Array, free: Array) -> Array | None:
        """Newton's method in the ``free`` states; the others stay at zero."""

        def step(x: Array) -> tuple[Array, float]:
            point = np.append(x, value)
            residual, jacobian, scale = self.steady(point), self.steady.jacobian(point), magnitudes(x)
            if not (np.isfinite(residual).all() and np.isfinite(jacobian).all()):
                return x, np.nan
            change = newton_step(jacobian[:, free], residual, scale[free]) if free.any() else np.zeros(0)
            x[free] += change
            solves = (np.abs(residual) <= 1e-6 * np.abs(jacobian) @ scale).all()  # not just in least squares
            return x, np.abs(change / scale[free]).max(initial=0) if solves else 1

        found = newton(step, guess * free, 1e-13, 12)
        return found.point if found.size < 1e-7 else None


@dataclass(frozen=True, eq=False)
class Path:
    """One equilibrium from the first to the last of ``values``. ``fixed`` is its root if it does not move."""

    varied: VariedModel
    kind: str
    values: Array
    states: Array
    free: Array
    fixed: Root | None = None

    def state(self, value: float) -> Array:
        if self.fixed:
            return self.fixed.point
        guess = np.array([np.interp(value, self.values, course) for course in self.states.T])
        found = self.varied.corrected(value, guess, self.free)
        if found is None:
            raise NotApplicable(f"the equilibrium is lost near {self.varied.parameter} = {value:.6g}")
        return found

    def matrix(self, value: float, precise: bool = False) -> CharacteristicMatrix:
        if precise and self.fixed and self.varied.linearisation.field.has_precise:
            with mpmath.workdps(DIGITS):
                state = np.array([mpmath.mpf(x) for x in self.fixed.precise])
                return self.varied.linearisation.at(state, [value])
        return self.varied.linearisation.at(self.state(value), [value])

    def spectrum(self, value: float) -> Spectrum:
        return delay_spectrum(self.matrix(value), None, len(self.varied.quantities), 1e-15)


def _followed(
    varied: VariedModel, value: float, state: Array, free: Array, end: float, span: float
) -> list[tuple[float, Array]]:
    """Steps in the parameter itself, which shrink to nothing at a fold and at the edge of the domain."""

    def orientation(p: float, x: Array) -> float:
        jacobian = varied.steady.jacobian(np.append(x, p))
        return np.linalg.slogdet(jacobian[np.ix_(free, free)])[0] if not varied.quantities else 1

    found = [(value, state)]
    step = np.sign(end - value) * span / 1000
    bounded = nonnegative_states(varied.model) & free
    while found[-1][0] != end and abs(step) > 1e-11 * span and len(found) < 5000:
        (before, old), (p, x) = found[max(len(found) - 2, 0)], found[-1]
        target = end if abs(end - p) <= abs(step) else p + step
        guess = x + (x - old) * ((target - p) / (p - before) if p != before else 0)
        new = varied.corrected(target, guess, free)
        scale = np.maximum(magnitudes(x), 1e-3 * np.abs(state))
        is_near = new is not None and (np.abs(new - guess) <= 0.02 * scale).all() and (new[bounded] > 0).all()
        if (
            new is not None
            and is_near
            and ((new == x).all() or orientation(target, new) == orientation(p, x))
        ):
            found.append((target, new))
            step = np.sign(step) * min(2 * abs(step), span / 64)
        else:
            step /= 2
    return found


def equilibrium_paths(varied: VariedModel, low: float, high: float) -> tuple[list[Path], bool]:
    """The paths, and whether it is proved that there are no others."""

    def points_at(value: float) -> tuple[list[tuple[str, Root]], bool]:
        found, roots = steady_points(varied.model.with_values({varied.parameter: float(f"{value:.12g}")}))
        return found, roots.complete

    nonnegative = nonnegative_states(varied.model)
    if not varied.moves_equilibria:
        found, complete = points_at((low + high) / 2)
        ends = np.array([low, high])
        fixed = [Path(varied, kind, ends, np.array([r.point] * 2), ~nonnegative, r) for kind, r in found]
        return fixed, complete
    paths: list[Path] = []
    for value in low + (high - low) * np.linspace(1e-4, 1 - 1e-4, _SEEDS) ** 1.5:
        for kind, root in points_at(value)[0]:
            free, point = ~nonnegative | (root.point != 0), root.point
            known = (path.state(value) for path in paths if path.values[0] < value < path.values[-1])
            is_known = any((np.abs(other - point) <= 1e-6 * magnitudes(point)).all() for other in known)
            if is_known or (root.family and any(p.kind == kind for p in paths)):
                continue
            down, up = (_followed(varied, value, point, free, end, high - low) for end in (low, high))
            values, states = zip(*down[::-1], *up[1:], strict=True)
            if len(values) > 1:
                paths.append(Path(varied, kind, np.array(values), np.array(states), free))
    return paths, False
