"""Whether a statement holds at one point, when its numbers carry errors.

Each measured number is moved by its error in two ways. A comparison is false only if it fails by ten
times what that changes, and None stands for too close to call.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from epistab.model.claims import statements
from epistab.model.claims.statements import Comparison, Connective, Predicate, Statement
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import NotApplicable

Noise = Callable[[object], float]  # from the name of a number, to a factor for its error
Truth = tuple[bool | None, float]  # with a margin from -1 to 1


class Doubt(NotApplicable):
    """The numerics speak against a statement, but cannot refute it."""


class Subject(Protocol):
    """A model at one point. ``slot`` picks the endemic state that ``endemic`` means, if it means one."""

    values: Mapping[sp.Symbol, float]

    def count(self) -> int: ...

    def number(self, expression: sp.Expr, slot: int | None, noise: Noise) -> Array: ...

    def holds(self, predicate: Predicate, slot: int | None) -> bool | None: ...

    def facts(self) -> dict[str, float | str]: ...


def exact(_: object) -> float:
    return 0.0


def _noises() -> list[Noise]:
    signs: dict[object, float] = {}
    return [lambda _: 1.0, lambda name: signs.setdefault(name, -((-0.6) ** len(signs)))]


def binds_endemic(*given: Statement) -> bool:
    parts = (e for statement in given for atom in statements.atoms(statement) for e in atom.expressions)
    names = (
        str(getattr(own, "func", own) if own.args else own)
        for e in parts
        for own in e.atoms(sp.Symbol, AppliedUndef)
    )
    return any(name.startswith("endemic.") or name == "endemic" for name in names)


def gap(
    subject: Subject, comparison: Comparison, slot: int | None, noise: Noise = exact
) -> tuple[Array, float]:
    terms = (*sp.Add.make_args(comparison.left), *(-term for term in sp.Add.make_args(comparison.right)))
    values = np.array(
        np.broadcast_arrays(*(np.atleast_1d(subject.number(term, slot, noise)) for term in terms))
    )
    return values.sum(axis=0), float(np.abs(values).sum(axis=0).max())


def _compared(subject: Subject, comparison: Comparison, slot: int | None) -> Truth:
    (value, size), operator = gap(subject, comparison, slot), comparison.operator
    if not np.isfinite(value).all():
        raise NotApplicable("a formula is undefined")
    error = 3 * np.max(
        [np.abs(gap(subject, comparison, slot, noise)[0] - value) for noise in _noises()], axis=0
    )
    is_exact, error = not error.any(), error + 1e-13 * size
    is_level, is_apart = (
        (np.abs(value) <= error) & ((error <= 0.05 * size) | (0 in (comparison.left, comparison.right))),
        np.abs(value) > 3.3 * error,
    )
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

    def __call__(self, subject: Subject, statement: Statement, slot: int | None) -> Truth:
        if isinstance(statement, Connective):
            if statement.word == "not":
                holds, margin = self(subject, statement.parts[0], slot)
                return (None if holds is None else not holds), -margin
            decisive, found = statement.word == "or", []
            for part in statement.parts:
                found.append(self(subject, part, slot))
                if found[-1][0] is decisive:
                    return found[-1]
            margin = (max if decisive else min)((own for _, own in found), default=1)
            return (None if any(holds is None for holds, _ in found) else not decisive), margin
        try:
            if isinstance(statement, Comparison):
                return _compared(subject, statement, slot)
            return subject.holds(statement, slot), 1
        except Doubt:
            raise
        except NotApplicable as error:
            self.reasons[str(error)] += 1
            return None, 0
