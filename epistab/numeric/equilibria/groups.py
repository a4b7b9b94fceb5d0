"""All equilibria of a model of many groups that meet only through their forces of infection.

Given its force z_j, group j has one equilibrium, found exactly. What remains is z = A g(z) with
A >= 0 irreducible. If each g is bounded and increasing, and g(z)/z is decreasing, the map is monotone
and strictly sublinear, so it has one positive fixed point when rho(A g'(0)) > 1 and none otherwise
(Krasnoselskii). Those properties are proved from the signs of coefficients.
"""

from collections.abc import Sequence

import numpy as np
import sympy as sp
from sympy.utilities.iterables import connected_components

from epistab.model.domain import NONNEGATIVE
from epistab.model.model import Model
from epistab.numeric.solvers.compiled import Array, Compiled, split_wide_sums, sums_as_matrix
from epistab.runtime.budget import budgeted
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.algebra.elimination import Elimination
from epistab.symbolic.algebra.field import Ratio
from epistab.symbolic.algebra.matrices import blocks
from epistab.symbolic.algebra.model_algebra import Algebra
from epistab.symbolic.algebra.signs import Sign
from epistab.symbolic.algebra.terms import denominators
from epistab.symbolic.equilibria.steady_system import require_rational

METHOD = "exact elimination within each group, and the uniqueness theorem for monotone sublinear maps"


def _require(holds: object) -> None:
    if not holds:
        raise NotApplicable(
            "the model is not one of groups that meet only through sublinear forces of infection"
        )


def _slope_sign(algebra: Algebra, ratio: Ratio, z: int) -> Sign:
    numerator = ratio.top.derivative(z) * ratio.bottom - ratio.top * ratio.bottom.derivative(z)
    return algebra.signs.of(numerator, {z})


def _solve_group(
    model: Model, states: list[sp.Symbol], z: sp.Symbol, equations: list[sp.Expr], outputs: list[sp.Expr]
) -> dict[sp.Expr, sp.Expr]:
    """The group's states and its contributions g to the forces, as functions of its own force."""
    divisors = denominators((*equations, *outputs), frozenset(states))
    algebra, last = Algebra(model, [*equations, *outputs], [*states, z], {z: NONNEGATIVE}), len(states)
    _require(len(algebra.generators) == last + 1)
    tops = [[algebra.ratio(e).top for e in own] for own in (equations, divisors)]
    cases = list(Elimination(algebra, last + 1, [last]).cases(*tops))
    _require(len(cases) == 1 and not cases[0].equations)
    _require(all(algebra.signs.of(p).is_strict for p in cases[0].nonzero))
    solved = cases[0].solved()
    _require(solved.keys() == set(range(last)))
    _require(all(algebra.sign(v) in Sign.NONNEGATIVE for v in solved.values()))
    found = {x: solved[n] for n, x in enumerate(states)}
    for output in outputs:
        g = algebra.at({x: found[x] for x in states}).ratio(output)
        _require(g and g.top.subs({last: 0}).is_zero() and g.top.degrees()[last] <= g.bottom.degrees()[last])
        _require(_slope_sign(algebra, g, last) in Sign.NONNEGATIVE)
        _require(_slope_sign(algebra, g / algebra.ratio(z), last) == Sign.NEGATIVE)
        found[output] = g
    return {key: algebra.expression(value) for key, value in found.items()}


def _positive_fixed_point(weights: Array, outputs: Compiled) -> Array | None:
    size = len(weights)
    linear = weights @ outputs.jacobian(np.zeros(size))
    _require(len(blocks(size, lambda i, j: linear[i, j])) == 1)
    roots, vectors = np.linalg.eig(linear)
    perron = np.abs(vectors[:, np.argmax(roots.real)])
    quotients = linear @ perron / perron  # Collatz and Wielandt: the spectral radius lies between these
    if quotients.max() < 1 - 1e-10:
        return None
    _require(quotients.min() > 1 + 1e-10)
    z = weights @ outputs(np.full(size, 1e20))
    for step in range(200):
        gap = weights @ outputs(z) - z
        change = gap if step < 20 else np.linalg.solve(np.eye(size) - weights @ outputs.jacobian(z), gap)
        z = np.maximum(z + change, z / 10)
        if step >= 20 and (np.abs(change) <= 1e-11 * z).all():
            break
    low, high = z * (1 - 1e-5), z * (1 + 1e-5)
    _require((weights @ outputs(low) > low).all() and (weights @ outputs(high) < high).all())
    return z


@budgeted
def group_equilibria(model: Model, constraints: Sequence[sp.Expr]) -> list[Array]:
    """The disease-free point and, above the threshold, the endemic one. There are no others."""
    infected, states = set(model.infected), model.state_set

    def is_force(total: sp.Expr) -> bool:
        parts = (term.as_coeff_Mul() for term in total.args)
        return total not in model.rhs and all(
            c > 0 and not infected.isdisjoint(sp.Mul.make_args(shape)) for c, shape in parts
        )

    equations, forces = split_wide_sums([*model.rhs, *constraints], is_force)
    _require(len(forces) > 1)
    weights, shapes = sums_as_matrix(list(forces))
    require_rational([*equations, *shapes], model.states)
    own_states = [{x} for x in model.states] + [set()] * len(constraints)
    linked = [sorted(e.free_symbols | own, key=str) for e, own in zip(equations, own_states, strict=True)]
    linked += [sorted(shape.free_symbols, key=str) for shape in shapes]
    edges = [(own[0], other) for own in linked for other in own[1:]]
    formulas: dict[sp.Expr, sp.Expr] = {}
    for group in connected_components(([*model.states, *forces.values()], edges)):
        own, members = [x for x in group if x not in states], set(group)
        _require(len(own) == 1)
        uses = zip([*equations, *shapes], linked, strict=True)
        local = [e for e, used in uses if used and used[0] in members]
        outputs = [e for e in local if e in shapes]
        balances = local[: len(local) - len(outputs)]
        formulas |= _solve_group(model, [x for x in group if x in states], own[0], balances, outputs)
    z = list(forces.values())
    state = Compiled([formulas[x] for x in model.states], z)
    endemic = _positive_fixed_point(weights, Compiled([formulas[s] for s in shapes], z))
    return [state(np.zeros(len(z))), *([state(endemic)] if endemic is not None else [])]
