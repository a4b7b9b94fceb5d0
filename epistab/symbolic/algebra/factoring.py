"""Factorisations, remembered. A proof factors the same large polynomials again in every branch, and most
others are products of factors that it has met. No result depends on what is remembered.
"""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeAlias, TypeVar

from flint import fmpq_mpoly_ctx
from flint.utils.flint_exceptions import DomainError

Polynomial = Any  # flint.fmpq_mpoly
Factor: TypeAlias = tuple[Polynomial, int, str]  # with its power and its text
T = TypeVar("T")

_MOST_TERMS_KEPT, _MOST_TERMS_BY_IDENTITY, _MOST_DIVISORS = 1_000_000, 300_000, 40
_LONG = 100  # terms


def by_identity(function: Callable[[Polynomial], T]) -> Callable[[Polynomial], T]:
    """Remembers the results for each object. It is kept with them, so no other object can take its id."""
    kept, terms = dict[int, tuple[Polynomial, T]](), 0

    @wraps(function)
    def remembering(polynomial: Polynomial) -> T:
        nonlocal terms
        if (known := kept.get(id(polynomial))) is None:
            if terms > _MOST_TERMS_BY_IDENTITY:
                kept.clear()
                terms = 0
            known = kept[id(polynomial)] = polynomial, function(polynomial)
            terms += len(polynomial) + 20
        return known[1]

    return remembering


def _factors_in_own_variables(polynomial: Polynomial) -> list[tuple[Polynomial, int]]:
    """FLINT is some times slower in a ring with many variables that do not occur."""
    ring = polynomial.context()
    names = [name for name, degree in zip(ring.names(), polynomial.degrees(), strict=True) if degree > 0]
    small = fmpq_mpoly_ctx.get(names or ring.names(), ring.ordering())
    return [(f.project_to_context(ring), n) for f, n in polynomial.project_to_context(small).factor()[1]]


class _Memory:
    """FLINT's polynomials have no hash, so they are filed by their shape and then compared in full."""

    def __init__(self) -> None:
        self._filed: dict[tuple[Any, ...], list[tuple[Polynomial, list[Factor]]]] = {}
        self._terms = 0
        self._divisors: deque[Polynomial] = deque(maxlen=_MOST_DIVISORS)  # irreducible, the newest first

    def _factors_of_long(self, polynomial: Polynomial) -> list[Factor]:
        found, ring, degrees = [], polynomial.context(), polynomial.degrees()
        for divisor in list(self._divisors):
            if divisor.context() is not ring or any(
                n > degrees[x] for x, n in outline(divisor).degrees.items()
            ):
                continue
            power = 0
            while (quotient := _exact_quotient(polynomial, divisor)) is not None:
                polynomial, power = quotient, power + 1
            if power:
                found.append((divisor, power))
        new = _factors_in_own_variables(polynomial)
        self._divisors.extendleft(factor for factor, _ in new if len(factor) > 1)
        factors = ((factor, int(power), str(factor)) for factor, power in (*found, *new))
        return sorted(factors, key=lambda own: (len(own[0]), own[2]))

    def _file(self, monic: Polynomial) -> list[tuple[Polynomial, list[Factor]]]:
        return self._filed.setdefault((monic.context(), len(monic), monic.monomial(len(monic) // 2)), [])

    def factors(self, monic: Polynomial) -> list[Factor]:
        for known, factors in self._file(monic):
            if known == monic:
                return factors
        if len(monic) < _LONG:
            factors = [(factor, int(power), str(factor)) for factor, power in monic.factor()[1]]
        else:
            factors = self._factors_of_long(monic)
        if self._terms > _MOST_TERMS_KEPT:
            self._filed, self._terms = {}, 0
        self._file(monic).append((monic, factors))
        self._terms += len(monic) + 20
        return factors


def _exact_quotient(polynomial: Polynomial, divisor: Polynomial) -> Polynomial | None:
    try:
        return polynomial / divisor
    except DomainError:
        return None


_memory = _Memory()


@by_identity
def factorisation(polynomial: Polynomial) -> tuple[Any, list[Factor]]:
    """The constant and the irreducible factors, scaled as by FLINT's ``factor``. The list is shared."""
    if len(polynomial) < 2:
        constant, powers = polynomial.factor()
        return constant, [(factor, int(power), str(factor)) for factor, power in powers]
    constant = polynomial.leading_coefficient()
    factors = _memory.factors(polynomial / constant)
    for factor, power, _ in factors:
        constant /= factor.leading_coefficient() ** power
    return constant, factors


@dataclass(frozen=True)
class Outline:
    """What is asked of one polynomial many times, and takes FLINT a pass over all its terms."""

    degrees: Mapping[int, int]  # of the variables that occur
    positives: frozenset[bool]  # whether each coefficient is so


@by_identity
def outline(polynomial: Polynomial) -> Outline:
    degrees = {x: int(degree) for x, degree in enumerate(polynomial.degrees()) if degree > 0}
    return Outline(degrees, frozenset(number > 0 for number in polynomial.coeffs()))
