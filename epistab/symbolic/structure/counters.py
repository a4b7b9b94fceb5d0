"""States that only count, like cumulative cases. No equilibrium lets them grow, and papers pass them over."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from epistab.model.model import Model
from epistab.runtime.errors import BudgetExceeded, NotApplicable
from epistab.symbolic.algebra.signs import Sign, sign_of
from epistab.symbolic.structure.conservation import conservation_laws


def accumulating(model: Model) -> list[sp.Symbol]:
    """Those that act on nothing but each other, and are no part of a closed population."""
    rates = dict(zip(model.states, model.equations, strict=True))
    idle: list[sp.Symbol] = []
    while True:
        used = set().union(*(f.free_symbols for x, f in rates.items() if x not in idle), model.infected)
        if not (more := [x for x in rates if x not in used and x not in idle]):
            break
        idle += more
    idle = [x for x, f in zip(model.states, model.rhs, strict=True) if x in idle and f != 0]
    with suppress(NotApplicable, BudgetExceeded):
        for law in conservation_laws(model) if idle else ():
            if all(sign_of(weight, model.domain) == Sign.POSITIVE for weight in law.weights.values()):
                idle = [x for x in idle if x not in law.weights]
    return idle


def remarks_on_counters(model: Model) -> list[str]:
    if not (listed := ", ".join(map(str, accumulating(model)[:5]))):
        return []
    return [
        f"No equation depends on {listed}, which only accumulates and rules out any "
        "equilibrium at which it still grows. Leave it out to see the equilibria of the other states."
    ]


def with_losses(model: Model, states: Collection[sp.Symbol]) -> Model:
    """Each of these states decays, and so comes to rest wherever the others do."""

    def decaying(rates: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
        return tuple(f - x if x in states else f for x, f in zip(model.states, rates, strict=False))

    rates = zip(model.states, model.rhs, strict=True)
    falling = {x for x, f in rates if x in states and sign_of(f, model.domain) not in Sign.NONNEGATIVE}
    return replace(
        model,
        real=model.real | falling,
        rhs=decaying(model.rhs),
        written=decaying(model.written),
        delayed_rhs=decaying(model.delayed_rhs),
    )
