"""What the results of an age-structured model say."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from epistab.classes.age.model.structure import Steps, age_of
from epistab.classes.age.numeric.numbers import AgeEquilibrium, AgeThreshold, age_numbers
from epistab.classes.age.numeric.simulation import AgeSimulation, simulate_ages
from epistab.classes.age.symbolic.formulas import AgeFormulas
from epistab.classes.age.verification.analysis import AgeAnalysis
from epistab.model.claims.statements import R0
from epistab.model.equilibrium_sets import DFE
from epistab.model.functions.integrals import Integral, Rate
from epistab.model.model import Model
from epistab.numeric.equilibria.listing import Equilibria, labelled
from epistab.report.figures import profile_plots
from epistab.report.formats.csv_data import csv_text, simulation_csv
from epistab.report.formats.json_data import NO_EQUILIBRIA, json_fields, plain, with_formula
from epistab.report.formulas import Math, number_math
from epistab.report.presentation import ClassReport, Presentation, itself, of_analysis
from epistab.report.sections import numeric_sections, outline
from epistab.report.sections.symbolic_sections import (
    MOST_ROWS,
    decorated,
    some_equations,
    write_model,
    write_terms,
)
from epistab.report.writer import Cell, Writer

_DELTA = Math(r"\Delta", "Delta")


def _at(name: sp.Symbol | str, age: sp.Expr) -> sp.Expr:
    return sp.Function(str(name))(age)


def _transport(
    out: Writer, model: Model, equations: Mapping[sp.Symbol, sp.Expr], births: Mapping[sp.Symbol, sp.Expr]
) -> None:
    a = out.math(age_of(model).variable)
    write_terms(out, equations, rf"(\partial_t + \partial_{{{a.tex}}})\,#", f"(d/dt + d/d{a.text}) #")
    if born := {x: b for x, b in births.items() if b != 0}:
        out.text("At birth,")
        some_equations(out, ((_at(x, age_of(model).start), b) for x, b in born.items()))
    if len(born) < len(equations):
        out.text("The other states are 0 at birth." if born else "All are 0 at birth.")


def write_age_model(out: Writer, model: Model) -> None:
    age = age_of(model)
    out.sentence("For ages {} from {} to {}:", age.variable, age.start, age.end)
    _transport(out, model, dict(zip(model.states, model.written, strict=True)), age.written_boundary)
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


def _closed(out: Writer, formulas: AgeFormulas, key: str, left: Math | sp.Expr) -> None:
    if key in formulas.closed and (not out.brief or out.is_printable(formulas.closed[key])):
        out.text("In closed form, wherever no denominator is zero,")
        out.equations([(left, formulas.closed[key])])


def _write_profile(out: Writer, model: Model, formulas: AgeFormulas) -> None:
    a = age_of(model).variable
    out.heading("Disease-free profile")
    shown = {x: f for x, f in formulas.profile.items() if f != 0}
    some_equations(out, ((_at(DFE.symbol(x).name, a), f) for x, f in shown.items()))
    out.equations(formulas.conditions[:MOST_ROWS])
    out.text("The other states are zero." if shown or formulas.conditions else "All states are zero.")
    if closed := [(_at(key, a), f) for key, f in formulas.closed.items() if DFE.marks(key)]:
        out.text("In closed form, wherever no denominator is zero,")
        out.equations(closed)


def _write_operator(out: Writer, model: Model, formulas: AgeFormulas) -> None:
    a, z = age_of(model).variable, formulas.z
    out.heading("Linearisation and characteristic equation")
    out.text("Near the disease-free profile the infected states obey")
    _transport(out, model, formulas.linearisation, formulas.linear_boundary)
    growth = sp.exp(z * sp.Symbol("t"))
    out.sentence("Where the integrals grow as {}, so do the infected, with the profiles", growth)
    out.equations((_at(x, a), f) for x, f in formulas.response.items())
    for name, matrix in formulas.propagators.items():
        sigma = sp.Symbol("sigma")
        template = (
            "{} is the fundamental matrix, the identity at {}, of the equations along age with the matrix"
        )
        out.sentence(template, sp.Function(name)(a, sigma), sp.Eq(a, sigma))
        out.matrix("A", matrix)
    if not formulas.operator:
        return
    T = out.math(_at("T", z))
    out.text("These produce new integrals, which defines the operator ", T, ":")
    out.equations(
        (Math(f"[{T.tex} u]_{{{out.math(u).tex}}}", f"[{T.text} u] for {out.math(u).text}"), f)
        for u, f in formulas.operator.items()
    )
    if formulas.characteristic is None:
        out.text("The characteristic roots are the ", z, " at which ", T, " has the eigenvalue 1.")
        return
    out.text("The characteristic equation is")
    out.equations([(sp.S.Zero, formulas.characteristic)])
    _write_entries(out, formulas.characteristic)
    _closed(out, formulas, "characteristic", sp.S.Zero)


def _write_entries(out: Writer, formula: sp.Expr) -> None:
    def outermost(part: sp.Expr) -> set[Rate]:
        if isinstance(part, Rate):
            return {part}
        return set() if isinstance(part, Integral) else set().union(*map(outermost, part.args))

    if entries := sorted(outermost(formula), key=str):
        out.text("with")
        out.equations((entry.args[1], entry.args[0]) for entry in entries)


def _write_r0(out: Writer, formulas: AgeFormulas) -> None:
    if formulas.integrals:
        out.text("With the integrals")
        some_equations(out, formulas.integrals.items())
    out.text(f"{'the' if formulas.integrals else 'The'} new infections are taken to be")
    new = [(decorated(out, x, r"\mathcal{F}_{#}", "F[#]"), f) for x, f in formulas.new_infections.items()]
    for x, f in formulas.infected_births.items():
        new.append((decorated(out, x, r"\text{born into }#", "born into #"), f))
    some_equations(out, new)
    if not formulas.is_next_generation:
        purpose = "to put the disease-free profile at its threshold"
        out.text(R0, f" is the number by which they must be divided {purpose}.")
    elif not out.brief:
        template = "The next-generation operator is {}, and {} is its spectral radius."
        out.sentence(template, _at("T", sp.S.Zero), R0)
    if formulas.r0 is not None:
        out.equations([(R0, formulas.r0)])
        if not out.brief:
            _write_entries(out, formulas.r0)
        _closed(out, formulas, "R0", R0)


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
    if analysis.threshold:
        out.text(out.valued(R0, analysis.threshold.value), ".")
    outline.write_outcome(out, analysis.checks, analysis.notes, analysis.equilibria)


def _write_bifurcation(out: Writer, analysis: AgeAnalysis) -> None:
    found = analysis.bifurcation
    if not found:
        return
    out.heading("Bifurcation at the threshold")
    where: list[Cell] = ["At these values "]
    if found.parameter:
        where = ["At the threshold, ", sp.Symbol(found.parameter), " = ", found.value, ", "]
    which = "the bifurcation" if found.parameter else "the bifurcation that scaling all transmission gives"
    template = (
        "{} is the derivative at zero of the infection that a profile produces over the infection that it "
        "is given. {}{}, so {} is {}."
    )
    verdict = outline.direction_in_words(found.direction)
    out.sentence(template, _DELTA, where, out.valued(_DELTA, found.delta, 8), which, verdict)


def _write_results(out: Writer, analysis: AgeAnalysis) -> None:
    model, formulas = analysis.model, analysis.formulas
    if analysis.demography:
        out.heading("Demography")
        template = (
            "The stable population grows at the Euler-Lotka rate {}. The net reproduction number is {}."
        )
        out.sentence(template, *analysis.demography.values())
        out.figure(
            "The stable age distribution.",
            lambda: profile_plots.profiles([("", *age_numbers(model).stable_population, "")], "age"),
        )
    if formulas and not out.brief:
        _write_profile(out, model, formulas)
        if model.infected:
            _write_operator(out, model, formulas)
    if model.infected:
        out.heading("Reproduction number")
        if formulas:
            _write_r0(out, formulas)
        if analysis.threshold:
            write_age_threshold(out, analysis.threshold)
    _write_bifurcation(out, analysis)
    if analysis.equilibria is not None:
        out.heading("Equilibria at these values")
        write_profiles(out, analysis.equilibria)
        if out.figures:
            with outline.time_course(out):
                write_age_simulation(out, simulate_ages(model, None, 301, None, 1e-2))


def write_age_analysis(out: Writer, analysis: AgeAnalysis) -> None:
    outline.write_report(out, analysis, _summary, write_age_model, [_write_results])


@plain.register
def _age_analysis(analysis: AgeAnalysis) -> dict[str, Any]:
    found, formulas = json_fields(analysis), analysis.formulas
    formula = formulas.closed.get("R0", formulas.r0) if formulas else None
    number = found.pop("threshold")
    r0 = with_formula(analysis.r0, formula)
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
