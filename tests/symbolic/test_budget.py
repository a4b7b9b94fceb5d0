import os
from concurrent.futures import ThreadPoolExecutor

import pytest
import sympy as sp

import epistab
from epistab.symbolic import budget

DEGREE_40 = [1, *sp.symbols("a1:41")]  # its Hurwitz determinants would fill any memory, inside FLINT


@pytest.fixture(params=["fork", "worker"])
def _both_ways(request, monkeypatch):
    if request.param == "fork" and not hasattr(os, "fork"):
        pytest.skip("this platform cannot fork")
    monkeypatch.setattr(budget, "_can_fork", lambda: request.param == "fork")


@pytest.mark.usefixtures("_both_ways")
def test_a_step_is_stopped_and_the_next_one_runs():
    with epistab.time_budget(0.3), pytest.raises(epistab.BudgetExceeded, match=r"0\.3 s"):
        epistab.hurwitz_determinants(DEGREE_40)
    with epistab.time_budget(200):
        assert epistab.reproduction_number(epistab.load("sis")).value == 2.5
        assert "R0" in str(epistab.equilibrium_branches(epistab.load("sir"))[1])
        with pytest.raises(epistab.NotApplicable, match="infected"):
            epistab.reproduction_number(epistab.load("competition"))


def test_a_step_is_stopped_outside_the_main_thread():
    def run():
        with epistab.time_budget(0.3):
            epistab.hurwitz_determinants(DEGREE_40)

    with ThreadPoolExecutor() as pool:
        assert isinstance(pool.submit(run).exception(), epistab.BudgetExceeded)


def test_the_numbers_arrive_when_no_formula_does(monkeypatch):
    monkeypatch.setattr(budget, "_in_fork", lambda *_: None)
    monkeypatch.setattr(budget, "_in_worker", lambda *_: None)
    with epistab.time_budget(1):
        found = epistab.load("pertussis").with_values(nu=0, beta1=12, beta2=45).analyze()
    assert found.r0 == pytest.approx(0.799333888426) and found.passed and not found.equilibria.complete
    assert [e.stability for e in found.equilibria] == ["stable", "unstable", "stable"]
    assert "R0 formula" in [skipped.step for skipped in found.skipped if skipped.timed_out]
