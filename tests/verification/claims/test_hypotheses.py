"""One case for each hypothesis of the theorems in docs/methods.md: without it no proof, with it a proof."""

import math
import pickle

import numpy as np
import pytest

import epistab
from epistab.explorer.live import Live
from epistab.model.claims.statements import Predicate
from epistab.symbolic.structure.counters import accumulating
from epistab.symbolic.threshold.other_splits import remarks_on_split
from epistab.verification.claims import verify
from epistab.verification.claims.setting import misreading

HOST = "S' = L - b*S*I - m*S; I' = b*S*I - d*I"
SIR = f"infected: I; {HOST}"
LATENT = "infected: E, I; S' = L - b*S*I - m*S; E' = b*S*I - (m + s)*E; I' = s*E(t - tau) - g*I"
CHOLERA = "infected: I, B; S' = L - b*S*B - m*S; I' = b*S*B - d*I; B' = r*B*(1 - B/K) + x*I - e*B"
STRAINS = "infected: I, J; S' = L - b*S*I - c*S*J - m*S; I' = b*S*I - d*I; J' = c*S*J - e*J"
FRACTIONS = "infected: E, I; E' = b*(1 - E - I - R)*I - (s + m)*E; I' = s*E - (g + m)*I; R' = g*I - m*R"
POLE = "infected: I; I' = b*I*(1 - I) - d*I - r*I^2/(2 - I)^2"
STANDARD = "infected: I; N = S + I + R; S' = L - b*S*I/N - m*S; I' = b*S*I/N - (g + m)*I; R' = g*I - m*R"
HILL = f"infected: I; {HOST} - p*I*Z; Z' = c*I*Z^n/(1 + Z^n) - e*Z; assume n > 1"
OPPOSED = f"{SIR}; X' = (p - q)*I - X; Y' = (q - p)*I - Y"
LEAKY = "infected: I; S' = L - (1 - p)*b*S*I - m*S; I' = (1 - p)*b*S*I - d*I"
EXTINCT = "R0 < 1 => globally_stable(dfe)"

FALSE = [
    (f"{LATENT} - q*E; assume q < s", "R0 < 1 => stable(dfe)"),
    (SIR, "not unstable(dfe) => R0 < 1"),
    (SIR, "stable(dfe) => R0 < 1"),
    (SIR, "not stable(dfe) => R0 != 1"),
    (SIR, "unstable(dfe) => R0 != 1"),
    (SIR, "globally_stable(dfe) => R0 < 1"),
    ("infected: I; I' = b*I*(1 - I^2) - g*I", "forward(b) => g > 1"),
    ("infected: I; I' = b*I*(1 - I^2) - g*I", "not backward(b) => g > 1"),
    (f"{SIR}; X' = -I - X", "forward(b)"),
    (STRAINS, "c*L == e*m => forward(b)"),
    (CHOLERA, "r > e => R0 < 0"),
    (LEAKY, "R0 == (1 - p)*b*L/(m*d)"),
    (FRACTIONS, EXTINCT),
    (POLE, EXTINCT),
    (f"{POLE}; assume I <= 3", EXTINCT),
    ("infected: I; S' = L - L*I^2/(S^2 + I^2) - b*S*I - m*S; I' = b*S*I - d*I", EXTINCT),
    ("infected: I; S' = L - b*S*I - m*S; I' = b*S*I - d*I - (1 - S)*I^2; assume S <= 1", EXTINCT),
    (f"{SIR}; R' = I/(1 - I)^2 - R", "R0 > 1 => globally_stable(endemic)"),
    (f"{SIR}; assume S + I <= 1", "R0 > 1 => globally_stable(endemic)"),
    ("infected: I; S' = S*(c*S - e) - b*S*I; I' = b*S*I - d*I", "unstable(dfe)"),
    (HILL, "endemic.Z > 0"),
    (SIR, "(b - d)^m > 0 => b > d"),
    (SIR, "(m < d and m > 1e12) or exp(sqrt(m - d)) > 2 => m >= d"),
    (SIR, "m < d or log(sqrt(m - d)) > 2 => m >= d"),
    (OPPOSED, "count(endemic) == 0"),
    (STRAINS, "b*e == c*d and R0 > 1 => count(endemic) == 2"),
]
TRUE = [
    (LATENT, "R0 < 1 => stable(dfe)"),
    (SIR, "not unstable(dfe) => R0 <= 1"),
    (SIR, "stable(dfe) => R0 <= 1"),
    (SIR, "unstable(dfe) => R0 >= 1"),
    (STRAINS, "c*L < e*m => forward(b)"),
    (CHOLERA, "R0 < 1 => stable(dfe)"),
    (CHOLERA, "R0 > 1 => r < e"),
    (f"{LEAKY}; assume p <= 1", "R0 == (1 - p)*b*L/(m*d)"),
    (f"{FRACTIONS}; assume E + I + R <= 1", EXTINCT),
    (f"{POLE}; assume I <= 1", EXTINCT),
    (STANDARD, EXTINCT),
    (f"{SIR}; R' = I/(1 + I) - R", "R0 > 1 => globally_stable(endemic)"),
    (HILL, "endemic.Z == 0 => endemic.S == d/b"),
    (OPPOSED, "p != q => count(endemic) == 0"),
    ("infected: I; I' = b*(n - 1)*I*(1 - I) - g*I; assume n > 1", "R0 == b*(n - 1)/g"),
    ("infected: I; I' = -b*log(p)*I*(1 - I) - g*I; p = 0.5", "p < 1 => R0 == -b*log(p)/g"),
]


@pytest.mark.parametrize(("text", "claim"), FALSE)
def test_the_prover_alone_does_not_prove_what_is_false_or_open(model, text, claim):
    with epistab.time_budget(3):
        assert model(text).verify(claim, prove_only=True)[0].verdict == "undecided"


@pytest.mark.parametrize(("text", "claim"), TRUE)
def test_the_prover_alone_proves_it_once_the_hypothesis_holds(model, text, claim):
    assert model(text).verify(claim, prove_only=True)[0].verdict == "proved"


@pytest.mark.parametrize(
    ("text", "claim", "verdict", "words"),
    [
        (STRAINS, "b/d > c/e and endemic.I > 0 => globally_stable(endemic)", "proved", "Lyapunov"),
        (STRAINS, "b/d > c/e and endemic.J > 0 => globally_stable(endemic)", "refuted", "counterexample"),
        (STRAINS, "b*e == c*d and R0 > 1 => count(endemic) == 2", "refuted", "counterexample"),
        (OPPOSED, "p == q => count(endemic) == 0", "refuted", "counterexample"),
        (SIR, "globally_stable(endemic) => R0 > 1", "supported", "no counterexample"),
        (LEAKY, "R0 == (1 - p)*b*L/(m*d)", "undecided", "'assume 1 - p >= 0'"),
        (FRACTIONS, EXTINCT, "supported", "'assume E + I + R <= 1'"),
        (POLE, EXTINCT, "supported", "'assume I <= 1'"),
        (f"{POLE}; assume I <= 1", EXTINCT, "proved", "region I <= 1"),
    ],
)
def test_the_verdict_and_its_reason(model, text, claim, verdict, words):
    (found,) = model(text).verify(claim)
    assert found.verdict == verdict and words in found.method


