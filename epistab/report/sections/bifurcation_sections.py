"""What a bifurcation diagram and a phase portrait say."""

from contextlib import suppress

import sympy as sp

from epistab.analyses.bifurcations import Bifurcations
from epistab.model.equilibrium_sets import ENDEMIC
from epistab.numeric.continuation.results import SpecialPoint
from epistab.numeric.dynamics.portrait import Portrait, portrait
from epistab.numeric.solvers.curves import CLOSED, RANGE
from epistab.report.figures import bifurcation_plots
from epistab.report.formulas import Math, number_math
from epistab.report.sections import numeric_sections
from epistab.report.sections.analysis_sections import write_model_with_diagram
from epistab.report.writer import Cell, Writer
from epistab.runtime.errors import EpistabError

_KEY = (
    "Nullclines are blue for the first state and red for the second. Filled points are stable, and "
    "their basins are "
    "shaded. Black lines are the stable manifolds of saddles, and a green one is a cycle."
)


def _label(point: SpecialPoint) -> str:
    return f"{bifurcation_plots.MARKS[point.type]}: {point.type}"


def _optional(value: float | None) -> Cell:
    return "" if value is None else value


def _write_points(out: Writer, found: Bifurcations) -> None:
    names = list(found.shown or [x.name for x in (found.model.infected or found.model.states)[:2]])[:3]
    has_hopf, has_r0 = any(point.omega for point in found.points), found.r0_axis is not None
    header: list[Cell] = [
        "point",
        sp.Symbol(found.parameter),
        *["R0"] * has_r0,
        *map(sp.Symbol, names),
        "direction",
    ]
    rows = (
        [
            _label(p),
            number_math(p.value, 10),
            *[_optional(p.r0)] * has_r0,
            *(p.state[name] for name in names),
            (p.direction or "") if p.inside else "outside",
            *[_optional(p.omega), _optional(p.l1)] * has_hopf,
        ]
        for p in found.points
    )
    if found.points:
        out.table(header + [sp.Symbol("omega"), Math(r"\ell_1", "l1")] * has_hopf, rows)
    else:
        out.text(
            "No bifurcation was found in this range."
            if found.branches
            else "No isolated equilibrium was found in this range."
        )


def _write_ends(out: Writer, found: Bifurcations) -> None:
    p = sp.Symbol(found.parameter)
    for branch in found.branches:
        kind = (
            "A branch"
            if branch.kind == "other"
            else f"{'An' if branch.kind == ENDEMIC.kind else 'A'} {branch.kind} branch"
        )
        stops = [
            (value, reason)
            for value, reason in zip(branch.values[[0, -1]], branch.ends, strict=True)
            if reason != RANGE
        ]
        parts: list[Cell] = [
            part
            for value, reason in stops[: 1 if CLOSED in branch.ends else 2]
            for part in (" At ", value, f" {reason}.")
        ]
        out.text(
            f"{kind} covers ", p, " from ", branch.values.min(), " to ", branch.values.max(), ".", *parts
        )
    for cycles in found.cycles:
        if not len(cycles.values):
            out.text("The periodic orbits from ", cycles.hopf, " could not be followed.")
            continue
        verdicts = ", then ".join(
            v for n, v in enumerate(cycles.stability) if n == 0 or v != cycles.stability[n - 1]
        )
        out.text(
            "The periodic orbits from ",
            cycles.hopf,
            f" are {verdicts}, with periods from ",
            cycles.periods.min(),
            " to ",
            cycles.periods.max(),
            ". At ",
            cycles.values[-1],
            f" the branch stops: {cycles.end}.",
        )


def _write_portraits(out: Writer, found: Bifurcations) -> None:
    with suppress(EpistabError):
        listed = [
            (
                f"{bifurcation_plots.named(found.parameter)} = {value:g}",
                portrait(found.model.with_values({found.parameter: value})),
            )
            for value in found.regions[:6]
        ]
        out.heading("Phase portraits")
        out.figure(
            f"One for each stretch between points. {_KEY}", lambda: bifurcation_plots.portraits(listed)
        )


def write_bifurcations(out: Writer, found: Bifurcations) -> None:
    if not out.brief:
        out.heading("Model")
        write_model_with_diagram(out, found.model, with_diagram=False)
    out.heading("Bifurcations")
    out.text(
        sp.Symbol(found.parameter),
        " runs from ",
        found.range[0],
        " to ",
        found.range[1],
        *([", with ", sp.Symbol(found.second), " = ", found.second_value or 0] if found.second else []),
        ".",
    )
    if found.branches:
        out.figure(
            "The branches"
            + ", and the least and greatest values of periodic orbits" * bool(found.cycles)
            + ".",
            lambda: bifurcation_plots.diagram(found),
        )
    _write_points(out, found)
    _write_ends(out, found)
    if any(len(cycles.values) for cycles in found.cycles):
        out.figure("The periods.", lambda: bifurcation_plots.periods(found))
    if found.second:
        out.heading("Curves in two parameters")
        out.text(
            ", ".join(
                f"{sum(curve.type == kind for curve in found.curves)} {kind}"
                for kind in ("fold", "hopf", "transcritical")
            )
            + " curve(s) were found."
        )
        for curve in found.curves:
            for n, reason in (
                (n, reason)
                for n, reason in zip((0, -1), curve.ends, strict=True)
                if reason not in (RANGE, CLOSED)
            ):
                out.text(
                    f"A {curve.type} curve stops at (",
                    curve.values[n],
                    ", ",
                    curve.second_values[n],
                    f"): {reason}.",
                )
        if found.plane_points:
            out.table(
                ["point", sp.Symbol(found.parameter), sp.Symbol(found.second)],
                (
                    [_label(p), number_math(p.value, 9), number_math(p.second_value or 0, 9)]
                    for p in found.plane_points
                ),
            )
        out.figure("Curves of bifurcations.", lambda: bifurcation_plots.plane(found))
    if out.figures:
        _write_portraits(out, found)
    numeric_sections.write_checked(out, found.checks, found.skipped)
    numeric_sections.write_outcome(out, found.checks, found.notes)


def write_portrait(out: Writer, found: Portrait) -> None:
    out.figure(_KEY, lambda: bifurcation_plots.portraits([("", found)]))
    numeric_sections.write_outcome(out, (), (), found.equilibria)
