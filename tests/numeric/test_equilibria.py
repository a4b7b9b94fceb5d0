import random

import numpy as np
import pytest
import sympy as sp

import epistab
from epistab.numeric.equilibria.search import searched_roots
from epistab.numeric.solvers.compiled import Compiled


def points(found):
    return sorted(tuple(e.state.values()) for e in found)


def test_planted_roots_that_lie_close_together(model):
    found = model("x' = -(x - 1)*(x - 1 - 1e-20)*(x - 2)^2*(x + 1)*(x^2 - 2)").equilibria()
    assert found.complete and len(found) == 4
    assert sorted(e.stability for e in found) == ["marginal", "stable", "stable", "unstable"]


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("real: x, y; x' = x^2 - 2; y' = y^2 - 3", 4),
        ("real: x, y; x' = x^2 + y^2 - 4; y' = x^2*y^2 - 1", 8),
        ("real: x, y; x' = x^2 + y^2; y' = 2*x^2 + 2*y^2", 1),
        (
            "real: x, y, z; x' = x^3 - y^2 + z^2 - 1; y' = y^3 - x*z^2 + x^2 - 2; z' = z^3 + "
            "x^2*y^2 - 3*z^2 + 1",
            4,
        ),
        ("real: x, y; x' = (x - 1)*y - x + 1; y' = y - 2*x", 2),
        ("x' = (x^2 - 1)/(x - 1) - 2", 0),
        ("x' = x*(1 - x)*(3 - x); assume x <= 2", 2),
        ("x' = 1", 0),
    ],
)
def test_certified_counts(model, text, count):
    found = model(text).equilibria()
    assert found.complete and len(found) == count


def test_elimination_and_search_agree_on_random_quadratic_systems():
    sample, states, total = random.Random(0), sp.symbols("x y z"), 0
    shapes = [1, *states, *(a * b for n, a in enumerate(states) for b in states[: n + 1])]
    for _ in range(15):
        equations = {x: sum(sample.randint(-9, 9) * s for s in sample.sample(shapes, 6)) for x in states}
        found = epistab.from_sympy(equations, real=states)
        exact = found.equilibria()
        searched = sorted(
            tuple(root.point) for root in searched_roots(found, Compiled(found.rhs, states)).found
        )
        assert exact.complete and np.array(points(exact)) == pytest.approx(np.array(searched))
        total += len(exact)
    assert total > 30


def test_a_search_is_marked_incomplete(model):
    found = model("real: x; x' = tanh(2*x) - x").equilibria()
    assert not found.complete
    assert [p[0] for p in points(found)] == pytest.approx(
        [-0.9575040240772687, 0, 0.9575040240772687], abs=1e-15
    )
    assert len(model("x' = exp(-x)").equilibria()) == len(model("x' = 1 - tanh(x)").equilibria()) == 0


def test_families(model):
    (closed,) = epistab.load("kermack_mckendrick").equilibria()
    assert closed.family.dimension == 1 and closed.state == {"S": 1000, "I": 0, "R": 0}
    assert closed.rightmost == pytest.approx(0.2)
    origin, circle = model("real: x, y; x' = x*(1 - x^2 - y^2); y' = y*(1 - x^2 - y^2)").equilibria()
    assert origin.family is None and circle.family.dimension == 1 and circle.stability == "marginal"
    (line,) = model("x' = y*(exp(-y) - 2); y' = -y*exp(x)").equilibria()
    assert line.family.dimension == 1 and line.state["y"] == 0


def test_a_conservation_law_is_no_instability():
    assert [len(e.eigenvalues) for e in epistab.load("sirs").equilibria()] == [2, 2]
    assert epistab.load("sirs").equilibria()[1].stability == "stable"


@pytest.mark.parametrize(
    ("damping", "verdict"), [("1e-30", "stable"), ("0", "marginal"), ("-1e-30", "unstable")]
)
def test_eigenvalues_near_the_axis(model, damping, verdict):
    (found,) = model(f"real: x, y; x' = 3*x - 5*y + 1; y' = 2*x - 3*y - c*y; c = {damping}").equilibria()
    assert found.stability == verdict and found.rightmost.real == pytest.approx(
        -float(damping) / 2, rel=1e-9, abs=0
    )


def test_no_verdict_on_a_kink(model):
    (found,) = model("real: x; x' = -x - 2*abs(x)").equilibria()
    assert found.stability == "undecided" and found.rightmost is None


def test_large_counts_and_mixed_rates_lose_no_accuracy(model):
    found = model(
        "infected: I; S' = L - beta*S*I/N - mu*S; I' = beta*S*I/N - (g + mu)*I;"
        "N = 1e8; L = 1e3; mu = 1e-5; g = 1e3; beta = 1000.00002"
    )
    r0 = sp.Rational("1000.00002") / sp.Rational("1000.00001")
    rest, endemic = found.equilibria()
    assert rest.rightmost == pytest.approx(1e-5, rel=1e-13)
    assert endemic.state["I"] == pytest.approx(float(1000 * (r0 - 1) / sp.Rational("1000.00002")), rel=1e-13)
    assert endemic.rightmost.real == pytest.approx(float(-r0 / 200_000), rel=1e-10)
    assert found.analyze().passed


@pytest.mark.parametrize(
    "equations",
    [
        "I[j]' = q*(1 - I[j])*sum(C[j,k]*I[k], k) - I[j]",
        "S[j] -> I[j]: q*S[j]*sum(C[j,k]*I[k]/(S[k] + I[k]), k); I[j] -> S[j]: I[j]; S[j](0) = 1",
    ],
)
@pytest.mark.parametrize("size", [14, 45])
def test_groups_are_complete(model, equations, size):
    found = model(f"index: j, k in 1..{size}; infected: I; {equations}; C[j,k] = 1/(1 + j + 2*k); q = 4")
    C = 4 / (1 + np.arange(1, size + 1)[:, None] + 2 * np.arange(1, size + 1))
    assert found.threshold().value == pytest.approx(np.abs(np.linalg.eigvals(C)).max(), rel=1e-12)
    rest, endemic = found.equilibria()
    I = np.array([endemic.state[f"I[{j + 1}]"] for j in range(size)])
    assert found.equilibria().complete and (rest.stability, endemic.stability) == ("unstable", "stable")
    assert pytest.approx(I, rel=1e-12) == (1 - I) * (C @ I)
    assert len(found.with_values(q=0.1).equilibria()) == 1


def test_groups_that_are_not_sublinear_are_not_taken_as_such(model):
    found = model(
        "index: j, k in 1..3; infected: I; I[j]' = (1 - I[j])*sum(c*I[k], k) - I[j]/(1 + 9*I[j]) - "
        "I[j]/2; c = 0.45"
    )
    assert [e.stability for e in found.equilibria()] == ["stable", "unstable", "stable"]


def test_compiled_functions_are_vectorised_through_wide_sums():
    states = sp.symbols("x:15")
    total = sum((n + 1) * x**2 for n, x in enumerate(states))
    expressions = [sp.exp(-total / 99) * states[0], sp.S.One, total]
    compiled, batch = Compiled(expressions, states), np.random.default_rng(0).random((15, 4, 2))
    point = dict(zip(states, batch[:, 3, 1], strict=True))
    assert compiled(batch)[:, 3, 1] == pytest.approx([float(e.subs(point)) for e in expressions])
    assert compiled.jacobian(batch)[3, 1] == pytest.approx(
        np.array(sp.Matrix(expressions).jacobian(states).subs(point), float)
    )
