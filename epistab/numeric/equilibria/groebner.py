"""The solutions of a polynomial system as polynomials in the roots of one, through a Groebner basis."""

import math
import random
from collections.abc import Sequence
from typing import Any

import flint

from epistab.runtime.errors import NotApplicable
from epistab.symbolic.algebra.field import Polynomial

_MOST_SOLUTIONS = 200
Monomial = tuple[int, ...]


def _basis(equations: Sequence[Polynomial], nonzero: Sequence[Polynomial], count: int) -> list[Polynomial]:
    """Of the equations and, for each d that must not vanish, of t*d = 1 in a new unknown t."""
    names, padding = ("x", count + len(nonzero)), (0,) * len(nonzero)
    ring, whole = flint.fmpq_mpoly_ctx.get(names, "degrevlex"), flint.fmpz_mpoly_ctx.get(names, "degrevlex")

    def lifted(p: Polynomial) -> Polynomial:
        scale = math.lcm(*(int(number.q) for number in p.coeffs()))
        return whole.from_dict({(*powers[:count], *padding): (c * scale).p for powers, c in p.terms()})

    ideal = [*map(lifted, equations), *(lifted(d) * whole.gen(count + n) - 1 for n, d in enumerate(nonzero))]
    generators = flint.fmpz_mpoly_vec([p for p in ideal if not p.is_zero()], whole)
    found = generators.buchberger_naive().autoreduction()
    return [ring.from_dict(p.to_dict()) for p in found]


def _standard_monomials(basis: Sequence[Polynomial]) -> list[Monomial]:
    """Those that no leading monomial divides: one for each complex solution."""
    leading = [p.monomial(0) for p in basis]
    found = [] if any(not any(powers) for powers in leading) else [(0,) * len(leading[0])]
    for powers in found:
        for n in range(len(powers)):
            above = (*powers[:n], powers[n] + 1, *powers[n + 1 :])
            is_divisible = any(all(a >= b for a, b in zip(above, top, strict=True)) for top in leading)
            if above not in found and not is_divisible:
                found.append(above)
        if len(found) > _MOST_SOLUTIONS:
            raise NotApplicable(f"there are more than {_MOST_SOLUTIONS} complex solutions")
    return found


def univariate_representation(
    equations: Sequence[Polynomial], nonzero: Sequence[Polynomial], count: int
) -> tuple[Any, list[Any]]:
    """(m, q) such that the complex solutions are exactly x_i = q_i(u) at the roots u of m.

    u is a random linear form. Its powers must span the quotient ring, which is checked exactly.
    """
    basis = _basis(equations, nonzero, count)
    monomials = _standard_monomials(basis)
    if not monomials:
        return flint.fmpq_poly([1]), []
    ring, size, sample = basis[0].context(), len(monomials), random.Random(0)

    def columns(polynomials: Sequence[Polynomial]) -> Any:
        rows = []
        for p in polynomials:
            before = None
            while p != before:
                before = p
                for divisor in basis:
                    p %= divisor
            rows.append([p[powers] for powers in monomials])
        return flint.fmpq_mat(rows).transpose()

    for _ in range(3):
        form = sum(sample.randrange(1, 50) * x for x in ring.gens()[:count])
        times_form = columns([form * ring.term(exp_vec=powers) for powers in monomials])
        powers = [columns([ring.constant(1)])]
        while len(powers) < size:
            powers.append(times_form * powers[-1])
        krylov = flint.fmpq_mat([p.entries() for p in powers]).transpose()
        try:
            found = krylov.solve(columns(ring.gens()[:count]))
        except ZeroDivisionError:
            continue
        return times_form.charpoly(), [flint.fmpq_poly(row) for row in found.transpose().tolist()]
    raise NotApplicable("a solution is too degenerate to be separated from the others")
