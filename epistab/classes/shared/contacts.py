"""New infections, for classes in which survival is written as a gain, so that flows cannot be matched."""

from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from functools import cached_property

import sympy as sp

from epistab.symbolic.algebra.jacobian import jacobian_of
from epistab.symbolic.algebra.terms import Term, terms
from epistab.symbolic.structure.siphons import vanishes


def _factors(term: Term) -> list[sp.Expr]:
    return [f for f in sp.Mul.make_args(term.shape) if not (f.is_Pow and f.exp.is_negative)]


class _Reading:
    """``rates`` has the whole change of each state. ``stands_for`` turns an integral into what it sums."""

    def __init__(
        self, rates: Mapping[sp.Symbol, sp.Expr], infected: Set[sp.Symbol], stands_for: Mapping
    ) -> None:
        self.rates, self.stands_for = {x: f.xreplace(stands_for) for x, f in rates.items()}, stands_for
        self.zeros = {x: sp.S.Zero for x in rates if x in infected}

    def _slope(self, formula: sp.Expr, y: sp.Symbol) -> tuple[sp.Expr, ...]:
        """The terms of its derivative without infection."""
        slope = jacobian_of([formula], [y])[0].xreplace(self.zeros)
        return sp.Add.make_args(sp.expand_mul(slope)) if slope != 0 else ()

    def _is_lost(self, gain: sp.Expr, y: sp.Symbol) -> bool:
        """Whether the change of y holds the gain's terms with the other sign, at whatever rates."""
        gained, changed = (
            terms(jacobian_of([f], [y])[0], self.rates.keys(), keep_pools=False)
            for f in (gain, self.rates[y])
        )
        return {(t.shape, -t.sign) for t in gained} <= {(t.shape, t.sign) for t in changed}

    def _is_complement(self, gain: sp.Expr, y: sp.Symbol) -> bool:
        """Whether the gain is p*(1 - G)*y, where y keeps p*G*y."""
        gained, changed = (terms(f, self.rates.keys(), keep_pools=False) for f in (gain, self.rates[y]))
        staying = {-t.value for t in gained if t.sign < 0}
        return bool(staying) and staying <= {t.value for t in changed}

    def is_move(self, x: sp.Symbol, term: Term) -> bool:
        """Whether another infected state loses what x gains, and no uninfected state in it is used up."""
        gain = term.value.xreplace(self.stands_for)
        for y in gain.free_symbols & self.zeros.keys() - {x}:
            met = gain.free_symbols & self.rates.keys() - self.zeros.keys()
            parts = self._slope(gain, y)
            if not parts or any(self._slope(self.rates[z], y) for z in met) or not self._is_lost(gain, y):
                continue
            losses = [f for f in self._slope(self.rates[y], y) if f.could_extract_minus_sign()]
            return self._is_complement(gain, y) or any(
                loss.free_symbols
                and loss.free_symbols <= part.free_symbols
                and (part / loss).free_symbols.isdisjoint(self.rates)
                for part in parts
                for loss in losses
            )
        return False

    @cached_property
    def _exposed(self) -> dict[sp.Expr, set[sp.Expr]]:
        """By shape, the rates of the terms by which infection changes the uninfected: alone, and summed."""
        rates: dict[tuple[sp.Expr, int], list[sp.Expr]] = defaultdict(list)
        for z in self.rates.keys() - self.zeros.keys():
            for t in terms(self.rates[z], self.rates.keys(), keep_pools=False):
                if not t.shape.free_symbols.isdisjoint(self.zeros):
                    rates[t.shape, t.sign].append(t.coefficient)
        found: dict[sp.Expr, set[sp.Expr]] = {}
        for (shape, _), own in rates.items():
            found.setdefault(shape, set()).update(own, [sp.Add(*own)])
        return found

    def is_recruited(self, term: Term, contact: Term) -> bool:
        """Whether the term is to the contact as A is to S in (S + A)*(1 - exp(-b*I)), where the newborn are
        exposed too. Infection then changes the uninfected by two terms in that same ratio.
        """
        host = contact.shape / term.shape
        shapes = self._exposed.keys() & {term.shape} if term.shape.is_Symbol else self._exposed
        return host.has(*self.rates.keys() - self.zeros.keys()) and any(
            sp.expand_mul(rate * contact.coefficient - other * term.coefficient) == 0
            for shape in shapes
            for other in self._exposed.get(shape * host, ())
            for rate in self._exposed[shape]
        )

    def is_remainder(self, x: sp.Symbol, pool: sp.Expr) -> bool:
        """Whether it is a whole less x and other states, as N - I - V is, and no survival of those states."""
        pool = pool.xreplace(self.stands_for)
        return pool.diff(x) == -1 and not any(
            {z, pool} <= set(_factors(term))
            for z in pool.free_symbols & self.rates.keys() - self.zeros.keys()
            for term in terms(self.rates[z], self.rates.keys())
        )


def contacts(
    gains: Sequence[tuple[sp.Symbol, sp.Expr]],
    infected: Set[sp.Symbol],
    others: Set[sp.Symbol],
    rates: Mapping[sp.Symbol, sp.Expr],
    stands_for: Mapping[sp.Symbol, sp.Expr],
) -> list[sp.Expr]:
    """Of each gain of a state, the terms that need an uninfected state, or a pool that stands for one.

    What another infected state loses is a transition, whatever its rate depends on. Where susceptibles have
    a state, a factor such as 1 - d*(S + I), or 1 - d*I beside I itself, is survival and no pool.
    """
    reading = _Reading(rates, infected, stands_for)
    listed = [
        (x, [t for t in terms(f, infected | others) if t.sign > 0 or infected.isdisjoint(_factors(t))])
        for x, f in gains
    ]
    met = {(x, t) for x, own in listed for t in own if vanishes(t.shape, others)}
    met = {pair for pair in met if not reading.is_move(*pair)}
    by_state = {x: [t for y, t in met if y == x] for x, _ in listed}
    susceptible = {z for _, t in met for z in others if vanishes(t.shape, {z})}

    def meets_a_pool(x: sp.Symbol, term: Term) -> bool:
        factors = _factors(term)
        pools = [f for f in factors if f.is_Add and not vanishes(f, infected) and len(factors) > 1]
        if not (pools and met):
            return bool(pools)
        if vanishes(term.shape, others) or reading.is_move(x, term):
            return False
        is_own = vanishes(term.shape.xreplace(stands_for), {x})
        return any(reading.is_remainder(x, f) or not (is_own or f.has(*susceptible)) for f in pools)

    def is_new(x: sp.Symbol, term: Term) -> bool:
        if (x, term) in met or meets_a_pool(x, term):
            return True
        return term.sign > 0 and any(reading.is_recruited(term, t) for t in by_state[x])

    return [sp.Add(*(t.value for t in own if is_new(x, t))) for x, own in listed]
