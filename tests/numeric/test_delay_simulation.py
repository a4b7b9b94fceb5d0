import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.special import lambertw

import epistab


def exact(t):
    """Of x' = -x(t - 1) with history 1, whose derivatives jump at each whole time."""
    return float(
        sum(Fraction((-1) ** k) * (Fraction(t) - k + 1) ** k / math.factorial(k) for k in range(int(t) + 2))
    )


@pytest.mark.parametrize("tolerance", [1e-5, 1e-8, 1e-11])
def test_the_error_follows_the_tolerance_through_the_jumps(model, tolerance):
    run = model("real: x; x' = -x(t - 1); x(0) = 1").simulate(10, points=41, tolerance=tolerance)
    assert np.abs(run["x"] - list(map(exact, run.times))).max() < 20 * tolerance


def test_the_output_grid_changes_nothing():
    found = epistab.load("mackey_glass")
    assert found.simulate(200, points=2)["x"][-1] == found.simulate(200, points=999)["x"][-1]


def test_a_given_history_and_a_jump_at_zero(model):
    run = model("real: x; x' = -x(t - pi/2); history: x = sin(t)").simulate(20)
    assert run["x"] == pytest.approx(np.sin(run.times), abs=1e-7)
    jump = model("x' = x(t - 1); history: x = 0; x(0) = 1").simulate(times=[1, 2, 3])
    assert jump["x"] == pytest.approx([1, 2, 3.5], rel=1e-8)


def test_a_delay_far_shorter_than_the_steps(model):
    rate = lambertw(-1e-4).real / 1e-4
    run = model(f"x' = -x(t - 1e-4); history: x = exp({rate}*t)").simulate(10)
    assert run["x"] == pytest.approx(np.exp(rate * run.times), rel=1e-6)


def test_a_stiff_equation(model):
    run = model("x' = -1e5*(x - x(t - 1)/2); x(0) = 1").simulate(times=[0.5, 9.5])
    assert run["x"] == pytest.approx([0.5, 0.5**10], rel=1e-7)


def test_distributed_delays_against_their_exact_modes(model):
    run = model("real: x; x' = -pi^2/2*uniform_delay(x, 0, 1); history: x = sin(pi*t)").simulate(6)
    assert run["x"] == pytest.approx(np.sin(np.pi * run.times), abs=1e-6)
    run = model("real: x; x' = -gamma_delay(x, 4, 2); history: x = sin(t/2)").simulate(30)
    assert run["x"] == pytest.approx(np.sin(run.times / 2), abs=1e-6)


def test_a_definition_can_be_delayed(model):
    one, other = (
        model(f"N = x + y; x' = x*(1 - {past}); y' = x - y") for past in ("N(t - 2)", "x(t - 2) - y(t - 2)")
    )
    assert one.delayed_rhs == other.delayed_rhs and one.delays == (2,)
    assert model("x' = b(t - 1)*x; b = 2; x(0) = 1").delays == ()
