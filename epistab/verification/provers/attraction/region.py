"""Where a proof about all solutions may take place.

It needs a region that holds every starting point of the declared domain, that no solution leaves, and in
which solutions are bounded and keep away from the points at which the equations are not smooth.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from epistab.model.functions.delays import Lag, at_constant_state
from epistab.model.language.writing import readable
from epistab.model.model import Model
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.algebra.signs import Sign
from epistab.symbolic.algebra.terms import terms
from epistab.symbolic.structure.invariance import (
    Pool,
    boundedness,
    inside_pools,
    invariance,
    pool_limits,
    pools_of,
    region_invariance,
    sign_in,
    without_state_assumptions,
)

_SMOOTH = (sp.exp, sp.sin, sp.cos, sp.atan, sp.sinh, sp.cosh, sp.tanh, Lag)


def constants(model: Model) -> list[sp.Expr]:
    """The quotients, roots and functions of parameters alone in the equations."""
    pieces = set().union(*(f.atoms(sp.Pow, sp.Function) for f in model.equations))
    return sorted((p for p in pieces if p.free_symbols.isdisjoint(model.states)), key=sp.default_sort_key)


def _sign(model: Model, expression: sp.Expr, pools: Sequence[Pool] = ()) -> Sign:
    """For all states in the closed region, and all non-negative past values."""
    past = {lag: sp.Symbol(str(lag)) for lag in expression.atoms(Lag)}
    wider = replace(model, states=(*model.states, *past.values()), rhs=(*model.rhs, *[sp.S.Zero] * len(past)))
    present = expression.xreplace(past)
    found = sign_in(wider, present)
    if found == Sign.ANY and pools:  # inside each pool, and where it is full
        faces = (None, *pools) if len(pools) == 1 else ()
        signs = {sign_in(wider, inside_pools(present, pools, face)) for face in faces}
        return signs.pop() if len(signs) == 1 else Sign.ANY
    return found


def _stays_populated(model: Model, total: sp.Expr) -> bool:
    """Whether this is a population N that is constant, or has N' >= c - C*N with c > 0."""
    weights = {x: total.diff(x) for x in model.states if total.has(x)}
    is_linear = not any(w.has(*model.states) for w in weights.values())
    if not is_linear or any(_sign(model, w) != Sign.POSITIVE for w in weights.values()):
        return False
    empty, rates = dict.fromkeys(weights, sp.S.Zero), defaultdict(lambda: sp.S.Zero)  # type: dict, dict
    if total.xreplace(empty) != 0:
        return False
    for x, f in zip(model.states, model.equations, strict=True):
        for term in terms(f, model.state_set, keep_pools=False) if x in weights else ():
            rates[term.shape] += weights[x] * term.coefficient
    rates = {shape: rate for shape, rate in rates.items() if sp.expand(rate) != 0}
    inflow = sp.S.Zero
    for shape, rate in rates.items():
        powers = shape.as_powers_dict()
        degree = sum(n for base, n in powers.items() if base in weights or base == total)
        if not singularity(model, [shape]):
            inflow += rate * shape
        elif _sign(model, rate * shape) not in Sign.NONNEGATIVE:  # then it must be of order N, as S*I/N is
            others = shape / total ** powers.get(total, 0)
            if not sp.S(degree).is_positive or singularity(model, [others]):
                return False
    past = {lag: sp.Function("past")(sp.Dummy()) for lag in inflow.atoms(Lag)}
    at_empty = inflow.xreplace(past).xreplace(empty).xreplace({name: lag for lag, name in past.items()})
    return not rates or _sign(model, at_empty) == Sign.POSITIVE


def singularity(
    model: Model, formulas: Sequence[sp.Expr], pools: Sequence[Pool] = (), by_population: bool = False
) -> str:
    """Why the formulas may fail to be continuously differentiable in the region; empty if they cannot.

    With ``by_population`` they may divide by a population that stays away from zero.
    """
    model = without_state_assumptions(model)
    pieces = set().union(*(f.atoms(sp.Pow, sp.Function, sp.Min, sp.Max) for f in formulas))
    for piece in sorted((p for p in pieces if p.has(*model.states)), key=sp.default_sort_key):
        if isinstance(piece, _SMOOTH) or (piece.is_Pow and piece.exp.is_Integer and piece.exp > 0):
            continue
        if not (piece.is_Pow or isinstance(piece, sp.log)):
            return f"{readable(piece)[:60]} need not be smooth"
        base, is_divisor = piece.args[0], piece.is_Pow and piece.exp.is_Integer
        sign = _sign(model, base, pools)
        if sign == Sign.POSITIVE or (is_divisor and sign == Sign.NEGATIVE):
            continue
        is_flat = (
            piece.is_Pow
            and not piece.exp.has(*model.states)
            and _sign(model, piece.exp - 1) in Sign.NONNEGATIVE
        )
        if is_flat and sign in Sign.NONNEGATIVE:
            continue
        times = {lag.window for lag in base.atoms(Lag)}
        is_at_one_time = not times or (
            len(times) == 1 and not base.xreplace(dict.fromkeys(base.atoms(Lag), 1)).has(*model.states)
        )
        if not (by_population and is_at_one_time and _stays_populated(model, at_constant_state(base))):
            return f"the equations are not smooth where {readable(base)[:60]} is zero"
    return ""


def _limits(model: Model, pools: Sequence[Pool]) -> list[sp.Basic]:
    """What the totals cannot exceed in the long run. Raises unless these pools give a region."""
    model = without_state_assumptions(model)
    if pools:
        is_invariant = region_invariance(model, pools).status == "proved"
        is_bounded, limits = boundedness(model, known=[x for _, shared in pools for x in shared])
    else:
        found = invariance(model)
        is_invariant = found.orthant.status == "proved"
        # Without delays ``invariance`` may show boundedness in a pool alone, which is not enough here.
        is_bounded = found.bounded.status == "proved" and (bool(model.delays) or boundedness(model)[0])
        limits = list(sp.And.make_args(found.bounded.formula)) if found.bounded.formula is not None else []
    if not (is_invariant and is_bounded):
        raise NotApplicable("positivity and boundedness are not proved")
    if fault := singularity(model, model.equations, pools, by_population=True):
        raise NotApplicable(fault)
    return limits


def of_solutions(model: Model) -> tuple[list[Pool], list[sp.Basic]]:
    """The pools that bound the region, none if it is the whole orthant, and the limits of the totals."""
    if not all(model.domain(x).is_nonnegative for x in model.states):
        raise NotApplicable("a state may be negative")
    try:
        return [], _limits(model, [])
    except NotApplicable as error:
        refusal = error
    declared = pools_of(model, declared_only=True)
    for pools in filter(None, [] if model.delays else [declared, pools_of(model)]):
        try:
            limits = _limits(model, pools)
        except NotApplicable:
            continue
        if pools == declared:
            return pools, limits
        lines = " and ".join(f"'assume {readable(limit)}'" for limit in pool_limits(pools))
        raise NotApplicable(
            f"{refusal}. The domain holds all non-negative states; if less is meant, add {lines}"
        )
    raise refusal