@pytest.mark.parametrize(("duration", "total"), [(1, 1), (2, 1), (100, 100), (50, 100)])
def test_a_duration_is_not_taken_for_the_total_that_it_happens_to_equal(model, duration, total):
    sis = model(f"infected: I; S -> I: b*S*I; I -> S: I/D; D = {duration}; S(0) = {total} - 0.1; I(0) = 0.1")
    assert sis.verify("R0 == b*D*dfe.S" + " and dfe.S == 1" * (total == 1))
    assert sis.verify("dfe.S == D")[0].verdict == "refuted"


def test_a_divisor_that_may_be_the_total_leaves_open_what_turns_on_that(model):
    sis = model("infected: I; S -> I: b*S*I/K; I -> S: g*I; K = 100; S(0) = 99; I(0) = 1")
    assert "proved if K is the size" in sis.verify("R0 == b/g")[0].method
    assert sis.verify("R0 == 2*b/g")[0].verdict == "refuted"


def test_prove_only_refutes_nothing(run):
    status, out, _ = run("verify", "sir", "beta > gamma => unstable(dfe)", "--prove-only", "--json")
    assert status == 0 and '"undecided"' in out and "no counterexample was sought" in out
    assert {v.verdict for v in epistab.load("patch_sis").verify(prove_only=True)} == {"proved", "undecided"}


def test_a_proof_beside_a_counterexample_is_an_internal_fault(run, monkeypatch):
    planted = epistab.load("sir").verify("R0 > 0")[0]
    monkeypatch.setattr(verify, "checked_proof", lambda *_, **__: planted)
    status, out, error = run("verify", "sir", "beta > gamma => unstable(dfe)")
    assert (status, out) == (3, "") and "has a proof, yet fails" in error


@pytest.mark.parametrize("missing", ["read", "holds", "margin", "obligations"])
def test_a_predicate_has_no_default_meaning(missing):
    given = dict.fromkeys({"read", "holds", "margin", "obligations"} - {missing}, lambda *_: True)
    with pytest.raises(TypeError, match=missing):
        type("Persistent", (Predicate,), given)()


LEAKY = (
    "infected: I; S' = L - beta*S*I - (mu + phi)*S + w*V + g*a/(a + b)*I;"
    "I' = beta*(S + eps*V)*I - (g + mu)*I; V' = phi*S - (w + d)*V - eps*beta*V*I + g*b/(a + b)*I"
)
TREATED = "infected: I; S' = mu - beta*S*I - mu*S; I' = beta*S*I - (g + mu)*I - r*I^2/(a + I); a = 0"
CROWDED = "infected: I; N = S + I; S' = b*N - d*S - c*N*S - beta*S*I/N; I' = beta*S*I/N - d*I - c*N*I"
WATER = (
    "infected: I, W; S' = mu - bw*S*W - bi*S*I - mu*S; I' = bw*S*W + bi*S*I - (g + mu)*I;"
    "W' = xi*I + r*W - d*W; assume d > r"
)
CLOSED = "infected: I; S' = w*R - b*S*I/N; I' = b*S*I/N - g*I; R' = g*I - w*R; S(0) = N - 1; I(0) = 1"
OPEN = "infected: I; S' = mu - b*S*I + g*I - mu*S; I' = b*S*I - (g + mu)*I; S(0) = 0.99; I(0) = 0.01"


@pytest.mark.parametrize(
    ("text", "claim"),
    [
        (LEAKY, "R0 < 1 and beta*(1 + eps)*L/d < g + mu => globally_stable(dfe)"),  # two equal death rates
        (TREATED, "beta > g + mu => unstable(dfe)"),  # at a = 0 treatment is linear
        (CROWDED, "b == d and R0 > 1 => unstable(dfe)"),  # the equations are 0/0 there
        (WATER, "xi == 0 => R0 >= r/d"),  # growth in the water stays a transition
    ],
)
def test_a_degenerate_case_gives_no_false_proof(model, text, claim):
    with epistab.time_budget(2):
        assert model(text).verify(claim, prove_only=True)[0].verdict == "undecided"


@pytest.mark.parametrize(
    ("text", "claim"),
    [
        (CLOSED, "invariant(I <= N)"),
        (OPEN, "mu == 0 and b < g => count(endemic) == 0"),
        (CROWDED, "R0 > 1 => count(endemic) == 1"),
    ],
)
def test_a_point_outside_the_model_refutes_nothing(model, text, claim):
    with epistab.time_budget(2):
        assert model(text).verify(claim)[0].verdict != "refuted"


@pytest.mark.parametrize("low", ["A", "L"])
def test_the_disease_free_state_does_not_depend_on_names(model, low):
    text = f"infected: I; S' = S*(S/{low} - 1)*(1 - S/K) - b*S*I; I' = b*S*I - g*I; assume {low} < K"
    assert str(epistab.reproduction_number(model(text)).formula) == "K*b/g"


EXCHANGE = "S' = -a*S*I/N + b*I; I' = a*S*I/N - b*I; N = 1000; S(0) = 990; I(0) = 10"
AT_BIRTH = (
    "infected: I; N = S + I + R; S' = m*(1 - p)*N - b*S*I/N - m*S; I' = b*S*I/N - (g + m)*I;"
    "R' = m*p*N + g*I - m*R"
)
WANING = "infected: I; S' = L - b*S*I - m*S + w*R; I' = b*S*I - (a + g + m)*I; R' = g*I - (m + w)*R"
VECTORS = (
    "infected: I, J; S -> I: a*S*J/N; I -> S: g*I; V -> J: b*V*I/N; J -> V: m*J;"
    "N = 1000; S(0) = 999; I(0) = 1; V(0) = 1000"
)
GROUPS = "infected: I, J; S -> I: b*S*(I + J)/N; I -> S: g*I; U -> J: b*U*(I + J)/N; J -> U: g*J"
SEXES = "infected: Im, If; Sm -> Im: a*Sm*If/Nf; Im -> Sm: g*Im; Sf -> If: b*Sf*Im/Nm; If -> Sf: g*If"
IMMUNE = "infected: I; S' = -b*S*I + g*I(t - tau); I' = b*S*I - g*I; history: I = 0; S(0) = 0.99; I(0) = 0.01"
LAGGED_GROWTH = "x' = r*x*(1 - x/K) - a*x*y; y' = y*gamma_delay(b*x - d, T, 1); equilibrium E: x > 0, y = 0"
IMITATION = (
    "infected: I; S' = m*(1 - x) - b*S*I - m*S; I' = b*S*I - (g + m)*I; x' = k*x*(1 - x)*(w*I - 1);"
    "assume x <= 1"
)


