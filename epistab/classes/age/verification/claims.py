"""The words of claims about an age-structured model."""

from typing import Any, ClassVar, Self

import numpy as np
import sympy as sp

from epistab.classes.age.model.evaluator import AgeEvaluator
from epistab.classes.age.model.structure import age_of, at_age, depends_on_age, resolved, unknown_calls
from epistab.classes.age.verification import flows
from epistab.classes.age.verification.instance import UNCLEAR, AgeInstance
from epistab.model import names
from epistab.model.claims.measures import Measure, MeasureReader
from epistab.model.claims.reader import by_name
from epistab.model.claims.statements import Comparison, Statement
from epistab.model.language.expressions import Bindings, Scope
from epistab.model.language.syntax import Node
from epistab.model.model import Model
from epistab.runtime.errors import ModelError
from epistab.verification.claims.predicates.direction import Backward, Forward
from epistab.verification.claims.predicates.global_stability import GloballyStable
from epistab.verification.claims.predicates.invariant import Invariant
from epistab.verification.claims.predicates.stability import Stable, Unstable
from epistab.verification.refutation.estimates import SampledPredicate, exact


class _OfTheFlow(SampledPredicate):
    """The function of its name in ``flows`` tests it."""

    @classmethod
    def read(cls, reader: Any, *arguments: Node) -> Self:
        found = super().read(reader, *arguments)
        if reader.age in found.arguments.free_symbols:
            raise ModelError(f"{cls.name}(...) takes numbers that do not change with age", arguments[0].line)
        return found

    def holds(self, at: AgeInstance, bound: int | None) -> bool | None:
        numbers = (float(at.number(part, bound, exact)[0]) for part in self.arguments)
        return getattr(flows, self.name)(at.numbers, *numbers)


class Bounded(_OfTheFlow):
    name, arity = "bounded", 1


class OrderPreserving(_OfTheFlow):
    name, arity = "order_preserving", 1


class Subhomogeneous(_OfTheFlow):
    name, arity = "subhomogeneous", 1


class IteratesMeet(_OfTheFlow):
    name, arity = "iterates_meet", 2


class TotalKept(Invariant):
    def holds(self, at: Any, bound: int | None) -> bool | None:
        states = at.model.states
        weights = np.array([float(self.excess.diff(x)) for x in states])
        (cap,) = at.number(-self.excess.xreplace(dict.fromkeys(states, sp.S.Zero)), bound, exact)[:1]
        return flows.keeps_total(at.numbers, weights, float(cap), self.relation == "==")


def _formal(call: sp.Expr) -> tuple[tuple[sp.Symbol, ...], sp.Expr]:
    ages = tuple(sp.Dummy() for _ in call.args)
    return ages, call.func(*ages)


