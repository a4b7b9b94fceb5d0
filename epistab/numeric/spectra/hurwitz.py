"""The stability of many small matrices at once, by Routh's test with running error bounds.

Where a bound cannot settle a sign, the eigenvalues decide.
"""

from collections.abc import Mapping

import numpy as np

from epistab.numeric.solvers.compiled import Array

_LARGEST = 9
_ROUNDING = 1e-12  # of an entry. Generous, since an entry may be a difference
Entries = Mapping[tuple[int, int], Array]


def _characteristic(entries: Entries, size: int, count: int, absolute: bool) -> Array:
    """det(z - A) by minors, lowest power first; or the sum of the sizes of its terms."""
    minors = {0: np.ones((1, count))}
    for row in range(size):
        reachable = sum(1 << c for c in {c for r, c in entries if r > row} | set(range(row + 1, size)))
        larger: dict[int, Array] = {}
        for used, minor in minors.items():
            for column in range(size):
                key, entry = used | 1 << column, entries.get((row, column))
                if key == used or (entry is None and column != row) or (key | reachable) != (1 << size) - 1:
                    continue
                sign = 1 if absolute or (used >> column).bit_count() % 2 == 0 else -1
                total = larger.setdefault(key, np.zeros((row + 2, count)))
                if entry is not None:
                    total[:-1] += minor * (np.abs(entry) if absolute else -sign * entry)
                if column == row:
                    (np.add if sign > 0 else np.subtract)(total[1:], minor, out=total[1:])
        minors = larger
    return minors[(1 << size) - 1]


def _routh(entries: Entries, size: int, count: int) -> Array:
    """1 where stable, -1 where unstable and 0 where in doubt."""
    values = _characteristic(entries, size, count, False)[::-1]
    errors = _ROUNDING * _characteristic(entries, size, count, True)[::-1]
    is_unstable, is_clear = (values < -errors).any(axis=0), np.ones(count, bool)
    padding = np.zeros((1 - size % 2, count))
    (upper, lower), (above, below) = (
        [own[0::2], np.vstack([own[1::2], padding])] for own in (values, errors)
    )
    for _ in range(size):
        is_unstable |= is_clear & (lower[0] < -below[0])
        is_clear &= lower[0] > 2 * below[0]
        ratio = upper[0] / lower[0]
        relative = above[0] / upper[0] + 2 * below[0] / lower[0]
        blur = np.abs(ratio) * (below[1:] + np.abs(lower[1:]) * relative)
        upper, lower = lower, np.vstack([upper[1:] - ratio * lower[1:], np.zeros(count)])
        above, below = below, np.vstack([above[1:] + blur, np.zeros(count)])
    return np.where(is_unstable, -1, is_clear)


def rightmost(entries: Entries, size: int, among: Array) -> Array:
    """The greatest real part, or 0 where rounding could have made it."""
    matrices = np.zeros((int(among.sum()), size, size))
    for (row, column), entry in entries.items():
        matrices[:, row, column] = entry[among]
    is_defined = np.isfinite(matrices.sum(axis=(1, 2)))
    roots = np.linalg.eigvals(np.where(is_defined[:, None, None], matrices, 0))
    found = roots.real.max(axis=1, initial=-np.inf)
    found[np.abs(found) < 1e-12 * np.abs(roots).max(axis=1, initial=0)] = 0
    return np.where(is_defined, found, np.nan)


@np.errstate(all="ignore")
def stability(entries: Entries, size: int, count: int) -> Array:
    """1 where stable, -1 where unstable and 0 where floating point cannot tell."""
    entries = {place: entry for place, entry in entries.items() if entry.any()}
    found = _routh(entries, size, count) if size <= _LARGEST else np.zeros(count, int)
    found[found == 0] = -np.sign(np.nan_to_num(rightmost(entries, size, found == 0)))
    return found
