"""An ordinary or delay model in which one or two parameters vary."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np
import sympy as sp

from epistab.model.model import Model
from epistab.numeric.dynamics.delay import Linearisation
from epistab.numeric.equilibria.branch_values import opened, state_margins
from epistab.numeric.equilibria.roots import nonnegative_states
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.numeric.solvers.curves import DOMAIN, UNBOUNDED
from epistab.numeric.spectra.delay_spectrum import delay_spectrum
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.equilibria.disease_free import disease_free_state
from epistab.symbolic.structure.conservation import conservation_laws, conserved_weights, restriction

Ranges = Mapping[sp.Symbol, tuple[float, float]]


class Family:
    """A point holds the states and then the parameters.

    ``steady`` has one equation for each state. A conservation law stands in for that of a state which
    it fixes.
    """

    def __init__(self, model: Model, ranges: Ranges) -> None:
        self.model, self.parameters, self.open = model, list(ranges), opened(model, ranges)
        self.low, self.high = np.array(list(ranges.values()), float).T
        self.size, self.variables = len(model.states), [*model.states, *ranges]
        self.laws = conservation_laws(self.open) if conserved_weights(model.numeric.rhs, model.states) else ()
        self.kept = restriction(model.states, [law.weights for law in self.laws], model.infected)[0]
        self.dropped = [n for n in range(self.size) if n not in self.kept]
        constraints = iter(law.quantity - level for law, level in zip(self.laws, self._levels(), strict=True))
        self.equations = [f if n in self.kept else next(constraints) for n, f in enumerate(self.open.rhs)]
        self.steady = Compiled(self.equations, self.variables)
        self.bounded, self._margins = nonnegative_states(model), state_margins(self.open, self.parameters)
        self.floors, self._ceiling = np.ones(self.size), 1e5
        self._rates = Compiled(self.open.rhs, self.variables) if self.laws else self.steady
        waves = set().union(*(f.atoms(sp.sin, sp.cos, sp.tan) for f in self.equations))
        self.is_angle = np.array([any(wave.has(x) for wave in waves) for x in model.states])
        self._follows = np.isin(np.arange(self.size), self.dropped)  # from a conservation law

    def _levels(self) -> list[sp.Expr]:
        levels = [law.level for law in self.laws]
        if self.laws and (self.open.dfe or None in levels):
            with suppress(NotApplicable):
                rest = disease_free_state(self.open)
                totals = {name: level for name, level in rest.totals.items() if level is not None}
                levels = [law.quantity.xreplace(rest.state).xreplace(totals) for law in self.laws]
        for law, level in zip(self.laws, levels, strict=True):
            if level is None or not level.free_symbols <= set(self.parameters):
                raise self.model.source.error(
                    f"{law.quantity} is conserved, so the equilibria depend on its size. Give initial values"
                )
        return levels

    def fit_scales(self, states: Array) -> None:
        """Below its floor, a state's changes count in absolute terms."""
        sizes = np.abs(states).max(axis=0, initial=0)
        least = np.where(np.abs(states) > 1e-12 * sizes, np.abs(states), np.inf).min(axis=0, initial=np.inf)
        share, present = np.where(self.bounded, 0.1, 0.5), sizes[sizes > 0]
        self._ceiling = 1e4 * (present.max(initial=0) or 1)
        sizes = np.clip(100 * least, 1e-7 * sizes, sizes)  # a wide range must not hide what is small
        self.floors = np.where(sizes > 0, sizes, present.min(initial=1)) * share

    def free_at(self, point: Array) -> Array:
        """The unknown states on a branch through the point. Nothing feeds the others, so they stay 0."""
        present, scale = ~self.bounded | (point[: self.size] != 0), self.scale(point)
        shares = np.random.default_rng(0).uniform(0.01, 0.03, len(point))
        while True:
            nearby = point + shares * scale * np.append(present, np.ones(len(self.parameters)))
            if not (fed := ~present & (self._rates(nearby) != 0)).any():
                return present | self._follows
            present |= fed

    def cleaned(self, points: Array) -> Array:
        """Without the rounding that is left of a state which is zero."""
        states = points[..., : self.size]
        noise = (np.abs(states) < 1e-13 * self.floors) & (self._follows | ~self.bounded)
        return np.concatenate([np.where(noise, 0, states), points[..., self.size :]], axis=-1)

    def scale(self, point: Array) -> Array:
        """A positive parameter whose range is wide is followed in relative steps too."""
        values, span = point[self.size :], self.high - self.low
        own = np.where(self.low >= 0, np.minimum(span, 5 * values + 1e-3 * span * (self.low == 0)), span)
        sizes = np.maximum(np.abs(point[: self.size]), self.floors)
        sizes = np.where(self.is_angle, np.minimum(sizes, 3), sizes)
        return np.concatenate([sizes, 0.6 * np.maximum(own, 1e-9 * span)])

    def distance(self, others: Array, point: Array) -> Array:
        """Of one or more rows from the point, in the units of its scale."""
        return np.abs((others - point) / self.scale(point)).max(axis=-1)

    def outside(self, point: Array, free: Array, least: float = 1e-14) -> str | None:
        states = point[: self.size]
        is_spent = (states / self.floors <= np.where(self._follows, -1e-11, least))[self.bounded & free].any()
        if is_spent or (self._margins.expressions and self._margins(point).min() < -1e-12):
            return DOMAIN
        return UNBOUNDED if (np.abs(states) > self._ceiling).any() else None

    @cached_property
    def linearisation(self) -> Linearisation:
        return Linearisation(self.open, self.parameters)

    def within_level_set(self, jacobian: Array) -> Array:
        """The Jacobian of the kept states, from that of ``steady``."""
        if not self.laws:
            return jacobian[..., : self.size]
        kept, dropped = self.kept, self.dropped
        own, laws = jacobian[..., kept, :], jacobian[..., dropped, :]
        return own[..., kept] - own[..., dropped] @ np.linalg.solve(laws[..., dropped], laws[..., kept])

    def roots(self, points: Array) -> list[Array]:
        """For each row, rightmost first. A real part that rounding could have made is zero."""
        if self.open.delays:
            return [self._delayed_roots(point) for point in points]
        matrices = self.within_level_set(self.steady.jacobian(points.T))
        is_defined = np.isfinite(matrices.sum(axis=(1, 2)))
        found = np.linalg.eigvals(np.where(is_defined[:, None, None], matrices, 0)).astype(complex)
        found.real[np.abs(found.real) < 1e-14 * np.abs(found).max(axis=1, keepdims=True)] = 0
        found[~is_defined] = np.nan
        return list(np.take_along_axis(found, np.lexsort((-found.imag, -found.real)), axis=1))

    def _delayed_roots(self, point: Array) -> Array:
        try:
            matrix = self.linearisation.at(point[: self.size], point[self.size :])
            return delay_spectrum(matrix, None, len(self.laws)).roots
        except NotApplicable:
            return np.array([complex(np.nan)])

    def characteristic(self, point: Array, roots: Array) -> Array:
        """The characteristic matrix at each of the roots."""
        if not self.open.delays:
            matrix = self.within_level_set(self.steady.jacobian(point))
            return roots[:, None, None] * np.eye(len(matrix)) - matrix
        return self.linearisation.at(point[: self.size], point[self.size :]).at(roots)[0]


