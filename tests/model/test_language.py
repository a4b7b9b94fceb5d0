import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

import epistab

S, I, beta, gamma, mu, a, b, r, x = sp.symbols("S I beta gamma mu a b r x")


@pytest.mark.parametrize(
    "text",
    [
        "S' = -beta*S*I; I' = beta*S*I - gamma*I",
        "dS/dt = −β S I; dI/dt = β·S×I − γ I",
        "dS(t)/dt = -βS(t)I(t); I′(t) = βSI – γI",
        "d/dt S = -beta S I; I' = [beta*S - gamma]*I",
        "S -> I: beta*S*I; I -> : gamma*I",
        "S → I: beta*S*I; I' = -gamma*I",
        "S' = -force*S; I' = force*S;   - gamma*I; force = f(I); f(y) = beta*y",
        "S' = -beta*S*I; I' = (beta*S*I; - gamma*I)  # comment",
        "Ｓ＇＝－beta＊Ｓ＊Ｉ;I' =\u00a0beta*S*I -; gamma*I",
    ],
)
def test_spellings_of_one_model(model, text):
    assert [sp.expand(f) for f in model(text).rhs] == [-beta * S * I, beta * S * I - gamma * I]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("r(1 - x)^2", r * (1 - x) ** 2),
        ("x(1 - x)", x * (1 - x)),
        ("-x^2", -(x**2)),
        ("2^-x", 2**-x),
        ("x**a^b", x ** (a**b)),
        ("a/b x", a * x / b),
        ("x^a(b + 1)", x**a * (b + 1)),
        ("exp(x)^2", sp.exp(2 * x)),
        ("2x²", 2 * x**2),
        ("μx^2", mu * x**2),
        ("0.1 + 1e-3x", sp.Rational(1, 10) + x / 1000),
        ("if(x > 1, a, b)", sp.Piecewise((a, x > 1), (b, True))),
        ("pi*x", sp.pi * x),
    ],
)
def test_precedence_and_products(model, text, expected):
    assert model(f"x' = {text}").rhs == (expected,)


def test_every_name_is_the_users(model):
    found = model("E' = lambda*N + e*pi - gamma*E*I; I' = E - beta*I; pi = 3; exp = 2; S' = exp*S")
    assert {p.name for p in found.parameters} == {"lambda", "N", "e", "pi", "gamma", "beta", "exp"}
    assert not found.rhs[0].has(sp.E, sp.I, sp.pi)


def test_values_are_exact_and_stay_symbols(model):
    found = model("x' = a - b*x; a = 0.3; b = 1/80; x(0) = a/2")
    assert found.rhs == (a - b * x,)
    assert found.values == {a: sp.Rational(3, 10), b: sp.Rational(1, 80)}
    assert found.with_values(a=0.1, b=Fraction(1, 3)).values == {a: sp.Rational(1, 10), b: sp.Rational(1, 3)}
    assert found.with_values({"a": np.float64(0.7), "x(0)": "2*a"}).initial == {x: 2 * a}
    assert found.substitute(a=0).rhs == (-b * x,)


def test_indices_vectors_and_overrides(model):
    found = model(
        "n = 3; index: j, k in 1..n; y[j]' = sum(C[j,k]*y[k], k) - g[j]*y[j] + if(j < n, y[j+1], 0);"
        "C = [[1, 2, 3], [4, 5, 6],; [7, 8, 9]]; g[j] = j/10; y[j](0) = 1; y[n](0) = 5"
    )
    y1, y2, y3 = found.states
    assert found.rhs[1].xreplace(found.values) == 4 * y1 + sp.Rational(24, 5) * y2 + 7 * y3
    assert list(found.initial.values()) == [1, 1, 5]
    assert {found.with_values(g=2).values[found.symbol(f"g[{j}]")] for j in (1, 2, 3)} == {2}


def test_domains(model):
    found = model("x' = a*p - q*y; y' = c*x + z; real: y; a = -1; assume 0 <= p <= 1; assume q < 5; z = 0")
    ends = {name: found.domain(found.symbol(name)) for name in "xyapqc"}
    assert {name: (d.lower, d.upper) for name, d in ends.items()} == {
        "x": (0, sp.oo), "y": (-sp.oo, sp.oo), "a": (-sp.oo, sp.oo),
        "p": (0, 1), "q": (0, 5), "c": (0, sp.oo),
    }  # fmt: skip
    assert [ends[name].lower_open for name in "xpqc"] == [False, False, True, True]


def test_zero_is_accepted_at_an_open_end(model):
    assert model("x' = -a*x; assume 0 < a < 1; a = 0").values[a] == 0


def test_names_that_only_look_alike_are_kept(model):
    found = model("x' = beta*x + eta + beta2 + betaH + gamma_A - gamma_I*x - zeta; beta = 1; gamma_I = 1")
    assert len(found.missing_values) == 5


def test_a_model_is_immutable_and_can_be_pickled():
    found = epistab.load("sir")
    with pytest.raises(TypeError):
        found.values[beta] = 1
    with pytest.raises(AttributeError):
        found.rhs = ()
    assert pickle.loads(pickle.dumps(found)).rhs == found.rhs


def test_from_sympy_keeps_the_users_symbols():
    own_beta, own_i = sp.Symbol("beta", positive=True), sp.Symbol("I", nonnegative=True)
    found = epistab.from_sympy({own_i: own_beta * own_i * (1 - own_i) - 0.25 * own_i}, infected=[own_i])
    assert epistab.reproduction_number(found).formula == 4 * own_beta
    with pytest.raises(epistab.ModelError, match="not a SymPy expression"):
        epistab.from_sympy({x: "__import__('os')"})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(tmp_path, encoding, ending):
    path = tmp_path / "a.model"
    path.write_bytes(ending.join(["# título", "x' = −μ x", "μ = 2"]).encode(encoding))
    assert epistab.load(path).rhs == (-mu * x,)


def test_a_legacy_code_page_matters_only_outside_comments(tmp_path):
    path = tmp_path / "a.model"
    path.write_bytes("x' = -x  # 感染".encode("shift_jis"))
    assert epistab.load(path).rhs == (-x,)
    path.write_bytes("\nx' = -é*x".encode("cp1252"))
    with pytest.raises(epistab.ModelError, match=r":2: .*Save the file as UTF-8"):
        epistab.load(path)
