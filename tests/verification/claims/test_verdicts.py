import json
import shlex

import pytest
import sympy as sp

import epistab

SIR = "infected: I; S' = L - beta*S*I - mu*S; I' = beta*S*I - (gamma + mu)*I; R' = gamma*I - mu*R"
LEAKY = (
    "infected: I; S' = mu - (1 - e)*beta*S*I - mu*S; I' = (1 - e)*beta*S*I - (gamma + mu)*I; assume 0 "
    "<= e <= 1"
)
LAGGED = "infected: x; x' = r*x*(1 - x(t - tau))"
SATURATED = "infected: I; S' = L - beta*S*I/(1 + a*I) - mu*S; I' = beta*S*I/(1 + a*I) - d*I"
LOOP = "infected: x; x' = x*(1 - z); y' = a*(x - y); z' = b*(y - z)"
SIS = "infected: I; S' = gamma*I - beta*S*I/P; I' = beta*S*I/P - gamma*I; P = 1000; I(0) = 1; "
LOGISTIC = "infected: I; S' = (b - d - c*S)*S - beta*S*I; I' = beta*S*I - m*I"
VACCINE = "infected: I; S' = mu - beta*S*I - (mu + nu)*S; I' = beta*S*I - d*I"

CASES = [
    (SIS + "S(0) = 999", "R0 == beta/gamma", "proved"),
    (SIS.replace("P", "N") + "S(0) = 2999", "R0 == beta/gamma", "refuted"),
    ("infected: I; S -> I: beta*S*I; I -> S: gamma*I; S(0) = 0.9; I(0) = 0.1", "R0 == beta/gamma", "proved"),
    (SIR + "; c = 1; assume beta < c; assume c < gamma", "beta < gamma", "proved"),
    (SIR + "; K = 1; assume S + I <= K", "R0 > 1 => count(endemic) == 1", "refuted"),
    (VACCINE, "dfe.S < 1", "proved"),
    (VACCINE, "nu >= 0 => dfe.S < 1", "refuted"),
    (VACCINE + "; nu = 0", "dfe.S < 1", "refuted"),
    (LOGISTIC, "dfe.S == (b - d)/c", "supported"),
    (LOGISTIC, "b > d => dfe.S == (b - d)/c", "proved"),
    ("infected: I; I' = beta*I(t - (a - b))*(1 - I) - gamma*I", "a < b => stable(dfe)", "vacuous"),
    (SIR, "tanh(beta) < 1", "undecided"),
    (SIR, "R0 > 1 => endemic.S < dfe.S/R0", "refuted"),
    (SIR, "R0 == beta*L/(mu*(gamma + mu))", "proved"),
    (SIR, "R0 < 1 => globally_stable(dfe)", "proved"),
    (SIR, "R0 > 1 => globally_stable(endemic) and count(endemic) == 1", "proved"),
    (SIR, "R0 <= 1 => count(endemic) == 0", "proved"),
    (SIR, "endemic.S == dfe.S/R0", "proved"),
    (SIR, "forward(beta)", "proved"),
    (SIR, "invariant(S + I + R <= L/mu) and invariant(S + I + R == L/mu)", "proved"),
    (SIR, "invariant(S + I + R <= 1)", "refuted"),
    (SIR, "invariant(I <= 1)", "refuted"),
    (SIR, "R0 < 1 + 1e-7 => stable(dfe)", "refuted"),
    (SIR, "R0 >= 1 => count(endemic) == 1", "refuted"),
    (SIR, "R0 <= 1 => stable(dfe)", "proved"),
    (SIR, "(beta - mu)/(beta - mu) == 1", "undecided"),
    (SIR, "sqrt((beta - mu)^2) == beta - mu", "refuted"),
    (SIR, "sqrt(beta*mu) <= (beta + mu)/2", "proved"),
    (SIR, "sqrt(beta*mu) < (beta + mu)/2", "refuted"),
    (SIR, "R0 < 1 and beta*L > mu*(gamma + mu) => R0 == 7", "vacuous"),
    (SIR, "exp(beta) > 1 + beta/2", "proved"),
    (SIR, "exp(beta) > 1 + beta + beta^2/4", "supported"),
    (LEAKY, "R0 > 0", "refuted"),
    (LEAKY, "e < 1 => R0 > 0", "proved"),
    (LAGGED, "r*tau < 1.57 => stable(endemic)", "proved"),
    (LAGGED, "r*tau < 1.58 => stable(endemic)", "refuted"),
    (LAGGED, "tau == pi/(2*r) => crosses(endemic, r)", "proved"),
    (SATURATED, "R0 > 1 => stable(endemic)", "proved"),
    (LOOP, "a + b > 1 => stable(endemic)", "proved"),
    (LOOP, "a + b > 0.999 => stable(endemic)", "refuted"),
]


