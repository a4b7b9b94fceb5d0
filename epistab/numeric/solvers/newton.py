"""Newton's method. Each problem solves its own linearised equations, since their structure differs."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from epistab.numeric.solvers.compiled import Array

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Iteration(Generic[T]):
    """The last iterate, and the ``size`` of the step that led to it."""

    point: T
    size: float
    steps: int
    has_converged: bool


def newton(step: Callable[[T], tuple[T, float]], start: T, tolerance: float, most_steps: int) -> Iteration[T]:
    """Iterates until a step is smaller than the tolerance. ``step`` gives the next iterate and its own size.

    A singular matrix, or a size that is not finite, ends the iteration without convergence.
    """
    point, size, steps = start, np.inf, 0
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        while steps < most_steps:
            point, size = step(point)
            steps += 1
            if size < tolerance or not np.isfinite(size):
                break
    return Iteration(point, size, steps, size < tolerance)


def newton_step(jacobian: Array, residual: Array, scale: Array) -> Array:
    """The least-squares step, for batches too, with rows and columns scaled so that units play no part."""
    scaled = jacobian * scale[..., None, :]
    norms = np.abs(scaled).max(axis=-1, initial=0)
    norms = np.where(norms > 0, norms, 1)
    size = scale.shape[-1]
    damping = np.broadcast_to(1e-15 * np.eye(size), (*scale.shape[:-1], size, size))
    q, r = np.linalg.qr(np.concatenate([scaled / norms[..., None], damping], axis=-2))
    pushed = np.swapaxes(q[..., :-size, :], -1, -2) @ (-residual / norms)[..., None]
    return np.linalg.solve(r, pushed)[..., 0] * scale