@pytest.mark.parametrize(
    ("text", "claim", "verdicts"),
    [
        (AT_BIRTH, "p == 0 => stable(dfe)", {"refuted"}),
        (WANING, "a == w == 0 => stable(dfe)", {"refuted"}),
        (EXCHANGE, "a < b => dies_out(I)", {"proved"}),
        ("infected: I; S -> I: b*S*I + e*S; I -> S: g*I", "count(endemic) == 1", {"proved"}),
        (VECTORS, "R0^2 == a*b/(g*m)", {"refuted", "undecided"}),
        (GROUPS, "R0 == 2*b/g", {"refuted", "undecided"}),
        (SEXES, "dfe.Sm == Nm", {"proved"}),
        (IMMUNE, "R0 == b/g", {"proved"}),
        (LAGGED_GROWTH, "b*K < d => count(E) == 0", {"refuted", "undecided"}),
        (
            "infected: I; S' = L - b*S*I^p - S; I' = b*S*I^p - I; assume p > 1",
            "globally_stable(dfe)",
            {"refuted", "supported", "undecided"},
        ),
        (IMITATION, "invariant(S + I <= 1)", {"proved", "supported"}),
        (
            "infected: I; S' = L - b*S*I^n - S; I' = b*S*I^n - I; assume n > 1",
            "stable(dfe)",
            {"proved", "supported", "undecided"},
        ),
    ],
)
def test_zeros_totals_and_limits_are_taken_as_the_author_means_them(model, text, claim, verdicts):
    with epistab.time_budget(2):
        assert model(text).verify(claim)[0].verdict in verdicts


SIS = "infected: I; S -> I: b*S*I/N; I -> S: g*I; N = 1000"
MASS_ACTION = "infected: I; S -> I: b*S*I; I -> S: g*I"
QUARANTINE = "infected: I, Q; S -> I: b*S*I/(N - Q); I -> Q: q*I; Q -> S: e*Q; N = 1000"
VERTICAL = "infected: I; S' = m - p*m*I - b*S*I - m*S; I' = b*S*I + p*m*I - g*I"
BORN = (
    "infected: I; S' = m*(S + (1 - p)*I) - b*S*I/N - m*S + g*I; I' = b*S*I/N + p*m*I - (g + m)*I;"
    "assume p < 1; N = 1000"
)
CROWDING = "infected: I; S' = r*S - a*S*(S + I) - a*b*S*I; I' = a*b*S*I - d*I - a*I*(S + I)"
ELIMINATED = "infected: I; N' = A - d*N; I' = b*(N - I - R)*I - (d + g)*I; R' = p*A + g*I - d*R; assume p < 1"
MIXING = "infected: I, J; S -> I: S*(b*I/N1 + c*J/N2); I -> S: g*I; U -> J: U*(c*I/N1 + b*J/N2); J -> U: g*J"
WATERBORNE = "infected: I, B; I' = b*(N - I)*B - g*I; B' = -d*B"
DRUG = "infected: I, V; S' = L - b*S*V - m*S; I' = b*S*V - d*I; V' = p*I*Z - c*V; Z' = h - u*Z"
PHAGE = "infected: P; S' = L - m*S - k*S*P; P' = n*k*S*P - k*S*P - u*P"
COUNTED = "infected: I; S -> I: b*S*I/N; I -> R: g*I; I -> : a*I; R -> S: w*R; C' = b*S*I/N; N = 1000"
INCUBATING = "infected: I; S' = -b*S*I/N + g*I; I' = b*S(t - tau)*I(t - tau)/N - g*I; N = 1000"
SHEDDING = "infected: I, W; S' = L - b*S*W - m*S; I' = b*S*W - g*I; W' = x*I*(1 - W/K) - d*W"
TICKS = "infected: I, V; S' = L - a*S*V - d*S; I' = a*S*V - d*I; U' = A - f*U; V' = c*f*U*I/(S + I) - m*V"
RELAPSE = f"infected: I; {HOST} - g*I + g*exp(-m*tau)*I(t - tau)"


@pytest.mark.parametrize(
    ("text", "claim", "verdict"),
    [
        (f"{GROUPS}; N = 1000; S(0) = 299; I(0) = 1; U(0) = 700", "R0 == b/g", "proved"),
        (f"{GROUPS.replace('/N', '')}; S(0) = 0.29; I(0) = 0.01; U(0) = 0.7", "R0 == b/g", "proved"),
        (GROUPS, "R0 == b/g", "undecided"),
        (VECTORS.split(";N = ")[0], "dfe.S == N", "undecided"),
        (VECTORS.replace("V(0) = 1000", "V(0) = 5000"), "R0^2 == a*b*dfe.V/(g*m*N)", "proved"),
        (f"{COUNTED}; S(0) = 990; I(0) = 10; C(0) = 10", "R0 == b/(g + a)", "proved"),
        (f"{SIS}; S0 = 990; I0 = 10; S(0) = S0; I(0) = I0", "R0 == b/g", "undecided"),
        (f"{SIS}; S(0) = (1 - p)*N; I(0) = 0; assume p < 1", "b > g => unstable(dfe)", "refuted"),
        (f"{SIS}; S(0) = (1 - p)*N - 1; I(0) = 1; p = 0", "0.5 < p < 1 and b > g => R0 > 1", "undecided"),
        (f"{MASS_ACTION}; N = 1; S(0) = N - 0.01; I(0) = 0.01", "N == 2 => R0 == 2*b/g", "proved"),
        (f"{MASS_ACTION}; N = 1000; S(0) = 990; I(0) = 10", "R0 == b*N/g", "proved"),
        (f"{QUARANTINE}; S(0) = 990; I(0) = 10", "R0 == b/q", "proved"),
        (f"{SIS}; I -> S: T*I/N; S(0) = 990; I(0) = 10", "b < g => stable(dfe)", "proved"),
        (VERTICAL, "p*m < g => R0 == b/(g - p*m)", "undecided"),
        (PHAGE, "R0 == n*k*L/(k*L + u*m)", "proved"),
        (ELIMINATED, "R0 == b*A*(1 - p)/(d*(d + g))", "proved"),
        (MIXING, "R0 == (b + c)/g", "undecided"),
        (f"{WATERBORNE} + x*I + c*B*E; E' = Q - w*E", "c*Q < d*w => R0 == b*N*x/(g*(d - c*Q/w))", "proved"),
        (f"{WATERBORNE} + x*I*(1 - B/K)", "R0 == b*N*x/(g*d)", "undecided"),
        (DRUG, "R0 == b*L*p*h/(m*d*c*u)", "proved"),
        (CROWDING, "R0 == b*r/(d + r)", "proved"),
        (f"{SIR} - b*e*I*P; P' = h - P", "R0 == b*L/(m*(d + b*e*h))", "proved"),
        (f"{BORN}; S(0) = 1000; I(0) = 1", "R0 == b/(g + m - p*m)", "undecided"),
        (
            "infected: I; I' = b*I*(1 - I) + p*m*I - (m + g)*I; assume p < 1",
            "R0 == b/(g + m - p*m)",
            "undecided",
        ),
        (f"{MASS_ACTION}; S(0) = 0.999; I(0) = 0.0001", "b < g => stable(dfe)", "undecided"),
        (SIR, "R0 < 1  =>  lyapunov(dfe, I + (S - dfe.S)^2)", "refuted"),
        (f"{SIS}; S(0) = 1000; I(0) = 1", "R0 == b/g", "undecided"),
        (f"{SIS}; S(0) = N; I(0) = 1", "R0 == b/g", "undecided"),
        (f"{SIS}; S(0) = 1000; I(0) = 1", "R0 == 2*b/g", "refuted"),
        (f"{SIS}; S(0) = 499; I(0) = 1", "R0 == b/g", "refuted"),
        (f"{INCUBATING}; S(0) = 990; I(0) = 10", "R0 == b/g", "proved"),
        (SHEDDING, "R0 == b*x*L/(m*g*d)", "undecided"),
        (SHEDDING, "R0 == b*x*L/(m*g)", "refuted"),
        (TICKS, "R0^2 == a*c*A/(d*m)", "undecided"),
        (RELAPSE, "R0 == b*L/(m*(d + g - g*exp(-m*tau)))", "proved"),
        (WANING, "a*w == 0 => stable(dfe)", "refuted"),
        (WANING, "a + w == 0 and R0 < 1 => stable(dfe)", "proved"),
    ],
)
def test_no_refutation_turns_on_a_guess_at_the_total_or_the_split(model, text, claim, verdict):
    with epistab.time_budget(2):
        assert model(text).verify(claim)[0].verdict == verdict


