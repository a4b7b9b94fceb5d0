"""The words of claims about a model on a line."""

from typing import Any, ClassVar, Self

import sympy as sp

from epistab.classes.space.numeric.bounds import bounding_solutions
from epistab.classes.space.verification.instance import WaveInstance
from epistab.model.claims.measures import Measure, MeasureReader
from epistab.model.claims.reader import by_name
from epistab.model.language.expressions import Bindings
from epistab.model.language.syntax import Node
from epistab.runtime.errors import ModelError, NotApplicable
from epistab.verification.claims.predicates.stability import Stable, Unstable
from epistab.verification.refutation.estimates import SampledPredicate, exact


class _OfAWave(SampledPredicate):
    def _speed(self, at: WaveInstance, bound: int | None) -> float:
        return float(at.number(self.arguments[-1], bound, exact)[0])


class HasWave(_OfAWave):
    name, arity = "wave", 1

    def holds(self, at: WaveInstance, bound: int | None) -> bool | None:
        speed = self._speed(at, bound)
        return False if at.waves.why_none(speed) else at.waves.at_speed(speed).is_nonnegative or None


class Enclosed(_OfAWave):
    name, arity = "enclosed", 1

    def holds(self, at: WaveInstance, bound: int | None) -> bool | None:
        return bool(bounding_solutions(at.waves.edge, self._speed(at, bound)))


class Monotone(_OfAWave):
    name, arity = "monotone", 2

    @classmethod
    def read(cls, reader: Any, *arguments: Node) -> Self:
        return cls(sp.Tuple(reader.state(arguments[0]), reader.evaluate(arguments[1], {})))

    def holds(self, at: WaveInstance, bound: int | None) -> bool | None:
        at.profile(speed := self._speed(at, bound))  # which raises if there is none
        is_monotone = at.waves.profile(speed).monotone[self.arguments[0].name]
        if is_monotone and at.is_refuting:
            raise NotApplicable("the profile looks monotone, but may oscillate by less than its error")
        return is_monotone


class WaveClaimReader(MeasureReader):
    """The first argument of a statement about a wave's profile may hold states."""

    _ALONG = ("behind", "least", "greatest", "over_wave")
    measures: ClassVar = {
        **dict.fromkeys(("linear_speed", "least_speed"), 0),
        **dict.fromkeys(("slow_decay", "fast_decay", "growth", "kernel_mass"), 1),
        **dict.fromkeys(_ALONG, 2),
    }
    predicates = by_name(Stable, Unstable, HasWave, Enclosed, Monotone)

    def state(self, node: Node) -> sp.Symbol:
        found = self.model.symbols.get(self.member_name(node, {})) if node.kind == "ref" else None
        if found not in self.model.states:
            raise ModelError(f"a state is needed here, such as {self.model.states[0]}", node.line)
        return found

    def _call(self, node: Node, bound: Bindings) -> sp.Expr:
        head, *arguments = node.parts
        if self._is_measure(head.name) and head.name == "kernel_mass":
            return Measure(sp.Symbol(".kernel_mass"), self.state(arguments[0]))
        if not (self._is_measure(head.name) and head.name in self._ALONG and len(arguments) == 2):
            return super()._call(node, bound)
        with self.with_states():
            formula = self._value(arguments[0], bound)
        return Measure(sp.Symbol(f".{head.name}"), formula, self._value(arguments[1], bound))
