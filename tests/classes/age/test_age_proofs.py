"""Each theorem on a model that meets its hypotheses, and on models that break just one."""

import pytest

import epistab
from epistab.verification.claims.by_theorems import rechecked_by_theorems

HEAD = "age: a in [0, 10]; infected: i; "
FORCE = "L = beta*integral(i(s), s); "
SIS = "i' = L*(1 - i) - gamma*i"
SIR = "S' = -L*S - mu*S; i' = L*S - (gamma + mu)*i; R' = gamma*i - mu*R; S(a=0) = B"
TWO = "age: a in [0, 10]; infected: i, j; L = b*integral(i(s), s); M = c*integral(j(s), s); "
LOCAL = "R0 < 1 => stable(dfe)"
EXISTS = "R0 > 1 => count(endemic) >= 1"
DIES = "R0 < 1 => globally_stable(dfe)"
NONE = "R0 <= 1 => count(endemic) == 0"
ATTRACTS = "R0 > 1 => count(endemic) == 1 and globally_stable(endemic)"


@pytest.fixture
def proof(model):
    return lambda text, claim: model(text).verify(claim, prove_only=True)[0]


@pytest.mark.parametrize(
    ("text", "claim"),
    [
        (HEAD + FORCE + SIS, ATTRACTS),
        (HEAD + FORCE + SIS, "R0 <= 1 <=> globally_stable(dfe)"),
        (HEAD + FORCE + SIR, NONE),
        (HEAD + FORCE + SIR.replace("mu", "m(a)") + "; m(a) = 1/(10 - a)", DIES),
        (HEAD + "L = integral(k(a, s)*i(s), s); i' = L*(1 - i) - g(a)*i", ATTRACTS),
        (HEAD + "L = integral(exp(-abs(a - s))*i(s), s); i' = L/(1 + k*L)*(N - i) - g*i", ATTRACTS),
        (HEAD + FORCE + "S' = -L*S + g*i - m*S; i' = L*S - (g + m)*i; S(a=0) = B", ATTRACTS),
        (HEAD + "L = beta*integral(i(s), s)/integral(S(s) + i(s) + R(s), s); " + SIR, NONE),
        (HEAD + FORCE + "S' = -(L + v)*S; V' = v*S - e*L*V; i' = L*(S + e*V) - i; S(a=0) = 1", DIES),
        (TWO + "i' = L*(1 - i) - i; j' = M*(1 - j) - j", EXISTS),
        (HEAD + FORCE + SIR, "invariant(S + i + R <= B)"),
        (HEAD + FORCE + SIS, "beta == 0 => bounded(1)"),
    ],
)
def test_a_theorem_applies(proof, text, claim):
    found = proof(text, claim)
    assert found.verdict == "proved", found.method


