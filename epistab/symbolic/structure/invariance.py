"""Whether solutions stay non-negative and bounded."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from epistab.model.domain import POSITIVE
from epistab.model.model import Model
from epistab.model.requirements import require_no_events, require_well_mixed
from epistab.runtime.budget import budgeted
from epistab.runtime.display import Displayable
from epistab.symbolic.algebra.field import is_cheap_to_expand
from epistab.symbolic.algebra.model_algebra import Algebra
from epistab.symbolic.algebra.signs import Sign
from epistab.symbolic.algebra.terms import terms
from epistab.symbolic.equilibria.without_infection import UNDEFINED
from epistab.symbolic.structure.flows import structure
from epistab.symbolic.threshold.assumptions import Finding

Pool = tuple[sp.Expr, tuple[sp.Symbol, ...]]  # the whole, and the states that share it
_ORTHANT, _BOUNDED = "the non-negative states stay non-negative", "solutions are bounded"
_ESTABLISHED = ("proved", "holds")


@dataclass(frozen=True)
class Invariance(Displayable):
    """Whether the non-negative ``orthant`` is invariant and whether solutions in it are ``bounded``.

    For a model with an eliminated state, ``region`` concerns the part where, say, S + I <= N.
    """

    orthant: Finding
    region: Finding | None
    bounded: Finding


def sign_in(model: Model, expression: sp.Expr) -> Sign:
    """Term by term and factor by factor where that settles it, since multiplying out can be costly."""
    if expression.has(*UNDEFINED):
        return Sign.ANY
    if expression.is_Symbol and model.domain(expression) == POSITIVE:
        return Sign.POSITIVE
    if len(expression.free_symbols) > 8 and (expression.is_Add or expression.is_Mul):
        parts = [sign_in(model, part) for part in expression.args]
        if expression.is_Mul:
            return functools.reduce(Sign.times, parts)
        for weak, strict in ((Sign.NONNEGATIVE, Sign.POSITIVE), (Sign.NONPOSITIVE, Sign.NEGATIVE)):
            if all(part in weak for part in parts):
                return strict if strict in parts else weak
    if not is_cheap_to_expand([expression]):
        return Sign.ANY
    algebra = Algebra(model, [expression])
    return algebra.sign(algebra.ratio(expression))


def _is_negative_somewhere(need: sp.Expr) -> bool:
    """Tries points with all states alike, and with one of them far larger."""
    free, large = sorted(need.free_symbols, key=str), sp.Integer(10**9)
    others = (sp.Rational(1, 10**6), sp.S.One)
    points = [dict.fromkeys(free, size) | {x: large} for size in others for x in free[:50]]
    points += [dict.fromkeys(free, size) for size in (1 / large, sp.S.One, large)]
    return any(need.xreplace(point).is_negative for point in points)


def _nonnegative(
    model: Model, statement: str, needs: Iterable[sp.Expr], formula: sp.Basic | None = None
) -> Finding:
    """Nagumo's condition: on each face of the boundary, the flow must not point outward."""
    open_ones = [need for need in needs if sign_in(model, need) not in Sign.NONNEGATIVE]
    at_values = [need.xreplace(model.values) for need in open_ones]
    shown = (need for need in open_ones if not need.has(sp.Dummy, *UNDEFINED))
    conditions = tuple(sp.Ge(need, 0, evaluate=False) for need in shown)
    if all(sign_in(model, need) in Sign.NONNEGATIVE for need in at_values):
        return Finding(statement, "holds" if open_ones else "proved", formula=formula)
    known = (f for f in at_values if f.free_symbols.isdisjoint(model.parameters) and not f.has(sp.Dummy))
    if formula is None and any(map(_is_negative_somewhere, known)):
        return Finding(statement, "fails", conditions)
    return Finding(statement, "undecided", conditions, formula)


def without_state_assumptions(model: Model) -> Model:
    """A solution need not keep to what is assumed of the states, so no sign may rest on that."""
    kept = tuple(a for a in model.assumptions if a.condition.free_symbols.isdisjoint(model.states))
    signed = frozenset(x for x in model.states if not model.domain(x).is_nonnegative)
    return model if kept == model.assumptions else replace(model, assumptions=kept, real=model.real | signed)


