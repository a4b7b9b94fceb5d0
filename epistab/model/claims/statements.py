"""Claims, and the statements that they are made of."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeAlias

import sympy as sp

from epistab.model.equilibrium_sets import DFE, ENDEMIC, EquilibriumSet
from epistab.model.language.syntax import Node

R0 = sp.Dummy("R0", dummy_index=0)  # stands for the reproduction number inside other formulas
COUNT = ENDEMIC.count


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
    wording: ClassVar[str]  # in a theorem, with its fields in braces

    @classmethod
    @abstractmethod
    def read(cls, reader: Any, *arguments: Node) -> Self: ...

    @abstractmethod
    def holds(self, at: Any, bound: Any) -> bool | None:
        """At an ``Instance``; None where that cannot tell. ``bound`` picks the members that are named."""

    @abstractmethod
    def margin(self, margins: Any, batch: Any) -> Any:
        """At many points, as ``Margins`` describes."""

    @abstractmethod
    def obligations(self, translation: Any, truth: bool) -> Any:
        """Sign conditions that give it this truth value, if they hold for all the new variables in them."""

    @property
    def varied(self) -> sp.Symbol | None:
        """The parameter that it varies, which must keep its name even if a hypothesis gives its value."""
        return vars(self).get("parameter")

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


def bound_sets(sets: Iterable[EquilibriumSet], *given: Statement) -> tuple[EquilibriumSet, ...]:
    """Those whose values are named. Each then means one member throughout, and the claim is about each."""
    symbols = symbols_of(*given)
    return tuple(place for place in sets if not place.is_single and any(map(place.marks, symbols)))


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
    """``text`` is the claim as typed; ``source`` adds the ``definitions`` and assumptions that it may use.

    An equivalence has its two ``directions``. If it ``is_possibility``, some values meet its hypotheses.
    """

    name: str
    hypotheses: Statement
    conclusion: Statement
    text: str
    source: str
    line: int
    definitions: str = ""
    sets: tuple[EquilibriumSet, ...] = (DFE, ENDEMIC)
    directions: tuple["Claim", ...] = ()
    is_possibility: bool = False


def direction_texts(text: str) -> list[str]:
    """The two implications of ``A <=> B`` or ``H => A <=> B``; none for any other claim."""
    if "<=>" not in text:
        return []
    front, right = (part.strip() for part in text.split("<=>"))
    given, _, left = (part.strip() for part in front.rpartition("=>"))
    return [
        f"({given}) and ({a}) => {b}" if given else f"{a} => {b}" for a, b in ((left, right), (right, left))
    ]


def counts(*given: Statement) -> bool:
    return any(symbol.is_Dummy and symbol != R0 for symbol in symbols_of(*given))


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


def as_statement(condition: sp.Basic) -> Statement:
    if condition.is_Relational:
        return Comparison(condition.rel_op, condition.lhs, condition.rhs)
    return Connective(type(condition).__name__.lower(), tuple(map(as_statement, condition.args)))
