"""Build a :class:`Model` from SymPy expressions."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef

from epistab.model.language.resolve_delays import with_delays_resolved
from epistab.model.model import Assumption, Model, Value
from epistab.runtime.errors import ModelError


def exact_expression(expression: sp.Expr | float) -> sp.Expr:
    try:
        found = sp.sympify(expression, strict=True)
    except sp.SympifyError:
        raise ModelError(f"{expression!r} is not a SymPy expression. For text, use epistab.parse") from None
    if not isinstance(found, sp.Basic) or found.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise ModelError(f"{found} is not a finite expression")
    for unknown in found.atoms(AppliedUndef, sp.Derivative, sp.Integral, sp.Sum):
        raise ModelError(f"{unknown} cannot be used: states and parameters must be plain symbols")
    return found.xreplace({number: sp.Rational(repr(float(number))) for number in found.atoms(sp.Float)})


def model_from_sympy(
    equations: Mapping[sp.Symbol, sp.Expr],
    *,
    values: Mapping[sp.Symbol, Value],
    initial: Mapping[sp.Symbol, Value],
    infected: Iterable[sp.Symbol],
    assume: Iterable[sp.Basic],
    real: Iterable[sp.Symbol],
    time: sp.Symbol | None,
    name: str,
) -> Model:
    states, infected = tuple(equations), tuple(infected)
    if not states or not all(isinstance(state, sp.Symbol) for state in states):
        raise ModelError("the equations must map SymPy symbols to their derivatives")
    rhs = tuple(map(exact_expression, equations.values()))
    starts = [value for value in initial.values() if isinstance(value, sp.Expr)]
    symbols = set(states).union(*(formula.free_symbols for formula in (*rhs, *starts)))
    if len({symbol.name for symbol in symbols}) < len(symbols):
        raise ModelError("two different symbols have the same name; their SymPy assumptions differ")
    for stranger in set(infected) - set(states):
        raise ModelError(f"the infected '{stranger}' is not a state")
    model = Model(
        states=states,
        rhs=rhs,
        written=rhs,
        parameters=tuple(sorted(symbols - {*states, time}, key=str)),
        infected=infected,
        real=frozenset(real),
        time=time if time in symbols else None,
        name=name,
    )
    conditions = [part for condition in assume for part in sp.And.make_args(exact_expression(condition))]
    model = replace(model, assumptions=tuple(Assumption(c) for c in conditions if c != sp.true))
    return with_delays_resolved(model).with_values(
        {**values, **{f"{state}(0)": value for state, value in initial.items()}}
    )
