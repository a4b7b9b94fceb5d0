"""What the results of a model on a line say."""

import numpy as np
import sympy as sp

from epistab.classes.space.model.structure import space_of
from epistab.classes.space.numeric.dispersion import UniformEquilibrium
from epistab.classes.space.numeric.simulation import SpaceSimulation
from epistab.classes.space.report import wave_plots
from epistab.classes.space.report.data import densities_csv, wave_csv
from epistab.classes.space.symbolic.formulas import DispersionFormulas, WaveFormulas
from epistab.classes.space.verification.analysis import SpaceAnalysis
from epistab.classes.space.verification.wave import Wave
from epistab.model.claims.statements import R0
from epistab.model.model import Model
from epistab.numeric.equilibria.listing import Equilibria, labelled
from epistab.report.figures import profile_plots
from epistab.report.formats.csv_data import equilibria_csv
from epistab.report.formulas import Math, number_math
from epistab.report.presentation import ClassReport, Presentation, itself, of_analysis
from epistab.report.sections import numeric_sections
from epistab.report.sections.symbolic_sections import (
    MOST_ROWS,
    decorated,
    some_equations,
    write_model,
    write_r0,
    write_state,
)
from epistab.report.writer import Cell, Writer

_LEAST = Math("c^{*}", "c*")
_KINDS = {
    "pulled": "The front is pulled by its leading edge, so the linear speed is the least speed of a wave.",
    "pushed": "The front is pushed: it is faster than the linear speed, which is then no speed of a wave.",
    "bistable": "Small numbers do not grow, but a large outbreak lasts. Its front or pulse has a speed of "
    "its own, negative if it retreats.",
}
_EQUALS = Math("=", "=")


def write_space_model(out: Writer, model: Model) -> None:
    held = space_of(model).differences
    pairs = zip(model.states, model.written, strict=True)
    some_equations(
        out,
        (
            (decorated(out, x, "#(t)", "#(t)"), f + x)
            if x in held
            else (decorated(out, x, r"\partial_t #", "#'"), f)
            for x, f in pairs
        ),
    )
    write_model(out, model, with_equations=False)


def _write_kernels(out: Writer, formulas: WaveFormulas) -> None:
    for kernel in formulas.kernels:
        n = sp.Symbol("n")
        out.text(
            "Solving the difference equation returns ",
            kernel.source,
            " to the equation of ",
            kernel.target,
            " through a series of Gaussians. For ",
            sp.Ge(n, 1),
            " they have the weight ",
            kernel.first * kernel.factor ** (n - 1),
            ", the centre ",
            n * formulas.speed * kernel.delay,
            " and the variance ",
            2 * n * kernel.spread,
            ". Together they are ",
            kernel.mass,
            " times a kernel of mass 1.",
        )


def _write_edge(out: Writer, wave: Wave, with_equations: bool) -> None:
    formulas = wave.formulas
    if wave.r0_formula:
        out.heading("Reproduction number")
        write_r0(out, wave.r0_formula)
    if formulas and with_equations:
        out.heading("Travelling-wave equations")
        out.text(
            "For functions of ",
            sp.Eq(formulas.z, space_of(wave.model).variable + formulas.speed * sp.Symbol("t")),
            ":",
        )
        some_equations(out, formulas.equations)
        _write_kernels(out, formulas)
    if not (wave.linear_speed or (formulas and formulas.characteristic is not None)):
        return
    out.heading("Leading edge")
    if formulas and formulas.characteristic is not None:
        out.text("Ahead of the front, a mode ", sp.exp(formulas.decay * formulas.z), " of the invaders needs")
        out.equations([(sp.S.Zero, formulas.characteristic)], formulas.decay)
        if formulas.minimal_speed is None:
            out.text(
                "The linear speed ",
                _LEAST,
                " is the least at which this has a positive root. It is found numerically.",
            )
        else:
            out.text("Where small numbers grow, its roots are real from the linear speed on:")
            speeds = (
                (_LEAST, own)
                for own in (formulas.minimal_speed, formulas.minimal_speed_in_r0)
                if own is not None
            )
            rates = (
                (sp.Symbol(f"{formulas.decay}_{n}"), own) for n, own in enumerate(formulas.decay_rates, 1)
            )
            out.equations([*speeds, *rates])
    if wave.linear_speed and (edge := wave.edge):
        out.text(
            "At these values ",
            _LEAST + _EQUALS + number_math(wave.linear_speed, 10),
            ", with the decay rate ",
            edge.decay,
            ".",
        )
        out.figure(
            "The speed that each decay rate of the leading edge needs.", lambda: wave_plots.speed_curve(edge)
        )


