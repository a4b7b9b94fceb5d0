"""Section 2 of Tsutsui's paper, typed from the paper and derived from the model file alone."""

import pytest
import sympy as sp

import epistab
from epistab.symbolic.algebra.field import Field

mu, nu, beta1, beta2, rho1, rho2, sigma1, sigma2, sigma3 = sp.symbols(
    "mu nu beta1 beta2 rho1 rho2 sigma1 sigma2 sigma3"
)
c, m = (mu + sigma2 + rho2) / (mu + sigma2), mu / (mu + rho1)
tau, sigma = (mu + rho2) / (mu + nu) - c, sigma1 * rho1 / ((mu + sigma1) * (mu + rho1))
K = (sigma1 * rho1 * (mu + nu + sigma3) - nu * sigma3 * (mu + sigma1 + rho1)) / (
    (mu + sigma1) * (mu + sigma3)
)
PI = (
    (beta1 * c * m + (mu + nu) * tau) ** 2,
    2 * beta1 * c * m * sigma - 2 * (mu + nu) * sigma * tau - 4 * K * c * m,
    sigma**2,
)


def same(first, second):
    return not Field([first - second]).ratio(first - second)


def test_r0_is_the_sum_of_2_2_1():
    found = epistab.reproduction_number(epistab.load("pertussis"))
    first, second = beta1 * m / (mu + nu), beta2 * sigma3 * nu / ((mu + rho2) * (mu + sigma3) * (mu + nu))
    assert found.formula == first + second
    assert set(found.routes.values()) == {first, second}


@pytest.mark.parametrize("case", [{}, {nu: 0}])
def test_the_discriminant_is_g(case):
    polynomial = epistab.endemic_polynomial(epistab.load("pertussis").substitute(case), leading=c)
    found = polynomial.discriminant("beta2")
    assert polynomial.degree == 2 and not polynomial.conditions
    assert all(
        same(derived, printed.subs(case)) for derived, printed in zip(found.coefficients, PI, strict=True)
    )


@pytest.mark.parametrize("values", [{"nu": 0, "beta1": 12}, {"nu": "0.01", "sigma3": "0.01", "beta1": 12}])
def test_beta2_upper_is_where_two_states_appear(values):
    model = epistab.load("pertussis").with_values(values)
    polynomial = epistab.endemic_polynomial(model)
    upper = polynomial.discriminant(beta2).roots[-1].xreplace(model.values)
    printed = ((-PI[1] + sp.sqrt(PI[1] ** 2 - 4 * PI[0] * PI[2])) / (2 * PI[2])).xreplace(model.values)
    assert float(upper) == pytest.approx(float(printed), rel=1e-13)
    for factor, count in ((1 - 1e-9, 0), (1 + 1e-9, 2)):
        near = model.with_values(beta2=float(upper) * factor)
        assert sum(e.kind == "endemic" for e in near.equilibria()) == count
        assert [n for n in range(3) if polynomial.count_condition(n).xreplace(near.values)] == [count]


def test_the_backward_condition_is_that_of_theorem_2_3_1():
    found = epistab.bifurcation_direction(epistab.load("pertussis").substitute(nu=0)).backward_if
    assert (found.lhs, found.rel_op) == (beta2, ">") and same(found.rhs, (mu + rho2) / sigma)


def test_system_2_1_3_has_the_same_threshold_and_an_invariant_region():
    full = epistab.load("pertussis")
    s2 = full.symbol("s2")
    rule = {s2: 1 - sp.Add(*(x for x in full.states if x != s2))}
    equations = {x: f.xreplace(rule) for x, f in zip(full.states, full.rhs, strict=True) if x != s2}
    reduced = epistab.from_sympy(equations, values=full.values, infected=full.infected)
    assert epistab.reproduction_number(reduced).formula == epistab.reproduction_number(full).formula
    assert epistab.endemic_polynomial(reduced).degree == 2
    found = epistab.invariance(reduced)
    assert (found.orthant.status, found.region.status, found.bounded.status) == ("fails", "proved", "proved")
