"""Routh's table, Hurwitz determinants and the Lienard-Chipart conditions, for any degree."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias, TypeVar

import sympy as sp

from epistab.model.from_sympy import exact_expression
from epistab.runtime.budget import budgeted
from epistab.runtime.display import Displayable
from epistab.runtime.errors import ModelError
from epistab.symbolic.algebra import matrices
from epistab.symbolic.algebra.field import Ratio, coefficients
from epistab.symbolic.algebra.model_algebra import Algebra
from epistab.symbolic.algebra.signs import Sign

Number = TypeVar("Number", bound=Any)
PolynomialLike: TypeAlias = sp.Expr | sp.Poly | sp.MatrixBase | Sequence[Any]


@dataclass(frozen=True)
class RouthTable(Displayable):
    """Routh's table, from the highest power down, with the roots that its first column counts.

    The counts are None where the signs depend on the symbols; ``conditions`` then say when all roots
    have negative real part. ``zero_rows`` and ``zero_pivots`` list the powers whose rows were replaced.
    """

    rows: tuple[tuple[sp.Expr, ...], ...]
    zero_rows: tuple[int, ...]
    zero_pivots: tuple[int, ...]
    right: int | None
    on_axis: int | None
    conditions: tuple[sp.Basic, ...]


def routh_rows(
    polynomial: Sequence[Number], is_zero: Callable[[Number], bool]
) -> tuple[list[list[Number]], list[int], list[int]]:
    """The rows, the powers of the zero rows and those of the zero pivots, in any exact arithmetic.

    A zero row is replaced by the derivative of the row above. A row that starts with k zeros is
    multiplied by 1 + (-s^2)^k, which is positive on the imaginary axis and so moves no root across
    it (Benidir and Picinbono). Unlike a small epsilon, that stays right when roots lie on the axis.
    """
    degree, zero = len(polynomial) - 1, polynomial[0] * 0
    rows, zero_rows, zero_pivots = [list(polynomial[::2])], [], []
    row = list(polynomial[1::2])
    for power in range(degree - 1, -1, -1):
        above = rows[-1]
        shift = next((n for n, entry in enumerate(row) if not is_zero(entry)), None)
        if shift is None:
            zero_rows.append(power)
            row = [above[n] * (power + 1 - 2 * n) for n in range(len(row))]
        elif shift:
            zero_pivots.append(power)
            moved = row[shift:] + [zero] * shift
            row = [a + b * (-1) ** shift for a, b in zip(row, moved, strict=True)]
        rows.append(row)
        row = [a - above[0] * b / row[0] for a, b in zip(above[1:], [*row[1:], zero], strict=False)]
    return rows, zero_rows, zero_pivots


def root_counts(positive: Sequence[bool], zero_rows: Sequence[int]) -> tuple[int, int]:
    """The roots right of the imaginary axis and on it, from the signs of the first column."""
    changes = [a != b for a, b in pairwise(positive)]
    symmetric = zero_rows[0] + 1 if zero_rows else 0
    return sum(changes), symmetric - 2 * sum(changes[len(changes) - symmetric :])


def hurwitz_minor(polynomial: Sequence[Ratio], order: int) -> Ratio:
    def entry(k: int) -> Ratio:
        return polynomial[k] if 0 <= k < len(polynomial) else polynomial[0] * 0

    return matrices.determinant([[entry(2 * j - i + 1) for j in range(order)] for i in range(order)])


def lienard_chipart_terms(polynomial: Sequence[Ratio]) -> list[Ratio]:
    """For a0 > 0, the roots all lie left of the axis if and only if these are all positive."""
    degree = len(polynomial) - 1
    minors = [hurwitz_minor(polynomial, order) for order in range(degree - 1, 0, -2)]
    return [polynomial[k] for k in range(degree, 0, -2)][::-1] + minors[::-1]


def square_matrix(given: Any) -> sp.ImmutableMatrix:
    rows = given.tolist() if hasattr(given, "tolist") else given
    is_listed = isinstance(rows, list | tuple) and rows
    if not (is_listed and all(isinstance(r, list | tuple) and len(r) == len(rows) for r in rows)):
        raise ModelError("a square matrix is needed")
    return sp.ImmutableMatrix([[exact_expression(entry) for entry in row] for row in rows])


def _coefficients(given: PolynomialLike, variable: sp.Symbol | None) -> tuple[Algebra, list[Ratio]]:
    """The coefficients, highest first, of a polynomial, a list, or a matrix's characteristic polynomial."""
    if hasattr(given, "tolist"):
        given = given.tolist()
    if isinstance(given, list | tuple) and given and isinstance(given[0], list | tuple):
        matrix = square_matrix(given)
        algebra = Algebra(None, list(matrix))
        return algebra, matrices.characteristic_coefficients(algebra.matrix(matrix))
    if isinstance(given, sp.Poly | Sequence) and not isinstance(given, str):
        listed = [exact_expression(c) for c in (given.all_coeffs() if isinstance(given, sp.Poly) else given)]
        algebra = Algebra(None, listed)
        found = [algebra.ratio(c) for c in listed]
    else:
        expression = exact_expression(given)
        if variable is None and len(expression.free_symbols) != 1:
            raise ModelError("name the variable of the polynomial, as in routh_table(p, s)")
        variable = variable or next(iter(expression.free_symbols))
        if not expression.is_polynomial(variable):
            raise ModelError(f"{expression} is not a polynomial in {variable}")
        algebra = Algebra(None, [expression], [variable])
        ratio = algebra.ratio(expression)
        found = [Ratio(c, ratio.bottom) for c in reversed(coefficients(ratio.top, 0))]
    if any(generator.has(sp.I) for generator in algebra.generators):
        raise ModelError("the coefficients must be real")
    while found and not found[0]:
        del found[0]
    if len(found) < 2:
        raise ModelError("the polynomial must have degree 1 or more")
    return algebra, found


