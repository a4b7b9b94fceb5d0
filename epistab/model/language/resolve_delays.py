"""Bring a model's delays into normal form: on single states, with gamma kernels as chains of states."""

from dataclasses import replace
from itertools import pairwise

import sympy as sp
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from epistab.model.functions.delays import (
    Averaged,
    Delayed,
    GammaDelayed,
    Lag,
    at_constant_state,
    lags_in,
    shifted,
)
from epistab.model.model import Model
from epistab.model.names import family_of, fresh, indexed
from epistab.runtime import limits
from epistab.runtime.words import counted


def _check_constant(model: Model, lag: Lag) -> None:
    def is_timed(expression: sp.Expr) -> bool:
        return model.time is not None and expression.has(model.time)

    for delay in lag.window:
        about, cause = ("delay", delay), f"the delay {delay} depends on"
        for x in sorted(delay.free_symbols & model.state_set, key=str):
            raise model.source.error(f"{cause} {x}: state-dependent delays are not supported", about)
        if is_timed(delay):
            raise model.source.error(f"{cause} the time: only constant delays are supported", about)
    if isinstance(lag, Averaged) and (lag.args[0].has(Lag) or is_timed(lag.args[0])):
        about = ("delay", lag.window[1])
        raise model.source.error("uniform_delay cannot average what holds a delay or the time", about)


def _with_chain(model: Model, lag: GammaDelayed) -> Model:
    """The linear chain trick: z_1' = (n/mean)(g - z_1), z_k' = (n/mean)(z_(k-1) - z_k); z_n averages g."""
    value, mean, shape = lag.args
    about = ("delay", mean)
    if len(model.states) + shape > limits.STATES:
        raise model.source.error(f"the model has more than the limit of {limits.STATES} states", about)
    taken = {family_of(name) for name in model.symbols}
    stem = value.name.translate(str.maketrans(",", "_", "[]")) + "_lag" if value.is_Symbol else "lag"
    family = fresh([stem, *(f"{stem}{n}" for n in range(2, len(model.states) + 3))], taken)
    chain = [sp.Symbol(indexed(family, [n + 1])) for n in range(shape)]
    rates = tuple(sp.Add(shape * before / mean, -shape * z / mean) for before, z in pairwise([value, *chain]))
    steady = at_constant_state(value)
    is_infected = model.infected and steady.xreplace(dict.fromkeys(model.infected, sp.S.Zero)) == 0
    has_signed_part = any(not model.domain(s).is_nonnegative for s in steady.free_symbols)
    is_signed = (
        has_signed_part or steady.could_extract_minus_sign() or (not is_infected and _has_loss(model, steady))
    )
    as_written = {
        own: chain[-1]
        for f in (*model.written, *model.written_definitions.values())
        for own in f.atoms(GammaDelayed)
        if own.xreplace(model.definitions) == lag
    }
    started = chain if model.initial else []
    start = {z: _start_of_chain(model, steady, n, shape / mean) for n, z in enumerate(started, 1)}
    smaller = model.replaced({lag: chain[-1], **as_written})
    lines = model.source.lines
    return replace(
        smaller,
        states=(*model.states, *chain),
        rhs=smaller.rhs + rates,
        written=smaller.written + rates,
        initial={**model.initial, **start},
        infected=(*model.infected, *(chain if is_infected else ())),
        real=model.real | frozenset(chain if is_signed else ()),
        notes=(
            *model.notes,
            f"{lag} is {chain[-1]}, the end of a chain of {counted(int(shape), 'added state')}.",
        ),
        source=replace(
            model.source,
            lines={**lines, **dict.fromkeys(chain, lines.get(about, 0))},
            chains=model.source.chains | set(chain),
        ),
    )


def _has_loss(model: Model, value: sp.Expr) -> bool:
    """Whether it subtracts some function of the states, as b*x - d does and (1 - p)*x does not.

    A logarithm or a sine counts as doing so.
    """
    if any(f.has(*model.states) for f in value.atoms(sp.log, TrigonometricFunction)):
        return True
    parts = [
        term.as_independent(*model.states, as_Add=False)
        for term in sp.Add.make_args(sp.expand(sp.numer(value)))
    ]
    gains = {shape for rate, shape in parts if not rate.could_extract_minus_sign()}
    return any(shape not in gains for _, shape in parts)


def _start_of_chain(model: Model, value: sp.Expr, order: int, rate: sp.Expr) -> sp.Expr:
    """The history averaged with the gamma kernel of this link."""
    t, past = sp.Symbol("t"), value.xreplace({**model.initial, **model.history})
    if not past.has(t):
        return past
    return sp.Integral(
        past * rate**order * (-t) ** (order - 1) * sp.exp(rate * t) / sp.factorial(order - 1), (t, -sp.oo, 0)
    )


def _is_innermost_gamma(lag: Lag) -> bool:
    return isinstance(lag, GammaDelayed) and not lag.args[0].has(GammaDelayed)


def with_delays_resolved(model: Model) -> Model:
    """Takes a model whose ``rhs`` holds the delays as typed."""
    lags = lags_in(model.rhs)
    for lag in lags:
        _check_constant(model, lag)
    if not lags:
        return model
    while chains := [lag for lag in lags_in(model.rhs) if _is_innermost_gamma(lag)]:
        model = _with_chain(model, chains[0])

    def on_states(expression: sp.Expr) -> sp.Expr:
        return expression.replace(
            lambda part: isinstance(part, Delayed),
            lambda lag: shifted(lag.args[0], lag.args[1], model.states, model.time),
        )

    full = tuple(map(on_states, model.rhs))
    definitions = {name: on_states(value) for name, value in model.definitions.items()}
    return replace(model, rhs=tuple(map(at_constant_state, full)), delayed_rhs=full, definitions=definitions)
