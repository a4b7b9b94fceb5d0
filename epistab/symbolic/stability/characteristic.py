"""The characteristic polynomial of a linearisation, factored by block structure and then algebraically."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp

from epistab.model.claims.statements import R0
from epistab.model.domain import REAL
from epistab.model.equilibrium_sets import DFE, ENDEMIC
from epistab.model.model import Model
from epistab.model.names import fresh
from epistab.model.requirements import require_ordinary
from epistab.runtime.budget import budgeted
from epistab.runtime.display import Displayable
from epistab.runtime.errors import ModelError, NotApplicable
from epistab.symbolic.algebra import matrices
from epistab.symbolic.algebra.field import Polynomial, Ratio, coefficients
from epistab.symbolic.algebra.jacobian import given_state, jacobian_of
from epistab.symbolic.algebra.model_algebra import Algebra
from epistab.symbolic.algebra.signs import Sign
from epistab.symbolic.equilibria.branches import equilibrium_branches
from epistab.symbolic.equilibria.disease_free import at_disease_free, disease_free_state
from epistab.symbolic.stability.routh_hurwitz import lienard_chipart_terms, square_matrix
from epistab.symbolic.structure.conservation import conservation_laws, restricted, restriction
from epistab.symbolic.threshold.next_generation import reproduction_number, threshold_power
from epistab.symbolic.threshold.transmission import transmission_parameters

Place: TypeAlias = str | Mapping[sp.Symbol, sp.Expr] | None
SUPERCRITICAL = {R0: REAL.above(sp.S.One, True)}
_MOST_TERMS = 3000  # in the product of a factor's coefficients, for its conditions to be written out


@dataclass(frozen=True)
class Factor:
    """A monic factor, by its coefficients from the highest power down.

    Its roots all lie left of the axis where the Lienard-Chipart ``conditions`` hold. Those that hold
    throughout the domain are left out; None means that they are too long to write.
    """

    coefficients: tuple[sp.Expr, ...]
    multiplicity: int
    conditions: tuple[sp.Basic, ...] | None

    def expression(self, variable: sp.Symbol) -> sp.Expr:
        return sp.Add(*(c * variable**n for n, c in enumerate(reversed(self.coefficients))))


@dataclass(frozen=True)
class CharacteristicPolynomial(Displayable):
    """det(variable*I - matrix) is the product of the ``factors``.

    The matrix acts within the level set of any conservation laws. Each of those adds a root at zero
    that has no bearing on stability: ``conserved`` counts them, and ``expression`` includes them.
    """

    variable: sp.Symbol
    matrix: sp.ImmutableMatrix
    factors: tuple[Factor, ...]
    conserved: int = 0

    @property
    def r0_symbol(self) -> sp.Symbol:
        """What stands for R0 in the coefficients at an explicit endemic state."""
        return R0

    @property
    def expression(self) -> sp.Expr:
        pieces = (factor.expression(self.variable) ** factor.multiplicity for factor in self.factors)
        return sp.Mul(self.variable**self.conserved, *pieces)


def eigenvalue_symbol(taken: set[str]) -> sp.Symbol:
    return sp.Symbol(fresh(["lambda", "z", "s", "xi", "zeta"], taken))


def determinant_factors(algebra: Algebra, matrix: matrices.Matrix) -> list[tuple[Polynomial, int]]:
    """The irreducible factors of det(s*I - matrix) that hold s, the algebra's first generator."""
    s, found = Ratio(algebra.context.gen(0)), []  # type: Ratio, list[Polynomial]
    for block in matrices.diagonal_blocks(matrix):
        total = algebra.zero
        for coefficient in matrices.characteristic_coefficients(block):
            total = total * s + coefficient
        found += [f for f, power in total.top.factor()[1] if f.degrees()[0] > 0 for _ in range(power)]
    distinct = [f for n, f in enumerate(found) if f not in found[:n]]
    return [(f, found.count(f)) for f in sorted(distinct, key=lambda f: (f.degrees()[0], len(f)))]


def _factor(algebra: Algebra, polynomial: Polynomial, multiplicity: int, nonzero: set[int]) -> Factor:
    listed = coefficients(polynomial, 0)[::-1]
    monic = [Ratio(c, listed[0]) for c in listed]
    conditions = None
    if len(monic) <= 3 or (len(monic) <= 5 and math.prod(map(len, listed[1:4])) <= _MOST_TERMS):
        terms = lienard_chipart_terms(monic)
        needs = [term for term in terms if algebra.signs.of_ratio(term, nonzero) != Sign.POSITIVE]
        conditions = tuple(dict.fromkeys(map(algebra.inequality, needs)))
    return Factor(tuple(map(algebra.factored, monic)), multiplicity, conditions)


