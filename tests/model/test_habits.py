"""One model as people type it. Each form gives the clean form's R0 of 2, or a message with the cause."""

import json
import math

import openpyxl
import pytest

import epistab

CLEAN = """infected: I
S' = Lambda - beta*S*I - mu*S
I' = beta*S*I - (gamma + mu)*I
Lambda = 10
beta = 0.002
mu = 0.05
gamma = 0.15
"""
EQUATIONS = CLEAN.partition("Lambda = 10")[0]


def typed(*changes):
    text = CLEAN
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


SAME = [
    typed("mu*S\n", "mu*S     (1)\n", "mu)*I\n", "mu)*I\t(2)\n"),
    typed("mu*S\n", "mu*S (2.1a)\n", "mu)*I\n", "mu)*I (2.1b)\n"),
    typed("mu*S\n", "mu*S, (3)\n", "mu)*I\n", "mu)*I. (A.4)\n"),
    typed("mu)*I\n", "mu)*I\n      (2)\n"),
    typed("mu*S\n", "mu*S,\n", "mu)*I\n", "mu)*I,\n", "0.15", "0.15."),
    typed("\n", ";\n"),
    typed("infected: I\n", "infected: I,\n"),
    typed("mu*S\nI'", "mu*S, I'"),
    typed("10\n", "10, ", "0.002\n", "0.002; ", "0.05\n", "0.05 and "),
    typed("10\n", "10  ", "0.002\n", "0.002 "),
    typed("0.15", "0·15", "0.002", "2·0×10⁻³"),
    *(
        typed("0.002", form)
        for form in ("2 × 10−3", "2x10^-3", "2 x 10^(-3)", "2·10^-3", "2X10⁻³", "0.2%", "2‰")
    ),
    typed("0.05", "5 %"),
    typed("0.05", "18.25/(1·365)"),
    typed("mu = 0.05", "mu = nu = 0.05", "(gamma + mu)", "(gamma + nu)"),
    typed("beta*S*I - (gamma + mu)*I", "I[beta*S - (gamma + mu)]"),
    typed("beta*S*I - (gamma + mu)*I", "beta[S - (gamma + mu)/beta]I"),
    typed("I' = beta*S*I", "I' = beta*exp[-mu*0]*S[t]*I"),
    typed("I' = beta*", "k = 0\nI' = beta*e^(-mu*k)*"),
    typed("I' = beta*S*I", "k = 0\nI' = βe^{-mu k}S I"),
    typed("S' =", "\\dot S =", "I' =", "\\dot{I} ="),
    typed("S' =", "Ṡ =", "I' =", "İ ="),
    typed("0.15", "0.15/day\nday = 1"),
    typed("0.15", "3 mu"),
    typed("0.15", "0.3 (1 - 0.5)"),
    typed("gamma", "floor"),
]
REFUSED = [
    (typed("mu)*I\n", "mu)*I (2)\n"), 3, "equation's number"),
    (typed("0.15", "1·5/10"), 7, "decimal or a product"),
    (typed("0.002", "2.10^-3"), 5, "decimal or a product"),
    (typed("10\n", "1 × 101\n"), 4, "lost its exponent"),
    (typed("0.002", "10−3"), 5, "lost its exponent"),
    (typed("0.15", "0.15 [12]"), 7, "source"),
    (typed("0.15", "0.15 [3, 4]"), 7, "source"),
    (typed("0.15", "0.15 (0.1–0.2)"), 7, "range"),
    (typed("0.15", "0.15 (0.1, 0.2)"), 7, "after"),
    (typed("0.15", "0.15 (Smith 2003)"), 7, "source"),
    (typed("0.15", "0.15 (fitted)"), 7, "remark"),
    (typed("0.15", "0.1–0.2"), 7, "range"),
    (typed("0.15", "1/14-1/7"), 7, "range"),
    (typed("0.15", "0.1 to 0.2"), 7, "range"),
    (typed("0.15", "[0.1, 0.2]"), 3, "subscript"),
    (typed("0.15", "0.15 ± 0.02"), 7, "one value"),
    *((typed("0.15", f"0.15{unit}"), 7, "unit") for unit in (" per day", "/day", " day^-1", " d⁻¹", " /d")),
    (typed("0.05", "1/20 years"), 6, "unit"),
    (typed("mu", "d", "0.15", "0.15 d^-1"), 7, "unit"),
    (typed("mu)*I\n", "mu)*I + s*I*dW\n"), 3, "Noise"),
    (typed("I' = beta*", "I' = e*beta*e^(-mu)*"), 3, "ambiguous"),
    (typed("I' = beta*", "I' = beta*e^-mu*gamma*"), 3, "how far"),
    (typed("0.15", "0.15 % recovery"), 7, "comment"),
    (typed("I' = beta*", "I' = beta[j - 1]*"), 3, "j"),
]


@pytest.mark.parametrize("text", SAME)
def test_an_ordinary_form_gives_the_clean_result(text):
    assert epistab.parse(text).threshold().value == pytest.approx(2)


