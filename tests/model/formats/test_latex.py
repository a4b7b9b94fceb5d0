import os
from pathlib import Path

import pytest
import sympy as sp

import epistab

PAPERS = Path(os.environ.get("EPISTAB_PAPERS", Path(__file__).parents[4] / "shared" / "papers"))
SIS = r"""We consider
\begin{align}
  \frac{\mathrm{d}S}{\mathrm{d}t} &= \Lambda - \frac{\beta SI}{N} - \mu S  % births
     \nonumber \\
  &\quad + \gamma_h I, \label{eq:S} \\
  \dot I(t) &= \beta S(t) I(t)/N(t) - \left(\gamma_{h} + \mu\right) I(t), \tag{2} \\
  N(t) &:= S + I, \qquad \beta = 3\times 10^{-1}, \quad S(0) = 99.
\end{align}
where $\mu > 0$."""


def same(first, second):
    assert first.states == second.states
    for f, g in zip(first.delayed_rhs or first.rhs, second.delayed_rhs or second.rhs, strict=True):
        assert sp.simplify(f - g) == 0


def test_an_align_environment_in_its_prose(model):
    read = epistab.parse(SIS)
    same(
        read,
        model("S' = Lambda - beta*S*I/(S + I) - mu*S + gamma_h*I; I' = beta*S*I/(S + I) - (gamma_h + mu)*I"),
    )
    assert (read.values, list(read.initial.values())) == ({sp.Symbol("beta"): sp.Rational(3, 10)}, [99, 0])
    assert "not the text around them" in read.notes[0]


def test_a_braced_array_with_an_identity_a_continuation_and_a_number(model):
    text = r"""$$\left\{ \begin{array}{l} 1 = s_1(t) + i_1(t) + r(t), \\
    \dot{s}_1(t) = \mu - \beta_1 s_1(t)i_1(t) \\
    \quad + \sigma(1 - s_1(t) - i_1(t)), \\
    \dot{i}_1(t) = \beta_1 s_1(t)i_1(t) - \rho r(t). \end{array} \right. \quad (4.1.2)$$"""
    same(
        epistab.parse(text),
        model("s1' = mu - beta1*s1*i1 + sigma*(1 - s1 - i1); i1' = beta1*s1*i1 - rho*(1 - s1 - i1)"),
    )


def test_cases_with_a_delay(model):
    text = r"\begin{cases} \frac{dV}{dt} = b - \varepsilon \beta_0 VI(t - \tau) \\"
    text += r" \frac{dI}{dt} = -\alpha I \end{cases} \quad (7.2)"
    same(epistab.parse(text), model("V' = b - epsilon*beta0*V*I(t - tau); I' = -alpha*I"))


@pytest.mark.parametrize(
    "left",
    [
        r"\frac{dx_1}{dt}",
        r"\dfrac{d}{dt}x_1(t)",
        r"\frac{d x_{1}(t)}{d t}",
        r"\dot{x_1}",
        r"\dot x_1",
        "x_1'(t)",
        "x'_1",
        r"x_1^{\prime}",
        "dx_1/dt",
        r"{\frac{{d{x}_{1}}}{{dt}}}",
        r"{{\rm d}x_1\over dt}",
        r"\frac{\partial x_1}{\partial t}",
        r"\frac{d}{dt}\left(x_1(t)\right)",
        r"{\dot{x}}_{1}",
    ],
)
def test_ways_to_write_a_derivative(left):
    assert epistab.parse(left + " = -x_1", format="latex").rhs == (-sp.Symbol("x1"),)


@pytest.mark.parametrize(
    ("right", "meaning"),
    [
        (r"rx\left(1-\frac xK\right)", "r*x*(1 - x/K)"),
        (r"{\upbeta}_{1}{\rm e}^{-x}{x}^{2}", "beta1*exp(-x)*x^2"),
        (
            r"-\bar{a}_h - \bar{a_h}x^*\\ x^* = 2b, \quad b, \bar a_h > 0, \quad t\in[0,T]",
            "-a_h_bar*(1 + 2*b)",
        ),
        (r"-ax \quad \text{(the infected)}, \quad \forall t > 0", "-a*x"),
        (r"x\cos\omega t \\ \omega = 2\pi/365", "x*cos(omega*t); omega = 2*pi/365"),
        (r"\frac12 x^2y", "x^2*y/2"),
        (r"\beta e^{-\mu\tau}x(t-\tau)", "beta*exp(-mu*tau)*x(t - tau)"),
        (r"\frac{ax(t-\tau)}{1+x^{n}(t-\tau)}", "a*x(t - tau)/(1 + x(t - tau)^n)"),
        (r"\frac{a+b}{c}\frac{x}{2d}", "(a + b)*x/(2*c*d)"),
        (r"a/\frac{b}{c}", "a*c/b"),
        (r"-x^2 - -x", "x - x^2"),
        (r"[a + b\{1 - x\}]x", "(a + b*(1 - x))*x"),
        (r"\beta(1 + a\cos(2\pi t))x", "beta*(1 + a*cos(2*pi*t))*x"),
        (
            r"\sqrt{x} + \sqrt[3]{x}|x - 1| + \min\{x, 1\} + \sin^2 x",
            "sqrt(x) + x^(1/3)*abs(x - 1) + min(x, 1) + sin(x)^2",
        ),
        (
            r"\epsilon + \varepsilon x + \hat\beta + x^* + \mathrm{IFN}_a + \mu_\kappa",
            "epsilon + varepsilon*x + beta_hat + x_star + IFN_a + mu_kappa",
        ),
        (r"f(x) \\ f(u) = \frac{u}{1+u}", "x/(1 + x)"),
        (r"\alpha x \\ \kappa + \mu = \alpha", "(kappa + mu)*x"),
        (r"βx − γ₁x²", "beta*x - gamma1*x^2"),
    ],
)
def test_formulas(model, right, meaning):
    same(epistab.parse(r"\dot x = " + right), model("x' = " + meaning))