def test_a_verdict_on_the_value_of_r0_names_a_split_that_is_in_doubt(model):
    assert "'new_infections I: " in model(VERTICAL).verify("R0 > 2", prove_only=True).notes[-1]
    assert not model(VERTICAL).verify("R0 > 1", prove_only=True).notes
    assert not model(f"infected: I; {HOST}").verify("R0 > 2", prove_only=True).notes


PROPORTIONS = "infected: i; s' = b - b*s - k*s*i + g*i + a*s*i; i' = k*s*i - (g + a + b)*i + a*i^2"
RENEWED = "infected: I; S' = m*(N - S) - b*S*I + g*I; I' = b*S*I - (g + m)*I; N = 1000; S(0) = 990; I(0) = 10"
TWO_GROUPS = "S -> I: b*S*(I + J); I -> S: g*I; U -> J: c*U*(I + J); J -> U: g*J"
VACCINATED = "infected: I; S -> I: b*S*I; V -> I: e*b*V*I; I -> S: g*I"
OPEN_SIR = "infected: I; S' = L - b*S*I - m*S; I' = b*S*I - (g + m)*I; R' = g*I - m*R"
BIRTHS = "infected: I; S' = b*(S + I) - k*S*I + g*I - d*S; I' = k*S*I - (g + d)*I; S(0) = 9; I(0) = 1"
SHARES = "infected: I, A; f = b*S*(I + A); S' = 1 - f - S; I' = p*f - g*I; A' = q*f - h*A; assume p + q == 1"
GAMMA_IMMUNITY = "infected: I; S' = gamma_delay(g*I, tau, 2) - b*S*I; I' = b*S*I - g*I"
REPLICATOR = "x' = x*(a - a*x - c*y); y' = y*(c - a*x - c*y); real: a, c; equilibrium E1: x > 0, y = 0"


@pytest.mark.parametrize(
    ("text", "claim", "verdict"),
    [
        (f"{PROPORTIONS}; assume s + i == 1", "R0 > 1 => globally_stable(endemic)", "proved"),
        (f"{PROPORTIONS}; assume s + i == 1", "R0 > 1 => unstable(endemic)", "refuted"),
        (f"{PROPORTIONS}; assume s + i == 2", "R0 > 1 => unstable(endemic)", "undecided"),
        (f"{REPLICATOR}; assume x + y == 1", "a > c => stable(E1)", "proved"),
        (f"{MASS_ACTION}; assume S + I == 100", "R0 == 100*b/g", "proved"),
        (f"{MASS_ACTION}; assume S + I == 100", "possible(100*b < g and unstable(dfe))", "refuted"),
        (f"{PROPORTIONS}; N = s + i; assume N == 1", "R0 == k/(g + a + b)", "proved"),
        (f"{TWO_GROUPS}; assume S + I + U + J == 1", "dies_out(J)", "undecided"),
        (f"{SIS}; assume S + I == 600", "R0 == 600*b/(N*g)", "proved"),
        (f"{OPEN_SIR}; assume S + I + R == L/m", "derivative(R0, L) > 0", "proved"),
        (f"{MASS_ACTION}; N = S + I; K = 5; assume N == K", "derivative(R0, K) == b/g", "proved"),
        (f"{SIS}; I0 = 1; S(0) = 1000 - I0; I(0) = I0", "R0 == b/g", "undecided"),
        (f"{TWO_GROUPS}; M = 1; assume U + J == M; S(0) = 9; U(0) = 1", "eventually(I <= 9)", "undecided"),
        (
            "A -> C: k*A*V; C -> A: d*C; V' = d*C - k*A*V; assume A + C == 1; assume V + C == 9",
            "eventually(C <= 1)",
            "undecided",
        ),
        (f"{BIRTHS}; assume b == d", "R0 == k*dfe.S/(g + d) and dfe.S > 0", "proved"),
        (BIRTHS, "R0 < 1", "undecided"),
        ("x' = pi - x", "interior.x < 4", "undecided"),
        ("x' = pi - x; assume 0 < pi < 5", "interior.x < 4", "refuted"),
        (f"{MASS_ACTION}; S(0) = 999; I(0) = 1", "R0 > 1 => endemic.I == dfe.S*(1 - 1/R0)", "proved"),
        ("infected: I; I' = b*(1 - I - R)*I + c*R*I - I; R' = I - c*R*I - R", "R0 == b", "proved"),
        ("infected: y; x' = r*x - b*x*y; y' = c*b*x*y - a*y", "R0 < 1", "undecided"),
        (SHARES, "p == 1 => R0 == b/g", "proved"),
        (f"{SHARES}; assume 0 <= p <= 1", "p < 1 => derivative(R0, h) < 0", "proved"),
        (
            "infected: I; I' = (b + c)*I*(1 - I) - I; assume c == e*b; assume 0 < e <= 1; e = 1",
            "R0 > 0",
            "proved",
        ),
        ("infected: I; I' = r*g*I(t - tau) - r*g*I(t - tau)*I - g*I", "R0 == r", "proved"),
        (
            "infected: I; born = p*m*I(t - tau); S' = m - b*S*I - m*S - born; I' = b*S*I + born - (g + m)*I",
            "R0 == (b + p*m)/(g + m)",
            "proved",
        ),
        ("infected: I; S -> I: b*S*I; S -> V: v*S; I -> V: g*I; S(0) = 9; I(0) = 1", "R0 < 1", "undecided"),
        (f"{BIRTHS}; assume b == d", "d == 0 => R0 < 1", "refuted"),
        (f"{BIRTHS}; assume b == d", "R0 > 2 => count(endemic) == 0", "refuted"),
        (f"{SHARES}; assume 0 <= p <= 1; p = 1; q = 0", "R0 > b*p/g", "refuted"),
        (
            "infected: I; S' = 1 - (b - c)*S*I - S; I' = b*S*I - c*S*I - I; assume b > c",
            "R0 == b - c",
            "proved",
        ),
        (
            "infected: I; I' = b*I*(1 - I) + m*I(t - tau)/2 - (g + m)*I",
            "R0 == (b + m/2)/(g + m)",
            "undecided",
        ),
        (
            "infected: I; S' = b*S - k*S*I + I - d*S; I' = k*S*I + b*I - d*I - I; assume b == d",
            "R0 == (k*dfe.S + b)/(1 + d)",
            "proved",
        ),
        (BIRTHS, "b == d => dfe.S == 0", "undecided"),
        (f"infected: I, J; {TWO_GROUPS}; assume J == 0", "R0 >= 1", "undecided"),
        (f"{REPLICATOR}; assume y > 0", "stable(E1)", "undecided"),
        ("x' = -r*x*gamma_delay(log(x), tau, 2)", "r*tau > 5 => stable(interior)", "refuted"),
        (f"{GAMMA_IMMUNITY}; S(0) = 0.99; I(0) = 0.01", "R0 == b/g", "proved"),
        (f"{OPEN_SIR}; assume S + I + R == L/m", "invariant(S + I + R == 2)", "undecided"),
        (f"{VACCINATED}; assume S + V + I == 1", "R0 == b/g", "undecided"),
    ],
)
def test_stability_is_within_the_total_that_the_model_declares(model, text, claim, verdict):
    with epistab.time_budget(2):
        assert model(text).verify(claim)[0].verdict == verdict


