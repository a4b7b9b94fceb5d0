"""The whole stability analysis of an age-structured model."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import sympy as sp

from epistab.analyses.request import chosen_parameter, symbolic_only
from epistab.classes.age.model.structure import GROWTH_RATE, NET_REPRODUCTION, age_of, unknown_rates
from epistab.classes.age.numeric.numbers import (
    AgeBifurcation,
    AgeEquilibrium,
    AgeNumbers,
    AgeThreshold,
    age_numbers,
)
from epistab.classes.age.symbolic.bifurcation import second_order
from epistab.classes.age.symbolic.endemic import endemic_formulas
from epistab.classes.age.symbolic.flow import flow_formulas
from epistab.classes.age.symbolic.form import age_form
from epistab.classes.age.symbolic.formulas import AgeFormulas, age_formulas, with_closed_forms
from epistab.classes.age.symbolic.population import fraction_formulas, population_formulas
from epistab.classes.age.symbolic.split import infection_split
from epistab.classes.age.verification import cross_checks
from epistab.classes.age.verification.formula_checks import FormulaChecks
from epistab.model.model import Model
from epistab.model.requirements import require_constant_rates
from epistab.numeric.equilibria.listing import Equilibria, labelled
from epistab.runtime.budget import in_background
from epistab.runtime.steps import Progress, Skipped, Steps
from epistab.verification.checks.check import Check, Checked

_MOST_SIMULATED = 4  # equilibria


@dataclass(frozen=True, eq=False)
class AgeAnalysis(Checked):
    """As an ``Analysis``. ``demography`` holds the growth rate and the net reproduction number, if it
    is given.
    """

    model: Model
    formulas: AgeFormulas | None
    threshold: AgeThreshold | None
    bifurcation: AgeBifurcation | None
    demography: Mapping[str, float]
    equilibria: Equilibria | None
    checks: tuple[Check, ...]
    skipped: tuple[Skipped, ...]
    notes: tuple[str, ...]

    @property
    def r0(self) -> float | None:
        return self.threshold.value if self.threshold else None


def _checks(
    numbers: AgeNumbers, formulas: AgeFormulas | None, number: AgeThreshold | None, found: Equilibria | None
) -> Iterator[tuple[str, Callable[[], Check]]]:
    listed = [(label, e) for label, e in labelled(found) if isinstance(e, AgeEquilibrium)]
    if number:
        yield "R0 by simulation", partial(cross_checks.threshold_check, numbers, number.value)
    if formulas:
        yield from FormulaChecks(numbers, formulas).listed(listed, bool(number and number.value))
    for label, equilibrium in listed[-_MOST_SIMULATED:]:
        if any(equilibrium.state.values()):
            yield f"{label} by simulation", partial(cross_checks.steady_check, numbers, equilibrium, label)
        yield f"the growth rate at {label}", partial(cross_checks.growth_check, numbers, equilibrium, label)


def _remarks(numbers: AgeNumbers, number: AgeThreshold | None) -> Iterator[str]:
    if numbers.form.has_free_size:
        yield (
            "Births are proportional to the population, so steady states are shapes that grow or shrink as a "
            "whole, and stability is that of the shape. They are scaled to a population of "
            f"{numbers.system.size:.6g}."
        )
    if number and len(numbers.healthy.found) > 1:
        yield "Of the profiles without infection, R0 is taken at the largest."
    for x in infection_split(numbers.form).doubtful if number else ():
        yield (
            f"R0 counts the boundary value of {x} as new infections. If it is progression from an earlier "
            "stage, name its rate, and use that name in the equation of that stage too."
        )
    if number and number.value == 0:
        yield "R0 is 0: infection that stays within a cohort dies with it, however far it spreads there."
    if number and number.error > 1e-8 * number.value:
        yield f"The finest mesh gives R0 only to within {number.error:.1g}."


def _derived(model: Model, steps: Steps) -> AgeFormulas | None:
    """Each part has its own budget, and names its fundamental matrices after those of the parts before."""
    if not (found := steps.attempt("Formulas", age_formulas, model)):
        return None
    found = steps.attempt("Closed forms", with_closed_forms, found, [age_of(model).variable]) or found
    parts: dict[str, tuple[str, Callable[..., Any]]] = {"population": ("Demography", population_formulas)}
    if age_form(model).carriers:
        parts |= {"expansion": ("Formula of Delta", second_order)}
    if age_form(model).signals:
        parts |= {"endemic": ("Formulas of steady states", endemic_formulas)}
    for name, (step, derive) in parts.items():
        if part := steps.attempt(step, derive, model, found.propagators):
            found = replace(found, **{name: part}, propagators=part.propagators)
    if found.population and found.population.groups:
        found = replace(found, fractions=steps.attempt("Fractions", fraction_formulas, model))
    return replace(found, flow=steps.attempt("Solution along characteristics", flow_formulas, model))


def analyze_ages(
    model: Model, parameter: str | sp.Symbol | None, checks: bool, progress: Progress | None
) -> AgeAnalysis:
    require_constant_rates(model)
    chosen = chosen_parameter(model, parameter)
    steps, notes = Steps(progress), list(model.notes)
    exponents = sp.Tuple(*age_form(model).exponents)
    fixed = {p: value for p, value in model.values.items() if exponents.has(p)}
    if (formulas := _derived(model.replaced(fixed), steps)) and fixed:
        notes.append(f"The formulas hold for the given value of {', '.join(map(str, fixed))} in an exponent.")
    if missing := [*map(str, model.missing_values), *unknown_rates(model)]:
        notes.append(symbolic_only(missing))
        return AgeAnalysis(model, formulas, None, None, {}, None, (), tuple(steps.skipped), tuple(notes))
    numbers, demography = age_numbers(model), {}
    if any(key[0] == "fertility" for key in age_of(model).demography):
        demography = {name.name: float(numbers.schedules(name)) for name in (GROWTH_RATE, NET_REPRODUCTION)}
    number = steps.attempt("R0", numbers.threshold) if model.infected else None
    direction = partial(numbers.bifurcation, chosen)
    # Where formulas are checked, this process needs the same numbers, so no other one computes them.
    with in_background(direction, steps=100) if number and not formulas else nullcontext(direction) as result:
        found = steps.attempt("Equilibria", lambda: numbers.equilibria)
        bifurcation = steps.attempt("Bifurcation at the threshold", result) if number else None
    if found is not None and not numbers.search.is_whole:
        notes.append("The search for steady profiles lost its way at least once, so some may be missing.")
    named = _checks(numbers, formulas, number, found) if checks else ()
    done = tuple(filter(None, steps.attempt_each([(f"Check of {name}", check) for name, check in named])))
    notes += _remarks(numbers, number)
    skipped = tuple(steps.skipped)
    return AgeAnalysis(model, formulas, number, bifurcation, demography, found, done, skipped, tuple(notes))