class AgeClaimReader(MeasureReader, AgeEvaluator):
    """``endemic.I(s)`` is a function of age. Without an age it is taken at ``a``, which stands for
    every age.
    """

    measures: ClassVar = {"Delta": 0, "growth": 1, "derivative": 2, "resolvent_radius": 1}
    predicates = by_name(
        Stable, Unstable, GloballyStable, Backward, Forward, TotalKept, *_OfTheFlow.__subclasses__()
    )

    def __init__(self, model: Model, definitions: dict[str, Node], scope: Scope, nodes: list[Node]) -> None:
        self.given = {
            str(label.func): (label.args, f.xreplace(model.definitions))
            for label, f in age_of(model).rates.items()
        }
        self.given |= {str(call.func): _formal(call) for call in unknown_calls(model)}
        scope.declared |= {*map(names.family_of, self.given), age_of(model).variable.name}
        super().__init__(model, definitions, scope, nodes)
        self.set_age(age_of(model).variable)
        self.span, self.demography = (age_of(model).start, age_of(model).end), dict(age_of(model).demography)
        self._families = set(map(names.family_of, self.given)) - scope.functions.keys()

    def evaluate(self, node: Node, bound: Bindings, repetitions: int = 1) -> sp.Expr:
        """A formula that may be misread gets no value, so that no verdict rests on it."""
        count = len(self.doubts)
        value = resolved(super().evaluate(node, bound, repetitions), self.age, ())
        return value if len(self.doubts) == count else self._unclear(count)

    def _unclear(self, n: int) -> sp.Expr:
        return Measure(UNCLEAR, sp.Symbol(self.doubts[n]), sp.Integer(n))  # numbered, so that no two cancel

    def statement(self, node: Node) -> Statement:
        """A formula without a value is no bound for invariant(...), but that must not stop the file."""
        count = len(self.doubts)
        try:
            return super().statement(node)
        except ModelError:
            if len(self.doubts) == count or node.kind != "call" or node.parts[0].name != TotalKept.name:
                raise
            return Comparison("==", self._unclear(count), sp.S.Zero)

    def _is_product(self, head: Node, arguments: tuple[Node, ...], bound: Bindings) -> bool:
        is_called = head.name in self._families or ("." in head.name and self._changes(head, bound))
        return not is_called and super()._is_product(head, arguments, bound)

    def _is_plain_age(self, node: Node, bound: Bindings) -> bool:
        """In a claim, rates and profiles are taken at any age, as in k(omega) or k(a/2)."""
        return node.kind != "sum" or super()._is_plain_age(node, bound)

    def _is_factor(self, head: Node, argument: Node, bound: Bindings) -> bool:
        """Only a profile shows it. 1 + tau may be an age."""
        return any("." in p.name and self._is_of_age(p, bound) for p in argument.walk() if p.kind == "ref")

    def _has_profile(self, head: Node) -> bool:
        if head.name in self.definitions:
            return self.age in self._reference(head, {}).free_symbols
        return any(
            names.family_of(own.name) == head.name and self.age in value.free_symbols
            for own, value in self.model.definitions.items()
        )

    def _changes(self, ref: Node, bound: Bindings) -> bool:
        symbol = self.model.symbols.get(self.member_name(ref, bound).rpartition(".")[2])
        return symbol is not None and depends_on_age(
            self.model.definitions.get(symbol, symbol), self.age, self.model.states
        )

    def _is_of_age(self, ref: Node, bound: Bindings) -> bool:
        is_profile = "." in ref.name and not ref.parts and self._changes(ref, bound)
        return is_profile or ref.name in self._families or super()._is_of_age(ref, bound)

    def _at_time(self, head: Node, arguments: list[Node], bound: Bindings) -> sp.Expr:
        ages = [self._value(argument, bound) for argument in arguments]
        if head.name in self._families:
            formal, formula = self.given.get(self.member_name(head, bound), ((), None))
            if len(formal) != len(ages):
                raise ModelError(f"the model has no '{self.member_name(head, bound)}' of {len(ages)} age(s)")
            return resolved(formula, self.age, ()).xreplace(dict(zip(formal, ages, strict=True)))
        if len(ages) != 1:
            raise ModelError(f"'{head.name}' is not a function of {len(ages)} ages")
        return self._reference(head, {**bound, self.age.name: ages[0]})

    def _reference(self, node: Node, bound: Bindings) -> sp.Expr:
        name, now = node.name, self._now(bound)
        if (
            name in bound
            or name in (self.age.name, "growth_rate", "net_reproduction")
            or name in self.scope.functions
        ):
            return AgeEvaluator._reference(self, node, bound)
        if name in self._families:
            return self._at_time(node, [Node("ref", node.line, self.age.name)], bound)
        value = super()._reference(node, bound)
        if (
            "." not in name
            or not self.model.state_set
            & self.model.expression(self.member_name(node, bound).rpartition(".")[2]).free_symbols
        ):
            return value if now == self.age else at_age(value, self.age, now, ())
        member = self.member_name(node, bound)
        return sp.Function(member)(now) if self._changes(node, bound) else sp.Symbol(member)
