"""R0 where a rate holds a difference or a logarithm, and in closed populations."""

import math

import pytest

import epistab
from epistab.numeric.equilibria import threshold
from epistab.symbolic.algebra import terms
from epistab.symbolic.equilibria import without_infection
from epistab.symbolic.structure import flows

ROUTES = (
    "infected: E, I; S' = 10 - {0}*S*I - c*S*E - 0.05*S; E' = {0}*S*I + c*S*E - 0.25*E; I' = 0.2*E - 0.2*I; "
    "c = 0.001; {1}"
)
HOSPITAL = (
    "infected: I; S -> I: 0.0003*S*I; I -> R: 0.1*I; I -> H: 0.05*I; H -> R: 0.1*H; H -> : 0.1*H; "
    "S(0) = 840; I(0) = 10; H(0) = 100; R(0) = 50"
)
CLOSED = "infected: I; S -> I: b*S*I/(N - 1); I -> R: g*I; N = 101; b = 0.5; g = 0.25; S(0) = 100; I(0) = 1"


@pytest.mark.parametrize(
    ("rate", "values"),
    [
        ("k*(T - 10)", "k = 0.0001; T = 20"),
        ("k/(T - 10)", "k = 0.01; T = 20"),
        ("(-k*(10 - T))", "k = 0.0001; T = 20"),
        ("(-k*(T - T0)*(T - T1))", "k = 0.00001; T = 20; T0 = 10; T1 = 30"),
        ("(-k*log(1 - p))", f"k = 0.001; p = {1 - math.exp(-1)}"),
        ("(-k*T)", "k = 0.001; T = -1"),
    ],
)
def test_a_rate_of_one_in_a_thousand_gives_the_same_r0_however_it_is_written(model, rate, values):
    found = model(ROUTES.format(rate, values)).analyze()
    assert found.r0 == pytest.approx(1.6) == found.formulas.r0.value and found.passed


@pytest.mark.parametrize(
    ("text", "r0"),
    [
        (CLOSED, 2.02),
        (HOSPITAL, 2),
        (HOSPITAL + "; R -> S: 0.01*R", 2),
        ("infected: I; I' = (R - 1)*I - R*I^2; R = 0.5", 0.5),
        ("infected: I; I' = (R - 1)*I - R*I^2; R = 2", 2),
        ("infected: I; S' = 1 - S*I - S; I' = S*I + (p - 1)*I; p = 0.75", 4),
    ],
)
def test_r0(model, text, r0):
    found = model(text).analyze()
    assert found.r0 == pytest.approx(r0) and found.passed


def failed(found):
    return [check.name for check in found.checks if not check.passed]


def test_a_route_that_the_split_misses_fails_a_check(model, monkeypatch):
    misread = model(ROUTES.format("k", "k = 0.001"))
    split = {x: rate.subs("k", 0) for x, rate in threshold.new_infections(misread).items()}
    monkeypatch.setattr(threshold, "new_infections", lambda _: split)
    assert "New infections against the loss of susceptibles" in failed(misread.analyze())


def test_a_disease_free_state_without_its_susceptibles_fails_a_check(model, monkeypatch):
    misread = model(CLOSED)
    monkeypatch.setattr(
        without_infection, "structure", lambda own: flows.structure(own.replaced({own.symbol("N"): 0}))
    )
    assert "Disease-free state against the initial susceptibles" in failed(misread.analyze())


def test_a_negative_coupling_fails_the_assumptions_with_delays(model):
    found = model(
        "infected: E, I; S' = 1 - 5*S*I - S/2; E' = 5*S*I - 4.5*E; I' = 4*E(t - 1) - q*E - I; q = 3.8"
    ).analyze()
    assert found.r0 < 1 and found.equilibria[0].stability == "unstable"
    assert found.assumptions[-1].status == "fails" == found.threshold.assumptions[-1].status


def test_invariance_does_not_rest_on_what_is_assumed_of_the_states(model):
    found = epistab.invariance(model("x' = 1; y' = 1 - x; assume x <= 1"))
    assert found.orthant.status == "fails"


@pytest.mark.parametrize(
    ("text", "a"),
    [
        ("I' = b*I*(N - I)/N - g*I; b = 0.3", -0.2 / 1.2e8),
        ("S -> I: b*S*I/N; I -> S: g*I + r*I/(1 + k*I); b = 0.15; r = 0.1; k = 0.01", 0.002 - 0.4 / 1.2e8),
    ],
)
def test_castillo_chavez_coefficient_in_a_large_population(model, text, a):
    found = model(f"infected: I; {text}; N = 1.2e8; g = 0.1").analyze()
    assert found.critical_point.a == pytest.approx(a, rel=1e-9) and found.passed


def test_nominal_signs(model):
    sir = model(CLOSED)
    assert [terms.nominal_sign(sir.expression(text)) for text in ("N - 1", "1 - N", "-N - 1")] == [1, 1, -1]


def test_contact_tracing_is_not_taken_for_infection():
    model = epistab.parse("""
        infected: I, Q
        N = S + I + R
        S -> I: beta*S*I/N
        S -> P: q*Q*S/N
        P -> S: w*P
        I -> Q: q*Q*I/N + d*I
        I -> R: g*I
        Q -> R: g*Q
        C' = d*I
        beta = 0.6, q = 3, w = 0.1, d = 0.1, g = 0.2, S(0) = 990, I(0) = 10, C(0) = 21
    """)
    found = model.analyze()
    assert found.r0 == pytest.approx(2)
    assert found.formulas.r0.value == pytest.approx(2)
    assert all(check.passed for check in found.checks)