def test_the_numbers_keep_to_a_declared_total_too(model):
    """Across the line s + i = 1 the endemic state has the root +1, and along it -4."""
    found = model(f"{PROPORTIONS}; assume s + i == 1; b = 1; g = 1; a = 3; k = 9").analyze()
    assert [e.stability for e in found.equilibria] == ["unstable", "stable"]
    assert found.equilibria[1].rightmost == pytest.approx(-4) and all(check.passed for check in found.checks)
    closed = model(f"{MASS_ACTION}; assume S + I == 1000; b = 0.002; g = 0.5")
    assert closed.sweep({"g": (0.5, 1, 2)}, show=["R0"])["R0"].tolist() == pytest.approx([4, 2])
    assert closed.threshold().value == pytest.approx(4) and closed.equilibria()[1].root.point[1] == 750


def test_the_formulas_and_the_explorer_keep_to_a_declared_total(model):
    closed = model(f"{SIS}; assume S + I == 600; b = 2.5; g = 1")
    assert epistab.reproduction_number(closed).value == pytest.approx(1.5)
    assert pickle.loads(pickle.dumps(epistab.reproduction_number)) is epistab.reproduction_number
    live = Live(model(f"{PROPORTIONS}; assume s + i == 1; b = 1; g = 1; a = 3; k = 9"))
    values = np.array([float(live.model.values[p]) for p in live.ranges])
    assert [rest.stability for rest in live.equilibria(values)[0]] == ["unstable", "stable"]
    assert live.r0(values) == pytest.approx(1.8)


def test_no_formula_is_given_where_the_values_alone_close_the_population(model):
    text = f"{BIRTHS}; b = 1; d = 1; g = 1; k = 1"
    with pytest.raises(epistab.NotApplicable, match="assume b - d == 0"):
        epistab.reproduction_number(model(text))
    assert epistab.reproduction_number(model(f"{text}; assume b == d")).value == pytest.approx(5)


def test_a_parameter_that_is_tied_to_another_cannot_vary_alone(model):
    with pytest.raises(epistab.ModelError, match="ties p"):
        model(SHARES).verify("derivative(R0, p) > 0")
    with pytest.raises(epistab.ModelError, match="ties p and q"):
        model(f"{SHARES}; p = 0.5; q = 0.5; b = 1; g = 1; h = 1").sweep({"p": (0.1, 0.9, 2)})


def test_the_analysis_says_when_there_is_nobody_to_infect(model):
    dying = model("infected: I; S' = -S*I - S/100; I' = S*I - I; S(0) = 9; I(0) = 1")
    with pytest.warns(UserWarning, match="no S to infect"):
        dying.threshold()
    assert epistab.reproduction_number(dying).value is None
    found = dying.analyze(checks=False)
    assert found.r0 == 0 and any("no S to infect" in note for note in found.notes)


def test_a_sweep_does_not_leave_a_total_that_only_the_initial_values_keep(model):
    delayed = "infected: I; S' = I - 2*S*I(t - 1)/N; I' = 2*S*I(t - 1)/N - I; S(0) = 9; I(0) = 1; N = 10"
    with (
        pytest.warns(UserWarning, match="initial values alone"),
        pytest.raises(epistab.ModelError, match="break"),
    ):
        model(f"{delayed}; assume S + I == N").sweep({"N": (10, 40, 2)})


def test_a_past_that_adds_to_the_susceptibles_leaves_their_level_open(model):
    text = "infected: I; S' = S(t - 5) - S - 3*S*I; I' = 3*S*I - I; S(0) = 1; I(0) = 0"
    assert model(text).threshold().value == pytest.approx(3)
    with pytest.raises(epistab.NotApplicable, match="size of the population"):
        model(f"{text}; history: S = 0").threshold()


def test_a_loss_that_is_multiplied_out_still_marks_the_susceptibles(model):
    text = "infected: I; S' = S*exp(-I) - S; I' = S*(1 - exp(-I)) - I/2; R' = I/2; S(0) = 0.9; I(0) = 0.1"
    assert model(text).threshold().value == pytest.approx(2)


def test_an_equality_that_is_no_total_gets_a_warning(model):
    with pytest.warns(UserWarning, match="not taken as a conserved total"):
        model(f"{PROPORTIONS}; assume s + i == 2; b = 1; g = 1; a = 3; k = 9").equilibria()


@pytest.mark.parametrize("claim", ["b*N > g => unstable(dfe)", "b*N < g => globally_stable(dfe)"])
def test_no_total_is_guessed_where_a_hypothesis_closes_the_population(model, claim):
    with epistab.time_budget(0.3):
        assert model(RENEWED).verify(f"m == 0 and {claim}")[0].verdict in ("supported", "undecided")


def test_a_root_that_is_zero_but_for_rounding_is_not_stable(model):
    treated = model("infected: I; S' = 1 - 2.2*S*I/(S + I) - 0.2*S; I' = 2.2*S*I/(S + I) - 1.2*I - I/(1 + I)")
    assert [e.stability for e in treated.equilibria()] == ["marginal", "stable"]