class Equilibria:
    """The problem of a branch in the first parameter. The states that are not ``free`` stay at zero."""

    longest = 0.1

    def __init__(self, family: Family, free: Array, point: Array, varied: int = 0) -> None:
        self.family = family
        self.free = free
        self._point = point * np.append(free, np.ones(len(family.parameters)))
        self.columns = np.append(np.flatnonzero(free), family.size + varied)
        self._block, unbounded = np.ix_(np.flatnonzero(free), self.columns), np.full(free.sum(), np.inf)
        low, high = family.low[varied], family.high[varied]
        is_signed = family.parameters[varied] in family.model.real
        below, above = (3e-9 * (abs(end) or (high - low) * is_signed) for end in (low, high))
        self.lower = np.append(-unbounded, low - below)  # so that a point at an end is crossed
        self.upper = np.append(unbounded, high + above)

    def whole(self, y: Array) -> Array:
        """The points of one or more rows of unknowns."""
        point = self._point.copy() if y.ndim == 1 else np.tile(self._point, (len(y), 1))
        point[..., self.columns] = y
        return point

    def equations(self, y: Array) -> tuple[Array, Array]:
        point = self.whole(y)
        return self.family.steady(point)[self.free], self.family.steady.jacobian(point)[self._block]

    def scale(self, y: Array) -> Array:
        return self.family.scale(self.whole(y))[self.columns]

    def outside(self, y: Array) -> str | None:
        return self.family.outside(self.whole(y), self.free)
