"""A claim as a theorem, in words and symbols."""

import re
from collections.abc import Iterator
from string import Formatter
from typing import Any

import sympy as sp

from epistab.model.claims.statements import Claim, Comparison, Predicate, Statement, conjuncts
from epistab.model.equilibrium_sets import EquilibriumSet


def _named(place: EquilibriumSet, is_every: bool) -> str:
    return f"{'every' if is_every and not place.is_single else 'the'} {place.kind or place.name} equilibrium"


def _told(statement: Statement, is_inner: bool = False) -> Iterator[Any]:
    if isinstance(statement, Comparison):
        yield sp.Rel(statement.left, statement.right, statement.operator, evaluate=False)
    elif isinstance(statement, Predicate):
        for words, field, _, _ in Formatter().parse(statement.wording):
            value = vars(statement).get(field or "", "")
            is_set = isinstance(value, EquilibriumSet)
            yield from (
                words,
                _named(value, statement.name in ("stable", "unstable", "crosses")) if is_set else value,
            )
    else:
        parts = conjuncts(statement) if statement.word == "and" else statement.parts
        is_bracketed = is_inner and len(parts) > 1
        yield "it is false that " if statement.word == "not" else "(" if is_bracketed else ""
        for n, part in enumerate(parts):
            yield from (f" {statement.word} " if n else "", *_told(part, is_inner=True))
        yield ")" if is_bracketed else ""


def theorem(claim: Claim, is_vacuous: bool) -> tuple[Any, ...]:
    if is_vacuous or claim.is_possibility:
        parts = [
            "Theorem. For no values, " if is_vacuous else "Theorem. For some values, ",
            *_told(claim.hypotheses),
        ]
    elif conjuncts(claim.hypotheses):
        parts = ["Theorem. If ", *_told(claim.hypotheses), ", then ", *_told(claim.conclusion)]
    else:
        parts = ["Theorem. For all values in the domain, ", *_told(claim.conclusion)]
    return (*(part for part in parts if part != ""), ".")


def with_numbered_copies(step: tuple[Any, ...]) -> tuple[Any, ...]:
    """The reduction tells equilibria of one set apart by dots. For interior..x a reader sees interior1.x."""

    def renamed(symbol: sp.Basic) -> sp.Symbol:
        return sp.Symbol(re.sub(r"\.(\.+)", lambda dots: f"{len(dots[1])}.", str(symbol)))

    def shown(part: sp.Basic) -> sp.Basic:
        rule = {s: renamed(s) for s in part.free_symbols if ".." in str(s)}
        if part.is_Relational:
            return part.func(*(side.xreplace(rule) for side in part.args), evaluate=False) if rule else part
        return part.xreplace(rule)

    return tuple(shown(part) if isinstance(part, sp.Basic) else part for part in step)
