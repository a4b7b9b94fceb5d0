import random

import pytest

import epistab
from epistab.model.reader import catalog_source

DOUBLING = ";".join(f"a{n + 1} = a{n}*exp(a{n})" for n in range(60))
CALLS = ";".join(f"f{n + 1}(y) = f{n}(f{n}(y))" for n in range(40))


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("x' = -x;y' = 1 + * y", 2, r"unexpected '\*'"),
        ("x' = (1 - x;y' = x", 1, "never closed"),
        ("x' = 1 - x)", 1, "closes no bracket"),
        ("x' = -a*x;a = 0,3", 2, "decimals with a point"),
        ("x' = -a*x;a = 1 000", 2, "operator is missing"),
        ("x' = -x;- 2*x", 2, "Indent"),
        ("x'' = -x", 1, "only first derivatives"),
        ("x' = -x;infectd: x", 2, "Did you mean 'infected'"),
        ("x' = x $ 2", 1, "unexpected character"),
        ("gamma = 1;I' = -gama*I", 2, "'gama' has no value. Did you mean 'gamma'"),
        ("gamma = 1;R' = gamma*I;I' = -gamam*I", 3, "Did you mean 'gamma'"),
        ("beta1 = 1;I' = beta_1*I", 2, "Did you mean 'beta1'"),
        ("S' = -beta*SI;I' = beta*S*I", 1, r"Did you mean 'S\*I'"),
        ("d = 1;S' = 1 - dS", 2, r"Did you mean 'd\*S'"),
        ("x' = exq(x)", 1, "Did you mean 'exp'"),
        ("x' = exq(1 + x)", 1, "Did you mean 'exp'"),
        ("x' = e*e^(-x)", 1, r"exp\(x\)"),
        ("Inf' = -Inf;infected: Infe", 2, "not a state. Did you mean 'Inf'"),
        ("x' = -x;y(0) = 1", 2, "not a state"),
        ("x' = -alpha*x;assume alpah > 0", 2, "occurs in no formula"),
        ("x' = a;a = b + 1;b = 2*a", (2, 3), "circular definition"),
        ("x' = f(x);f(y) = g(y);g(y) = f(y)", 3, "circular definition: f -> g -> f"),
        ("x' = 1;dx/dt = 2", 2, "defined twice, first on line 1"),
        ("x' = a;a = 1;a = 2", 3, "defined twice, first on line 2"),
        ("x' = 1;x = 2", 2, "is a state"),
        ("x' = 1/0", 1, "division by zero"),
        ("a = 1;b = 1;x' = x/(a - b)", 3, "division by zero"),
        ("N = 0;x -> : 2*x;-> x: x/N", 3, "division by zero"),
        ("x' = log(a)*x;a = 0", 1, "infinite or undefined"),
        ("x' = sqrt(a)*x;a = -1", 1, "not a real number"),
        ("x' = p*x;p = 1.5;assume 0 <= p <= 1", 3, "p = 1.5 is against"),
        ("x' = b - d*x;b = 1;d = 2;assume b > d", 4, "is against"),
        ("x' = p;assume p > 2;assume p < 1", (2, 3), "leave no value"),
        ("x' = -x;x(0) = -1", 2, "negative"),
        ("x' = 9^9^9^9", 1, "exponent"),
        ("x' = a^a^a^a*x;a = 9", 1, "exponent"),
        ("x' = 1e999999999", 1, "out of range"),
        ("x' = exp(exp(exp(9)))", 1, "out of range"),
        ("x' = " + "(" * 10_000 + "x" + ")" * 10_000, 1, "nested deeper"),
        ("x' = " + "-" * 10_000 + "x", 1, "nested too deeply"),
        ("index: j in 1..10^9;x[j]' = 1", 1, "longer than the limit"),
        ("index: i, j, k in 1..2000;x' = sum(sum(sum(i*j*k, i), j), k)", 2, "limit"),
        (f"x' = a60;a0 = x;{DOUBLING}", None, "limit"),
        (f"x' = f40(x);f0(y) = y + 1;{CALLS}", None, "more than"),
        ("index: j in 1..3;x[j]' = x[j-1]", 2, r"no x\[0\]"),
        ("index: j in 1..3;x[j]' = -g[j]*x[j];g = [1, 2]", 2, r"no g\[3\]"),
        ("index: j in 1..2;x[j]' = -g[j]*x[j];g = [1, 2, 3]", 3, "has 3 entries"),
        ("index: j, k in 1..2;x[j]' = x[k]", 2, "neither on the left side nor summed"),
        ("x' = m[1,1];m = [[1, 2], [3]]", 2, "same length"),
        ("x" + '\' = C[1];C = table("absent.csv")', 2, "cannot read"),
        ("tau = -1;x' = -x(t - tau)", 2, "tau is -1: a negative delay"),
        ("x' = -y;y = x(t + 1)", 2, "advanced"),
        ("x' = -x(t + tau)", 1, "advanced"),
        ("x' = -x + x'(t - 1)/2", 1, "neutral"),
        ("dx/dt = -x + dx(t - tau)/dt", 1, "neutral"),
        ("d/dt (x - x(t - 1)/2) = -x", 1, "neutral"),
        ("x' = -x(t - x)", 1, "state-dependent"),
        ("tau = 1 + x;x' = -x(t - tau)", 2, "state-dependent"),
        ("x' = -x(t/2)", 1, "only constant delays"),
        ("x' = -uniform_delay(x, 2, 1)", 1, "window .* is empty"),
        ("x' = -gamma_delay(x, 1, 2.5)", 1, "whole number"),
        ("x' = -x(t - 1);history: x = x", 2, "parameters only"),
        ("u' = laplace(u)", 1, "needs a line such as 'space: x'"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_the_error_names_the_line_and_the_cause(model, text, line, cause):
    with pytest.raises(epistab.ModelError, match=cause) as caught:
        model(text)
    assert caught.value.line and (
        line is None or caught.value.line in (line if isinstance(line, tuple) else (line,))
    )


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"bet": 1}, "not a parameter of this model. Did you mean 'beta'"),
        ({"S": 1}, r"S\(0\)"),
        ({"N": 1}, "defined by a formula"),
        ({"beta": "fast"}, "'fast' is not a name"),
        ({"beta": ""}, "empty"),
        ({"beta": "9^9^9^9"}, "exponent"),
        ({"beta": float("nan")}, "not a finite number"),
        ({"beta": "S"}, "must be a number"),
        ({"sigma": 2}, "against 'assume sigma <= 1'"),
    ],
)
def test_bad_values(values, cause):
    with pytest.raises(epistab.ModelError, match=cause):
        epistab.load("leaky_vaccine").with_values(values)


def test_damaged_files_give_a_model_or_a_model_error():
    sample, refused = random.Random(0), 0
    sources = [catalog_source(name) for name in epistab.catalog()]
    pieces = [
        *"()[]',:=^*/-<>\"\n 01xjt",
        "->",
        "..",
        "sum",
        "if",
        "assume ",
        " and ",
        "dfe:",
        "real:",
        "(0)",
        "(t)",
    ]
    for _ in range(1200):
        text = sample.choice(sources)
        for _ in range(sample.randint(1, 2)):
            at = sample.randrange(text.index("\n"), len(text))
            text = text[:at] + sample.choice(["", *pieces]) + text[at + sample.choice([0, 0, 1, 4]) :]
        try:
            epistab.parse(text)
        except epistab.ModelError:
            refused += 1
    assert 400 < refused < 1200
