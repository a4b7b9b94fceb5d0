"""The numbers and properties that claims about a model on a line can name, at one point."""

from contextlib import suppress
from copy import copy
from functools import cached_property
from itertools import product

import numpy as np
import sympy as sp

from epistab.classes.space.model.structure import space_of
from epistab.classes.space.numeric.dispersion import UniformEquilibrium, shortest_waves, uniform_equilibria
from epistab.classes.space.numeric.kinetics import kinetics
from epistab.classes.space.numeric.leading_edge import leading_edge
from epistab.classes.space.numeric.profiles import Profile
from epistab.classes.space.numeric.state_ahead import threshold_ahead
from epistab.classes.space.numeric.walls import has_walled_start, within_walls
from epistab.classes.space.numeric.waves import Waves
from epistab.model.claims.measures import Measure
from epistab.model.claims.statements import R0, Claim, Connective, Statement, atoms, conjuncts
from epistab.model.equilibrium_sets import DFE, ENDEMIC, SETS, EquilibriumSet
from epistab.numeric.equilibria.listing import Equilibrium
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.runtime.errors import ModelError, NotApplicable
from epistab.verification.refutation.estimates import (
    Judge,
    ScalarInstance,
    binds_endemic,
    exact,
    speaks_of_endemic,
)

_NUDGE = 1e-9  # a relative change in a parameter


def _with_errors(formula: Compiled, states: Array, accuracy: float) -> tuple[Array, Array]:
    """A formula at the nodes, and what the states' errors do to it there: NaN where they swamp it.

    Each state has the accuracy relative to its greatest size. So a difference such as S + I - 1 keeps the
    errors of its terms, and a ratio of two vanishing states is not known at all.
    """

    def response(shifts: Array) -> Array:
        moved = (states + shifts * own[:, None] for own in np.eye(len(states)))
        return np.sum([np.abs(formula(own)[0] - values) for own in moved], axis=0)

    with np.errstate(all="ignore"):
        values = formula(states)[0]
        size = (np.abs(values) + response(accuracy * states) / accuracy).max()
        errors = response(accuracy * np.abs(states).max(axis=1, keepdims=True))
    return values, np.where(errors <= 0.05 * size, errors, np.nan)


