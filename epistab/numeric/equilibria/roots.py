"""Solutions of the equilibrium equations, and Newton's method to refine them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from epistab.model.model import Model
from epistab.numeric.solvers.compiled import DIGITS, Array, Compiled
from epistab.numeric.solvers.newton import newton_step

FULL_ACCURACY = 1e-55


@dataclass(frozen=True)
class Family:
    """A continuum of equilibria. Where formulas are known, ``state`` is written in the ``free`` symbols,
    which obey ``equations`` = 0."""

    dimension: int
    free: tuple[sp.Symbol, ...] = ()
    state: Mapping[sp.Symbol, sp.Expr] | None = None
    equations: tuple[sp.Expr, ...] = ()


@dataclass(frozen=True)
class Root:
    """One solution, or one member of a family. Zeros are exact; ``error`` is relative."""

    precise: tuple[Any, ...]
    error: float = FULL_ACCURACY
    family: Family | None = None

    @property
    def point(self) -> Array:
        return np.array(self.precise, dtype=float)


@dataclass(frozen=True)
class Roots:
    """``complete`` is true only if it is proved that the domain holds no others; ``method`` says how."""

    found: tuple[Root, ...]
    complete: bool
    method: str


def magnitudes(point: Array) -> Array:
    """A positive scale for each entry: its own size, or a small part of the largest."""
    largest = np.abs(point).max(axis=-1, keepdims=True, initial=0)
    return np.maximum(np.abs(point), 1e-9 * np.where(largest > 1e-30, largest, 1))


def on_invariant_face(point: Array, residual: Array, nonnegative: Array) -> Array:
    """The states that are zero and have no reason to move, so that rounding must not move them."""
    return nonnegative & (point == 0) & (residual[..., : len(nonnegative)] == 0)


def _flat_rows_vanish(system: Compiled, point: Array, reach: Array) -> bool:
    """An equation that is flat must hold exactly: 1 - tanh(x) rounds to zero far out, but is not."""
    flat = [system.expressions[n] for n in np.flatnonzero(reach == 0)]
    exact = dict(zip(system.variables, map(sp.Rational, point.astype(float)), strict=True)) if flat else {}
    return all(equation.xreplace(exact) == 0 for equation in flat)


def refined(system: Compiled, guess: Array, nonnegative: Array) -> Root | None:
    """Newton's method with residuals in high precision. None unless it converges to a solution."""
    floor, best = (FULL_ACCURACY if system.has_precise else 1e-14), None
    with mpmath.workdps(DIGITS):
        x = np.array([mpmath.mpf(value) for value in guess] if system.has_precise else guess)
        scale, stalled = magnitudes(guess), 0
        for _ in range(120):
            exact = system.precise(x)
            residual, jacobian = exact.astype(float), system.jacobian(x.astype(float))
            if not np.isfinite(residual).all():
                break
            jacobian = np.where(np.isfinite(jacobian), jacobian, 0)
            free = ~on_invariant_face(x, residual, nonnegative)
            step = newton_step(jacobian, residual, scale) * free
            size, reach = float(np.abs(step / scale).max(initial=0)), np.abs(jacobian) @ scale
            # A state that is held at zero cannot make up for a residual, however steep its slope.
            is_small = (np.abs(exact) <= 1e-7 * np.abs(jacobian) @ (scale * free)).all()
            solves = is_small and _flat_rows_vanish(system, x, reach)
            if solves and (best is None or size < 0.9 * best[1]):
                best, stalled = (x, size), 0
            elif (stalled := stalled + 1) > 6:
                break
            if size < floor:
                break
            x = np.where(nonnegative & (x + step < 0), 0 * x, x + step)
        if best is None or best[1] > 1e-6:
            return None
        error = max(10 * best[1], floor)
        noise = error * (scale if system.has_precise else np.maximum(scale, 1e-3 * scale.max()))
        cleaned = (0 * v if abs(v) <= 100 * e else v for v, e in zip(best[0], noise, strict=True))
        return Root(tuple(cleaned), error)


def nonnegative_states(model: Model) -> Array:
    return np.array([model.domain(x).is_nonnegative for x in model.states], dtype=bool)


def inside_domain(model: Model, roots: Roots) -> Roots:
    """Those that keep the assumptions on the states, with equality up to the root's error."""
    conditions = [a.condition for a in model.assumptions if a.condition.free_symbols <= model.state_set]

    def keeps(root: Root) -> bool:
        point = {x: sp.Float(value, DIGITS) for x, value in zip(model.states, root.precise, strict=True)}
        slack = 100 * root.error * max(np.abs(root.point), default=0)

        def holds(relation: sp.Basic) -> sp.Basic:
            gap = (relation.lhs - relation.rhs).xreplace(point)
            return relation.func(0 if abs(gap) <= slack else gap, 0)

        return all(c.replace(lambda part: part.is_Relational, holds) == sp.true for c in conditions)

    kept = (root for root in roots.found if root.family or not conditions or keeps(root))
    return replace(roots, found=tuple(kept))


def is_member(root: Root, family: Family, states: Sequence[sp.Symbol]) -> bool:
    if family.state is None or not set(family.free) <= set(states):
        return False
    point = {x: sp.Float(value, DIGITS) for x, value in zip(states, root.precise, strict=True)}
    gaps = [*(family.state[x] - x for x in states), *family.equations]
    slack = max(100 * root.error, 1e-40) * max(np.abs(root.point))
    return all((gap := value.xreplace(point)).is_finite and abs(gap) <= slack for value in gaps)
