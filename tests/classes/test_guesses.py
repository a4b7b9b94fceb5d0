"""No verdict turns on a guess at what the author of a model meant."""

import pytest

VALUES = "; b = 2; g = 0.5; m = 0.2"
SIS = "order: 0.9; infected: I; S' = -F + g*I; I' = F - g*I"
AGED = "age: a in [0, inf]; structured: i; infected: i; J = integral(i(s), s); i' = -g*i; i(a=0) = F"
PAST = "integral(exp(-s)*I(t - s), s, 0, inf)"


def verdict(model, text, claim, **options):
    return model(text + VALUES).verify(claim, **options)[0]


@pytest.mark.parametrize(
    "text",
    [
        "order: 0.9; infected: I; S' = 1 - b*S*I - S; I' = b*S*I - g*I; D' = m*I",
        "infected: I; S(t+1) = 1 - b*S*I; I(t+1) = I + b*S*I - g*I; D(t+1) = D + m*I",
    ],
)
def test_a_counter_does_not_refute_an_endemic_state(model, text):
    found = verdict(model, text, "R0 > 1 => count(endemic) == 1")
    assert found.verdict == "undecided"
    assert "D, which only accumulates" in found.method


@pytest.mark.parametrize(("births", "cause"), [("pi - S", "pi is read"), ("rS(1 - S)", "misread")])
def test_a_probable_misreading_is_not_proved(model, births, cause):
    text = f"order: 0.9; infected: I; S' = {births} - b*S*I; I' = b*S*I - g*I"
    found = verdict(model, text, "R0 < 1 => stable(dfe)", prove_only=True)
    assert found.verdict == "undecided"
    assert cause in found.method


def test_a_refutation_outlasts_the_size_that_may_be_meant(model):
    text = f"{SIS}; F = b*S*I/N; N = 100; S(0) = 100; I(0) = 1"
    assert verdict(model, text, "R0 == b/g").verdict == "undecided"
    assert verdict(model, text, "R0 == b").verdict == "refuted"


def test_a_size_that_is_not_given_is_not_guessed(model):
    found = verdict(model, f"{SIS}; F = m*S*I", "stable(dfe)")
    assert "depends on the size" in found.method


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("order: 0.9; infected: I; S' = 1 - b*S*I - S; I' = b*S*I + m*I - g*I", "I: b*S*I + m*I"),
        (f"{AGED}; F = b*S*J + m*J; S' = 1 - b*S*J - S", "i: F"),
    ],
)
def test_a_refutation_outlasts_another_split_unless_one_is_stated(model, text, line):
    assert verdict(model, text, "R0 == b/(g - m)").verdict == "undecided"
    assert verdict(model, f"{text}; new_infections {line}", "R0 == b/(g - m)").verdict == "refuted"


@pytest.mark.parametrize(
    "text",
    [
        f"{AGED}; F = b*S*J/N; S' = -F + g*J; i(0) = exp(-a)",
        f"infected: I; F = b*S*{PAST}/N; S' = -F + m*I; I' = F - g*I; I(0) = 1",
    ],
)
def test_a_proof_keeps_the_initial_total(model, text):
    for start, expected in ((49, "undecided"), (99, "proved")):
        found = verdict(model, f"{text}; N = 100; S(0) = {start}", "b > g => R0 > 1", prove_only=True)
        assert found.verdict == expected


def test_a_hypothesis_that_closes_a_population_gives_it_no_total(model):
    """Those inside the delay are missing from S + I."""
    text = f"infected: I; S' = -b*S*I + g*{PAST}; I' = b*S*I - (g + m)*I; S(0) = 0.9; I(0) = 0.1"
    claim = "m == 0 => endemic.S + endemic.I == 1"
    assert verdict(model, text, claim, prove_only=True).verdict == "undecided"


def test_births_named_pi_are_doubted_at_age_zero_too(model):
    text = "age: a in [0, 5]; infected: i; F = b*x*integral(i(s), s); x' = -F; i' = F - g*i; x(a=0) = pi"
    assert "pi is read" in verdict(model, text, "R0 < 1 => stable(dfe)", prove_only=True).method


@pytest.mark.parametrize(
    ("births", "gain"), [("1 - m*I", "m*I"), ("5*m*(1 - g*I)", "m*I"), ("1", "1 - exp(-m*I)")]
)
def test_a_map_may_count_births_and_gains_that_saturate_as_new(model, births, gain):
    text = f"infected: I; S(t+1) = {births} + S*exp(-b*I)/2; I(t+1) = S*(1 - exp(-b*I))/2 + {gain} + g*I"
    assert "which terms are new" in verdict(model, text, "R0 == (b + m)/(1 - g)").method
    assert verdict(model, text, "R0 == b").verdict == "refuted"
