"""The state that a front invades, and the speed of small invasions.

A mode exp(decay (x + c t)) of the invaders needs c = growth(decay)/decay. The linear speed is the least
such c.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from epistab.classes.space.numeric.kinetics import Kinetics, Modes, kinetics
from epistab.classes.space.numeric.state_ahead import require_one_state_ahead, states_ahead
from epistab.classes.space.symbolic.uniform import uniform
from epistab.model.model import Model
from epistab.model.requirements import require_autonomous
from epistab.numeric.equilibria.threshold import rest_point
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.algebra.matrices import blocks


@dataclass(frozen=True, eq=False)
class LeadingEdge:
    """Of the ``absent`` states, the ``invaders`` set the speed. ``growth`` is their rate without space.

    ``speed`` and ``decay`` are 0 if they do not grow, or do not move. ``rivals`` counts other groups
    that grow.
    """

    kinetics: Kinetics
    state: Array
    absent: Array
    invaders: Array
    growth: float
    speed: float = 0
    decay: float = 0
    rivals: int = 0
    is_joint: bool = False  # one group feeds another, and together they outrun both

    @property
    def modes(self) -> Modes:
        return self.kinetics.modes(self.state).part(self.invaders)

    def speeds(self, decays: Array) -> Array:
        modes = self.modes
        return np.array([modes.growth(-(own**2)).real / own for own in decays])

    @property
    def diffusivity(self) -> float:
        """That of the leading edge as a whole: half the curvature of the growth rate."""
        decays = self.decay * np.array([0.99, 1, 1.01])
        return float(self.speeds(decays) * decays @ [1, -2, 1] / 2 / (0.01 * self.decay) ** 2)

    def decay_rates(self, speed: float) -> tuple[float, float]:
        """The slow and the fast one of a wave that is at least as fast as the linear speed."""
        if speed <= self.speed * (1 + 1e-12):
            return self.decay, self.decay

        def excess(logarithm: float) -> float:
            return float(min(self.speeds(np.array([self.decay * np.exp(logarithm)]))[0] / speed - 1, 1e9))

        found = []
        for side in (-1, 1):
            far = next((side * 0.5 * n for n in range(1, 60) if excess(side * 0.5 * n) > 0), None)
            found.append(np.inf if far is None else self.decay * np.exp(brentq(excess, 0, far, xtol=1e-14)))
        return float(found[0]), float(found[1])

    def shape(self, speed: float, decay: float) -> Array:
        """The invaders' mode, with the sum 1."""
        found = np.zeros(len(self.state))
        found[self.invaders] = np.linalg.svd(self.modes(speed * decay, -(decay**2)))[2][-1].real
        return found / found.sum()


def _least_speed(modes: Modes, growth: float) -> tuple[float, float]:
    reach = max(modes.D.max() / growth, modes.kernels[:, 0].max(initial=0))
    if not reach:
        return 0, 0

    def speed(logarithm: float) -> float:
        return float(np.log(min(max(modes.growth(-np.exp(2 * logarithm)).real, 1e-300), 1e300)) - logarithm)

    at = -np.log(reach) / 2 - 3
    for _ in range(80):
        step = next((step for step in (0.5, -0.5) if speed(at + step) < speed(at)), 0)
        if not step:
            break
        at += step
    else:
        return 0, 0
    best = minimize_scalar(speed, bounds=(at - 0.5, at + 0.5), method="bounded", options={"xatol": 1e-10})
    if modes.growth(-np.exp(2 * best.x)).imag or modes.growth(0).imag:
        raise NotApplicable("the leading edge oscillates, so no real decay rate sets its speed")
    return float(np.exp(best.fun)), float(np.exp(best.x))


def _edge(system: Kinetics, state: Array, absent: Array) -> LeadingEdge:
    modes, listed, found = system.modes(state), np.flatnonzero(absent), []
    if not np.isfinite(modes.part(absent).matrices).all() or not system.has_one_side(state):
        raise NotApplicable("the equations have no derivative at the state ahead of the front")
    pattern = np.abs(modes.part(absent).matrices).sum(axis=0) > 0
    for block in blocks(len(listed), lambda i, j: pattern[i, j]):
        invaders = np.isin(np.arange(len(state)), listed[block])
        own = modes.part(invaders)
        growth = own.growth(0).real
        growth = 0.0 if abs(growth) < 1e-12 * own.rate else growth
        speed, decay = _least_speed(own, growth) if growth > 0 else (0.0, 0.0)
        found.append((speed, decay, growth, invaders))
    speed, decay, growth, invaders = max(found, key=lambda own: (own[0], own[2]))
    rivals = max(sum(own[2] > 0 for own in found) - 1, 0)
    best = LeadingEdge(system, state, absent, invaders, growth, speed, decay, rivals)
    links = np.abs(modes.matrices).sum(axis=0) * np.outer(absent, absent) + np.eye(len(state)) > 0
    feeds = np.linalg.matrix_power(links, len(state))
    for (_, shallow, first, source), (_, steep, second, target) in permutations(found, 2):
        if 0 < shallow < steep and feeds[target][:, source].any():
            joint = LeadingEdge(system, state, absent, source | target, max(first, second), is_joint=True)
            least = minimize_scalar(
                lambda d, own=joint: own.speeds(np.array([d]))[0],
                bounds=(shallow, steep),
                method="bounded",
                options={"xatol": 1e-12 * steep},
            )
            if least.fun > best.speed * (1 + 1e-6):
                best = replace(joint, speed=float(least.fun), decay=float(least.x))
    return best


def leading_edge(model: Model) -> LeadingEdge:
    """The disease-free state. Without infected states: the state of the species that start far away or else
    the fullest uniform state that lacks a species, and among those one that can be invaded.
    """
    require_autonomous(model)
    system, mixed = kinetics(model), uniform(model)
    if model.infected:
        rest = rest_point(mixed)[0]
        if rest.unknown_totals:
            name = model.states[int(np.argmax(rest.root.point))]
            with suppress(NotApplicable):
                other = rest_point(mixed, 7)[0].root.point
                if np.allclose(system.modes(rest.root.point).matrices, system.modes(other).matrices):
                    name = None
            if name is not None:
                cause = f"the speed depends on the size of the population. Add a line 'dfe: {name} = ...'"
                raise model.source.error(cause, "space")
        require_one_state_ahead(model)
        return _edge(system, rest.root.point, np.array([x in model.infected for x in model.states]))
    states, has_family = states_ahead(model)
    edges, refusals = [], []
    for state in states:
        try:
            edges.append(_edge(system, state, state == 0))
        except NotApplicable as refusal:
            refusals.append(refusal)
    if refusals and not edges:
        raise refusals[0]
    if not edges:
        raise NotApplicable(
            "no uniform state lacks a species that could invade it. Name the invaders in an 'infected:' line"
        )
    best = max(edges, key=lambda edge: (-edge.absent.sum(), edge.growth > 0, edge.speed))
    if has_family and best.growth <= 0:
        raise NotApplicable(
            "a front may meet any of a family of uniform states. Give initial values that are steady far away"
        )
    return best
