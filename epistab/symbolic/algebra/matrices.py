"""Linear algebra over rational functions, and the block structure of a matrix."""

from collections.abc import Callable, Sequence
from typing import Any

from sympy.utilities.iterables import strongly_connected_components

from epistab.symbolic.algebra.field import Ratio

Matrix = list[list[Ratio]]


def blocks(size: int, is_nonzero: Callable[[int, int], Any]) -> list[list[int]]:
    """The index sets of the diagonal blocks in a block-triangular form."""
    edges = [(i, j) for i in range(size) for j in range(size) if i != j and is_nonzero(i, j)]
    return sorted(sorted(block) for block in strongly_connected_components((list(range(size)), edges)))


def blocks_of(matrix: Matrix) -> list[list[int]]:
    return blocks(len(matrix), lambda i, j: matrix[i][j])


def diagonal_blocks(matrix: Matrix) -> list[Matrix]:
    return [submatrix(matrix, block, block) for block in blocks_of(matrix)]


def submatrix(
    matrix: Sequence[Sequence[Any]], rows: Sequence[int], columns: Sequence[int]
) -> list[list[Any]]:
    return [[matrix[i][j] for j in columns] for i in rows]


def dot(first: Sequence[Ratio], second: Sequence[Ratio]) -> Ratio:
    return sum((a * b for a, b in zip(first, second, strict=True) if a and b), first[0] * 0)


def transposed(matrix: Matrix) -> Matrix:
    return [list(column) for column in zip(*matrix, strict=True)]


def product(left: Matrix, right: Matrix) -> Matrix:
    columns = transposed(right)
    return [[dot(row, column) for column in columns] for row in left]


def row_reduced(matrix: Matrix) -> tuple[Matrix, list[int]]:
    """The non-zero rows of the reduced row echelon form, and their pivot columns."""
    rows, pivots = [list(row) for row in matrix if any(row)], []  # type: Matrix, list[int]
    for column in range(len(matrix[0]) if matrix else 0):
        done = len(pivots)
        usable = [n for n in range(done, len(rows)) if rows[n][column]]
        if not usable:
            continue
        pivot = rows.pop(min(usable, key=lambda n: sum(entry.size for entry in rows[n] if entry)))
        pivot = [entry / pivot[column] if entry else entry for entry in pivot]
        for n, row in enumerate(rows):
            if row[column]:
                rows[n] = [a - row[column] * b if b else a for a, b in zip(row, pivot, strict=True)]
        rows.insert(done, pivot)
        pivots.append(column)
    return rows[: len(pivots)], pivots


def null_space(matrix: Matrix) -> Matrix:
    """A basis of {x : Ax = 0}, as rows."""
    (rows, pivots), zero, basis = row_reduced(matrix), matrix[0][0] * 0, []
    for free in sorted(set(range(len(matrix[0]))) - set(pivots)):
        vector = [zero + 1 if n == free else zero for n in range(len(matrix[0]))]
        for row, pivot in zip(rows, pivots, strict=True):
            vector[pivot] = -row[free]
        basis.append(vector)
    return basis


def solve(matrix: Matrix, right: Matrix) -> Matrix | None:
    """X with AX = B, or None unless there is exactly one."""
    size = len(matrix[0])
    rows, pivots = row_reduced([a + b for a, b in zip(matrix, right, strict=True)])
    return [row[size:] for row in rows] if pivots == list(range(size)) else None


def characteristic_coefficients(matrix: Matrix) -> list[Ratio]:
    """[1, c1, ..., cn] with det(sI - A) = s^n + c1*s^(n-1) + ... + cn, by Berkowitz's method: no division."""
    one = matrix[0][0] * 0 + 1
    found = [one]
    for k, row in enumerate(matrix):
        column, toeplitz = [matrix[i][k] for i in range(k)], [one, -row[k]]
        for step in range(k):
            toeplitz.append(-dot(row[:k], column))
            if step < k - 1:
                column = [dot(matrix[i][:k], column) for i in range(k)]
        found = [dot(found[: i + 1], toeplitz[i::-1][: len(found)]) for i in range(k + 2)]
    return found


def determinant(matrix: Matrix) -> Ratio:
    return characteristic_coefficients(matrix)[-1] * (-1) ** len(matrix)
