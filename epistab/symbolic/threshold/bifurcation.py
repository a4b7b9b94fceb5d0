"""The direction of the bifurcation at R0 = 1, after Castillo-Chavez and Song (2004), Theorem 4.1."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from epistab.model.model import Model
from epistab.runtime.budget import budgeted
from epistab.runtime.display import Displayable
from epistab.runtime.errors import ModelError, NotApplicable
from epistab.runtime.internal import internal_field
from epistab.symbolic.algebra import matrices
from epistab.symbolic.algebra.field import Polynomial, Ratio, coefficients, irreducible_factors, variables
from epistab.symbolic.algebra.jacobian import directional_derivative, jacobian_of
from epistab.symbolic.algebra.model_algebra import Algebra
from epistab.symbolic.algebra.signs import Sign
from epistab.symbolic.equilibria.disease_free import at_disease_free, known_values
from epistab.symbolic.equilibria.endemic import numbered_symbols
from epistab.symbolic.structure.conservation import conservation_laws
from epistab.symbolic.threshold.next_generation import ReproductionNumber, reproduction_number
from epistab.symbolic.threshold.transmission import transmission_parameters


@dataclass(frozen=True)
class BifurcationDirection(Displayable):
    """On the centre manifold at R0 = 1, u' = a*u^2/2 + b*(parameter - its critical value)*u + ...

    ``threshold`` is the equation R0 = 1, solved for the parameter or, where it is not linear in
    that, for another; ``a``, ``b`` and the null vectors are written with it used. The bifurcation is
    backward where ``backward_if`` holds, that is a > 0, and forward where a < 0.
    """

    parameter: sp.Symbol
    threshold: sp.Eq
    right_vector: Mapping[sp.Symbol, sp.Expr]
    left_vector: Mapping[sp.Symbol, sp.Expr]
    a: sp.Expr
    b: sp.Expr
    backward_if: sp.Basic
    a_in_vectors: sp.Expr = internal_field()  # in the symbols below, as a paper has it before it substitutes
    vector_symbols: Mapping[sp.Symbol, sp.Symbol] = internal_field()
    has_rivals: bool = internal_field(False)  # whether R0 is the largest of several strains'


def _candidates(model: Model, r0: ReproductionNumber) -> list[sp.Symbol]:
    """The parameters of R0, transmission rates first, and those of the leading strain before others."""
    ngm, formula = r0.next_generation, r0.formula
    if isinstance(formula, sp.Max) and r0.value is not None:
        formula = max(formula.args, key=lambda strain: strain.xreplace(known_values(model, ngm.dfe)))
    present = (ngm.reduced_matrix if formula is None else formula).free_symbols
    ordered = dict.fromkeys([*transmission_parameters(model, dict(ngm.new_infections)), *model.parameters])
    return [p for p in ordered if p in present]


def _critical_factor(algebra: Algebra, matrix: matrices.Matrix, parameter: sp.Symbol) -> Polynomial:
    found: list[Polynomial] = []
    for block in matrices.diagonal_blocks(matrix):
        for factor in irreducible_factors(matrices.determinant(block).top):
            holds_parameter = any(algebra.generators[n].has(parameter) for n in variables(factor))
            if holds_parameter and algebra.signs.of(factor) == Sign.ANY:
                found.append(factor)
    if len(found) != 1:
        cause = f"enters the thresholds of {len(found)} strains" if found else "does not move R0 through 1"
        raise NotApplicable(f"'{parameter}' {cause}. Choose another parameter")
    return found[0]


def _null_vector(matrix: matrices.Matrix) -> list[Ratio]:
    basis = matrices.null_space(matrix)
    if len(basis) != 1:
        raise NotApplicable("zero is not a simple eigenvalue at R0 = 1")
    unit = min(filter(None, basis[0]), key=lambda entry: (entry.size, not entry.top.is_constant()))
    return [entry / unit for entry in basis[0]]


@budgeted
def bifurcation_direction(model: Model, parameter: str | sp.Symbol | None = None) -> BifurcationDirection:
    """a = sum v_k w_i w_j d2f_k/dx_i dx_j and b = sum v_k w_i d2f_k/dx_i dp at the disease-free state.

    w and v are the right and left null vectors at R0 = 1, scaled so that one infected entry of each
    is 1. b includes the movement of the disease-free state with p. The parameter defaults to a
    transmission rate. Zero must be a simple eigenvalue, and the others must lie left of the axis.

    >>> import epistab
    >>> epistab.bifurcation_direction(epistab.load("saturated_treatment")).backward_if
    k > (delta + r)**2/(Lambda*r)
    """
    r0 = reproduction_number(model)
    candidates, dfe = _candidates(model, r0), r0.next_generation.dfe
    if parameter is None and not candidates:
        raise NotApplicable("R0 depends on no parameter")
    chosen = candidates[0] if parameter is None else model.symbol(parameter)
    if chosen not in model.parameters:
        raise ModelError(f"'{chosen}' is not a parameter")
    size, inside = len(model.states), [model.states.index(x) for x in model.infected]
    outside = [n for n in range(size) if n not in inside]
    w = dict(zip(model.states, numbered_symbols("w u W", size, model, start=1), strict=True))
    second_derivatives = [directional_derivative(directional_derivative(model.rhs[n], w), w) for n in inside]
    curvature = at_disease_free(model, sp.Matrix(second_derivatives), dfe, factored=False)
    linear = at_disease_free(model, jacobian_of(model.rhs, model.states), dfe)
    drift = linear.extract(inside, inside).applyfunc(lambda f: directional_derivative(f, {chosen: sp.S.One}))
    conserved = [law.quantity for law in conservation_laws(model)]
    laws = at_disease_free(model, jacobian_of(conserved, model.states), dfe)
    algebra = Algebra(model, [*linear, *curvature, *drift, *laws])

    critical = _critical_factor(algebra, algebra.matrix(linear.extract(inside, inside)), chosen)
    hidden = set().union(*(g.free_symbols for g in algebra.generators if not g.is_Symbol))
    plain = (p for p in (chosen, *candidates) if p not in hidden and p in algebra.index)
    solved_for = next((p for p in plain if critical.degrees()[algebra.index[p]] == 1), None)
    if solved_for is None:
        raise NotApplicable("R0 = 1 is linear in no parameter")
    rest, slope = coefficients(critical, algebra.index[solved_for])
    threshold = Ratio(-rest, slope)

    on_threshold = algebra.at({solved_for: threshold}).matrix
    J = on_threshold(linear) + on_threshold(laws)
    block = matrices.submatrix(J, inside, inside)
    right, left = _null_vector(block), _null_vector(matrices.transposed(block))
    rows = [*outside, *range(size, len(J))]
    pushed = [[-matrices.dot(row, right)] for row in matrices.submatrix(J, rows, inside)]
    response = matrices.solve(matrices.submatrix(J, rows, outside), pushed) if outside else []
    if response is None:
        raise NotApplicable(
            "the disease-free state is not isolated, so no branch of endemic states starts from it"
        )
    vector = dict(zip([*inside, *outside], [*right, *(row[0] for row in response)], strict=True))
    values = {w[x]: vector[n] for n, x in enumerate(model.states)}
    a = matrices.dot(left, list(map(algebra.at({solved_for: threshold, **values}).ratio, curvature)))
    b = matrices.dot(left, [matrices.dot(row, right) for row in on_threshold(drift)])
    known_positive = threshold if model.domain(solved_for).is_nonnegative else algebra.one
    a_terms = (algebra.factored(v) * algebra.tidy(term) for v, term in zip(left, curvature, strict=True) if v)
    return BifurcationDirection(
        chosen,
        sp.Eq(solved_for, algebra.factored(threshold), evaluate=False),
        {x: algebra.factored(vector[n]) for n, x in enumerate(model.states)},
        {x: algebra.factored(entry) for x, entry in zip(model.infected, left, strict=True)},
        algebra.factored(a),
        algebra.factored(b),
        _backward_condition(model, algebra, a, known_positive, r0),
        sp.Add(*a_terms),
        w,
        bool(r0.formula is not None and r0.formula.has(sp.Max)),
    )


def _backward_condition(
    model: Model, algebra: Algebra, a: Ratio, threshold: Ratio, r0: ReproductionNumber
) -> sp.Basic:
    """a > 0, less the factor that is positive because the critical value is."""
    need, given = algebra.positive_part(a), algebra.positive_part(threshold)
    if not need.is_zero() and not given.is_zero() and (need % given).is_zero():
        need /= given
    ngm = r0.next_generation
    in_r0 = ngm.reduced_matrix.free_symbols
    transmission = transmission_parameters(model, dict(ngm.new_infections))
    order = [*transmission, *(p for p in model.parameters if p not in in_r0)]
    return algebra.inequality(Ratio(need), order)
