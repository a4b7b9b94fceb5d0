"""Results as JSON and CSV. Formulas are strings in the model's notation; docs/python.md reads them back."""

import csv
import dataclasses
import io
import math
from collections.abc import Iterable, Iterator, Mapping
from functools import singledispatch
from typing import Any

import numpy as np
import sympy as sp

from epistab.analyses.analysis import Analysis
from epistab.analyses.bifurcations import Bifurcations
from epistab.analyses.crossings import CrossingBranch, Crossings
from epistab.classes.age.model.structure import unnamed
from epistab.classes.age.numeric.numbers import AgeEquilibrium
from epistab.classes.age.verification.analysis import AgeAnalysis
from epistab.classes.space.numeric.dispersion import UniformEquilibrium
from epistab.classes.space.numeric.simulation import SpaceSimulation
from epistab.classes.space.verification.analysis import SpaceAnalysis
from epistab.classes.space.verification.wave import Wave
from epistab.model.language.writing import event_line
from epistab.model.model import Model
from epistab.numeric.dynamics.simulation import Simulation
from epistab.numeric.equilibria.listing import Equilibria, Equilibrium, labelled
from epistab.numeric.sweep.results import Sweep
from epistab.report.formats import tex
from epistab.report.formulas import latex, to_math, to_text
from epistab.symbolic.equilibria.endemic import Discriminant
from epistab.symbolic.threshold.next_generation import ReproductionNumber
from epistab.verification.checks.check import Check
from epistab.verification.claims.verdicts import Verdict, Verification

_MOST_SWEPT = 100_000  # points whose columns go into JSON
_NO_EQUILIBRIA: dict[str, Any] = {"equilibria": [], "complete": False, "method": None}


def _fields(result: Any) -> dict[str, Any]:
    return {
        f.name: plain(getattr(result, f.name))
        for f in dataclasses.fields(result)
        if not f.name.startswith("_")
    }


