"""Every equilibrium of a rational system, by exact elimination and certified isolation of real roots."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import flint
import mpmath
import numpy as np
import sympy as sp

from epistab.model.model import Model
from epistab.numeric.equilibria.groebner import univariate_representation
from epistab.numeric.equilibria.roots import Family, Root, Roots, is_member, nonnegative_states
from epistab.numeric.solvers.compiled import DIGITS
from epistab.runtime.budget import budgeted
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.algebra.elimination import Case
from epistab.symbolic.algebra.field import Polynomial, Ratio, generators_of
from epistab.symbolic.algebra.smt_terms import z3_term
from epistab.symbolic.equilibria.steady_system import SteadySystem, require_rational

_BITS = 220
_MOST_TERMS = 60  # in an equation of several unknowns, before a Groebner basis is the quicker way
MEMBERS_OF_A_FAMILY = 24  # so many solutions of fewer equations than unknowns are taken to be a continuum


def _univariate(polynomial: Polynomial, variable: int) -> Any:
    listed = [0] * (max(polynomial.degrees()[variable], 0) + 1)
    for powers, number in polynomial.terms():
        listed[powers[variable]] = number
    return flint.fmpq_poly(listed)


def _algebraic_points(minimal: Any, fractions: list[list[Any]]) -> list[list[Any]]:
    """The values of some fractions at each real root of an irreducible polynomial.

    A value is zero exactly when that polynomial divides its numerator. Every other one is enclosed
    in balls of rising precision until its sign and leading digits are certain.
    """
    fractions, bits = [[p % minimal for p in fraction] for fraction in fractions], 2 * _BITS
    while True:
        with flint.ctx.workprec(bits):
            roots = [root.real for root, _ in minimal.complex_roots() if root.imag.is_zero()]
            balls = [
                [flint.arb_poly(top)(root) / flint.arb_poly(bottom)(root) for top, bottom in fractions]
                for root in roots
            ]
        if all(ball.is_zero() or ball.rel_accuracy_bits() >= _BITS for point in balls for ball in point):
            return [[mpmath.mpf(tuple(map(int, ball.mid().man_exp()))) for ball in point] for point in balls]
        bits *= 2


def _points_in_one_unknown(case: Case, values: list[Ratio], variable: int) -> list[list[Any]]:
    minimal = _univariate(case.equations[0], variable) if case.equations else flint.fmpq_poly([0, 1])
    if any((_univariate(p, variable) % minimal).is_zero() for p in case.nonzero):
        return []
    return _algebraic_points(minimal, [[_univariate(p, variable) for p in (v.top, v.bottom)] for v in values])


def _decided_points(
    system: SteadySystem, case: Case, values: list[Ratio], free: list[int], most: int
) -> Iterator[list[Any]]:
    """Distinct solutions in the domain, by z3's decision procedure for the reals; an interior one first."""
    import z3

    unknowns = {n: z3.Real(f"x{n}") for n in free}
    term = partial(z3_term, unknowns=unknowns)

    solver, interior = z3.SolverFor("QF_NRA"), []
    solver.add(*(term(p) == 0 for p in case.equations), *(term(p) != 0 for p in case.nonzero))
    for n, value in enumerate(values):
        domain = system.algebra.signs.domain(n)
        ends = (domain.lower, 1, domain.lower_open), (domain.upper, -1, domain.upper_open)
        for end, side, is_open in ends:
            if end.is_Rational:
                gap = (value - system.algebra.ratio(end)) * side
                margin = term(gap.top) * term(gap.bottom)
                solver.add(margin > 0 if is_open else margin >= 0)
                interior += [margin > 0] if gap else []
    for attempt in range(most):
        verdict = solver.check(*interior) if attempt == 0 else z3.unsat
        verdict = verdict if verdict == z3.sat else solver.check()
        if verdict == z3.unsat:
            return
        if verdict != z3.sat:
            raise NotApplicable("z3 could not decide the equations")
        found = solver.model()
        numbers = [found.eval(term(v.top) / term(v.bottom), model_completion=True) for v in values]
        exact = [(n.approx(3 * DIGITS) if z3.is_algebraic_value(n) else n).as_fraction() for n in numbers]
        yield [mpmath.mpf(number.numerator) / number.denominator for number in exact]
        solver.add(z3.Or(*(x != found.eval(x, model_completion=True) for x in unknowns.values())))


