"""Remembered factorisations, and fractions that skip a gcd, against FLINT's plain results."""

import random

from flint import fmpq, fmpq_mpoly_ctx

from epistab.symbolic.algebra import factoring
from epistab.symbolic.algebra.field import Ratio

RING = fmpq_mpoly_ctx.get(("v", 9), "lex")
x, _, y, _, z, _, _, w, _ = RING.gens()
PIECES = [x, 2 * x - 3 * y, y * z + w + 1, 3 * w**2 - x * y, (x + y + z + w) ** 3 + 2, 5 - z * x + y**2]


def product(sample, count):
    found = RING.constant(fmpq(sample.choice([-4, 1, 3]), 7))
    for piece in sample.choices(PIECES, k=count):
        found *= piece
    return found


def test_factors_are_those_of_flint_whatever_came_before(monkeypatch):
    sample = random.Random(0)
    polynomials = [RING.constant(0), *(product(sample, n % 6) for n in range(40))]
    assert max(map(len, polynomials)) > 3 * factoring._LONG
    found = list(map(factoring.factorisation, polynomials))
    for polynomial, (constant, factors) in zip(polynomials, found, strict=True):
        expected, powers = polynomial.factor()
        assert constant == expected
        assert sorted((text, n) for _, n, text in factors) == sorted((str(f), n) for f, n in powers)
        monkeypatch.setattr(factoring, "_memory", factoring._Memory())
        assert factoring.factorisation(RING.from_dict(polynomial.to_dict())) == (constant, factors)


def test_fractions_stay_in_lowest_terms():
    sample = random.Random(1)
    for _ in range(30):
        a, b, c, d = (product(sample, sample.randrange(3)) for _ in range(4))
        p, q = Ratio(a, b), Ratio(c, d)
        for found, expected in (
            (p + q, Ratio(a * d + b * c, b * d)),
            (p + q - p, q),
            (p * q, Ratio(a * c, b * d)),
            (p / q, Ratio(a * d, b * c)),
            (p**-2, Ratio(b * b, a * a)),
            (p * 0, Ratio(0 * a)),
        ):
            assert (found.top, found.bottom) == (expected.top, expected.bottom)


def test_a_short_lived_polynomial_does_not_pass_its_results_to_the_next_at_its_address():
    for n in range(2, 200):
        assert factoring.outline(x**n - y).degrees == {0: n, 2: 1}
        assert factoring.factorisation(n * (x + y) ** 2)[0] == n


def test_no_variable_occurs_in_zero():
    assert factoring.outline(x - x).degrees == {}