@pytest.mark.parametrize(
    ("text", "claim", "hypothesis"),
    [
        (HEAD + "L = integral(i(s)/sqrt(s), s); " + SIS, LOCAL, "bounded"),
        (HEAD + "L = integral(i(s)/(5 - s)^2, s); " + SIS, LOCAL, "bounded"),
        (HEAD + FORCE + "i' = L*(1 - i) + i/(10 - a)", LOCAL, "bounded"),
        (HEAD + FORCE + "i' = sqrt(L)*(1 - i) - i", LOCAL, "bounded"),
        (HEAD + FORCE + "i' = min(L, 1)*(1 - i) - i", LOCAL, "smooth"),
        (HEAD + FORCE + "i' = L*(1 - i) - i/(1 + i)", DIES, "linear in the states"),
        (HEAD + "L = integral(i(s)^2, s); " + SIS, EXISTS, "each integral is linear"),
        (HEAD + "L = integral((5 - s)*i(s), s); " + SIS, LOCAL, "non-negative kernels"),
        (HEAD + "L = integral(cos(a - s)*i(s), s); " + SIS, LOCAL, "non-negative kernels"),
        (HEAD + FORCE + "i' = if(a < 9, 1, -1)*L*(1 - i) - i", LOCAL, "linearisation is positive"),
        (HEAD + FORCE + SIR.replace("= B", "= integral(S(s), s)"), LOCAL, "vanishes with the infected"),
        (HEAD + FORCE + SIS + "; new_infections i: L/2", LOCAL, "new infections"),
        (HEAD + FORCE + "i' = L - gamma*i", EXISTS, "cannot rise"),
        (HEAD + FORCE + SIS + "; i(a=0) = q*integral(i(s), s); assume q <= 0.11", EXISTS, "newborn"),
        (HEAD + FORCE + SIR.replace("gamma*i - mu*R", "(1 - p)*gamma*i"), EXISTS, "below zero"),
        (HEAD + FORCE + "i' = L*exp(-L)*(1 - i) - i", EXISTS, "never lowers"),
        (HEAD + FORCE + "i' = L*(1 + L)*(1 - i) - i", DIES, "never exceeds"),
        (HEAD + FORCE + "S' = -L*S; i' = L*(S + k*R) - i; R' = i - k*L*R; S(a=0) = 1", DIES, "never exceeds"),
        (TWO + "i' = L*(1 - i) - i; j' = M*(1 - j) - j", NONE, "irreducible"),
        (TWO + "i' = L*(1 - i) - i; j' = M*(1 - j) - j", ATTRACTS, "irreducible"),
        (HEAD + "L = integral(if(a < s, 1, 0)*i(s), s); " + SIS, ATTRACTS, "kernels are positive"),
        (HEAD + FORCE + SIR, ATTRACTS, "monotone"),
        (TWO + "i' = M*(1 - i) - (1 + L)*i; j' = L*(1 - j) - j", ATTRACTS, "monotone"),
        (HEAD + FORCE + "i' = L*(1 + L)*(1 - i) - i", ATTRACTS, "concave"),
        (HEAD + "i' = -i; i(a=0) = q*integral(i(s), s); assume q <= 0.1", ATTRACTS, "strictly concave"),
        (HEAD + "i' = -i; i(a=0) = q*integral(i(s), s); assume q <= 0.1", NONE, "strictly short"),
        (HEAD + FORCE + SIS, "resolvent_radius(0.5) > 1 => unstable(dfe)", "step is so short"),
        (HEAD + FORCE + SIR, "invariant(S + i + R == B)", "cannot fall"),
        (HEAD + FORCE + SIR, "order_preserving(B)", "cannot rise"),
    ],
)
def test_a_broken_hypothesis_is_named(proof, text, claim, hypothesis):
    found = proof(text, claim)
    assert found.verdict == "undecided"
    assert hypothesis in found.method.partition("the hypothesis that")[2]


@pytest.mark.parametrize(
    "claim",
    [
        "R0 <= 1 => stable(dfe)",
        "R0 < 1.01 => stable(dfe)",
        "R0 >= 1 => count(endemic) >= 1",
        "R0 > 1 => count(endemic) > 1",
        "R0 > 1 => count(endemic) != 1",
        "R0 > 1 => globally_stable(dfe)",
        "R0 > 1 => unstable(endemic)",
        "R0 < 1 => globally_stable(endemic)",
        "R0 > 1 or beta > 1 => unstable(dfe)",
        "R0 > 1 => R0/(gamma - 1) == R0/(gamma - 1)",
        "endemic.i(a) > 0",
        "bounded(0.9)",
    ],
)
def test_a_false_claim_has_no_proof(proof, claim):
    assert proof(HEAD + FORCE + SIS, claim).verdict == "undecided"


def test_impossible_hypotheses_are_vacuous(proof):
    for claim in ("R0 > 2 and stable(dfe) => R0 < 1", "beta > 2 and beta < 1 => stable(dfe)"):
        assert proof(HEAD + FORCE + SIS, claim).verdict == "vacuous"


