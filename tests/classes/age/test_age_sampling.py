"""What a refutation about every age may rest on."""

import pytest

import epistab
from epistab.verification.claims import declared_ranges

VACCINE = (
    "age: a in [0, 2]; infected: i; v(a) = if(a > 1, p, 0); w(a) = if(0.5 < a < 0.5001, 5, 1); "
    "L = 3*integral(i(s), s); x' = -L*x - v(a)*x; i' = L*x - w(a)*i; x(a=0) = 1; p = 1"
)


@pytest.mark.parametrize(
    ("claim", "is_true"),
    [
        ("p*a <= 1.5 => p <= 0.75", True),
        ("p*a <= 1.5 => p <= 0.7", False),
        ("w(a) <= 2 and p > 0.99 => integral(w(s), s) <= 2", True),
        ("w(a) <= 5 => integral(w(s), s) <= 2", False),
        ("v(a) == 0 or v(a) == p", True),
        ("v(a) == 0 or v(a) == 2*p", False),
        ("1 < a < 2 => dfe.x(a) == exp(-p*(a - 1))", True),
        ("1 < a < 2 => dfe.x(a) == exp(-p*a)", False),
        ("a < 5 => a <= 2", True),
    ],
)
def test_only_false_claims_are_refuted(model, monkeypatch, claim, is_true):
    monkeypatch.setattr(declared_ranges, "WANTED", 6)
    (found,) = model(VACCINE).verify(f'assume 0.5 <= p <= 1\nclaim "c": {claim}')
    assert (found.verdict != "refuted") == is_true


def test_a_bound_that_changes_with_age_is_refused(model):
    with pytest.raises(epistab.ModelError, match="do not change with age"):
        model(VACCINE).verify("bounded(exp(a))")


def test_an_equality_takes_no_parameter_out_of_its_domain(model, monkeypatch):
    monkeypatch.setattr(declared_ranges, "WANTED", 6)
    found = model("age: a in [0, 2]; infected: i; i' = 3*integral(i(s), s)*(1 - i) - g*i; g = 1; h = 1")
    assert found.verify('assume 0.5 <= h <= 1.5\nclaim "c": g == h - 1 => R0 <= 6')[0].verdict != "refuted"


@pytest.mark.parametrize(
    ("rates", "claim", "verdict"),
    [
        ("c = 1; m = 0", "exp(3*a)*integral(exp(-3*s)/(1 + s), s, a, 80) >= 0.2/(1 + a)", "supported"),
        ("c = if(15 <= a <= 45, 1, 0); m = 0", "endemic.i(50) >= endemic.i(60)", "undecided"),
        ("c = 1; m = 0.1/sqrt(a)", "dfe.x(a) == exp(-0.2*sqrt(a))", "supported"),
        ("c = 1; m = 0.1/sqrt(a)", "dfe.x(a) == exp(-0.201*sqrt(a))", "refuted"),
    ],
)
def test_no_refutation_rests_on_an_error_of_the_numerics(model, monkeypatch, rates, claim, verdict):
    monkeypatch.setattr(declared_ranges, "WANTED", 1)
    monkeypatch.setattr(declared_ranges, "FEWEST", 1)
    found = model(
        "age: a in [0, 80]; infected: i; L = b*c*integral(c(s)*i(s), s); x' = -L*x - m*x; "
        f"i' = L*x - (12 + m)*i; x(a=0) = 1; b = 1; {rates}"
    )
    assert found.verify(f'assume 1 <= b <= 2\nclaim "c": {claim}')[0].verdict == verdict


def test_subhomogeneity_is_tried_at_small_profiles(model):
    treated = model(
        "age: a in [0, 10]; infected: i; J = integral(i(s), s); i' = 0.3*J*(1 - i) - i - 4*i/(1 + 5*J)"
    )
    assert treated.verify("subhomogeneous(1)")[0].verdict == "refuted"


def test_global_stability_is_not_supported_beside_a_state_of_one_patch(model):
    patches = model(
        "age: a in [0, 10]; infected: u, v; u' = 0.3*integral(u(s), s)*(1 - u) - u; "
        "v' = (0.2*integral(v(s), s) + 0.1*integral(u(s), s))*(1 - v) - v"
    )
    assert patches.verify("globally_stable(endemic)")[0].verdict == "undecided"


def test_no_claim_is_refuted_by_an_r0_that_does_not_settle(model):
    """A Volterra operator has the radius 0, but rounding gives its matrices another."""
    younger = model("age: a in [0, 10]; infected: i; i' = 2*integral(i(s), s, 0, a)*(1 - i) - i")
    assert younger.verify("R0 == 0")[0].verdict != "refuted"


def test_no_claim_is_refuted_by_a_divergent_integral(model):
    found = model("age: a in [0, 10]; infected: i; i' = integral(i(s), s)*(1 - i) - i")
    for integrand in ("1/endemic.i(s)", "1/(10 - s)"):
        assert found.verify(f"integral({integrand}, s) > 1000")[0].verdict == "undecided"


def test_rounding_does_not_refute_that_a_population_is_stationary(model):
    found = model(
        "age: a in [0, 50]; m = 0.02; mortality: m; infected: i; "
        "fertility: if(15 <= a < 40, m/(exp(-15*m) - exp(-40*m)), 0); "
        "i' = 2*integral(stable_age(s)*i(s), s)*(1 - i) - i"
    )
    assert found.verify("growth_rate == 0")[0].verdict != "refuted"
    assert found.verify("growth_rate > 0.000001")[0].verdict == "refuted"
