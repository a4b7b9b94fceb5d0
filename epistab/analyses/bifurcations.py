"""A bifurcation diagram in one parameter, with its curves in a second, and the checks of both."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from epistab.model.model import Model
from epistab.model.model_class import class_of
from epistab.model.ranges import checked_ranges
from epistab.model.requirements import require_constant_rates, require_infected, require_values
from epistab.numeric.continuation import cycles as orbits
from epistab.numeric.continuation.branches import Diagram
from epistab.numeric.continuation.family import Family
from epistab.numeric.continuation.results import BifurcationCurve, Branch, Cycles, SpecialPoint
from epistab.numeric.continuation.seeds import Seeds
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import EpistabError, ModelError
from epistab.runtime.internal import internal, internal_field
from epistab.runtime.steps import Progress, Skipped, Steps
from epistab.symbolic.structure.counters import remarks_on_counters
from epistab.verification.checks import bifurcation_checks
from epistab.verification.checks.check import Check, Checked, run_checks

_MOST_CHECKED = 8  # points


@dataclass(frozen=True, eq=False)
class Bifurcations(Checked):
    """``points``, ``branches`` and ``cycles`` lie along the ``parameter``. With a ``second`` one they
    are taken at its ``second_value``, and ``curves`` and ``plane_points`` lie in the plane of both.
    """

    model: Model
    parameter: str
    range: tuple[float, float]
    points: tuple[SpecialPoint, ...]
    branches: tuple[Branch, ...]
    cycles: tuple[Cycles, ...] = ()
    second: str | None = None
    second_range: tuple[float, float] | None = None
    second_value: float | None = None
    curves: tuple[BifurcationCurve, ...] = ()
    plane_points: tuple[SpecialPoint, ...] = ()
    checks: tuple[Check, ...] = ()
    skipped: tuple[Skipped, ...] = ()
    notes: tuple[str, ...] = ()
    shown: tuple[str, ...] = internal_field(())
    r0_axis: tuple[Array, Array] | None = internal_field(None)

    @cached_property
    @internal
    def regions(self) -> list[float]:
        """A round value inside each stretch between points."""
        cuts = sorted({*self.range, *(point.value for point in self.points)})
        return [
            round((p + q) / 2, 1 - int(np.floor(np.log10(q - p))))
            for p, q in pairwise(cuts)
            if q - p > 1e-6 * (cuts[-1] - cuts[0])
        ]


def _checks(
    family: Family, seeds: Seeds, points: list[SpecialPoint], cycles: Mapping[SpecialPoint, Cycles]
) -> Iterator[tuple[str, Callable[[], Check]]]:
    for point in [own for own in points if own.inside][:_MOST_CHECKED]:
        name = f"the {point.type} point at {point.value:.6g}"
        if point.type == "fold" and seeds.folds is not None:
            span = family.high[0] - family.low[0]
            yield name, partial(bifurcation_checks.discriminant_check, point, seeds.folds, span)
        for side, place in zip(("before", "after"), point.sides, strict=False):
            yield name, partial(bifurcation_checks.side_check, family, point, place, side)
        if point.type == "hopf" and point.direction:
            yield f"the amplitude at {name}", partial(bifurcation_checks.amplitude_check, family, point)
        if point in cycles:
            check = partial(bifurcation_checks.first_orbit_check, family, point, cycles[point])
            yield f"the first orbit from {name}", check


def _of_equations(
    found: Bifurcations, ranges: Mapping[sp.Symbol, tuple[float, float]], steps: Steps, checks: bool
) -> Bifurcations:
    model, (first, *second) = found.model, ranges
    family = Family(model, {first: ranges[first]})
    seeds = Seeds(family)
    rows = seeds.along(family.low)
    family.fit_scales(rows[:, : family.size])
    diagram = Diagram(family)
    steps.attempt("Branches", diagram.explore, rows)
    cycles: dict[SpecialPoint, Cycles] = {}
    hopfs = [point for point in diagram.points if point.type == "hopf" and point.inside and not model.delays]
    for point in hopfs:
        ends = (own.values[-1] for own in cycles.values() if "another Hopf" in own.end)
        is_reached = any(min(hopfs, key=lambda p: abs(p.value - end)) is point for end in ends)
        if not is_reached and (orbit := steps.attempt("Periodic orbits", orbits.cycles_from, family, point)):
            cycles[point] = orbit
    notes = [*found.notes, *remarks_on_counters(found.model), *diagram.remarks]
    if not seeds.is_exact:
        notes.append(
            "The branches come from a search, so one that is detached from the others may be missing."
        )
    if seeds.has_families:
        notes.append("Equilibria that form a continuum at each value are left out.")
    found = replace(
        found,
        points=tuple(diagram.points),
        branches=tuple(diagram.branches()),
        cycles=tuple(cycles.values()),
        notes=tuple(notes),
        checks=run_checks(steps, _checks(family, seeds, diagram.points, cycles)) if checks else (),
    )
    if not second:
        return found
    from epistab.numeric.continuation.planes import plane_curves

    plane, value = Family(model, ranges), float(model.values[second[0]])
    starts = [replace(point, coordinates=np.append(point.coordinates, value)) for point in diagram.points]
    traced = steps.attempt("Curves in two parameters", plane_curves, plane, Seeds(plane), starts)
    curves, marked = traced or ([], [])
    return replace(
        found,
        second=second[0].name,
        second_range=ranges[second[0]],
        second_value=value,
        curves=tuple(curves),
        plane_points=tuple(marked),
    )


def _with_r0_axis(found: Bifurcations) -> Bifurcations:
    model = found.model
    require_infected(model)

    def r0(value: float) -> float:
        own = model.with_values({found.parameter: value})
        with suppress(EpistabError):
            return class_of(model).threshold(own).value
        return np.nan

    values = np.unique([*np.linspace(*found.range, 17), *(point.value for point in found.points)])
    numbers = np.array(list(map(r0, values)))
    values, numbers = values[np.isfinite(numbers)], numbers[np.isfinite(numbers)]
    if len(values) < 2 or len(set(np.sign(np.diff(numbers)))) > 1 or numbers[0] == numbers[-1]:
        note = f"R0 does not rise or fall steadily with {found.parameter}, so it cannot be the axis."
        return replace(found, notes=(*found.notes, note))
    points = tuple(replace(p, r0=float(np.interp(p.value, values, numbers))) for p in found.points)
    return replace(found, points=points, r0_axis=(values, numbers))


def bifurcate(
    model: Model,
    ranges: Mapping[str | sp.Symbol, tuple[float, ...]],
    show: tuple[str, ...] = (),
    r0_axis: bool = False,
    checks: bool = True,
    progress: Progress | None = None,
    with_branches: Callable[[Bifurcations, Any, Steps, bool], Bifurcations] = _of_equations,
    most_varied: int = 2,
) -> Bifurcations:
    varied = checked_ranges(model, ranges)
    if not 1 <= len(varied) <= most_varied:
        raise ModelError("vary one parameter" if most_varied == 1 else "vary one parameter or two")
    require_constant_rates(model)
    middles = {
        p: (low + high) / 2
        for p, (low, high) in varied.items()
        if p not in model.values or not low <= model.values[p] <= high
    }
    model, (first, (low, high)) = model.with_values(middles), next(iter(varied.items()))
    require_values(model)
    for p, ends in varied.items():
        for end in ends:
            model.with_values({p: end})
    shown = tuple(x.name for name in show for x in model.members(name, model.states, "state"))
    found = Bifurcations(model, first.name, (low, high), (), (), notes=model.notes, shown=shown)
    steps = Steps(progress)
    found = with_branches(found, varied, steps, checks)
    return replace(_with_r0_axis(found) if r0_axis else found, skipped=tuple(steps.skipped))