def pools_of(model: Model, declared_only: bool = False) -> list[Pool]:
    """The disjoint sums like N - I - R that the assumptions, or else the equations, hold."""
    conditions = (a.condition for a in model.assumptions)
    declared = {c.gts - c.lts for c in conditions if isinstance(c, sp.Le | sp.Ge | sp.Lt | sp.Gt)}
    sums = declared if declared_only else declared.union(*(f.atoms(sp.Add) for f in model.rhs))
    found: list[Pool] = []
    for total in sorted(sums, key=lambda s: (-len(s.args), str(s))):
        shared = tuple(x for x in model.states if -x in total.args)
        whole = total + sp.Add(*shared)
        is_new = all(set(shared).isdisjoint(other) for _, other in found)
        is_constant = whole.free_symbols.isdisjoint(model.states)
        if shared and is_new and is_constant and sign_in(model, whole) == Sign.POSITIVE:
            found.append((whole, shared))
    return found


def pool_limits(pools: Sequence[Pool]) -> list[sp.Basic]:
    return [sp.Add(*shared) <= whole for whole, shared in pools]


def inside_pools(
    expression: sp.Expr, pools: Sequence[Pool], full: Pool | None = None, empty: sp.Symbol | None = None
) -> sp.Expr:
    """Inside a pool, x_i = whole*u_i/(slack + sum of u) for any u >= 0, which the sign test can use.

    The pool ``full`` has no slack, and the state ``empty`` no share.
    """
    rule: dict[sp.Symbol, sp.Expr] = {}
    for whole, shared in pools:
        present, slack = [x for x in shared if x != empty], 0 if (whole, shared) == full else sp.Dummy()
        rule |= {x: whole * x / (sp.Add(*present) + slack) for x in present}
    return expression.xreplace(rule)


def region_invariance(model: Model, pools: Sequence[Pool]) -> Finding:
    rhs = dict(zip(model.states, model.rhs, strict=True))
    needs = [inside_pools(f.xreplace({x: sp.S.Zero}), pools, empty=x) for x, f in rhs.items()]
    needs += [inside_pools(-sp.Add(*(rhs[x] for x in pool[1])), pools, full=pool) for pool in pools]
    region = sp.And(*pool_limits(pools))
    found = _nonnegative(model, "the non-negative part of this region is invariant", needs, region)
    return Finding(found.statement, found.status, formula=region)


def _bound(model: Model, group: Sequence[sp.Symbol], bounded: set[sp.Symbol]) -> tuple[bool, sp.Basic | None]:
    """Whether the total N of a group obeys N' <= A - m*N, N' <= 0 or a logistic bound; and a limit of N."""
    rhs, total = dict(zip(model.states, model.rhs, strict=True)), sp.Add(*group)
    by_shape: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for term in (term for x in group for term in terms(rhs[x], model.state_set, keep_pools=False)):
        by_shape[term.shape] += term.coefficient
    rates = {shape: sp.expand_mul(rate) for shape, rate in by_shape.items()}
    sources = {s: rate for s, rate in rates.items() if sign_in(model, rate * s) not in Sign.NONPOSITIVE}
    if not sources:
        return True, None
    dying = {x for x in group if sign_in(model, rates.get(x, sp.S.Zero)) == Sign.NEGATIVE}
    crowded = {x for x in group if sign_in(model, rates.get(x**2, sp.S.Zero)) == Sign.NEGATIVE}
    if dying | crowded != set(group):
        return False, None
    for shape in sources:
        unbounded = [f for f in sp.Mul.make_args(shape) if (f.free_symbols & model.state_set) - bounded]
        is_polynomial = shape.is_polynomial(*model.states)
        if not is_polynomial or (unbounded and not (len(unbounded) == 1 and unbounded[0] in crowded)):
            return False, None
    if list(sources) != [1] or dying != set(group):
        return True, None
    least = list(dict.fromkeys(-rates[x] for x in group))
    for m in list(least):  # one at a time, so that of two equal rates one stays
        if any(other != m and sign_in(model, m - other) in Sign.NONNEGATIVE for other in least):
            least.remove(m)
    return True, sp.Le(total, sources[sp.S.One] / sp.Min(*least), evaluate=False)


