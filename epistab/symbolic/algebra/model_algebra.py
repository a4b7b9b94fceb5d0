"""A model's rational functions, with their signs and a way back to readable SymPy expressions."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import sympy as sp

from epistab.model.domain import REAL, Domain
from epistab.model.model import Model
from epistab.symbolic.algebra.field import (
    Field,
    Polynomial,
    Ratio,
    coefficients,
    generators_of,
    rational,
    variables,
)
from epistab.symbolic.algebra.signs import Sign, Signs
from epistab.symbolic.algebra.terms import rate_sums


def _length(polynomial: Polynomial) -> int:
    """Letters needed to write the polynomial out."""
    return sum(max(1, sum(1 for power in powers if power)) for powers in polynomial.monoms())


class Algebra(Field):
    """The field of some expressions, under a model's assumptions. Without a model, symbols are real."""

    def __init__(
        self,
        model: Model | None,
        expressions: Iterable[sp.Expr],
        first: Iterable[sp.Expr] = (),
        domains: Mapping[sp.Symbol, Domain] | None = None,
    ) -> None:
        conditions = [assumption.condition for assumption in model.assumptions] if model else []
        inequalities = (c for c in conditions if isinstance(c, sp.Lt | sp.Le | sp.Gt | sp.Ge))
        relations = [c for c in inequalities if len(c.free_symbols) > 1]
        super().__init__([*expressions, *(side for relation in relations for side in relation.args)], first)
        self._model, self._domains = model, dict(domains or {})
        self.signs = Signs(self, self._domain, relations)
        self._regrouped: dict[str, sp.Expr] = {}

    def _domain(self, symbol: sp.Symbol) -> Domain:
        if symbol in self._domains:
            return self._domains[symbol]
        if self._model:
            return self._model.domain(symbol)
        return REAL.above(sp.S.Zero, bool(symbol.is_positive)) if symbol.is_nonnegative else REAL

    def sign(self, ratio: Ratio) -> Sign:
        return self.signs.of_ratio(ratio)

    @cached_property
    def _rates(self) -> list[Polynomial]:
        """Sums such as mu + gamma and 1 - p, which a reader of the model knows as units."""
        sums = rate_sums(self._model) if self._model else []
        ratios = [self.ratio(s) for s in sums if generators_of([s]) <= self.index.keys()]
        return [ratio.top for ratio in ratios if ratio.bottom.is_one() and ratio.top.total_degree() == 1]

    def _oriented(self, factor: Polynomial) -> int:
        """+1 or -1, so that the factor reads 1 - p and mu + gamma rather than their negatives."""
        sign = self.signs.of(factor)
        if sign != Sign.ANY:
            return 1 if sign in Sign.NONNEGATIVE else -1
        last_powers, last = list(factor.terms())[-1]
        if not any(last_powers):
            return 1 if last > 0 else -1
        return 1 if sum(1 if c > 0 else -1 for c in factor.coeffs()) >= 0 else -1

    def factored(self, ratio: Ratio, longest: int = 600) -> sp.Expr:
        """The ratio as a product. Factors of up to ``longest`` terms are regrouped by the model's rates."""
        number, pieces = sp.S.One, []
        for polynomial, side in ((ratio.top, 1), (ratio.bottom, -1)):
            content, factors = polynomial.factor()
            number *= rational(content) ** side
            for factor, power in factors:
                orientation = self._oriented(factor)
                number *= orientation ** int(power)
                pieces.append((factor * orientation, side * int(power)))
        for n, (factor, power) in enumerate(pieces):
            mixed = len(factor) > 1 and self.signs.of(factor) == Sign.ANY and any(list(factor.monoms())[-1])
            if number < 0 and power % 2 and mixed:
                number, pieces[n] = -number, (-factor, power)
        return sp.Mul(number, *(self._written(factor, longest) ** power for factor, power in pieces))

    def tidy(self, expression: sp.Expr) -> sp.Expr:
        return self.factored(self.ratio(expression))

    def _cost(self, polynomial: Polynomial) -> int:
        factors = (factor for factor, _ in polynomial.factor()[1])
        return sum(1 if f in self._rates or -f in self._rates else _length(f) for f in factors)

    def _written(self, polynomial: Polynomial, longest: int) -> sp.Expr:
        """An irreducible p as k*q + r, for the rate or variable k after which q and r factor best."""
        if len(polynomial) < 3 or polynomial.total_degree() < 2:
            return self.expanded(polynomial)
        key = str(polynomial)
        if key not in self._regrouped:
            is_short = len(polynomial) <= longest
            best = (self._sign_split(polynomial) or self._best_division(polynomial)) if is_short else None
            parts = [self.factored(Ratio(part), longest) for part in best or ()]
            self._regrouped[key] = sp.Add(*parts) if best else self.expanded(polynomial)
        return self._regrouped[key]

    def _sign_split(self, polynomial: Polynomial) -> tuple[Polynomial, Polynomial] | None:
        """Split a sum of mixed signs at a transmission rate or the like, if that part has one sign."""
        if len({c > 0 for c in polynomial.coeffs()}) == 1 or not self._rates:
            return None
        free = variables(polynomial).difference(*map(variables, self._rates))
        rests = (polynomial.subs({n: 0}) for n in sorted(free))
        splits = [(polynomial - r, r) for r in rests if self.signs.of(polynomial - r) != Sign.ANY]
        return max(splits, key=lambda split: len(split[0]), default=None)

    def _best_division(self, polynomial: Polynomial) -> tuple[Polynomial, Polynomial] | None:
        present, best, least = variables(polynomial), None, _length(polynomial)
        one_sign = len({c > 0 for c in polynomial.coeffs()}) == 1
        divisors = [rate for rate in self._rates if variables(rate) <= present]
        for divisor in divisors + [self.context.gen(n) for n in sorted(present)]:
            for n in sorted(variables(divisor)):
                if len(divisor) > 1 and polynomial.degrees()[n] > 1:
                    continue
                rest, slope = coefficients(divisor, n)
                remainder = Ratio(polynomial).substitute(n, Ratio(-rest, slope)).top
                multiple = polynomial - remainder
                if len(remainder) > 2 * len(polynomial) or remainder.is_zero():
                    continue
                if one_sign and len({c > 0 for part in (multiple, remainder) for c in part.coeffs()}) > 1:
                    continue  # a sum of positive terms must stay one
                cost = self._cost(multiple) + self._cost(remainder)
                if cost < least:
                    best, least = (multiple, remainder), cost
        return best

    def positive_part(self, ratio: Ratio) -> Polynomial:
        """A polynomial with the sign of the ratio: its factors of unknown sign, each at most twice."""
        found = self.one.top
        for polynomial in (ratio.top, ratio.bottom):
            content, factors = polynomial.factor()
            found *= (content > 0) - (content < 0)
            for factor, power in factors:
                sign = self.signs.of(factor)
                if sign.is_strict or (sign != Sign.ANY and polynomial is ratio.bottom):
                    found *= -1 if sign in Sign.NONPOSITIVE and power % 2 else 1
                elif power % 2 or polynomial is ratio.top:
                    found *= factor ** (2 - power % 2)
        return found

    def inequality(self, ratio: Ratio, solve_for: Iterable[sp.Expr] = ()) -> sp.Basic:
        """``ratio > 0``, solved for the first listed symbol that enters linearly, with a known sign."""
        polynomial = self.positive_part(ratio)
        sign = self.signs.of(polynomial)
        if sign == Sign.POSITIVE or sign in Sign.NONPOSITIVE:
            return sp.true if sign == Sign.POSITIVE else sp.false
        for symbol in (symbol for symbol in solve_for if symbol in self.index):
            rest, *slopes = coefficients(polynomial, self.index[symbol])
            if len(slopes) == 1 and (slope := self.signs.of(slopes[0])).is_strict:
                bound = self.factored(Ratio(-rest, slopes[0]))
                return (sp.Gt if slope == Sign.POSITIVE else sp.Lt)(symbol, bound, evaluate=False)
        return sp.Gt(self.factored(Ratio(polynomial)), 0, evaluate=False)
