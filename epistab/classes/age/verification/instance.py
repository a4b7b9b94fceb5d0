"""The numbers and properties that claims about an age-structured model can name, at one point."""

from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
import sympy as sp

from epistab.classes.age.model.structure import GROWTH_RATE, NET_REPRODUCTION, age_of
from epistab.classes.age.numeric.numbers import AgeNumbers
from epistab.classes.age.numeric.outputs import Outputs, resolved_for_outputs
from epistab.classes.age.numeric.schedules import Schedules
from epistab.classes.age.numeric.system import Profile
from epistab.classes.age.numeric.threshold import resolvent_radius
from epistab.classes.age.symbolic.exponentials import closed_form
from epistab.classes.age.verification import flows
from epistab.model.claims.measures import Measure
from epistab.model.claims.statements import COUNT, R0, Claim, Connective, atoms, conjuncts, symbols_of
from epistab.model.equilibrium_sets import DFE, SETS, EquilibriumSet
from epistab.model.functions.integrals import Integral
from epistab.model.model import Model
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import ModelError, NotApplicable
from epistab.verification.refutation.estimates import EstimatedInstance, Judge, Noise, exact

UNCLEAR = sp.Symbol(".unclear")  # the measure that stands for a formula which may be misread
_SHARES = np.array([0.0031, 0.017, 0.083, 0.227, 0.419, 0.653, 0.971])  # of the age range, for "every age"
_CLOSE_SHARES = np.linspace(1e-9, 1 - 1e-9, 1001)  # where a refutation rests on it
_SIDES = np.array([-1e-9, 1e-9])  # of a jump


@lru_cache(maxsize=256)
def _closed(integral: sp.Expr) -> sp.Expr:
    with suppress(NotApplicable):
        if (value := closed_form(integral).evalf(30)).is_number:
            return value
    return integral


def _integrated(expression: sp.Expr) -> sp.Expr:
    if isinstance(expression, Integral) and not expression.free_symbols:
        return _closed(expression)
    return expression.func(*map(_integrated, expression.args)) if expression.has(Integral) else expression