def boundedness(
    model: Model, inputs: Sequence[sp.Symbol] = (), known: Iterable[sp.Symbol] = ()
) -> tuple[bool, list[sp.Basic]]:
    """Populations are bounded one after the other, each with those already bounded as its inputs."""
    groups, bounded, limits = structure(model).populations(), set(known), []  # type: list, set[sp.Symbol], list[sp.Basic]
    progress = True
    while progress:
        progress = False
        remaining = [x for x in model.states if x not in bounded and x not in inputs]
        for group in [*groups, remaining, *([x] for x in remaining)]:
            if not bounded.issuperset(group) and set(group).isdisjoint(inputs):
                holds, limit = _bound(model, group, bounded)
                if holds:
                    bounded.update(group)
                    limits += [limit] if limit is not None else []
                    progress = True
    return len(bounded) + len(inputs) == len(model.states), limits


def _with_delays(model: Model) -> Invariance:
    """Past values of the states are inputs: non-negative, and not known to be bounded."""
    has_signed_state = not all(model.domain(x).is_nonnegative for x in model.states)
    if has_signed_state or any(sign_in(model, lag.args[0]) not in Sign.NONNEGATIVE for lag in model.lags):
        return Invariance(Finding(_ORTHANT, "undecided"), None, Finding(_BOUNDED, "undecided"))
    past = {lag: sp.Symbol(str(lag)) for lag in model.lags}
    rhs, states = tuple(f.xreplace(past) for f in model.delayed_rhs), (*model.states, *past.values())
    wider = replace(model, states=states, rhs=rhs + (sp.S.Zero,) * len(past), delayed_rhs=())
    faces = (f.xreplace({x: sp.S.Zero}) for x, f in zip(model.states, rhs, strict=True))
    orthant = _nonnegative(wider, _ORTHANT, faces)
    back = {symbol: lag for lag, symbol in past.items()}
    orthant = replace(orthant, conditions=tuple(c.xreplace(back) for c in orthant.conditions))
    holds, limits = boundedness(wider, list(back)) if orthant.status in _ESTABLISHED else (False, [])
    formula = sp.And(*limits) if holds and limits else None
    bounded = Finding(_BOUNDED, orthant.status if holds else "undecided", formula=formula)
    return Invariance(orthant, None, bounded)


@budgeted
def invariance(model: Model) -> Invariance:
    """Test f_i >= 0 on each face x_i = 0, and bound each population's total by a differential inequality.

    The tests are sufficient only: ``undecided`` does not mean false. ``bounded.formula`` holds the limits
    that the totals approach or stay below, where they are found.

    >>> import epistab
    >>> found = epistab.invariance(epistab.load("saturated_treatment"))
    >>> found.orthant.status, found.bounded.status, found.bounded.formula
    ('proved', 'proved', I + S <= Lambda/Min(delta, mu))
    """
    require_well_mixed(model)
    require_no_events(model)
    pools, model = pools_of(model), without_state_assumptions(model)
    if model.delays:
        return _with_delays(model)
    signed = [x for x in model.states if not model.domain(x).is_nonnegative]
    faces = (
        f.xreplace({x: sp.S.Zero}) for x, f in zip(model.states, model.rhs, strict=True) if x not in signed
    )
    orthant = _nonnegative(model, _ORTHANT, faces)
    region = region_invariance(model, pools) if pools and not signed else None
    bounded = Finding(_BOUNDED, "undecided")
    if not signed and orthant.status in _ESTABLISHED and model.time is None:
        for status, version in (("proved", model), ("holds", model.numeric)):
            holds, limits = boundedness(version)
            if holds:
                status = status if orthant.status == "proved" else "holds"
                bounded = Finding(_BOUNDED, status, formula=sp.And(*limits) if limits else None)
                break
    if region and region.status in _ESTABLISHED:
        if bounded.status == "undecided" and sum(len(shared) for _, shared in pools) == len(model.states):
            bounded = Finding("solutions in that region are bounded", region.status)
    elif orthant.status in _ESTABLISHED:
        region = None
    return Invariance(orthant, region, bounded)
