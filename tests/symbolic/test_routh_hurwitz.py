import random

import numpy as np
import pytest
import sympy as sp

import epistab

s, k = sp.symbols("s k")


def test_planted_roots_are_counted_through_zero_rows_and_pivots():
    sample, replaced = random.Random(0), set()
    for _ in range(250):
        polynomial, right, on_axis = sp.Poly(sample.choice([1, -2]), s), 0, 0
        for _ in range(sample.randint(1, 5)):
            real, imaginary = sample.randint(-2, 2), sample.randint(0, 2)
            polynomial *= sp.Poly((s - real) ** 2 + imaginary**2 if imaginary else s - real, s)
            count = 2 if imaginary else 1
            right, on_axis = right + count * (real > 0), on_axis + count * (real == 0)
        table = epistab.routh_table(polynomial)
        assert (table.right, table.on_axis) == (right, on_axis), polynomial
        is_stable = right == on_axis == 0
        assert (table.conditions == ()) == (epistab.lienard_chipart(polynomial) == ()) == is_stable
        assert all(d > 0 for d in epistab.hurwitz_determinants(polynomial.monic())) == is_stable
        replaced.add((bool(table.zero_rows), bool(table.zero_pivots)))
    assert len(replaced) == 4


def test_roots_on_the_axis_behind_a_zero_pivot():
    """The textbook's small epsilon miscounts these."""
    table = epistab.routh_table([1, 1, 3, 3, 3, 2, 1])
    assert (table.right, table.on_axis) == (2, 2)


def test_conditions_on_a_gain():
    table = epistab.routh_table(s**3 + 3 * s**2 + 2 * s + k, s)
    assert table.right is None
    assert sp.And(*table.conditions).as_set() == sp.Interval.open(0, 6)


def test_matrices_and_irrational_coefficients():
    assert epistab.routh_table(np.array([[0.5, 1], [-1, -0.25]])).right == 2
    assert epistab.routh_table(sp.expand((s + sp.sqrt(2)) * (s**2 + sp.sqrt(2)))).on_axis == 2
    trace, determinant = epistab.lienard_chipart(sp.Matrix([[k, 1], [-4, -2]]))[::-1]
    assert (trace & determinant).as_set() == sp.Interval.open(-sp.oo, 2)


@pytest.mark.parametrize("given", [[0, 0], [3], sp.sin(s), s + k, [[1, 2]], [1, sp.I], "s + 1"])
def test_what_is_no_real_polynomial_is_refused(given):
    with pytest.raises(epistab.ModelError):
        epistab.routh_table(given)