class AgeInstance(EstimatedInstance):
    verb = "analyze"

    def __init__(self, typed: Model, values: Mapping[sp.Symbol, float]) -> None:
        super().__init__(typed, values)
        self.model, self.age = typed, age_of(typed).variable
        self._shares = _SHARES
        self._outputs: dict[Profile, tuple[Outputs, Outputs]] = {}
        self._known: dict[object, tuple[float, float]] = {}

    @cached_property
    def numbers(self) -> AgeNumbers:
        """A hypothesis such as 5 < a < 15 gives the age a value, which is none of the model's."""
        age_of(self.model).require_clear_meaning()
        return AgeNumbers(self.model, {p: value for p, value in self.values.items() if p != self.age})

    def _at_shares(self, shares: Array) -> Self:
        other = copy(self)
        other.numbers, other._shares = self.numbers, shares
        return other

    def on_closer_look(self, judge: Judge, claim: Claim, bound: int | None) -> bool | None:
        """The hypotheses must hold on a fine grid of ages, and the whole conclusion must fail at one age."""
        if self.age in self.values or self.age not in symbols_of(claim.hypotheses, claim.conclusion):
            return False
        given = Connective("and", tuple(p for p in conjuncts(claim.hypotheses) if self.age in symbols_of(p)))
        schedules, parts = self.numbers.schedules, atoms(Connective("and", (given, claim.conclusion)))
        jumps = [*self.numbers.system.breaks, *schedules.breaks(e for p in parts for e in p.expressions)]
        beside = (np.array(jumps)[:, None] - schedules.start) / (schedules.end - schedules.start) + _SIDES
        close = self._at_shares(np.concatenate([_SHARES, _CLOSE_SHARES, beside[abs(beside - 0.5) < 0.5]]))
        if not judge(close, given, bound)[0]:
            judge.reasons["a hypothesis holds at some ages only"] += 1
            return None
        if self.age not in symbols_of(claim.conclusion):
            return False
        if judge(close, claim.conclusion, bound)[0]:
            return True
        apart = {judge(self._at_shares(own), claim.conclusion, bound)[0] for own in _SHARES[:, None]}
        return False if False in apart else None if None in apart else True

    def members(self, place: EquilibriumSet) -> list[Profile]:
        numbers = self.numbers
        if place == DFE:
            return [numbers.generation.rest]
        if not numbers.search.is_whole:
            raise NotApplicable("the search for endemic states failed")
        return [own for own in numbers.search.found if numbers.kind(own) == place.kind]

    def _at_ages(self, name: str, bound: int | None, ages: Array, accuracy: float) -> tuple[Array, ...]:
        """A profile or an output: its values, their change on halving the panels, and their other error."""
        place, _, own = name.partition(".")
        (profile,) = self.meant(SETS[place], bound)
        if profile not in self._outputs:
            own_mesh = resolved_for_outputs(profile)
            self._outputs[profile] = Outputs(own_mesh.halved), Outputs(own_mesh, keeps_noise=True)
        fine, rough = (outputs(own, ages) for outputs in self._outputs[profile])
        return fine, np.abs(fine - rough), self._outputs[profile][0].error(own, ages, accuracy)

    def _measured(self, measure: sp.Expr, bound: int | None) -> tuple[float, float]:
        """With its error."""
        numbers = self.numbers
        if measure == R0:
            return numbers.generation.value, numbers.generation.error + 1e-10 * numbers.generation.value
        if measure.is_Symbol:
            value, change, error = self._at_ages(measure.name, bound, np.array(numbers.schedules.start), 1e-9)
            return float(value), float(change + error)
        name, *given = measure.args
        if name == UNCLEAR:
            raise NotApplicable(f"the claim may be misread. {given[0].name.removesuffix('.')}")
        if name.name == ".Delta":
            return numbers.delta
        if name.name == ".resolvent_radius":
            return resolvent_radius(
                numbers.generation.rest, float(self.number(given[0], bound, exact)[0])
            ), 1e-9
        if name.name == ".growth":
            spectrum = numbers.spectrum(self.meant(SETS[given[0].name], bound)[0], count=False)
            if not len(spectrum.roots):
                raise NotApplicable("no characteristic root was located")
            return float(spectrum.roots[0].real), float(spectrum.errors[0])
        formula, p = given
        step = 1e-3 * (abs(self.values[p]) or 1)
        near = {
            k: AgeInstance(self.model, {**self.values, p: self.values[p] + k * step}).number(
                formula, bound, exact
            )
            for k in (-2, -1, 1, 2)
        }
        if len(near[1]) > 1:
            raise NotApplicable("derivative(...) takes a formula that does not change with age")
        fine, rough = (float(near[k][0] - near[-k][0]) / (2 * k * step) for k in (1, 2))
        return (4 * fine - rough) / 3, abs(fine - rough) / 3 + 1e-10 * abs(float(near[1][0])) / step

    def _of_the_demography(self, name: sp.Expr, ages: list[Array], noise: Noise) -> Array | float | None:
        """A growth rate is known only to a share of one per lifetime, so rounding may move it off 0."""
        schedules = self.numbers.schedules
        value = schedules.supplied_value(name, ages)
        if value is None or name not in (GROWTH_RATE, NET_REPRODUCTION):
            return value
        least = 1 / (schedules.end - schedules.start) if name == GROWTH_RATE else 0
        return value + 1e-11 * (np.abs(value) + least) * noise(name)

    def number(self, expression: sp.Expr, bound: int | None, noise: Noise) -> Array:
        def measured(own: sp.Expr) -> sp.Expr:
            if (own, bound) not in self._known:
                self._known[own, bound] = self._measured(own, bound)
            value, error = self._known[own, bound]
            if not np.isfinite(value):
                raise NotApplicable(f"{own} is undefined")
            return sp.Rational(repr(float(value + error * noise(own))))

        def filled(part: sp.Expr) -> sp.Expr:
            if part == COUNT:
                return sp.Integer(self.count())
            if (
                isinstance(part, Measure)
                or part == R0
                or (part.is_Symbol and part.name.partition(".")[0] in SETS)
            ):
                return measured(part)
            if part in self.values:
                return sp.Rational(repr(float(self.values[part])))
            return part.func(*map(filled, part.args)) if part.args else part

        def supplied(call: sp.Expr, ages: list[Array]) -> Array | float | None:
            if not ages or str(call.func).partition(".")[0] not in SETS:
                return self._of_the_demography(call, ages, noise)
            value, change, error = self._at_ages(str(call.func), bound, ages[0], 1e-8)
            start, end = self.numbers.schedules.start, self.numbers.schedules.end
            share = (ages[0] - start) / (end - start)
            error = change + error * (1 + share)  # which varies, so as not to cancel between two ages
            return np.where((share >= 0) & (share <= 1), value + error * noise(call.func), np.nan)

        try:
            order = 12 if noise is exact else 17  # a second rule shows the error of the integrals
            schedules = Schedules(
                self.model, self.numbers.values, supplied, order, finds_poles=noise is exact
            )
            formula = filled(expression)
            if not schedules.start <= self.values.get(self.age, schedules.start) <= schedules.end:
                raise NotApplicable("the age lies outside its range")
            shares = self._shares[: None if self.age in formula.free_symbols else 1]
            ages = schedules.start + (schedules.end - schedules.start) * shares
            if len(ages) > len(_SHARES):
                return schedules.rows([_integrated(formula)], ages)[0]
            exact_ages = (sp.Rational(f"{a:.6g}") for a in ages)
            return np.array(
                [schedules(_integrated(formula.xreplace({self.age: a}))) for a in exact_ages], float
            )
        except (ModelError, TypeError) as error:
            raise NotApplicable(getattr(error, "cause", "a value is not a real number")) from None

    def stability(self, member: Profile) -> str:
        return self.numbers.spectrum(member, count=False).stability

    def is_positive(self, member: Profile) -> bool:
        return bool((member.totals[: len(member.states)] > 0).all())

    def attracts(self, member: Profile) -> bool | None:
        if self.count() > 1:
            raise NotApplicable("another endemic state holds the solutions that lack some of the infection")
        return flows.attracts(self.numbers, member) if self.stability(member) == "stable" else None

    def direction(self, parameter: sp.Symbol) -> str:
        return self.numbers.bifurcation(parameter).direction

    def facts(self) -> dict[str, float | str]:
        found: dict[str, float | str] = {}
        with suppress(NotApplicable, ModelError):
            found["R0"] = self.numbers.generation.value
            found["disease-free state"] = self.stability(self.numbers.generation.rest)
            found["count(endemic)"] = self.count()
        return found
