"""The names that the lines 'mortality:', 'fertility:' and 'migration:' define, such as stable_age(a)."""

import sympy as sp

from epistab.classes.age.model.expressions import AgeExpressions
from epistab.classes.age.model.structure import GROWTH_RATE, NET_REPRODUCTION, STABLE_AGE
from epistab.model import names
from epistab.model.functions.integrals import At, Integral, Rate
from epistab.model.language.expressions import Bindings
from epistab.model.language.syntax import Node
from epistab.runtime.errors import ModelError

DEMOGRAPHIC = {"survival": 0, STABLE_AGE: 1, "stable_births": 1, "stable_migration": 2}  # subscripts
_CONSTANTS = {symbol.name: symbol for symbol in (GROWTH_RATE, NET_REPRODUCTION)}


class DemographicExpressions(AgeExpressions):
    def set_age(self, variable: sp.Symbol) -> None:
        super().set_age(variable)
        self.demography: dict[tuple, sp.Expr] = {}

    def _is_function(self, name: str, bound: Bindings) -> bool:
        return (name in DEMOGRAPHIC and not self._is_own(name)) or super()._is_function(name, bound)

    def _reference(self, node: Node, bound: Bindings) -> sp.Expr:
        if node.name not in _CONSTANTS or node.name in bound or self._is_own(node.name):
            return super()._reference(node, bound)
        self._vital("fertility", self._patches()[0], node.name)
        return _CONSTANTS[node.name]

    def _call(self, node: Node, bound: Bindings) -> sp.Expr:
        head, *arguments = node.parts
        if head.name in DEMOGRAPHIC and not self._is_own(head.name):
            return self._demographic(head, arguments, bound)
        return super()._call(node, bound)

    def _patches(self) -> list[tuple[int, ...]]:
        return [key[1:] for key in self.demography if key[0] == "mortality"] or [()]

    def _vital(self, kind: str, patch: tuple[int, ...], wanted: str) -> sp.Expr:
        if (kind, *patch) not in self.demography:
            line = f"{names.indexed(kind, patch)}: ..."
            raise ModelError(f"{wanted} needs a line '{line}' that does not use it")
        return self.demography[kind, *patch]

    def _demographic(self, head: Node, arguments: list[Node], bound: Bindings) -> sp.Expr:
        """For one population these are formulas. The stable distribution of several is computed."""
        name, label = head.name, self.member_name(head, bound)
        patch = tuple(int(self._value(part, bound)) for part in head.parts)
        if len(arguments) != 1 or (name == "stable_migration") != (len(patch) == 2):
            raise ModelError(f"write {name}{'[j,k]' if DEMOGRAPHIC[name] == 2 else ''}({self.age})")
        age, (start, end) = self._value(arguments[0], bound), self.span

        def vital(kind: str, at: sp.Expr, where: tuple[int, ...] = patch) -> sp.Expr:
            rate = self._vital(kind, where, label)
            return rate if at == self.age else At(rate, at)

        def survival(at: sp.Expr) -> sp.Expr:
            xi = self._variable("xi")
            own = sp.Function(names.indexed("survival", patch))
            return Rate(sp.exp(-Integral(vital("mortality", xi), xi, start, at)), own(at))

        def stable(at: sp.Expr, where: tuple[int, ...] = patch) -> sp.Expr:
            self._vital("mortality", where, label)
            if where:
                self._vital("fertility", where, label)
                return sp.Function(names.indexed(STABLE_AGE, where))(at)
            rate = GROWTH_RATE if ("fertility",) in self.demography else 0
            return sp.exp(-rate * (at - start)) * survival(at)

        if name == "survival":
            return survival(age)
        if name == "stable_migration":
            rate, (target, source) = vital("migration", age), patch
            return sp.S.Zero if target == source else rate * stable(age, (source,)) / stable(age, (target,))
        if name == "stable_births":
            value = vital("fertility", age) * stable(age) / (stable(start) if patch else 1)
        elif patch:
            return stable(age)
        else:
            eta = self._variable("eta")
            value = stable(age) / Integral(stable(eta), eta, start, end)
        return Rate(value, sp.Function(label)(age))
