"""Infected stages of fixed length that nobody leaves early, as in I' = g(t) - g(t - tau).

Such an equation has no rate of loss, so V is singular. It means I = the integral of g over the last tau
units of time. R0 counts the infections caused in a stage, so it depends only on the stage's mean length.
"""

from dataclasses import replace

import sympy as sp

from epistab.model.functions.delays import Delayed, at_constant_state, shifted
from epistab.model.model import Model
from epistab.symbolic.algebra.terms import terms


def _stage(f: sp.Expr, model: Model) -> tuple[list[sp.Expr], sp.Expr] | None:
    """The terms by which a stage is left, and its length, if they are its entries of that long ago."""
    found = terms(f, model.state_set, keep_pools=False)
    entries, exits = [t.value for t in found if t.sign > 0], [-t.value for t in found if t.sign < 0]
    before, after = ({lag.args[1] for e in own for lag in e.atoms(Delayed)} for own in (entries, exits))
    for length in {late - early for late in after for early in {sp.S.Zero, *before}}:
        is_later = not length.could_extract_minus_sign() and length != 0
        if is_later and {shifted(e, length, model.states) for e in entries} == set(exits):
            return exits, length
    return None


def with_exponential_stages(model: Model) -> Model | None:
    """The ordinary model whose stages have the same mean lengths, and so the same R0.

    None if there is no such stage, or if it is unclear where those who leave one go.
    """
    if not model.delays:
        return None
    rhs = dict(zip(model.states, model.delayed_rhs, strict=True))
    stages = {x: stage for x in model.infected if (stage := _stage(rhs[x], model))}
    if not stages:
        return None
    for x, (exits, length) in stages.items():
        shapes = [term for e in exits for term in terms(e, model.state_set, keep_pools=False)]
        for y, f in rhs.items():
            own = terms(f, model.state_set, keep_pools=False)
            weights = [sum(t.coefficient for t in own if t.shape == e.shape) for e in shapes]
            shares = {sp.cancel(weight / e.coefficient) for weight, e in zip(weights, shapes, strict=True)}
            if len(shares) > 1:
                return None
            if (share := shares.pop()) != 0:
                kept = (t.value for t in own if all(t.shape != e.shape for e in shapes))
                rhs[y] = sp.Add(*kept) + share * x / length
    plain = tuple(map(at_constant_state, rhs.values()))
    return replace(model, rhs=plain, written=plain, delayed_rhs=(), history={})
