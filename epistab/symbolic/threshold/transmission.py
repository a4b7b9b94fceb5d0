"""The default split of the infected equations into new infections and transitions.

New infections are the terms by which infection is transmitted:

- what an infected state gains from an uninfected one;
- contacts: products of an infected state with a susceptible one, or with a pool such as N - I - R;
- infected births, which share a rate with the births of the uninfected;
- a host state's growth in proportion to itself, as in a model whose S is eliminated.

What one infected state gains from another (progression, relapse, treatment failure, travel), what is
shed into the environment and what grows there are transitions.
"""

from collections import defaultdict
from collections.abc import Mapping
from itertools import product

import sympy as sp

from epistab.model.functions.delays import Lag, at_constant_state
from epistab.model.model import Model
from epistab.model.names import stem
from epistab.model.requirements import require_infected
from epistab.symbolic.algebra.terms import Term, terms
from epistab.symbolic.structure.flows import Gain, Structure, monomials, structure


def _is_contact(term: Term, infected: set[sp.Symbol], states: frozenset[sp.Symbol]) -> bool:
    factors = [f for f in sp.Mul.make_args(term.shape) if not (f.is_Pow and f.exp.is_negative)]
    meeting = [f for f in factors if not f.is_Function or (f.free_symbols & states) - infected]
    return (
        len(meeting) > 1
        or any((f.free_symbols & states) - infected for f in meeting)
        or (len(factors) > 1 and any(f.is_Add for f in factors))
    )


def _takes_back(found: Structure, loss: Term, x: sp.Symbol, gain: Term) -> bool:
    """Whether a loss is part of a transmission term multiplied out, like the -beta*V*I of beta*(1 - V)*I.

    It then carries that term's rate, and holds the susceptible state if the term draws on one. A death
    c*S*I beside beta*S*I or c*b*S*I does not.
    """
    drawn = found.losses[gain.shape].keys() & gain.shape.free_symbols
    if loss.sign > 0 or loss.shape == x or not drawn - {x} <= loss.shape.free_symbols:
        return False
    own, other = loss.coefficient.free_symbols, gain.coefficient.free_symbols
    size, factor = -gain.coefficient / loss.coefficient, loss.shape / gain.shape
    is_named = sp.numer(gain.coefficient).free_symbols or size.as_coeff_Mul()[0] == 1
    if other and own >= other and is_named:
        return True
    # Otherwise the rates say little, so the shapes must fit too: beta*N*I - beta*I^2, or 2*I - 2*I^2/N.
    pool = sp.Mul(*pools_of(gain, x))
    if factor != 1 and (size in pool.free_symbols or size == 1 != gain.coefficient):  # 2*I*(1 - I) - 2*V*I
        factor *= pool
    if not factor.is_Symbol:
        return bool(size == 1 and (factor == 1 or _is_part_of_whole(found, factor, x, gain)))
    if size == 1 or (not other and size.is_Symbol):
        return True
    crowding = (t for t in found.terms[x] if t.sign < 0 and t.shape == gain.shape * x)
    rates = (sp.numer(t.coefficient).free_symbols for t in (loss, *crowding))
    return any(rate and rate <= own and rate < other for rate in rates)


def _is_part_of_whole(found: Structure, factor: sp.Expr, x: sp.Symbol, gain: Term) -> bool:
    """Whether the factor is V/N and the gain is the first term of 2*(N - x - V)*x, where N is a state."""
    part, whole = sp.fraction(factor)
    own_part = -gain.value * x / whole
    if not (part.is_Symbol and whole.is_Symbol):
        return False
    gained = {t.shape for t in found.terms[part] if t.sign > 0}
    breeds = any(part in sp.Mul.make_args(shape) for shape in gained)
    is_other_species = breeds and part not in found.infected and not gained & {whole, *found.infected}
    return not is_other_species and any(t.value == own_part for t in found.terms[x])


def pools_of(term: Term, x: sp.Symbol) -> list[sp.Expr]:
    return [f for f in sp.Mul.make_args(term.shape) if f.is_Add and f.has(x)]


def _draws_on_hosts(found: Structure, x: sp.Symbol, term: Term) -> bool:
    """Whether some state loses what x gains, or x uses up a pool, which may be multiplied out."""
    is_taken_back = any(_takes_back(found, loss, x, term) for loss in found.terms[x])
    return bool(found.losses[term.shape].keys() - {x} or pools_of(term, x) or is_taken_back)


def _is_opened_contact(found: Structure, gain: Gain) -> bool:
    """Whether the gain is the first term of a contact with another state, as b*Y is of b*(N - I)*Y/N."""
    x, term = gain.target, gain.term
    losses = (t for t in found.terms[x] if t.shape != term.shape and t.shape.has(term.shape))
    return not term.shape.has(x) and any(_takes_back(found, t, x, term) for t in losses)


