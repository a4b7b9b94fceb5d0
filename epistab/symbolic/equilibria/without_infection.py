"""The system without infection, and the constraints that single out one of its equilibria."""

import random
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from epistab.model.model import Model, state_limits
from epistab.model.names import fresh
from epistab.model.requirements import require_autonomous, require_infected
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.algebra.field import Field, is_cheap_to_expand
from epistab.symbolic.algebra.jacobian import Differentiator
from epistab.symbolic.algebra.terms import denominators, terms
from epistab.symbolic.structure.conservation import (
    Weights,
    conserved_weights,
    constant_weights,
    in_transit,
    named_laws,
    true_weights,
    weighted,
)
from epistab.symbolic.structure.flows import structure
from epistab.symbolic.structure.sizes import stated_size

UNDEFINED = (sp.nan, sp.zoo, sp.oo, -sp.oo)


@dataclass(frozen=True)
class UninfectedSystem:
    """The model without infection, and sets of constraints that each single out a state, to try in order."""

    model: Model
    nonzero: list[sp.Expr]
    attempts: list[list[sp.Expr]]
    totals: dict[sp.Symbol, sp.Expr | None]


def settled(model: Model, expression: sp.Basic) -> sp.Basic:
    """Decide what the domain decides, such as min(0, k) or 0^n, and else what the values do."""
    open_ones = [p for p in expression.atoms(sp.Pow) if p.base == 0]
    open_ones += expression.atoms(sp.Rel, sp.Min, sp.Max, sp.Abs)
    if not open_ones:
        return expression
    domains = {s: model.domain(s) for piece in open_ones for s in piece.free_symbols}
    positive = (s for s, d in domains.items() if d.is_nonnegative and (d.lower_open or d.lower > 0))
    signed = {s: sp.Dummy(positive=True) for s in positive}
    expression = expression.xreplace(signed).xreplace({dummy: s for s, dummy in signed.items()})
    rule = {p: p.xreplace(model.values) for p in expression.atoms(sp.Pow) if p.base == 0}
    if not all(value.is_number for value in rule.values()):
        raise NotApplicable("the equations at the disease-free state depend on an exponent that has no value")
    return expression.xreplace(rule)


def _without_infection(model: Model) -> tuple[Model, list[sp.Expr]]:
    require_autonomous(model)
    require_infected(model)
    for x in model.dfe.keys() & model.infected:
        raise model.source.error(f"'{x}' is infected, so it is 0 at the disease-free state", ("dfe", x))
    zeros = dict.fromkeys(model.infected, sp.S.Zero)
    divisors = [d.xreplace(zeros) for d in denominators(model.rhs, model.state_set)]
    emptied = model.replaced(zeros)
    rates = {x: settled(model, f) for x, f in zip(model.states, emptied.rhs, strict=True)}
    if 0 in divisors or any(f.has(*UNDEFINED) for f in rates.values()):
        raise NotApplicable("the equations are undefined where the infected states vanish")
    for x in model.infected:
        if (f := rates[x]) != 0 and (not is_cheap_to_expand([f]) or Field([f]).ratio(f)):
            raise NotApplicable(
                f"R0 is not defined: with the infected states at zero, {x}' is {f} and not 0. "
                "Is a state missing from the 'infected:' line, or is infection imported?"
            )
    kept = tuple(x for x in model.states if x not in zeros)
    rhs = tuple(rates[x] for x in kept)
    smaller = replace(
        emptied, states=kept, rhs=rhs, written=rhs, infected=(), new_infections={}, delayed_rhs=()
    )
    return smaller, [d for d in divisors if d.free_symbols]


def as_flows(model: Model, change: sp.Expr) -> sp.Expr:
    """Like terms are collected, and what infection scales is split into its whole and the share that goes."""
    zeros = dict.fromkeys(model.infected, sp.S.Zero)
    rates: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for term in terms(change, model.state_set, keep_pools=False):
        rate, whole = term.shape.xreplace(zeros).as_independent(*model.states, as_Add=False)
        is_scaled = term.shape.has(*model.infected) and rate not in (0, *UNDEFINED)
        if not is_scaled or sp.denom(whole) != 1:  # a new divisor could vanish where the old one does not
            rates[term.shape] += term.coefficient
        else:
            rates[whole] += term.coefficient * rate
            rates[whole * (1 - term.shape / (rate * whole))] -= term.coefficient * rate
    return sp.Add(*(sp.factor(rate) * shape for shape, rate in rates.items()))


