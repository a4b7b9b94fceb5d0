import re

import numpy as np
import pytest

import epistab

SIS = "age: a in [0, 80]; infected: i; i' = integral(beta*i(s), s)/80*(1 - i) - gamma(a)*i; beta = 1; "
SIR = "age: a in [0, 80]; infected: I; S' = -L*S; I' = L*S - 2*I; S(a=0) = 1; "


def test_the_forms_of_papers_read_as_the_short_ones(model):
    short = model(SIR + "L = 5*exp(-a/9)*integral(exp(-s/20)*I(s), s)")
    long = model(
        "age: a ∈ [0, ω); ω = 80; infected: I; β(a, σ) = 5*exp(-a/9 - σ/20); λ(t, a) = "
        "integral(β(a, σ) I(t, σ), σ);"
        "S'(t, a) = -λ(t, a) S(t, a); dI(t, a)/dt = λ S - 2 I(t, a); S(t, 0) = 1; I(0, a) = exp(-a)"
    )
    assert long.threshold().value == pytest.approx(short.threshold().value, 1e-11)
    assert str(long.initial[long.symbol("I")]) == "exp(-a)"


def test_a_definition_is_taken_at_the_age_of_the_integral(model):
    named = model(SIR + "w = a/40; v(x) = x*w; L = integral(v(I), a)")
    assert named.threshold().value == pytest.approx(
        model(SIR + "L = integral(s*I(s), s)/40").threshold().value
    )


def test_a_name_without_an_age_in_an_integral_is_noted(model):
    assert "N is read as N(a), not as N(s)" in model(SIR + "L = integral(I(s)/N, s); N = S + I").notes[0]
    ageless = model(SIR + "L = integral(I(s)/N, s); N = integral(S(s) + I(s), s)")
    assert not ageless.notes
    (verdict,) = ageless.verify("integral(dfe.S, s) == 80")
    assert verdict.verdict == "undecided" and "write dfe.S(s)" in verdict.method


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("L = integral(I(s), s)/integral(N, s); N = S + I", r"Line 6: N is read as N\(a\).*write N\(s\)"),
        ("L = integral(I(s), s)*exp(-integral(m, s, 0, a)); m = a/9", r"Line 6: .*write m\(s\)"),
        ("L = integral(I(s), s)*integral(m, s); m(a) = a/9", r"Line 6: .*write m\(s\)"),
        ("L = integral(I(s)/N, s); N = S + I", r"Line 6: N is read as N\(a\)"),
        ("L = integral(I(s)/(S + I), s)", r"Line 6: S is read as S\(a\)"),
        ("L = integral(k*I(s), s); k = exp(s - a)", "Line 7: s is read as a parameter"),
        ("L = V(t); V' = integral(I(t, s), s) - V", r"Line 6: V\(t\) is read as having.*'structured: I, S'"),
        ("L = (m + 1)(a)*integral(I(s), s); m(a) = a/9", "Line 6: .*a product with the age"),
        ("L = M(1 - a/80); M = integral(I(s), s)", r"Line 6: M\(...\) is read as a product"),
        ("L = integral(k(a - s)*I(s), s)", r"Line 6: k\(...\) is read as a product"),
        ("L = k(w - 1)*integral(I(s), s); k = exp(-a)", r"Line 6: k\(...\) is read as a product"),
        ("L = k(1 + w)*integral(I(s), s); k = exp(-a)", r"Line 6: k\(...\) is read as a product"),
        ("L = integral(I(s), s)/N(2); N = S + I", r"Line 6: N\(...\) is read as a product"),
        ("L = H(a - 5)*integral(I(s), s)", r"Line 6: H\(...\) is read as a product"),
        ("L = integral(k(a, s)*I(s), s); k = exp(-a)", r"Line 6: k\(...\) is read at the first"),
        ("L = integral(I(s)/n(s), s); n(x) = S + I", r"Line 7: S is read as S\(a\)"),
        ("L = integral(c(s)*I(s), s); c(s) = 2*m; m(a) = a", r"Line 7: m is read as m\(a\)"),
        ("L = I(t) + integral(I(t, s), s)", r"Line 6: I\(t\) is read as I\(t, a\)"),
        ("L = integral(I(t, s), s)/N(t); N = S + I", r"Line 6: N\(t\) is read as holding the states"),
        ("L = beta(t, a)*integral(I(s), s)", "Line 6: beta has no formula, and is read as not changing"),
        ("L = integral(I(s), s); mortality: 0.1", "Line 7: the mortality does not act"),
        ("L = integral(I(s), s); mortality: mu(a); mu(a) = a/9", "Line 7: the mortality does not act"),
        ("L = c*integral(I(s), s); c = by_age([5, 80], [2, 1]); k = c(a)", "Line 7: .*last group is empty"),
        (
            "L = integral(stable_age(s)*I(s), s); mortality: 0.1; fertility: by_age([15, 30], [0.1, 0.2])",
            "Line 8: the last group of a table of births",
        ),
    ],
)
def test_a_doubtful_reading_opens_with_a_note_and_decides_no_claim(model, text, note):
    found = model(SIR + text)
    assert any(re.match(note, own) for own in found.notes)
    ranges = "".join(f"assume 1 <= {p} <= 2\n" for p in found.missing_values)
    (verdict,) = found.verify(ranges + 'claim "c": R0 >= 0')
    assert verdict.verdict == "undecided"
    assert "may be misread" in verdict.method


