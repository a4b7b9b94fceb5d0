"""The spectral radius and its eigenvector, for matrices too large to give to LAPACK at once."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.sparse import linalg as sparse_linalg

import epistab
from epistab.classes.age.numeric import linear
from epistab.classes.age.numeric.numbers import age_numbers


def test_a_ring_of_twelve_groups():
    """Each group infects the next, so twelve eigenvalues have the modulus R0, and one is positive."""
    contacts = np.eye(18, dtype=int) + 1
    lines = [
        "age: a in [0, 18]",
        "infected: " + ", ".join(f"i{k}" for k in range(12)),
        f"C(a, s) = by_age({list(range(18))}, {contacts.tolist()})",
        *(
            f"i{k}' = {1 + k % 3}/10*(1 - i{k})*integral(C(a, s)*i{(k + 1) % 12}(s), s) - i{k}"
            for k in range(12)
        ),
    ]
    found = age_numbers(epistab.parse("\n".join(lines))).generation
    # One group alone, with the geometric mean of the rates, has the same R0.
    alone = [lines[0], "infected: i", lines[2], "i' = 6^(1/3)/10*(1 - i)*integral(C(a, s)*i(s), s) - i"]
    assert found.value == pytest.approx(epistab.parse("\n".join(alone)).threshold().value, rel=1e-9)
    assert found.cases.min() > 0


@pytest.mark.parametrize("groups", [1, 2, 7, 17, 30])
def test_the_eigenvector_of_a_cycle_is_positive(groups):
    size = 210 // groups
    matrix = np.kron(np.roll(np.eye(groups), 1, axis=0), np.ones((size, size)))
    matrix *= np.random.default_rng(0).uniform(1, 2, matrix.shape)
    radius, vector = linear.dominant(matrix)
    assert vector.min() > 0 and matrix @ vector == pytest.approx(radius * vector, rel=1e-10)
    assert groups > 2 or linear._outermost(matrix) is not None  # the usual case stays cheap


def test_an_eigenvalue_that_arpack_overlooks_is_found(monkeypatch):
    matrix = block_diag(np.diag(0.5 ** np.arange(210)), 1.001)
    monkeypatch.setattr(sparse_linalg, "eigs", lambda *_, **__: (0.5 ** np.arange(6), np.eye(211, 6)))
    assert linear.dominant(matrix)[0] == 1.001