def _with_plain_losses(model: Model) -> Model:
    """The loss -S*(1 - exp(-b*I)) looks like a gain if it is written S*exp(-b*I) - S."""
    zeros = dict.fromkeys(model.infected, sp.S.Zero)

    def is_misleading(x: sp.Symbol, f: sp.Expr) -> bool:
        gains = (term.shape for term in terms(f, model.state_set) if term.sign > 0)
        return x not in zeros and any(shape.has(*zeros) and shape.xreplace(zeros) == x for shape in gains)

    if not any(map(is_misleading, model.states, model.rhs)):
        return model
    return replace(model, rhs=tuple(as_flows(model, f) for f in model.rhs))


def _levels(model: Model, laws: list[Weights], as_written: Model) -> list[sp.Expr | None]:
    """The level of each quantity that is conserved without infection, in a wholly susceptible population.

    Those who start infected, or in a later state such as hospital or recovery, are counted back to the
    classes that infection draws on, in proportion to their sizes. None stands for an unknown level.
    """
    found = structure(_with_plain_losses(as_written))
    moves = [(gain.source, gain.target) for gain in found.gains if gain.source is not None]
    losing = {x for x, own in found.terms.items() for t in own if t.sign < 0 and t.shape.has(*model.infected)}
    gaining = {g.target for g in found.gains if g.term.shape.has(*model.infected)}
    drained = [not losing.isdisjoint(law) for law in laws]
    fed = [any(x in gaining for x in law) or any(b in law and a not in law for a, b in moves) for law in laws]
    passed = set(model.infected) | gaining  # the states that one reaches through infection
    while later := {b for a, b in moves if a in passed and a not in losing - set(model.infected)} - passed:
        passed |= later
    passed -= losing - set(model.infected)
    levels = [weighted(law).xreplace(model.initial) if model.initial else None for law in laws]
    for population in map(set, found.populations()):
        own = [n for n, law in enumerate(laws) if not population.isdisjoint(law)]
        susceptible = [n for n in own if drained[n]]
        spent = [n for n in own if fed[n] and not drained[n]]
        if not model.initial:
            naive = any(not fed[n] for n in susceptible)
            spent += [n for n in susceptible if fed[n] and naive]
            unknown, size = [n for n in susceptible if n not in spent], stated_size(as_written, population)
            if len(unknown) == 1 and size is not None:
                levels[unknown[0]] = size if size in model.parameters else as_written.values[size]
        elif susceptible:
            returning = (passed | {x for n in spent for x in laws[n]}) & population
            returning -= {x for n in susceptible for x in laws[n] if x not in passed}
            start = {**model.initial, **dict.fromkeys(returning, sp.S.Zero)}
            back = sp.Add(*(model.initial.get(x, 0) for x in returning))
            sizes = {n: weighted(laws[n]).xreplace(start) for n in susceptible}
            units = {n: next(w for x, w in laws[n].items() if x in losing) for n in susceptible}
            whole = sp.Add(*(sizes[n] / units[n] for n in susceptible))
            for n in susceptible:
                whole_share = units[n] if n == susceptible[0] else 0
                share = sizes[n] / whole if whole != 0 else whole_share
                levels[n] = sizes[n] + back * share
        for n in spent:
            levels[n] = sp.S.Zero
    zeros = dict.fromkeys(model.infected, sp.S.Zero)
    for n, law in enumerate(laws) if model.history else ():  # the past adds to it, so it is left open
        if (waiting := in_transit(model, law).xreplace(zeros)).has(*model.history):
            is_steady = waiting.xreplace({**model.initial, **model.history}) == waiting.xreplace(
                model.initial
            )
            levels[n] = levels[n] if is_steady else None
    return levels


def _independent(uninfected: Model, candidates: list[sp.Expr], count: int) -> list[sp.Expr]:
    """The first ``count`` linear constraints that the equations and the earlier ones do not imply."""
    if len(candidates) <= count:
        return candidates
    sample, differentiate = random.Random(0), Differentiator(uninfected.states)
    symbols = set().union(*(e.free_symbols for e in (*uninfected.rhs, *candidates)))
    point = {s: sp.Float(sample.uniform(0.2, 0.4)) for s in sorted(symbols, key=str)}

    def row(expression: sp.Expr) -> np.ndarray:
        gradient = differentiate(expression)
        values = np.array([float(gradient.get(x, sp.S.Zero).xreplace(point)) for x in uninfected.states])
        return values / (np.linalg.norm(values) or 1)

    _, sizes, rows = np.linalg.svd(np.array([row(f) for f in uninfected.rhs]))
    basis = list(rows[: len(sizes) - count])
    chosen: list[sp.Expr] = []
    for candidate in candidates:
        new = row(candidate)
        new = new - sum((new @ old) * old for old in basis)
        if np.linalg.norm(new) > 1e-7 and len(chosen) < count:
            basis.append(new / np.linalg.norm(new))
            chosen.append(candidate)
    return chosen


