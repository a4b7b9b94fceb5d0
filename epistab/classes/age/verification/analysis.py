"""The whole stability analysis of an age-structured model."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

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
from epistab.classes.age.symbolic.form import age_form
from epistab.classes.age.symbolic.formulas import AgeFormulas, age_formulas, with_closed_forms
from epistab.classes.age.verification import cross_checks
from epistab.model.equilibrium_sets import DFE
from epistab.model.model import Model
from epistab.model.requirements import require_constant_rates
from epistab.numeric.equilibria.listing import Equilibria, labelled
from epistab.runtime.steps import Progress, Skipped, Steps
from epistab.verification.checks.check import Check, Checked, run_checks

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
        rest = [e for _, e in listed if e.kind == DFE.kind]
        if formulas and rest:
            yield from cross_checks.formula_checks(numbers, formulas, rest[-1]).items()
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
    if number and number.value == 0:
        yield "R0 is 0: infection that stays within a cohort dies with it, however far it spreads there."
    if number and number.error > 1e-8 * number.value:
        yield f"The finest mesh gives R0 only to within {number.error:.1g}."


def analyze_ages(
    model: Model, parameter: str | sp.Symbol | None, checks: bool, progress: Progress | None
) -> AgeAnalysis:
    require_constant_rates(model)
    chosen = chosen_parameter(model, parameter)
    steps, notes, form = Steps(progress), list(model.notes), age_form(model)
    formulas = steps.attempt("Formulas", age_formulas, model)
    if formulas:
        formulas = steps.attempt("Closed forms", with_closed_forms, formulas, [form.age]) or formulas
    if missing := [*map(str, model.missing_values), *unknown_rates(model)]:
        notes.append(symbolic_only(missing))
        return AgeAnalysis(model, formulas, None, None, {}, None, (), tuple(steps.skipped), tuple(notes))
    numbers, demography = age_numbers(model), {}
    if any(key[0] == "fertility" for key in age_of(model).demography):
        demography = {name.name: float(numbers.schedules(name)) for name in (GROWTH_RATE, NET_REPRODUCTION)}
    number = steps.attempt("R0", numbers.threshold) if model.infected else None
    bifurcation = (
        steps.attempt("Bifurcation at the threshold", numbers.bifurcation, chosen) if number else None
    )
    found = steps.attempt("Equilibria", lambda: numbers.equilibria)
    if found is not None and not numbers.search.is_whole:
        notes.append("The search for steady profiles lost its way at least once, so some may be missing.")
    done = run_checks(steps, _checks(numbers, formulas, number, found)) if checks else ()
    notes += _remarks(numbers, number)
    skipped = tuple(steps.skipped)
    return AgeAnalysis(model, formulas, number, bifurcation, demography, found, done, skipped, tuple(notes))