@pytest.mark.parametrize(
    "text",
    [
        SIR + "L = integral(I(s)/n(s), s); n(x) = S(x) + I(x)",
        SIR + "L = k(1 - p)*integral(c(a - s)*I(s), s); k = exp(-a); c = 2",
        SIR + "L = integral(f(s)*S(s), s); f(x) = x*integral(I, a)",
        SIR + "L(t) = a*integral(I(t, s), s)/N(t); N(t) = integral(S(t, a) + I(t, a), a)",
        SIR + "L = integral(survival(s)*I(s), s); mortality: 0.1; fertility: by_age([15, 45], [0.1, 0])",
        SIR.replace("-L*S", "-L*S - 0.1*S") + "L = integral(I(s), s); mortality: 0.1",
        SIS + "gamma(a) = 1 + mu(a); mortality: mu(a); mu(a) = a/9",
    ],
)
def test_clear_forms_get_no_note(model, text):
    assert not model(text).notes


def test_a_doubtful_reading_keeps_its_meaning(model):
    bare = model(SIR + "L = integral(I(s), s)/integral(N, s); N = 1 + a").threshold()
    assert bare.value == pytest.approx(model(SIR + "L = integral(I(s), s)/80/(1 + a)").threshold().value)


def test_a_state_as_a_factor_of_an_integrand_is_no_doubt(model):
    found = model("age: a in [0, 2]; infected: I; S' = -F; I' = F - I; S(a=0) = 1; F = integral(I(s)*S, s)")
    verdicts = found.verify("R0 < 1 => stable(dfe)")
    assert verdicts[0].verdict == "proved"
    assert "S is read as S(a)" in verdicts.notes[0]


def test_nothing_is_proved_of_a_model_without_births(model):
    found = model(SIR.replace("S(a=0)", "S(0)") + "L = integral(I(s), s)")
    assert found.verify("R0 == 0")[0].verdict == "undecided"


def test_members_of_a_function_can_differ(model):
    text = "age: a in [0, 9]; index: j in 1..2; infected: i; i[j]' = integral(i[j](s), s) - g[j](a)*i[j]; "
    found = model(text + "g[j](a) = 7; g[2](a) = 1 + 0*a").threshold()
    assert found.value == pytest.approx(8 + np.exp(-9))