def test_relapse_after_a_delay_is_a_transition_though_the_recovered_lose_it(model):
    back = "g*exp(-tau)*I(t - tau)"
    text = f"infected: I; S' = 1 - b*S*I - S; I' = b*S*I - (g + 1)*I + {back}; R' = g*I - {back} - R"
    assert model(text).verify("R0 == b/(g + 1 - g*exp(-tau))", prove_only=True)


def test_a_stage_is_left_by_a_delayed_copy_of_its_inflow_whose_rate_is_a_number(model):
    text = "infected: I; F = 2*S*I; S' = m - F - m*S; I' = F - exp(-m)*F(t - 1) - m*I; m = 0.1"
    assert model(text).threshold().value == pytest.approx(20 * (1 - np.exp(-0.1)))


def test_a_sweep_keeps_the_split_and_the_special_values_of_the_model(model):
    born = (
        "infected: I; S' = m - b*S*I - m*S - p*m*I; I' = b*S*I + p*m*I - (g + m)*I; m = 0.1; g = 0.1; p = 0.5"
    )
    assert model(born).sweep({"b": (0.5, 1, 2)}, show=["R0"])["R0"].tolist() == pytest.approx([2.75, 5.25])
    vaccinated = model("infected: I; S -> I: S*I/2; S -> R: v*S; I -> R: I; S(0) = 9; I(0) = 1")
    with pytest.warns(UserWarning, match="no S to infect"):
        found = vaccinated.sweep({"v": (0, 1, 2)}, show=["R0"], jobs=1)
    assert found["R0"].tolist() == pytest.approx([5, 0])


def test_the_death_rate_in_a_survival_factor_makes_no_birth_of_a_relapse(model):
    text = "infected: I; S' = m - m*S - b*S*I; I' = b*S*I - (g + m)*I + g*exp(-m*tau)*I(t - tau)"
    assert model(text).verify("R0 == b/(g + m - g*exp(-m*tau))", prove_only=True)


def test_a_long_exponent_needs_no_search_for_exact_roots(model):
    found = model("x' = x*(1 - (x/K)^th); K = 12.4; th = 0.7361234").equilibria()
    assert found[-1].state["x"] == pytest.approx(12.4)


def test_a_state_too_small_for_the_search_refutes_nothing(model):
    with epistab.time_budget(0.3):
        found = model("u' = 1/(1 + v^60) - u; v' = b*exp(-u) - v").verify("b == 40 => persistent(u)")
    assert found[0].verdict != "refuted"


@pytest.mark.parametrize(
    ("text", "verdict", "note"),
    [
        ("x' = ax - b x y; y' = c x y - d y", "undecided", "ax is read as one parameter"),
        ("x' = a x - b x y; y' = cxy - d y", "undecided", "write c*x*y"),
        ("x' = rx*(1 - x/K) - h*x", "undecided", "rx is read as one parameter"),
        ("x' = x(r - ax)", "undecided", "ax is read as one parameter"),
        ("N' = r0N(1 - N/K) - h N", "undecided", "write r0*N"),
        ("I' = b*I*(1 - I) - gammaI", "undecided", "write gamma*I"),
        ("x' = r x(1 - x/K) - qEx", "undecided", "write qE*x"),
        ("u' = 1 - u; v' = u - mu v", "proved", ""),
        ("N = S + I; S' = bN - d*S; I' = -I", "undecided", "write b*N"),
        ("N = S + I; S' = muN - mu*S; I' = -I", "undecided", "write mu*N"),
        ("N' = rmaxN(1 - N/K) - h N", "undecided", "write rmax*N"),
        ("N' = aN - b*N*log(N)", "undecided", "write a*N"),
        ("I' = 1 - deltaH*I; H' = deltaH*I - H", "proved", "deltaH is read as one parameter"),
        ("h' = 1 - beta_hv h v; v' = -v", "proved", ""),
        ("S' = μN - βSI/N - μS; I' = βSI/N - I", "undecided", "write mu*N"),
        ("S' = b*N - b*S; I' = bN - I/N", "undecided", "write b*N"),
        ("x' = r*x*(1 - x/K) - qEx", "undecided", "write qE*x"),
        ("S' = μN₀ - μS - S/N₀", "undecided", "write mu*N0"),
        ("x' = b e^(-a₁τ₁) x(t - τ₁) - x", "undecided", "write a1*tau1"),
        ("S' = 1 - betaS*I; I' = betaS*I - I", "undecided", "write beta*S"),
        ("I' = b*(1 - I)*I - I; C' = b*(1 - I)*I; assume I <= 1", "proved", ""),
        ("N' = p*N_tau*exp(-N_tau) - N", "undecided", "Write N(t - tau)"),
        ("index: j in 1..2; x[j]' = 1 - g_j*x[j]", "undecided", "Write g[j]"),
        ("x' = 1 - a_1 x/(1 + a_1h_1 x)", "undecided", "a_1h_1 is read as one parameter"),
        ("x' = DS_0 - D x", "undecided", "DS_0 is read as one parameter"),
        ("x' = 1 - mx*x", "proved", "mx is read as one parameter"),
        ("x' = ax - x; assume ax > 0", "proved", ""),
        ("E' = 1 - E; I' = 2E-3I", "undecided", "2*E - 3"),
        ("E' = 1 - E; I' = 2E-3*I", "proved", ""),
    ],
)
def test_the_verdicts_come_with_the_reader_s_doubts(model, text, verdict, note):
    found = model(text).verify("nonnegative", prove_only=True)
    assert found[0].verdict == verdict and note in str(found)


@pytest.mark.parametrize(
    ("claim", "verdict", "words"),
    [
        ("R0 > 1 => count(endemic) == 1", "undecided", "it is proved of the states other than D"),
        ("R0 > 1 => count(endemic) == 0", "undecided", "it is refuted of the states other than D"),
        ("R0 > 1/2 => count(endemic) == 1", "refuted", "a counterexample"),
        ("R0 == b/2", "proved", ""),
    ],
)
def test_no_verdict_turns_on_a_counter_of_deaths(model, claim, verdict, words):
    with epistab.time_budget(0.5):
        (found,) = model("infected: I; S' = 1 - b*S*I - S; I' = b*S*I - 2*I; D' = I").verify(claim)
    assert found.verdict == verdict and words in found.method


def test_a_sweep_and_a_diagram_name_a_counter(model):
    counted = model("infected: I; S' = 1 - b*S*I - S; I' = b*S*I - 2*I; D' = I; b = 4")
    with pytest.warns(UserWarning, match="D, which only accumulates"):
        counted.sweep({"b": (3, 4, 2)})
    assert "D, which only accumulates" in str(counted.bifurcate({"b": (3, 4)}))


def test_a_pool_that_is_multiplied_out_gives_the_same_r0_with_numbers_for_rates(model):
    text = "infected: h, v; h' = {} - h; v' = 3*h*(1 - v) - v; H = 5"
    values = [model(text.format(own)).threshold().value for own in ("2*v - 2*h*v/H", "2*v*(1 - h/H)")]
    assert values == pytest.approx([6**0.5] * 2)


