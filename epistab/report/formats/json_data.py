"""Results as JSON. Formulas are strings in the model's notation; docs/python.md reads them back."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from functools import singledispatch
from typing import Any

import numpy as np
import sympy as sp

from epistab.analyses.analysis import Analysis
from epistab.analyses.crossings import CrossingBranch
from epistab.model.functions.integrals import unnamed
from epistab.model.language.writing import event_line
from epistab.model.model import Model
from epistab.numeric.equilibria.listing import Equilibria, Equilibrium
from epistab.numeric.sweep.results import Sweep
from epistab.report.formats import tex
from epistab.report.formulas import latex, to_math, to_text
from epistab.runtime.internal import public_fields
from epistab.symbolic.equilibria.endemic import Discriminant
from epistab.symbolic.threshold.next_generation import ReproductionNumber
from epistab.verification.checks.check import Check
from epistab.verification.claims.verdicts import Verdict

_MOST_SWEPT = 100_000  # points whose columns go into JSON
NO_EQUILIBRIA: dict[str, Any] = {"equilibria": [], "complete": False, "method": None}


def _attributes(result: Any, names: Iterable[str]) -> dict[str, Any]:
    return {name: plain(getattr(result, name)) for name in names}


def json_fields(result: Any) -> dict[str, Any]:
    return _attributes(result, public_fields(result))


@singledispatch
def plain(value: Any) -> Any:
    """The value in JSON's types. A result gives its public fields; what is not finite becomes null."""
    if isinstance(value, sp.MatrixBase | np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, sp.Basic):
        return to_text(unnamed(value))
    if dataclasses.is_dataclass(value):
        return json_fields(value)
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
    equations = dict(zip(model.states, model.equations, strict=True))
    equations |= model.structure.equations if model.structure else {}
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
    return {"name": check.name, "passed": check.passed} | json_fields(check)


@plain.register
def _equilibrium(found: Equilibrium) -> dict[str, Any]:
    names = ["kind", "state", "stability", "unstable_roots", "rightmost", "eigenvalues", "family"]
    error = float(found.spectrum.errors[0]) if found.spectrum and found.rightmost is not None else None
    line = plain(found.spectrum.line) if found.spectrum else None
    return _attributes(found, names) | {"rightmost_error": error, "roots_right_of": line} | json_fields(found)


def with_formula(value: float | None, formula: sp.Expr | None) -> dict[str, Any] | None:
    if value is None and formula is None:
        return None
    return {"value": value, "formula": plain(formula), "latex": None if formula is None else latex(formula)}


@plain.register
def _sweep(found: Sweep) -> dict[str, Any]:
    columns = None
    if found.design.size <= _MOST_SWEPT:
        columns = {name: plain(found[name].ravel()) for name in (*found.parameters, *found.quantities)}
    return json_fields(found) | {"prcc": plain(found.prcc), "columns": columns}


@plain.register
def _equilibria(found: Equilibria) -> dict[str, Any]:
    return {"equilibria": plain(found.found), "complete": found.complete, "method": found.method}


@plain.register
def _reproduction_number(r0: ReproductionNumber) -> dict[str, Any]:
    return json_fields(r0) | {"latex": None if r0.formula is None else latex(r0.formula)}


@plain.register
def _discriminant(found: Discriminant) -> dict[str, Any]:
    return json_fields(found) | {"roots": plain(found.roots)}


@plain.register
def _crossing_branch(branch: CrossingBranch) -> dict[str, Any]:
    return json_fields(branch) | {"stable_windows": plain(branch.stable_windows)}


@plain.register
def _verdict(verdict: Verdict) -> dict[str, Any]:
    exact, run = verdict.counterexample, verdict.run
    return json_fields(verdict) | {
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
    listed = NO_EQUILIBRIA if analysis.equilibria is None else plain(analysis.equilibria)
    rest = _attributes(
        analysis, ("critical_point", "folds", "global_stability", "checks", "skipped", "notes")
    )
    return {"model": plain(analysis.model), "r0": r0, **listed, **rest, "formulas": formulas}
