"""What the results of an age-structured model say."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from epistab.classes.age.model.structure import Steps, age_of
from epistab.classes.age.numeric.dynamics.simulation import AgeSimulation, simulate_ages
from epistab.classes.age.numeric.numbers import AgeEquilibrium, AgeThreshold, age_numbers
from epistab.classes.age.report import derivations
from epistab.classes.age.symbolic.derivation import Derivation
from epistab.classes.age.verification.analysis import AgeAnalysis
from epistab.model.claims.statements import R0
from epistab.model.functions.integrals import Rate, unnamed
from epistab.model.model import Model
from epistab.numeric.equilibria.listing import Equilibria, labelled
from epistab.report.figures import profile_plots
from epistab.report.formats.csv_data import csv_text, simulation_csv
from epistab.report.formats.json_data import NO_EQUILIBRIA, json_fields, plain, with_formula
from epistab.report.formulas import number_math, to_text
from epistab.report.presentation import ClassReport, Presentation, itself, of_analysis
from epistab.report.sections import numeric_sections, outline
from epistab.report.sections.symbolic_sections import (
    MOST_ROWS,
    some_equations,
    write_model,
)
from epistab.report.writer import Cell, Writer
from epistab.runtime.internal import public_fields

_LONGEST = 1500  # symbols in a formula of the later parts, such as Delta, that is written out


def write_age_model(out: Writer, model: Model) -> None:
    age = age_of(model)
    out.sentence("For ages {} from {} to {}:", age.variable, age.start, age.end)
    derivations.write_transport(
        out, model, dict(zip(model.states, model.written, strict=True)), age.written_boundary
    )
    rates = {label: f for label, f in age.rates.items() if not isinstance(f, Steps)}
    vital = {
        sp.Symbol(f"{key[0]}{list(key[1:]) or ''}".replace(" ", "")): f
        for key, f in age.demography.items()
        if f != 0
    }
    for heading, formulas in (("The rates are", rates), ("The demography is", vital)):
        if formulas:
            out.text(heading)
            some_equations(out, formulas.items())
    if tables := [label for label in age.rates if label not in rates]:
        out.text("Given by age group: ", *out.listed(tables[:MOST_ROWS]), ".")
    write_model(out, model, with_equations=False)


def write_age_threshold(out: Writer, found: AgeThreshold) -> None:
    value = numeric_sections.r0_to_its_accuracy(out, found.value, found.error, 12)
    out.sentence("At these values {}, with an estimated error of {}.", value, number_math(found.error, 1))
    if found.at_birth:
        share = sum(found.at_birth.values())
        out.sentence("Of the infections in a stable generation, the share at birth is {}.", share)
    if found.eigenfunction:
        out.figure(
            "The eigenfunction: new infections by age in a stable generation.",
            lambda: profile_plots.profiles([("", found.ages, found.eigenfunction, "")], "age"),
        )


class _Layout(numeric_sections.EquilibriumLayout):
    def rows(self, found: Sequence[AgeEquilibrium]) -> list[list[Cell]]:
        rows: list[list[Cell]] = []
        for name in list(found[0].outputs)[:MOST_ROWS]:
            values = (e.outputs[name] for e in found)
            rows.append([sp.Symbol(name), *(v if np.isfinite(v) else "undefined" for v in values)])
        if found[0].growth_rate is not None:
            rows.append(["growth rate", *(e.growth_rate for e in found)])
        return rows

    def remark(self, out: Writer, name: Cell, found: Any) -> None:
        if found.rightmost is None and np.isfinite(found.spectrum.line):
            out.text(name, " has no root right of ", number_math(found.spectrum.line, 3), ".")
        elif found.rightmost is None:
            out.text(name, " has no feedback, so a disturbance ages out of it.")


_LAYOUT = _Layout()


def write_profiles(out: Writer, found: Equilibria) -> None:
    listed = [(label, e) for label, e in labelled(found) if isinstance(e, AgeEquilibrium)]
    out.text("Each state is given by its integral over age.")
    curves = [(label, e.ages, e.profiles, e.stability) for label, e in listed[:6]]
    if curves:
        caption = "Steady profiles. Those that are not stable are dashed."
        out.figure(caption, lambda: profile_plots.profiles(curves, "age"))
    numeric_sections.write_equilibria(out, found, _LAYOUT)


def write_age_simulation(out: Writer, run: AgeSimulation) -> None:
    template = (
        "Along characteristics on {} cells of age, from time 0 to {}. The states are given by their "
        "integrals over age, with an estimated relative error of {}."
    )
    out.sentence(template, str(run.cells), run.times[-1], number_math(run.error, 1))
    numeric_sections.write_courses(out, run)
    fields = {name: own for name, own in run.densities.items() if name in run.states}
    draw = partial(profile_plots.heat_maps, run.times, run.ages, fields, "time", "age")
    out.figure("The states by age and time.", draw)


def _summary(out: Writer, analysis: AgeAnalysis) -> None:
    outline.write_r0(out, None, out.valued(R0, analysis.threshold.value) if analysis.threshold else None)
    found = analysis.bifurcation
    words = outline.bifurcation_in_words(out, found.direction, found.parameter, found.value) if found else []
    outline.write_outcome(out, analysis.checks, analysis.notes, analysis.equilibria, words)


def _write_bifurcation(out: Writer, analysis: AgeAnalysis) -> None:
    found, formulas = analysis.bifurcation, None if out.brief else analysis.formulas
    if found or (formulas and formulas.expansion):
        out.heading("Bifurcation at the threshold")
    if formulas:
        derivations.write_delta(out, analysis.model, formulas)
    if not found:
        return
    where: list[Cell] = ["At these values "]
    if found.parameter:
        where = ["At the threshold, ", sp.Symbol(found.parameter), " = ", found.value, ", "]
    which = "the bifurcation" if found.parameter else "the bifurcation that scaling all transmission gives"
    template = (
        "{} is the derivative at zero of the infection that a profile produces over the infection that it "
        "is given. {}{}, so {} is {}."
    )
    verdict = outline.direction_in_words(found.direction)
    out.sentence(
        template, derivations.DELTA, where, out.valued(derivations.DELTA, found.delta, 8), which, verdict
    )


def _write_results(out: Writer, analysis: AgeAnalysis) -> None:
    model, formulas = analysis.model, analysis.formulas
    derived = None if out.brief else formulas
    if analysis.demography or (derived and derived.population):
        out.heading("Demography")
    if derived:
        derivations.write_population(out, model, derived)
    if analysis.demography:
        template = (
            "The stable population grows at the Euler-Lotka rate {}. The net reproduction number is {}."
        )
        out.sentence(template, *analysis.demography.values())
        out.figure(
            "The stable age distribution.",
            lambda: profile_plots.profiles([("", *age_numbers(model).stable_population, "")], "age"),
        )
    if formulas and not out.brief:
        derivations.write_profile(out, model, formulas)
        if model.infected:
            derivations.write_operator(out, model, formulas)
    if model.infected:
        out.heading("Reproduction number")
        if formulas:
            derivations.write_r0(out, formulas)
        if analysis.threshold:
            write_age_threshold(out, analysis.threshold)
    _write_bifurcation(out, analysis)
    if derived:
        derivations.write_steady_states(out, model, derived)
        derivations.write_flow(out, model, derived)
    if analysis.equilibria is not None:
        out.heading("Equilibria at these values")
        write_profiles(out, analysis.equilibria)
        if out.figures:
            with outline.time_course(out):
                write_age_simulation(out, simulate_ages(model, None, 301, None, 1e-2))


def write_age_analysis(out: Writer, analysis: AgeAnalysis) -> None:
    outline.write_report(out, analysis, _summary, write_age_model, [_write_results])


@lru_cache(maxsize=4096)
def _length(formula: sp.Basic) -> int:
    """Its symbols and numbers, with every name written out."""
    return sum(map(_length, formula.args[:1] if isinstance(formula, Rate) else formula.args)) or 1


def _written_out(value: Any, derivation: Derivation, longest: float = math.inf) -> Any:
    """For JSON. Each depth of integral gets its own variable, also inside the rates that had a name.

    A formula that would be over the ``longest`` keeps its names, which the other fields define.
    """
    if isinstance(value, sp.MatrixBase):
        value = value.tolist()
    if isinstance(value, sp.Basic):
        return to_text(derivation.renamed(value if _length(value) > longest else unnamed(value)))
    if is_dataclass(value):
        value = {name: getattr(value, name) for name in public_fields(value)}
    if isinstance(value, Mapping):
        return {
            str(key): _written_out(own, derivation, _LONGEST if is_dataclass(own) else longest)
            for key, own in value.items()
        }
    return (
        [_written_out(own, derivation, longest) for own in value]
        if isinstance(value, list | tuple)
        else value
    )


@plain.register
def _age_analysis(analysis: AgeAnalysis) -> dict[str, Any]:
    found, formulas = json_fields(replace(analysis, formulas=None)), analysis.formulas
    if formulas:
        derivation = Derivation(analysis.model)
        found["formulas"] = _written_out(formulas, derivation)
        found["formulas"]["delta"] = (found["formulas"]["expansion"] or {}).get("delta")
    formula = formulas.closed.get("R0", formulas.r0) if formulas else None
    number = found.pop("threshold")
    r0 = with_formula(analysis.r0, formula)
    if r0 and formula is not None:
        r0["formula"] = _written_out(formula, derivation)
    return found | {"r0": r0 and r0 | (number or {})} | (found["equilibria"] or NO_EQUILIBRIA)


def profiles_csv(found: Equilibria | None) -> str:
    listed = [(label, e) for label, e in labelled(found) if isinstance(e, AgeEquilibrium)]
    rows = (
        [label, *row]
        for label, e in listed
        for row in np.column_stack([e.ages, *e.profiles.values()]).tolist()
    )
    return csv_text(["equilibrium", "age", *(listed[0][1].profiles if listed else ())], rows)


REPORT = ClassReport(
    write_age_model,
    write_profiles,
    {
        AgeAnalysis: of_analysis(write_age_analysis, profiles_csv),
        AgeEquilibrium: Presentation(
            "Equilibrium", partial(numeric_sections.write_equilibrium, layout=_LAYOUT)
        ),
        AgeSimulation: Presentation("Simulation", write_age_simulation, simulation_csv, itself),
        AgeThreshold: Presentation("Reproduction number", write_age_threshold, pictured=itself),
    },
)
