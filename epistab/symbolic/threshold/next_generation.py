"""F, V, the next-generation matrix and R0, after van den Driessche and Watmough (2002)."""

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
import sympy as sp
from flint import fmpq_mat

from epistab.model.claims.statements import R0
from epistab.model.model import Model
from epistab.runtime.budget import budgeted
from epistab.runtime.display import Displayable
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.algebra import matrices
from epistab.symbolic.algebra.field import Ratio
from epistab.symbolic.algebra.jacobian import jacobian_of
from epistab.symbolic.algebra.model_algebra import Algebra
from epistab.symbolic.algebra.terms import terms
from epistab.symbolic.equilibria.disease_free import (
    DiseaseFreeState,
    at_disease_free,
    disease_free_state,
    known_values,
    singular_at,
)
from epistab.symbolic.equilibria.without_infection import UNDEFINED
from epistab.symbolic.threshold.hosts import missing_hosts
from epistab.symbolic.threshold.transmission import new_infections


@dataclass(frozen=True)
class NextGeneration(Displayable):
    """x' = new_infections - transitions for the infected states; F and V are their Jacobians at ``dfe``.

    ``matrix`` is F V^-1. ``reduced_matrix`` keeps the rows and columns of the ``entry_states``,
    those that new infections enter, and has the same non-zero eigenvalues.
    """

    infected: tuple[sp.Symbol, ...]
    dfe: DiseaseFreeState
    new_infections: Mapping[sp.Symbol, sp.Expr]
    transitions: Mapping[sp.Symbol, sp.Expr]
    F: sp.ImmutableMatrix
    V: sp.ImmutableMatrix
    matrix: sp.ImmutableMatrix
    entry_states: tuple[sp.Symbol, ...]
    reduced_matrix: sp.ImmutableMatrix


@dataclass(frozen=True)
class ReproductionNumber(Displayable):
    """R0 as a formula, or None where the reduced matrix has no closed-form spectral radius.

    Where R0 is a sum, ``routes[source, target]`` is the term for the infections that enter
    ``target`` and are caused while in ``source``. ``value`` is None unless every symbol has one and they
    make R0 a threshold.
    """

    formula: sp.Expr | None
    value: float | None
    routes: Mapping[tuple[sp.Symbol, sp.Symbol], sp.Expr]
    next_generation: NextGeneration


def _gathered(expression: sp.Expr, model: Model) -> sp.Expr:
    by_shape: dict[sp.Expr, sp.Expr] = {}
    for term in terms(expression, model.state_set):
        by_shape[term.shape] = by_shape.get(term.shape, sp.S.Zero) + term.coefficient
    return sp.Add(*(coefficient * shape for shape, coefficient in by_shape.items()))


class _Derivation:
    """Inverts V with its diagonal entries as single symbols, so no product of rates is multiplied out."""

    def __init__(self, model: Model) -> None:
        self.model, self.dfe, self.new = model, disease_free_state(model), new_infections(model)
        rhs = dict(zip(model.states, model.rhs, strict=True))
        self.transitions = {x: _gathered(self.new[x] - rhs[x], model) for x in model.infected}
        self.F, self.V = (
            at_disease_free(model, jacobian_of(list(rates.values()), model.infected), self.dfe)
            for rates in (self.new, self.transitions)
        )
        size = len(model.infected)
        names = {self.V[i, i]: sp.Dummy(f"k{i}") for i in range(size) if self.V[i, i].has(sp.Add)}
        short = sp.Matrix(self.V)
        for i in range(size):
            short[i, i] = names.get(self.V[i, i], self.V[i, i])
        self.algebra = algebra = Algebra(model, [*self.F, *short, *self.V])
        identity = [[algebra.one if i == j else algebra.zero for j in range(size)] for i in range(size)]
        inverse = matrices.solve(algebra.matrix(short), identity)
        cycles = (block for block in matrices.diagonal_blocks(algebra.matrix(self.V)) if len(block) < 7)
        if inverse is None or not all(map(matrices.determinant, cycles)):
            raise NotApplicable("V is singular: some infected individuals never leave the infected states")
        restore = {name: entry for entry, name in names.items()}
        self.stay = [
            [algebra.factored(entry).xreplace(restore) if entry else sp.S.Zero for entry in row]
            for row in inverse
        ]
        self.exact = matrices.product(algebra.matrix(self.F), inverse)
        self.written = sp.ImmutableMatrix(
            size, size, lambda i, j: sp.Add(*self.routes(i, j).values()) if self.exact[i][j] else 0
        )
        self.entries = [i for i in range(size) if any(self.exact[i])]

    def routes(self, i: int, j: int) -> dict[tuple[sp.Symbol, sp.Symbol], sp.Expr]:
        infected = self.model.infected
        sources = [k for k in range(len(infected)) if self.F[i, k] != 0 and self.stay[k][j] != 0]
        return {(infected[k], infected[i]): self.F[i, k] * self.stay[k][j] for k in sources}

    def result(self) -> NextGeneration:
        infected, reduced = self.model.infected, self.written.extract(self.entries, self.entries)
        entry_states = tuple(infected[i] for i in self.entries)
        return NextGeneration(
            infected,
            self.dfe,
            self.new,
            self.transitions,
            self.F,
            self.V,
            self.written,
            entry_states,
            reduced,
        )


def _rank_up_to_three(matrix: matrices.Matrix) -> int:
    """A rank of three at one point settles it; a lower one is confirmed for all points."""
    sample = random.Random(1)
    point = [sample.randrange(2, 10**9) for _ in range(matrix[0][0].top.context().nvars())]
    if fmpq_mat([[entry.top(*point) / entry.bottom(*point) for entry in row] for row in matrix]).rank() > 2:
        return 3
    return len(matrices.row_reduced(matrix)[1])


