import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epistab

SEIR = (
    "period: 1; infected: E, I; beta = 4.2*(1 + 0.8*cos(2*pi*t)); S' = mu - beta*S*I - mu*S;"
    "E' = beta*S*I - (4 + mu)*E; I' = 4*E - (4 + mu)*I; mu = 0.02"
)


def test_r0_is_that_of_bacaers_operator_in_a_fourier_basis(model):
    n = np.arange(-20, 21)
    beta = 4.2 * (np.eye(41) + 0.4 * np.eye(41, k=1) + 0.4 * np.eye(41, k=-1))
    expected = np.abs(np.linalg.eigvals(beta * 4 / (4.02 + 2j * np.pi * n) ** 2)).max()
    found = model(SEIR).threshold()
    assert abs(found.value - expected) <= found.error < 1e-9
    assert found.value < 1 < found.averaged == pytest.approx(4.2 * 4 / 4.02**2)


def test_a_timetable_and_a_conserved_total(model):
    found = model(
        "period: 365; infected: I; beta = if(mod(t, 365) < 270, 0.48, 0.24); S' = w*R - beta*S*I/100;"
        "I' = beta*S*I/100 - I/5; R' = I/5 - w*R; w = 0.002; S(0) = 99; I(0) = 1"
    ).analyze()
    assert found.passed and found.r0 == pytest.approx(5 * (0.48 * 270 + 0.24 * 95) / 365)
    endemic = found.equilibria[1]
    assert endemic.stability == "stable" and sum(endemic.profiles.values()) == pytest.approx(100)


def test_the_disease_free_state_may_itself_be_periodic(model):
    found = model("period: 2*pi; infected: I; S' = 2 + cos(t) - S - S*I; I' = S*I - 4*I").analyze()
    rest = found.equilibria[0]
    assert rest.profiles["S"] == pytest.approx(2 + (np.cos(rest.places) + np.sin(rest.places)) / 2)
    assert found.r0 == pytest.approx(0.5) and found.passed


def test_the_annual_cycle_of_measles_gives_way_to_a_biennial_one():
    _, annual, biennial = epistab.load("seasonal_seir").with_values(eps=0.2).equilibria()
    assert annual.multipliers[0].real < -1 and (biennial.period, biennial.stability) == (2, "stable")

    def change(t, logs):
        S, E, I = np.exp(logs)
        new = 1800 * (1 + 0.2 * np.cos(2 * np.pi * t)) * S * I
        return [(0.02 - new) / S - 0.02, new / E - 35.86, 35.84 * E / I - 100.02]

    def year(logs):
        return solve_ivp(change, (0, 1), logs, "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]

    start = np.log([course[0] for course in annual.profiles.values()])
    monodromy = np.array([year(start + d) - year(start - d) for d in 1e-5 * np.eye(3)]) / 2e-5
    assert year(start) == pytest.approx(start, abs=1e-6)
    assert np.linalg.eigvals(monodromy).real.min() == pytest.approx(annual.multipliers[0].real, rel=1e-4)


def test_the_scan_finds_the_flip(monkeypatch):
    from epistab.classes.shared import diagrams

    monkeypatch.setattr(diagrams, "_GRID", 4)
    monkeypatch.setattr(diagrams, "_SEARCHED", (0,))
    found = epistab.load("seasonal_seir").bifurcate({"eps": (0.03, 0.07)})
    assert [(p.type, round(p.value, 5)) for p in found.points] == [("flip", 0.05417)] and found.passed


@pytest.mark.parametrize("rate", ["1 + cos(6.28*t)", "if(t < 0.5, 2, 1)", "1 + cos(pi*t)"])
def test_rates_that_do_not_repeat_are_refused(model, rate):
    with pytest.raises(epistab.ModelError, match="line 2: the equation of x does not repeat"):
        model(f"period: 1; x' = {rate} - x").equilibria()


@pytest.mark.parametrize(
    "rate",
    ["1 + cos(2*pi*t/365)", "if(t > 50, 0.5, 1)", "if(t > 80.2 and t < 80.21, 0, 1)", "1 + tanh(t - 200)/2"],
)
def test_neither_head_counts_nor_a_late_change_hide_that_rates_do_not_repeat(model, rate):
    text = "period: 1; infected: I; F = 0.2*({})*S*I/5e7; S' = 5e4 - F - S/1000; I' = F - 0.1*I"
    assert model(text.format("1 + cos(2*3.14159265*t)")).threshold().value == pytest.approx(2)
    with pytest.raises(epistab.ModelError, match="does not repeat"):
        model(text.format(rate)).threshold()


def test_a_pool_with_two_seasonal_factors_may_be_multiplied_out(model):
    text = "period: 1; infected: x, y; a = exp(cos(2*pi*t)); n = exp(sin(2*pi*t)); "
    text += "x' = 4*a*y*(1 - x) - x; y' = {} - y"
    whole, opened = (model(text.format(f)).threshold() for f in ("a*x*(n - y)", "a*n*x - a*x*y"))
    assert opened.value == pytest.approx(whole.value)
    assert [opened.averaged, whole.averaged] == pytest.approx([np.sqrt(4 * np.i0(1) * np.i0(np.sqrt(2)))] * 2)


def test_a_loss_that_falls_in_season_is_no_new_infection(model):
    text = "period: 1; infected: I; I' = b*I*(1 - I) - (g - e*sin(pi*t)^2)*I; b = 3; g = 1; e = 0.5"
    assert model(text).threshold().value == pytest.approx(4)


@pytest.mark.parametrize(("line", "clock"), [("period: 365", "mod(t, 365)"), ("order: 1", "t")])
def test_a_run_from_rest_does_not_step_over_a_pulse(model, line, clock):
    run = model(f"{line}; x' = -exp(-({clock} - 200)^2/25)*x/5; x(0) = 1").simulate(365, points=2)
    assert run["x"][-1] == pytest.approx(np.exp(-np.sqrt(np.pi)), rel=1e-5)


def test_a_multiplier_that_is_lost_in_rounding_is_not_marginal():
    from epistab.classes.shared.results import of_multipliers

    assert of_multipliers(np.array([1e-4, 4e-18]), np.array([1e-12, 3e-18]))[0].stability == "stable"
    outranked = of_multipliers(np.array([1e-8, 0]), np.array([1e-20, 1e-2]))[0]
    assert (outranked.stability, len(outranked.roots)) == ("stable", 0)


def test_a_total_that_is_conserved_only_on_average_is_refused(model):
    with pytest.raises(epistab.NotApplicable, match="only on average"):
        model("period: 1; x' = sin(2*pi*t)*x; x(0) = 1").equilibria()
