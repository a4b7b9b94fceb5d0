"""Sufficient conditions for global stability, by linear and by Volterra-type Lyapunov functions."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import sympy as sp

from epistab.model.claims.statements import Predicate
from epistab.model.equilibrium_sets import ENDEMIC
from epistab.model.language.writing import readable
from epistab.model.model import Model
from epistab.model.requirements import require_ordinary
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.algebra import matrices
from epistab.symbolic.algebra.jacobian import jacobian_of
from epistab.symbolic.algebra.model_algebra import Algebra
from epistab.symbolic.algebra.signs import Sign, sign_of
from epistab.symbolic.equilibria.branches import equilibrium_branches
from epistab.symbolic.equilibria.disease_free import disease_free_state
from epistab.symbolic.equilibria.without_infection import uninfected_system
from epistab.symbolic.stability.delay_linearisation import with_placeholders
from epistab.symbolic.structure.conservation import conservation_laws, conserved_weights
from epistab.symbolic.structure.invariance import invariance, pool_limits, without_state_assumptions
from epistab.symbolic.threshold.next_generation import next_generation
from epistab.verification.certificates.kernel import NONNEGATIVE, POSITIVE, Formula
from epistab.verification.provers.attraction import region
from epistab.verification.provers.method import Witness
from epistab.verification.provers.signs.encoding import every, negation, some
from epistab.verification.provers.signs.translation import Translation
from epistab.verification.provers.stability.criteria import m_matrix

Say = Callable[..., None]


def _require(holds: object, reason: str) -> None:
    if not holds:
        raise NotApplicable(reason)


def _upper_bounds(model: Model, limits: list[sp.Basic]) -> dict[sp.Symbol, sp.Expr]:
    """What the uninfected states cannot exceed in the long run.

    States that infection only drains, and that only such states feed, obey a cooperative linear
    inequality and so stay below their disease-free values. The others stay below their population's total.
    """
    uninfected, dfe = uninfected_system(model).model, disease_free_state(model).state
    full, quiet = (dict(zip(own.states, own.equations, strict=True)) for own in (model, uninfected))
    past = {lag: sp.Dummy() for lag in model.lags}
    laws, domain = conservation_laws(model), without_state_assumptions(model).domain
    drained = {
        x
        for x in quiet
        if sign_of((quiet[x] - full[x]).xreplace(past), domain) in Sign.NONNEGATIVE
        and not any(x in law.weights for law in laws)
    }
    for _ in quiet:
        feeders = {x: [y for y in quiet if y != x and quiet[x].has(y)] for x in drained}
        drained = {
            x
            for x in drained
            if all(y in drained and sign_of(quiet[x].diff(y), domain) in Sign.NONNEGATIVE for y in feeders[x])
        }
    found = {x: dfe[x] for x in drained}
    totals = [(limit.lhs.free_symbols, limit.rhs) for limit in limits]
    totals += [
        (law.weights.keys(), law.quantity.xreplace(dfe) if model.dfe else law.total)
        for law in laws
        if set(law.weights.values()) == {1} and law.in_transit == 0
    ]
    return {x: total for members, total in totals for x in members if x in quiet} | found


def _teller(translation: Translation) -> Say:
    def say(*parts: Any, on: str = "") -> None:
        translation.say(
            *parts, method=f"invariance of the assumed region {on}" if on else "Lyapunov function"
        )

    return say


def disease_free(translation: Translation, predicate: Predicate, witness: Witness) -> Formula:
    """The infected states obey x' <= M x for a stable Metzler matrix M, and the others follow a stable
    linear system.
    """
    model, encoder, say = translation.model, translation.encoder, _teller(translation)
    pools, limits = region.of_solutions(model)
    uninfected = uninfected_system(model).model
    infected = model.infected
    rest, laws = (
        jacobian_of(uninfected.rhs, uninfected.states),
        len(conserved_weights(uninfected.rhs, uninfected.states)),
    )
    _require(
        not rest.has(*model.states) and laws == len(conservation_laws(model)),
        "without infection the model is not linear with one equilibrium",
    )
    _require(
        not any(
            lag.args[0] not in model.states or f.xreplace(dict.fromkeys(infected, 0)).has(lag)
            for lag in model.lags
            for f in model.delayed_rhs
        ),
        "a delay acts without infection",
    )
    (equations, names), dfe = with_placeholders(model), disease_free_state(model).state
    bounds = _upper_bounds(model, limits) if translation.route == 1 else {}
    origin = dict(
        zip([*model.states, *names], [*model.states, *(lag.args[0] for lag in model.lags)], strict=True)
    )
    variable = {v: sp.Symbol(f"any.{x}" + f".{n}" * (v != x)) for n, (v, x) in enumerate(origin.items())}
    cap = {x: sp.Symbol(f"cap.{x}") if x in bounds else dfe[x] for x in model.states}
    carriers = [v for v, x in origin.items() if x in infected]
    rows = [equations[model.states.index(x)] for x in infected]
    slopes = jacobian_of(rows, carriers).xreplace({v: cap[x] for v, x in origin.items()})
    point = sp.Matrix([variable[v] for v in carriers])
    states = [encoder.compare(variable[v], NONNEGATIVE) for v in origin]
    states += [encoder.compare(cap[x] - variable[v], POSITIVE) for v, x in origin.items() if x in bounds]
    states += [encoder.condition(limit.xreplace(variable)) for limit in pool_limits(pools)]
    states.append(encoder.defined(*(f.xreplace(variable) for f in rows)))
    below = every(
        encoder.holds(bound - f.xreplace(variable), NONNEGATIVE)
        for bound, f in zip(slopes * point, rows, strict=True)
    )
    slopes = slopes.xreplace({cap[x]: bound for x, bound in bounds.items()})
    M = sp.Matrix(
        len(infected),
        len(infected),
        lambda i, j: sum(slopes[i, k] for k, v in enumerate(carriers) if origin[v] == infected[j]),
    )
    _require(not M.has(sp.Min), "the bound on the population has no single formula")
    for limit in pool_limits(pools):
        say("Solutions start where ", limit, ", as the model assumes, and stay there.", on=readable(limit))
    if bounds:
        say(
            "In the long run ",
            *(
                part
                for x, b in bounds.items()
                if any(f.has(x) for f in rows)
                for part in (sp.Le(x, b, evaluate=False), ", ")
            ),
            "up to any margin.",
        )
    say(
        "Solutions stay non-negative and bounded, and the infected states obey x' <= Mx, where M is ",
        M.applyfunc(sp.factor),
        ".",
    )
    _say_linear_function(model, M, say)
    # Only a state's own present value may lower it: else delays can make x' <= Mx oscillate and grow.
    couplings = [
        slopes[i, k]
        for i, x in enumerate(infected)
        for k, v in enumerate(carriers)
        if v != x and model.delays
    ]
    return every(
        [
            some([negation(every(states)), below]),
            *(encoder.holds(entry, NONNEGATIVE) for entry in couplings),
            encoder.defined(*region.constants(model)),
            encoder.defined(*M),
            m_matrix(encoder, [[-encoder.ratio(e) for e in row] for row in M.tolist()]),
        ]
    )


def _say_linear_function(model: Model, M: sp.MatrixBase, say: Say) -> None:
    V = next_generation(model).V
    F, algebra = M + V, Algebra(model, [*M, *V])
    rows = matrices.row_reduced(algebra.matrix(F))[0]
    weights = (
        matrices.solve(matrices.transposed(algebra.matrix(V)), matrices.transposed(rows))
        if len(rows) == 1
        else None
    )
    if weights:
        function = sp.Add(*(algebra.factored(w) * x for (w,), x in zip(weights, model.infected, strict=True)))
        say(
            "If -M is a non-singular M-matrix, they decay exponentially. The Perron vector gives "
            "the Lyapunov function ",
            sp.Eq(sp.Symbol("L"), function, evaluate=False),
            ".",
        )
    else:
        say(
            "If -M is a non-singular M-matrix, they decay exponentially, with L = w.x for the left "
            "Perron vector w of M."
        )
    say(
        "The largest invariant set on which L' = 0 is then free of infection, and there a stable "
        "linear system leads to the disease-free state."
    )


def _laurent_terms(expression: sp.Expr, scaled: list[sp.Symbol]) -> dict[tuple[int, ...], sp.Expr]:
    found: dict[tuple[int, ...], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for term in sp.Add.make_args(sp.expand(expression)):
        coefficient, shape = term.as_independent(*scaled)
        powers = shape.as_powers_dict()
        _require(
            shape == 1 or all(base in scaled and sp.S(n).is_Integer for base, n in powers.items()),
            "the equations are not polynomial",
        )
        found[tuple(int(powers.get(y, 0)) for y in scaled)] += coefficient
    return found


def endemic(translation: Translation, predicate: Predicate, witness: Witness) -> Formula:
    """L = sum of c_i*(x_i - x_i* - x_i* log(x_i/x_i*)), with c chosen to cancel the terms that could be
    positive.

    With y = x/x*, what remains is L' = -sum of a_k*(m_k - 1 - log m_k) over monomials m_k in y.
    An endemic state that the claim names must be this one and not one on the boundary.
    """
    model, encoder, say = translation.model, translation.encoder, _teller(translation)
    require_ordinary(model, "Volterra functionals are not tried")
    branches = ENDEMIC.among(equilibrium_branches(model))
    _require(
        len(branches) == 1 and not branches[0].unknowns and not conservation_laws(model),
        "the endemic state is not explicit",
    )
    _require(all(model.domain(x).is_nonnegative for x in model.states), "a state may be negative")
    _require(invariance(model).orthant.status == "proved", "positivity is not proved")
    star = branches[0].state
    rhs = dict(zip(model.states, model.rhs, strict=True))
    core = list(model.states)
    decays = []
    while driven := [
        x
        for x in core
        if not any(rhs[y].has(x) for y in core if y != x) and not rhs[x].diff(x).has(*model.states)
    ]:
        _require(not (fault := region.singularity(model, [rhs[driven[0]]])), fault)
        core.remove(driven[0])
        decays.append(-rhs[driven[0]].diff(driven[0]))
    y, algebra = [sp.Dummy() for _ in core], Algebra(model, [*star.values(), *model.rhs])
    scaling = {x: x * own for x, own in zip(core, y, strict=True)}
    at_star = algebra.at({x: algebra.ratio(value) for x, value in star.items()})
    plain = [_laurent_terms(rhs[x].xreplace(scaling), y) for x in core]
    parts = [
        _laurent_terms((1 - 1 / own) * rhs[x].xreplace(scaling), y) for x, own in zip(core, y, strict=True)
    ]
    monomials = sorted({powers for part in parts for powers in part if any(powers)})
    table = {powers: [at_star.ratio(part[powers]) for part in parts] for powers in monomials}
    risky = [
        p
        for p in monomials
        if min(p) >= 0 and any(n and x in model.infected for x, n in zip(core, p, strict=True))
    ]
    basis = matrices.null_space([table[powers] for powers in risky]) if risky else []
    _require(basis, "no weights cancel the positive terms")
    c = [sum(column, algebra.zero) for column in zip(*basis, strict=True)]
    _require(c[0], "no weights cancel the positive terms")
    c = [weight / c[0] for weight in c]
    a = {powers: value for powers in monomials if (value := -matrices.dot(table[powers], c))}
    balanced = not any(
        sum((value * powers[n] for powers, value in a.items()), algebra.zero) for n in range(len(core))
    )
    _require(a and balanced, "the derivative of L is not a sum of such terms")
    needs = [
        *map(algebra.factored, (*c, *a.values())),
        *(star[x] for x in core),
        *decays,
        *_lasalle(list(a), plain, algebra, at_star.ratio),
    ]
    needs += [ENDEMIC.symbol(x) for x in core if translation.is_bound]
    marked, g, m = ENDEMIC.marked(core), sp.Function("g"), sp.Symbol("m")
    function = sp.Add(
        *(algebra.factored(w) * marked[x] * g(x / marked[x]) for w, x in zip(c, core, strict=True))
    )
    ratios = [sp.Mul(*((x / marked[x]) ** n for x, n in zip(core, powers, strict=True))) for powers in a]
    say(
        "Take the Lyapunov function ",
        sp.Eq(sp.Symbol("L"), function, evaluate=False),
        " with ",
        sp.Eq(g(m), m - 1 - sp.log(m)),
        ".",
    )
    say(
        "Its derivative is minus a positive combination of ",
        *(part for ratio in ratios for part in (g(ratio), ", ")),
        "so it is never positive.",
    )
    say(
        "LaSalle: where L' = 0 each of these arguments is 1, and the equations of the states that "
        "this holds fixed "
        "leave only the endemic state. Any other state follows it linearly."
    )
    assumed = (a.condition.xreplace(star) for a in model.assumptions if a.condition.has(*model.states))
    return every(
        [
            *(encoder.holds(need, POSITIVE) for need in needs),
            *map(encoder.condition, assumed),
            encoder.defined(*star.values(), *region.constants(model)),
        ]
    )


def _lasalle(
    relations: list[tuple[int, ...]],
    equations: list[dict[tuple[int, ...], sp.Expr]],
    algebra: Algebra,
    value: Callable,
) -> list[sp.Expr]:
    """Show that an invariant set on which the monomials are 1 is the equilibrium; returns what must be
    positive.

    On that set y = exp(N u). The equation of a state that is fixed there must vanish, and if it has two
    distinct terms, that is one more relation.
    """
    needs = []
    while free := sp.Matrix(relations).nullspace():
        N, before = sp.Matrix.hstack(*free), len(relations)
        for n in (n for n in range(len(equations)) if not any(N.row(n))):
            groups: dict[sp.ImmutableMatrix, list[tuple[int, ...]]] = defaultdict(list)
            for powers in equations[n]:
                groups[sp.ImmutableMatrix([powers]) * N].append(powers)
            sums = [
                (own[0], total)
                for own in groups.values()
                if (total := sum((value(equations[n][p]) for p in own), algebra.zero))
            ]
            if len(sums) == 2:
                relations.append(tuple(i - j for i, j in zip(sums[0][0], sums[1][0], strict=True)))
                needs.append(algebra.factored(sums[0][1]) ** 2)
        _require(len(relations) > before, "LaSalle's principle does not settle the limit")
    return needs
