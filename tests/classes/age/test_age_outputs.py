"""Outputs between the nodes, against the exact profile x = exp(-L a)."""

import numpy as np
import pytest

SIR = (
    "age: a in [0, 80]; infected: i; L = 2*integral(i(s), s); x' = -L*x; i' = L*x - 26*i; x(a=0) = 1; "
    "k(a, s) = if(a <= 18, 2, 1)*exp(-abs(a - s)); "
)
AGES = np.array([0, 14, 15, 16, 18, 27, 44, 45, 46, 80])


@pytest.mark.parametrize(
    ("formula", "exact"),
    [
        ("if(15 <= a <= 45, x, 0)", lambda a, x: x * ((a >= 15) & (a <= 45))),
        ("exp(-(a - 27)^2)*x", lambda a, x: x * np.exp(-((a - 27) ** 2))),
        ("max(x - 0.3, 0)", lambda _, x: np.maximum(x - 0.3, 0)),
        ("(1 - x)/(1 - x^2)", lambda _, x: 1 / (1 + x)),  # which is 0/0 at birth
    ],
)
def test_an_output_follows_its_own_formula(model, formula, exact):
    endemic = model(f"{SIR}y = {formula}").equilibria()[1]
    expected = exact(AGES, np.exp(-endemic.outputs["L"] * AGES))
    assert endemic.at(AGES)["y"] == pytest.approx(expected, abs=1e-7)


def test_a_kernel_keeps_its_side_of_a_jump(model):
    free = model(f"{SIR}y = integral(k(a, s)*x(s), s)").equilibria()[0]
    assert free.at([18, 18.001])["y"] == pytest.approx([4, 2])


def test_a_claim_at_a_jump_is_not_refuted(model):
    found = model(f"{SIR}y = if(a <= 18, 2, 1)*x")
    assert found.verify("endemic.y(18) == 2*endemic.x(18)")[0].verdict != "refuted"
    assert found.verify("endemic.y(18) == endemic.x(18)")[0].verdict == "refuted"


@pytest.mark.parametrize(("total", "is_true"), [(1, True), (1.0001, False)])
def test_an_output_that_cancels_keeps_the_errors_of_its_terms(model, total, is_true):
    sis = model(
        "age: a in [0, 50]; infected: i; L = 0.2*integral(i(s), s); x' = -L*x + 2*i; i' = L*x - 2*i; "
        f"x(a=0) = 1; dead = {total} - x - i"
    )
    assert (sis.verify("endemic.dead(a) == 0")[0].verdict != "refuted") == is_true


def test_a_ratio_that_is_huge_in_old_age_is_accurate_in_youth(model):
    found = model(f"{SIR}odds = (1 - x)/x^4")
    assert found.verify("endemic.odds(0.1) <= 0")[0].verdict == "refuted"
    assert found.verify("endemic.odds(1) == exp(4*endemic.L) - exp(3*endemic.L)")[0].verdict != "refuted"


def test_only_a_pole_has_no_value(model):
    born = (
        model(f"{SIR}ratio = x/i; size = log(i); none = (x + i)^2 - x^2 - i*(2*x + i)").equilibria()[1].at(0)
    )
    assert np.isnan([born["ratio"], born["size"]]).all()
    assert born["none"] == pytest.approx(0, abs=1e-12)


def test_an_integral_is_split_where_the_states_switch(model):
    outputs = "median = integral(if(x(s) > 0.5, 1, 0), s); over = integral(max(x(s) - 0.5, 0), s)"
    found = model(SIR + outputs).equilibria()[1].outputs
    assert found["median"] == pytest.approx(np.log(2) / found["L"], rel=1e-9)
    assert found["over"] == pytest.approx((1 - np.log(2)) / 2 / found["L"], rel=1e-9)


def test_an_integrand_is_resolved_or_has_no_integral(model):
    outputs = "hill = integral(x(s)^40/(0.5^40 + x(s)^40), s); pole = integral(x(s)/(1 - x(s)), s)"
    found = model(SIR + outputs).equilibria()[1].outputs
    assert found["hill"] == pytest.approx(np.log(2) / found["L"], rel=1e-9)
    assert np.isnan(found["pole"])


def test_a_ratio_has_no_value_where_nobody_is_left(model):
    found = model(
        "age: a in [0, 120]; infected: I; mu(a) = 0.00005*exp(0.095*a); L = 0.1*integral(I(s), s); "
        "S' = -(L + mu(a))*S; I' = L*S - (2 + mu(a))*I; R' = 2*I - mu(a)*R; S(a=0) = 1; N = S + I + R; "
        "share = S/N; expectancy = integral(N(s), s, a, 120)/N"
    )
    endemic, ages = found.equilibria()[1], np.arange(121.0)
    share, expectancy = (endemic.at(ages)[name] for name in ("share", "expectancy"))
    known = np.isfinite(share)
    assert known[:101].all() and not (expectancy[:-1] <= 0).any()
    assert share[known] == pytest.approx(np.exp(-endemic.outputs["L"] * ages[known]), rel=1e-4)
    assert expectancy[90] == pytest.approx(2.987237089)  # by quadrature of the survival
    assert "holds" not in found.verify("endemic.expectancy(115) == 0")[0].method


def test_an_integrand_that_cancels_keeps_its_integral(model):
    found = model(f"{SIR}r' = 26*i; dead = integral(1 - x(s) - i(s) - r(s), s)").equilibria()[1]
    assert found.outputs["dead"] == pytest.approx(0, abs=1e-10)


def test_a_divergent_integral_has_no_value_on_a_finer_mesh_or_in_a_condition(model):
    outputs = "pole = integral(x(s)/(1 - x(s)), s); root = integral(x(s)/sqrt(s), s)"
    found = model(SIR + outputs).equilibria()[1].outputs
    assert not np.isfinite(found["pole"]) and np.isfinite(found["root"])
    assert model(SIR + "flag = if(integral(x(s)/s, s) > 5, 1, 0)").equilibria()[1].outputs["flag"] != 0
