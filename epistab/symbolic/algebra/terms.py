"""The terms of an equation as a modeller reads them: a rate times a function of the states."""

import itertools
import math
from collections.abc import Set
from dataclasses import dataclass

import sympy as sp

from epistab.model.model import Model

WIDE = 12  # a sum of so many terms, such as a force of infection over groups, is kept as one factor
_MOST_PRODUCTS = 500


def nominal_sign(coefficient: sp.Expr, negative: Set[sp.Expr] = frozenset()) -> int:
    """The sign that a coefficient is written with: that of beta, 1 - p, N - 1 and r - r1 is +1.

    The factors in ``negative`` count as negative however they are written.
    """
    if coefficient in negative:
        return -1
    if coefficient.is_number:
        return -1 if coefficient.is_negative else 1
    if coefficient.is_Mul:
        return math.prod(nominal_sign(factor, negative) for factor in coefficient.args)
    if coefficient.is_Add:
        return max(nominal_sign(term, negative) for term in coefficient.args)
    return nominal_sign(coefficient.base, negative) if coefficient.is_Pow and coefficient.exp.is_odd else 1


@dataclass(frozen=True)
class Term:
    coefficient: sp.Expr  # free of states
    shape: sp.Expr  # a product of factors that each hold a state, or 1
    sign: int = 1  # as written: SymPy would turn the coefficient of -(a - r)*I into r - a

    @property
    def value(self) -> sp.Expr:
        return self.coefficient * self.shape


def _is_pool(parts: list[Term], scaled: bool) -> bool:
    """Whether a sum reads like 1 - I or N - I - R: what remains of a whole."""
    constants = [part.sign for part in parts if part.shape == 1]
    taken = [part for part in parts if part.shape != 1]
    if 1 not in constants or any(part.sign > 0 for part in taken):
        return False
    return -1 not in constants or (scaled and all(part.coefficient == -1 for part in taken))


def terms(
    expression: sp.Expr, states: Set[sp.Symbol], keep_pools: bool = True, negative: Set[sp.Expr] = frozenset()
) -> list[Term]:
    """Multiply out, except for sums of parameters, wide sums and, unless told otherwise, pools.

    >>> I, b, g = sp.symbols("I b g")
    >>> sorted(str(term.value) for term in terms(b*(1 - I)*I - g*I, {I}))
    ['-I*g', 'I*b*(1 - I)']
    """
    if expression.is_Add:
        return [term for part in expression.args for term in terms(part, states, keep_pools, negative)]
    fixed: list[sp.Expr] = []
    moving: list[sp.Expr] = []
    for factor in sp.Mul.make_args(expression):
        (fixed if states.isdisjoint(factor.free_symbols) else moving).append(factor)
    choices = []
    for factor in moving:
        parts = [Term(sp.S.One, factor)]
        if factor.is_Add and (len(moving) == 1 or len(factor.args) < WIDE):
            inner = terms(factor, states, keep_pools, negative)
            scaled = any(not part.is_number for part in fixed)
            parts = parts if keep_pools and len(moving) > 1 and _is_pool(inner, scaled) else inner
        choices.append(parts)
    if len(choices) > 1 and math.prod(map(len, choices)) > _MOST_PRODUCTS:
        choices = [[Term(sp.S.One, sp.Mul(*moving))]]
    choices.append([Term(sp.Mul(*fixed), sp.S.One, math.prod(nominal_sign(f, negative) for f in fixed))])
    return [
        Term(
            sp.Mul(*(part.coefficient for part in chosen)),
            sp.Mul(*(part.shape for part in chosen)),
            math.prod(part.sign for part in chosen),
        )
        for chosen in itertools.product(*choices)
    ]


def rate_sums(model: Model) -> list[sp.Expr]:
    """Each state's total rate of leaving, such as mu + gamma, and the sums of parameters in the equations."""
    states, found = model.state_set, []
    for state, f in zip(model.states, model.rhs, strict=True):
        found.append(-sp.Add(*(t.coefficient for t in terms(f, states) if t.shape == state and t.sign < 0)))
    for f in model.rhs:
        found += sorted((s for s in f.atoms(sp.Add) if states.isdisjoint(s.free_symbols)), key=str)
    return [s for s in dict.fromkeys(found) if s.is_Add]


def denominators(expressions: tuple[sp.Expr, ...], states: Set[sp.Symbol]) -> list[sp.Expr]:
    """The expressions in the states that are divided by."""
    powers = set().union(*(f.atoms(sp.Pow) for f in expressions))
    bases = {p.base for p in powers if p.exp.is_negative and not states.isdisjoint(p.base.free_symbols)}
    return sorted(bases, key=sp.default_sort_key)