def uninfected_system(model: Model, as_written: Model | None = None) -> UninfectedSystem:
    """``as_written`` is the model before numbers replaced its parameters, whose flows are easier to read."""
    uninfected, nonzero = _without_infection(model)
    pins = [x - value for x, value in model.dfe.items()]
    laws = conserved_weights(uninfected.rhs, uninfected.states)
    if not laws:
        return UninfectedSystem(uninfected, nonzero, [pins], {})
    totals: dict[sp.Symbol, sp.Expr | None] = {}
    whole: list[sp.Expr] = []
    emptied: list[sp.Expr] = []
    parts: list[sp.Expr] = []
    plain = true_weights(model) if model.delays else constant_weights((as_written or model).rhs, model.states)
    conserved = named_laws(model, [law for law in plain if all(weight.is_number for weight in law.values())])
    if len(laws) > len(conserved):  # where some die on the way, what is conserved is no head count
        populations = list(map(set, structure(as_written or model).populations()))
        conserved = tuple(
            law
            for law in conserved
            if len(set(law.weights.values())) == 1
            or not any(own >= law.weights.keys() for own in populations)
        )
    is_weighted = bool(model.initial) and not model.delays and len(laws) > len(conserved)
    if is_weighted and len(every := conserved_weights(model.rhs, model.states)) == len(laws):
        # Infection breaks no law, so the initial values fix the state, even if the weights hold parameters.
        units = (next((w for x, w in law.items() if x in uninfected.state_set), 1) for law in every)
        scaled = [{x: w / unit for x, w in law.items()} for law, unit in zip(every, units, strict=True)]
        conserved = named_laws(model, scaled)
    for law in conserved:
        quantity = law.quantity.xreplace(dict.fromkeys(model.infected, sp.S.Zero))
        is_stated = law.level is None and stated_size(as_written or model, law.weights) is not None
        if quantity != 0 and not is_stated and (law.level is not None or not (pins or law.in_transit != 0)):
            whole.append(quantity - law.total)
            if law.total.is_Symbol and law.total not in model.parameters:
                totals[law.total] = law.level
    for weights, level in zip(laws, _levels(model, laws, as_written or model), strict=True):
        if level is None or (level.is_number and level != 0):
            first = next(iter(weights)).name
            wanted = first.replace("[", "_0[") if "[" in first else f"{first}_0"
            name = sp.Symbol(fresh([wanted], {*model.symbols, *map(str, totals)}))
            totals[name], level = level, name
        (emptied if level == 0 else parts).append(weighted(weights) - level)
    orders = [pins + whole + emptied + parts]
    if whole and (pins or model.delays or is_weighted):
        orders.append(pins + emptied + parts)
    attempts = [list(dict.fromkeys(pins + _independent(uninfected, order, len(laws)))) for order in orders]
    used = set().union(*(constraint.free_symbols for attempt in attempts for constraint in attempt))
    totals = {name: value for name, value in totals.items() if name in used}
    return UninfectedSystem(uninfected, nonzero, attempts, totals)


def preference(state: Sequence[float], growth: float, scale: float) -> tuple[bool, int, float]:
    """Larger for the better disease-free state: stable without infection, then fuller, then larger."""
    return growth <= 1e-9 * scale, sum(value != 0 for value in state), sum(state)


def contradiction(model: Model, state: Mapping[sp.Symbol, object]) -> Exception:
    """The error for a ``dfe:`` line that no disease-free state obeys."""
    consistent = ", ".join(f"{x} = {state[x]}" for x in model.dfe)
    return model.source.error(
        f"the 'dfe:' line contradicts the equations, which give {consistent}", ("dfe", next(iter(model.dfe)))
    )


def no_state(model: Model) -> NotApplicable:
    """The refusal for a model in which no disease-free state is found."""
    if any(limit.has(sp.Eq) for limit in state_limits(model)):
        return NotApplicable(
            "no disease-free equilibrium was found that keeps the assumed equality among the states. Here an "
            "'assume' line does not set the size of a total: give initial values or a 'dfe:' line"
        )
    return NotApplicable(
        "the model has no disease-free equilibrium inside its domain. A population that grows or dies out "
        "has one only in fractions"
    )
