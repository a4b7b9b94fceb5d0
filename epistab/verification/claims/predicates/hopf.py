"""``hopf(X, p)`` and ``destabilises(X, tau)``: a pair of roots crosses the imaginary axis."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import scipy.linalg
import sympy as sp

from epistab.model.claims.reader import ClaimReader
from epistab.model.claims.statements import Predicate
from epistab.model.equilibrium_sets import EquilibriumSet
from epistab.model.functions.delays import Delayed
from epistab.model.language.syntax import Node
from epistab.model.model import Model
from epistab.numeric.dynamics.delay import Linearisation
from epistab.numeric.equilibria.listing import Equilibrium
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.spectra.axis_frequencies import axis_frequencies
from epistab.symbolic.structure.conservation import conservation_laws
from epistab.verification.certificates.kernel import Formula
from epistab.verification.provers.signs.translation import Translation
from epistab.verification.provers.stability import oscillation
from epistab.verification.provers.stability.criteria import linearised
from epistab.verification.refutation.exact import NUMERIC, ExactInstance
from epistab.verification.refutation.margins import Batch, Margins

_NEAR = 1e-6  # to the axis, or to the unit circle


@dataclass(frozen=True)
class Hopf(Predicate):
    """A member of X has one simple pair of roots on the axis, which crosses it as the parameter varies."""

    name, arity, caveat = "hopf", 2, ""
    wording = "{place} undergoes a Hopf bifurcation in {parameter}"

    place: EquilibriumSet
    parameter: sp.Symbol

    @classmethod
    def read(cls, reader: ClaimReader, *arguments: Node) -> Self:
        return cls(reader.equilibria(arguments[0], cls.name), reader.parameter(arguments[1], cls.name))

    def holds(self, at: ExactInstance, bound: Any) -> bool | None:
        def may_hold(member: Equilibrium) -> bool:
            at.levels.add(NUMERIC)
            roots = member.eigenvalues
            is_located = member.spectrum is not None and member.spectrum.line < 0
            return not is_located or bool((np.abs(roots.real) <= _NEAR * np.abs(roots).max(initial=0)).any())

        return at.at_one(self.place, bound, may_hold)

    def margin(self, margins: Margins, batch: Batch) -> Array:
        def nearness(states: Array, points: Array) -> Array:
            return _NEAR - np.abs(batch.quantities.roots(states, points).real).min(axis=1)

        return margins.at_one(batch.at(self.place, nearness), self.place, batch)

    def _criterion(self, translation: Translation, state: dict) -> Formula:
        return oscillation.hopf(translation, state, self.parameter)

    def _is_ruled_out(self, translation: Translation, state: dict) -> Formula:
        return linearised(translation.model, translation.encoder, state).verdicts()[0]

    def obligations(self, translation: Translation, truth: bool) -> Formula:
        if not truth:
            return translation.at_each(self.place, True, partial(self._is_ruled_out, translation))
        return translation.at_one(self.place, partial(self._criterion, translation))


def _nearness_to_a_crossing(matrix: Any) -> float:
    """Positive if x' = Ax + Bx(t - tau) is stable without the delay and some delay may give it a root on
    the axis. Then z = exp(-i*omega*tau) makes the Kronecker sum of A + Bz and A + B/z singular.
    """
    A, B, one = matrix.A, matrix.B.sum(axis=0), np.eye(matrix.size)
    balanced, (scales, _) = scipy.linalg.matrix_balance(np.abs(A) + np.abs(B), permute=False, separate=True)
    A, B = (own * scales / scales[:, None] / (balanced.max() or 1) for own in (A, B))
    size, roots = matrix.size**2, np.linalg.eigvals(A + B)
    left = np.block(
        [[np.zeros((size, size)), np.eye(size)], [-np.kron(one, B), -np.kron(A, one) - np.kron(one, A)]]
    )
    z = scipy.linalg.eigvals(left, scipy.linalg.block_diag(np.eye(size), np.kron(B, one)))
    distance = np.abs(np.abs(np.nan_to_num(z, nan=1)) - 1).min()
    return float(min(_NEAR - roots.real.max() / (np.abs(roots).max() + 1e-300), 1e3 * _NEAR - distance))


def _may_be_destabilised(matrix: Any) -> bool:
    """The pencil's eigenvalues are ill-conditioned, so the exact frequencies must rule a crossing out too."""
    if not _nearness_to_a_crossing(matrix) < 0:
        return True
    roots = np.linalg.eigvals(matrix.A + matrix.B.sum(axis=0))
    is_unstable = roots.real.max() > _NEAR * np.abs(roots).max()
    return not is_unstable and bool(axis_frequencies(matrix, matrix.longest))


class Destabilises(Hopf):
    """A member of X is stable without the delay, and unstable at some larger one."""

    name = "destabilises"
    wording = "{place} is stable without the delay {parameter}, and unstable for some larger delay"

    def _is_plain(self, model: Model) -> bool:
        """Whether it is the only delay, and moves no equilibrium."""
        is_discrete = all(isinstance(lag, Delayed) for lag in model.lags)
        is_alone = model.delays == (self.parameter,) and not any(f.has(self.parameter) for f in model.rhs)
        return is_discrete and is_alone and len(model.states) <= 8 and not conservation_laws(model)

    def holds(self, at: ExactInstance, bound: Any) -> bool | None:
        if not self._is_plain(at.general) or not at.model.numeric.delays:
            return at.beyond_reach()
        at.levels.add(NUMERIC)
        at_state = Linearisation(at.model.numeric).at
        return at.at_one(self.place, bound, lambda e: _may_be_destabilised(at_state(e.root.point)))

    def margin(self, margins: Margins, batch: Batch) -> Array:
        if not self._is_plain(batch.model):
            return np.full((1, batch.points.shape[1]), np.nan)
        found = batch.at(self.place, partial(batch.quantities.linearised, _nearness_to_a_crossing))
        return margins.at_one(found, self.place, batch)

    def _criterion(self, translation: Translation, state: dict) -> Formula:
        return oscillation.destabilised(translation, state, self.parameter)

    def _is_ruled_out(self, translation: Translation, state: dict) -> Formula:
        return oscillation.one_delay(translation, state, self.parameter).verdicts(for_any_delay=True)[0]
