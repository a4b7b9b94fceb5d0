"""The characteristic matrix of a linear delay equation, with bounds on where it can be singular."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import mpmath
import numpy as np

from epistab.numeric.solvers.compiled import Array

Window = tuple[float, float]  # the least and greatest delay of a term; equal for a discrete one
_LADDERS = 3.0 ** np.arange(0, -24, -1), 1.15 ** np.arange(0, -8, -1)


def kernels(windows: Array, points: Array) -> tuple[Array, Array]:
    """The mean of exp(-lambda*s) over each window, and its derivative, with shape (points, windows)."""
    near, width = windows[:, 0], windows[:, 1] - windows[:, 0]
    front = np.exp(-points[:, None] * near)
    if not width.any():
        return front, -near * front
    u = points[:, None] * width
    small, safe = np.abs(u) < 1e-4, np.where(np.abs(u) < 1e-4, 1, u)
    mean = np.where(small, 1 - u / 2 + u**2 / 6 - u**3 / 24, -np.expm1(-safe) / safe)
    slope = np.where(small, -1 / 2 + u / 3 - u**2 / 8, (np.exp(-safe) - mean) / safe)
    return front * mean, front * (width * slope - near * mean)


class CharacteristicMatrix:
    """D(lambda) = lambda*I - A - sum of B_k*K_k(lambda), where K_k is the mean of exp(-lambda*s) over
    window k.

    ``matrices`` holds A and then the B_k; they and the windows may be mpmath numbers, which
    :meth:`determinant` uses.
    """

    def __init__(self, matrices: Array, windows: Sequence[Window] | Array) -> None:
        used = [n for n, matrix in enumerate(matrices[1:]) if matrix.astype(float).any()]
        self.exact = matrices[[0, *(n + 1 for n in used)]]
        self.exact_windows = np.array(windows).reshape(-1, 2)[used]
        self.windows = self.exact_windows.astype(float)
        self.A, self.B = self.exact[0].astype(float), self.exact[1:].astype(float)
        self.size, self.longest = len(self.A), float(self.windows.max(initial=0))
        self._identity, self._flat = np.eye(self.size), self.B.reshape(len(used), self.size**2)

    def block(self, indices: Sequence[int]) -> "CharacteristicMatrix":
        return CharacteristicMatrix(self.exact[:, indices][:, :, indices], self.exact_windows)

    @property
    def pattern(self) -> Array:
        return (self.A != 0) | (self.B != 0).any(axis=0)

    def _combined(self, weights: Array) -> Array:
        return (weights @ self._flat).reshape(len(weights), self.size, self.size)

    def at(self, points: Array) -> tuple[Array, Array]:
        """D and its derivative at each point."""
        values, slopes = kernels(self.windows, points)
        value = points[:, None, None] * self._identity - self.A - self._combined(values)
        return value, self._identity - self._combined(slopes)

    def solved(self, points: Array, right: Array | None = None) -> tuple[Array, Array]:
        """D, and D^-1 times D' or another matrix. A point exactly on a root is moved by a rounding error."""
        with np.errstate(all="ignore"):
            value, slope = self.at(points)
            value[~np.isfinite(value).all(axis=(1, 2))] = np.nan
            right = slope if right is None else right
            try:
                return value, np.linalg.solve(value, right)
            except np.linalg.LinAlgError:
                nudge = 2e-16 * (np.abs(value).max(axis=(1, 2)) + np.abs(points)) + 1e-100
                singular = (np.linalg.slogdet(value)[0] == 0) * nudge * (1 + 1j)
                return value, np.linalg.solve(value + singular[:, None, None] * self._identity, right)

    def logarithmic_derivative(self, points: Array) -> Array:
        """f'/f for f = det D."""
        return np.einsum("kii->k", self.solved(points)[1])

    def root_error(self, points: Array) -> Array:
        """Newton's step at each simple root, and how far one rounding error in every term moves it."""
        inverse = self.solved(points, self._identity.astype(complex))[1]
        sizes = np.abs(kernels(self.windows, points)[0]) * (1 + np.abs(points)[:, None] * self.windows[:, 1])
        delayed = np.tensordot(sizes, np.abs(self.B), 1)
        terms = np.abs(points)[:, None, None] * self._identity + np.abs(self.A) + delayed
        with np.errstate(all="ignore"):
            slope = np.abs(np.einsum("kij,kji->k", inverse, self.at(points)[1]))
            return (1 + 2e-16 * np.einsum("kij,kji->k", np.abs(inverse), terms)) / slope

    @cached_property
    def _coordinates(self) -> list[tuple[Array, Array, Array]]:
        """The diagonal of A, the sizes of its other entries, and those of the B_k: as given, and in A's
        eigenbasis.
        """
        found = [(self.A, self.B)]
        if self.size > 1:
            vectors = np.linalg.eig(self.A)[1]
            if np.linalg.cond(vectors) < 1e10:
                inverse = np.linalg.inv(vectors)
                found.append((inverse @ self.A @ vectors, inverse @ self.B @ vectors))
        return [(np.diag(A), np.abs(A) * (1 - self._identity), np.abs(B)) for A, B in found]

    def bounds(self, line: float) -> tuple[float, float]:
        """(R, W) such that every root with Re >= line has Re < R and |Im| < W.

        D is regular wherever diag|lambda - a_ii| less the bounds on all other terms is an M-matrix.
        """
        weights, best = np.exp(-line * self.windows[:, int(line < 0)]), (np.inf, np.inf)
        for diagonal, others, delayed in self._coordinates:
            coupling = others + np.tensordot(weights, delayed, 1)
            radius, gap = np.abs(np.linalg.eigvals(coupling)).max(), np.maximum(line - diagonal.real, 0)
            height = 1.001 * (radius + np.abs(diagonal.imag).max()) + 1e-9 / self.longest
            for ladder in _LADDERS if height * self.longest > 15 else ():  # a low box needs no tightening
                heights = height * ladder
                distance = np.hypot(gap, np.maximum(heights[:, None] - np.abs(diagonal.imag), 0)) + 1e-300
                with np.errstate(all="ignore"):
                    radii = np.abs(np.linalg.eigvals(np.minimum(coupling / distance[:, :, None], 1e100)))
                height = heights[radii.max(axis=1) < 0.9999].min(initial=height)
            right = np.linalg.eigvals(np.diag(diagonal.real) + coupling).real.max()
            best = min(best[0], right), min(best[1], height)
            if best[1] * self.longest < 15:
                break
        pad = 0.1 * max(best[1], min(1 / self.longest, abs(best[0]) + abs(line)))
        return max(best[0], line) + pad, best[1] + pad

    def determinant(self, point: Any) -> Any:
        """det D in mpmath."""
        total = np.eye(self.size, dtype=object) * point - self.exact[0]
        for (near, far), matrix in zip(self.exact_windows, self.exact[1:], strict=True):
            u = point * (far - near)
            total = total - matrix * mpmath.exp(-point * near) * (-mpmath.expm1(-u) / u if u else 1)
        return mpmath.det(mpmath.matrix(total.tolist()))