def test_greek_names_are_not_mistaken_for_products_or_constants():
    read = epistab.parse(r"\dot u = \pi - \mu u - m u")
    assert {p.name for p in read.parameters} == {"pi", "mu", "m"}


def test_a_superscript_on_the_left_is_a_label():
    read = epistab.parse(r"\dot S^h = -S^h I^p \\ \dot I = S^{h}")
    assert read.rhs[0] == -read.states[0] * sp.Symbol("I") ** sp.Symbol("p")


@pytest.mark.parametrize(
    ("right", "cause"),
    [
        ("a/bx", "a/b c is ambiguous"),
        ("f(x)", r"f\(x\) is ambiguous"),
        (r"\beta(t) x", r"beta\(t\) has neither an equation nor a definition"),
        (r"\omega(t - 1)", "is ambiguous"),
        (r"e^{-x} + e", "e is also a name"),
        (r"\pi + \sin(\pi t)", "is the constant"),
        (r"\sin \omega t x", "how far the argument"),
        (r"\begin{cases} 1 & t < 4 \\ 2 & t \ge 4 \end{cases}", "by cases"),
        (r"-x \quad \text{in } \Omega", "what follows the gap"),
        (r"0.1\,\mathrm{day}^{-1}", "looks like a unit"),
        (r"\beta^{hv} + \beta^{vh}", "a label or a power"),
        ("beta*x", "a product of letters"),
        ("CFR x", "'CFR' is ambiguous"),
        (r"d\Delta x", "before a state"),
        (r"\operatorname{erf}(x + 1)", "it may be a function"),
        ("-(a + b) x(t) (2)", "the number in brackets"),
        ("a_12", "the number after"),
        ("1,5 x", "unexpected ','"),
        (r"\beta^h", "a label or a power"),
        (r"\sum_j x_j", r"\\sum is not supported"),
        (r"\Rzero x", r"\\Rzero is not supported"),
        (r"x_{i-1}", "cannot be part of a name"),
        (r"\frac{dy_h}{dt}", "left side only"),
        ("a = b", "more than one relation"),
        ("(a + b", r"'\)' is expected"),
    ],
)
def test_what_is_ambiguous_is_not_guessed(right, cause):
    with pytest.raises(epistab.ModelError, match=cause) as caught:
        epistab.parse("\\dot y_h = 1 \\\\\n\\dot x = " + right)
    assert caught.value.line == 2


def test_nested_brackets_are_read_once():
    assert epistab.parse(r"\dot S = " + "a(1 + " * 30 + "S" + ")" * 30).parameters == (sp.Symbol("a"),)


@pytest.mark.skipif(not PAPERS.is_dir(), reason="EPISTAB_PAPERS names no folder of transcriptions")
@pytest.mark.parametrize(
    ("paper", "number", "name"),
    [
        ("tsutsui", "(2.1.2)", "pertussis"),
        ("tsutsui", "(2.1.3)", "pertussis"),
        ("takashima", "(1.2)", "rotavirus"),
    ],
)
def test_the_papers_displays_give_the_catalogs_equations(paper, number, name):
    (path,) = PAPERS.glob(f"{paper}*.txt")
    read = epistab.parse(
        next(line for line in path.read_text("utf-8").splitlines() if line.endswith(f"{number}$$"))
    )
    own = epistab.load(name)
    dropped = {x: 1 - sum(read.states) for x in own.states if x not in read.states}
    expected = dict(zip(own.states, own.delayed_rhs or own.rhs, strict=True))
    for x, f in zip(read.states, read.delayed_rhs or read.rhs, strict=True):
        assert sp.expand(f.xreplace(own.definitions) - expected[x].xreplace(dropped)) == 0
