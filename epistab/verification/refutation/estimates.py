"""Whether a statement holds at one point, when its numbers carry errors.

Each measured number is moved by its error in two ways. A comparison is false only if it fails by ten
times what that changes, and None stands for too close to call.
"""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from epistab.model.claims.reader import ClaimReader
from epistab.model.claims.statements import (
    COUNT,
    Claim,
    Comparison,
    Predicate,
    Statement,
    Truth,
    atoms,
    counts,
    truth_of,
)
from epistab.model.equilibrium_sets import ENDEMIC
from epistab.model.language.syntax import Node
from epistab.model.model import Model
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import ModelError, NotApplicable
from epistab.verification.claims.instance import Instance

Noise = Callable[[object], float]  # from the name of a number, to a factor for its error


class Doubt(NotApplicable):
    """The numerics speak against a statement, but cannot refute it."""


class EstimatedInstance(Instance):
    """``typed`` is the model as its file has it."""

    verb: ClassVar[str]  # the command that shows it

    def __init__(self, typed: Model, values: Mapping[sp.Symbol, float]) -> None:
        self.typed, self.values = typed, values

    @abstractmethod
    def number(self, expression: sp.Expr, bound: int | None, noise: Noise) -> Array: ...

    @abstractmethod
    def facts(self) -> dict[str, float | str]: ...

    def count(self) -> int:
        return len(self.members(ENDEMIC))

    def on_closer_look(self, judge: "Judge", claim: Claim, bound: int | None) -> bool | None:
        """Whether a conclusion that seemed to fail here holds. None if this may be no counterexample.

        A test that is good enough to support a statement may be too weak for a refutation to rest on.
        """
        return False


class ScalarInstance(EstimatedInstance):
    """One whose claims name single numbers, and no profiles."""

    @cached_property
    def model(self) -> Model:  # type: ignore[override]
        own = {p: value for p, value in self.values.items() if p in self.typed.parameters}
        try:
            return self.typed.with_values(own)
        except ModelError as error:
            raise NotApplicable(error.cause) from None

    @abstractmethod
    def measured(self, part: sp.Expr, bound: int | None) -> tuple[float, float] | None:
        """Its value and error, if the numerics supply it."""

    def stability(self, member: Any) -> str:
        return member.stability

    def filled(self, part: sp.Expr, bound: int | None, noise: Noise) -> sp.Expr:
        if part == COUNT:
            return sp.Integer(self.count())
        if part in self.values:
            return sp.Float(self.values[part])
        if found := self.measured(part, bound):
            return sp.Float(found[0] + found[1] * noise(part))
        return part.func(*(self.filled(p, bound, noise) for p in part.args)) if part.args else part

    def number(self, expression: sp.Expr, bound: int | None, noise: Noise) -> Array:
        try:
            return np.array([float(self.filled(expression, bound, noise))])
        except TypeError:
            raise NotApplicable("a value is not a real number") from None


@dataclass(frozen=True)
class SampledPredicate(Predicate):
    """One of a class whose claims are tested over declared ranges, and so one point at a time."""

    caveat = ""
    arguments: sp.Tuple

    @classmethod
    def read(cls, reader: ClaimReader, *arguments: Node) -> Self:
        return cls(sp.Tuple(*(reader.evaluate(argument, {}) for argument in arguments)))

    def margin(self, margins: Any, batch: Any) -> Array:
        raise NotApplicable(f"{self.name} has no formula for many points")

    def obligations(self, translation: Any, truth: bool) -> Any:
        raise NotApplicable(f"no method proves {self.name}")


def exact(_: object) -> float:
    return 0.0


def _noises() -> list[Noise]:
    signs: dict[object, float] = {}
    return [lambda _: 1.0, lambda name: signs.setdefault(name, -((-0.6) ** len(signs)))]


def binds_endemic(*given: Statement) -> bool:
    parts = (e for statement in given for atom in atoms(statement) for e in atom.expressions)
    names = (
        str(getattr(own, "func", own) if own.args else own)
        for e in parts
        for own in e.atoms(sp.Symbol, AppliedUndef)
    )
    return any(ENDEMIC.marks(name) or name == ENDEMIC.name for name in names)


def speaks_of_endemic(claim: Claim) -> bool:
    parts = claim.hypotheses, claim.conclusion
    places = (vars(atom).get("place") for part in parts for atom in atoms(part))
    return bool(counts(*parts)) or binds_endemic(*parts) or ENDEMIC in places


def gap(
    at: EstimatedInstance, comparison: Comparison, bound: int | None, noise: Noise = exact
) -> tuple[Array, float]:
    terms = (*sp.Add.make_args(comparison.left), *(-term for term in sp.Add.make_args(comparison.right)))
    values = np.array(np.broadcast_arrays(*(np.atleast_1d(at.number(term, bound, noise)) for term in terms)))
    return values.sum(axis=0), float(np.abs(values).sum(axis=0).max())


def _compared(at: EstimatedInstance, comparison: Comparison, bound: int | None) -> Truth:
    (value, size), operator = gap(at, comparison, bound), comparison.operator
    if not np.isfinite(value).all():
        raise NotApplicable("a formula is undefined")
    error = 3 * np.max([np.abs(gap(at, comparison, bound, noise)[0] - value) for noise in _noises()], axis=0)
    is_exact, error = not error.any(), error + 1e-13 * size
    is_level = (np.abs(value) <= error) & (
        (error <= 0.05 * size) | (0 in (comparison.left, comparison.right))
    )
    is_apart = np.abs(value) > 3.3 * error
    if operator in ("==", "!="):
        holds = True if is_level.all() else False if is_apart.any() else None
        return (holds if operator == "==" or holds is None else not holds), 1
    value = value if ">" in operator else -value
    margin = float(value.min() / (size or 1))
    if (is_apart & (value < 0)).any() or (is_exact and "=" not in operator and (value == 0).any()):
        return False, margin
    return (True if ((value > error) | (is_level & ("=" in operator))).all() else None), margin


class Judge:
    """Decides statements, and counts the reasons why it could not."""

    def __init__(self) -> None:
        self.reasons: Counter[str] = Counter()

    def __call__(self, at: EstimatedInstance, statement: Statement, bound: int | None) -> Truth:
        def of_atom(atom: Comparison | Predicate) -> Truth:
            try:
                return (
                    _compared(at, atom, bound) if isinstance(atom, Comparison) else (atom.holds(at, bound), 1)
                )
            except Doubt:
                raise
            except NotApplicable as error:
                self.reasons[str(error)] += 1
                return None, 0

        return truth_of(statement, of_atom)
