"""What a theorem is speaking of, which each phrase may use and change."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import sympy as sp

from epistab.model.manuscript.statements.phrases.patterns import POINT
from epistab.model.manuscript.statements.points import Point
from epistab.model.manuscript.statements.regions import Region
from epistab.model.manuscript.statements.vocabulary import Unread
from epistab.model.manuscript.statements.wording.marks import Condition
from epistab.model.manuscript.statements.wording.standard_form import Wording

MOST_STATES = 4  # for which determinants are written out
ABOUT_SOLUTIONS = re.compile(r"\b(?:globally_stable|nonnegative|bounded|persistent|dies_out|no_cycle)\b")


@dataclass(frozen=True)
class Assertion:
    claim: str  # that of a bifurcation has {} where the text has yet to name the parameter
    point: Point | None = None  # whose existence it takes for granted
    region: Region | None = None
    caveat: str = ""
    remark: str = ""
    # In the place of the claim: it, and it without the conditions that only rule out degenerate cases.
    in_parameter: Callable[[str], tuple[str, str]] | None = None
    is_bifurcation: bool = False
    is_change: bool = False  # as 'becomes unstable' is, which holds past a critical value and not at it
    is_strict: bool = False  # it rests on the linearisation, which says nothing at a threshold
    is_unconditional: bool = False  # it has the word 'always'


class Topic:
    """``subjects`` are the equilibria last spoken of."""

    def __init__(self, wording: Wording, subjects: list[Point]) -> None:
        self.wording, self.vocabulary, self.model = wording, wording.vocabulary, wording.vocabulary.model
        self.subjects = subjects
        self.start: Region | None = None  # where the solutions start
        self.within: Region | None = None  # of the whole statement
        self.other = ""  # the last subject that is no equilibrium: "solutions", a region's mark or a formula

    def stopped(self, rest: str) -> Unread:
        if failed := re.search(r"<m\d+>", " ".join(rest.split()[:4])):
            return Unread(self.wording.meanings[failed[0]])
        return Unread(f"the words '{self.wording.printed(' '.join(rest.split()[:9]))}' are not understood")

    def region(self, mark: str) -> Region:
        if mark == "<r>":
            return self.wording.conditions.regions.named("", self.wording.at) or Region()
        return self.wording.meanings.get(mark, Region())

    def quantity(self, mark: str) -> str:
        if mark != "<r0>":
            return self.wording.meanings[mark][1]
        return self.vocabulary.r0(self.wording.at)

    def parameter(self, mark: str) -> str:
        if mark == "<r0>" or not self.vocabulary.is_parameter(self.wording.meanings[mark][0]):
            raise Unread(f"{self.wording.printed(mark)} is no parameter of the system")
        return self.quantity(mark)

    def point(self, match: re.Match[str]) -> Point:
        """The one that the phrase names, else the one last spoken of."""
        if named := re.search(POINT, match[0]):
            self.subjects, self.other = [self.wording.meanings[named[0]]], ""
        if len(self.subjects) != 1 or self.other:
            raise Unread(f"it is not clear what '{self.wording.printed(match[0])}' is said of")
        if not self.subjects[0].place:
            raise Unread(self.wording.unclear(self.subjects[0].description))
        return self.subjects[0]

    def of_each(self, match: re.Match[str], claim: Callable[[Point], str]) -> Assertion:
        if len(self.subjects) < 2 or self.other or re.search(POINT, match[0]):
            return Assertion(claim(point := self.point(match)), point)
        if match[0].startswith("is "):
            raise Unread(f"it is not clear what '{self.wording.printed(match[0])}' is said of")
        if any(own.rivals or not own.place for own in self.subjects):
            raise Unread("it is about several equilibria that have the same zeros")
        return Assertion(" and ".join(map(claim, self.subjects)))

    def count(self, point: Point, relation: str) -> str:
        if point.rivals:
            raise Unread(f"{point.key or 'the equilibrium'} cannot be told from another with the same zeros")
        if point.place != "dfe":
            return f"count({point.place}) {relation}"
        if relation not in (">= 1", "== 1"):
            raise Unread("disease-free equilibria cannot be counted")
        return f"dfe.{self.model.states[0]} >= 0"

    def jacobian(self, point: Point) -> sp.Matrix:
        return self.at(point, sp.Matrix(self.model.rhs).jacobian(self.model.states))

    def at(self, point: Point, formulas: sp.Matrix) -> sp.Matrix:
        if self.model.delays or self.model.structure:
            raise Unread("it needs the Jacobian, which is taken of ordinary equations only")
        absent = {*point.zero, *(self.vocabulary.infected if point.place == "dfe" else ())}
        zero = set(map(self.vocabulary.spelt.get, absent))
        return formulas.xreplace(
            {x: sp.S.Zero if x.name in zero else sp.Symbol(f"{point.place}.{x}") for x in self.model.states}
        )

    def require_solutions(self, match: re.Match[str]) -> None:
        if self.other != "solutions":
            raise Unread(f"it is not clear what '{self.wording.printed(match[0])}' is said of")

    def infected(self) -> list[str]:
        if not self.model.infected:
            raise Unread("the infected states are not known. Name them with --infected")
        return list(map(str, self.model.infected))


Rule = Callable[[Topic, re.Match[str]], Assertion | Condition | None]
R = TypeVar("R", bound=Rule)


class Rules(list[tuple[re.Pattern[str], Rule]]):
    """As a decorator, it lists a function under the pattern of the phrases that it reads."""

    def __call__(self, pattern: str) -> Callable[[R], R]:
        def listed(rule: R) -> R:
            self.append((re.compile(rf"(?:{pattern})(?!\S)"), rule))
            return rule

        return listed
