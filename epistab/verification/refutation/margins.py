"""By how much a statement holds, at many parameter values at once.

A margin lies in [-1, 1]: positive where the statement is true, negative where it is false, and NaN
where it is undefined. These are double-precision values that guide a search; they decide nothing.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import sympy as sp

from epistab.model.claims import statements
from epistab.model.claims.statements import COUNT, R0, Comparison, Connective, Predicate, Statement, at_place
from epistab.numeric.equilibria.roots import nonnegative_states
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.verification.claims.invariant_sets import probes
from epistab.verification.refutation.quantities import Quantities

EQUAL = 1e-9  # relative


class Batch:
    """The quantities at points of shape (parameters, samples), each computed when it is first needed."""

    def __init__(self, quantities: Quantities, points: Array) -> None:
        self.quantities, self.points = quantities, points
        self._abscissas: dict[str, Array] = {}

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

    def at(self, place: str, function: Callable[[Array, Array], Array]) -> Array:
        """A function of states and points at the equilibria of a place, with shape (slots, samples)."""
        states = self.dfe[:, None] if place == "dfe" else self.endemic
        slots, samples = np.nonzero(np.isfinite(states).all(axis=0))
        found = np.full(states.shape[1:], np.nan)
        if len(samples):
            found[slots, samples] = function(states[:, slots, samples], self.points[:, samples])
        return found

    def abscissa(self, place: str) -> Array:
        """NaN where it is too near zero to have a sign."""
        if place not in self._abscissas:
            found = self.at(place, self.quantities.abscissa)
            self._abscissas[place] = np.where(np.abs(found) < 1e-12, np.nan, found)
        return self._abscissas[place]


class Margins:
    """With ``is_bound``, margins have one row for each slot of an endemic state; otherwise one row."""

    def __init__(self, quantities: Quantities, is_bound: bool) -> None:
        self.quantities, self.is_bound, model = quantities, is_bound, quantities.model
        self._places = {place: [at_place(place, x) for x in model.states] for place in ("dfe", "endemic")}
        self._compiled: dict[tuple[sp.Expr, ...], tuple[Compiled, list[sp.Symbol]]] = {}

    def _values(self, expressions: tuple[sp.Expr, ...], batch: Batch) -> Array:
        if expressions not in self._compiled:
            used = sorted(set().union(*(e.free_symbols for e in expressions)), key=str)
            self._compiled[expressions] = Compiled(expressions, used), used
        compiled, used = self._compiled[expressions]

        def column(symbol: sp.Symbol) -> Array:
            if symbol in (R0, COUNT):
                return batch.r0 if symbol == R0 else batch.count
            for place, states in self._places.items():
                if symbol in states:
                    return getattr(batch, place)[states.index(symbol)]
            return batch.points[self.quantities.model.parameters.index(symbol)]

        columns = np.broadcast_arrays(np.zeros((1, batch.points.shape[1])), *map(column, used))
        return compiled(np.array(columns)[1:])

    def _comparison(self, comparison: Comparison, batch: Batch) -> Array:
        terms = (*sp.Add.make_args(comparison.left), *(-term for term in sp.Add.make_args(comparison.right)))
        values = self._values((*terms, *(piece.doit() for piece in comparison.pieces)), batch)
        gap = values[: len(terms)].sum(axis=0) / (np.abs(values[: len(terms)]).sum(axis=0) + 1e-300)
        gap = np.where(np.isfinite(values).all(axis=0), gap, np.nan)
        if comparison.operator in ("==", "!="):
            return (EQUAL - np.abs(gap)) * (1 if comparison.operator == "==" else -1)
        slack = 1e-13 if "=" in comparison.operator else -1e-13  # rounding must not decide an equality
        return gap * (1 if ">" in comparison.operator else -1) + slack

    def _at_each(self, margins: Array, place: str, batch: Batch) -> Array:
        return (
            margins if place == "dfe" or self.is_bound else _least(np.where(batch.exists, margins, 1))[None]
        )

    def _local_stability(self, predicate: Predicate, batch: Batch) -> Array:
        side = {"stable": -1, "unstable": 1}[predicate.name]
        return self._at_each(side * batch.abscissa(predicate.place), predicate.place, batch)

    def _global_stability(self, predicate: Predicate, batch: Batch) -> Array:
        """What is necessary for it: local stability, and no other endemic state that holds some solutions."""
        stable = -batch.abscissa(predicate.place)
        if predicate.place == "dfe":
            return np.where(batch.count > 0, -1, stable + 0 * batch.count)
        is_positive = (batch.endemic[nonnegative_states(self.quantities.model)] > 0).all(axis=0)
        holding = batch.exists & (is_positive | (stable > 0))
        found = np.where(batch.exists & (holding.sum(axis=0) > holding), -1, stable) + 0 * batch.count
        return found if self.is_bound else np.fmax.reduce(found, axis=0)[None]

    def _crossing(self, predicate: Predicate, batch: Batch) -> Array:
        states = batch.endemic if predicate.place == "endemic" else batch.dfe[:, None]
        omega = np.broadcast_to(self._values((predicate.argument,), batch)[0], states.shape[1:])
        distance = partial(self.quantities.distance_to_root, omega=omega[np.isfinite(states).all(axis=0)])
        return self._at_each(1e-7 - batch.at(predicate.place, distance), predicate.place, batch)

    def _direction(self, predicate: Predicate, batch: Batch) -> Array:
        side = {"backward": 1, "forward": -1}[predicate.name]
        return side * self.quantities.direction(predicate.argument, batch.points)[None]

    def _invariance(self, predicate: Predicate, batch: Batch) -> Array:
        return self.of(probes(self.quantities.model, predicate), batch)

    def _predicate(self, predicate: Predicate, batch: Batch) -> Array:
        margins = {
            "stable": self._local_stability,
            "unstable": self._local_stability,
            "globally_stable": self._global_stability,
            "crosses": self._crossing,
            "backward": self._direction,
            "forward": self._direction,
            "invariant": self._invariance,
        }
        return margins[predicate.name](predicate, batch)

    def of(self, statement: Statement, batch: Batch) -> Array:
        with np.errstate(all="ignore"):
            if not isinstance(statement, Connective):
                return (
                    self._comparison(statement, batch)
                    if isinstance(statement, Comparison)
                    else self._predicate(statement, batch)
                )
            parts = (
                np.array(np.broadcast_arrays(*(self.of(part, batch) for part in statement.parts)))
                if statement.parts
                else np.ones((1, 1, batch.points.shape[1]))
            )
            return (
                -parts[0]
                if statement.word == "not"
                else _least(parts)
                if statement.word == "and"
                else -_least(-parts)
            )


def _least(margins: Array) -> Array:
    """The conjunction: false if one part is, and else undefined if one part is."""
    known = np.fmin.reduce(margins, axis=0)
    return np.where(known < 0, known, margins.min(axis=0))


def is_cheap(statement: Statement) -> bool:
    """Whether it needs no equilibrium solved and no spectrum."""
    symbols = statements.symbols_of(statement)
    return (
        all(isinstance(atom, Comparison) for atom in statements.atoms(statement))
        and COUNT not in symbols
        and not statements.names_an_endemic_state(statement)
    )