class WaveInstance(ScalarInstance):
    verb = "wave"
    is_refuting = False  # then a profile that only looks monotone is not taken as such, and rounding counts

    @cached_property
    def waves(self) -> Waves:
        found = Waves(self.model)
        if self._is_walled and not np.allclose(found.edge.state, self.rest, rtol=1e-10, atol=0):
            raise NotApplicable("the population far away is not that between the walls. Add a 'dfe:' line")
        return found

    @property
    def _is_walled(self) -> bool:
        return bool(self.model.infected) and has_walled_start(self.model)

    @cached_property
    def rest(self) -> Array:
        """The state that ``dfe`` names."""
        return (leading_edge(within_walls(self.model)) if self._is_walled else self.waves.edge).state

    @cached_property
    def r0(self) -> float:
        return threshold_ahead(within_walls(self.model)).value

    @cached_property
    def _nearby(self) -> list["WaveInstance"]:
        """With a small change either way in each value that was sampled or rounded."""
        found = []
        for (p, value), sign in product(self.values.items(), (-1, 1)):
            if sp.Rational(repr(float(value))) != self.typed.values.get(p):
                with suppress(NotApplicable):
                    own = WaveInstance(self.typed, {**self.values, p: value * (1 + sign * _NUDGE)})
                    own.count()
                    found.append(own)
        return found

    def _is_at_fold(self) -> bool:
        """Whether such a change makes a pair of endemic states appear or vanish."""
        with suppress(NotApplicable):
            return any(abs(own.count() - self.count()) > 1 for own in self._nearby)
        return False

    def _rounding(self, n: int, bound: int | None) -> float:
        """What the last digits of the values do to an endemic state, which counts near a bifurcation."""
        alike = (own for own in (self, *self._nearby) if own.count() == self.count())
        return float(np.ptp([own.meant(ENDEMIC, bound)[0].root.point[n] for own in alike])) * 1e-15 / _NUDGE

    def on_closer_look(self, judge: Judge, claim: Claim, bound: int | None) -> bool | None:
        if speaks_of_endemic(claim) and self._is_at_fold():
            judge.reasons["the number of endemic states turns on rounding"] += 1
            return None

        def is_of_shape(statement: Statement) -> bool:
            return any(getattr(atom, "name", "") == "monotone" for atom in atoms(statement))

        given = Connective("and", tuple(filter(is_of_shape, conjuncts(claim.hypotheses))))
        strict = copy(self)
        strict.is_refuting = True
        if not judge(strict, given, bound)[0]:
            return None
        may_change = is_of_shape(claim.conclusion) or binds_endemic(claim.conclusion)
        return judge(strict, claim.conclusion, bound)[0] if may_change else False

    def members(self, place: EquilibriumSet) -> list[Equilibrium]:
        found = uniform_equilibria(self.model)
        if place == DFE:
            nearest = min(found, key=lambda own: np.abs(own.root.point - self.rest).max())
            if not (self.model.infected or np.allclose(nearest.root.point, self.rest, rtol=1e-6, atol=0)):
                raise NotApplicable("the state far away is one of a family, and is not listed by itself")
            return [nearest]
        endemic = ENDEMIC.among(found)
        if any(own.family for own in endemic) or not found.complete:
            raise NotApplicable("the endemic states are not all known")
        return [own for own in endemic if not self._is_rounded_dfe(own.root.point)]

    def _is_rounded_dfe(self, point: Array) -> bool:
        """At R0 = 1, rounding may split the disease-free state in two."""
        with suppress(NotApplicable, ModelError):
            return abs(self.r0 - 1) < 1e-11 and bool(
                np.abs(point - self.rest).max() <= 1e-9 * (np.abs(self.rest).max() or 1)
            )
        return False

    def profile(self, speed: sp.Expr) -> Profile:
        if reason := self.waves.why_none(float(speed)):
            raise NotApplicable(reason)
        return self.waves.at_speed(float(speed))

    def _along(self, name: str, formula: sp.Expr, speed: sp.Expr) -> tuple[float, float]:
        profile = self.profile(speed)
        if profile.drift > 1e-4:
            raise NotApplicable("the wake does not settle")
        mesh, accuracy = profile.mesh, 1e-6 + profile.drift + profile.gap_ahead
        values, errors = _with_errors(Compiled([formula], self.model.states), profile.states, accuracy)
        error = np.abs(values).max() * accuracy + (errors[-1] if name == "behind" else errors.max())
        if not np.isfinite(error):
            raise NotApplicable("the formula is undefined, or lost in rounding, where its states vanish")
        unresolved = mesh.tails(values[None], np.ones(1))  # on each panel. It is large at a corner
        if name == "over_wave":
            if max(abs(values[0]), abs(values[-1])) > 10 * error:
                raise NotApplicable("the integrand does not vanish at the ends of the wave")
            error = (np.abs(values) * accuracy + errors) @ mesh.weights + unresolved @ mesh.widths
            return float(values @ mesh.weights), float(error)
        dense = mesh.interpolate(values, mesh.divided(16).nodes)
        if name == "behind":
            return float(dense[-1]), float(error)
        n = int(dense.argmin() if name == "least" else dense.argmax())
        between_points = np.ptp(dense[max(n - 1, 0) : n + 2])
        return float(dense[n]), float(error + unresolved.max() + between_points)

    def _growth(self, member: UniformEquilibrium) -> tuple[float, float]:
        if member.rightmost is None:
            raise NotApplicable(member.why_undecided or "no characteristic root was located")
        value = member.rightmost.real
        if not space_of(self.model).bounds and value < 0 <= member.growth_rates[0]:
            raise NotApplicable("a total is conserved, so long waves decay ever more slowly")
        is_last_tried = member.wavenumber >= member.wavenumbers[-1] > 0
        if is_last_tried and not shortest_waves(kinetics(self.model).modes(member.root.point)):
            raise NotApplicable("short waves are ever closer to neutral, so none is the least stable")
        return value, 1e-8 * abs(value)

    def _measure(self, name: str, given: list[sp.Expr], bound: int | None) -> tuple[float, float]:
        if name in ("behind", "least", "greatest", "over_wave"):
            return self._along(name, *given)
        if name == "growth":
            return self._growth(self.meant(SETS[given[0].name], bound)[0])
        edge = self.waves.edge
        if name == "kernel_mass":
            matrix, held = edge.kinetics.modes(edge.state)(0.0, 0), ~edge.kinetics.differential
            if not held.any():
                raise NotApplicable("the model has no difference equation that leads back to itself")
            n = self.model.states.index(given[0])
            value = float(matrix[n, held] @ np.linalg.solve(matrix[held][:, held], matrix[held, n]))
            return value, 1e-12 * abs(value)
        if name == "least_speed":
            if reason := self.waves.why_none():
                raise NotApplicable(reason)
            slowest = self.waves.slowest  # one that is pushed by 2e-5 of its speed passes for pulled
            accuracy = 1e-4 if not edge.growth else 1e-7 if slowest.is_free else 2e-5
            return slowest.speed, accuracy * self.waves.scales.speed
        if not edge.speed:
            raise NotApplicable("there is no linear speed, since small numbers do not spread")
        if name == "linear_speed":
            return edge.speed, 1e-10 * edge.speed
        if float(given[0]) < edge.speed * (1 - 1e-9):
            raise NotApplicable("below the linear speed the decay rates are not real")
        value = edge.decay_rates(float(given[0]))[name == "fast_decay"]
        return value, value * (1e-9 if value != edge.decay else 1e-6)

    def measured(self, part: sp.Expr, bound: int | None) -> tuple[float, float] | None:
        if part == R0:
            return self.r0, 1e-12 * self.r0
        if isinstance(part, Measure):
            given = [self.filled(p, bound, exact) for p in part.args[1:]]
            return self._measure(part.args[0].name[1:], given, bound)
        place, _, own = part.name.partition(".") if part.is_Symbol else ("", "", "")
        if not own or place not in SETS:
            return None
        point = self.rest if place == DFE.name else self.meant(SETS[place], bound)[0].root.point
        n = self.model.states.index(self.model.symbol(own))
        rounding = self._rounding(n, bound) if self.is_refuting and place == ENDEMIC.name else 0
        return point[n], 1e-12 * abs(point[n]) + rounding

    def facts(self) -> dict[str, float | str]:
        found: dict[str, float | str] = {}
        with suppress(NotApplicable):
            found["linear speed"] = self.waves.edge.speed
            found["R0"] = self.r0
        return found
