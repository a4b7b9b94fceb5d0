"""The assumptions under which R0 = 1 is the threshold for the stability of the disease-free state."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product

import sympy as sp

from epistab.model.equilibrium_sets import DFE
from epistab.model.model import Model
from epistab.runtime.budget import budgeted
from epistab.runtime.display import Displayable
from epistab.symbolic.algebra import matrices
from epistab.symbolic.algebra.field import Ratio
from epistab.symbolic.algebra.jacobian import jacobian_of
from epistab.symbolic.algebra.model_algebra import Algebra
from epistab.symbolic.algebra.signs import Sign
from epistab.symbolic.equilibria.disease_free import at_disease_free, known_values
from epistab.symbolic.equilibria.without_infection import uninfected_system
from epistab.symbolic.stability.delay_linearisation import Delay, delay_jacobians
from epistab.symbolic.stability.routh_hurwitz import lienard_chipart_terms
from epistab.symbolic.structure.conservation import conserved_weights
from epistab.symbolic.threshold.next_generation import next_generation


@dataclass(frozen=True)
class Finding(Displayable):
    """A statement about a model, and how far it is established.

    ``status`` is ``proved`` (for all parameters in the domain), ``holds`` or ``fails`` (at the model's
    values), ``conditional`` (it holds where the ``conditions`` do, and values are lacking) or ``undecided``.
    """

    statement: str
    status: str
    conditions: tuple[sp.Basic, ...] = ()
    formula: sp.Basic | None = None


def _judged(statement: str, algebra: Algebra, needs: Iterable[Ratio], strict: bool, values: dict) -> Finding:
    """Every need must be positive, or non-negative unless ``strict``."""
    conditions = []
    for need in needs:
        if algebra.sign(need) not in (Sign.POSITIVE if strict else Sign.NONNEGATIVE):
            side = algebra.factored(Ratio(algebra.positive_part(need)))
            conditions.append((sp.Gt if strict else sp.Ge)(side, 0, evaluate=False))
    conditions = list(dict.fromkeys(conditions))
    sides = [condition.lhs.xreplace(values) for condition in conditions]
    if any(side.is_number and not (side > 0 if strict else side >= 0) for side in sides):
        return Finding(statement, "fails", tuple(conditions))
    if not all(side.is_number for side in sides):
        return Finding(statement, "conditional", tuple(conditions))
    return Finding(statement, "holds" if sides else "proved", tuple(conditions))


def _stability_needs(matrix: matrices.Matrix, zero_roots: int) -> list[Ratio]:
    needs = []
    for block in matrices.diagonal_blocks(matrix):
        polynomial = matrices.characteristic_coefficients(block)
        while zero_roots and not polynomial[-1]:
            polynomial, zero_roots = polynomial[:-1], zero_roots - 1
        needs += lienard_chipart_terms(polynomial)
    return needs


STATEMENTS = (
    "infection cannot arise from nothing",
    "F has no negative entry",
    "V has no positive entry off its diagonal",
    "V is a non-singular M-matrix, so every infection ends",
    "without infection, the disease-free state is stable",
)
DELAY_STATEMENT = (
    "no delayed term, and no other infected state, lowers an infected state, so delays cannot cause "
    "oscillations there"
)


def infected_couplings(model: Model, jacobians: Mapping[Delay, sp.MatrixBase]) -> list[sp.Expr]:
    """The entries of the infected block that must not be negative if R0 is to be a threshold with delays:
    all that are delayed, and the undelayed ones off the diagonal.
    """
    inside = [model.states.index(x) for x in model.infected]
    pairs = list(product(inside, repeat=2))
    return [matrix[i, j] for delay, matrix in jacobians.items() for i, j in pairs if delay != 0 or i != j]


@budgeted
def next_generation_assumptions(model: Model) -> tuple[Finding, ...]:
    """Check what van den Driessche and Watmough's (A1) to (A5) must give at the disease-free state.

    That is: the disease-free set is invariant, F >= 0, V is a non-singular M-matrix, and the
    uninfected states return to rest, apart from what is conserved. A factor such as 1 - p that is
    not bounded by an ``assume`` line becomes a condition, not a failure.

    >>> import epistab
    >>> {finding.status for finding in epistab.next_generation_assumptions(epistab.load("pertussis"))}
    {'proved'}
    """
    found, uninfected = next_generation(model), uninfected_system(model).model
    rest = at_disease_free(model, jacobian_of(uninfected.rhs, uninfected.states), found.dfe)
    algebra, values = Algebra(model, [*found.F, *found.V, *rest]), known_values(model, found.dfe)
    F, V, size = algebra.matrix(found.F), algebra.matrix(found.V), len(found.infected)
    minors = [
        matrices.determinant(matrices.submatrix(V, block[:n], block[:n]))
        for block in matrices.blocks_of(V)
        for n in range(1, len(block) + 1)
    ]
    transfers = (-V[i][j] for i in range(size) for j in range(size) if i != j)
    conserved = len(conserved_weights(uninfected.rhs, uninfected.states))
    findings = (
        Finding(STATEMENTS[0], "proved"),  # or there would be no disease-free state to work at
        _judged(STATEMENTS[1], algebra, (entry for row in F for entry in row), False, values),
        _judged(STATEMENTS[2], algebra, transfers, False, values),
        _judged(STATEMENTS[3], algebra, minors, True, values),
        _judged(STATEMENTS[4], algebra, _stability_needs(algebra.matrix(rest), conserved), True, values),
    )
    if not model.delays:
        return findings
    outside = [n for n, x in enumerate(model.states) if x not in model.infected]
    jacobians = delay_jacobians(model, DFE.name)
    past = [matrix for delay, matrix in jacobians.items() if delay != 0]
    feedback = infected_couplings(model, jacobians)
    algebra = Algebra(model, feedback)
    if any(entry != 0 for matrix in past for entry in matrix.extract(outside, outside)):
        findings = (*findings[:-1], Finding(STATEMENTS[4], "undecided"))
    return (*findings, _judged(DELAY_STATEMENT, algebra, map(algebra.ratio, feedback), False, values))
