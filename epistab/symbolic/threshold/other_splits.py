"""Where the default split of the infected equations is open to doubt, and what else may be meant."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import TypeAlias

import sympy as sp
from sympy.utilities.iterables import subsets

from epistab.model.language.writing import readable
from epistab.model.model import Model
from epistab.symbolic.algebra.terms import Term
from epistab.symbolic.structure.flows import Structure, monomials, structure
from epistab.symbolic.threshold.transmission import (
    default_split,
    is_delayed,
    is_prevented_contact,
    is_relapse,
    pools_of,
)

Entries: TypeAlias = list[tuple[sp.Symbol, Term]]  # each with the state in whose equation it stands


def _plain_contacts(model: Model, found: Structure, split: dict[sp.Symbol, list[Term]]) -> set[sp.Expr]:
    """The shapes of contacts that use up only an uninfected state, or a pool like N - I (not 1 - W/K)."""

    def is_drawn(term: Term) -> bool:
        """An uninfected state in it loses the same shape, at a rate that is not plainly unrelated."""
        losing = (x for x in found.losses[term.shape] if x not in model.infected and term.shape.has(x))
        named = (sp.Tuple(*found.losses[term.shape][x]).free_symbols for x in losing)
        rates = term.coefficient.free_symbols
        return any(not own or not rates or own & rates for own in named)

    drawn = {
        gain.term.shape
        for gain in found.gains
        if gain.source not in model.infected
        and is_drawn(gain.term)
        and not any(t.value == -gain.term.value for x in model.infected for t in found.terms[x])
    }
    pooled = (t for x, own in split.items() for t in own if any(f.diff(x) == -1 for f in pools_of(t, x)))
    return drawn | {term.shape for term in pooled}


def _is_sure(term: Term, plain: set[sp.Expr]) -> bool:
    """Whether a term of the default split is a new infection in every reading."""
    return term.sign > 0 and term.shape in plain


def as_split(model: Model, kept: Entries) -> dict[sp.Symbol, sp.Expr]:
    return {x: sp.Add(*(term.value for y, term in kept if y == x)) for x in model.infected}


def _losses_on_contact(model: Model, found: Structure, split: dict[sp.Symbol, list[Term]]) -> Entries:
    """The removals that hold an uninfected state, from the states that receive new infections."""
    uninfected = model.state_set - set(model.infected)
    losses = ((x, term) for x, own in split.items() for term in found.terms[x] if term not in own)
    return [(x, term) for x, term in losses if term.sign < 0 and term.shape.has(*uninfected)]


def remarks_on_split(model: Model) -> list[str]:
    """On doubtful gains, and on losses: without S, -c*V*I may be killing, or infections that V escapes."""
    if model.new_infections or not model.infected:
        return []
    split, found = default_split(model), structure(model)
    uninfected = model.state_set - set(model.infected)

    def may_be_prevented(x: sp.Symbol, loss: Term) -> bool:
        shapes = [term.shape for term in split[x]]
        drawn = (y for shape in shapes for y in found.losses[shape] if shape.has(y))
        # A death k*N*I beside beta*(N - I)*I holds no further state.
        further = (loss.shape.free_symbols & uninfected) - sp.Tuple(*shapes).free_symbols
        return bool(further) and uninfected.isdisjoint(drawn)

    remarks = [
        f"{readable(-term.value)} is taken as a removal from {x}. If it stands for infections that are "
        f"prevented, R0 has another value: state 'new_infections {x}'."
        for x, term in _losses_on_contact(model, found, split)
        if may_be_prevented(x, term)
    ][:3]
    if gains := "; ".join(islice(_doubtful_gains(model, found, split), 3)):
        advice = "The value of R0 depends on this, though not its side of 1. A 'new_infections' line decides."
        remarks.append(f"{gains}. {advice}")
    return remarks


def other_new_infections(model: Model) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """The splits that other authors may choose: the plain contacts, with each choice of the doubtful kinds.

    The equations cannot tell shedding that saturates from the infection of a vector, or treatment that
    uses up a drug from a virus that enters a cell.
    """
    if model.new_infections or not model.infected:
        return
    found, split, infected = structure(model), default_split(model), set(model.infected)
    plain = _plain_contacts(model, found, split)
    kinds: dict[str, Entries] = defaultdict(list)
    for x, own in split.items():
        for term in own:
            kind = "plain" if term.shape in plain else "birth" if term.shape.is_Symbol else "other contact"
            if term.sign < 0:
                is_prevented = any(is_prevented_contact(term, t, infected) for t in own if t.sign > 0)
                kind = "prevented contact" if is_prevented else "loss"
            kinds[kind].append((x, term))
    for gain in found.gains:
        shape, rates = gain.term.shape, monomials(gain.term.coefficient).items()
        losing = {y for y, lost in found.losses[shape].items() if rates <= lost.items()}
        meets_uninfected = (shape.free_symbols | losing) & (model.state_set - infected)
        may_be_birth = shape in infected and gain.term.coefficient.free_symbols & found.birth_rates
        is_doubtful = meets_uninfected or may_be_birth
        if gain.target in infected and is_doubtful and gain.term not in split.get(gain.target, ()):
            kinds["move" if gain.source in infected else "free contact"].append((gain.target, gain.term))
        elif gain.target in infected and is_relapse(model, found, gain):
            kinds["delayed return"].append((gain.target, gain.term))
    certain = kinds.pop("plain", [])
    default = kinds.keys() - {"move", "free contact", "delayed return"}
    for n, pair in enumerate(_losses_on_contact(model, found, split)):
        kinds[f"loss on contact {min(n, 2)}"].append(pair)
    for chosen in subsets(list(kinds)):
        kept = [*certain, *(pair for kind in chosen for pair in kinds[kind])]
        if set(chosen) != default and any(term.sign > 0 for _, term in kept):
            yield as_split(model, kept)


def debatable_terms(model: Model, is_opened: bool) -> tuple[Entries, Entries]:
    """The terms of the infected equations that are surely new infections, and all others that may be.

    A state's own linear losses are none. Nor is c*E, where E loses it in full and the default split agrees.
    Once it ``is_opened``, a net rate such as b - k counts as its parts.
    """
    found, split = structure(model), default_split(model)
    plain = _plain_contacts(model, found, split)
    moves = {(g.target, g.term) for g in found.gains if g.in_full and g.source == g.term.shape}
    sure, others = [], []
    for x in model.infected:
        for term in (t for t in found.terms[x] if t.shape.has(*model.infected)):
            is_new, products = term in split.get(x, ()), monomials(term.coefficient).items()
            opened = [Term(number * rest, term.shape, int(sp.sign(number))) for rest, number in products]
            for part in opened if is_opened else [term]:
                is_leaving = part.sign < 0 and term.shape == x and not is_delayed(model, x, term)
                if is_new and _is_sure(part, plain):
                    sure.append((x, part))
                elif is_new or not (is_leaving or (x, term) in moves):
                    others.append((x, part))
    return sure, others


def _doubtful_gains(model: Model, found: Structure, split: dict[sp.Symbol, list[Term]]) -> Iterator[str]:
    """Gains from nowhere, in a state that receives other new infections. Authors differ on these."""
    plain = _plain_contacts(model, found, split)
    sure = [(x, t) for x, own in split.items() for t in own if _is_sure(t, plain)]
    for gain in (g for g in found.gains if g.source is None and (g.target, g.term) not in sure):
        x, term = gain.target, gain.term
        is_linear = sum(f in model.infected for f in sp.Mul.make_args(term.shape)) == 1
        if is_linear and x in split and term not in split[x]:
            yield f"{readable(term.value)} is taken as a transition into {x}"
        elif is_linear and any(y == x for y, _ in sure):
            yield f"{readable(term.value)} is taken as new infections in {x}"