def test_no_sample_takes_a_linearisation_on_a_jump(model):
    with epistab.time_budget(0.3):
        found = model("infected: I; S' = 1 - S - b*S*I; I' = b*S*I - I - if(I > 0, r, 0)").verify(
            "b > 1 => unstable(dfe)"
        )
    assert found[0].verdict == "undecided"


@pytest.mark.parametrize(
    ("more", "counters"),
    [
        ("C' = p*b*S*I; U' = (1 - p)*b*S*I", "CU"),
        ("D' = I; J' = I + c*D", "DJ"),
        ("C' = b*S*I; B' = 1; M' = S", "CBM"),
        ("W' = -I", "W"),
        ("R' = I - R", ""),
    ],
)
def test_which_states_only_accumulate(model, more, counters):
    counted = model(f"infected: I; S' = 1 - b*S*I - S; I' = b*S*I - 2*I; {more}")
    assert "".join(map(str, accumulating(counted))) == counters
    assert not accumulating(epistab.load("kermack_mckendrick"))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("I' = 3*(1 - u)*b*I*(1 - I) - 0.1*I - u*I/(1 + I); u = 0.5; b = 1", 2.5),
        ("I' = 0.5*I*(1 - I) - 0.1*I - 0.5*I/(2 + I)", 0.5 / 0.35),
        ("I' = b*(N - I)*I/N - I - I*P/N; P' = 2 - P; b = 3; N = 4", 2),
        ("S' = S*(1 - S - I) - S*I/(S + I); I' = S*I/(S + I) - 0.1*I - I*(S + I)", 1 / 1.1),
        ("I' = 0.5*(N - I)*I/N - 0.1*I - 0.2*I*P/N; P' = 100 - P; N = 100", 0.5 / 0.3),
        ("I' = I/(1 + I) - 0.2*I - 0.5*I*Z/(1 + I); Z' = 1 - Z", 1 / 0.7),
        ("I' = b*I*(1 - I) - g*I - I/(1 + a*I); b = 3; g = 0.5; a = 1", 2),
        ("S' = S - S*(S + I) - b*S*I/(S + I); I' = b*S*I/(S + I) - 0.1*I - I*(S + I); b = 3", 3 / 1.1),
    ],
)
def test_a_loss_whose_rate_only_resembles_that_of_infection_is_a_transition(model, text, value):
    assert model(f"infected: I; {text}").threshold().value == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("space: x; u' = Du*laplace(u) + ru*u*(1 - u)", ""),
        ("age: a in [0, 2]; infected: i; i' = integral(bi*i(s), s)*(1 - i) - gi*i", ""),
        ("age: a in [0, 2]; infected: i; i' = integral(i(s), s)*(1 - i) - gi", "write g*i"),
        ("age: a in [0, 2]; infected: i; i' = pi*integral(i(s), s)*(1 - i) - i", "pi is read"),
    ],
)
def test_a_probable_misreading_is_seen_in_every_class(model, text, words):
    reason = misreading(model(text))
    assert words in reason and bool(reason) == bool(words)


@pytest.mark.parametrize(
    ("rate", "value"),
    [
        ("b*N*I - b*I^2 - b*(1 - s)*V*I", 2 * (4 - 0.75 * 2)),
        ("b*(N - I)*I - V/(2 + V)*(N - I)*I", 1.5 * 4),
        ("b*N*I*(1 - I/N) - b*V*I", 2 * (4 - 2)),
        ("b*N/s*I - b*I^2 - b*V*I", 2 * (16 - 2)),
    ],
)
def test_those_whom_a_vaccine_protects_are_taken_from_the_new_infections(model, rate, value):
    vaccinated = model(f"infected: I; I' = {rate} - I; V' = 2 - V; b = 2; N = 4; s = 0.25")
    assert vaccinated.threshold().value == pytest.approx(value)


@pytest.mark.parametrize(
    ("equation", "value", "is_noted"),
    [
        ("0.25*(N - I - V)*I - I", 0.25 * (4 - 2), False),
        ("0.5*(N - I - V)*I/N + 0.1*V*I/N - I", 0.25 + 0.05, False),
        ("b*(N - I)*I/sqrt(N) - (1 + k*N)*I", 2 * 2 / 3, False),
        ("b*(N - I - V)*I - (1 + k*N^2)*I", 2 * 2 / 9, False),
        ("b*(N - I)*I/N - (1 + k*N)*I", 2 / 3, False),
        ("0.25*(N - I - 0.9*V)*I - I", 1 / 1.45, True),
    ],
)
def test_a_total_that_is_a_state_keeps_its_bracket_and_takes_no_deaths(model, equation, value, is_noted):
    own = model(f"infected: I; I' = {equation}; N' = 4 - N; V' = 2 - V; k = 0.5; b = 2")
    assert own.threshold().value == pytest.approx(value)
    assert bool(remarks_on_split(own)) == is_noted


def test_contacts_that_awareness_prevents_are_no_removal(model):
    text = "infected: I; S' = 1 - 4*S*I + c*M*S*I - S; I' = 4*S*I - c*M*S*I - I; M' = 2 + I - M; c = 0.5"
    assert model(text).threshold().value == pytest.approx(3)
    text = "N = S + A + I; F = b*S*I/N - c*A*S*I/N^2; S' = 1 - F - 2*S; A' = S - A; I' = F - I; b = 4; c = 2"
    assert model(f"infected: I; {text}").threshold().value == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("text", "claim"),
    [
        ("I' = I*(1 - I) - V*I - g*I; V' = 1/2 - V", "R0 == 1/(2*g)"),
        ("I' = b*I*(1 - I) - I; W' = -I", "R0 > 1 => count(endemic) == 0"),
    ],
)
def test_a_loss_on_contact_and_a_stock_that_runs_down_have_two_readings(model, text, claim):
    with epistab.time_budget(0.5):
        assert model(f"infected: I; {text}").verify(claim)[0].verdict == "undecided"


def test_a_removal_that_may_be_prevented_infections_is_named(model):
    found = model("infected: I; I' = b*(1 - I)*I - c*V*I - I; V' = 1 - V").analyze()
    assert any("is taken as a removal from I" in note for note in found.notes)


def test_a_fixed_infectious_period_keeps_its_new_infections_where_s_is_eliminated(model):
    leaving = "b*exp(-m*tau)*(1 - I(t - tau))*I(t - tau)"
    own = model(f"infected: I; I' = b*(1 - I)*I - {leaving} - m*I; b = 2; m = 0.5; tau = 1")
    assert own.threshold().value == pytest.approx(4 * (1 - math.exp(-0.5)))


def test_births_without_deaths_have_no_disease_free_state_far_out(model):
    own = model("infected: I; S(t+1) = S + 1 - I(t+1); I(t+1) = S*(1 - exp(-b*I)); b = 0.01")
    assert [e.state["I"] for e in own.equilibria()] == pytest.approx([1])