def test_a_rate_that_is_zero_in_the_file_is_not_taken_as_positive(proof):
    text = TWO + "i' = (L + e*M)*(1 - i) - i; j' = (M + e*L)*(1 - j) - j; e = "
    assert [proof(text + value, ATTRACTS).verdict for value in "10"] == ["proved", "undecided"]


GENERAL = "age: a in [0, w]; infected: i; L = b(a)*integral(k(s)*i(s), s); i' = L*(1 - i) - g(a)*i"
SWAPPED = "integral(b(u)*integral(k(s)*exp(-integral(g(x), x, u, s)), s, u, w), u)"
CLOSED = "beta/gamma*(10 - (1 - exp(-10*gamma))/gamma)"


def test_identities_hold_by_fubini_or_in_closed_form(proof):
    assert "iterated" in proof(GENERAL, f"R0 == {SWAPPED}").method
    assert "closed forms" in proof(HEAD + FORCE + SIS, f"R0 == {CLOSED}").method
    for old, new in (("b(u)", "b(u)^2"), ("k(s)", "k(u)"), ("u, s)", "0, s)"), ("s, u, w", "s, 0, w")):
        assert not proof(GENERAL, f"R0 == {SWAPPED.replace(old, new)}")
    assert not proof(HEAD + FORCE + SIS, f"R0 == {CLOSED.replace('-10', '-9')}")


def test_the_formulas_in_json_are_the_ones_that_claims_mean(model):
    subject = model(GENERAL + " + v*(0 - i)")
    data = subject.analyze().to_json()
    assert subject.verify(f"Delta == {data['formulas']['delta']} and R0 == {data['r0']['formula']}")


def test_a_certificate_is_rechecked_from_its_texts(model):
    subject = model(HEAD + FORCE + SIS + "; beta = 1; gamma = 2").with_values(gamma=3)
    (entry,) = subject.verify(ATTRACTS).to_json()["claims"]
    assert rechecked_by_theorems(entry).verdict == "proved"
    assert any("monotone" in step for step in entry["steps"])
    certificate = entry["certificate"]
    for spoilt in (
        {"model": certificate["model"].replace("L*(1 - i)", "L*(1 + L)*(1 - i)")},
        {"claim": certificate["claim"].replace("R0 > 1", "R0 > 0")},
        {"values": {"beta": "0"}},
        {"values": 3},
        {"model": "infected: i\ni' = -i", "values": {}},
    ):
        assert isinstance(rechecked_by_theorems(entry | {"certificate": certificate | spoilt}), str)


def test_the_command_rechecks_a_proof(run, tmp_path):
    text = f'{HEAD}{FORCE}{SIS}; claim "c": R0 <= 1 <=> globally_stable(dfe)'
    (tmp_path / "m.model").write_text(text.replace("; ", "\n"))
    assert run("verify", "m.model", "-o", "saved.json")[0] == 0
    assert epistab.recheck(tmp_path / "saved.json")
    saved = (tmp_path / "saved.json").read_text(encoding="utf-8")
    (tmp_path / "saved.json").write_text(saved.replace("L*(1 - i)", "L*(1 + L)*(1 - i)"), encoding="utf-8")
    assert not epistab.recheck(tmp_path / "saved.json")


def test_given_values_do_not_change_what_counts_as_a_new_infection(proof):
    """With numbers for its rates, the passage from i to j would look like infected births."""
    text = TWO + "i' = M - g*i; j' = -j; j(a=0) = p*g*integral(i(s), s)"
    assert "new infections" in proof(text, "g == 2 and p == 0.5 => R0 == R0").method


WINDOW = "w(a) = if(15 <= a <= 45, 1, 0); infected: i; L = integral(w(s)*i(s), s); " + SIS
VITAL = HEAD + "mortality: mu; fertility: b; i' = integral(stable_age(s)*i(s), s)*(1 - i) - i"