def _roots_of(system: SteadySystem, case: Case) -> list[Root]:
    algebra, states, solved = system.algebra, system.model.states, case.solved()
    values = [solved[n] if n in solved else Ratio(algebra.context.gen(n)) for n in range(len(states))]
    free = [n for n in range(len(system.unknowns)) if n not in solved]
    dimension = len(free) - len(case.equations)
    if dimension == 0 and len(free) <= 1:
        points = _points_in_one_unknown(case, values, free[0] if free else 0)
    else:
        most = MEMBERS_OF_A_FAMILY if dimension else 10**6
        points = list(_decided_points(system, case, values, free, most))
    if dimension and len(points) == MEMBERS_OF_A_FAMILY:
        state = {x: algebra.factored(value) for x, value in zip(states, values, strict=True)}
        equations = tuple(map(algebra.expanded, case.equations))
        family = Family(dimension, tuple(system.unknowns[n] for n in free), state, equations)
        return [Root(tuple(points[0]), family=family)]
    return [Root(tuple(point)) for point in points]


def _all_roots(system: SteadySystem) -> list[Root]:
    """By structure while the polynomials stay small; then by a Groebner basis, if the solutions are
    finitely many.
    """
    with suppress(NotApplicable):
        cases = list(system.cases(most_terms=_MOST_TERMS))
        if all(len(case.equations) < 2 for case in cases):
            return [root for case in cases for root in _roots_of(system, case)]
    with suppress(NotApplicable):
        whole, values = univariate_representation(*system.polynomials(), len(system.unknowns))
        fractions = [[value, flint.fmpq_poly([1])] for value in values[: len(system.model.states)]]
        points = (point for factor, _ in whole.factor()[1] for point in _algebraic_points(factor, fractions))
        return [Root(tuple(point)) for point in points]
    return [root for case in system.cases() for root in _roots_of(system, case)]


def _linear_solution(model: Model, constraints: Sequence[sp.Expr]) -> Root | None:
    """The one solution, if the equations are linear and have just one, and that is non-negative."""
    column = {x: n for n, x in enumerate((*model.states, sp.S.One))}
    matrix = flint.fmpq_mat(len(model.rhs) + len(constraints), len(column))
    for row, equation in enumerate((*model.rhs, *constraints)):
        for number, shape in (term.as_coeff_Mul() for term in sp.Add.make_args(equation)):
            if shape not in column:
                return None
            matrix[row, column[shape]] = flint.fmpq(number.p, number.q)
    (reduced, rank), size = matrix.rref(), len(model.states)
    if rank != size or reduced[size - 1, size - 1] != 1 or any(reduced[n, size] > 0 for n in range(size)):
        return None
    return Root(tuple(-mpmath.mpf(int(reduced[n, size].p)) / int(reduced[n, size].q) for n in range(size)))


@budgeted
def certified_roots(model: Model, constraints: Sequence[sp.Expr], nonzero: Sequence[sp.Expr]) -> Roots:
    """All solutions of f = 0 and the constraints, for a model whose parameters are numbers."""
    require_rational([*model.rhs, *constraints], model.states)
    constants = [c for c in generators_of([*model.rhs, *constraints]) if c.is_number]
    rounded = {c: sp.Rational(str(c.evalf(DIGITS))) for c in constants}
    if rounded:
        model, constraints = model.replaced(rounded), [c.xreplace(rounded) for c in constraints]
        if any(c.is_number for c in generators_of([*model.rhs, *constraints])):
            raise NotApplicable("the coefficients are not rational numbers")
    with mpmath.workdps(DIGITS):
        linear = _linear_solution(model, constraints)
        point = dict(zip(model.states, map(sp.Rational, linear.point), strict=True)) if linear else {}
        if linear and all(d.xreplace(point) != 0 for d in nonzero):
            found = [linear]
        else:
            found = _all_roots(SteadySystem(model, constraints, [d.xreplace(rounded) for d in nonzero]))
    bounded = nonnegative_states(model)
    found = [root for root in found if (np.array(root.precise)[bounded] >= 0).all()]
    families = [root.family for root in found if root.family]
    found = [r for r in found if r.family or not any(is_member(r, f, model.states) for f in families)]
    method = "exact elimination and certified root isolation"
    if rounded:
        method += f", with irrational constants rounded to {DIGITS} digits"
    return Roots(tuple(found), not rounded, method)