MATURING = "b*q*A(t - 1)"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("E, I; S' = 1 - S - 4*S*I + 2*(1 - S - E - I); E' = 4*S*I - 3*E; I' = 2*E - I", 8 / 3),
        ("I, A; N' = 1 - N - s*I; I' = 3*(N - I)*(I + A)/N - (1 + s)*I; A' = s*I - 2*A; s = 1", 1.5 * 1.5),
        ("I, W; N' = 1 - N - 2*I; I' = 6*(N - I)*W - 3*I; W' = 2*I - W", 4),
        ("E, I; S' = 1 - 0.5*I - S - 4*S*I; E' = 4*S*I + 0.5*I - 3*E; I' = 2*E - I", 4.5 * 2 / 3),
        (
            "E, I; S' = m*(1 - I - S) - 4*S*I; E' = 4*S*I + m*I - (m + 2)*E; I' = 2*E - (m + 1)*I; m = 1",
            5 / 3,
        ),
        ("E, I; S' = 1 - S - 4*S*I + 3*(1 - S - E - I); E' = 3*S*I - 3*E; I' = S*I + 2*E - I", 3),
        ("E, I; S' = 1 - S - 4*S*I + 2*(1 - S - E - I); E' = 3*S*I - 3*E; I' = S*I + 2*E - I", 3),
        ("I; I' = b*I/(1 + I) - c*I/(1 + I) - I; b = 6; c = 1", 3),
        ("I; I' = b*I/(1 + I) - c*I(t - 1)/(1 + I(t - 1)) - I; b = 6; c = 1", 3),
        (f"J, A; J' = b*A - {MATURING} - J; A' = {MATURING} - A - A^2; b = 6; q = 0.5", 3),
        ("I, Y; N' = 1 - N; I' = (b*Y + h*I)*(N - I)/N - I; Y' = (1 - Y)*I - Y; b = 6; h = 1", 3),
        ("I, D; N' = m - m*N - a*I; I' = D*(N - I) - (m + a)*I; D' = (m + a)*I - D/3; m = 1; a = 2", 3),
        (
            "L, P, A; L' = b*A - F - L; P' = F - q*F(t - 1) - P; A' = q*F(t - 1) - A; "
            "F = b*q*A(t - 1); b = 8; q = 0.5",
            2,
        ),
        ("E, I; E' = b*(I + h*E) - 2*E; I' = 2*E - I; b = 0.5; h = 1", 0.75),
        ("E, I; N' = m - m*N; E' = b*(N - E - I)*I/N + q*m*I - 2*E; I' = E - I; b = 3; m = 1; q = 1", 2),
        (
            "I; S' = 1 - S - S*I; I' = S*I - (g + r + 1)*I + (g + r)*exp(-q)*I(t - 1); "
            "g = 1; r = 1; q = log(2)",
            0.5,
        ),
        ("I; N' = 4 - N; I' = (N - I)*I - I - I*P; P' = 1 - P + I*P/2", 2),
    ],
)
def test_a_term_that_an_uninfected_state_loses_too_is_new_only_as_a_birth(model, text, value):
    assert model(f"infected: {text}").threshold().value == pytest.approx(value)


def test_states_of_very_different_sizes_hide_no_crossing(model):
    text = "x' = 1/(1 + z(t - tau)^2) - x/200; y' = 5*x - y; z' = 400*y - z/500; tau = 1"
    with epistab.time_budget(1):
        assert model(text).verify("destabilises(interior, tau)")[0].verdict != "refuted"


def test_a_fixed_infectious_period_keeps_new_infections_that_are_linear(model):
    text = "F = b*(N - I)*I/N; N' = 1 - m*N; I' = F - exp(-m*tau)*F(t - tau) - m*I; b = 2; m = 0.5; tau = 1"
    assert model(f"infected: I; {text}").threshold().value == pytest.approx(4 * (1 - math.exp(-0.5)))


def test_a_contact_that_survival_scales_leaves_mitosis_open(model):
    text = "T' = 1 - T - b*T*I; I' = b*exp(-tau)*T(t - tau)*I(t - tau) + r*I*(1 - I/C) - d*I; assume d > r"
    with epistab.time_budget(1):
        found = model(f"infected: I; {text}").verify("R0 == b*exp(-tau)/(d - r)")[0]
    assert found.verdict != "refuted"


def test_deaths_that_infected_births_replace_have_two_readings(model):
    text = "S' = m*(S + E) - b*S*I - m*S + g*I; E' = b*S*I + m*I - (m + s)*E; I' = s*E - (m + g)*I"
    with epistab.time_budget(1):
        own = model(f"infected: E, I; {text}; assume S + E + I == 1")
        assert own.verify("R0 == (b + m)*s/((m + s)*(m + g))")[0].verdict != "refuted"


@pytest.mark.parametrize(
    ("formula", "verdict"),
    [("b*e/(g*(d - r))", "proved"), ("sqrt(b*e/(g*(d - r)))", "undecided"), ("b*e/(g*d)", "refuted")],
)
def test_a_formula_that_some_choice_of_debatable_terms_gives_is_not_refuted(model, formula, verdict):
    text = "infected: I, W; S' = 1 - S - b*S*W; I' = b*S*W - g*I; W' = e*I + r*W - d*W; assume d > r"
    with epistab.time_budget(2):
        assert model(text).verify(f"R0 == {formula}")[0].verdict == verdict


def test_an_r0_whose_terms_lead_nowhere_decides_nothing(model):
    found = model("infected: I, J; S' = 1 - S - b*S*I; I' = -I; J' = b*S*I - J").verify("R0 < 1")[0]
    assert found.verdict == "undecided"
    assert "reproduces itself" in found.method


@pytest.mark.parametrize(
    ("text", "formula"),
    [
        ("I' = (b - a)*I*(1 - I) - g*I", "b/(g + a)"),
        ("S' = m - m*S - b*S*I - p*m*I; I' = b*S*I - (g + m - p*m)*I; assume p < 1", "(b + p*m)/(g + m)"),
        ("N' = r*N*(1 - N) - a*I*N; I' = b*(1 - I)*I - g*I + p*N*I; assume g > p", "b/(g - p)"),
    ],
)
def test_collecting_terms_refutes_no_formula(model, text, formula):
    with epistab.time_budget(1):
        assert model(f"infected: I; {text}").verify(f"R0 == {formula}")[0].verdict == "undecided"


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("E, I; E' = b*(1 - E - I)*I + c*I - s*E; I' = s*E - I", "I*c is taken as a transition into E"),
        ("I; I' = b*(1 - I)*I + p*N*I - g*I; N' = 1 - N", "I*N*p is taken as new infections in I"),
        ("I, W; I' = b*(1 - I)*W - I; W' = c*I - W", ""),
    ],
)
def test_a_gain_from_nowhere_beside_a_contact_is_named(model, text, remark):
    assert "".join(remarks_on_split(model(f"infected: {text}"))).partition(".")[0] == remark
