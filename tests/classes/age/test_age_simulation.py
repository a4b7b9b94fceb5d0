import numpy as np
import pytest

import epistab
from epistab.classes.age.numeric.dynamics.simulation import cohorts_of
from epistab.classes.age.numeric.numbers import age_numbers


def _run(subject, cells, times):
    numbers = age_numbers(subject)
    cohorts = cohorts_of(numbers, cells)
    start = cohorts.means(lambda ages: numbers.schedules.rows(subject.initial.values(), ages))
    return np.array(
        [states.sum(axis=1) * cohorts.step for states in cohorts.run(start, np.array(times), 1e-8)]
    )


@pytest.mark.parametrize("time", [3, 3 + 1 / 30])
@pytest.mark.parametrize("kernel", ["1", "exp(-abs(a - s))"])
def test_the_scheme_is_of_second_order(model, kernel, time):
    subject = model(
        f"age: a in [0, 2]; L = 3*integral({kernel}*I(s), s); S' = -L*S; I' = L*S - if(a < 0.5, 1, 2)*I;"
        "B = integral(s*I(s), s)/4; S(a=0) = 1 - B; I(a=0) = B; S(0) = 0.9; I(0) = 0.1*exp(-a)"
    )
    fine, *coarse = (_run(subject, cells, [time]) for cells in (640, 20, 80))
    errors = [np.abs(own - fine).max() for own in coarse]
    assert np.log(errors[0] / errors[1]) / np.log(4) > 1.85


def test_a_renewal_equation_has_its_exact_solution(model):
    """While t < 1, N' = 2 N - 1, since those who reach the end are the first generation."""
    run = model("age: a in [0, 1]; p' = 0; p(a=0) = 2*integral(p(s), s); p(0) = 1").simulate(
        0.9, tolerance=1e-5
    )
    assert np.abs(run["p"] - (1 + np.exp(2 * run.times)) / 2).max() <= run.error * run["p"].max() < 1e-4


def test_totals_and_positivity_are_kept_with_fast_rates():
    run = epistab.load("pertussis_age").with_values(beta1=900).simulate(20, points=37, tolerance=1e-2)
    states = np.array([run.densities[name] for name in run.states])
    assert states.min() >= 0
    assert np.abs(states.sum(axis=0) - 1).max() < 1e-7  # the start is the spectral profile
    assert np.ptp(states.sum(axis=(0, 2))) < 1e-6


def test_a_run_ends_at_the_endemic_profile():
    subject = epistab.load("patch_sis")
    run, endemic = subject.simulate(), subject.equilibria()[1]
    assert run["lambda[2]"][-1] == pytest.approx(endemic.outputs["lambda[2]"], 1e-3)
    assert run.densities["i[1]"][-1][20:] == pytest.approx(endemic.at(run.ages)["i[1]"][20:], 2e-3)


def test_rates_may_change_with_time(model):
    run = model("age: a in [0, 5]; p' = 0; p(a=0) = 1 + sin(t); p(0) = 0").simulate(4)
    assert run["p"] == pytest.approx(run.times + 1 - np.cos(run.times), abs=2e-3)


def test_a_short_pulse_of_births_is_kept(model):
    run = model("age: a in [0, 10]; p' = 0; p(a=0) = if(2 < t < 2.01, 100, 0); p(0) = 0").simulate(5)
    assert run["p"] == pytest.approx(np.clip(100 * (run.times - 2), 0, 1), abs=0.01)
