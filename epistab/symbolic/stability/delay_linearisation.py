"""The linearisation of a delay equation at a constant state."""

from collections.abc import Mapping
from typing import TypeAlias

import sympy as sp

from epistab.model.equilibrium_sets import DFE
from epistab.model.functions.delays import at_constant_state
from epistab.model.model import Model
from epistab.model.requirements import require_well_mixed
from epistab.runtime.budget import budgeted
from epistab.runtime.errors import ModelError
from epistab.symbolic.algebra.jacobian import given_state, jacobian_of
from epistab.symbolic.equilibria.disease_free import at_disease_free, disease_free_state

Delay: TypeAlias = sp.Expr | tuple[sp.Expr, sp.Expr]  # a pair is a uniform window


def with_placeholders(model: Model) -> tuple[list[sp.Expr], list[sp.Symbol]]:
    """The equations with one new variable for each of the model's lags, and those variables."""
    names = {lag: sp.Dummy() for lag in model.lags}
    return [f.xreplace(names) for f in model.equations], list(names.values())


@budgeted
def delay_jacobians(
    model: Model, at: str | Mapping[sp.Symbol, sp.Expr] | None = None
) -> dict[Delay, sp.ImmutableMatrix]:
    """The matrices of y'(t) = sum of J[tau] y(t - tau), by delay; J[0] is the undelayed one.

    The key of a uniform window is its pair of ends. ``at`` is None for a general constant state,
    ``"dfe"``, or a mapping from states to formulas.

    >>> import epistab
    >>> epistab.delay_jacobians(epistab.load("hutchinson"))
    {0: Matrix([[r*(1 - N/K)]]), tau: Matrix([[-N*r/K]])}
    """
    require_well_mixed(model)
    equations, names = with_placeholders(model)
    lags, size = model.lags, len(model.states)
    constant = {name: at_constant_state(lag) for name, lag in zip(names, lags, strict=True)}
    whole = jacobian_of(equations, [*model.states, *names]).xreplace(constant)
    found: dict[Delay, sp.ImmutableMatrix] = {sp.S.Zero: whole[:, :size]}
    for n, lag in enumerate(lags):
        near, far = lag.window
        key = near if near == far else (near, far)
        term = whole[:, size + n] * jacobian_of([lag.args[0]], model.states)
        found[key] = found.get(key, sp.ImmutableMatrix.zeros(size)) + term
    if at == DFE.name:
        dfe = disease_free_state(model)
        return {delay: at_disease_free(model, matrix, dfe) for delay, matrix in found.items()}
    if isinstance(at, str):
        raise ModelError(f"'at' must be '{DFE.name}' or a mapping of states, not '{at}'")
    state = given_state(model, at)
    return {delay: matrix.xreplace(state) for delay, matrix in found.items()}