@pytest.mark.parametrize(
    ("text", "true", "false"),
    [
        (VITAL, "growth_rate > 1 => growth_rate > 0", "growth_rate > 0"),
        ("age: a in [0, L1]; " + WINDOW, "L1 > 20 => integral(w(s), s) > 0", "integral(w(s), s) > 0"),
        (
            "age: a in [0, 80]; " + WINDOW,
            "integral(w(s), s, 50, 10) == -30",
            "integral(w(s), s, 50, 10) == -40",
        ),
        ("age: a in [15, 50]; " + WINDOW, "bounded(2)", "bounded(R0)"),
        (
            HEAD + FORCE + SIS,
            f'assume 1 <= z <= 2\nclaim "c": beta == z => R0 == {CLOSED}',
            'assume 1 <= z <= 2\nclaim "c": beta == z => R0 == 0',
        ),
        (
            HEAD + FORCE + SIS,
            'assume -beta <= v <= beta\nclaim "c": v^2 >= 0',
            'assume -beta <= v <= beta\nclaim "c": v > 0',
        ),
    ],
)
def test_names_and_ages_keep_their_true_ranges(proof, text, true, false):
    assert [proof(text, claim).verdict for claim in (true, false)] == ["proved", "undecided"]


def test_a_model_that_reads_a_file_has_no_certificate(tmp_path):
    (tmp_path / "g.csv").write_text("age,rate\n0,1\n5,2\n")
    text = HEAD + FORCE + 'g(a) = table("g.csv"); i\' = L*(1 - i) - g(a)*i'
    (tmp_path / "m.model").write_text(text.replace("; ", "\n"))
    found = epistab.load(tmp_path / "m.model").verify(ATTRACTS)[0]
    assert (found.verdict, found.certificate) == ("proved", None)
    assert "no certificate" in found.method


def test_an_equality_that_merges_two_integrals_does_not_rescale_delta(model):
    subject = model("age: a in [0, 1]; infected: i; i' = (integral(b*i(s), s) + integral(c*i(s), s))*(1 - i)")
    found = subject.verify("b == c => Delta == -2*b/3", prove_only=True)[0]  # it is -b/3
    assert found.verdict == "undecided"
    assert "scale of Delta" in found.method


def test_an_equality_that_moves_a_factor_into_an_integral_does_not_rescale_delta(proof):
    text = "age: a in [0, 1]; infected: i; i' = integral((c + k*a)*i(s), s)*(1 - i)"
    assert "scale of Delta" in proof(text, "k == 0 => Delta == -c/6").method  # it is -c^2/6
    assert proof(text.replace(" + k*a", ""), "c == 3 => Delta == -1/2").verdict == "proved"


def test_nobody_survives_to_the_end_under_an_unbounded_mortality(proof):
    text = HEAD + "mortality: 1/(10 - a); L = integral(stable_age(s)*i(s), s); " + SIS
    for claim in ("survival(10) > 0", "stable_age(a) > 0", "survival(10) + survival(a) > 0"):
        assert proof(text, claim).verdict == "undecided"
    for claim in ("survival(5) > 0", "stable_age(a) >= 0", ATTRACTS):
        assert proof(text, claim).verdict == "proved"


@pytest.mark.parametrize("born", ["L(0)", "L(t, 0)", "m(10)*integral(s*i(s), s)"])
def test_a_definition_at_a_fixed_age_is_not_read_as_a_product(model, born):
    text = HEAD + f"m = a/10; L = integral((a + s)*i(s), s); {SIS}; i(a=0) = "
    typed, plain = (str(model(text + own).structure.boundary) for own in (born, "integral(s*i(s), s)"))
    assert typed == plain


def test_a_constant_before_a_number_in_brackets_is_still_a_product(model):
    typed, plain = (model(f"age: a in [0, 1]; i' = {rate}*i; b = 1") for rate in ("b(2)", "2*b"))
    assert typed.rhs == plain.rhs


def test_a_function_of_age_can_be_taken_at_a_fixed_age(model):
    typed, plain = (model(f"age: a in [0, 10]; m(a) = a/10; i' = -{rate}*i") for rate in ("m(5)", "0.5"))
    assert typed.rhs == plain.rhs
