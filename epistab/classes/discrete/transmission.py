"""The new infections of a map."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache

import sympy as sp
from sympy.utilities.iterables import subsets

from epistab.classes.shared.contacts import contacts
from epistab.model.functions.delays import Delayed
from epistab.model.model import Model
from epistab.symbolic.algebra.jacobian import jacobian_of
from epistab.symbolic.algebra.terms import Term, terms
from epistab.symbolic.structure.siphons import vanishes


def _without_a_rate(model: Model, step: sp.Expr, infected: tuple[sp.Symbol, ...]) -> sp.Expr:
    """Where the susceptibles are eliminated, transmission is what makes a step nonlinear. So it is what goes
    with the parameter without which the step is linear, as b in 1 - (1 - I)*exp(-b*I) - g*I. It is 0
    if two parameters have an equal claim.
    """
    zeros = dict.fromkeys(infected, sp.S.Zero)

    def is_linear(f: sp.Expr) -> bool:
        return not f.has(sp.nan, sp.zoo) and not any(
            sp.expand_mul(f.diff(x)).has(*infected) for x in infected
        )

    rests = [step.xreplace({p: sp.S.Zero}) for p in model.parameters if step.has(p) and not is_linear(step)]
    rests = [
        f
        for f in rests
        if is_linear(f) and any(sp.expand_mul((step - f).diff(x).xreplace(zeros)) for x in infected)
    ]
    most = max((len(f.free_symbols) for f in rests), default=0)
    best = {sp.expand_mul(f) for f in rests if len(f.free_symbols) == most}
    return step - max(rests, key=lambda f: len(f.free_symbols)) if len(best) == 1 else sp.S.Zero


def _nonlinear_terms(model: Model, steps: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    """As in Y*exp(b*X - c). Empty unless some are gains, and they vanish without infection."""
    listed = {x: [t for t in terms(f, model.state_set) if not t.shape.is_Symbol] for x, f in steps.items()}
    every, zeros = [t for own in listed.values() for t in own], dict.fromkeys(steps, sp.S.Zero)
    if all(t.sign < 0 for t in every) or any(
        t.shape == 1 or t.shape.xreplace(zeros).is_positive for t in every
    ):
        return {}
    return {x: sp.Add(*(t.value for t in own)) for x, own in listed.items()}


def _less(model: Model, step: sp.Expr, new: sp.Expr) -> sp.Expr:
    """The terms of the step that are no new infections."""
    whole, part = (
        sp.Add(*(t.value for t in terms(f, model.state_set, keep_pools=False))) for f in (step, new)
    )
    return whole - part


def _slopes(model: Model, term: Term) -> sp.Matrix:
    zeros = dict.fromkeys(model.infected, sp.S.Zero)
    return sp.ImmutableMatrix(jacobian_of([term.value], model.infected).xreplace(zeros)).expand()


def _by_infection(model: Model, term: Term) -> sp.Expr:
    """The term less its value without infection."""
    return term.value - term.value.xreplace(dict.fromkeys(model.infected, sp.S.Zero))


def _saturates(model: Model, term: Term) -> bool:
    """Whether it is nonlinear, and in the infected alone."""
    return not term.shape.is_Atom and term.shape.free_symbols & model.state_set <= set(model.infected)


def _is_gain(slopes: sp.Matrix) -> bool:
    """At a trial point, since the sign of log(1 - p) cannot be read off."""
    trial = dict.fromkeys(slopes.free_symbols, sp.Rational(3, 7))
    return bool(sp.Add(*slopes).xreplace(trial).is_positive)


def _exposed_recruits(model: Model, step: sp.Expr) -> Iterator[Term]:
    """The terms by which infection takes recruits from an uninfected state: A*exp(-c*I), or the second of
    A - A*I/(k + I). That of p*I - p*I*exp(-g - k*I) is none, since it takes from those who recover.
    """
    listed, infected = terms(step, model.state_set), set(model.infected)
    inflows = [t.coefficient.free_symbols for t in listed if t.shape == 1 and t.sign > 0]
    for term in (t for t in listed if t.shape.has(*infected)):
        is_share = term.sign < 0 and any(own and own <= term.coefficient.free_symbols for own in inflows)
        if is_share if vanishes(term.shape, infected) else term.sign > 0:
            yield term


def _with_recruits(
    model: Model, steps: Mapping[sp.Symbol, sp.Expr], new: Mapping[sp.Symbol, sp.Expr]
) -> dict[sp.Symbol, sp.Expr]:
    """With gains like f*A*(1 - exp(-c*I)), where the step of an uninfected state holds A*exp(-c*I), and like
    A*c*I/(1 + c*I), where it holds A/(1 + c*I).
    """
    exposed = [t for x in steps.keys() - new.keys() for t in _exposed_recruits(model, steps[x])]
    escapes = {t.shape for t in exposed if t.sign > 0}
    lost = {-_slopes(model, t) for t in exposed if _saturates(model, t)}
    found = dict(new)
    for x in new if exposed else ():
        for term in terms(_less(model, steps[x], new[x]), model.state_set):
            is_lost = term.shape in escapes or (_saturates(model, term) and _slopes(model, term) in lost)
            if is_lost and _is_gain(_slopes(model, term)):
                found[x] += _by_infection(model, term)
    return found


def other_map_splits(model: Model, split: Mapping[sp.Symbol, sp.Expr]) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """The split with infected births, with gains that saturate (as those of vectors may), or with both.

    A birth is taken off the uninfected, or has one of their rates that the new infections lack.
    """
    maps, zeros = model.structure.maps, dict.fromkeys(model.infected, sp.S.Zero)  # type: ignore[union-attr]
    others = [t for x, f in maps.items() if x not in zeros for t in terms(f, model.state_set)]
    rates = {f for t in others if t.value.xreplace(zeros) != 0 for f in sp.Mul.make_args(t.coefficient)}
    rates = (rates & set(model.parameters)) - sp.Tuple(*split.values()).free_symbols
    taken, births, saturating = {-t.value for t in others}, {}, {}
    for x in model.infected:
        rest = _less(model, maps[x], split.get(x, sp.S.Zero))
        gains = (t for t in terms(rest, model.state_set) if t.sign > 0 and t.shape in zeros)
        births[x] = sp.Add(
            *(t.value for t in gains if t.value in taken or rates & {*sp.Mul.make_args(t.coefficient)})
        )
        nonlinear = (t for t in terms(rest, model.state_set) if _saturates(model, t))
        saturating[x] = sp.Add(*(_by_infection(model, t) for t in nonlinear if _is_gain(_slopes(model, t))))
    for chosen in subsets([kind for kind in (births, saturating) if any(kind.values())]):
        if chosen:
            yield {x: sp.Add(split.get(x, 0), *(kind[x] for kind in chosen)) for x in model.infected}


def _written_out(
    stated: Mapping[sp.Symbol, sp.Expr], infected: tuple[sp.Symbol, ...]
) -> dict[sp.Symbol, sp.Expr]:
    """The steps without the next values of uninfected states.

    Where an infected state multiplies one, as in b*S(t+1)*I, the present value gives the same linear terms.
    Elsewhere, as in S - S(t+1), its own step may hold the infection.
    """
    names = {Delayed(y, -1): sp.Dummy() for y in stated}
    zeros = dict.fromkeys([*infected, *(names[Delayed(y, -1)] for y in infected)], sp.S.Zero)

    @cache
    def step(x: sp.Symbol) -> sp.Expr:
        used = [y for y in stated if y not in infected and stated[x].has(Delayed(y, -1))]
        if not used:
            return stated[x]
        slopes = jacobian_of([stated[x].xreplace(names)], [names[Delayed(y, -1)] for y in used]).xreplace(
            zeros
        )
        pairs = zip(used, slopes, strict=True)
        return stated[x].xreplace({Delayed(y, -1): y if slope == 0 else step(y) for y, slope in pairs})

    return {x: step(x) for x in stated}


def map_split(
    model: Model, stated: Mapping[sp.Symbol, sp.Expr], infected: tuple[sp.Symbol, ...]
) -> dict[sp.Symbol, sp.Expr]:
    """From the steps as they are ``stated``, which may hold the next values of other states.

    The next value of an infected state passes on its share of new infections. If none can be told from
    survival, the whole change is returned. V is then 0, so R0 is refused until a line names them.
    """
    stated = _written_out(stated, infected)
    present = {Delayed(x, -1): x for x in model.states}
    steps, zeros = {x: stated[x].xreplace(present) for x in infected}, dict.fromkeys(infected, sp.S.Zero)
    changes = {x: stated[x].xreplace(present) - x for x in model.states}
    new = contacts(list(steps.items()), set(infected), model.state_set - set(infected), changes, {})
    found = dict(zip(steps, new, strict=True))
    has_none = not any(found.values())
    for x, step in steps.items():
        if has_none or sp.expand_mul(found[x].xreplace(zeros)) != 0:
            found[x] = _without_a_rate(model, step, infected)
    if not any(found.values()) and not (found := _nonlinear_terms(model, steps)):
        return {x: model.rhs[model.states.index(x)] for x in infected}
    every = {x: f.xreplace(present) for x, f in stated.items()}
    found = _with_recruits(replace(model, infected=infected), every, found)

    @cache
    def with_shares(x: sp.Symbol) -> sp.Expr:
        sources = {Delayed(y, -1): sp.Dummy() for y in infected if stated[x].has(Delayed(y, -1))}
        step, back = stated[x].xreplace(sources), {name: lag.args[0] for lag, name in sources.items()}
        shares = (
            step.xreplace(present).diff(name).xreplace(back) * with_shares(y) for name, y in back.items()
        )
        return sp.Add(found[x], *shares)

    return {x: with_shares(x) for x in infected}
