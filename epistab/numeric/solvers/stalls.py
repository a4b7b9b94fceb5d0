"""Two causes of needlessly short steps: a tolerance below rounding error, and unnoticed stiffness."""

from collections.abc import Callable

import numpy as np

from epistab.numeric.solvers.compiled import Array

Function = Callable[[float, Array], Array]
_EPSILON = np.finfo(float).eps


def rounding_error(f: Function, matrix: Array, time: float, state: Array) -> Array:
    """The error of each rate in double precision, where ``matrix`` is the Jacobian.

    Rounding the arguments gives eps (|J| |x| + |df/dt| t). Cancellation against a constant, as in
    1 - exp(-x), shows only in high differences of f. Of two sides the quieter counts, since the other
    may hold a kink.
    """
    direction = 1e-4 * state * np.random.default_rng(0).uniform(0.5, 1, len(state))
    sides = [[f(time, state + side * n * direction) for n in range(1, 9)] for side in (-1, 1)]
    scatter = np.abs(np.diff(sides, 5, axis=1)).max(axis=1).min(axis=0) / 16
    by_time = 1e9 * np.abs(f(time * (1 + 1e-9), state) - f(time, state))
    found = np.fmax(scatter, _EPSILON * (np.abs(matrix) @ np.abs(state) + by_time))
    return np.nan_to_num(found, posinf=0)


def attainable_tolerances(
    f: Function, matrix: Array, time: float, state: Array, rtol: float, atol: Array
) -> Array:
    """``atol``, raised for just those states whose relative tolerance is lost in rounding.

    An error e in a rate moves the state by e/|J_ii|, or by e times the ``time`` if that is less, and
    passes on to the states that it feeds. Rates proportional to a small state have errors as small, so a
    seed of infection keeps its tolerance.
    """
    decay, size = np.abs(np.diag(matrix)), np.abs(state)
    coupling, own = np.abs(matrix) - np.diag(decay), rounding_error(f, matrix, time, state)
    noise = np.zeros_like(size)
    for _ in range(4):
        drift = (own + coupling @ noise) / np.maximum(decay, 1 / time)
        noise = np.where(drift > rtol * size, drift, 0)
    return np.maximum(atol, 10 * noise)


def is_held_by_stability(matrix: Array, step: float) -> bool:
    """Whether an explicit step is about as long as the fastest decay allows."""
    return bool(-step * np.diag(matrix).min() > 0.3)
