"""Where rates jump: at times that can be solved for, or on surfaces that a run has to watch."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import sympy as sp

from epistab.model.functions.staircases import STAIRCASES, rounded
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.algebra.jacobian import Differentiator, switching_functions

_MOST_JUMPS = 50_000


def _slope(expression: sp.Expr, clock: sp.Symbol) -> sp.Expr:
    return Differentiator([clock])(expression).get(clock, sp.S.Zero)


def switching_times(expressions: Sequence[sp.Expr], clock: sp.Symbol, end: float) -> list[float]:
    """The times before the end at which formulas switch on something linear in t between its own jumps."""
    guards = [(g, False) for g in switching_functions(expressions)]
    guards += [(rounded(s), True) for s in set().union(*(f.atoms(*STAIRCASES) for f in expressions))]
    found: set[float] = set()
    for guard, is_staircase in guards:
        if guard.free_symbols != {clock} or not (slope := _slope(guard, clock)).is_number or slope == 0:
            continue
        edges = [0.0, *switching_times([guard], clock, end), end]
        middles = np.convolve(edges, [0.5, 0.5], "valid") if len(edges) > 2 else np.zeros(1)
        run = float(1 / slope)
        zeros = middles - Compiled([guard], [clock])(middles[None])[0] * run
        for (low, high), zero in zip(pairwise(edges), zeros.tolist(), strict=True):
            first, last = sorted([(low - zero) / run, (high - zero) / run]) if is_staircase else (0, 0)
            if len(found) + last - first > _MOST_JUMPS:
                raise NotApplicable(f"the rates jump more than the limit of {_MOST_JUMPS} times in this run")
            times = (zero + n * run for n in range(math.ceil(first), math.floor(last) + 1))
            found.update(time for time in times if low < time < high)
    return sorted(found)


class Switches:
    """Formulas made smooth by further variables, the modes, each of which a guard g decides.

    A comparison or ``abs`` has the mode sign(g); ``floor``, ``ceiling`` and ``mod`` have floor(g).
    A guard may hold earlier modes. A point lists the variables and then the modes.
    """

    def __init__(self, expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> None:
        self._modes: dict[tuple[sp.Expr, bool], sp.Symbol] = {}
        self._known: dict[sp.Basic, sp.Basic] = {}
        self.smooth = list(map(self._frozen, expressions))
        self.modes = list(self._modes.values())
        self.guards = Compiled([g for g, _ in self._modes], [*variables, *self.modes], len(variables))
        self.is_staircase = np.array([kind for _, kind in self._modes], dtype=bool)
        self._holds = np.array([[g.has(mode) for mode in self.modes] for g, _ in self._modes], dtype=bool)

    def _mode(self, guard: sp.Expr, is_staircase: bool) -> sp.Symbol:
        return self._modes.setdefault((guard, is_staircase), sp.Dummy())

    def _sign(self, expression: sp.Expr) -> sp.Expr:
        guard = expression.as_content_primitive()[1]
        return -self._mode(-guard, False) if guard.could_extract_minus_sign() else self._mode(guard, False)

    def _frozen(self, piece: sp.Basic) -> sp.Basic:
        if not piece.args:
            return piece
        if piece not in self._known:
            parts = tuple(map(self._frozen, piece.args))
            if piece.is_Relational:
                found = piece.func(self._sign(parts[0] - parts[1]), 0)
            elif isinstance(piece, sp.Abs):
                found = self._sign(parts[0]) * parts[0]
            elif isinstance(piece, sp.Mod):
                found = parts[0] - parts[1] * self._mode(parts[0] / parts[1], True)
            elif isinstance(piece, STAIRCASES):
                sign = 1 if isinstance(piece, sp.floor) else -1
                found = sign * self._mode(sign * parts[0], True)
            else:
                found = piece if parts == piece.args else piece.func(*parts)
            self._known[piece] = found
        return self._known[piece]

    def are_scheduled(self, clock: sp.Symbol | None) -> bool:
        """Whether :func:`switching_times` finds every switch."""
        return all(
            clock is not None and g.free_symbols <= {clock, *self.modes} and _slope(g, clock).is_number
            for g in self.guards.expressions
        )

    def dependents(self, chosen: Array) -> Array:
        """The modes whose guards hold a chosen one, directly or not."""
        found = self._holds @ chosen
        while (self._holds @ found & ~found).any():
            found |= self._holds @ found
        return found

    def settled(self, point: Array, modes: Array, free: Array) -> Array:
        """The modes, with the ``free`` ones as their guards have them at the point."""
        for _ in self.modes:
            g = self.guards(np.append(point, modes))
            before, modes = modes, np.where(free, np.where(self.is_staircase, np.floor(g), np.sign(g)), modes)
            if np.array_equal(before, modes, equal_nan=True):
                break
        return modes

    def bounds(self, modes: Array) -> tuple[Array, Array]:
        """Between which values of its guard each mode holds."""
        low = np.where(self.is_staircase, modes, np.where(modes < 0, -np.inf, 0))
        return low, np.where(self.is_staircase, modes + 1, np.where(modes > 0, np.inf, 0))
