"""What solutions do in the long run: ``bounded``, ``eventually``, ``persistent`` and ``dies_out``."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import sympy as sp

from epistab.model.claims.reader import ClaimReader
from epistab.model.claims.statements import R0, Comparison, Predicate
from epistab.model.equilibrium_sets import ALL, DFE
from epistab.model.language.syntax import Node
from epistab.model.language.writing import readable
from epistab.model.model import Model
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import ModelError
from epistab.verification.certificates.kernel import Formula
from epistab.verification.provers.signs.encoding import FALSE
from epistab.verification.provers.signs.translation import Translation
from epistab.verification.refutation.exact import ExactInstance
from epistab.verification.refutation.margins import Batch, Margins

_CAVEAT = "The samples test the equilibria; only a few are simulated"


def _worst(margins: Array) -> Array:
    """Over the equilibria that hold solutions."""
    return np.nan_to_num(np.fmin.reduce(margins, axis=0), nan=1)[None]


class OfSolutions(Predicate):
    """Only a theorem about the flow can prove it, and nothing here proves that it fails."""

    caveat = _CAVEAT

    def obligations(self, translation: Translation, truth: bool) -> Formula:
        return translation.by_method(self) if truth else FALSE


@dataclass(frozen=True)
class Bounded(OfSolutions):
    name, arity, caveat = "bounded", 0, "Only a few of the samples are simulated, and the others test nothing"
    wording = "all solutions are bounded"

    @classmethod
    def read(cls, reader: ClaimReader, *arguments: Node) -> Self:
        return cls()

    def holds(self, at: ExactInstance, bound: Any) -> bool | None:
        return False if at.simulated_orbit(lambda orbit: not orbit.period) else at.beyond_reach()

    def margin(self, margins: Margins, batch: Batch) -> Array:
        return np.ones((1, batch.points.shape[1]))


@dataclass(frozen=True)
class Eventually(OfSolutions):
    name, arity = "eventually", 1
    wording = "the upper limit of {excess} is at most 0"

    excess: sp.Expr  # whose upper limit is at most 0

    @classmethod
    def read(cls, reader: ClaimReader, *arguments: Node) -> Self:
        with reader.with_states():
            found = reader.statement(arguments[0])
        if not isinstance(found, Comparison) or found.operator not in ("<=", ">="):
            raise ModelError("eventually(...) takes one comparison with <= or >=", arguments[0].line)
        return cls(found.left - found.right if found.operator == "<=" else found.right - found.left)

    def holds(self, at: ExactInstance, bound: Any) -> bool | None:
        fails = any(at.ball_at(self.excess, e, bound) > 0 and at.rests_on(e) for e in at.limits())
        return False if fails else at.beyond_reach()

    def margin(self, margins: Margins, batch: Batch) -> Array:
        r0, excess = batch.quantities.reproduction if batch.model.infected else None, self.excess
        if r0 and r0.formula is not None:
            excess = excess.xreplace(
                {R0: r0.formula} | {DFE.symbol(x): f for x, f in r0.next_generation.dfe.state.items()}
            )
        if not excess.free_symbols <= {*batch.model.states, *batch.model.parameters}:
            return np.full((1, batch.points.shape[1]), np.nan)
        size = sp.Add(*map(sp.Abs, sp.Add.make_args(excess)))
        return _worst(1e-12 - batch.at_limits(excess) / (batch.at_limits(size) + 1e-300))


@dataclass(frozen=True)
class Persistent(OfSolutions):
    name, arity = "persistent", 1
    wording = "{total} is uniformly persistent"

    total: sp.Expr  # a state, or a sum of states

    @classmethod
    def read(cls, reader: ClaimReader, *arguments: Node) -> Self:
        with reader.with_states():
            total = reader.evaluate(arguments[0], {})
        terms = sp.expand(total).as_coefficients_dict()
        if not all(
            x in reader.model.states and reader.model.domain(x).is_nonnegative and c > 0
            for x, c in terms.items()
        ):
            raise ModelError(
                f"{cls.name}(...) takes a non-negative state, or a sum of such", arguments[0].line
            )
        return cls(total)

    def _rows(self, model: Model) -> list[int]:
        return [n for n, x in enumerate(model.states) if self.total.has(x)]

    def holds(self, at: ExactInstance, bound: Any) -> bool | None:
        absent = (e for e in at.limits() if not e.root.point[self._rows(at.model)].any())
        fails = any(map(at.rests_on, absent)) or at.is_proved(f"dies_out({readable(self.total)})")
        return False if fails else at.beyond_reach()

    def margin(self, margins: Margins, batch: Batch) -> Array:
        is_absent = (batch.members(ALL)[self._rows(batch.model)] == 0).all(axis=0)
        return _worst(np.where(is_absent, batch.abscissa(ALL), np.nan))


class DiesOut(Persistent):
    name = "dies_out"
    wording = "{total} tends to 0 along every positive solution"

    def holds(self, at: ExactInstance, bound: Any) -> bool | None:
        present = (e for e in at.limits() if e.root.point[self._rows(at.model)].any())
        lasts = any(map(at.rests_on, present)) or at.simulated_orbit(lambda orbit: bool(orbit.period))
        return False if lasts else at.beyond_reach()

    def margin(self, margins: Margins, batch: Batch) -> Array:
        return _worst(np.where(batch.at_limits(self.total) > 0, -0.5, np.nan))