@pytest.mark.parametrize(("text", "claim", "verdict"), CASES, ids=[case[1] for case in CASES])
def test_verdict(model, text, claim, verdict):
    assert model(text).verify(claim)[0].verdict == verdict


def test_the_bistable_model_is_not_globally_stable_below_the_threshold():
    found = epistab.load("leaky_vaccine").verify("R0 < 1 => globally_stable(dfe)")[0]
    assert (found.verdict, found.facts["count(endemic)"]) == ("refuted", 2)


def test_the_report_warns_of_what_a_verdict_does_not_say(model):
    found = model(SIR + "; R0 = beta/gamma").verify("R0 < 1 => stable(endemic)")
    assert "only because there is none" in found[0].method and "own R0 is not checked" in found.notes[0]
    assert found.to_json()["notes"] == list(found.notes)


def test_the_lyapunov_function_is_shown():
    (found,) = epistab.load("seir").verify("R0 > 1 => globally_stable(endemic)")
    assert found
    assert r"\log" in found.to_latex() and "LaSalle" in found.to_latex()


def test_a_counterexample_is_exact_seeded_simulated_and_reproduced_by_its_command(run):
    first, second = (epistab.load("sir").verify("beta > gamma => unstable(dfe)")[0] for _ in range(2))
    beta, gamma, mu = (first.counterexample[name] for name in ("beta", "gamma", "mu"))
    assert first.counterexample == second.counterexample
    assert gamma < beta < gamma + mu and all(
        value.is_Rational and value.q <= 100 for value in (beta, gamma, mu)
    )
    assert "decays" in str(first)
    status, out, _ = run(*shlex.split(first.command)[1:], "--json")
    assert status == 0 and [e["stability"] for e in json.loads(out)["equilibria"]] == ["stable"]


def test_a_refuted_formula_comes_with_the_derived_one():
    (found,) = epistab.load("sir").verify("R0 == beta/gamma")
    assert not found
    assert sp.simplify(found.derived[0].rhs - epistab.load("sir").expression("beta/(gamma + mu)")) == 0


def test_support_gives_its_samples_and_ranges_and_is_no_proof(model):
    (found,) = model(SIR).verify("exp(beta) > 1 + beta + beta^2/4")
    assert not found and found.samples > 10_000 and found.ranges["beta"] == "1e-3 to 1e3"


def test_claims_are_read_from_the_model_and_from_the_file_beside_it(tmp_path):
    (tmp_path / "m.model").write_text(SIR.replace("; ", "\n") + '\nclaim "own": R0 > 0\n')
    (tmp_path / "m.claims").write_text('assume beta < mu\nclaim "beside": beta < 2*mu\n')
    found = epistab.load(tmp_path / "m.model").verify()
    assert found and [v.name for v in found] == ["own", "beside"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('claim "a": R0 < 1 => stabel(dfe)', "stable"),
        ('claim "a": betta > 0', "beta"),
        ('claim "a": S > 0', "dfe.S"),
        ('claim "a": endemic.X > 0', "X"),
        ('claim "a": stable(S)', "dfe or endemic"),
        ('claim "a": count(endemic) == beta', "with a number"),
        ('claim "a": abs(count(endemic) - 1) <= 1', "with a number"),
        ('claim "a": backward(2)', "parameter"),
        ('claim "a": invariant(S*I <= 1)', "sum of states"),
        ('claim "a": R0 + 1', "comparison"),
        ('claim "fine": R0 > 1', "twice"),
        ("beta = 2", "cannot be defined"),
        ("S' = 1", "only claims"),
    ],
)
def test_a_bad_claim_names_its_line_and_cause(model, line, cause):
    with pytest.raises(epistab.ModelError) as error:
        model(SIR).verify(f'claim "fine": R0 > 0\n{line}\n')
    assert error.value.line == 2 and cause in error.value.cause


def test_claims_are_picked_by_name_and_keep_their_definitions():
    text = 'k = gamma + mu\nclaim "a": beta > k\n  => unstable(dfe)\nclaim "b": beta < k => stable(dfe)'
    sir = epistab.load("sir")
    assert [(own.name, own.verdict) for own in sir.verify(text, only=["b"])] == [("b", "proved")]
    with pytest.raises(epistab.ModelError, match="no claim is named 'c'"):
        sir.verify(text, only="c")