def default_split(model: Model) -> dict[sp.Symbol, list[Term]]:
    found, infected, states = structure(model), set(model.infected), model.state_set
    gains = [g for g in found.gains if g.target in infected and infected & g.term.shape.free_symbols]
    new: dict[sp.Symbol, list[Term]] = defaultdict(list)
    doubtful: list[Gain] = []
    for gain in gains:
        x, term, is_contact = gain.target, gain.term, _is_contact(gain.term, infected, states)
        meets_others = is_contact and term.shape.free_symbols & states != {x}
        is_from_others = gain.source not in infected and (gain.source is not None or meets_others)
        if is_from_others and not is_relapse(model, found, gain):
            new[x].append(term)
        elif not (gain.in_full or (is_contact and gain.source is not None)):
            doubtful.append(gain)
    drawing = {x for x, own in new.items() if any(_draws_on_hosts(found, x, term) for term in own)}
    for x in new.keys() - drawing if drawing else ():  # shedding or growth that a drug or a nutrient scales
        del new[x]
    # What leaves a state as it enters, as a delayed copy of its new infections does, is still new.
    entering = {(x, term.shape) for x, own in new.items() for term in own if not term.shape.is_Symbol}
    for gain in (gain for gain in gains if (gain.source, gain.term.shape) in entering):
        new[gain.target].append(gain.term)
    births = found.birth_rates
    opened = [g for g in doubtful if _is_opened_contact(found, g)]
    hosts = set(new) | {g.target for g in gains if g.source is not None or g in opened}
    fed = {gain.target for gain in doubtful if new and gain.target not in gain.term.shape.free_symbols}
    born, unexplained = [], []
    for gain in doubtful:
        x, term = gain.target, gain.term
        is_entered = x in new or any(g.target == x and g != gain for g in opened)
        is_birth = births & term.coefficient.free_symbols and is_entered and not _exchange(found, gain)
        if is_birth and not is_relapse(model, found, gain):
            born.append(gain)
        elif x in term.shape.free_symbols:
            lost = (t for t in found.terms[x] if t.sign < 0 and t.shape == term.shape)
            offsets_a_loss = term.shape != x and any(not is_delayed(model, x, t) for t in lost)
            if offsets_a_loss:
                unexplained.append(gain)
            elif (x in hosts or x not in fed) and not is_relapse(model, found, gain):
                new[x].append(term)
        elif gain in opened:
            new[x].append(term)
        elif gain.source is None and not _exchange(found, gain):
            unexplained.append(gain)
    # A gain from nowhere is new if nothing else is, or if it is a second route with a rate of the first.
    named = {x: sp.Tuple(*(sp.numer(t.coefficient) for t in own)).free_symbols for x, own in new.items()}
    for gain in unexplained:
        shape, rates = gain.term.shape, gain.term.coefficient.free_symbols
        if not named or (shape.is_Symbol and rates & named.get(gain.target, set())):
            new[gain.target].append(gain.term)
    # Contacts that go straight back to those they were drawn from, like a reduction in beta, never happened.
    drawn = {(g.target, g.source, g.term.shape) for g in gains if not g.term.shape.is_Symbol}
    returned = {
        (g.source, -g.term.value)
        for g in found.gains
        if g.target not in infected and (g.source, g.target, g.term.shape) in drawn
    }
    for x, own in new.items():
        rates, contacts = list(own), {term.shape for term in own if not term.shape.is_Symbol}
        # A stage of fixed length is left by a delayed copy of its inflow.
        copies = (t for t in found.terms[x] if t.shape in contacts and any(_shares_rate(t, r) for r in rates))
        returned |= {(x, t.value) for t in copies if is_delayed(model, x, t)}
        returned |= {
            (x, t.value) for t in found.terms[x] if t.shape in contacts and _is_spared(model, found, t)
        }
        own += [
            t
            for t in found.terms[x]
            if t.sign < 0
            and (
                (x, t.value) in returned
                or any(_takes_back(found, t, x, r) or is_prevented_contact(t, r, infected) for r in rates)
            )
        ]
    for gain in born:
        new[gain.target].append(gain.term)
    for _ in infected if model.delays else ():  # one such stage may follow another
        for (x, loss), y in product(_stage_exits(model, found, new), model.infected):
            value = loss.value if y == x else -loss.value
            new[y] += [t for t in found.terms[y] if t.value == value and t not in new[y]]
    return {x: own for x, own in new.items() if own}


def _shares_rate(loss: Term, gain: Term) -> bool:
    """A rate that is a number cannot be told from another."""
    named = gain.coefficient.free_symbols
    return loss.shape == gain.shape and bool(not named or named & loss.coefficient.free_symbols)