@pytest.mark.parametrize(
    "table",
    [
        "age,rate\n0-4,0.5\n5-14,0.25\n15+,1.5\n",
        "0\t0.5\n5\t0.25\n15\t1.5\n",
        "Alter;Rate\r\n0–4;0,5\r\n5–14;0,25\r\n15+;1,5\r\n",
        '"<5",0.5\n"5 to 14",0.25\n"15 and over",1.5\n',
        "Recovery by age\ncountry,age,rate\nUK,0-5,0.5\nUK,5-15,0.25\nUK,15-80,1.5\n",
    ],
)
def test_tables_read_alike(model, tmp_path, table):
    (tmp_path / "g.csv").write_text(table, encoding="utf-8", newline="")
    expected = model(SIS + "gamma(a) = if(a < 5, 0.5, if(a < 15, 0.25, 1.5))").threshold().value
    for line in (
        'gamma(a) = table("g.csv")',
        'gamma = table("g.csv")',
        "gamma = by_age([0, 5, 15], [0.5, 0.25, 1.5])",
    ):
        assert model(SIS + line, folder=tmp_path).threshold().value == pytest.approx(expected, 1e-12)


@pytest.mark.parametrize(
    ("table", "ages", "message"),
    [
        ("age,rate\n0-4,0.5\n5-9,-1\n10+,1\n", "a", r"g.csv:3: column 2 holds '-1'.*negative"),
        ("0-4,0.5\n5-9,1\n15+,1\n", "a", r"g.csv:3: column 1 holds '15\+'.*gap in age after '5-9'"),
        ("0,1\n5,1\n10,1\n20,1\n25,1\n30,1\n", "a", r"g.csv:4: column 1 .*age 15 is missing"),
        ("0-4,1\n5-Sep,1\n10+,1\n", "a", r"g.csv:2: column 1 holds '5-Sep'"),
        ("age,rate\n0-4,#DIV/0!\n5+,1\n", "a", r"g.csv:2: .*column 2"),
        ("age,rate\n0-4,\n5+,1\n", "a", r"g.csv:2: "),
        ("0-4,1\n5-9,1\n", "a", r"ends at the age 10"),
        ("age,x,y\n0,1,2\n5,1,2\n", "a", r"2 columns of values.*x, y"),
        ("1,2,3\n4,5,6\n", "a, s", r"g.csv:1: .*2 rows and 3 columns.*column 3"),
        ("1,2\n4,5,6\n1,2\n", "a, s", r"g.csv:2: this row has 3 cells"),
        (",0-4,5+\n0-9,1,2\n10+,3,4\n", "a, s", r"g.csv:1: column 3.*same age groups"),
        ("1,2,3\n4,5,6\n7,8,9\n", "a, s", r"names no ages"),
    ],
)
def test_a_bad_table_names_the_cell(model, tmp_path, table, ages, message):
    (tmp_path / "g.csv").write_text(table)
    with pytest.raises(epistab.ModelError, match=message):
        model(SIR + f'L = integral(k({ages})*I(s), s); k({ages}) = table("g.csv")', folder=tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SIR + "L = integral(I, s)", r"line 6: write I\(s\)"),
        (SIR + "L = I(20)", "line 6: a state is taken at the age a"),
        (SIR + "L = I(a - 1)", "line 6: a state is taken at the age a"),
        (SIR + "L = integral(I(t - 1, s), s)", "line 6: "),
        (SIR + "L = I(t - 1)", "line 6: delays cannot"),
        (SIR + "L = 1; I(a=0) = S", "line 7: the boundary value of 'I' depends on the age"),
        (SIR + "L = 1; I(a=5) = 1", r"line 7: a boundary value is written I\(a=0\)"),
        (SIR + "L = integral(I(s)/(1 + a*I(s)), s)", "not a kernel in two ages"),
        (SIR + "L = integral(stable_age(s)*I(s), s)", "line 6: stable_age needs a line 'mortality"),
        (SIR + "L = integral(gama(s)*I(s), s); gamma(a) = 1", "Did you mean 'gamma'"),
        (SIR + "L = log(a - 3)*integral(I(s), s)", "undefined or infinite at the age"),
        (SIR.replace("S(a=0)", "S(0)") + "L = integral(I(s), s)", r"nobody is born.*S\(a=0\)"),
        (SIR.replace("80", "inf") + "L = 1", "line 1: the age range must be finite"),
        (SIR.replace("80", "0") + "L = 1", "line 1: the age range from 0 to 0 is empty"),
        ("S' = -S; S(a=0) = 1", "line 2: this line needs an age range"),
    ],
)
def test_bad_models_name_the_line(model, text, message):
    with pytest.raises(epistab.ModelError, match=message):
        model(text).threshold()