@pytest.mark.parametrize(("text", "line", "cause"), REFUSED)
def test_an_ambiguous_form_names_its_line_and_cause(text, line, cause):
    with pytest.raises(epistab.ModelError) as error:
        epistab.parse(text)
    assert error.value.line == line and cause in error.value.cause


def test_forms_with_another_meaning_keep_it(model):
    assert str(model("x10' = -2x10^2").rhs[0]) == "-2*x10**2"
    assert str(model("x' = -e^2*x + ceiling*x + mod").rhs[0]) == "ceiling*x - e**2*x + mod"
    assert model("x' = -e^k*x; e = 2; k = 3").simulate(1e-3)
    assert str(model("x' = -sqrt (2)*x + sqrt (4)").rhs[0]) == "-sqrt(2)*x + 2"
    assert len(epistab.parse("S' = 1 - S\nV' = -V\nI' = -I\ninfected: I\ndfe: S = 1,\n V = 0").dfe) == 2


def test_a_pulse_of_no_length_gets_a_note(model):
    assert "one instant" in model("x' = if(t == 50, 1, 0)").notes[0]


@pytest.mark.parametrize("value", ["0·15", "15%", "1.5 × 10−1"])
def test_a_value_from_outside_is_read_alike(value):
    assert epistab.parse(CLEAN).with_values(gamma=value).threshold().value == pytest.approx(2)


@pytest.mark.parametrize("value", ["0·15", r"0{\cdot}15", r"0\cdot 15", "1.5 × 10−1", r"3\cdot 0.05"])
def test_a_value_in_latex_is_read_alike(value):
    assert epistab.parse(rf"\frac{{dx}}{{dt}} = -{value} x").rhs[0].subs("x", 20) == -3


@pytest.mark.parametrize("value", ["0.15 [12]", "0.1-0.2", "1·5", "0.15 per day"])
def test_a_value_from_outside_is_refused_alike(value):
    with pytest.raises(epistab.ModelError):
        epistab.parse(CLEAN).with_values(gamma=value)


R = """library(deSolve)
sir <- function(time, state, parms) {
  with(as.list(c(state, parms)), {
    force <- beta.h * I   # per head
    dS <- Lambda - force * S -
      mu * S
    dI <- force * S - (gamma + mu) * I
    return(list(c(dS, dI), N = S + I))
  })
}
parms <- c(Lambda = 10, beta.h = 0.002,
           mu = 0.05, gamma = 0.15)
init <- c(S = 199, I = 1)
times <- seq(0, 100, by = 1)
out <- ode(y = init, times = times, func = sir, parms = parms)
"""
R_BY_POSITION = """sir <- function(t, y, p) {
  S <- y[1]; I <- y[2]
  beta <- p["beta"]
  gains <- p$Lambda - beta*S*I - p[["mu"]]*S
  list(c(gains, beta*S*I - (p$gamma + p$mu)*I))
}
p <- list(Lambda = 10, beta = 0.002, mu = 0.05, gamma = 0.15)
y0 <- c(199, 1)
"""
PYTHON = '''import numpy as np
def deriv(y, t, beta, gamma, mu=0.05):
    """The right-hand side."""
    S, I = y
    dSdt = Lambda - beta * S * I * np.exp(0) - mu * S
    dIdt = (beta * S * I
            - (gamma + mu) * I**1)
    return np.array([dSdt, dIdt])
Lambda = 10.
beta, gamma = 2e-3, 3./20
y0 = 199, 1
'''
PYTHON_BY_POSITION = """def f(t, u, p):
    Lambda, beta, mu, gamma = p
    du = np.zeros(2)
    S = u[0]
    I = u[1]
    du[1] = beta*u[0]*I - (gamma + mu)*I
    du[0] = Lambda - beta*S*I - mu*S
    return du
p = (10, 0.002, 0.05, 0.15)
u0 = [199, 1]
"""
MATLAB = """function dy = sir(t, y, p)
% the states
S = y(1); I = y(2);
dy = zeros(2,1);
dy(1) = p.Lambda - p.beta.*S.*I ...
    - p.mu*S;   % susceptible
dy(2) = p.beta*S*I - (p.gamma + p.mu)*I;
end
p.Lambda = 10; p.beta = 0.002; p.mu = 0.05; p.gamma = 0.15;
y0 = [199; 1];
"""
MATLAB_AS_COLUMN = """function dydt = sir(t, y)
Lambda = 10; beta = 0.002; mu = 0.05; gamma = 0.15;
S = y(1);
I = y(2);
dydt = [Lambda - beta*S*I - mu*S
        beta*S*I - (gamma + mu)*I];
end
y0 = [199, 1];
"""
BARE = (
    "dS = L - b*S*I - dH*S\ndI = b*S*I - (g + dH)*I\nL = 10\nb = 0.002\ndH = 0.05\ng = 0.15\nS = 199\nI = 1"
)


