"""Nagumo's conditions for ``invariant(total <= bound)`` and ``invariant(total == bound)``.

The set is that of the non-negative states with such a total. It is a polyhedron, so a smooth field
keeps it invariant exactly when the field points outwards on none of its faces.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations

import sympy as sp

from epistab.model.claims.statements import Comparison, Connective, Predicate, Statement
from epistab.model.model import Model


def outflows(model: Model, predicate: Predicate) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """Each face, as what vanishes on it, with the rate at which the field leaves through it."""
    gap = predicate.argument
    growth = sp.Add(*(gap.diff(x) * f for x, f in zip(model.states, model.rhs, strict=True)))
    yield gap, growth
    if predicate.place == "==":
        yield gap, -growth
    yield from ((x, -f) for x, f in zip(model.states, model.rhs, strict=True))


@lru_cache(maxsize=8)
def probes(model: Model, predicate: Predicate) -> Statement:
    """What invariance needs of the parameters: no outflow at the corners and the middles of the edges."""
    gap, origin = predicate.argument, dict.fromkeys(model.states, sp.S.Zero)
    bound, summed = -gap.xreplace(origin), [x for x in model.states if gap.has(x)]
    groups = [*combinations(summed, 1), *combinations(summed[:12], 2)]
    rests = [origin | {x: sp.Integer(size) for x in model.states if x not in summed} for size in (0, 1000)]
    points = [
        rest | {x: bound / gap.diff(x) / len(group) for x in group} for group in groups for rest in rests
    ]
    rates = (
        sp.expand(rate.xreplace(point))
        for point in points + [origin] * (predicate.place != "==")
        for face, rate in outflows(model, predicate)
        if sp.expand(face.xreplace(point)) == 0
    )
    needs = tuple(
        Comparison("<=", rate, sp.S.Zero)
        for rate in dict.fromkeys(rates)
        if rate.is_finite is not False and not rate.has(sp.nan)
    )
    return Connective("or", (Comparison("<", bound, sp.S.Zero), Connective("and", needs)))
