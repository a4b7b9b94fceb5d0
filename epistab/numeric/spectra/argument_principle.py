"""Count and separate the roots of det D by contour integrals."""

import numpy as np

from epistab.numeric.solvers.compiled import Array
from epistab.numeric.spectra.characteristic_matrix import CharacteristicMatrix
from epistab.runtime.errors import NotApplicable

_MOST_POINTS = 3_000_000


def count_roots(matrix: CharacteristicMatrix, line: float, box: tuple[float, float] | None = None) -> int:
    """The number of roots right of a line, from the change of argument around a box that holds them all.

    A segment is halved until the argument turns by less than 1 along it and f'/f at both of its ends
    predicts no more, so that a whole turn cannot hide between two samples. The upper half is enough.
    """
    right, height = box or matrix.bounds(line)
    rungs = int(np.clip(2 * height * matrix.longest, 40, _MOST_POINTS))
    corners = [right, right + 1j * height, line + 1j * height, line]
    sides = zip(corners, corners[1:], (16, 20, rungs), strict=False)
    path = np.concatenate([*(np.linspace(a, b, n, endpoint=False) for a, b, n in sides), [line]])

    def sampled(points: Array) -> Array:
        """Rows of point, unit value and |f'/f|."""
        rows = []
        for chunk in np.array_split(points, 1 + len(points) * matrix.size**2 // 500_000):
            value, quotient = matrix.solved(chunk)
            slope = np.abs(np.einsum("kii->k", quotient))
            rows.append(np.column_stack([chunk, np.linalg.slogdet(value)[0], slope]))
        return np.vstack(rows)

    samples = sampled(path)
    starts, ends, total = samples[:-1], samples[1:], 0.0
    for _ in range(70):
        with np.errstate(all="ignore"):
            turn = np.angle(ends[:, 1] / starts[:, 1])
        predicted = np.abs(ends[:, 0] - starts[:, 0]) * np.maximum(starts[:, 2].real, ends[:, 2].real)
        fine = (np.abs(turn) < 1) & (predicted < 1.3)
        total += turn[fine].sum()
        starts, ends = starts[~fine], ends[~fine]
        if not len(starts):
            return round(total / np.pi)
        if len(starts) > _MOST_POINTS or not np.isfinite(turn).all():
            break
        middles = sampled((starts[:, 0] + ends[:, 0]) / 2)
        starts, ends = np.vstack([starts, middles]), np.vstack([middles, ends])
    raise NotApplicable(f"the roots right of {line:.3g} could not be counted: one may lie on that line")


def cluster(matrix: CharacteristicMatrix, centre: complex, radius: float) -> tuple[Array, float]:
    """The roots inside a small circle, from the moments of f'/f, and their error.

    Those that rounding cannot tell apart are all put at their mean, which is accurate.
    """
    unit = np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
    weights = matrix.logarithmic_derivative(centre + radius * unit) * radius * unit / 32
    count = int(np.rint(np.nan_to_num(weights.sum().real)))
    noise = max(abs(weights.sum() - count), 1e-15)
    if not 0 < count < 12 or noise > 0.01:
        return np.zeros(0, complex), radius
    mean = weights @ unit / count
    sums, polynomial = [weights @ (unit - mean) ** k for k in range(1, count + 1)], [1 + 0j]
    for k in range(1, count + 1):  # Newton's identities
        polynomial.append(-complex(np.dot(polynomial[::-1], sums[:k])) / k)
    offsets, blur = np.roots(polynomial), (100 * noise) ** (1 / count)
    return centre + radius * (mean + offsets * (np.abs(offsets).max() > 2 * blur)), radius * blur
