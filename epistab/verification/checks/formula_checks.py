"""Cross-checks of the printed formulas, evaluated at the model's values, against the numeric results."""

from collections.abc import Iterable, Mapping, Sequence

import mpmath
import numpy as np
import sympy as sp

from epistab.model.claims.statements import R0
from epistab.model.equilibrium_sets import ENDEMIC
from epistab.numeric.equilibria.listing import Equilibria, Equilibrium
from epistab.numeric.equilibria.roots import Root, Roots, inside_domain
from epistab.numeric.equilibria.threshold import Threshold
from epistab.numeric.equilibria.threshold_curve import CriticalPoint
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.equilibria.branches import Branch
from epistab.symbolic.equilibria.endemic import Discriminant, EndemicPolynomial
from epistab.symbolic.stability.characteristic import CharacteristicPolynomial
from epistab.symbolic.threshold.bifurcation import BifurcationDirection
from epistab.symbolic.threshold.next_generation import ReproductionNumber
from epistab.verification.checks.check import Check, relative_gap

Values = Mapping[sp.Symbol, sp.Expr]
_DIGITS = 50


def evaluated(formula: sp.Expr, values: Values) -> sp.Expr:
    """The formula's value, exact where the values are."""
    found = sp.S(formula).xreplace(values)
    found = found if found.is_Number or not found.is_number else found.evalf(_DIGITS)
    if not (found.is_Number and found.is_finite):
        raise NotApplicable("the formula is undefined at these values, or needs a total that is not given")
    return found


def _numbers(formulas: Iterable[sp.Expr], values: Values) -> list[float]:
    return [float(evaluated(formula, values)) for formula in formulas]


def _rationals(formulas: Iterable[sp.Expr], values: Values) -> list[sp.Rational]:
    return [sp.Rational(evaluated(formula, values)) for formula in formulas]


def _hold(conditions: Iterable[sp.Basic], values: Values) -> bool:
    return all(condition.xreplace(values) == sp.true for condition in conditions)


