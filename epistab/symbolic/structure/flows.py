"""The compartmental structure of equations: which gain of one state is the loss of another."""

from collections import defaultdict
from collections.abc import Mapping, Set
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp
from sympy.utilities.iterables import connected_components

from epistab.model.model import Model
from epistab.symbolic.algebra.field import is_cheap_to_expand
from epistab.symbolic.algebra.model_algebra import Algebra
from epistab.symbolic.algebra.signs import Sign
from epistab.symbolic.algebra.terms import Term, nominal_sign, terms


@dataclass(frozen=True)
class Gain:
    """A positive term of the equation of ``target``, and the state that loses it, if one does."""

    target: sp.Symbol
    term: Term
    source: sp.Symbol | None
    in_full: bool = False  # the loss is this very term, not a share of one


def monomials(coefficient: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """The products that a coefficient multiplies out to, each with its number."""
    has_sums = coefficient.is_Add or any(factor.is_Add for factor in coefficient.args)
    small = has_sums and is_cheap_to_expand([coefficient])
    parts = sp.Add.make_args(sp.expand_mul(coefficient) if small else coefficient)
    return {rest: number for number, rest in (part.as_coeff_Mul() for part in parts)}


def _is_difference(factor: sp.Expr) -> bool:
    return bool(factor.is_Add and len(set(map(nominal_sign, factor.args))) > 1)


def _factors(term: Term) -> set[sp.Expr]:
    return {f.base if f.is_Pow and f.exp.is_odd else f for f in sp.Mul.make_args(term.coefficient)}


def negative_factors(model: Model) -> frozenset[sp.Expr]:
    """The factors of rates that are negative although no minus sign stands before them, such as log(p).

    The values decide, or else the domain. Where neither does, p - 1 is negative if 1 - p is written too.
    """
    states, sums = model.state_set, set().union(*(f.atoms(sp.Add, sp.log) for f in model.rhs))
    doubtful = {f for f in sums if states.isdisjoint(f.free_symbols) and (_is_difference(f) or not f.is_Add)}

    def is_negative(factor: sp.Expr) -> bool:
        if (value := factor.xreplace(model.values)).is_number and value != 0:
            return bool(value.is_negative)
        if factor.is_Add and is_cheap_to_expand([factor]):
            algebra = Algebra(model, [factor])
            if (sign := algebra.sign(algebra.ratio(factor))) != Sign.ANY:
                return sign in Sign.NONPOSITIVE
        if isinstance(factor, sp.log):
            return bool(factor.args[0].is_Symbol and model.domain(factor.args[0]).upper <= 1) or (
                _is_difference(factor.args[0]) and factor.args[0].as_coeff_Add()[0] == 1
            )
        return bool(factor.as_coeff_Add()[0] < 0 and -factor in doubtful)

    found = set(filter(is_negative, doubtful))
    for x, f in zip(model.states, model.rhs, strict=True):
        for term in terms(f, states) if found and x in model.infected else ():
            # At p = 1.2, (1 - p)*beta*S*I is still the term of infection, and R0 is refused for it.
            is_contact = term.sign > 0 and not term.shape.is_Symbol
            if is_contact and len(turned := _factors(term) & found) == 1:
                found -= {f for f in turned if f.is_Add and not f.as_coeff_Add()[0] < 0}
    return frozenset(found | {p for p, value in model.values.items() if value < 0})


def _terms_of(state: sp.Symbol, f: sp.Expr, moving: Set[sp.Symbol], negative: Set[sp.Expr]) -> list[Term]:
    """A net growth rate, as in (beta - gamma)*I or r*I*(1 - 1/R - I), is opened to show its gain and
    its loss. So is (p - 1)*I, unless it is a loss beside some gain.
    """
    found, listed = [], terms(f, moving, negative=negative)
    written = {term.value: term.sign for term in (terms(f, moving) if negative else listed)}
    has_gain = any(term.sign > 0 for term in listed)
    for term in listed:
        sums = [p for p in sp.Mul.make_args(term.coefficient) if _is_difference(p)]
        net = [p for p in sums if not p.as_coeff_Add()[0] > 0]
        is_loss_beside_gain = term.sign < 0 and has_gain and any(p.as_coeff_Add()[0] for p in net)
        if term.shape != state or len(net) != 1 or is_loss_beside_gain:
            found.append(term)
        elif written.get(term.value, term.sign) < 0:  # like -(d - r)*I, whichever is larger
            found.append(replace(term, sign=-1))
        else:
            rest = term.coefficient / net[0]
            found += [Term(rest * part, state, nominal_sign(part, negative)) for part in net[0].args]
    if any(term.sign < 0 and term.shape.has(state) for term in found):
        return found
    return [
        part
        for term in found
        for part in (terms(term.value, moving, False, negative) if term.shape.has(sp.Add) else [term])
    ]


def _fold_moves(listed: dict[sp.Symbol, list[Term]], infected: list[sp.Symbol], moving: Set) -> None:
    """With q = r*(1 - H/K), the gain q*I is hidden in the loss (mu + q)*I. It is set apart there, in the form
    of the gain, so that the two are matched.
    """
    pooled = [(x, t) for x in infected for t in listed[x] if t.sign > 0 and t.shape.has(sp.Add)]
    for x, gain in pooled:
        for y in (y for y in infected if y != x and y in sp.Mul.make_args(gain.shape)):
            lost = {-part.value for part in terms(gain.value, moving, False)}
            if len(lost) < 2 or any(term.shape == gain.shape for term in listed[y]):
                continue
            opened = []
            for term in listed[y]:
                parts = terms(term.value, moving, False)
                opened += parts if any(part.value in lost for part in parts) else [term]
            kept = [term for term in opened if term.value not in lost]
            if lost <= {term.value for term in opened} and len(kept) + len(lost) == len(opened):
                listed[y] = [*kept, Term(-gain.coefficient, gain.shape, -1)]


class Structure:
    """The terms of each equation, with gains matched to losses of the same shape and rate.

    A share such as p*sigma*E is matched through its complement (1 - p)*sigma*E.
    """

    def __init__(self, model: Model, equations: Mapping[sp.Symbol, sp.Expr], moving: Set[sp.Symbol]) -> None:
        negative, infected = negative_factors(model), set(model.infected)
        self.infected = infected
        self.terms = {x: _terms_of(x, f, moving, negative) for x, f in equations.items()}
        _fold_moves(self.terms, [x for x in equations if x in infected], moving)
        self.losses: dict[sp.Expr, dict[sp.Symbol, dict[sp.Expr, sp.Expr]]] = defaultdict(dict)
        by_shape = defaultdict(list)
        for x, own in self.terms.items():
            for term in own:
                if term.sign > 0:
                    by_shape[term.shape].append((x, term))
                else:
                    lost = self.losses[term.shape].setdefault(x, {})
                    for product, number in monomials(-term.coefficient).items():
                        lost[product] = lost.get(product, 0) + number
        self.gains: list[Gain] = []
        for shape, gainers in by_shape.items():
            losers = sorted(self.losses[shape], key=lambda x: x in infected)
            self.gains += self._matched(gainers, {x: self.losses[shape][x] for x in losers})

    @cached_property
    def birth_rates(self) -> set[sp.Symbol]:
        """The parameters of what the uninfected gain at a constant rate, or in proportion to themselves."""
        gains = ((x, t) for x, own in self.terms.items() if x not in self.infected for t in own if t.sign > 0)
        births = (t for x, t in gains if t.shape == 1 or x in sp.Mul.make_args(t.shape))
        return set().union(*(term.coefficient.free_symbols for term in births))

    def _may_be_birth(self, gain: Gain) -> bool:
        """Whether a gain c*I may be infected births, which an uninfected state loses in full. A number c
        must be lost to I alone, unlike in c*(1 - S - E - I), and go where contacts go too.
        """
        rate, shape = gain.term.coefficient, gain.term.shape
        if not rate.is_number:
            lost = (own for x, own in self.losses[shape].items() if x not in self.infected)
            is_lost = any(monomials(rate).items() <= own.items() for own in lost)
            return is_lost and bool(rate.free_symbols & self.birth_rates)
        contacts = (t for t in self.terms[gain.target] if t.sign > 0 and not t.shape.is_Atom)
        return any(contacts) and any(
            [y for y in self.infected if self.losses[y].get(x, {}).get(sp.S.One) == rate] == [shape]
            for x in self.terms.keys() - self.infected
        )

    def _matched(self, gainers: list[tuple[sp.Symbol, Term]], losers: dict[sp.Symbol, dict]) -> list[Gain]:
        """A gain c*I comes from I, even if a total loses it too, unless it may be infected births."""
        found = [Gain(x, term, None) for x, term in gainers]
        offered = {x: dict(lost) for x, lost in losers.items()}
        changed = bool(losers)
        while changed:
            changed = False
            for n, gain in ((n, gain) for n, gain in enumerate(found) if gain.source is None):
                own = monomials(gain.term.coefficient)
                is_first = {x: x == gain.term.shape and not self._may_be_birth(gain) for x in offered}
                for x in sorted(offered, key=is_first.__getitem__, reverse=True):
                    lost = offered[x]
                    shared = [m for m, number in own.items() if 0 < number <= lost.get(m, 0)]
                    if x != gain.target and (shared or own.items() <= lost.items()):
                        in_full = all(losers[x].get(m) == own[m] for m in own)
                        found[n] = Gain(gain.target, gain.term, x, in_full)
                        lost.update({m: -number for m, number in own.items() if number < 0})
                        changed = True
                        break
        return found

    def populations(self) -> list[list[sp.Symbol]]:
        """The sets of states that individuals move within."""
        counters = self._counters()
        moves = (gain for gain in self.gains if gain.source is not None and gain.target not in counters)
        return connected_components((list(self.terms), [(gain.source, gain.target) for gain in moves]))

    def _counters(self) -> set[sp.Symbol]:
        """The states that only count a flow which other states receive in full, like cumulative cases."""
        used = set().union(*(term.shape.free_symbols for own in self.terms.values() for term in own))
        found: set[sp.Symbol] = set()

        def is_counted_twice(gain: Gain) -> bool:
            if gain.source is None:
                return False
            shape, left_out = gain.term.shape, {*found, gain.target}
            others = (g for g in self.gains if g.source == gain.source and g.target not in left_out)
            received = monomials(sp.Add(*(g.term.coefficient for g in others if g.term.shape == shape)))
            lost, own = self.losses[shape][gain.source], monomials(gain.term.coefficient)
            return all(received.get(m, 0) >= lost.get(m, 0) > 0 for m, number in own.items() if number > 0)

        for x in reversed([x for x in self.terms if x not in used]):
            if all(is_counted_twice(gain) for gain in self.gains if gain.target == x):
                found.add(x)
        return found


def structure(model: Model) -> Structure:
    return Structure(model, dict(zip(model.states, model.rhs, strict=True)), model.state_set)


def flows(model: Model) -> dict[tuple[sp.Symbol | None, sp.Symbol | None], sp.Expr]:
    """The rate of each arrow (source, target) of the flow diagram, in the user's own definitions.

    What enters a state less what leaves it is its equation, exactly.
    """
    states = model.state_set
    rates_of = {name: f for name, f in model.definitions.items() if states.isdisjoint(f.free_symbols)}
    moving = states | (model.definitions.keys() - rates_of.keys())
    written = {x: f.xreplace(rates_of) for x, f in zip(model.states, model.written, strict=True)}
    found = Structure(model, written, moving)
    rates: dict[tuple[sp.Symbol | None, sp.Symbol | None], dict] = defaultdict(lambda: defaultdict(int))
    for x, own in found.terms.items():
        for term in (term for term in own if term.sign < 0):
            rates[x, None][term.shape] -= term.coefficient
    for gain in found.gains:
        rates[gain.source, gain.target][gain.term.shape] += gain.term.coefficient
        if gain.source is not None:
            rates[gain.source, None][gain.term.shape] -= gain.term.coefficient
    totals = {}
    for arrow, by_shape in rates.items():
        parts = (min(c, sp.expand_mul(c), key=sp.count_ops) * shape for shape, c in by_shape.items())
        totals[arrow] = sp.factor_terms(sp.Add(*parts))
    return {arrow: rate for arrow, rate in totals.items() if rate != 0}
