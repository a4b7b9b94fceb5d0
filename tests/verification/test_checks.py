"""Each cross-check passes on the true result and fails on a planted error."""

import math
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import epistab
from epistab.numeric.dynamics.systems import ode_system
from epistab.numeric.spectra.spectrum import Spectrum
from epistab.verification.checks import formula_checks, numeric_checks
from epistab.verification.checks.perturbation import perturbed_run

OFF = sp.Rational(101, 100)


@pytest.fixture(scope="module")
def analysis():
    with epistab.time_budget(math.inf):
        return epistab.load("leaky_vaccine").analyze()


@pytest.mark.parametrize("name", epistab.catalog())
def test_the_catalog_passes(name):
    found = epistab.load(name).analyze()
    assert found.passed and len(found.checks) >= (1 if found.model.space else 4), [
        check for check in found.checks if not check.passed
    ]


def with_roots(equilibrium, roots):
    return replace(equilibrium, spectrum=Spectrum(np.array(roots, dtype=complex), np.zeros(len(roots))))


def test_jacobian(analysis):
    system, true = ode_system(analysis.model), analysis.formulas.jacobian
    wrong = sp.Matrix(true)
    wrong[1, 2] *= OFF
    assert [numeric_checks.jacobian_check(system, J, []).passed for J in (true, wrong)] == [True, False]


def test_residual(analysis):
    true = analysis.equilibria[2]
    wrong = replace(true, state={**true.state, "I": true.state["I"] * (1 + 1e-9)})
    assert [
        numeric_checks.residual_check(ode_system(analysis.model), e, "E").passed for e in (true, wrong)
    ] == [True, False]


def test_routh_hurwitz(analysis):
    true = analysis.equilibria[1]
    wrong = with_roots(true, -np.abs(true.eigenvalues))
    assert [
        numeric_checks.routh_hurwitz_check(ode_system(analysis.model), e, "E").passed for e in (true, wrong)
    ] == [True, False]


def test_threshold(analysis):
    versions = (analysis.threshold, replace(analysis.threshold, value=1.01))
    assert [
        numeric_checks.threshold_check(t, analysis.equilibria[0].rightmost.real).passed for t in versions
    ] == [True, False]


@pytest.mark.parametrize(
    ("index", "change"), [(2, lambda r: r * 1.05), (2, np.negative), (1, lambda r: r[1:])]
)
def test_simulation_against_a_wrong_rate_a_wrong_sign_and_a_missed_root(analysis, index, change):
    true = analysis.equilibria[index]
    versions = (true, with_roots(true, change(true.eigenvalues)))
    assert [perturbed_run(ode_system(analysis.model), e, "E").check().passed for e in versions] == [
        True,
        False,
    ]


def scaled(result, name, index=None):
    value = getattr(result, name)
    changed = value * OFF if index is None else (*value[:index], value[index] * OFF, *value[index + 1 :])
    return replace(result, **{name: changed})


def planted(analysis):
    formulas, found, values, point = (
        analysis.formulas,
        analysis.equilibria,
        analysis.known_values,
        analysis.critical_point,
    )
    polynomial, direction, factored = (
        formulas.endemic_polynomial,
        formulas.bifurcation,
        formulas.disease_free_polynomial,
    )
    rest, last = formulas.branches[0], factored.factors[-1]

    def characteristic(factor):
        changed = replace(factored, factors=(*factored.factors[:-1], factor))
        return formula_checks.characteristic_check(
            changed, found[0], "E", analysis.model.states, values, None
        )

    return {
        "r0": (
            lambda r0: formula_checks.r0_check(r0, analysis.threshold, values),
            formulas.r0,
            scaled(formulas.r0, "formula"),
        ),
        "sensitivity": (
            lambda own: formula_checks.sensitivity_check(own, analysis.sensitivity_indices, values),
            formulas.sensitivity_indices,
            {p: f * OFF for p, f in formulas.sensitivity_indices.items()},
        ),
        "branch": (
            lambda b: formula_checks.branch_check([b], found, values),
            rest,
            replace(rest, state={x: f * OFF for x, f in rest.state.items()}),
        ),
        "polynomial": (
            lambda p: formula_checks.polynomial_check(p, found, values),
            polynomial,
            scaled(polynomial, "coefficients", 1),
        ),
        "counts": (
            lambda p: formula_checks.polynomial_check(p, found, values),
            polynomial,
            replace(polynomial, counts={2: polynomial.counts[0]}),
        ),
        "discriminant": (
            lambda d: formula_checks.discriminant_check(d, polynomial, values),
            formulas.discriminant,
            scaled(formulas.discriminant, "coefficients", 1),
        ),
        "factor": (characteristic, last, scaled(last, "coefficients", 1)),
        "conditions": (characteristic, last, replace(last, conditions=(~last.conditions[0],))),
        "a": (lambda d: formula_checks.direction_check(d, point, values), direction, scaled(direction, "a")),
        "backward_if": (
            lambda d: formula_checks.direction_check(d, point, values),
            direction,
            replace(direction, backward_if=sp.false),
        ),
        "direction": (
            lambda d: formula_checks.direction_polynomial_check(d, polynomial, point, values),
            direction,
            replace(direction, a=-direction.a),
        ),
    }


@pytest.mark.parametrize(
    "name",
    [
        "r0",
        "sensitivity",
        "branch",
        "polynomial",
        "counts",
        "discriminant",
        "factor",
        "conditions",
        "a",
        "backward_if",
        "direction",
    ],
)
def test_formulas(analysis, name):
    check, true, wrong = planted(analysis)[name]
    assert (check(true).passed, check(wrong).passed) == (True, False)


def test_without_values_the_analysis_is_symbolic(model):
    found = model("infected: I; S' = Λ - β S I - μ S; I' = β S I - (γ + μ) I").analyze()
    assert found.r0 is None and found.equilibria is None and not found.checks
    assert found.to_json()["r0"]["formula"] == "Lambda*beta/(mu*(mu + gamma))"


def test_a_vanishing_coefficient_gives_no_direction(model):
    found = model(
        "infected: I; S' = S*(1 - S/100) - beta*S*I - S*P/10; I' = beta*S*I - I/2; P' = S*P/100 - "
        "0.3*P; beta = 0.01"
    ).analyze()
    assert (
        found.passed and found.formulas.bifurcation.a == 0 and found.critical_point.direction == "undecided"
    )


def test_a_formula_outside_the_assumed_region_fails_no_check(model):
    text = "infected: I; S' = 1/2 - S*I - S/100; I' = S*I - I/50; assume I <= 1"
    found = model(text).analyze()
    assert [e.kind for e in found.equilibria] == ["disease-free"] and found.passed
