"""The whole stability analysis of a model: formulas, numbers, and the checks of one against the other."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import sympy as sp

from epistab.model.display import Displayable
from epistab.model.domain import REAL
from epistab.model.errors import ModelError, NotApplicable
from epistab.model.model import Model
from epistab.numeric.dynamics import ode_system
from epistab.numeric.equilibria import Equilibria, Equilibrium, equilibria
from epistab.numeric.threshold import Threshold, cached_split, rest_point, threshold
from epistab.numeric.threshold_curve import CriticalPoint, ThresholdCurve
from epistab.symbolic.next_generation import known_values
from epistab.symbolic.transmission import default_new_infections, transmission_parameters
from epistab.verification import formula_checks, numeric_checks
from epistab.verification.check import Check
from epistab.verification.derivation import Derivation, Progress, Skipped, Steps, derive
from epistab.verification.perturbation import PerturbedRun, perturbed_run

_MOST_SENSITIVITIES = 60


@dataclass(frozen=True, eq=False)
class Analysis(Displayable):
    """``formulas`` holds the symbolic results. The numeric ones are None or empty where values are lacking.

    ``skipped`` names every step that gave nothing, with the reason.
    """

    model: Model
    formulas: Derivation
    threshold: Threshold | None
    sensitivity_indices: Mapping[str, float]
    critical_point: CriticalPoint | None
    equilibria: Equilibria | None
    checks: tuple[Check, ...]
    skipped: tuple[Skipped, ...]
    notes: tuple[str, ...]
    _runs: tuple[PerturbedRun, ...] = ()

    @property
    def r0(self) -> float | None:
        """The value of R0. Its formula is ``formulas.r0.formula``."""
        return self.threshold.value if self.threshold else None

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    @property
    def folds(self) -> tuple[float, ...]:
        """The values of the discriminant's parameter at which two endemic states merge, the others as
        given.
        """
        found, polynomial = self.formulas.discriminant, self.formulas.endemic_polynomial
        with suppress(NotApplicable):
            if found and polynomial:
                return formula_checks.fold_values(found, polynomial, self._values)
        return ()

    @property
    def _values(self) -> dict[sp.Symbol, sp.Expr]:
        """Of the parameters and the conserved totals."""
        laws, r0 = self.formulas.conservation_laws or (), self.formulas.r0
        totals = {
            law.total: law.level.xreplace(self.model.values)
            for law in laws
            if law.level is not None and law.total.is_Symbol
        }
        return {
            **totals,
            **(known_values(self.model, r0.next_generation.dfe) if r0 else {}),
            **self.model.values,
        }


def labelled(found: Equilibria | None) -> list[tuple[str, Equilibrium]]:
    """The equilibria as E0, E1, ... in the order of the report."""
    return [(f"E{n}", equilibrium) for n, equilibrium in enumerate(found or ())]


def _special_case(model: Model, keep: sp.Symbol | None, notes: list[str]) -> Model:
    """The case that the formulas are derived for: rates of zero and whole exponents are written in.

    A zero removes terms, and with them often a branch; a whole exponent makes a model rational.
    """
    exponents = {p.exp for f in model.rhs for p in f.atoms(sp.Pow) if p.base.has(*model.states)}
    fixed = {
        p: value
        for p, value in model.values.items()
        if p != keep and ((value == 0 and model.domain(p) != REAL) or (p in exponents and value.is_Integer))
    }
    if scalars := [f"{p} = {value}" for p, value in fixed.items() if "[" not in p.name]:
        notes.append(f"The formulas are for the case {', '.join(scalars)}.")
    return model._replaced(fixed)


def _structural_notes(model: Model) -> list[str]:
    used, notes = set().union(*(f.free_symbols for f in model.rhs)), []
    idle = [str(x) for x, f in zip(model.states, model.rhs, strict=True) if x not in used and f != 0]
    if idle and not model.missing_values and not ode_system(model).laws:
        notes.append(
            f"No equation depends on {', '.join(idle[:5])}, which only accumulates and rules out "
            "any equilibrium "
            "at which it still grows. Leave it out to see the equilibria of the other states."
        )
    if model.new_infections:
        others = [
            str(x)
            for x, rate in default_new_infections(model).items()
            if rate != 0 and x not in model.new_infections
        ]
        if others:
            notes.append(
                "The 'new_infections' lines replace the whole default split, so "
                f"{', '.join(others[:5])} receives none."
            )
    negative = [p.name for p, value in model.values.items() if value < 0 and p not in model.real]
    return notes + [
        f"Negative, and so taken as real rather than positive: {', '.join(negative[:8])}."
    ] * bool(negative)


def _near_threshold(
    model: Model, parameter: sp.Symbol | None, steps: Steps
) -> tuple[dict[str, float], CriticalPoint | None]:
    varied = [p for p in model.parameters if model.values.get(p)]
    if len(varied) > _MOST_SENSITIVITIES:
        varied = [p for p in varied if "[" not in p.name or p == parameter][:_MOST_SENSITIVITIES]
        steps.skip("Sensitivity indices of the entries of vectors and matrices", "there are too many")
    curve = steps.attempt("Sensitivity indices", ThresholdCurve, model, varied)
    if curve is None:
        return {}, None
    indices = curve.sensitivity_indices()
    rates = [
        p for p in transmission_parameters(model, cached_split(model)) if abs(indices.get(p.name, 0)) > 1e-6
    ]
    candidates = (
        [parameter] if parameter is not None and abs(indices.get(parameter.name, 0)) > 1e-6 else rates[:3]
    )

    def first_critical_point() -> CriticalPoint:
        for p in candidates[1:] and candidates:
            with suppress(NotApplicable):
                return curve.critical_point(p, indices[p.name] > 0)
        if not candidates:
            raise NotApplicable("no single transmission parameter moves R0")
        return curve.critical_point(candidates[0], indices[candidates[0].name] > 0)

    return indices, steps.attempt("Bifurcation at these values", first_critical_point)


def _cross_validated(analysis: Analysis, steps: Steps) -> Analysis:
    model, formulas, found = analysis.model, analysis.formulas, analysis.equilibria
    system, values, point = ode_system(model), analysis._values, analysis.critical_point
    checks, runs = [], []

    def run(name: str, function: Callable[..., Check], *args: Any) -> None:
        if all(arg is not None for arg in args) and (
            check := steps.attempt(f"Check of {name}", function, *args)
        ):
            checks.append(check)

    run(
        "the Jacobian",
        lambda: numeric_checks.jacobian_check(
            system, formulas.jacobian, [e._root.point for e in found or ()]
        ),
    )
    for label, equilibrium in labelled(found):
        run(f"the residual at {label}", numeric_checks.residual_check, system, equilibrium, label)
        run(f"{label} by Routh-Hurwitz", numeric_checks.routh_hurwitz_check, system, equilibrium, label)
        if disturbed := steps.attempt(
            f"Check of {label} by simulation", perturbed_run, system, equilibrium, label
        ):
            runs.append(disturbed)
            checks.append(disturbed.check())
    rest = rest_point(model)[0].root if analysis.threshold else None
    if analysis.threshold and rest:
        spectrum = system.spectrum(rest)
        run(
            "R0 by the spectrum",
            lambda: numeric_checks.threshold_check(
                threshold(model), spectrum.roots[0].real if spectrum else None
            ),
        )
    if formulas.conservation_laws is not None and len(formulas.conservation_laws) != len(system.laws):
        steps.skip(
            "Checks of the formulas",
            "these values conserve a quantity that general ones do not, so the formulas do not apply",
        )
        return replace(analysis, checks=tuple(checks), _runs=tuple(runs))
    run("the R0 formula", formula_checks.r0_check, formulas.r0, analysis.threshold, values)
    run(
        "the sensitivity formulas",
        formula_checks.sensitivity_check,
        formulas.sensitivity_indices,
        analysis.sensitivity_indices or None,
        values,
    )
    run("the equilibrium formulas", formula_checks.branch_check, formulas.branches, found, values)
    run("the endemic polynomial", formula_checks.polynomial_check, formulas.endemic_polynomial, found, values)
    run(
        "the discriminant",
        formula_checks.discriminant_check,
        formulas.discriminant,
        formulas.endemic_polynomial,
        values,
    )
    r0 = formulas.r0.formula if formulas.r0 else None
    for label, e in labelled(found):
        is_rest = rest is not None and (abs(e._root.point - rest.point) <= 1e-9 * abs(rest.point)).all()
        polynomial = (
            formulas.disease_free_polynomial
            if is_rest
            else formulas.interior_polynomial
            if e._root.point.all()
            else None
        )
        check = partial(formula_checks.characteristic_check, states=model.states, values=values, r0=r0)
        run(f"the characteristic polynomial at {label}", check, polynomial, e, label)
    run("a and b", formula_checks.direction_check, formulas.bifurcation, point, values)
    run(
        "the direction",
        formula_checks.direction_polynomial_check,
        formulas.bifurcation,
        formulas.endemic_polynomial,
        point,
        values,
    )
    return replace(analysis, checks=tuple(checks), _runs=tuple(runs))


def analyze(
    model: Model,
    parameter: str | sp.Symbol | None = None,
    leading: str | sp.Expr | None = None,
    checks: bool = True,
    progress: Progress | None = None,
) -> Analysis:
    model._require_autonomous()
    chosen = None if parameter is None else model.symbol(parameter)
    if chosen is not None and chosen not in model.parameters:
        raise ModelError(f"'{chosen}' is not a parameter")
    steps, notes = Steps(progress), list(model.notes)
    model = _special_case(model, chosen, notes)
    notes += _structural_notes(model)
    number, indices, point, found = None, {}, None, None  # type: Threshold | None, dict[str, float], CriticalPoint | None, Equilibria | None
    missing = [
        *model.missing_values,
        *(s for v in model.dfe.values() for s in v.free_symbols if s not in model.values),
    ]
    if missing:
        notes.append(
            f"No value is given for {', '.join(map(str, missing[:12]))}, so the analysis is symbolic only."
        )
    else:
        number = steps.attempt("R0", threshold, model) if model.infected else None
        if number:
            indices, point = _near_threshold(model, chosen, steps)
        found = steps.attempt("Equilibria", equilibria, model)
    formulas = derive(model, steps, chosen, model.symbol(point.parameter) if point else None, leading)
    analysis = Analysis(model, formulas, number, indices, point, found, (), (), tuple(notes))
    if checks and not missing:
        analysis = _cross_validated(analysis, steps)
    return replace(analysis, skipped=tuple(steps.skipped))
