"""Solve polynomial equations by structure: factor, eliminate what is linear, and split into cases.

The cases are disjoint and together hold every solution in the domain. A pivot that may vanish gives
a case of its own, so nothing is lost by dividing. Where no equation is linear, pseudo-division lowers
the degree in one unknown until one is. Parameters, if any are left as symbols, are taken as generic:
the factors in them that were assumed not to vanish are recorded.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from epistab.runtime.errors import NotApplicable
from epistab.symbolic.algebra.field import (
    Polynomial,
    Ratio,
    coefficients,
    homogenised,
    irreducible_factors,
    variables,
)
from epistab.symbolic.algebra.model_algebra import Algebra
from epistab.symbolic.algebra.signs import Sign


@dataclass
class Case:
    """Unknowns solved one after the other, and the equations and inequations that the rest obey."""

    steps: list[tuple[int, Ratio]] = field(default_factory=list)  # each in unknowns that are not solved yet
    equations: list[Polynomial] = field(default_factory=list)  # irreducible
    nonzero: list[Polynomial] = field(default_factory=list)  # irreducible
    generic: list[Polynomial] = field(default_factory=list)  # in parameters alone, assumed non-zero
    pending: list[Polynomial] = field(default_factory=list)  # equations that are not factored yet
    reduced: list[int] = field(default_factory=list)  # unknowns chosen for pseudo-division, in order

    def copy(self) -> "Case":
        return replace(self, **{name: list(value) for name, value in vars(self).items()})

    def solved(self) -> dict[int, Ratio]:
        """Each solved unknown in terms of those that remain."""
        found: dict[int, Ratio] = {}
        for unknown, value in reversed(self.steps):
            for later in sorted(value.variables & found.keys()):
                value = value.substitute(later, found[later])
            found[unknown] = value
        return found


class Elimination:
    """Solves for the first ``count`` generators of an algebra.

    Those in ``last`` are eliminated only when no other can be. With ``keep_one``, the last of all
    stays as the root of a polynomial even if that is linear. An equation in several unknowns with more than
    ``most_terms`` terms ends the attempt.
    """

    def __init__(
        self,
        algebra: Algebra,
        count: int,
        last: Sequence[int] = (),
        keep_one: bool = False,
        most_terms: float = math.inf,
    ) -> None:
        self.most_terms = most_terms
        self.algebra, self.count, self.last, self.keep_one = algebra, count, list(last), keep_one
        self.generic: list[Polynomial] = []  # the factors of all cases, those that ended empty too
        self.gens = [algebra.context.gen(n) for n in range(count)]

    def unknowns(self, polynomial: Polynomial) -> set[int]:
        return {n for n, degree in enumerate(polynomial.degrees()[: self.count]) if degree > 0}

    def _sign(self, polynomial: Polynomial, case: Case) -> Sign:
        not_zero = {n for p in case.nonzero if len(p) == 1 for n in variables(p)}
        return self.algebra.signs.of(polynomial, not_zero)

    def _may_vanish(self, polynomial: Polynomial, case: Case) -> list[Polynomial]:
        found = []
        for factor in irreducible_factors(polynomial):
            if factor in case.nonzero or self._sign(factor, case).is_strict:
                continue
            if self.unknowns(factor):
                found.append(factor)
            elif factor not in case.generic:
                case.generic.append(factor)
                if factor not in self.generic:
                    self.generic.append(factor)
        return found

    def _exclude(self, polynomial: Polynomial, case: Case) -> bool:
        """Record that the polynomial is not zero. False if that empties the case."""
        for factor in irreducible_factors(polynomial):
            if factor in case.equations:
                return False
            if self.unknowns(factor) and factor not in case.nonzero:
                case.nonzero.append(factor)
            elif not self.unknowns(factor):
                self._may_vanish(factor, case)
        return not polynomial.is_zero()

    def cases(self, equations: Sequence[Polynomial], nonzero: Sequence[Polynomial] = ()) -> Iterator[Case]:
        start = Case(pending=list(equations))
        stack = [start] if all(self._exclude(polynomial, start) for polynomial in nonzero) else []
        while stack:
            case = stack.pop()
            following = self._advance(case)
            if following is None:
                yield case
            else:
                stack.extend(reversed(following))

    def _advance(self, case: Case) -> list[Case] | None:
        """The cases that this one turns into by one step, or None if it is finished."""
        products = []
        while case.pending:
            polynomial = case.pending.pop()
            if polynomial.is_zero():
                continue
            factors = self._may_vanish(polynomial, case)
            if not factors:
                return []
            if any(factor in case.equations for factor in factors):
                continue
            if len(factors) > 1:
                products.append((polynomial, factors))
            elif summands := self._nonnegative_summands(factors[0]):
                case.pending += summands
            else:
                case.equations.append(factors[0])
        case.pending = [polynomial for polynomial, _ in products]
        for equation in case.equations:
            if len(equation) == 1:
                return self._eliminate(case, equation, min(variables(equation)))
        if products:
            return self._split(case, *min(products, key=lambda product: (len(product[1]), len(product[0]))))
        long_ones = (p for p in case.equations if len(p) > self.most_terms)
        if any(p.total_degree() > 3 and len(self.unknowns(p)) > 1 for p in long_ones):
            raise NotApplicable("the equations grow too long")
        pivot = self._pivot(case)
        return self._eliminate(case, *pivot) if pivot else self._lower_degree(case)

    def _nonnegative_summands(self, polynomial: Polynomial) -> list[Polynomial]:
        """A sum of non-negative terms vanishes only if each term does."""
        if len(polynomial) == 1 or len({c > 0 for c in polynomial.coeffs()}) > 1:
            return []
        summands = [self.algebra.context.term(exp_vec=powers) for powers in polynomial.monoms()]
        return summands if all(self.algebra.signs.of(s) in Sign.NONNEGATIVE for s in summands) else []

    def _split(self, case: Case, product: Polynomial, factors: list[Polynomial]) -> list[Case]:
        case.pending.remove(product)
        found = []
        for factor in sorted(factors, key=lambda f: (len(f), self.unknowns(f).isdisjoint(self.last))):
            found.append(case.copy())
            found[-1].pending.append(factor)
            case.nonzero.append(factor)
        return found

    def _pivot(self, case: Case) -> tuple[Polynomial, int] | None:
        """The linear occurrence that is safest to divide by, keeps signs plain, and causes least fill."""
        occurring = [self.unknowns(equation) for equation in case.equations]
        if self.keep_one and len(occurring) == 1 and len(occurring[0]) == 1:
            return None
        counts = {n: sum(n in own for own in occurring) for n in set().union(*occurring)}
        best, least = None, None
        for equation, own in zip(case.equations, occurring, strict=True):
            degrees = equation.degrees()
            for n in (n for n in sorted(own) if degrees[n] == 1):
                slope = equation.derivative(n)
                rest = equation - slope * self.gens[n]
                signs = [{c > 0 for c in part.coeffs()} for part in (slope, rest)]
                if len(equation) < 50 and any(len(found) > 1 for found in signs):
                    proved = (self._sign(part, case) for part in (slope, rest))
                    signs = [{True, False} if s == Sign.ANY else {s in Sign.NONNEGATIVE} for s in proved]
                in_slope = self.unknowns(slope)
                cost = (
                    self.last.index(n) + 1 if n in self.last else 0,
                    bool(in_slope - set(self.last)),
                    not (len(signs[0]) == len(signs[1]) == 1 and signs[0] != signs[1]),
                    bool(in_slope)
                    and (len(signs[0]) > 1 or slope.subs(dict.fromkeys(in_slope, 0)).is_zero()),
                    len(own - set(self.last)) * counts[n],
                    len(equation),
                )
                if least is None or cost < least:
                    best, least = (equation, n), cost
        return best

    def _eliminate(self, case: Case, equation: Polynomial, unknown: int) -> list[Case]:
        case.equations.remove(equation)
        rest, slope = coefficients(equation, unknown)
        others = []
        if self._may_vanish(slope, case):
            others.append(case.copy())
            others[0].pending += [slope, rest]
        if not self._exclude(slope, case):
            return others
        sign = self._sign(-rest, case).times(self._sign(slope, case))
        if self.algebra.signs.domain(unknown).is_nonnegative and Sign.POSITIVE not in sign:
            case.pending.append(rest)
        case.steps.append((unknown, Ratio(-rest, slope)))
        case.reduced.clear()

        def take_out(polynomials: list[Polynomial]) -> list[Polynomial]:
            touched = [p for p in polynomials if p.degrees()[unknown] > 0]
            polynomials[:] = [p for p in polynomials if p.degrees()[unknown] <= 0]
            return [homogenised(p, unknown, -rest, slope) for p in touched]

        case.pending += take_out(case.pending) + take_out(case.equations)
        alive = all(self._exclude(polynomial, case) for polynomial in take_out(case.nonzero))
        return [case, *others] if alive else others

    def _lower_degree(self, case: Case) -> list[Case] | None:
        """One step of Euclid's algorithm in the first unknown that two equations still share."""
        free = list(case.equations)
        for position in range(self.count + 1):
            if len(free) < 2:
                return None
            if position == len(case.reduced):
                shared = set().union(*map(self.unknowns, free))
                case.reduced.append(
                    min(shared, key=lambda n: (n in self.last, sorted(p.degrees()[n] for p in free)[::-1]))
                )
            unknown = case.reduced[position]
            holding = [p for p in free if p.degrees()[unknown] > 0]
            holding.sort(key=lambda p: (p.degrees()[unknown], len(p)))
            if len(holding) > 1:
                return self._pseudo_divide(case, holding[1], holding[0], unknown)
            free = [p for p in free if p.degrees()[unknown] <= 0]
        return None

    def _pseudo_divide(
        self, case: Case, dividend: Polynomial, divisor: Polynomial, unknown: int
    ) -> list[Case]:
        x = self.gens[unknown]
        degree = divisor.degrees()[unknown]
        leading = coefficients(divisor, unknown)[-1]
        others = []
        if self._may_vanish(leading, case):
            others.append(case.copy())
            others[0].equations.remove(divisor)
            others[0].pending += [leading, divisor - leading * x**degree]
        case.equations.remove(dividend)
        while (excess := dividend.degrees()[unknown] - degree) >= 0:
            dividend = dividend * leading - coefficients(dividend, unknown)[-1] * x**excess * divisor
        case.pending.append(dividend)
        return [case, *others] if self._exclude(leading, case) else others