def _at_positive_equilibrium(model: Model, matrix: sp.ImmutableMatrix, kept: list[int]) -> sp.ImmutableMatrix:
    """Where f = 0 and no state vanishes, J[i, i] - f_i/x_i replaces J[i, i] if that is simpler.

    For I' = (beta*S - gamma)*I it turns beta*S - gamma into 0, as one does by hand.
    """
    found, algebra = sp.Matrix(matrix), Algebra(model, [*matrix, *model.rhs], model.states)
    for n, state in enumerate(kept):
        plain = algebra.ratio(found[n, n])
        using = algebra.ratio(found[n, n] - model.rhs[state] / model.states[state])
        if using.size < plain.size and algebra.sign(plain) == Sign.ANY:
            found[n, n] = algebra.factored(using)
    return sp.ImmutableMatrix(found)


def at_explicit_endemic(model: Model, matrix: sp.ImmutableMatrix) -> sp.ImmutableMatrix | None:
    """At the one endemic state that exists for R0 > 1, with a transmission rate written in terms of R0."""
    try:
        endemic = ENDEMIC.among(equilibrium_branches(model))
        r0 = reproduction_number(model)
    except NotApplicable:
        return None
    power = threshold_power(r0.formula)
    if len(endemic) != 1 or endemic[0].unknowns or endemic[0].conditions_in_r0 != (R0 > 1,) or not power:
        return None
    for p in transmission_parameters(model, dict(r0.next_generation.new_infections)):
        if not (power[0] / p).has(p):
            found = matrix.xreplace(endemic[0].state).xreplace({p: R0 ** power[1] / (power[0] / p)})
            return found.applyfunc(Algebra(model, list(found), domains=SUPERCRITICAL).tidy)
    return None


def _linearisation(model: Model, at: Place) -> sp.ImmutableMatrix:
    """The Jacobian within the level set of the conservation laws."""
    laws = [law.weights for law in conservation_laws(model)]
    matrix = restricted(jacobian_of(model.rhs, model.states), model, laws)
    kept = restriction(model.states, laws, model.infected)[0]
    if at == DFE.name:
        return at_disease_free(model, matrix, disease_free_state(model))
    if at == ENDEMIC.name:
        explicit = at_explicit_endemic(model, matrix) if model.infected else None
        return _at_positive_equilibrium(model, matrix, kept) if explicit is None else explicit
    if isinstance(at, str):
        raise ModelError(f"'at' must be '{DFE.name}', '{ENDEMIC.name}' or a mapping of states, not '{at}'")
    return matrix.xreplace(given_state(model, at))


@budgeted
def characteristic_polynomial(model: Model | sp.MatrixBase, at: Place = None) -> CharacteristicPolynomial:
    """det(lambda*I - J) for a model's Jacobian J, or for a bare matrix.

    ``at`` is None for a general state, ``"dfe"``, ``"endemic"`` or a mapping from states to formulas.
    An endemic state that is explicit is written in terms of R0. Otherwise its states stay symbols,
    taken as positive, and the equilibrium equations simplify the diagonal.

    >>> import epistab
    >>> epistab.characteristic_polynomial(epistab.load("sir"), at="dfe").expression
    (lambda + mu)**2*(-beta + gamma + lambda + mu)
    """
    known = model if isinstance(model, Model) else None
    if known:
        require_ordinary(known, "use characteristic_equation")
    if known is None and at is not None:
        raise ModelError("a bare matrix takes no 'at'")
    matrix = _linearisation(known, at) if known else square_matrix(model)
    variable = eigenvalue_symbol({*map(str, matrix.free_symbols), *(known.symbols if known else ())})
    algebra = Algebra(known, list(matrix), [variable], SUPERCRITICAL)
    positive = known.states if known and at == ENDEMIC.name else ()
    nonzero = {algebra.index[x] for x in positive if x in algebra.index}
    found = determinant_factors(algebra, algebra.matrix(matrix))
    factors = tuple(_factor(algebra, *factor, nonzero) for factor in found)
    conserved = len(known.states) - matrix.rows if known else 0
    return CharacteristicPolynomial(variable, matrix, factors, conserved)