def _cyclic_classes(matrix: matrices.Matrix) -> list[list[int]]:
    """The classes that infection visits in turn, such as hosts and vectors; one class if there are none."""
    depth, pending, period = {0: 0}, [0], 0
    for j in pending:
        for i in (i for i, row in enumerate(matrix) if row[j]):
            if i not in depth:
                depth[i] = depth[j] + 1
                pending.append(i)
            period = math.gcd(period, depth[j] + 1 - depth[i])
    return [[i for i in sorted(depth) if depth[i] % period == n] for n in range(period)]


def _spectral_radius(exact: matrices.Matrix, written: sp.MatrixBase) -> sp.Expr | None:
    """Of a non-negative matrix: by blocks, then by cyclic classes, then by rank."""
    parts = [b for b in matrices.blocks_of(exact) if len(b) > 1 or exact[b[0]][b[0]]]
    if not parts:
        return sp.S.Zero
    if len(parts[0]) < len(exact):
        radii = [_spectral_radius(matrices.submatrix(exact, b, b), written.extract(b, b)) for b in parts]
        return None if None in radii else sp.Max(*radii)
    classes = _cyclic_classes(exact)
    if len(classes) > 1:
        start = min(range(len(classes)), key=lambda n: len(classes[n]))
        tour = classes[start:] + classes[: start + 1]
        cycle, shown = matrices.submatrix(exact, tour[1], tour[0]), written.extract(tour[1], tour[0])
        for source, target in pairwise(tour[1:]):
            cycle = matrices.product(matrices.submatrix(exact, target, source), cycle)
            shown = written.extract(target, source) * shown
        radius = _spectral_radius(cycle, shown)
        return None if radius is None else sp.root(radius, len(classes))
    rank, trace, size = _rank_up_to_three(exact), written.trace(), len(exact)
    if rank != 2:
        return trace if rank == 1 else None
    pairs = [(i, j) for i in range(size) for j in range(i)]
    coupling = sp.Add(*(written[i, j] * written[j, i] for i, j in pairs))
    if size == 2:
        spread = (written[0, 0] - written[1, 1]) ** 2
    else:
        spread = trace**2 - 4 * sp.Add(*(written[i, i] * written[j, j] for i, j in pairs))
    return trace / 2 + sp.sqrt(spread + 4 * coupling) / 2


@budgeted
def next_generation(model: Model) -> NextGeneration:
    """F = d(new infections)/dx and V = d(transitions)/dx at the disease-free state, and K = F V^-1.

    >>> import epistab
    >>> epistab.next_generation(epistab.load("seir")).V
    Matrix([
    [mu + sigma,          0],
    [    -sigma, gamma + mu]])
    """
    return _Derivation(model).result()


def _value(formula: sp.Expr, found: NextGeneration, values: Mapping[sp.Symbol, sp.Expr]) -> float | None:
    """None where a value is lacking, or where these values make the spectral radius no threshold."""
    number, V, K = (part.xreplace(values) for part in (formula, found.V, found.reduced_matrix))
    if not number.is_number or number.has(*UNDEFINED) or any(entry.is_negative for entry in K):
        return None
    is_known = not V.free_symbols and not V.has(*UNDEFINED)
    return None if is_known and np.linalg.eigvals(np.array(V, dtype=float)).real.min() <= 0 else float(number)


@budgeted
@lru_cache(maxsize=4)
def reproduction_number(model: Model) -> ReproductionNumber:
    """R0, the spectral radius of F V^-1.

    It is a sum over routes of transmission where that matrix has rank one, a root where infection
    alternates between hosts, and a maximum over strains. It is a threshold if the assumptions hold
    that :func:`next_generation_assumptions` checks.

    >>> import epistab
    >>> epistab.reproduction_number(epistab.load("seir")).formula
    beta*sigma/((gamma + mu)*(mu + sigma))
    """
    found = _Derivation(model)
    result, entries = found.result(), found.entries
    formula = _spectral_radius(matrices.submatrix(found.exact, entries, entries), result.reduced_matrix)
    routes = {route: term for i in entries for route, term in found.routes(i, i).items()}
    values = known_values(model, found.dfe)
    is_smooth = all(divisor.xreplace(values) != 0 for divisor in singular_at(model, found.dfe.state))
    value = _value(formula, result, values) if formula is not None and is_smooth else None
    if value == 0 and missing_hosts(model, found.dfe.state):
        value = None
    return ReproductionNumber(formula, value, routes if sp.Add(*routes.values()) == formula else {}, result)


def threshold_power(formula: sp.Expr | None) -> tuple[sp.Expr, int] | None:
    """(R0^n, n) for the least n that clears the roots, or None."""
    if formula is None or formula.has(sp.Max):
        return None
    order = math.lcm(*(f.exp.q for f in sp.Mul.make_args(formula) if f.is_Pow and f.exp.is_Rational))
    return formula**order, order


def in_terms_of_r0(algebra: Algebra, ratio: Ratio, power: tuple[sp.Expr, int] | None) -> sp.Expr:
    """The ratio in factored form, with a factor that vanishes at R0 = 1 written as R0 - 1."""
    if power and ratio:
        excess = algebra.ratio(power[0]) - 1
        if len(excess.top) > 1 and (ratio.top % excess.top).is_zero():
            rest, raised = algebra.factored(ratio / excess), R0 ** power[1]
            return -rest * (1 - raised) if rest.could_extract_minus_sign() else rest * (raised - 1)
    return algebra.factored(ratio)