def state_values(equilibrium: Equilibrium, states: Sequence[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
    return {x: sp.Float(value, _DIGITS) for x, value in zip(states, equilibrium.root.precise, strict=True)}


def r0_check(r0: ReproductionNumber, threshold: Threshold, values: Values) -> Check:
    matrix = r0.next_generation.reduced_matrix
    if r0.formula is None:
        value = np.abs(np.linalg.eigvals(np.reshape(_numbers(list(matrix), values), matrix.shape))).max()
    else:
        (value,) = _numbers([r0.formula], values)
    detail = f"{value:.10g} and {threshold.value:.10g}"
    tolerance = 1e-9 + 10 * threshold.error / (threshold.value or 1)
    return Check(
        "R0 formula against the spectral radius", relative_gap([value], [threshold.value]), tolerance, detail
    )


def sensitivity_check(formulas: Values, differences: Mapping[str, float], values: Values) -> Check:
    shared = [p for p in formulas if p.name in differences]
    if not shared:
        raise NotApplicable("no index was found both ways")
    gap = relative_gap(
        _numbers([formulas[p] for p in shared], values), [differences[p.name] for p in shared], 1
    )
    return Check("Sensitivity formulas against differences", gap, 1e-4)


def _distance_to_nearest(state: Sequence[float], found: Sequence[Equilibrium]) -> float:
    floor = 1e-30 * max(map(abs, state), default=0)
    return min((relative_gap(state, e.state.values(), floor) for e in found), default=np.inf)


def _allowed(states: Sequence[list[float]], found: Equilibria) -> list[list[float]]:
    """The states that keep the ``assume`` lines, of which the formulas know nothing."""
    roots = Roots(tuple(Root(tuple(state), 1e-16) for state in states), True, "")
    if found:
        roots = inside_domain(found[0].model.numeric, roots)
    return [list(root.precise) for root in roots.found]


def branch_check(branches: Sequence[Branch], found: Equilibria, values: Values) -> Check:
    """Each explicit equilibrium whose conditions hold is among those that were found."""
    explicit = [
        (branch, _numbers(branch.state.values(), values)) for branch in branches if not branch.unknowns
    ]
    states = [state for branch, state in explicit if _hold(branch.conditions, values)]
    gaps = [_distance_to_nearest(state, found.found) for state in _allowed(states, found)]
    if not gaps or any(e.family for e in found):
        raise NotApplicable("no isolated equilibrium has explicit formulas at these values")
    return Check("Equilibrium formulas against the equilibria found", max(gaps), 1e-8)


def polynomial_check(polynomial: EndemicPolynomial, found: Equilibria, values: Values) -> Check:
    """Its positive roots give the endemic states, all of them, and as many as its conditions say."""
    listed = _rationals(polynomial.coefficients, values)
    if listed[-1] == 0 or any(e.family for e in found):
        raise NotApplicable("the polynomial degenerates at these values")
    roots = [
        root.evalf(_DIGITS) for root in sp.Poly(listed[::-1], sp.Dummy()).sqf_part().real_roots() if root > 0
    ]
    points = [{**values, polynomial.variable: root} for root in roots]
    inside = [at for at in points if _hold(polynomial.conditions, at)]
    states = _allowed([_numbers(polynomial.state.values(), at) for at in inside], found)
    endemic = ENDEMIC.among(found)
    gap = max((_distance_to_nearest(state, endemic) for state in states), default=0.0)
    numbers = dict(zip(polynomial.symbols, listed, strict=True))
    miscounted = any(
        _hold([condition], numbers) != (n == len(roots)) for n, condition in polynomial.counts.items()
    )
    if miscounted or len(states) != len(endemic):
        gap = np.inf
    detail = f"{len(states)} and {len(endemic)} {ENDEMIC.kind} states"
    return Check("Endemic polynomial against the equilibria found", gap, 1e-8, detail)


def discriminant_check(discriminant: Discriminant, polynomial: EndemicPolynomial, values: Values) -> Check:
    listed = _rationals(polynomial.coefficients, values)
    if listed[-1] == 0:
        raise NotApplicable("the polynomial degenerates at these values")
    direct = sp.Poly(listed[::-1], sp.Dummy()).discriminant()
    terms = sp.Add.make_args(discriminant.expression)
    parts = [evaluated(term, values) for term in terms]
    gap = abs(sum(parts) - direct) / (sum(map(abs, parts)) or 1)
    return Check("Discriminant against that of the numbers", float(gap), 1e-20)


def fold_values(
    discriminant: Discriminant, polynomial: EndemicPolynomial, values: Values
) -> tuple[float, ...]:
    """The roots of the discriminant, inside the parameter's domain, at which the double root is an
    endemic state.
    """
    listed = _rationals(discriminant.coefficients, values)
    p = discriminant.parameter
    found = []
    domain = polynomial.model.domain(p)
    for root in sp.Poly(listed[::-1], p).sqf_part().real_roots() if any(listed) else ():
        at = {**values, p: root.evalf(_DIGITS)}
        candidates = np.roots(_numbers(polynomial.coefficients[::-1], at))
        double = [
            x.real for x in candidates if x.real > 0 and (abs(candidates - x) < 1e-6 * abs(x)).sum() > 1
        ]
        inside = double and _hold(polynomial.conditions, {**at, polynomial.variable: sp.Float(double[0])})
        if inside and domain.lower < at[p] <= domain.upper:
            found.append(float(at[p]))
    return tuple(found)


def characteristic_check(
    polynomial: CharacteristicPolynomial,
    equilibrium: Equilibrium,
    label: str,
    states: Sequence[sp.Symbol],
    values: Values,
    r0: sp.Expr | None,
) -> Check:
    """The factors against the product over the eigenvalues, and their conditions against the verdict."""
    roots, at = equilibrium.eigenvalues, {**values, **state_values(equilibrium, states)}
    if polynomial.matrix.has(R0) and r0 is not None:
        at[R0] = evaluated(r0, values)
    if len(roots) != polynomial.matrix.rows or not roots.any():
        raise NotApplicable("these values change the conservation laws, or leave no eigenvalue to compare")
    factors = [(_numbers(factor.coefficients, at), factor.multiplicity) for factor in polynomial.factors]

    def ratio(s: complex) -> mpmath.mpc:
        printed = mpmath.fprod(mpmath.polyval(c, s) ** n for c, n in factors)
        return printed / mpmath.fprod(mpmath.mpc(s - r) for r in roots)

    gap = max(abs(ratio(size * np.exp(0.9j)) - 1) for size in np.abs(roots[roots != 0]))
    conditions = [factor.conditions for factor in polynomial.factors]
    if None not in conditions and (roots.real != 0).all():
        holds = all(_hold(own or (), at) for own in conditions)
        gap = gap if holds == (equilibrium.stability == "stable") else np.inf
    return Check(f"Characteristic polynomial and its conditions at {label}", float(gap), 1e-6)


def _at_threshold(point: CriticalPoint, direction: BifurcationDirection, values: Values) -> Values:
    """The values at the numeric critical point, moved exactly onto the symbolic threshold."""
    at = {**values, direction.parameter: sp.Rational(point.value)}
    return {**at, direction.threshold.lhs: evaluated(direction.threshold.rhs, at)}


def direction_check(direction: BifurcationDirection, point: CriticalPoint, values: Values) -> Check:
    """The threshold, the condition, and the slope -2*b*w/a of the branch, which no scaling of w and v
    changes.
    """
    at, solved_for = _at_threshold(point, direction, values), direction.threshold.lhs
    if point.direction == "undecided":
        raise NotApplicable("a is within its error of zero")
    expected = point.value if solved_for == direction.parameter else float(values[solved_for])
    a, b, *w = _numbers([direction.a, direction.b, *direction.right_vector.values()], at)
    slopes = -2 * point.b * np.array(list(point.right_vector.values())) / point.a
    gap = relative_gap(-2 * b * np.array(w) / a, slopes, 1e-6 * np.abs(slopes).max()) if a else np.inf
    gap = max(gap, relative_gap([float(at[solved_for])], [expected]))
    if (direction.backward_if.xreplace(at) == sp.true) != (point.direction == "backward"):
        gap = np.inf
    return Check("Coefficients a and b against their numerical values", gap, 1e-3, point.direction)


def direction_polynomial_check(
    direction: BifurcationDirection, polynomial: EndemicPolynomial, point: CriticalPoint, values: Values
) -> Check:
    """Near R0 = 1 the small root is -a0/a1, so the branch must leave on the side that a and b give."""
    at, p = _at_threshold(point, direction, values), direction.parameter
    a, b, a1 = (evaluated(formula, at) for formula in (direction.a, direction.b, polynomial.coefficients[1]))
    drift = evaluated(polynomial.coefficients[0].diff(p), at)
    if abs(evaluated(polynomial.coefficients[0], at)) > 1e-20 * abs(drift * at[p]) or 0 in (a, a1, drift):
        raise NotApplicable("the polynomial's small root does not describe this bifurcation")
    agrees = sp.sign(b / a) == sp.sign(drift / a1)
    detail = "backward" if a > 0 else "forward"
    return Check("Direction of bifurcation against the endemic polynomial", float(not agrees), 0, detail)