@pytest.mark.parametrize(
    "code", [R, R_BY_POSITION, PYTHON, PYTHON_BY_POSITION, MATLAB, MATLAB_AS_COLUMN, BARE]
)
def test_code_gives_the_same_model(code):
    found = epistab.parse(code, infected=["I"])
    assert found.threshold().value == pytest.approx(2)
    assert {x.name: value for x, value in found.initial.items()} == {"S": 199, "I": 1}


@pytest.mark.parametrize(
    ("code", "line", "cause"),
    [
        (PYTHON.replace("    dSdt =", "    if t > 3:\n        beta = 0\n    dSdt ="), 5, "branches"),
        (PYTHON.replace("S, I = y", "S, I, R = y"), 8, "more entries"),
        (PYTHON.replace("    dIdt =", "    dSdt = 2*dSdt\n    dIdt ="), 6, "twice"),
        ("dS = -b*S*I*dt + s*S*dW\ndI = b*S*I*dt", 1, "differential"),
    ],
)
def test_code_that_is_more_than_formulas_is_refused(code, line, cause):
    with pytest.raises(epistab.ModelError) as error:
        epistab.parse(code)
    assert error.value.line == line and cause in error.value.cause


TABLES = [
    "Lambda,10\nbeta,0.002\nmu,5%\ngamma,3/20\n",
    "Lambda,beta,mu,gamma\n10,0.002,0.05,0.15\n",
    "Table 2: values\n\nParameter;Symbol;Value;Unit;Source\nbirths;Λ;10;1/day;[3]\n"
    "contact;$\\beta$;0,002;per day;4\ndeath;μ;0,05;d^-1;\nrecovery;γ;0,15;1/days;fitted\n",
]


def r0_with(run, tmp_path, *options):
    (tmp_path / "m.model").write_text(EQUATIONS)
    status, out, error = run("analyze", "m.model", "--json", "--no-checks", *options)
    return json.loads(out)["r0"]["value"] if status == 0 else error


@pytest.mark.parametrize("table", TABLES)
def test_values_from_a_table(run, tmp_path, table):
    (tmp_path / "v.csv").write_text(table, encoding="utf-8")
    assert r0_with(run, tmp_path, "--values", "v.csv") == pytest.approx(2)
    assert r0_with(run, tmp_path, "--values", "v.csv", "--set", "Lambda=20") == pytest.approx(4)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("Lambda,10\nbta,0.002\n", "v.csv:2: 'bta' is not a parameter"),
        ("mu,1\nmu,2\n", "v.csv:2: 'mu' is given twice"),
        ("mu,1,2\n", "several numbers"),
        ("name,value,unit\nmu,0.01,1/year\ngamma,0.1,1/day\n", "v.csv:3: the table mixes years and days"),
        ("name,value\nmu,0.1-0.2\n", "v.csv:2: the value of 'mu'"),
        ("name,value\nmu,0,05\n", "v.csv:2: this row has 3 cells"),
    ],
)
def test_a_bad_table_of_values_names_its_line(run, tmp_path, table, cause):
    (tmp_path / "v.csv").write_text(table)
    assert cause in r0_with(run, tmp_path, "--values", "v.csv")


def test_a_workbook_serves_as_values_and_as_a_table(run, tmp_path):
    book = openpyxl.Workbook()
    rows = [
        ["Table 1"],
        [],
        ["Name", "VALUE"],
        ["Lambda", 10],
        ["beta", 0.002],
        ["mu", 0.05],
        ["gamma", 0.1 + 0.05],
    ]
    for row in rows:
        book.active.append([None, *row])
    book.save(tmp_path / "v.xlsx")
    assert r0_with(run, tmp_path, "--values", "v.xlsx") == pytest.approx(2)
    assert epistab.load("m.model", values="v.xlsx").threshold().value == pytest.approx(2)
    assert epistab.parse(typed("0.15", 'table("v.xlsx", "gamma")')).threshold().value == pytest.approx(2)
    vector = epistab.parse('x\' = -r[3]*x\nr = table("v.xlsx", "value")\nx(0) = 1')
    assert vector.simulate(20)["x"][-1] == pytest.approx(math.exp(-1))
    book.active["XFD1000000"] = 1
    book.save(tmp_path / "v.xlsx")
    assert "limit" in r0_with(run, tmp_path, "--values", "v.xlsx")
    (tmp_path / "v.xlsx").write_bytes(b"PK\x03\x04 cut short")
    assert "cannot be read" in r0_with(run, tmp_path, "--values", "v.xlsx")


def test_a_value_on_the_command_line_settles_a_name_that_looks_misspelt(run, tmp_path):
    (tmp_path / "m.model").write_text(typed("I' = beta*", "I' = gama*beta*"))
    assert run("analyze", "m.model")[0] == 2
    assert run("analyze", "m.model", "--set", "gama=1", "--no-checks")[0] == 0
