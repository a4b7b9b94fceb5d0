"""R0 and the disease-free state at many parameter values at once, from their formulas."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from epistab.model.model import Model
from epistab.numeric.equilibria.roots import nonnegative_states
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.symbolic.algebra.signs import Sign
from epistab.symbolic.structure.invariance import sign_in
from epistab.symbolic.threshold.next_generation import ReproductionNumber


@dataclass(frozen=True)
class ThresholdFormulas:
    """R0 is the spectral radius of ``matrix``. ``split`` holds F and V, or nothing if their signs show that
    R0 exists throughout the domain.
    """

    matrix: sp.ImmutableMatrix
    dfe: tuple[sp.Expr, ...]
    split: tuple[sp.Expr, ...]


def _has_r0_everywhere(model: Model, F: sp.MatrixBase, V: sp.MatrixBase) -> bool:
    def are_positive(entries: Iterable[sp.Expr]) -> bool:
        return all(sign_in(model, entry) == Sign.POSITIVE for entry in entries)

    needs = [*F, *(-V[i, j] for i in range(V.rows) for j in range(V.rows) if i != j)]
    return all(sign_in(model, need) in Sign.NONNEGATIVE for need in needs if need != 0) and (
        are_positive(sum(V.col(j)) for j in range(V.rows)) or (V.is_lower and are_positive(V.diagonal()))
    )


def threshold_formulas(model: Model, r0: ReproductionNumber) -> ThresholdFormulas | None:
    """None where they hold a total that is no parameter, or where the values choose the state."""
    found = r0.next_generation
    levels = {name: level for name, level in found.dfe.totals.items() if level is not None}
    matrix = found.reduced_matrix if r0.formula is None else sp.ImmutableMatrix([r0.formula])
    matrix, F, V = (own.xreplace(levels) for own in (matrix, found.F, found.V))
    dfe = tuple(found.dfe.state[x].xreplace(levels) for x in model.states)
    has_rivals = any(any(other.values()) for other in found.dfe.others)
    if has_rivals or not sp.Tuple(matrix, *dfe).free_symbols <= set(model.parameters):
        return None
    return ThresholdFormulas(matrix, dfe, () if _has_r0_everywhere(model, F, V) else (*F, *V))


class ThresholdValues:
    """Points have the shape (parameters, samples). What does not exist at a point is NaN."""

    def __init__(self, model: Model, formulas: ThresholdFormulas, parameters: Sequence[sp.Symbol]) -> None:
        self._bounded, self._size, self._entered = (
            nonnegative_states(model),
            len(model.infected),
            formulas.matrix.rows,
        )
        self._matrix = Compiled(list(formulas.matrix), parameters)
        self._dfe, self._split = Compiled(formulas.dfe, parameters), Compiled(formulas.split, parameters)

    def dfe(self, points: Array) -> Array:
        states = self._dfe(points)
        return np.where((states[self._bounded] >= 0).all(axis=0), states, np.nan)

    def _exists(self, points: Array) -> Array:
        """Where V is stable and F V^-1 has no negative entry."""
        found = np.asarray(np.isfinite(self.dfe(points)).all(axis=0))
        if not self._split.expressions:
            return found
        entries = np.nan_to_num(self._split(points), posinf=0, neginf=0)
        F, V = entries.T.reshape(-1, 2, self._size, self._size).swapaxes(0, 1)
        found &= (np.linalg.eigvals(V).real.min(axis=1) > 0) & (np.linalg.det(V) > 0)
        K = F @ np.linalg.inv(np.where(found[:, None, None], V, np.eye(self._size)))
        return found & (K.min(axis=(1, 2)) >= -1e-12 * np.abs(K).max(axis=(1, 2)))

    def r0(self, points: Array) -> Array:
        entries = self._matrix(points)
        exists = self._exists(points) & np.isfinite(entries).all(axis=0)
        if self._entered == 1:
            return np.where(exists, entries[0], np.nan)
        matrices = np.where(exists, entries, 0).T.reshape(len(exists), self._entered, self._entered)
        return np.where(exists, np.abs(np.linalg.eigvals(matrices)).max(axis=1, initial=0), np.nan)
