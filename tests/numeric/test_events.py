import math

import numpy as np
import pytest
import sympy as sp

import epistab

LOCKDOWN = "infected: I; I' = beta*I*(1 - I) - I; beta = 3; I(0) = 0.01; when t > 4: beta = 0.5"


def test_a_change_of_parameter_gives_the_exact_solution(model):
    run = model("x' = r*x; r = 1; x(0) = 1; when t > 2: r = -r/2").simulate(4, points=5)
    assert run["x"] == pytest.approx(np.exp([0, 1, 2, 1.5, 1]), rel=1e-7)
    assert run["r"].tolist() == [1, 1, 1, -0.5, -0.5]
    assert list(run.states) == ["x"]


def test_a_state_sets_off_its_own_reset_again_and_again(model):
    run = model("x' = x; n' = 0; x(0) = 1; when x > 2: x = 1, n = n + 1").simulate(times=[10])
    assert run["n"][0] == 14
    assert run["x"][0] == pytest.approx(math.exp(10 - 14 * math.log(2)), rel=1e-6)


@pytest.mark.parametrize(
    ("event", "course"),
    [
        ("when t >= 1: x = 5", [1, 5, 5]),
        ("when t > 1: x = 5", [1, 1, 5]),
        ("when t >= 2: x = 5", [1, 1, 5]),
        ("when t >= 0: x = 5", [1, 1, 1]),
        ("when t > 0: x = 5", [1, 5, 5]),
        ("when t > 0.5 and t < 0.5000001: x = 5", [1, 5, 5]),
        ("when t > 0.5: x = y, y = x; when t > 0.5: y = y + x", [1, 7, 7]),
        ("when t > 0.5: y = 9; when y > 8: x = y", [1, 9, 9]),
        ("when t <= 0, initially: x = x + 4", [5, 5, 5]),
        ("when t >= 0, initially: x = x + 4; when x > 2: x = y", [7, 7, 7]),
        ("when t > 0.5: y = 9; when t > 0.5, in_turn: x = y", [1, 9, 9]),
        ("when t > 0.5: x = 2; when t > 0.5, priority = y: x = 3", [1, 2, 2]),
        ("when t > 0.5: y = 0; when t > 0.5 and y > 1, cancellable: x = 3", [1, 1, 1]),
        ("priority = 2; initially = 4; when t > 0.5, priority = priority: x = initially", [1, 4, 4]),
        ("when sin(2*pi*(t - 0.1)*2) > 0: x = 2*x", [1, 4, 16]),
    ],
)
def test_when_events_fire(model, event, course):
    run = model(f"x' = 0; y' = 0; x(0) = 1; y(0) = 7; {event}").simulate(2, points=3)
    assert run["x"] == pytest.approx(course)


def test_stability_needs_a_time_and_then_uses_the_values_of_that_time(model):
    lockdown = model(LOCKDOWN)
    for question in (lockdown.analyze, lockdown.threshold, lockdown.equilibria):
        with pytest.raises(epistab.ModelError, match=r"line 5: the model has events.*--at"):
            question()
    assert [lockdown.frozen(t).threshold().value for t in (0, 3.9, 4.1)] == [3, 3, 0.5]
    assert "beta = 0.5" in lockdown.frozen(5).analyze().notes[0]


def test_freezing_fixes_seasonal_rates_and_takes_the_total_after_a_pulse(model):
    seasonal = model("infected: I; I' = b*(1 + cos(pi*t)/2)*I(t - 1)*(1 - I) - I; b = 2").frozen(1)
    assert (seasonal.threshold().value, seasonal.delays) == (1, (1,))
    closed = model("infected: I; S -> I: S*I; I -> S: I; S(0) = 1; I(0) = 1; when t > 1: S = S + 3")
    assert closed.frozen(2).threshold().value == pytest.approx(5)


def test_freezing_at_the_start_follows_the_events_there(model):
    assert model(LOCKDOWN + "; when t <= 0, initially: beta = 2").frozen(0).threshold().value == 2


def test_a_parameter_named_when_is_still_a_parameter(model):
    assert model("x' = -when*x; when = 2").values == {sp.Symbol("when"): 2}
    assert model("when -> x: when; when(0) = 1").states[0].name == "when"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x' = 1; when x == 2: x = 0", "line 2: an event cannot wait for an equality"),
        ("x' = N; N = 2*x; when t > 1: N = 0", "line 3: an event can change a state or a parameter"),
        ("x' = -x(t - 1); when t > 1: x = 0", "line 2: events are supported in ordinary models"),
        ("x' = 1; k = 0; when t > 1: x = 1/k", "line 3: division by zero"),
        ("x' = 1; when t > 1, initial: x = 0", "line 2: the options of an event are initially"),
        ("x' = 1; when x: x = 0", "line 2: a comparison is needed"),
        ("x' = 0; x(0) = 0; when t > 1: x = 1/x", "line 3: this event is undefined"),
        ("x' = 1; x(0) = 0.5; when x > 1: x = 0; when x < 0.1: x = 2", "set each other off"),
    ],
)
def test_bad_events(model, text, cause):
    with pytest.raises(epistab.EpistabError, match=cause):
        model(text).simulate(2)
