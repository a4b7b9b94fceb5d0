"""Every frequency at which a root can lie on the imaginary axis, for commensurate delays.

With z = exp(-lambda*h), det D is a polynomial f(lambda, z). On the axis f(-lambda, 1/z) vanishes too,
so the resultant of the two in z is a polynomial in lambda whose imaginary roots hold all the frequencies.
For P + Q*z it is |P|^2 - |Q|^2. The roots are isolated in exact arithmetic.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import flint
import mpmath
import numpy as np

from epistab.numeric.spectra.characteristic_matrix import CharacteristicMatrix
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.algebra import matrices
from epistab.symbolic.algebra.field import Polynomial, Ratio

_MOST_DEGREE = 400  # in lambda times in z


@dataclass(frozen=True)
class Frequency:
    """Roots lie at +-i*omega when omega*h = angle + 2*pi*n. As h grows they move right if ``direction``
    is 1.
    """

    omega: float
    angle: float
    direction: int
    multiplicity: int


def _rational(entry: Any) -> Any:
    """The entry exactly, or the simple fraction that it is a rounding of."""
    is_precise = isinstance(entry, mpmath.mpf)
    exact = Fraction(*map(int, mpmath.libmp.to_rational(entry._mpf_))) if is_precise else Fraction(entry)
    simple = exact.limit_denominator(10**20 if is_precise else 10**6)
    found = simple if abs(simple - exact) <= abs(exact) * Fraction(1e-50 if is_precise else 3e-16) else exact
    return flint.fmpq(found.numerator, found.denominator)


def _frequencies_of(factor: Polynomial, multiplicity: int) -> list[Frequency]:
    order, ring = int(factor.degrees()[1]), factor.context()
    mirrored = ring.from_dict({(j, order - k): c * (-1) ** j for (j, k), c in factor.terms()})
    resultant = factor.resultant(mirrored, 1)
    if resultant.is_zero():
        raise NotApplicable("the frequencies are not isolated")
    squared = flint.fmpq_poly([0])
    for (j, _), c in resultant.terms():
        squared[j // 2] = c * (-1) ** (j // 2)
    found = []
    with flint.ctx.workprec(256):
        for square, _ in squared.complex_roots():
            if not (square.imag.is_zero() and square.real > 0):
                continue
            s = flint.acb(0, square.real.sqrt())

            def in_z(polynomial: Polynomial, s: Any = s) -> list[complex]:
                listed = [flint.acb(0)] * (order + 1)
                for (j, k), c in polynomial.terms():
                    listed[order - k] += s**j * flint.arb(c)
                return [0j if c.contains(0) else complex(c) for c in listed]

            own, by_s, by_z = in_z(factor), in_z(factor.derivative(0)), in_z(factor.derivative(1))
            for z in (z for z in np.roots(own) if abs(abs(z) - 1) < 1e-7):
                with np.errstate(all="ignore"):
                    # This is 1/(dlambda/dh) but for the term h/lambda, which is imaginary.
                    drift = np.polyval(by_s, z) / (complex(s) * z * np.polyval(by_z, z))
                if not np.isfinite(drift):
                    raise NotApplicable("a crossing is degenerate")
                angle = -np.angle(z) % (2 * np.pi) if abs(z - 1) > 1e-14 else 0.0
                direction = int(np.sign(drift.real)) if abs(drift.real) > 1e-12 * abs(drift) else 0
                found.append(Frequency(float(s.imag), float(angle), direction, multiplicity))
    return found


def axis_frequencies(matrix: CharacteristicMatrix, unit: float) -> list[Frequency]:
    """For a matrix whose delays are whole multiples of ``unit``; the largest frequency first."""
    ring, pattern, found = flint.fmpq_mpoly_ctx.get(("s", "z"), "lex"), matrix.pattern, []
    s, z = ring.gens()
    for block in map(matrix.block, matrices.blocks(matrix.size, lambda i, j: pattern[i, j])):
        powers: Sequence[int] = [0, *(round(delay / unit) for delay in block.windows[:, 0])]
        if not any(powers):
            continue
        degree = block.size * max(powers) * np.linalg.matrix_rank(np.hstack(list(block.B)))
        if block.size > 12 or degree > _MOST_DEGREE:
            raise NotApplicable("the characteristic polynomial is too large")
        entries = [
            [Ratio(sum(_rational(c) * z**n for c, n in zip(cell, powers, strict=True))) for cell in row]
            for row in np.moveaxis(block.exact, 0, -1)
        ]
        total = ring.constant(0)
        for coefficient in matrices.characteristic_coefficients(entries):
            total = total * s + coefficient.top
        for factor, multiplicity in total.factor()[1]:
            found += _frequencies_of(factor, int(multiplicity)) if min(factor.degrees()) > 0 else []
    return sorted(found, key=lambda frequency: -frequency.omega)