def _verdict(wave: Wave) -> list[Cell]:
    if wave.kind == "none":
        return [f"There is no wave: {wave.reason}."]
    parts: list[Cell] = ["The linear speed is ", wave.linear_speed, ". "] if wave.linear_speed else []
    if wave.simulated_speed is not None:
        parts += [
            "The simulated front moves at ",
            wave.simulated_speed,
            ", with an estimated error of ",
            number_math(wave.simulated_speed_error or 0, 1),
            ". ",
        ]
    if wave.kind != "undecided":
        parts.append(_KINDS[wave.kind])
    elif wave.linear_speed:
        parts.append("Whether a front keeps to the linear speed is undecided.")
    elif wave.reason:
        parts.append(f"Whether a large outbreak spreads is undecided, though {wave.reason}.")
    return parts + (
        [" There is no wave of speed ", wave.speed, f": {wave.reason}."]
        if wave.reason and wave.speed and wave.kind != "undecided"
        else []
    )


def _summary(out: Writer, wave: Wave) -> None:
    if wave.r0 is not None:
        out.text(out.math(R0) + _EQUALS + number_math(wave.r0), ".")
    if any(parts := _verdict(wave)):
        out.text(*parts)
    elif wave.ahead or wave.skipped:
        out.text("No speed was found.")
    if wave.ahead and wave.kind != "none":
        out.text(
            "The front meets ",
            *out.listed(
                out.math(sp.Symbol(x)) + _EQUALS + number_math(v)
                for x, v in list(wave.ahead.items())[:MOST_ROWS]
            ),
            ".",
        )
    if wave.behind:
        out.text(
            "It leaves behind ",
            *out.listed(
                out.math(sp.Symbol(x)) + _EQUALS + number_math(v)
                for x, v in list(wave.behind.items())[:MOST_ROWS]
            ),
            ".",
        )
    elif wave.simulated_speed is not None:
        out.text("No uniform steady state was found behind it.")
    numeric_sections.write_outcome(out, wave.checks, wave.notes)


def _write_profile(out: Writer, wave: Wave) -> None:
    if profile := wave.profile:
        out.heading("Profile")
        out.text(
            "At the speed ",
            number_math(profile.speed, 8),
            *(
                [", with the decay rates ", *out.listed(wave.decay_rates, " and ")]
                if wave.decay_rates
                else []
            ),
            ". The residual is ",
            number_math(profile.residual, 1),
            ".",
        )
        rows = (
            [
                sp.Symbol(x),
                (wave.ahead or {})[x],
                profile.behind[x] if profile.behind else "not yet settled",
                profile.least[x],
                profile.greatest[x],
                "yes" if profile.monotone[x] else "no",
            ]
            for x in list(profile.states)[:MOST_ROWS]
        )
        out.table(["", "ahead", "behind", "least", "greatest", "monotone"], rows)
        out.figure("The profile. The wave moves left.", lambda: wave_plots.profile(profile))
    if (found := wave.bounding_solutions) and not out.brief:
        out.heading("Upper and lower solutions")
        constants = zip(
            ("lambda_1", "epsilon_1", "eta_1", "epsilon_2", "eta_2"),
            (found.decay, found.epsilon1, found.eta1, found.epsilon2, found.eta2),
            strict=True,
        )
        out.text(
            "At the speed ",
            found.speed,
            " the invaders lie between ",
            Math(
                r"e^{\lambda_1 z} - \eta_2 e^{(\lambda_1 + \epsilon_2) z}",
                "exp(lambda_1*z) - eta_2*exp((lambda_1 + epsilon_2)*z)",
            ),
            " and ",
            Math(r"e^{\lambda_1 z}", "exp(lambda_1*z)"),
            ", and the other states within ",
            Math(r"\eta_1 e^{\epsilon_1 z}", "eta_1*exp(epsilon_1*z)"),
            " of their values ahead, with ",
            *out.listed(
                out.math(sp.Symbol(name)) + _EQUALS + number_math(value, 4) for name, value in constants
            ),
            f". The differential inequalities hold at all {len(found.z)} points tried.",
        )
        out.figure("Upper and lower solutions.", lambda: wave_plots.bounds(found))


def write_wave(out: Writer, wave: Wave) -> None:
    if not out.brief:
        _summary(out, wave)
        out.heading("Model")
        write_space_model(out, wave.model)
    _write_edge(out, wave, not out.brief)
    _write_profile(out, wave)
    if (front := wave.front) and out.figures:
        out.heading("Simulated front")
        fields = dict(zip(map(str, wave.model.states), front.frames, strict=True))
        out.figure(
            "The front at even times. It moves right.",
            lambda: wave_plots.snapshots(front.places, front.times, fields),
        )
        out.figure(
            "The states by place and time. What the moving window has left is blank.",
            lambda: profile_plots.heat_maps(
                front.places, front.times, {x: own.T for x, own in fields.items()}, "place", "time"
            ),
        )
        if np.isfinite(front.speed):
            out.figure(
                "The position of the front, and its distance from a point that moves at the linear speed.",
                lambda: wave_plots.positions(front, wave.linear_speed),
            )
    numeric_sections.write_checked(out, wave.checks, wave.skipped)
    if out.brief:
        out.heading("Summary")
        _summary(out, wave)


