"""Claims that name numbers which only the numerics can supply, such as a growth rate."""

from typing import ClassVar

import sympy as sp

from epistab.model.claims.reader import ClaimReader
from epistab.model.equilibrium_sets import ENDEMIC, SETS
from epistab.model.language.expressions import Bindings, Scope
from epistab.model.language.syntax import Node
from epistab.model.model import Model
from epistab.runtime.errors import ModelError


class Measure(sp.Function):
    """``Measure(name, arguments...)`` is a number that the numerics supply."""

    is_commutative, is_number = True, False

    def _eval_evalf(self, precision: int) -> None:
        return None


class MeasureReader(ClaimReader):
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
        if node.kind != "ref" or node.text not in SETS:
            return self._value(node, bound)
        if node.text == ENDEMIC.name:
            self.require_infected("disease-free or endemic state")
        return sp.Symbol(node.text)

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
        if head.name == "growth" and str(given[0]) not in SETS:
            raise ModelError("growth(...) takes dfe or endemic")
        return Measure(sp.Symbol(f".{head.name}"), *given)
