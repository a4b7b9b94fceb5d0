"""The compartmental structure of equations: which gain of one state is the loss of another."""

from collections import defaultdict
from collections.abc import Mapping, Set
from dataclasses import dataclass

import sympy as sp
from sympy.utilities.iterables import connected_components

from epistab.model.model import Model
from epistab.symbolic.field import is_cheap_to_expand
from epistab.symbolic.terms import Term, nominal_sign, terms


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


def _terms_of(state: sp.Symbol, f: sp.Expr, moving: Set[sp.Symbol]) -> list[Term]:
    """A net growth rate, as in (beta - gamma)*I or r*I*(1 - 1/R - I), is opened to show its gain and
    its loss.
    """
    found = []
    for term in terms(f, moving):
        sums = [
            p
            for p in sp.Mul.make_args(term.coefficient)
            if p.is_Add and not p.as_coeff_Add()[0] > 0 and len(set(map(nominal_sign, p.args))) > 1
        ]
        if term.shape == state and term.sign > 0 and len(sums) == 1:
            found += [
                Term(term.coefficient / sums[0] * part, state, nominal_sign(part)) for part in sums[0].args
            ]
        else:
            found.append(term)
    if any(term.sign < 0 and term.shape.has(state) for term in found):
        return found
    return [
        part
        for term in found
        for part in (terms(term.value, moving, False) if term.shape.has(sp.Add) else [term])
    ]


class Structure:
    """The terms of each equation, with gains matched to losses of the same shape and rate.

    A share such as p*sigma*E is matched through its complement (1 - p)*sigma*E.
    """

    def __init__(
        self, equations: Mapping[sp.Symbol, sp.Expr], moving: Set[sp.Symbol], infected: Set[sp.Symbol]
    ) -> None:
        self.terms = {x: _terms_of(x, f, moving) for x, f in equations.items()}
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

    @staticmethod
    def _matched(gainers: list[tuple[sp.Symbol, Term]], losers: dict[sp.Symbol, dict]) -> list[Gain]:
        found = [Gain(x, term, None) for x, term in gainers]
        offered = {x: dict(lost) for x, lost in losers.items()}
        changed = bool(losers)
        while changed:
            changed = False
            for n, gain in ((n, gain) for n, gain in enumerate(found) if gain.source is None):
                own = monomials(gain.term.coefficient)
                for x, lost in offered.items():
                    shared = [m for m, number in own.items() if 0 < number <= lost.get(m, 0)]
                    if x != gain.target and shared:
                        found[n] = Gain(
                            gain.target, gain.term, x, all(losers[x].get(m) == own[m] for m in own)
                        )
                        lost.update({m: -number for m, number in own.items() if number < 0})
                        changed = True
                        break
        return found

    def populations(self) -> list[list[sp.Symbol]]:
        """The sets of states that individuals move within."""
        edges = [(gain.source, gain.target) for gain in self.gains if gain.source is not None]
        return connected_components((list(self.terms), edges))


def structure(model: Model) -> Structure:
    return Structure(dict(zip(model.states, model.rhs, strict=True)), model._state_set, set(model.infected))


def flows(model: Model) -> dict[tuple[sp.Symbol | None, sp.Symbol | None], sp.Expr]:
    """The rate of each arrow (source, target) of the flow diagram, in the user's own definitions.

    What enters a state less what leaves it is its equation, exactly.
    """
    states = model._state_set
    moving = states | {
        name for name, value in model.definitions.items() if not states.isdisjoint(value.free_symbols)
    }
    rates_of = {name: value for name, value in model.definitions.items() if name not in moving}
    found = Structure(
        {x: f.xreplace(rates_of) for x, f in zip(model.states, model.written, strict=True)},
        moving,
        set(model.infected),
    )
    rates: dict[tuple[sp.Symbol | None, sp.Symbol | None], dict] = defaultdict(lambda: defaultdict(int))
    for x, own in found.terms.items():
        for term in (term for term in own if term.sign < 0):
            rates[x, None][term.shape] -= term.coefficient
    for gain in found.gains:
        rates[gain.source, gain.target][gain.term.shape] += gain.term.coefficient
        if gain.source is not None:
            rates[gain.source, None][gain.term.shape] -= gain.term.coefficient
    totals = {
        arrow: sp.factor_terms(
            sp.Add(*(min(c, sp.expand_mul(c), key=sp.count_ops) * s for s, c in own.items()))
        )
        for arrow, own in rates.items()
    }
    return {arrow: rate for arrow, rate in totals.items() if rate != 0}
