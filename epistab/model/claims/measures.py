"""The words of claims that are tested over declared ranges, as those about age and space are."""

from typing import ClassVar

import sympy as sp

from epistab.classes.age.model.expressions import AgeEvaluator
from epistab.classes.age.model.structure import at_age, depends_on_age, resolved
from epistab.model import names
from epistab.model.claims.statements import ClaimEvaluator, Predicate
from epistab.model.language.expressions import Bindings, Scope
from epistab.model.language.syntax import Node
from epistab.model.model import Model
from epistab.runtime.errors import ModelError

PLACES = ("dfe", "endemic")


class Measure(sp.Function):
    """``Measure(name, arguments...)`` is a number that the numerics supply."""

    is_commutative, is_number = True, False

    def _eval_evalf(self, precision: int) -> None:
        return None


class RangedEvaluator(ClaimEvaluator):
    """``measures`` gives the number of arguments of each; one with none is a bare name.

    A name that only an ``assume`` line of the claims introduces is a variable of their own.
    """

    measures: ClassVar[dict[str, int]] = {}

    def __init__(self, model: Model, definitions: dict[str, Node], scope: Scope, nodes: list[Node]) -> None:
        super().__init__(model, definitions, scope, nodes)
        bounded = (
            part
            for node in nodes
            if node.kind == "assume"
            for part in node.walk()
            if part.kind == "comparison"
        )
        known = scope.declared | scope.functions.keys() | self.measures.keys()
        self.variables = {
            p.parts[1].name for p in bounded if len(p.parts) == 3 and p.parts[1].kind == "ref"
        } - known
        scope.declared |= self.variables

    def _is_measure(self, name: str) -> bool:
        return name in self.measures and name not in self.scope.declared and name not in self.scope.functions

    def _is_function(self, name: str, bound: Bindings) -> bool:
        return (self._is_measure(name) and self.measures[name] > 0) or super()._is_function(name, bound)

    def _argument(self, node: Node, bound: Bindings) -> sp.Expr:
        return (
            sp.Symbol(node.text) if node.kind == "ref" and node.text in PLACES else self._value(node, bound)
        )

    def _reference(self, node: Node, bound: Bindings) -> sp.Expr:
        if node.name not in bound and node.name in self.variables:
            return sp.Symbol(node.name)
        if node.name not in bound and self._is_measure(node.name) and not self.measures[node.name]:
            return Measure(sp.Symbol(f".{node.name}"))
        return super()._reference(node, bound)

    def _call(self, node: Node, bound: Bindings) -> sp.Expr:
        head, *arguments = node.parts
        if head.name == "if":
            return self._choice(arguments, bound)
        if not self._is_measure(head.name):
            return super()._call(node, bound)
        if len(arguments) != self.measures[head.name]:
            raise ModelError(
                f"{head.name} takes {self.measures[head.name]} argument(s), not {len(arguments)}"
            )
        given = [self._argument(argument, bound) for argument in arguments]
        if head.name == "derivative" and given[1] not in self.model.parameters:
            raise ModelError("write derivative(formula, parameter)")
        if head.name == "growth" and str(given[0]) not in PLACES:
            raise ModelError("growth(...) takes dfe or endemic")
        return Measure(sp.Symbol(f".{head.name}"), *given)

    def _predicate(self, node: Node) -> Predicate:
        head, *arguments = node.parts
        if head.name in ClaimEvaluator.predicates or len(arguments) != self.predicates[head.name]:
            return super()._predicate(node)
        return Predicate(head.name, "", sp.Tuple(*(self.evaluate(argument, {}) for argument in arguments)))


class AgeClaimEvaluator(RangedEvaluator, AgeEvaluator):
    """``endemic.I(s)`` is a function of age. Without an age it is taken at ``a``, which stands for
    every age.
    """

    measures: ClassVar = {"Delta": 0, "growth": 1, "derivative": 2, "resolvent_radius": 1}
    predicates: ClassVar = {
        **dict.fromkeys(("stable", "unstable", "globally_stable", "backward", "forward"), 1),
        **dict.fromkeys(("bounded", "order_preserving", "subhomogeneous"), 1),
        "iterates_meet": 2,
    }

    def __init__(self, model: Model, definitions: dict[str, Node], scope: Scope, nodes: list[Node]) -> None:
        assert model.age
        self.given = {
            str(label.func): (label.args, f.xreplace(model.definitions))
            for label, f in model.age.rates.items()
        }
        scope.declared |= {*map(names.family_of, self.given), model.age.variable.name}
        super().__init__(model, definitions, scope, nodes)
        self.set_age(model.age.variable)
        self.span, self.demography = (model.age.start, model.age.end), dict(model.age.demography)
        self._families = set(map(names.family_of, self.given)) - scope.functions.keys()

    def evaluate(self, node: Node, bound: Bindings, repetitions: int = 1) -> sp.Expr:
        return resolved(super().evaluate(node, bound, repetitions), self.age, ())

    def _is_product(self, head: Node, arguments: tuple[Node, ...], bound: Bindings) -> bool:
        is_called = head.name in self._families or ("." in head.name and self._changes(head, bound))
        return not is_called and super()._is_product(head, arguments, bound)

    def _changes(self, ref: Node, bound: Bindings) -> bool:
        symbol = self.model._symbols.get(self.member_name(ref, bound).rpartition(".")[2])
        return symbol is not None and depends_on_age(
            self.model.definitions.get(symbol, symbol), self.age, self.model.states
        )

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
            or not self.model._state_set
            & self.model.expression(self.member_name(node, bound).rpartition(".")[2]).free_symbols
        ):
            return value if now == self.age else at_age(value, self.age, now, ())
        member = self.member_name(node, bound)
        return sp.Function(member)(now) if self._changes(node, bound) else sp.Symbol(member)


class WaveClaimEvaluator(RangedEvaluator):
    """The first argument of a statement about a wave's profile may hold states."""

    _ALONG = ("behind", "least", "greatest", "over_wave")
    measures: ClassVar = {
        **dict.fromkeys(("linear_speed", "least_speed"), 0),
        **dict.fromkeys(("slow_decay", "fast_decay", "growth", "kernel_mass"), 1),
        **dict.fromkeys(_ALONG, 2),
    }
    predicates: ClassVar = {"stable": 1, "unstable": 1, "wave": 1, "enclosed": 1, "monotone": 2}

    def _state(self, node: Node) -> sp.Symbol:
        found = self.model._symbols.get(self.member_name(node, {})) if node.kind == "ref" else None
        if found not in self.model.states:
            raise ModelError(f"a state is needed here, such as {self.model.states[0]}", node.line)
        return found

    def _call(self, node: Node, bound: Bindings) -> sp.Expr:
        head, *arguments = node.parts
        if self._is_measure(head.name) and head.name == "kernel_mass":
            return Measure(sp.Symbol(".kernel_mass"), self._state(arguments[0]))
        if not (self._is_measure(head.name) and head.name in self._ALONG and len(arguments) == 2):
            return super()._call(node, bound)
        self._takes_states = True
        formula = self._value(arguments[0], bound)
        self._takes_states = False
        return Measure(sp.Symbol(f".{head.name}"), formula, self._value(arguments[1], bound))

    def _predicate(self, node: Node) -> Predicate:
        head, *arguments = node.parts
        if head.name == "monotone" and len(arguments) == 2:
            return Predicate(
                "monotone", "", sp.Tuple(self._state(arguments[0]), self.evaluate(arguments[1], {}))
            )
        return super()._predicate(node)