@pytest.mark.parametrize(
    "name",
    [
        "jacobian",
        "delay_jacobians",
        "characteristic_equation",
        "characteristic_polynomial",
        "bifurcation_direction",
        "equilibrium_branches",
        "conservation_laws",
        "reduced_system",
        "disease_free_state",
        "endemic_polynomial",
        "invariance",
        "next_generation",
        "reproduction_number",
        "sensitivity_indices",
        "next_generation_assumptions",
    ],
)
def test_methods_for_ordinary_models_refuse_age(name):
    with pytest.raises(epistab.NotApplicable, match="age structure"):
        getattr(epistab, name)(epistab.load("patch_sis"))


@pytest.mark.parametrize(("use", "reading"), [("k(a - tau)", "a product"), ("k", "a constant")])
def test_a_rate_without_a_formula_is_noted_where_it_lacks_its_age(model, use, reading):
    found = model(f"age: a in [0, 2]; i' = {use}*integral(i(s), s)*(1 - i) - k(a)*i")
    assert re.match(f"Line 2: k.* is read as {reading}", found.notes[0])


def test_a_claim_takes_a_definition_at_an_age(model):
    found = model(SIR + "L = p*integral(I(s), s); p = exp(-g*a)")
    for claim in ("p(2) == exp(-2*g)", "p(a/2) == exp(-g*a/2)", "q(0) == 1"):
        assert found.verify(f'q = dfe.S*p\nclaim "c": {claim}')[0].verdict == "proved"


@pytest.mark.parametrize(
    "claim",
    ["p(a - 1) > p(a - 2)", "p(1 + g) < p(1)", "q > 0", "(p + g)(a) > 0", "invariant(S + I <= p(1 + g))"],
)
def test_a_claim_that_may_be_misread_is_undecided_and_spares_the_others(model, claim):
    found = model(SIR + "L = p*integral(I(s), s); p = exp(-g*a); g = 1")
    unclear, clear = found.verify(f'q = p(a - 1)\nclaim "c": {claim}\nclaim "d": p(1 - dfe.I) == p')
    assert (unclear.verdict, clear.verdict) == ("undecided", "proved")
    assert "is read as a product" in unclear.method


def test_the_susceptible_may_be_what_the_other_fractions_leave(model):
    found = model("age: a in [0, 4]; infected: I; I' = 2*integral(I(s), s)*(1 - I - R) - 2*I; R' = 2*I")
    assert found.threshold().value == pytest.approx(4 - (1 - np.exp(-8)) / 2)


@pytest.mark.parametrize(
    ("text", "is_noted"),
    [
        ("age: a in [0, 2]; I' = v(t - a) - I", True),
        ("space: x; S' = -S; I' = laplace(I) + 2*(S*I)(t - 1) - I", True),
        ("space: x; I' = heat(I, 1)(t - 1)", True),
        ("space: x; I' = I(t - 1) + b*(t - 1) + 2(t - 1) + b(1 + cos(t))", False),
    ],
)
def test_a_product_with_the_time_is_noted(model, text, is_noted):
    assert any("a product with the time" in note for note in model(text).notes) == is_noted
