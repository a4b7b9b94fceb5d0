"""Whether the hypotheses of a claim keep the order above 0 and at most 1, as proofs need."""

from collections.abc import Mapping, Sequence
from itertools import product

import sympy as sp

from epistab.model.claims.statements import Comparison, Connective, Statement, atoms, symbols_of
from epistab.model.domain import Domain
from epistab.runtime.errors import NotApplicable


def _values(statement: Statement, p: sp.Symbol) -> sp.Set | None:
    """Where it holds, if it is made of comparisons that are linear in p and name nothing else."""
    if isinstance(statement, Connective):
        parts = [_values(part, p) for part in statement.parts]
        if None in parts:
            return None
        if statement.word == "not":
            return sp.Reals - parts[0]
        return sp.Union(*parts) if statement.word == "or" else sp.Intersection(*parts)
    if not isinstance(statement, Comparison) or symbols_of(statement) != {p}:
        return None
    difference = statement.left - statement.right
    if not difference.is_polynomial(p) or sp.degree(difference, p) != 1:
        return None
    return sp.solveset(sp.Rel(difference, 0, statement.operator), p, sp.Reals)


def _intervals(values: sp.Set) -> list[sp.Expr]:
    if isinstance(values, sp.Union):
        return [own for part in values.args for own in _intervals(part)]
    return [sp.AccumBounds(values.inf, values.sup)] if isinstance(values, sp.Interval) else list(values)


def _restricts(statement: Statement, parameters: set[sp.Symbol]) -> bool:
    """Whether it names one of them, other than in the exponent of a rate such as beta^alpha."""
    for formula in (e for atom in atoms(statement) for e in atom.expressions):
        rates = (f for f in formula.atoms(sp.Pow) if f.base.free_symbols and not f.base.has(*parameters))
        if formula.xreplace({f: sp.Dummy() for f in rates}).has(*parameters):
            return True
    return False


def require_fractional(
    order: sp.Expr, domains: Mapping[sp.Symbol, Domain], hypotheses: Sequence[Statement]
) -> None:
    """A range without an upper end, as that of any positive parameter, is taken to end at 1.

    That is not done if a hypothesis restricts the order in a way that is not solved, as q > 1 + m does.
    """
    ranges = {
        p: sp.Interval(own.lower, own.upper, own.lower_open, own.upper_open)
        for p, own in domains.items()
        if order.has(p)
    }
    is_solved = True
    for statement in (own for own in hypotheses if _restricts(own, set(ranges))):
        solved = {p: ranges[p] & own for p in ranges if (own := _values(statement, p)) is not None}
        ranges |= solved
        is_solved &= bool(solved)
    if any(own.is_empty for own in ranges.values()):
        raise NotApplicable("the range of the order is empty")
    for case in product(*map(_intervals, ranges.values())):
        span = order.xreplace(dict(zip(ranges, case, strict=True)))
        low, high = span.args if isinstance(span, sp.AccumBounds) else (span, span)
        if not (low.is_comparable and high.is_comparable):
            raise NotApplicable("the range of the order is not known")
        if 1 < high < sp.oo or (high > 1 and low >= 1):
            raise NotApplicable("the range of the order reaches above 1")
        if high <= 0:
            raise NotApplicable("the order is not above 0")
        if not is_solved and (low < 0 or high > 1):
            raise NotApplicable("the order may be out of range. Bound its parameters, as in 'alpha <= 1'")
