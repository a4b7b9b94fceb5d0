"""Claims, and the statements that they are made of."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeAlias

import sympy as sp

from epistab.model.equilibrium_sets import ENDEMIC
from epistab.model.language.syntax import Node

R0 = sp.Dummy("R0", dummy_index=0)  # stands for the reproduction number inside other formulas
COUNT = sp.Dummy("count(endemic)", dummy_index=1)


@dataclass(frozen=True)
class Comparison:
    """It is neither true nor false where one of the ``pieces`` typed, a quotient or a root, is undefined."""

    operator: str
    left: sp.Expr
    right: sp.Expr
    pieces: tuple[sp.Expr, ...] = ()

    @property
    def expressions(self) -> tuple[sp.Expr, ...]:
        return self.left, self.right, *self.pieces


class Predicate(ABC):
    """A statement such as stable(dfe). Each is a frozen dataclass of its arguments.

    It says how it is read, what it means at one point, its margin for the search for counterexamples, and
    what proves it. There is no default for any of these. Their arguments belong to ``verification``.
    """

    name: ClassVar[str]
    arity: ClassVar[int]
    caveat: ClassVar[str]  # what samples can miss of it

    @classmethod
    @abstractmethod
    def read(cls, reader: Any, *arguments: Node) -> Self: ...

    @abstractmethod
    def holds(self, at: Any, bound: int | None) -> bool | None:
        """At an ``Instance``; None where that cannot tell. ``bound`` is the member that the claim names."""

    @abstractmethod
    def margin(self, margins: Any, batch: Any) -> Any:
        """At many points, as ``Margins`` describes."""

    @abstractmethod
    def obligations(self, translation: Any, truth: bool) -> Any:
        """Sign conditions that give it this truth value, if they hold for all the new variables in them."""

    @property
    def expressions(self) -> tuple[sp.Expr, ...]:
        return tuple(value for value in vars(self).values() if isinstance(value, sp.Basic))


@dataclass(frozen=True)
class Connective:
    """``and``, ``or`` or ``not`` of the parts. An empty ``and`` is true."""

    word: str
    parts: tuple["Statement", ...]


Statement: TypeAlias = Comparison | Predicate | Connective


def atoms(statement: Statement) -> Iterator[Comparison | Predicate]:
    if isinstance(statement, Connective):
        for part in statement.parts:
            yield from atoms(part)
    else:
        yield statement


def conjuncts(statement: Statement) -> list[Statement]:
    if isinstance(statement, Connective) and statement.word == "and":
        return [one for part in statement.parts for one in conjuncts(part)]
    return [statement]


def symbols_of(*given: Statement) -> set[sp.Symbol]:
    return set().union(
        *(e.free_symbols for statement in given for atom in atoms(statement) for e in atom.expressions)
    )


def names_an_endemic_state(*given: Statement) -> bool:
    """Then ``endemic`` means one endemic equilibrium throughout, and the claim is about each in turn."""
    return any(ENDEMIC.marks(symbol) for symbol in symbols_of(*given))


def substituted(statement: Statement, rule: dict[sp.Symbol, sp.Expr]) -> Statement:
    if isinstance(statement, Connective):
        return Connective(statement.word, tuple(substituted(part, rule) for part in statement.parts))
    if isinstance(statement, Predicate):
        formulas = {
            key: own.xreplace(rule) for key, own in vars(statement).items() if isinstance(own, sp.Basic)
        }
        return type(statement)(**vars(statement) | formulas)
    left, right, *pieces = (expression.xreplace(rule) for expression in statement.expressions)
    return Comparison(statement.operator, left, right, tuple(pieces))


@dataclass(frozen=True)
class Claim:
    """``text`` is the claim as typed; ``source`` adds the ``definitions`` and assumptions that it may use."""

    name: str
    hypotheses: Statement
    conclusion: Statement
    text: str
    source: str
    line: int
    definitions: str = ""


def counts(*given: Statement) -> bool:
    return COUNT in symbols_of(*given)


Truth: TypeAlias = tuple[bool | None, float]  # None for unknown, with a margin from -1 to 1


def truth_of(statement: Statement, of_atom: Callable[[Comparison | Predicate], Truth]) -> Truth:
    """In Kleene's three-valued logic. Parts after the one that decides are not evaluated."""
    if not isinstance(statement, Connective):
        return of_atom(statement)
    if statement.word == "not":
        holds, margin = truth_of(statement.parts[0], of_atom)
        return (None if holds is None else not holds), -margin
    decisive, found = statement.word == "or", []
    for part in statement.parts:
        found.append(truth_of(part, of_atom))
        if found[-1][0] is decisive:
            return found[-1]
    margin = (max if decisive else min)((own for _, own in found), default=1)
    return (None if any(holds is None for holds, _ in found) else not decisive), margin
