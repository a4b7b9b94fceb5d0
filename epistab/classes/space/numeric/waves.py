"""What a model on a line says about waves, each part computed when it is first needed."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from epistab.classes.space.numeric import fronts, profiles
from epistab.classes.space.numeric.leading_edge import LeadingEdge, leading_edge
from epistab.classes.space.numeric.state_ahead import other_states_ahead
from epistab.classes.space.symbolic.uniform import with_true_totals
from epistab.model.model import Model
from epistab.numeric.equilibria.listing import steady_points
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import NotApplicable


@dataclass(frozen=True, eq=False)
class WaveProfile:
    """The ``states`` at the places ``z`` = x + ``speed`` t, with the foot of the front at 0 and the
    state that it meets on the left.

    ``residual`` is that of the equations between the nodes, relative to their terms. ``behind`` is the
    limit on the right, or None if the wake had not settled where the computation ends.
    """

    speed: float
    z: Array
    states: Mapping[str, Array]
    residual: float
    monotone: Mapping[str, bool]
    least: Mapping[str, float]
    greatest: Mapping[str, float]
    behind: Mapping[str, float] | None


class Waves:
    def __init__(self, model: Model) -> None:
        self.model, self.names = model, list(map(str, model.states))
        self._profiles: dict[float, profiles.Profile] = {}

    @cached_property
    def edge(self) -> LeadingEdge:
        return leading_edge(self.model)

    @cached_property
    def other_states(self) -> list[Array]:
        return other_states_ahead(self.model, self.edge.state)

    def _short(self, scales: fronts.Scales) -> fronts.Front:
        duration = max(scales.duration / 3, min(scales.duration, 4 * self.edge.kinetics.longest))
        return fronts.stable_run(self.edge, scales, *fronts.resolution(self.edge, scales), duration)[0]

    def _lasts(self, scales: fronts.Scales, run: fronts.Front) -> bool:
        is_there = run.last[self.edge.invaders].sum(axis=0).max() > scales.level
        advances = run.positions[-1] > run.positions[-30:][0]
        return bool(is_there and (fronts.stable_targets(self.edge) or advances))

    def _outgrows_small_numbers(self, run: fronts.Front) -> bool:
        """Whether the invaders anywhere in the run multiply faster than their linearisation."""
        edge, states = self.edge, run.frames[:, ::4].reshape(len(run.frames), -1)
        states, system = states[:, np.isfinite(states[0])], edge.kinetics
        linear = edge.modes.matrices.sum(axis=0) @ states[edge.invaders]
        excess = system.reactions(system.uniform(states))[edge.invaders] - linear
        return bool((excess > 1e-3 * np.abs(linear).max()).any())

    @cached_property
    def _outbreak(self) -> tuple[fronts.Scales, fronts.Front | None, bool]:
        """Where small numbers do not grow, the first of several large outbreaks that lasts; and whether
        one might.
        """
        edge = self.edge
        if not edge.speed and (
            edge.growth > 0 or not (edge.kinetics.mobility or edge.kinetics.widest_kernel)
        ):
            raise NotApplicable("the invaders do not move")
        if edge.is_joint:
            raise NotApplicable(
                "the tail that feeds the faster group reaches beyond any moving window. Try simulate"
            )
        scales = fronts.scales_of(edge)
        if edge.speed:
            return scales, None, True
        run, size = self._short(scales), (scales.seed - edge.state)[edge.invaders].sum()
        might = self._outgrows_small_numbers(run)
        for factor, alone in product((1, 5, 0.2), np.eye(len(edge.state))[edge.invaders][:3]):
            if self._lasts(scales, run) or not might:
                break
            with suppress(NotApplicable):
                trial = fronts.scales_of(edge, edge.state + factor * size * alone)
                scales, run = trial, self._short(trial)
        return scales, run, might

    @property
    def scales(self) -> fronts.Scales:
        return self._outbreak[0]

    @cached_property
    def short_run(self) -> fronts.Front:
        return self._outbreak[1] or self._short(self.scales)

    @cached_property
    def slowest(self) -> profiles.Profile:
        return profiles.natural_profile(self.edge, self.scales, self.short_run)

    def _why_too_slow(self) -> str:
        return f"the front is pushed, and below its speed {self.slowest.speed:.8g} a profile is negative"

    def why_none(self, speed: float | None = None) -> str | None:
        """Why there is no wave of that speed, or none at all. None if there may be one."""
        reason = self._why_none_of_the_fastest(speed)
        if reason and self.edge.rivals:
            raise NotApplicable("a slower group of invaders may have a wave of its own at that speed")
        # With infected states, the same invaders may meet each of the others.
        if reason and any(
            self.model.infected or (self.edge.absent == (own == 0)).all() for own in self.other_states
        ):
            raise NotApplicable("the invaders may have such a wave into another stable state")
        return reason

    def _why_none_of_the_fastest(self, speed: float | None) -> str | None:
        edge = self.edge
        if edge.growth > 0 and not edge.speed:
            raise NotApplicable("the invaders do not move, so their initial tail alone sets the speed")
        if edge.growth <= 0:
            reason = "small numbers of invaders do not grow"
            if not (edge.kinetics.mobility or edge.kinetics.widest_kernel):
                return reason
            if not self._lasts(self.scales, self.short_run):
                if self._outbreak[2]:
                    raise NotApplicable(
                        "large numbers can outgrow small ones, though each outbreak tried fades"
                    )
                return reason + ", and a large simulated outbreak fades too"
            if speed is not None and not np.isclose(speed, self.slowest.speed, rtol=1e-5):
                # A third stable state has a front of its own, and a system may have pulses too.
                if edge.growth < 0 and len(edge.state) == len(fronts.stable_targets(edge)) == 1:
                    return f"a front between two stable states has only the speed {self.slowest.speed:.8g}"
                if speed < self.slowest.speed and edge.growth == 0:
                    return self._why_too_slow()
                raise NotApplicable(
                    f"without a leading edge that grows, only the speed {self.slowest.speed:.8g} is followed"
                )
        elif speed is not None and speed < edge.speed * (1 - 1e-9):
            return (
                f"below the linear speed {edge.speed:.8g} the leading edge oscillates, so a profile "
                "would be negative"
            )
        elif speed is not None:
            with suppress(NotApplicable):
                if speed < self.slowest.speed * (1 - 1e-6):
                    return self._why_too_slow()
        return None

    def at_speed(self, speed: float | None) -> profiles.Profile:
        if speed is None or not self.edge.speed or speed <= self.slowest.speed * (1 + 1e-9):
            return self.slowest
        if speed not in self._profiles:
            self._profiles[speed] = profiles.at_speed(self.slowest, speed)
        return self._profiles[speed]

    def profile(self, speed: float | None) -> WaveProfile:
        found = self.at_speed(speed)
        mesh, sizes = found.mesh, found.sizes
        states = mesh.interpolate(found.states, mesh.divided(8).nodes)
        floor = np.where(self.edge.kinetics.nonnegative, 0, -np.inf)
        fall, rise = ((np.maximum.accumulate(own, axis=1) - own).max(axis=1) for own in (states, -states))
        is_monotone = np.minimum(fall, rise) <= 1e-5 * sizes
        last = np.where(np.abs(states[:, -1]) < 1e-6 * sizes, 0, states[:, -1])
        return WaveProfile(
            float(found.speed),
            mesh.nodes,
            self.named(np.maximum(found.states, floor[:, None])),
            found.residual,
            self.named(is_monotone.tolist()),
            self.named(np.maximum(states.min(axis=1), floor).tolist()),
            self.named(states.max(axis=1).tolist()),
            self.named(last.tolist()) if found.drift < 1e-4 else None,
        )

    def named(self, values: list | Array) -> dict:
        return dict(zip(self.names, values, strict=True))

    def wake(self, front: fronts.Front) -> Array:
        """The simulated states well behind the front, but clear of where the run began."""
        start = max(front.last_places[0], front.positions[0])
        share = 0.1 if start > front.positions[0] else 0.35
        place = start + share * (front.positions[-1] - start)
        return front.last[:, np.searchsorted(front.last_places, place)]

    def behind(self, front: fronts.Front) -> dict[str, float] | None:
        """Where the equations without space take the wake, if to a steady state."""
        system, wake = self.edge.kinetics, self.wake(front)
        if not np.isnan(front.speed) and front.speed < 0:
            wake = front.last[:, 0]
        roots = [root for _, root in steady_points(with_true_totals(self.model))[0]]
        targets = fronts.stable_targets(self.edge)
        if len(targets) == 1 and not any(root.family for root in roots):
            return self.named(targets[0].tolist())
        duration = min(3 * self.scales.duration, 1.2e4 / self.scales.rate)
        course = fronts.uniform_course(system, lambda _: wake, duration, self.scales.rate)[0]
        sizes = np.abs(front.last).max(axis=1) + 1e-300
        if (np.ptp(course[:, -50:], axis=1) > 1e-4 * sizes).any():
            return None
        return self.named(np.where(np.abs(course[:, -1]) < 1e-6 * sizes, 0, course[:, -1]).tolist())
