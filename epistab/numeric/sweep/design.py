"""The points of a grid or a Latin hypercube. Any stretch of them is computed without the rest."""

import math
from dataclasses import dataclass

import numpy as np

from epistab.numeric.solvers.compiled import Array


def _mixed(numbers: Array, key: int) -> Array:
    """The finaliser of SplitMix64."""
    z = numbers + np.uint64((key + 1) * 0x9E3779B97F4A7C15 % 2**64)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def shuffled(indices: Array, size: int, key: int) -> Array:
    """A permutation of range(size) that needs no table: a Feistel network, repeated until it lands inside."""
    half = np.uint64((max(size - 1, 1).bit_length() + 1) // 2)
    found = indices.astype(np.uint64)
    pending = np.arange(len(indices))
    mask = (np.uint64(1) << half) - np.uint64(1)
    while len(pending):
        left, right = found[pending] >> half, found[pending] & mask
        for n in range(6):
            left, right = right, left ^ (_mixed(right, 8 * key + n) & mask)
        found[pending] = (left << half) | right
        pending = pending[found[pending] >= size]
    return found.astype(np.int64)


@dataclass(frozen=True)
class Axis:
    name: str
    low: float
    high: float
    count: int  # on a grid
    is_logarithmic: bool = False

    def at(self, shares: Array, digits: int = 13) -> Array:
        """To so many digits of the range, so that a grid's 0.3 is the decimal and not its neighbour."""
        values = (
            self.low * (self.high / self.low) ** shares
            if self.is_logarithmic
            else self.low + (self.high - self.low) * shares
        )
        size = np.floor(np.log10(values if self.is_logarithmic else self.high - self.low))
        unit = 10.0 ** np.clip(digits - 1 - size, -300, 300)
        return np.clip(np.round(values * unit) / unit, self.low, self.high)


@dataclass(frozen=True)
class Design:
    """A grid, whose last axis runs fastest, or so many ``samples`` of a Latin hypercube."""

    axes: tuple[Axis, ...]
    samples: int | None = None
    seed: int = 0

    @property
    def size(self) -> int:
        return self.samples or math.prod(axis.count for axis in self.axes)

    def points(self, start: int, stop: int) -> Array:
        """Shape (axes, points)."""
        indices = np.arange(start, min(stop, self.size))
        if not self.samples:
            places = np.unravel_index(indices, [axis.count for axis in self.axes])
            return np.array(
                [axis.at(own / (axis.count - 1)) for axis, own in zip(self.axes, places, strict=True)]
            )
        keys = range(self.seed * 1000, self.seed * 1000 + len(self.axes))
        within = (_mixed(indices.astype(np.uint64), 8 * key + 7) / 2**64 for key in keys)
        shares = (
            (shuffled(indices, self.size, key) + own) / self.size
            for key, own in zip(keys, within, strict=True)
        )
        return np.array([axis.at(own) for axis, own in zip(self.axes, shares, strict=True)])
