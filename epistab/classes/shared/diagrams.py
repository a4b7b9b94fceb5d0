"""Bifurcation diagrams: by continuation in the ordinary model, or by a scan of the class's own solutions."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp
from scipy.optimize import brentq, minimize_scalar

from epistab.analyses.bifurcations import Bifurcations
from epistab.classes.shared.domain import keeps_surfaces, surfaces
from epistab.classes.shared.study import Checks, Study, study_of
from epistab.model.equilibrium_sets import DFE
from epistab.numeric.continuation.branches import Diagram
from epistab.numeric.continuation.family import Equilibria, Family
from epistab.numeric.continuation.normal_forms import map_coefficient
from epistab.numeric.continuation.results import Branch, SpecialPoint
from epistab.numeric.continuation.seeds import Seeds
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.solvers.curves import RANGE, Curve
from epistab.runtime.errors import ModelError, NotApplicable
from epistab.runtime.internal import internal_field
from epistab.runtime.steps import Steps
from epistab.verification.checks.check import Check, run_checks

_GRID, _SEARCHED, _MOST_CHECKED = 25, (12, 24, 0, 6, 18), 8
_SEARCH = "The branches come from a search, so one that is detached from the others may be missing."


@dataclass(frozen=True, eq=False)
class OrbitDiagram(Bifurcations):
    """``orbits`` has, for each state, a row of late iterates for each of the ``orbit_values``."""

    orbit_values: Array | None = None
    orbits: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class ScannedDiagram(Bifurcations):
    spectra: tuple[tuple[Any, ...], ...] = internal_field(())  # on each stretch of each branch


def extended(found: Bifurcations, kind: type[Bifurcations], **more: Any) -> Bifurcations:
    return kind(**{own.name: getattr(found, own.name) for own in fields(found)} | more)


def _require_kept_equalities(found: Bifurcations) -> None:
    """Branches and their roots are those of the equations, so an assumed equality must follow from these."""
    if not surfaces(found.model):
        return
    for value in np.linspace(*found.range, _GRID).tolist():
        study = study_of(found.model.with_values({found.parameter: value}))
        if not keeps_surfaces(study.ordinary, study.least_rate):
            raise NotApplicable(
                "the equations do not conserve an equality that is assumed of the states, so a diagram would "
                "show states and disturbances that break it. Write one state in terms of the others"
            )
    _ = study_of(found.model).equilibria  # which refuses a total that only the 'assume' line sets


def _type_of(study: Study, root: complex, period: float) -> str:
    return study.oscillations[not np.isclose(abs(root.imag) * period, np.pi, rtol=1e-9)]


def _point_checks(found: Bifurcations, solutions: Mapping[SpecialPoint, Any]) -> Checks:
    def at(point: SpecialPoint) -> Study:
        return study_of(found.model.with_values({found.parameter: point.value}))

    def neutral(point: SpecialPoint, name: str) -> Check:
        own = solutions.get(point) or at(point).nearest(np.array(list(point.state.values())))
        if own is None:
            raise NotApplicable("its equilibrium was not found again")
        return study_of(own.model).growth_check(own, name, complex(0, point.omega or 0))

    def at_threshold(point: SpecialPoint, name: str) -> Check:
        own = at(point)
        if not np.allclose(list(own.disease_free().state.values()), list(point.state.values()), rtol=1e-4):
            raise NotApplicable("R0 is taken at another state")
        if own.disease_free().unstable_roots and own.threshold().value > 1.001:
            raise NotApplicable("the disease-free state is unstable already")
        return Check(f"{name}: R0 is 1", abs(own.threshold().value - 1), 1e-6)

    for point in found.points[:_MOST_CHECKED]:
        name = f"the {point.type} point at {point.value:.6g}"
        is_healthy = found.model.infected and not any(point.state[x.name] for x in found.model.infected)
        if point.omega:
            yield name, partial(neutral, point, name)
        elif is_healthy and point.type == "transcritical" and all(point.state[x] for x in _present(found)):
            yield name, partial(at_threshold, point, name)


def _present(found: Bifurcations) -> list[str]:
    """The states that some disease-free branch holds. Where one of them enters, R0 need not be 1."""
    return [x for b in DFE.among(found.branches) for x, values in b.states.items() if values.any()]


class _Family(Family):
    exponents: Callable[[Array, Array], Array]

    def roots(self, points: Array) -> list[Array]:
        found = (self.exponents(own, point) for own, point in zip(super().roots(points), points, strict=True))
        return [own[np.lexsort((-own.imag, -own.real))] for own in found]


class _Diagram(Diagram):
    study: Study

    def _classified(
        self, problem: Equilibria, curve: Curve, place: float, point: Array, root: complex, largest: float
    ) -> SpecialPoint | None:
        if abs(root.imag) <= 1e-6 * largest:
            return super()._classified(problem, curve, place, point, root, largest)
        found = self._special(_type_of(self.study, root, 1), point, omega=float(abs(root.imag)))
        with suppress(NotApplicable):
            return found if found.type == "hopf" else self._with_direction(found, problem.free)
        return found

    def _with_direction(self, found: SpecialPoint, free: Array) -> SpecialPoint:
        """Of a map. It is forward if the cycle or the closed curve that is born attracts."""
        is_flip, scale = found.type == "flip", self.family.scale(found.coordinates)[: self.family.size]
        multiplier = -1.0 if is_flip else np.exp(1j * (found.omega or 0))
        c1, q = map_coefficient(self.family, found.coordinates, multiplier)
        growth, shares = float((c1 / multiplier).real), np.abs(q) / scale
        found = replace(found, coefficient=c1.real / 3) if is_flip else replace(found, l1=growth)
        if abs(growth) > 1e-7 * shares.max() ** 2:
            found = replace(found, direction="forward" if growth < 0 else "backward")
        return replace(found, inside=bool(shares[~free].max(initial=0) < 1e-7 * shares.max()))


def continued(
    found: Bifurcations,
    varied: Mapping[sp.Symbol, tuple[float, float]],
    steps: Steps,
    exponents: Callable[[Array, Array], Array],
) -> Bifurcations:
    """For a class with the equilibria of its ordinary model. ``exponents`` takes the eigenvalues there and
    the point to numbers that cross the imaginary axis where stability changes.
    """
    _require_kept_equalities(found)
    study = study_of(found.model)
    family = _Family(study.ordinary, varied)
    family.exponents, seeds = exponents, Seeds(family)
    rows = seeds.along(family.low)
    family.fit_scales(rows[:, : family.size])
    diagram = _Diagram(family)
    diagram.study = study
    steps.attempt("Branches", diagram.explore, rows)
    notes = [*found.notes, *study.remarks_on_counters(), *diagram.remarks]
    notes += [] if seeds.is_exact else [_SEARCH]
    if seeds.has_families:
        notes.append("Equilibria that form a continuum at each value are left out.")
    return replace(
        found, points=tuple(diagram.points), branches=tuple(diagram.branches()), notes=tuple(notes)
    )


def checked(
    found: Bifurcations, steps: Steps, solutions: Mapping[SpecialPoint, Any] | None = None
) -> Bifurcations:
    return replace(found, checks=run_checks(steps, _point_checks(found, solutions or {})))


Node = tuple[float, Any]  # a value of the parameter, and a solution there


def _point(solution: Any) -> Array:
    return np.array(list(solution.state.values()))


def _is_same(first: Any, second: Any, tolerance: float = 1e-5) -> bool:
    is_alike = getattr(first, "period", None) == getattr(second, "period", None)
    return is_alike and np.allclose(_point(first), _point(second), rtol=tolerance, atol=0)


def _real_part(solution: Any, n: int) -> float:
    """Of root n from the right. One that is not listed lies left of the axis."""
    roots = solution.eigenvalues
    return roots[n].real if n < len(roots) else -np.abs(roots).max(initial=1e-3)


def _decided(path: list[Node]) -> list[Node]:
    return [node for node in path if node[1].stability in ("stable", "unstable")]


def _margin(solution: Any, count: int) -> float:
    """How far the roots are from the axis, if that many lie right of it. Otherwise it is negative."""
    return min(-_real_part(solution, count), _real_part(solution, count - 1) if count else np.inf)


class Scan:
    """Follows each solution along a grid of values, and locates where its count of unstable roots changes."""

    def __init__(self, found: Bifurcations) -> None:
        low, high = found.range
        self.grid = np.geomspace(low, high, _GRID) if 0 < 30 * low < high else np.linspace(low, high, _GRID)
        self.at = lru_cache(maxsize=64)(
            lambda value: study_of(found.model.with_values({found.parameter: value}))
        )
        self.paths: list[list[Node]] = []
        self.ends: list[tuple[str, str]] = []
        self.points: dict[SpecialPoint, Any] = {}
        self.unlocated: set[tuple[float, float]] = set()

    def _near(self, value: float, solution: Any) -> Any:
        with suppress(NotApplicable, ModelError):
            return self.at(float(value)).near(solution)
        return None

    def _follow(self, node: Node, values: Array) -> tuple[list[Node], str]:
        """A step that fails is halved, down to a millionth of the range."""
        nodes, least = [node], 1e-6 * (self.grid[-1] - self.grid[0])
        for target in values.tolist():
            step = target - nodes[-1][0]
            while nodes[-1][0] != target:
                value, solution = nodes[-1]
                trial = target if abs(target - value) <= 1.01 * abs(step) else value + step
                if (found := self._near(trial, solution)) is not None:
                    nodes.append((trial, found))
                    step *= 1.5
                elif abs(step := (trial - value) / 2) < least:
                    return nodes, "it ends, or can be followed no further"
        return nodes, RANGE

    def explore(self) -> None:
        for n in _SEARCHED:
            value = float(self.grid[n])
            try:
                solutions = [e for e in self.at(value).equilibria if not e.family]
            except NotApplicable:
                continue
            for solution in solutions:
                if not any(v == value and _is_same(solution, own) for path in self.paths for v, own in path):
                    down, first = self._follow((value, solution), self.grid[:n][::-1])
                    up, last = self._follow((value, solution), self.grid[n + 1 :])
                    self.paths.append(down[:0:-1] + up)
                    self.ends.append((first, last))
        if not self.paths:
            _ = self.at(float(self.grid[_SEARCHED[0]])).equilibria  # which raises the reason, if there is one
        for path in self.paths:
            path += list(self._windows(_decided(path)))
            path.sort(key=lambda node: node[0])
            for left, right in pairwise(_decided(path)):
                try:
                    if crossed := list(self._crossings(left, right)):
                        path[:] = [node for node in path if not left[0] < node[0] < right[0]] + crossed
                except NotApplicable:
                    self.unlocated.add((left[0], right[0]))
            path.sort(key=lambda node: node[0])
        self._folds()

    def _windows(self, nodes: list[Node]) -> Iterator[Node]:
        """Where a root nears the axis and turns back, it may have crossed twice between two nodes. So its
        closest approach is sought.
        """
        for n, (_, own) in enumerate(nodes):
            around, count = nodes[max(n - 1, 0) : n + 2], own.unstable_roots
            margins, least = [_margin(other, count) for _, other in around], _margin(own, count)
            if min(margins) < least or max(margins) < 1.3 * least or not len(own.eigenvalues):
                continue
            tried: list[Node] = []

            def margin(value: float, own: Any = own, tried: list[Node] = tried) -> float:
                if (found := self._near(value, own)) is None:
                    raise NotApplicable("the branch was lost")
                tried.append((float(value), found))
                if found.unstable_roots != own.unstable_roots:
                    raise NotApplicable("it has crossed")
                return _margin(found, own.unstable_roots)

            low, high = around[0][0], around[-1][0]
            with suppress(NotApplicable):
                options = {"xatol": 1e-3 * (high - low), "maxiter": 12 if len(around) == 3 else 3}
                minimize_scalar(margin, bounds=(low, high), method="bounded", options=options)
            yield from tried[-1:]

    def _crossings(self, left: Node, right: Node) -> Iterator[Node]:
        n, most = sorted(node[1].unstable_roots for node in (left, right))

        @lru_cache
        def solution(value: float) -> Any:
            found = self._near(value, min(left, right, key=lambda node: abs(node[0] - value))[1])
            if found is None or found.spectrum is None:
                raise NotApplicable("the branch was lost")
            return found

        while n < most:
            ends = {value: _real_part(own, n) for value, own in (left, right)}
            value = brentq(
                lambda v, n=n, ends=ends: ends.get(v) or _real_part(solution(v), n),
                left[0],
                right[0],
                xtol=1e-10 * (right[0] - left[0]),
            )
            own = solution(value)
            if abs(_real_part(own, n)) > 1e-5 * max(map(abs, ends.values())):
                raise NotApplicable("the solution jumps")
            root, study = own.eigenvalues[n], study_of(own.model)
            kind = _type_of(study, root, getattr(own, "period", 0)) if root.imag else "transcritical"
            self.points[SpecialPoint(kind, value, own.state, omega=float(abs(root.imag)) or None)] = own
            n += 1 if kind in ("flip", "transcritical") else 2
            yield value, own

    def _folds(self) -> None:
        """Where two branches end at one value, in nearly one state, and differ by one unstable root."""
        tips = [
            path[end]
            for path, reasons in zip(self.paths, self.ends, strict=True)
            for end, reason in zip((0, -1), reasons, strict=True)
            if reason != RANGE
        ]
        for n, (value, own) in enumerate(tips):
            for other_value, other in tips[:n]:
                meet = abs(value - other_value) < 1e-5 * (self.grid[-1] - self.grid[0]) and _is_same(
                    own, other, 0.05
                )
                if meet and abs((own.unstable_roots or 0) - (other.unstable_roots or 0)) == 1:
                    middle = dict(zip(own.state, ((_point(own) + _point(other)) / 2).tolist(), strict=True))
                    self.points[SpecialPoint("fold", value, middle)] = own

    def branches(self) -> Iterator[tuple[Branch, tuple[Any, ...]]]:
        """Each with a spectrum for each stretch."""
        special = set(map(id, self.points.values()))
        for path, ends in zip(self.paths, self.ends, strict=True):
            values, solutions = zip(*path, strict=True)
            typical = [
                b if id(a) in special or a.stability == "marginal" else a for a, b in pairwise(solutions)
            ]
            states = dict(zip(solutions[0].state, np.array(list(map(_point, solutions))).T, strict=True))
            if typical:
                verdicts = tuple(own.stability for own in (*typical, typical[-1]))
                spectra = tuple(own.spectrum for own in typical)
                yield Branch(solutions[0].kind, np.array(values), states, verdicts, ends), spectra


def scanned(found: Bifurcations, varied: Mapping, steps: Steps, checks: bool) -> Bifurcations:
    _require_kept_equalities(found)
    scan = Scan(found)
    steps.attempt("Branches", scan.explore)
    note = (
        f"The branches come from a search at {len(_SEARCHED)} values, and are followed over {_GRID}, in "
        f"steps of up to {np.diff(scan.grid).max():.3g}. More are tried where a root nears the axis. Two "
        "crossings within one step can still be missed, if the steps around them give no sign of it. A fold "
        "is located to a hundred-thousandth of the range."
    )
    points = tuple(sorted(scan.points, key=lambda point: point.value))
    study = study_of(found.model)
    notes = (*found.notes, *study.remarks_on_counters(), *filter(None, [study.legend]), note)
    if any(len(path) == 1 for path in scan.paths):
        notes += ("A solution could not be followed to other values, so its branch is missing.",)
    if scan.unlocated:
        spans = ", ".join(f"{low:.6g} to {high:.6g}" for low, high in sorted(scan.unlocated))
        notes += (f"Roots cross the axis at points that could not be located, from {spans}.",)
    branches, spectra = zip(*listed, strict=True) if (listed := list(scan.branches())) else ((), ())
    found = extended(found, ScannedDiagram, points=points, branches=branches, notes=notes, spectra=spectra)
    return checked(found, steps, scan.points) if checks else found
