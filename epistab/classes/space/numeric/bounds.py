"""Upper and lower solutions that enclose a wave faster than the linear speed.

    invaders:   between max(0, e^(l z) - eta2 e^((l + eps2) z)) and e^(l z), times their mode
    the others: within eta1 e^(eps1 z) of their values ahead, on the side to which the invaders push them

Each differential inequality must hold for the worst values of the other states between their bounds.
The constants are searched for, and the inequalities are checked at sample points. That is no proof.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from epistab.classes.space.numeric.leading_edge import LeadingEdge
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.numeric.solvers.panels import gauss
from epistab.runtime.errors import NotApplicable

_POINTS, _MOST_VARIABLES = 400, 10


@dataclass(frozen=True, eq=False)
class BoundingSolutions:
    """``lower`` and ``upper`` hold each state at the places ``z``, where the inequalities were checked."""

    speed: float
    decay: float
    epsilon1: float
    eta1: float
    epsilon2: float
    eta2: float
    z: Array
    lower: dict[str, Array]
    upper: dict[str, Array]


def _extremes(function: Compiled, row: int, bounds: dict[int, tuple[Array, Array]]) -> tuple[Array, ...]:
    """Over the corners of the box, with the size of the terms."""
    if len(bounds) > _MOST_VARIABLES:
        raise NotApplicable("an equation holds too many states")
    shape, values = next(iter(bounds.values()))[0].shape, []
    point = np.zeros((len(function.variables), *shape))
    for corner in itertools.product(*bounds.values()):
        point[list(bounds)] = corner
        values.append(function(point)[row])
    return np.min(values, axis=0), np.max(values, axis=0), np.abs(values).max(axis=0)


class _Pair:
    """Each bound is ahead + sum of a exp(rate z), cut off at zero."""

    def __init__(self, edge: LeadingEdge, speed: float, rates: Array, lower: Array, upper: Array) -> None:
        self.edge, self.speed, self.rates, self.amplitudes = edge, speed, rates, (lower, upper)

    def state(self, n: int, side: int, z: Array, order: int = 0) -> Array:
        exponentials = np.exp(np.multiply.outer(self.rates, z))
        value = np.tensordot(self.amplitudes[side][n] * self.rates**order, exponentials, 1)
        return value if order else np.maximum(value + self.edge.state[n], 0)

    def _used(self, function: Compiled, row: int, z: Array) -> dict[int, tuple[Array, Array]]:
        symbols = function.expressions[row].free_symbols
        used = {n: self.variable(n, z) for n, x in enumerate(self.edge.kinetics.variables) if x in symbols}
        return used or {0: (0 * z, 0 * z)}

    def variable(self, n: int, z: Array) -> tuple[Array, Array]:
        system = self.edge.kinetics
        if n < system.size:
            return self.state(n, 0, z), self.state(n, 1, z)
        (spread, near, far), density = system.kernels[n - system.size], system.densities[n - system.size]
        offsets, weights = gauss(16 if far > near else 1)
        offsets = self.speed * (near + far + (far - near) * offsets) / 2
        if spread:
            reach = 9 + (2 * spread) ** 0.5 * self.rates.max()
            offsets = np.linspace(-reach, reach, int(3 * reach))
            offsets, weights = offsets * (2 * spread) ** 0.5, np.exp(-(offsets**2) / 2)
        low, high, _ = _extremes(density, 0, self._used(density, 0, z[..., None] - offsets))
        return low @ weights / weights.sum(), high @ weights / weights.sum()

    def holds(self, states: Array, z: Array) -> bool:
        system = self.edge.kinetics
        for n, side in itertools.product(np.flatnonzero(states).tolist(), (0, 1)):
            own = self.state(n, side, z)
            slope, curvature = (self.state(n, side, z, order) * (own > 0) for order in (1, 2))
            moved = system.differential[n] * self.speed * slope - system.diffusion[n] * curvature
            *reaction, size = _extremes(
                system.reactions, n, self._used(system.reactions, n, z) | {n: (own, own)}
            )
            rate = system.modes(self.edge.state).rate + 1 - system.differential[n]
            slack = 1e-10 * (size + np.abs(moved) + own * rate)
            if not ((moved - reaction[side]) * (1 if side else -1) >= -slack).all():
                return False
        return True


def bounding_solutions(edge: LeadingEdge, speed: float) -> BoundingSolutions:
    slow, fast = edge.decay_rates(speed)
    if not slow < fast or (edge.absent & ~edge.invaders).any():
        raise NotApplicable(
            "they are built above the linear speed, for infected states that all infect each other"
        )
    modes, others, shape = edge.kinetics.modes(edge.state), ~edge.absent, edge.shape(speed, slow)
    for epsilon1 in slow / np.array([2, 4, 8, 16, 64]):
        matrix = modes(speed * epsilon1, -(epsilon1**2))
        response = np.zeros(len(shape))
        response[others] = -np.linalg.solve(matrix[others][:, others], matrix[others] @ shape)
        if (np.linalg.eigvals(matrix[others][:, others]).real <= 0).any():
            continue
        response /= np.abs(response).max() or 1
        epsilon2 = min(epsilon1, (fast - slow) / 2)
        second, steeper = np.zeros(len(shape)), slow + epsilon2
        at_steeper = edge.modes(speed * steeper, -(steeper**2))
        second[edge.invaders] = np.linalg.solve(at_steeper, shape[edge.invaders])
        rates, none = np.array([epsilon1, slow, steeper]), 0 * shape
        eta1, eta2 = 2.0 ** np.floor(np.log2(np.abs(edge.state).max() or 1) / 2 - 4), 2.0**-6
        for _ in range(90):
            lower = np.column_stack([eta1 * np.minimum(response, 0), shape, -eta2 * second / second.sum()])
            upper = np.column_stack([eta1 * np.maximum(response, 0), shape, none])
            pair = _Pair(edge, speed, rates, lower, upper)
            corners = -np.log(eta2) / epsilon2, np.log((np.abs(edge.state).max() or 1) / eta1) / epsilon1
            around = zip(corners, (epsilon2, epsilon1), strict=True)
            z = np.concatenate([np.linspace(at - 12 / rate, at + 6 / slow, _POINTS) for at, rate in around])
            z = np.unique(z[slow * z > -600])
            with np.errstate(all="ignore"):
                if not len(z) or min(corners) * slow < -500:
                    break
                if not pair.holds(others, z):
                    eta1 *= 2
                elif not pair.holds(edge.invaders, z):
                    eta2 *= 2
                else:
                    names = list(map(str, edge.kinetics.model.states))
                    low, high = ({x: pair.state(n, side, z) for n, x in enumerate(names)} for side in (0, 1))
                    constants = float(epsilon1), float(eta1), float(epsilon2), float(eta2)
                    return BoundingSolutions(speed, slow, *constants, z, low, high)
    raise NotApplicable("no constants were found that keep the inequalities")
