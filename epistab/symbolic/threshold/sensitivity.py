"""Normalised sensitivity indices of R0."""

import sympy as sp

from epistab.model.model import Model
from epistab.runtime.budget import budgeted
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.algebra.jacobian import directional_derivative
from epistab.symbolic.algebra.model_algebra import Algebra
from epistab.symbolic.threshold.next_generation import reproduction_number


def _elasticity(formula: sp.Expr, p: sp.Symbol, model: Model) -> sp.Expr:
    if isinstance(formula, sp.Max):
        *strains, last = formula.args
        pieces = [
            (_elasticity(one, p, model), sp.And(*(one >= other for other in formula.args if other != one)))
            for one in strains
        ]
        return sp.Piecewise(*pieces, (_elasticity(last, p, model), True))
    factors = sp.Mul.make_args(formula)
    powers = (f.as_base_exp() if f.is_Pow and f.exp.is_number else (f, 1) for f in factors)
    index = sp.Add(*(n * directional_derivative(base, {p: p}) / base for base, n in powers))
    if sp.count_ops(index) >= 150:
        return index
    return min(Algebra(model, [index]).tidy(index), index, key=sp.count_ops)


@budgeted
def sensitivity_indices(model: Model) -> dict[sp.Symbol, sp.Expr]:
    """(p/R0) dR0/dp for each parameter p of R0: the percentage change in R0 for one percent of p.

    >>> import epistab
    >>> epistab.sensitivity_indices(epistab.load("sir"))
    {beta: 1, gamma: -gamma/(gamma + mu), mu: -mu/(gamma + mu)}
    """
    formula = reproduction_number(model).formula
    if formula is None:
        raise NotApplicable("R0 has no closed form; the analysis gives its sensitivity indices as numbers")
    return {p: _elasticity(formula, p, model) for p in sorted(formula.free_symbols, key=str)}