def _stage_exits(
    model: Model, found: Structure, new: Mapping[sp.Symbol, list[Term]]
) -> list[tuple[sp.Symbol, Term]]:
    """The delayed copies by which a stage of fixed length is left, where its inflow has a named rate."""
    exits = []
    for x, own in new.items():
        inflows = [t for t in own if t.sign > 0 and t.coefficient.free_symbols]
        for loss in (t for t in found.terms[x] if t.sign < 0):
            rates = loss.coefficient.free_symbols
            is_copy = any(t.shape == loss.shape and t.coefficient.free_symbols <= rates for t in inflows)
            if is_copy and is_delayed(model, x, loss):
                exits.append((x, loss))
    return exits


def is_prevented_contact(loss: Term, gain: Term, infected: set[sp.Symbol]) -> bool:
    """Whether the loss is a contact of two times a further state, as awareness M gives -c*M*S*I/(k + M)."""
    (meeting, divisor), (more, less) = sp.fraction(gain.shape), sp.fraction(loss.shape / gain.shape)
    further = more.as_base_exp()[0]
    is_cancelled = further in sp.Mul.make_args(divisor) or {*meeting.args} & {*sp.Mul.make_args(less)}
    is_further = further.is_Symbol and (further in infected or not meeting.has(further))
    return bool(meeting.is_Mul and is_further and not is_cancelled)


def _is_spared(model: Model, found: Structure, loss: Term) -> bool:
    """Whether an uninfected state loses that much less, as -(b - c)*S*I shows of the loss -c*S*I."""
    others = (lost for y, lost in found.losses[loss.shape].items() if y not in model.infected)
    return loss.sign < 0 and any(monomials(loss.coefficient).items() <= lost.items() for lost in others)


def is_delayed(model: Model, x: sp.Symbol, term: Term) -> bool:
    written = terms(model.delayed_rhs[model.states.index(x)], model.state_set) if model.delays else ()
    return any(t.shape.has(Lag) and at_constant_state(t.value) == term.value for t in written)


def is_relapse(model: Model, found: Structure, gain: Gain) -> bool:
    """Whether the gain is an earlier loss that comes back, like g*exp(-m*tau)*I(t - tau) after -g*I."""
    x, delays = gain.target, set().union(*(delay.free_symbols for delay in model.delays))
    if gain.term.shape != x or not is_delayed(model, x, gain.term):
        return False
    factors = {part for f in sp.Mul.make_args(gain.term.coefficient) for part in sp.Add.make_args(f)} - delays
    # A rate of death is also that of births, and a term that is partly taken back is a contact.
    deaths = {rate for y in model.states if y not in model.infected for rate in found.losses[y].get(y, {})}
    recoveries = found.losses[x].get(x, {}).keys() - deaths
    is_contact = any(_takes_back(found, loss, x, gain.term) for loss in found.terms[x])
    return not is_contact and any(set(sp.Mul.make_args(own)) <= factors for own in recoveries)


def _exchange(found: Structure, gain: Gain) -> bool:
    """Whether the gain is half of a term m*(I2 - I1)."""
    return gain.term.coefficient in found.losses[gain.target].get(gain.target, {})


def default_new_infections(model: Model) -> dict[sp.Symbol, sp.Expr]:
    split = default_split(model)
    return {x: sp.Add(*(term.value for term in split.get(x, []))) for x in model.infected}


def new_infections(model: Model) -> dict[sp.Symbol, sp.Expr]:
    """The rate of new infections into each infected state: the model's own lines, or else the default."""
    require_infected(model)
    if model.new_infections:
        return {x: at_constant_state(model.new_infections.get(x, sp.S.Zero)) for x in model.infected}
    return default_new_infections(model)


def transmission_parameters(model: Model, new: dict[sp.Symbol, sp.Expr]) -> list[sp.Symbol]:
    """The parameters of the new infections, the likeliest transmission rate first."""
    entries = [rate.free_symbols for rate in new.values()]
    present = set().union(*entries)
    zeros = dict.fromkeys(model.infected, sp.S.Zero)
    elsewhere = set().union(*(f.xreplace(zeros).free_symbols for f in model.rhs))
    parts = [f for rate in new.values() for term in sp.Add.make_args(rate) for f in sp.Mul.make_args(term)]
    factors = {f.base if f.is_Pow and f.exp.is_positive else f for f in parts}

    def unlikeliness(p: sp.Symbol) -> tuple[bool, ...]:
        return p in elsewhere, "[" in p.name, stem(p.name) != "beta", p not in factors

    return sorted((p for p in model.parameters if p in present), key=unlikeliness)