@singledispatch
def plain(value: Any) -> Any:
    """The value in JSON's types. A result gives its public fields; what is not finite becomes null."""
    if isinstance(value, sp.MatrixBase | np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, sp.Basic):
        return to_text(unnamed(value))
    if dataclasses.is_dataclass(value):
        return _fields(value)
    if isinstance(value, Mapping):
        return {
            " -> ".join(map(str, key)) if isinstance(key, tuple) else str(key): plain(item)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return {"re": plain(value.real), "im": plain(value.imag)}
    return None if isinstance(value, float) and not math.isfinite(value) else value


@plain.register
def _model(model: Model) -> dict[str, Any]:
    is_small = len(model.parameters) <= 2000
    equations = (
        model.space.equations if model.space else dict(zip(model.states, model._equations, strict=True))
    )
    return {
        "name": model.name,
        "states": plain(model.states),
        "infected": plain(model.infected),
        "equations": plain(equations) if is_small else None,
        "events": list(map(event_line, model.events)),
        "parameters": {
            p.name: float(model.values[p]) if p in model.values else None
            for p in model.parameters
            if is_small or "[" not in p.name
        },
    }


@plain.register
def _check(check: Check) -> dict[str, Any]:
    return {"name": check.name, "passed": check.passed} | _fields(check)


@plain.register
def _equilibrium(found: Equilibrium) -> dict[str, Any]:
    names = ["kind", "state", "stability", "unstable_roots", "rightmost", "eigenvalues", "family"]
    error = float(found._spectrum.errors[0]) if found._spectrum and found.rightmost is not None else None
    return {name: plain(getattr(found, name)) for name in names} | {
        "rightmost_error": error,
        "roots_right_of": plain(found._spectrum.line) if found._spectrum else None,
    }


@plain.register(AgeEquilibrium)
@plain.register(UniformEquilibrium)
def _structured_equilibrium(found: Equilibrium) -> dict[str, Any]:
    return _equilibrium(found) | _fields(found)


@plain.register
def _age_analysis(analysis: AgeAnalysis) -> dict[str, Any]:
    found, formulas = _fields(analysis), analysis.formulas
    formula = formulas.closed.get("R0", formulas.r0) if formulas else None
    number = found.pop("threshold")
    r0 = _with_formula(analysis.r0, formula)
    return found | {"r0": r0 and r0 | (number or {})} | (found["equilibria"] or _NO_EQUILIBRIA)


def _with_formula(value: float | None, formula: sp.Expr | None) -> dict[str, Any] | None:
    if value is None and formula is None:
        return None
    return {"value": value, "formula": plain(formula), "latex": None if formula is None else latex(formula)}


@plain.register
def _sweep(found: Sweep) -> dict[str, Any]:
    is_small = found._design.size <= _MOST_SWEPT
    columns = (
        {name: plain(found[name].ravel()) for name in (*found.parameters, *found.quantities)}
        if is_small
        else None
    )
    return _fields(found) | {"prcc": plain(found.prcc), "columns": columns}


@plain.register
def _wave(wave: Wave) -> dict[str, Any]:
    speed = _with_formula(wave.linear_speed, wave.formulas and wave.formulas.minimal_speed)
    r0 = _with_formula(wave.r0, wave._r0 and wave._r0.formula)
    return _fields(wave) | {
        "r0": r0,
        "minimal_speed": speed or {"value": None, "formula": None, "latex": None},
    }


@plain.register
def _space_analysis(analysis: SpaceAnalysis) -> dict[str, Any]:
    found = _fields(analysis)
    edge = found.pop("leading_edge")
    return (
        found | {key: edge[key] for key in ("r0", "minimal_speed")} | (found["equilibria"] or _NO_EQUILIBRIA)
    )


@plain.register
def _equilibria(found: Equilibria) -> dict[str, Any]:
    return {"equilibria": plain(found.found), "complete": found.complete, "method": found.method}


@plain.register
def _reproduction_number(r0: ReproductionNumber) -> dict[str, Any]:
    return _fields(r0) | {"latex": None if r0.formula is None else latex(r0.formula)}


@plain.register
def _discriminant(found: Discriminant) -> dict[str, Any]:
    return _fields(found) | {"roots": plain(found.roots)}


@plain.register
def _simulation(run: Simulation) -> dict[str, Any]:
    return _fields(run)


@plain.register
def _crossing_branch(branch: CrossingBranch) -> dict[str, Any]:
    return _fields(branch) | {"stable_windows": plain(branch.stable_windows)}


@plain.register
def _verdict(verdict: Verdict) -> dict[str, Any]:
    exact, run = verdict.counterexample, verdict._run
    return _fields(verdict) | {
        "counterexample": exact and {name: float(value) for name, value in exact.items()},
        "exact_counterexample": plain(exact),
        "simulated_rate": run.measured.real if run else None,
        "steps": [
            tex.sentence([p if isinstance(p, str) else to_math(p) for p in step]) for step in verdict.steps
        ],
    }


@plain.register
def _analysis(analysis: Analysis) -> dict[str, Any]:
    formulas, number, r0 = plain(analysis.formulas), analysis.threshold, None
    if number or formulas["r0"]:
        derived = formulas["r0"] or {}
        r0 = {
            "value": analysis.r0,
            "formula": derived.get("formula"),
            "latex": derived.get("latex"),
            "error": number.error if number else None,
            "assumptions": plain(analysis.assumptions),
            "sensitivity_indices": plain(analysis.sensitivity_indices),
        }
    listed = _NO_EQUILIBRIA if analysis.equilibria is None else plain(analysis.equilibria)
    rest = {
        name: plain(getattr(analysis, name))
        for name in ("critical_point", "folds", "checks", "skipped", "notes")
    }
    return {"model": plain(analysis.model), "r0": r0, **listed, **rest, "formulas": formulas}


def _csv(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    guarded = (
        ["'" + c if isinstance(c, str) and c.startswith(tuple("=+-@\t\r")) else c for c in row]
        for row in (header, *rows)
    )
    csv.writer(buffer, lineterminator="\n").writerows(guarded)
    return buffer.getvalue()


def claims_csv(found: Verification) -> str:
    return _csv(
        ["name", "statement", "verdict", "method"],
        ([v.name, v.statement, v.verdict, v.method] for v in found),
    )


def simulation_csv(run: Simulation) -> str:
    courses = {**run.states, **run.outputs}
    return _csv(
        ["time" if "t" in courses else "t", *courses],
        np.column_stack([run.times, *courses.values()]).tolist(),
    )


def profiles_csv(found: Equilibria | None) -> str:
    listed = [(label, e) for label, e in labelled(found) if isinstance(e, AgeEquilibrium)]
    rows = (
        [label, *row]
        for label, e in listed
        for row in np.column_stack([e.ages, *e.profiles.values()]).tolist()
    )
    return _csv(["equilibrium", "age", *(listed[0][1].profiles if listed else ())], rows)


def densities_csv(run: SpaceSimulation) -> str:
    times, places = np.meshgrid(run.times, run.places, indexing="ij")
    columns = [own.ravel() for own in (times, places, *run.densities.values())]
    return _csv(["time", "place", *run.densities], np.column_stack(columns).tolist())


def branches_csv(found: Bifurcations) -> str:
    """A periodic orbit has two rows: the least and the greatest value of each state."""
    rows = [
        [n, branch.kind, verdict, "", *numbers]
        for n, branch in enumerate(found.branches)
        for verdict, numbers in zip(
            branch.stability, np.column_stack([branch.values, *branch.states.values()]).tolist(), strict=True
        )
    ]
    for n, cycles in enumerate(found.cycles, len(found.branches)):
        for kind, extremes in (("cycle, least", cycles.least), ("cycle, greatest", cycles.greatest)):
            table = np.column_stack([cycles.periods, cycles.values, *extremes.values()]).tolist()
            rows += [
                [n, kind, verdict, *numbers] for verdict, numbers in zip(cycles.stability, table, strict=True)
            ]
    return _csv(
        ["branch", "kind", "stability", "period", found.parameter, *map(str, found.model.states)], rows
    )


def sweep_csv(found: Sweep) -> Iterator[str]:
    """One chunk at a time. What failed is empty, and the last column says why."""
    yield _csv([*found.parameters, *found.quantities, "error"], [])
    for columns, failures in found._store:
        rows = [
            [*(f"{value:.15g}" if value == value else "" for value in row), ""] for row in columns.T.tolist()
        ]
        lines = [",".join(row) + "\n" for row in rows]
        for n, reason in failures.items():
            lines[n] = lines[n][:-1] + _csv([reason], [])
        yield "".join(lines)


def wave_csv(wave: Wave) -> str:
    rows = np.column_stack([wave.profile.z, *wave.profile.states.values()]).tolist() if wave.profile else []
    return _csv(["place", *map(str, wave.model.states)], rows)


def crossings_csv(found: Crossings) -> str:
    names = ["value", "omega", "direction", "multiplicity", "kind", "branch"]
    listed = sorted((*found.crossings, *found.zero_crossings), key=lambda crossing: crossing.value)
    return _csv(
        [*names, *map(str, found.model.states)],
        ([*(getattr(c, name) for name in names), *c.state.values()] for c in listed),
    )


def equilibria_csv(found: Equilibria | None) -> str:
    rows = [
        [
            label,
            e.kind,
            e.stability,
            e.unstable_roots,
            *(("", "") if e.rightmost is None else (e.rightmost.real, e.rightmost.imag)),
            *e.state.values(),
        ]
        for label, e in labelled(found)
    ]
    return _csv(
        [
            "equilibrium",
            "kind",
            "stability",
            "unstable_roots",
            "rightmost_re",
            "rightmost_im",
            *(found[0].state if found else ()),
        ],
        rows,
    )
