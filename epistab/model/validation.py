"""Checks that a model's values keep its assumptions and leave its formulas defined."""

from typing import TYPE_CHECKING, Any, TypeVar

import sympy as sp

from epistab.classes.space.model.structure import Heat
from epistab.model.arithmetic import substituted
from epistab.model.delays import Averaged, Lag
from epistab.runtime.errors import ModelError, on_line

if TYPE_CHECKING:
    from epistab.model.model import Model

M = TypeVar("M", bound="Model")


def _check_defined(model: "Model") -> None:
    formulas = [
        *model.definitions.items(),
        *zip(model.states, model._equations, strict=True),
        *((("initial", x), value) for x, value in model.initial.items()),
        *((("dfe", x), value) for x, value in model.dfe.items()),
    ]
    seen: set[sp.Basic] = set()

    def check(expression: sp.Expr, about: Any) -> None:
        if expression.is_Add or expression.is_Mul:
            if expression not in seen:
                seen.add(expression)
                for part in expression.args:
                    check(part, about)
        elif expression.args and not isinstance(expression, sp.Integral):
            try:
                substituted(expression, model.values)
            except ModelError as error:
                used = sorted(expression.free_symbols & model.values.keys(), key=str)[:6]
                where = " with " + ", ".join(f"{p} = {model.values[p]}" for p in used) if used else ""
                about = expression if expression in model._lines else about
                raise model._error(f"{error.cause} ({str(expression)[:60]}{where})", about) from None

    for about, formula in formulas:
        check(formula, about)
    fixed = (
        {p: value for p, value in model.values.items() if p not in model._changed_by_events}
        if model.events
        else {}
    )
    for event in model.events:
        with on_line(event.line or 0, model._origin):
            for formula in event.formulas:
                substituted(formula, fixed)


def _check_assumptions(model: "Model") -> None:
    start = {x: value.xreplace(model.values) for x, value in model.initial.items()}
    known = {**model.values, **{x: value for x, value in start.items() if value.is_number}}
    for assumption in model.assumptions:
        condition, symbols = assumption.condition, sorted(assumption.condition.free_symbols, key=str)
        try:
            holds = substituted(condition, known)
        except ModelError as error:
            raise ModelError(error.cause, assumption.line, model._origin) from None
        zero_at_open_end = condition.is_Relational and all(s.xreplace(known) == 0 for s in condition.args)
        if holds == sp.false and not zero_at_open_end:
            shown = ", ".join(
                f"{s}{'(0)' * (s in start)} = {float(known[s]):g}" for s in symbols if s in known
            )
            raise ModelError(f"{shown} is against 'assume {condition}'", assumption.line, model._origin)
        for symbol in symbols:
            if model.domain(symbol).is_empty:
                raise ModelError(
                    f"the assumptions leave no value for '{symbol}'", assumption.line, model._origin
                )
    for x, value in start.items():
        if value.is_number and value < 0 and model.domain(x).is_nonnegative:
            raise model._error(f"{x}(0) is negative. If {x} may be, add the line 'real: {x}'", ("initial", x))


def _check_delays(model: "Model") -> None:
    for key in model._lines:
        if isinstance(key, tuple) and key[0] == "delay" and key[1].free_symbols <= set(model.parameters):
            _check_delay(model, key[1])
    for lag in model._lags:
        near, far = (_check_delay(model, end) for end in lag.window)
        if isinstance(lag, Averaged) and (far - near).is_number and far <= near and far != 0:
            raise model._error(
                f"the window of {lag} is empty: it runs from {near} to {far}", ("delay", lag.window[1])
            )


def _check_delay(model: "Model", delay: sp.Expr) -> sp.Expr:
    value = delay.xreplace(model.values)
    if all(term.could_extract_minus_sign() for term in sp.Add.make_args(delay)) and not value.is_nonnegative:
        raise model._error(
            f"t + {-delay} lies in the future: advanced arguments are not supported", ("delay", delay)
        )
    if value.is_negative:
        raise model._error(
            f"the delay {delay} is {float(value):g}: a negative delay looks into the future", ("delay", delay)
        )
    return value


def _check_ages(model: "Model") -> None:
    if model.age:
        start, end = (limit.xreplace(model.values) for limit in (model.age.start, model.age.end))
        if (end - start).is_nonpositive:
            raise model._error(f"the age range from {start} to {end} is empty", "age")


def _check_space(model: "Model") -> None:
    space = model.space and model.space.mapped(lambda formula: formula.xreplace(model.values))
    if not space:
        return
    if space.bounds and (space.bounds[1] - space.bounds[0]).is_nonpositive:
        raise model._error(f"the line from {space.bounds[0]} to {space.bounds[1]} is empty", "space")
    for x, f in space.reactions.items():
        for size in (space.diffusion[x], *(heat.args[1] for heat in f.atoms(Heat))):
            if size.is_negative or (
                size.is_Mul
                and size.could_extract_minus_sign()
                and not size.has(sp.Add)
                and not size.free_symbols & model.real
            ):
                raise model._error(
                    f"the diffusion in the equation of {x} is negative ({size}), so the model is ill-posed", x
                )
        present = (f + x).replace(
            lambda part: isinstance(part, Lag) and part.window[0] != 0, lambda _: sp.Dummy()
        )
        if x in space.differences and present.has(*space.differences):
            raise model._error(
                f"{x}(t) may use the states of difference equations only at a positive delay", x
            )


def validated(model: M) -> M:
    """The model, once its values are found to keep its assumptions and its formulas defined."""
    _check_defined(model)
    _check_assumptions(model)
    _check_delays(model)
    _check_ages(model)
    _check_space(model)
    return model
