"""Cohorts that age, the integrals over them, and how a reader finds both."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from epistab.classes.shared.structure import Variant
from epistab.model.functions.integrals import Integral
from epistab.model.language.expressions import Bindings, Evaluator
from epistab.model.language.syntax import Node
from epistab.model.model import Model
from epistab.runtime.errors import ModelError
from epistab.symbolic.algebra.terms import terms

AGE = sp.Dummy("s", dummy_index=2)
ENDLESS = sp.Dummy("oo", dummy_index=3)  # a limit of integration, while formulas must stay finite
MOST_MOMENTS = 200


@dataclass(frozen=True)
class Moment:
    """The integral of ``weight`` times the ``cohort`` over the ages from ``low`` to ``high``.

    Without a weight it is the cohort's value at the age ``high``.
    """

    cohort: sp.Symbol
    weight: sp.Expr | None
    low: sp.Expr
    high: sp.Expr


@dataclass(frozen=True)
class Memory(Variant):
    """``Model.rhs`` holds the keys of ``moments`` in the place of integrals.

    Each cohort has the value ``entering`` at age 0. One that is a state then changes by its ``Model.rhs``, a
    formula in AGE too. Any other keeps its value, and so holds the past of what entered it.
    """

    moments: Mapping[sp.Symbol, Moment]
    entering: Mapping[sp.Symbol, sp.Expr]
    typed: Mapping[sp.Symbol, sp.Expr]
    end: sp.Expr

    @property
    def formulas(self) -> tuple[sp.Expr, ...]:
        parts = (
            part for m in self.moments.values() for part in (m.weight, m.low, m.high) if part is not None
        )
        return self.end, *self.entering.values(), *parts

    @property
    def equations(self) -> Mapping[sp.Symbol, sp.Expr]:
        return {x: self.restored(f) for x, f in self.typed.items()}

    @property
    def inflows(self) -> Mapping[sp.Symbol, sp.Expr]:
        return self.entering

    def restored(self, formula: sp.Expr) -> sp.Expr:
        return formula.xreplace({ENDLESS: sp.oo})

    def validate(self, model: Model) -> None:
        for name, moment in self.moments.items():
            low, high, end = (own.xreplace(model.values) for own in (moment.low, moment.high, self.end))
            if any(gap.is_extended_negative for gap in (low, high - low, end - high)):
                cause = f"the range from {low} to {high} does not lie, in that order, between 0 and {end}"
                raise model.source.error(cause, name)


class IntegralEvaluator(Evaluator):
    """Reads integral(f, s, low, high), in which ``inf`` may be a limit."""

    is_inside = False
    integrands: tuple[tuple[sp.Symbol, sp.Expr, int], ...] = ()  # each with its variable and its line

    def require_bound(self, definitions: Mapping[sp.Symbol, sp.Expr]) -> None:
        """A definition is read outside the integral, where the variable would pass for a parameter."""
        for variable, integrand, line in self.integrands:
            for name in sorted(integrand.free_symbols & definitions.keys(), key=str):
                if variable in definitions[name].free_symbols:
                    raise ModelError(
                        f"'{name}' holds {variable}, the variable of the integral. Define and use it as "
                        f"{name}({variable}), or give the variable another name",
                        line,
                    )

    def limit(self, node: Node, bound: Bindings) -> sp.Expr:
        own = node.parts[0] if node.kind in ("negative", "positive") else node
        if (
            own.kind == "ref"
            and own.name.lower() in ("inf", "infinity", "oo")
            and own.name not in self.scope.declared
        ):
            return -sp.oo if node.kind == "negative" else sp.oo
        return self._value(node, bound)

    def _integral(self, body: Node, variable: str, limits: list[sp.Expr], bound: Bindings) -> sp.Expr:
        raise NotImplementedError

    def _call(self, node: Node, bound: Bindings) -> sp.Expr:
        head, *arguments = node.parts
        if head.name != "integral" or "integral" in self.scope.functions:
            return super()._call(node, bound)
        if (
            len(arguments) not in (2, 4)
            or arguments[1].kind != "ref"
            or arguments[1].name in ("t", *self.scope.states)
        ):
            raise ModelError("write integral(formula, s, low, high), with a variable that is no state")
        if self.is_inside:
            raise ModelError(
                "an integral inside an integral is not supported. Give the inner one in closed form"
            )
        limits, self.is_inside = [self.limit(own, bound) for own in arguments[2:]], True
        try:
            found = self._integral(arguments[0], arguments[1].name, limits, bound)
        finally:
            self.is_inside = False
        if arguments[1].name not in self.scope.reserved:
            self.integrands += ((sp.Symbol(arguments[1].name), found.args[0], node.line),)
        return found


def integral(body: sp.Expr, variable: sp.Symbol, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    return Integral(body, variable, low, ENDLESS if high == sp.oo else high)


def separated(
    body: sp.Expr, aged: set[sp.Symbol], moving: set[Any]
) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """Terms (factor, weight, g): g holds the ``aged`` symbols, the weight AGE, and the factor the rest.

    A pool such as 1 - I stays whole in g if it can, so that a delayed contact looks like the present one.
    """
    listed = terms(body, aged)
    if any(term.shape.has(AGE, *moving) for term in listed):
        listed = terms(body, aged, keep_pools=False)
    for term in listed:
        coefficient = term.coefficient
        has_both = coefficient.as_independent(AGE, as_Add=False)[1].has(*moving)
        for part in terms(coefficient, {AGE}, keep_pools=False) if has_both else [None]:
            factor, weight = (part.value if part else coefficient).as_independent(AGE, as_Add=False)
            if weight.has(*moving) or term.shape.has(AGE, *moving):
                raise ModelError(
                    "each term under an integral must be a product of three functions: of its variable, "
                    "of the states that are taken there, and of the present states and time"
                )
            yield factor, weight, term.shape


class Moments:
    """Gives each distinct moment a symbol that no user can type."""

    def __init__(self) -> None:
        self.names: dict[Moment, sp.Symbol] = {}
        self.hidden: dict[sp.Expr, sp.Symbol] = {}  # the cohorts that are no states, by what enters them
        self.lines: dict[sp.Symbol, int] = {}

    def past_of(self, value: sp.Expr) -> sp.Symbol:
        return self.hidden.setdefault(value, sp.Symbol(f".past{len(self.hidden)}"))

    def name(
        self, cohort: sp.Symbol, weight: sp.Expr | None, low: sp.Expr, high: sp.Expr, line: int
    ) -> sp.Symbol:
        if len(self.names) >= MOST_MOMENTS:
            raise ModelError(f"the model has more than the limit of {MOST_MOMENTS} integrals")
        moment = Moment(cohort, weight, low, sp.oo if high == ENDLESS else high)
        name = self.names.setdefault(moment, sp.Symbol(f".moment{len(self.names)}"))
        self.lines.setdefault(name, line)
        return name

    @property
    def moments(self) -> dict[sp.Symbol, Moment]:
        return {name: moment for moment, name in self.names.items()}

    @property
    def entering(self) -> dict[sp.Symbol, sp.Expr]:
        return {cohort: value for value, cohort in self.hidden.items()}