def write_uniform_states(out: Writer, found: Equilibria) -> None:
    listed = [
        (label, e)
        for label, e in labelled(found)
        if isinstance(e, UniformEquilibrium) and len(e.wavenumbers) > 1
    ]
    if listed:
        out.figure(
            "Dispersion curves: the growth rate of each wavenumber.",
            lambda: wave_plots.dispersion(listed[:6]),
        )
    numeric_sections.write_equilibria(out, found)
    for label, e in listed:
        if e.uniform_stability != "unstable" and e.unstable_bands:
            bands = " and ".join(f"{low:.6g} to {high:.6g}" for low, high in e.unstable_bands)
            rest: list[Cell] = (
                [" The shorter, the faster."]
                if e.wavenumber == e.wavenumbers[-1]
                else [" The fastest has the wavenumber ", e.wavenumber, "."]
                if e.stability == "unstable"
                else [" None of them fits between the walls."]
            )
            out.text(
                numeric_sections.label_math(label),
                f" is {e.uniform_stability} without space, but modes with wavenumbers from {bands} "
                "grow: a Turing instability.",
                *rest,
            )


def _write_dispersion(out: Writer, formulas: DispersionFormulas, x: sp.Symbol) -> None:
    out.heading("Dispersion relation")
    mode = (
        out.math(formulas.growth * sp.Symbol("t"))
        + Math(r"+ \mathrm{i}", "+ i")
        + out.math(formulas.wavenumber * x)
    )
    out.text(
        "At any uniform steady state, a mode ",
        Math(f"e^{{{mode.tex}}}", f"exp({mode.text})"),
        " needs this matrix to be singular:",
    )
    out.matrix("M", formulas.matrix)
    if formulas.relation is not None and not out.brief:
        out.equations([(sp.S.Zero, formulas.relation)], formulas.growth)
    if formulas.turing:
        if formulas.state:
            out.text("At the state")
            write_state(out, formulas.state, "*")
        out.text("Turing's conditions, for stability without diffusion and instability with it, are")
        out.conditions(formulas.turing)
        out.text("The instability sets in at")
        out.equations([(formulas.wavenumber, formulas.critical_wavenumber)])


def write_space_analysis(out: Writer, analysis: SpaceAnalysis) -> None:
    if not out.brief:
        out.heading("Model")
        write_space_model(out, analysis.model)
    _write_edge(out, analysis.leading_edge, False)
    if analysis.formulas:
        _write_dispersion(out, analysis.formulas, space_of(analysis.model).variable)
    if analysis.equilibria is not None:
        out.heading("Uniform equilibria at these values")
        write_uniform_states(out, analysis.equilibria)
    numeric_sections.write_checked(out, analysis.checks, analysis.skipped)
    out.heading("Summary")
    if analysis.r0 is not None:
        out.text(out.math(R0) + _EQUALS + number_math(analysis.r0), ".")
    if speed := analysis.leading_edge.linear_speed:
        out.text("The linear speed is ", speed, ". 'epistab wave' shows whether a front keeps to it.")
    numeric_sections.write_outcome(out, analysis.checks, analysis.notes, analysis.equilibria)


def write_space_simulation(out: Writer, run: SpaceSimulation) -> None:
    half = (run.places[1] - run.places[0]) / 2
    out.text(
        f"On {run.cells} cells between walls at ",
        run.places[0] - half,
        " and ",
        run.places[-1] + half,
        ", from time 0 to ",
        run.times[-1],
        ", with an estimated relative error of ",
        number_math(run.error, 1),
        ". The table gives means over the line.",
    )
    out.figure(
        "The states at even times.", lambda: wave_plots.snapshots(run.places, run.times, run.densities)
    )
    out.figure(
        "The states by place and time.",
        lambda: profile_plots.heat_maps(
            run.places, run.times, {x: own.T for x, own in run.densities.items()}, "place", "time"
        ),
    )
    numeric_sections.write_courses(out, run)


REPORT = ClassReport(
    write_space_model,
    write_uniform_states,
    {
        SpaceAnalysis: of_analysis(write_space_analysis, equilibria_csv),
        SpaceSimulation: Presentation("Simulation", write_space_simulation, densities_csv, itself),
        Wave: Presentation("Travelling waves", write_wave, wave_csv, itself, has_summary=True),
    },
)
