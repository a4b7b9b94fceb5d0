"""True claims about waves that the numerics cannot confirm must not be refuted."""

import pytest

from epistab.runtime.errors import ModelError
from epistab.verification.claims import declared_ranges

STILL = "infected: I; dfe: S = 1; S' = laplace(S) - b*S*I; I' = b*S*I - I"
STRAINS = "infected: I, J; I' = laplace(I) + 3*b*I*(1 - I - J) - I; J' = laplace(J) + 2*J*(1 - I - J) - J"
THREE_STABLE = "u' = laplace(u) + 50*u*(u - 0.15)*(0.5 - u)*(u - 0.55)*(u - 1)"
DELAYED = "u' = laplace(u) + u*(1 - u(t - 0.38 - b/1000))"  # its wake has no real decay rate at the speed 10


@pytest.mark.parametrize(
    ("equations", "claim", "verdict"),
    [
        (STILL, "wave(1)", "undecided"),
        (STRAINS, "wave(3)", "undecided"),
        ("infected: I; I' = laplace(I) + b*I(t - 400)*(1 - I) - I", "growth(dfe) > 0", "undecided"),
        (DELAYED, "not monotone(u, 10)", "undecided"),
        (DELAYED, "wave(1.9)", "refuted"),
        (THREE_STABLE, "wave(0.2632445)", "undecided"),  # the speed of the front from 0 to 0.5
    ],
)
def test_a_refutation_needs_an_argument_that_covers_the_model(model, monkeypatch, equations, claim, verdict):
    monkeypatch.setattr(declared_ranges, "WANTED", 1)
    (found,) = model(f"space: x; {equations}; b = 2").verify(f'assume 1.5 <= b <= 2\nclaim "c": {claim}')
    assert found.verdict == verdict


def test_invaders_that_do_not_move_may_have_waves(model):
    assert model(f"space: x; {STILL}; b = 2").wave().kind == "undecided"


@pytest.mark.parametrize(("top", "is_true"), [(0.5, True), (0.9, False)])
def test_a_formula_with_a_corner_has_its_own_error(model, monkeypatch, top, is_true):
    monkeypatch.setattr(declared_ranges, "WANTED", 1)
    fisher = model("space: x; u' = laplace(u) + b*u*(1 - u); b = 1")
    (found,) = fisher.verify(f'assume 1 <= b <= 2\nclaim "c": greatest(min(u, 1 - u), 3) == {top}')
    assert (found.verdict != "refuted") == is_true


SIS = "infected: I; dfe: S = 1; S' = laplace(S) - b*S*I + I; I' = laplace(I) + b*S*I - I"
SEI = "infected: E, I; dfe: S = 1; S' = -3*S*I; E' = 3*S*I - E; I' = laplace(I) + E - I"


@pytest.mark.parametrize(
    ("equations", "claim", "verdict"),
    [
        (SIS, "behind(S + I - 1, 3) == 0 and greatest(abs(S + I - 1), 3) == 0", "supported"),
        (SIS, "behind(S + I - 1.001, 3) == 0", "refuted"),
        (SEI, "abs(behind(E/I, 2) - 0.3877) < 0.004", "undecided"),  # true, by the linearisation behind
    ],
)
def test_a_formula_keeps_the_errors_of_its_states(model, monkeypatch, equations, claim, verdict):
    monkeypatch.setattr(declared_ranges, "WANTED", 1)
    monkeypatch.setattr(declared_ranges, "FEWEST", 1)
    (found,) = model(f"space: x; {equations}; b = 2").verify(f'assume 1.5 <= b <= 2\nclaim "c": {claim}')
    assert found.verdict == verdict


LATENT = (
    "infected: E, I; S' = laplace(S) + 1 - S - b*S*I; E' = b*S*I - 1.3*E; I' = laplace(I) + 0.7*E - 1.1*I"
)
BACKWARD = "infected: I; I' = laplace(I) + b*I*(1 + 2*I)*(1 - I) - 3*I"  # with a fold at R0 = 8/9


@pytest.mark.parametrize(
    ("equations", "claim", "is_true"),
    [
        (LATENT, "R0 == 1 => count(endemic) == 0", True),
        (LATENT, "R0 == 1 => count(endemic) == 1", False),
        (BACKWARD, "R0 == 8/9 => count(endemic) == 1", True),
        (BACKWARD, "R0 == 1 => count(endemic) == 0", False),
    ],
)
def test_no_count_turns_on_rounding(model, monkeypatch, equations, claim, is_true):
    monkeypatch.setattr(declared_ranges, "WANTED", 1)
    (found,) = model(f"space: x; {equations}; b = 2").verify(f'assume 1 <= b <= 4\nclaim "c": {claim}')
    assert (found.verdict != "refuted") == is_true


@pytest.mark.parametrize(
    ("incidence", "claim", "is_true"),
    [
        ("b*I*(1 + 2*I)", "g == 3 and 8/3 <= b <= 2.9 => count(endemic) >= 1", True),
        ("b*I*(1 + 2*I)", "b == 8*g/9 => endemic.I == 1/4 and not stable(endemic)", True),
        ("b*I", "b == 1.000001*g => endemic.I == (b - g)/b", True),
        ("b*I", "b == 1.000001*g => endemic.I == (b - g)/g", False),
    ],
)
def test_no_endemic_state_turns_on_rounding(model, monkeypatch, incidence, claim, is_true):
    monkeypatch.setattr(declared_ranges, "WANTED", 3)
    monkeypatch.setattr(declared_ranges, "_MOST_DRAWN", 8)
    found = model(f"space: x; infected: I; I' = laplace(I) + {incidence}*(1 - I) - g*I; b = 2.8; g = 3")
    assert (found.verify(f'assume 1 <= g <= 4\nclaim "c": {claim}')[0].verdict != "refuted") == is_true


def test_a_phase_that_nobody_reenters_has_no_kernel_mass(model):
    found = model(
        "space: x; age: a in [0, 1]; infected: I; S' = laplace(S) + 1 - 2*S - 5*S*I + p(t, x, 1); "
        "I' = laplace(I) + 5*S*I - I; dp/dt + dp/da = laplace(p) - p; p(t, x, 0) = S"
    )
    assert "no difference equation" in found.verify("kernel_mass(S) == exp(-1)")[0].method


@pytest.mark.parametrize(
    "text", ["space: x; u' = laplace(u) + u*(1 - u)", "age: a in [0, 5]; n' = -n; n(a=0) = 1"]
)
def test_an_endemic_growth_rate_needs_infected_states(model, text):
    with pytest.raises(ModelError, match="no 'infected:' line"):
        model(text).verify("growth(endemic) < 0")
