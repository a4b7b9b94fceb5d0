"""What a bifurcation diagram and a phase portrait say."""

from contextlib import suppress
from itertools import groupby

import sympy as sp

from epistab.analyses.bifurcations import Bifurcations
from epistab.model.equilibrium_sets import ENDEMIC
from epistab.model.model_class import class_of
from epistab.numeric.continuation.results import SpecialPoint
from epistab.numeric.dynamics.portrait import Portrait, portrait
from epistab.numeric.solvers.curves import CLOSED, RANGE
from epistab.report.figures import bifurcation_plots
from epistab.report.figures.plots import named
from epistab.report.formulas import Math, number_math
from epistab.report.sections import outline
from epistab.report.sections.analysis_sections import write_described_model
from epistab.report.writer import Cell, Writer
from epistab.runtime.errors import EpistabError
from epistab.runtime.words import counted

_KEY = (
    "Nullclines are blue for the first state and red for the second. Filled points are stable, and their "
    "basins are shaded. Black lines are the stable manifolds of saddles, and a green one is a cycle."
)


def _label(point: SpecialPoint) -> str:
    return f"{bifurcation_plots.MARKS[point.type]}: {point.type}"


def _write_points(out: Writer, found: Bifurcations) -> None:
    points = found.points
    if not points:
        out.text(f"No {'bifurcation' if found.branches else 'isolated equilibrium'} was found in this range.")
        return
    columns: list[list[Cell | None]] = [
        ["point", *map(_label, points)],
        [sp.Symbol(found.parameter), *(number_math(p.value, 10) for p in points)],
    ]
    if found.r0_axis is not None:
        columns.append(["R0", *(p.r0 for p in points)])
    for name in bifurcation_plots.shown_states(found)[:3]:
        columns.append([sp.Symbol(name), *(p.state[name] for p in points)])
    columns.append(["direction", *(p.direction if p.inside else "outside" for p in points)])
    if any(p.omega for p in points):
        columns.append([sp.Symbol("omega"), *(p.omega for p in points)])
    if any(p.l1 is not None for p in points):
        columns.append([Math(r"\ell_1", "l1"), *(p.l1 for p in points)])
    header, *rows = (["" if cell is None else cell for cell in row] for row in zip(*columns, strict=True))
    out.table(header, rows)


def _write_ends(out: Writer, found: Bifurcations) -> None:
    for branch in found.branches:
        article = "An" if branch.kind == ENDEMIC.kind else "A"
        kind = "A branch" if branch.kind == "other" else f"{article} {branch.kind} branch"
        ends = zip(branch.values[[0, -1]], branch.ends, strict=True)
        stops = [(" At ", value, f" {reason}.") for value, reason in ends if reason != RANGE]
        told: list[Cell] = [part for stop in stops[: 1 if CLOSED in branch.ends else 2] for part in stop]
        low, high = branch.values.min(), branch.values.max()
        p = sp.Symbol(found.parameter)
        if high - low <= 1e-9 * abs(high):
            out.text(f"{kind} lies at ", out.valued(p, high), " alone, as a continuum of equilibria.")
        else:
            out.sentence("{} covers {} from {} to {}.{}", kind, p, low, high, told)
    for cycles in found.cycles:
        if not len(cycles.values):
            out.text("The periodic orbits from ", cycles.hopf, " could not be followed.")
            continue
        verdicts = ", then ".join(verdict for verdict, _ in groupby(cycles.stability))
        periods = cycles.periods.min(), cycles.periods.max()
        template = (
            "The periodic orbits from {} are {}, with periods from {} to {}. At {} the branch stops: {}."
        )
        out.sentence(template, cycles.hopf, verdicts, *periods, cycles.values[-1], cycles.end)


def _write_portraits(out: Writer, found: Bifurcations) -> None:
    p, model = found.parameter, found.model
    with suppress(EpistabError):
        listed = [(f"{named(p)} = {v:g}", portrait(model.with_values({p: v}))) for v in found.regions[:6]]
        out.heading("Phase portraits")
        caption = f"One for each stretch between points. {_KEY}"
        out.figure(caption, lambda: bifurcation_plots.portraits(listed))


def _write_plane(out: Writer, found: Bifurcations) -> None:
    out.heading("Curves in two parameters")
    types = [curve.type for curve in found.curves]
    counts = ", ".join(
        counted(types.count(kind), f"{kind} curve") for kind in ("fold", "hopf", "transcritical")
    )
    out.text(f"Found: {counts}.")
    for curve in found.curves:
        for n, reason in zip((0, -1), curve.ends, strict=True):
            if reason not in (RANGE, CLOSED):
                place = curve.values[n], curve.second_values[n]
                out.sentence("A {} curve stops at ({}, {}): {}.", curve.type, *place, reason)
    if points := found.plane_points:
        rows = ([_label(p), number_math(p.value, 9), number_math(p.second_value or 0, 9)] for p in points)
        out.table(["point", sp.Symbol(found.parameter), sp.Symbol(found.second)], rows)
    out.figure("Curves of bifurcations.", lambda: bifurcation_plots.plane(found))


def write_bifurcations(out: Writer, found: Bifurcations) -> None:
    if not out.brief:
        out.heading("Model")
        if found.model.structure:
            class_of(found.model).report().write_model(out, found.model)
        else:
            write_described_model(out, found.model)
    out.heading("Bifurcations")
    second = [", with ", sp.Symbol(found.second), " = ", found.second_value or 0] if found.second else []
    out.sentence("{} runs from {} to {}{}.", sp.Symbol(found.parameter), *found.range, second)
    if found.branches:
        orbits = ", and the least and greatest values of periodic orbits" if found.cycles else ""
        out.figure(f"The branches{orbits}.", lambda: bifurcation_plots.diagram(found))
    _write_points(out, found)
    _write_ends(out, found)
    if any(len(cycles.values) for cycles in found.cycles):
        out.figure("The periods.", lambda: bifurcation_plots.periods(found))
    if found.second:
        _write_plane(out, found)
    if out.figures:
        _write_portraits(out, found)
    outline.write_checked(out, found.checks, found.skipped)
    outline.write_outcome(out, found.checks, found.notes)


def write_portrait(out: Writer, found: Portrait) -> None:
    out.figure(_KEY, lambda: bifurcation_plots.portraits([("", found)]))
    outline.write_outcome(out, (), (), found.equilibria)
