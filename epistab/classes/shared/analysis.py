"""The whole stability analysis of a model of one of these classes."""

from functools import partial

from epistab.analyses.request import lacking_values, symbolic_only
from epistab.classes.shared import checks as routes
from epistab.classes.shared.claims.hosts import doubt_at, doubt_in_general
from epistab.classes.shared.results import ClassAnalysis, Formulas, Reproduction
from epistab.classes.shared.study import Checks, Study, study_of
from epistab.model.functions.integrals import Integral
from epistab.model.model import Model
from epistab.model.requirements import require_constant_rates
from epistab.numeric.equilibria.listing import Equilibria, labelled
from epistab.runtime.budget import in_background
from epistab.runtime.steps import Progress, Skipped, Steps
from epistab.verification.checks.check import run_checks

_MOST_SIMULATED = 8  # equilibria


def _derive(model: Model) -> tuple[Formulas, list[Skipped]]:
    steps = Steps()
    return study_of(model).formulas(steps), steps.skipped


def _of_numbers(study: Study, number: Reproduction | None, found: Equilibria | None) -> Checks:
    for label, e in labelled(found)[:_MOST_SIMULATED]:
        yield f"{label} by simulation", partial(study.growth_check, e, label)
    if number and found:
        yield "R0 by the spectrum", lambda: routes.threshold_check(number, study.disease_free())


def _of_formulas(
    study: Study, formulas: Formulas, number: Reproduction | None, found: Equilibria | None
) -> Checks:
    if number and formulas.r0_formula is not None and (formulas.r0 or not formulas.r0_formula.has(Integral)):
        yield "the R0 formula", partial(routes.formula_check, study.ordinary, formulas, number)
    for label, e in labelled(found):
        for step in formulas.derivation:
            if routes.is_about(study.ordinary, formulas, step, e):
                yield (
                    f"the conditions at {label}",
                    partial(routes.condition_check, study.ordinary, formulas, step, e, label),
                )
    if found is not None:
        yield from study.own_checks(formulas, number)


def _as_notes(doubt: str) -> list[str]:
    return [f"{doubt[0].upper()}{doubt[1:]}."] if doubt else []


def analyze(model: Model, checks: bool, progress: Progress | None) -> ClassAnalysis:
    require_constant_rates(model)
    study, steps, notes = study_of(model), Steps(progress), list(model.notes)
    if missing := lacking_values(model):
        formulas = study.formulas(steps)
        notes += _as_notes(doubt_in_general(study))
        return ClassAnalysis(
            model, formulas, None, None, (), tuple(steps.skipped), (*notes, symbolic_only(missing))
        )
    with in_background(partial(_derive, model), steps=12) as derived:
        number = steps.attempt("R0", study.threshold_in_full) if model.infected else None
        found = steps.attempt("Equilibria", lambda: study.equilibria)
        done = run_checks(steps, _of_numbers(study, number, found)) if checks else ()
        formulas, skipped = steps.attempt("Formulas", derived) or (Formulas(), [])
    done += run_checks(steps, _of_formulas(study, formulas, number, found)) if checks else ()
    if number and any(finding.status == "fails" for finding in number.assumptions):
        notes.append(
            "An assumption behind R0 fails, so R0 may not decide whether the disease-free state is stable."
        )
    if number is None and formulas.r0_formula is not None:
        notes.append("R0 is refused at these values, so its formula may not be the one that is meant.")
    notes += _as_notes(doubt_at(study, number) if number else "")
    notes += (*study.remarks_on_counters(), *study.remarks())
    return ClassAnalysis(model, formulas, number, found, done, (*skipped, *steps.skipped), tuple(notes))
