"""By how much a statement holds, at many parameter values at once.

A margin lies in [-1, 1]: positive where the statement is true, negative where it is false, and NaN
where it is undefined. These are double-precision values that guide a search; they decide nothing.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import sympy as sp

from epistab.model.claims.statements import (
    COUNT,
    R0,
    Comparison,
    Predicate,
    Statement,
    atoms,
    names_an_endemic_state,
    symbols_of,
)
from epistab.model.equilibrium_sets import DFE, SETS, EquilibriumSet
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.verification.refutation.quantities import Quantities

EQUAL = 1e-9  # relative


class Batch:
    """The quantities at points of shape (parameters, samples), each computed when it is first needed."""

    def __init__(self, quantities: Quantities, points: Array) -> None:
        self.quantities, self.points = quantities, points
        self._abscissas: dict[EquilibriumSet, Array] = {}

    @cached_property
    def r0(self) -> Array:
        return self.quantities.r0(self.points)

    @cached_property
    def dfe(self) -> Array:
        return self.quantities.dfe(self.points)

    @cached_property
    def endemic(self) -> Array:
        """Shape (states, slots, samples), NaN in an empty slot and infinite where nothing is known."""
        return self.quantities.endemic(self.points)

    @property
    def exists(self) -> Array:
        return ~np.isnan(self.endemic[0])

    @property
    def count(self) -> Array:
        return np.where(np.isinf(self.endemic[0]).any(axis=0), np.nan, self.exists.sum(axis=0))

    def members(self, place: EquilibriumSet) -> Array:
        return self.dfe[:, None] if place == DFE else self.endemic

    def at(self, place: EquilibriumSet, function: Callable[[Array, Array], Array]) -> Array:
        """A function of states and points at the equilibria of a place, with shape (slots, samples)."""
        states = self.members(place)
        slots, samples = np.nonzero(np.isfinite(states).all(axis=0))
        found = np.full(states.shape[1:], np.nan)
        if len(samples):
            found[slots, samples] = function(states[:, slots, samples], self.points[:, samples])
        return found

    def abscissa(self, place: EquilibriumSet) -> Array:
        """NaN where it is too near zero to have a sign."""
        if place not in self._abscissas:
            found = self.at(place, self.quantities.abscissa)
            self._abscissas[place] = np.where(np.abs(found) < 1e-12, np.nan, found)
        return self._abscissas[place]


class Margins:
    """With ``is_bound``, margins have one row for each slot of an endemic state; otherwise one row."""

    def __init__(self, quantities: Quantities, is_bound: bool) -> None:
        self.quantities, self.is_bound, model = quantities, is_bound, quantities.model
        self._places = {
            place.symbol(x): (place, n) for place in SETS.values() for n, x in enumerate(model.states)
        }
        self._compiled: dict[tuple[sp.Expr, ...], tuple[Compiled, list[sp.Symbol]]] = {}

    def values(self, expressions: tuple[sp.Expr, ...], batch: Batch) -> Array:
        if expressions not in self._compiled:
            used = sorted(set().union(*(e.free_symbols for e in expressions)), key=str)
            self._compiled[expressions] = Compiled(expressions, used), used
        compiled, used = self._compiled[expressions]

        def column(symbol: sp.Symbol) -> Array:
            if symbol in (R0, COUNT):
                return batch.r0 if symbol == R0 else batch.count
            if symbol in self._places:
                place, n = self._places[symbol]
                return batch.members(place)[n]
            return batch.points[self.quantities.model.parameters.index(symbol)]

        columns = np.broadcast_arrays(np.zeros((1, batch.points.shape[1])), *map(column, used))
        return compiled(np.array(columns)[1:])

    def _comparison(self, comparison: Comparison, batch: Batch) -> Array:
        terms = (*sp.Add.make_args(comparison.left), *(-term for term in sp.Add.make_args(comparison.right)))
        values = self.values((*terms, *(piece.doit() for piece in comparison.pieces)), batch)
        gap = values[: len(terms)].sum(axis=0) / (np.abs(values[: len(terms)]).sum(axis=0) + 1e-300)
        gap = np.where(np.isfinite(values).all(axis=0), gap, np.nan)
        if comparison.operator in ("==", "!="):
            return (EQUAL - np.abs(gap)) * (1 if comparison.operator == "==" else -1)
        slack = 1e-13 if "=" in comparison.operator else -1e-13  # rounding must not decide an equality
        return gap * (1 if ">" in comparison.operator else -1) + slack

    def at_each(self, margins: Array, place: EquilibriumSet, batch: Batch) -> Array:
        return (
            margins if place.is_single or self.is_bound else _least(np.where(batch.exists, margins, 1))[None]
        )

    @np.errstate(all="ignore")
    def of(self, statement: Statement, batch: Batch) -> Array:
        if isinstance(statement, Comparison):
            return self._comparison(statement, batch)
        if isinstance(statement, Predicate):
            return statement.margin(self, batch)
        if not statement.parts:
            return np.ones((1, batch.points.shape[1]))
        parts = np.array(np.broadcast_arrays(*(self.of(part, batch) for part in statement.parts)))
        if statement.word == "not":
            return -parts[0]
        return _least(parts) if statement.word == "and" else -_least(-parts)


def _least(margins: Array) -> Array:
    """The conjunction: false if one part is, and else undefined if one part is."""
    known = np.fmin.reduce(margins, axis=0)
    return np.where(known < 0, known, margins.min(axis=0))


def is_cheap(statement: Statement) -> bool:
    """Whether it needs no equilibrium solved and no spectrum."""
    symbols = symbols_of(statement)
    return (
        all(isinstance(atom, Comparison) for atom in atoms(statement))
        and COUNT not in symbols
        and not names_an_endemic_state(statement)
    )
