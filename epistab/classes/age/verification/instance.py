"""The numbers and properties that claims about an age-structured model can name, at one point."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from epistab.classes.age.model.structure import OverAge
from epistab.classes.age.numeric.numbers import AgeNumbers
from epistab.classes.age.numeric.schedules import Schedules
from epistab.classes.age.numeric.system import Profile
from epistab.classes.age.numeric.threshold import resolvent_radius
from epistab.classes.age.symbolic.exponentials import closed_form
from epistab.classes.age.verification import flows
from epistab.model.claims.measures import PLACES, Measure
from epistab.model.claims.statements import COUNT, R0, Predicate
from epistab.model.model import Model
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import ModelError, NotApplicable
from epistab.verification.refutation.estimates import Noise, exact

_SHARES = np.array([0.0031, 0.017, 0.083, 0.227, 0.419, 0.653, 0.971])  # of the age range, for "every age"


@lru_cache(maxsize=256)
def _closed(integral: sp.Expr) -> sp.Expr:
    with suppress(NotApplicable):
        if (value := closed_form(integral).evalf(30)).is_number:
            return value
    return integral


def _integrated(expression: sp.Expr) -> sp.Expr:
    if isinstance(expression, OverAge) and not expression.free_symbols:
        return _closed(expression)
    return expression.func(*map(_integrated, expression.args)) if expression.has(OverAge) else expression


class AgeSubject:
    def __init__(self, model: Model, values: Mapping[sp.Symbol, float]) -> None:
        self.model, self.values = model, values
        self._rows: dict[Profile, tuple[Profile, dict[str, Array]]] = {}
        self._known: dict[object, tuple[float, float]] = {}

    @cached_property
    def numbers(self) -> AgeNumbers:
        return AgeNumbers(self.model, self.values)

    def _states(self, place: str, slot: int | None) -> list[Profile]:
        numbers = self.numbers
        if place == "dfe":
            return [numbers.generation.rest]
        if not numbers.search.is_whole:
            raise NotApplicable("the search for endemic states failed")
        found = [own for own in numbers.search.found if numbers.kind(own) == "endemic"]
        if slot is not None and slot >= len(found):
            raise NotApplicable("the endemic state ends nearby")
        return found if slot is None else [found[slot]]

    def count(self) -> int:
        return len(self._states("endemic", None))

    def _row(self, name: str, slot: int | None) -> tuple[Profile, Array]:
        place, _, own = name.partition(".")
        (profile,) = self._states(place, slot)
        if profile not in self._rows:
            fine = profile.halved()
            with np.errstate(all="ignore"):
                named = dict(zip(self.model.states, fine.states, strict=True)) | dict(
                    fine.grid.outputs(fine.point)
                )
            self._rows[profile] = fine, {key.name: row for key, row in named.items()}
        return self._rows[profile][0], self._rows[profile][1][own]

    def _measured(self, measure: sp.Expr, slot: int | None) -> tuple[float, float]:
        """With its error."""
        numbers = self.numbers
        if measure == R0:
            return numbers.generation.value, numbers.generation.error + 1e-10 * numbers.generation.value
        if measure.is_Symbol:
            value = float(self._row(measure.name, slot)[1][0])
            return value, 1e-9 * abs(value)
        name, *given = measure.args
        if name.name == ".Delta":
            return numbers.delta
        if name.name == ".resolvent_radius":
            return resolvent_radius(
                numbers.generation.rest, float(self.number(given[0], slot, exact)[0])
            ), 1e-9
        if name.name == ".growth":
            spectrum = numbers.spectrum(self._states(given[0].name, slot)[0], count=False)
            if not len(spectrum.roots):
                raise NotApplicable("no characteristic root was located")
            return float(spectrum.roots[0].real), float(spectrum.errors[0])
        formula, p = given
        step = 1e-3 * (abs(self.values[p]) or 1)
        near = {
            k: AgeSubject(self.model, {**self.values, p: self.values[p] + k * step}).number(
                formula, slot, exact
            )
            for k in (-2, -1, 1, 2)
        }
        if len(near[1]) > 1:
            raise NotApplicable("derivative(...) takes a formula that does not change with age")
        fine, rough = (float(near[k][0] - near[-k][0]) / (2 * k * step) for k in (1, 2))
        return (4 * fine - rough) / 3, abs(fine - rough) / 3 + 1e-10 * abs(float(near[1][0])) / step

    def number(self, expression: sp.Expr, slot: int | None, noise: Noise) -> Array:
        def measured(own: sp.Expr) -> sp.Expr:
            if (own, slot) not in self._known:
                self._known[own, slot] = self._measured(own, slot)
            value, error = self._known[own, slot]
            if not np.isfinite(value):
                raise NotApplicable(f"{own} is undefined")
            return sp.Rational(repr(float(value + error * noise(own))))

        def filled(part: sp.Expr) -> sp.Expr:
            if part == COUNT:
                return sp.Integer(self.count())
            if (
                isinstance(part, Measure)
                or part == R0
                or (part.is_Symbol and part.name.partition(".")[0] in PLACES)
            ):
                return measured(part)
            if part in self.values:
                return sp.Rational(repr(float(self.values[part])))
            return part.func(*map(filled, part.args)) if part.args else part

        def supplied(call: sp.Expr, ages: list[Array]) -> Array | float | None:
            if not ages or str(call.func).partition(".")[0] not in PLACES:
                return self.numbers.schedules._supplied(call, ages)
            profile, row = self._row(str(call.func), slot)
            mesh = profile.grid.mesh
            inside = (mesh.edges[0] <= ages[0]) & (ages[0] <= mesh.edges[-1])
            return np.where(inside, mesh.interpolate(row, ages[0]), np.nan) + 1e-8 * np.abs(
                row
            ).max() * noise(call.func)

        try:
            schedules, formula = Schedules(self.model, self.values, supplied), filled(expression)
            ages = (
                schedules.start
                + (schedules.end - schedules.start)
                * _SHARES[: None if schedules.age in formula.free_symbols else 1]
            )
            return np.array(
                [
                    schedules(_integrated(formula.xreplace({schedules.age: sp.Rational(f"{a:.6g}")})))
                    for a in ages
                ],
                float,
            )
        except (ModelError, TypeError) as error:
            raise NotApplicable(getattr(error, "cause", "a value is not a real number")) from None

    def _stability(self, profile: Profile) -> str:
        return self.numbers.spectrum(profile, count=False).stability

    def holds(self, predicate: Predicate, slot: int | None) -> bool | None:
        name, numbers = predicate.name, self.numbers
        if name in ("backward", "forward"):
            direction = numbers.bifurcation(predicate.argument).direction
            return None if direction == "undecided" else direction == name
        if not predicate.place:
            test: Callable[..., bool | None] = getattr(flows, name)
            return test(numbers, *(float(self.number(part, slot, exact)[0]) for part in predicate.argument))
        states = self._states(predicate.place, slot)
        if name == "globally_stable":
            return self._attracts(states, predicate.place)
        verdicts = set(map(self._stability, states))
        if {"stable": "unstable", "unstable": "stable"}[name] in verdicts:
            return False
        return None if verdicts - {name} else True

    def _attracts(self, states: list[Profile], place: str) -> bool | None:
        """Whether one of them is globally stable. An unstable state on the boundary is no rival to it."""
        stable = [own for own in states if self._stability(own) != "unstable"]
        if not stable:
            return False if states else None
        endemic = self._states("endemic", None)
        rivals = (other for other in endemic if other is not stable[0])
        if any(
            place == "dfe" or (o.totals[: len(o.states)] > 0).all() or self._stability(o) == "stable"
            for o in rivals
        ):
            return False
        return flows.attracts(self.numbers, stable[0]) if self._stability(stable[0]) == "stable" else None

    def facts(self) -> dict[str, float | str]:
        found: dict[str, float | str] = {}
        with suppress(NotApplicable, ModelError):
            found["R0"] = self.numbers.generation.value
            found["disease-free state"] = self._stability(self.numbers.generation.rest)
            found["count(endemic)"] = self.count()
        return found
