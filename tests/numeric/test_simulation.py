import numpy as np
import pytest

import epistab


def test_the_error_follows_the_tolerance(model):
    found = model("x' = x*(1 - x); x(0) = 0.01")
    for tolerance in (1e-5, 1e-8, 1e-11):
        run = found.simulate(15, tolerance=tolerance)
        assert np.abs(run["x"] * (1 + 99 * np.exp(-run.times)) - 1).max() < 50 * tolerance


def test_robertsons_stiff_problem(model):
    found = model("a -> b: 0.04*a; b -> a: 1e4*b*c; b -> c: 3e7*b^2; a(0) = 1")
    run = found.simulate(times=[40, 1e11])
    assert [run[name][0] for name in "abc"] == pytest.approx(
        [0.7158270687, 9.185534765e-6, 0.2841637457], rel=1e-7
    )
    assert run["a"][1] == pytest.approx(2.083340149701255e-8, rel=1e-5)


def test_the_output_grid_changes_nothing():
    found = epistab.load("sirs")
    assert found.simulate(300, points=2)["I"][-1] == found.simulate(300, points=3001)["I"][-1]


def test_a_short_pulse_is_not_stepped_over(model):
    run = model("x' = if(500 <= t <= 500.001, 1000, 0); x(0) = 0").simulate(1e4)
    assert run["x"][-1] == pytest.approx(1, rel=1e-8)


def test_a_deep_trough_is_followed_in_relative_terms(model):
    run = model("x' = (t - 10)*x; x(0) = 1").simulate(times=[10, 20])
    assert run["x"] == pytest.approx([np.exp(-50), 1], rel=1e-6, abs=0)


def test_time_dependent_rates_are_simulated_but_have_no_equilibria(model):
    found = model("x(0) = 1;x' = b(t)*x; b(t) = cos(2*pi*t)")
    assert found.simulate(0.25)["x"][-1] == pytest.approx(np.exp(1 / (2 * np.pi)))
    with pytest.raises(epistab.ModelError, match=r"line 2: .*depends on the time"):
        found.analyze()


def test_definitions_are_outputs_and_the_run_lasts_until_it_settles():
    run = epistab.load("kermack_mckendrick").simulate()
    assert run["N"] == pytest.approx(1000) and run["I"][-1] < 0.01
    assert np.log(run["S"][-1] / 999) == pytest.approx(-3 * run["R"][-1] / 1000, rel=1e-7)


def test_blow_up_and_leaving_the_domain_are_reported(model):
    with pytest.raises(epistab.NotApplicable, match=r"t = (1|0\.9999)"):
        model("x' = x^2; x(0) = 1").simulate(2)
    assert "becomes negative" in model("x' = -1; x(0) = 1").simulate(2).notes[0]


@pytest.mark.parametrize(
    "options", [{"until": -1}, {"until": np.nan}, {"points": 1}, {"tolerance": 0}, {"times": [2, 1]}]
)
def test_bad_options(options):
    with pytest.raises(epistab.ModelError):
        epistab.load("sis").simulate(**options)