def _conditions(algebra: Algebra, needs: Sequence[Ratio]) -> tuple[sp.Basic, ...]:
    found = []
    for need in needs:
        sign = algebra.sign(need)
        if sign != Sign.POSITIVE:
            found.append(sp.false if sign in Sign.NONPOSITIVE else algebra.factored(need) > 0)
    return (sp.false,) if sp.false in found else tuple(dict.fromkeys(c for c in found if c != sp.true))


@budgeted
def routh_table(polynomial: PolynomialLike, variable: sp.Symbol | None = None) -> RouthTable:
    """Routh's table of a polynomial, of its coefficients (highest first) or of a square matrix.

    Each sign change in the first column is one root with positive real part. Symbols are taken as
    generic: an entry counts as zero only if it is so identically.

    >>> table = routh_table([1, 1, 2, 2, 3])  # the pivot of the s^2 row is zero
    >>> table.right, table.on_axis, table.zero_pivots
    (2, 0, (2,))
    """
    algebra, found = _coefficients(polynomial, variable)
    has_relations = any(not generator.is_Symbol for generator in algebra.generators)

    def is_zero(entry: Ratio) -> bool:
        return not entry or (has_relations and sp.simplify(algebra.expanded(entry.top)) == 0)

    rows, zero_rows, zero_pivots = routh_rows(found, is_zero)
    written = tuple(
        tuple(sp.S.Zero if is_zero(entry) else algebra.factored(entry) for entry in row) for row in rows
    )
    column = [row[0] / rows[0][0] for row in rows]
    signs = []
    for entry in column:
        sign = algebra.sign(entry)
        signs.append(sp.S(sign == Sign.POSITIVE) if sign.is_strict else algebra.factored(entry) > 0)
    known = all(sign in (sp.true, sp.false) for sign in signs)
    right, on_axis = root_counts([bool(sign) for sign in signs], zero_rows) if known else (None, None)
    conditions = (sp.false,) if zero_rows or zero_pivots else _conditions(algebra, column)
    return RouthTable(written, tuple(zero_rows), tuple(zero_pivots), right, on_axis, conditions)


@budgeted
def hurwitz_determinants(
    polynomial: PolynomialLike, variable: sp.Symbol | None = None
) -> tuple[sp.Expr, ...]:
    """The leading minors D1, ..., Dn of the Hurwitz matrix H[i, j] = a_(2j - i) of a0*s^n + ... + an.

    With a0 > 0, all roots have negative real part if and only if all the minors are positive.

    >>> hurwitz_determinants([1, *sp.symbols("a1:4")])
    (a1, a1*a2 - a3, a3*(a1*a2 - a3))
    """
    algebra, found = _coefficients(polynomial, variable)
    minors = [hurwitz_minor(found, order) for order in range(1, len(found) - 1)]
    last = algebra.factored(found[-1])
    written = [algebra.factored(minor, longest=0) for minor in minors]
    return (*written, last * written[-1] if written else last)


@budgeted
def lienard_chipart(polynomial: PolynomialLike, variable: sp.Symbol | None = None) -> tuple[sp.Basic, ...]:
    """Conditions that together are equivalent to all roots having negative real part.

    For the monic polynomial they are an > 0, a(n-2) > 0, ... and D(n-1) > 0, D(n-3) > 0, ...: half of
    Hurwitz's determinants. Those that always hold are left out.

    >>> lienard_chipart([1, *sp.symbols("a1:4")])
    (a1 > 0, a3 > 0, a1*a2 - a3 > 0)
    """
    algebra, found = _coefficients(polynomial, variable)
    return _conditions(algebra, lienard_chipart_terms([c / found[0] for c in found]))
