"""Maternal immunity, which is absent without infection only because its births cancel."""

import pytest

MSEIR = (
    "age: a in [0, 10]; infected: e, i; L = 0.6*integral(i(s), s); m' = -2*m; x' = 2*m - L*x; "
    "e' = L*x - 3*e; i' = 3*e - i; x(a=0) = integral(x(s), s)/10; "
)
DELTA = -14.667215  # from differences of the gain, with the profiles by solve_ivp


@pytest.mark.parametrize("born", ["1 - integral(x(s), s)/10", "integral(1 - x(s), s)/10"])
def test_a_state_that_cancels_raises_no_alarm(model, born):
    found = model(f"{MSEIR}m(a=0) = {born}")
    analysis = found.analyze()
    assert not analysis.skipped and all(check.passed for check in analysis.checks)
    assert analysis.bifurcation.delta == pytest.approx(DELTA, rel=1e-6)
    assert analysis.equilibria[0].error < 1e-10
    assert found.verify("dfe.m(a) == 0")[0].verdict != "refuted"
    assert found.verify("dfe.m(a) == 1e-9")[0].verdict == "refuted"
