"""The formulas of a model with integrals over age: its constants, R0 and its characteristic equation."""

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from epistab.classes.shared.averages import closed_forms
from epistab.classes.shared.criteria import (
    MOST_STATES,
    factors_for_proof,
    hurwitz_terms,
    new_symbol,
    ordinary_formulas,
)
from epistab.classes.shared.memory.reduction import Reduction
from epistab.classes.shared.memory.structure import AGE, Moment
from epistab.classes.shared.results import Derived, Formulas
from epistab.model.claims.statements import R0
from epistab.model.domain import NONNEGATIVE, POSITIVE, REAL, Domain
from epistab.model.functions.integrals import Integral
from epistab.model.model import Model
from epistab.runtime.budget import budgeted
from epistab.runtime.errors import NotApplicable
from epistab.runtime.steps import Steps
from epistab.symbolic.algebra.jacobian import jacobian_of
from epistab.symbolic.structure.conservation import conserved_weights

_MOST_EXPANDED = 4


def linearisation(reduction: Reduction) -> tuple[sp.Matrix, dict[Moment, sp.Matrix]]:
    """A and the C of each moment, at any steady state. The unknowns are the disturbances of the states
    without an age and of what enters the others, in the order of the states.
    """
    memory, states = reduction.memory, reduction.model.states
    rows = [memory.entering.get(x, reduction.rates[x]) for x in states]

    def slopes(formulas: list[sp.Expr], by: tuple[sp.Symbol, ...]) -> sp.Matrix:
        return sp.Matrix(jacobian_of(formulas, by)).xreplace(reduction.steady)

    couplings = {}
    for name, moment in memory.moments.items():
        entering = moment.cohort if moment.cohort in reduction.aged else memory.entering[moment.cohort]
        couplings[moment] = slopes(rows, (name,)) * slopes([entering], states)
    return slopes(rows, states), {moment: C for moment, C in couplings.items() if any(C)}


def root_symbol(model: Model) -> sp.Symbol:
    return new_symbol(model, "lambda", "z", "zeta")


def transform_names(reduction: Reduction) -> dict[Moment, sp.Expr]:
    z = root_symbol(reduction.model)
    names = (
        new_symbol(reduction.model, f"T_{n}", f"L_{n}") for n in range(1, len(reduction.memory.moments) + 1)
    )
    return {
        moment: sp.Function(name.name)(z)
        for moment, name in zip(reduction.memory.moments.values(), names, strict=True)
    }


@budgeted
def _characteristic(model: Model, rest: Mapping[sp.Symbol, sp.Expr] | None) -> Derived:
    reduction, z = Reduction(model), root_symbol(model)
    reduction.require_exact()
    (A, couplings), names = linearisation(reduction), transform_names(reduction)
    matrix = sp.diag(*(1 if x in reduction.aged else z for x in model.states)) - A
    for moment, coupling in couplings.items():
        matrix -= names[moment] * coupling
    formulas: dict[sp.Expr, sp.Basic] = {names[m]: reduction.weighted(m, sp.exp(-z * AGE)) for m in couplings}
    formulas[new_symbol(model, "Delta", "Delta_0")] = sp.ImmutableMatrix(matrix)
    if rest and len(model.states) <= 2 * _MOST_EXPANDED:
        there = matrix.xreplace(dict.fromkeys(model.infected, sp.S.Zero)).xreplace(rest)
        blocks = (
            there.extract(own, own).det(method="berkowitz") for own in there.strongly_connected_components()
        )
        formulas[sp.Function("D_0")(z)] = sp.Mul(*blocks)
    if len(model.states) <= _MOST_EXPANDED - 1:
        formulas[sp.Function("D")(z)] = sp.collect(
            sp.expand(matrix.det(method="berkowitz"), deep=False), list(names.values())
        )
    text = (
        "The roots at a steady state are the zeros of D, the determinant of the matrix below. Each T is the "
        f"Laplace transform of a kernel.{' D_0 is D at the disease-free state.' if rest else ''}"
    )
    return Derived("The characteristic equation", text, formulas)


def constant_formulas(reduction: Reduction, steps: Steps) -> dict[sp.Symbol, sp.Expr]:
    """Each constant as integrals or, if it has one, in closed form."""
    found = reduction.integrals
    return found | (closed_forms(reduction.model, found, steps))


def _factored(formula: sp.Expr) -> sp.Expr:
    """Unless it is long or holds roots, since it would then be multiplied out."""
    has_roots = formula.has(sp.Max) or any(not power.exp.is_Integer for power in formula.atoms(sp.Pow))
    return formula if has_roots or sp.count_ops(formula) > 60 else sp.factor(formula)


def _as_integrals(reduction: Reduction, formula: sp.Expr) -> sp.Expr:
    """The mean rate of leaving a state is 1 over the time in it, which then cancels from its means."""
    back = {}
    for x in reduction.aged:
        own, stay = [name for m, name in reduction.constants.items() if m.cohort == x], sp.Dummy()
        leaving = -reduction.ordinary.rhs[reduction.model.states.index(x)] + reduction.memory.entering[
            x
        ].xreplace(reduction.steady)
        leaving = sp.expand(
            leaving.xreplace(dict.fromkeys(set(reduction.model.infected) - {x}, sp.S.Zero)) / x
        )
        if (
            last := next((name for name in reversed(own) if leaving.has(name)), None)
        ) is not None and x in reduction.model.infected:
            formula = formula.xreplace({last: last + (1 / stay - leaving) / leaving.diff(last)})
        elif not leaving.has(*own, *reduction.moving) and reduction.memory.end == sp.oo:
            stay = reduction.stay(x)
        for m, name in reduction.constants.items():
            if m.cohort == x:
                back[mass := sp.Dummy()] = reduction.weighted(m)
                formula = formula.xreplace({name: mass / stay})
        back[stay] = reduction.stay(x)
    back |= {
        name: reduction.weighted(m)
        for m, name in reduction.constants.items()
        if m.cohort not in reduction.aged
    }
    return (_factored(formula) if reduction.aged else formula).xreplace(back)


def memory_formulas(reduction: Reduction, ordinary: Model, steps: Steps) -> Formulas:
    model = reduction.model
    if (
        not (reduction.is_exact or (model.infected and reduction.is_exact_at_rest))
        or len(model.states) > MOST_STATES
    ):
        steps.skip(
            "Formulas", f"they need at most {MOST_STATES} states, and no gains or varying losses at every age"
        )
        return Formulas()
    found, constants = ordinary_formulas(ordinary, steps), constant_formulas(reduction, steps)
    text = "At a steady state each integral is a constant times the present states."
    if reduction.aged:
        text += " A state with an age is its integral over age, and each m is a mean over its survival Pi."
    derivation = []
    if found.r0_formula is not None and constants:
        closed = found.r0_formula.xreplace(constants)
        formula = closed if not closed.has(Integral) else _as_integrals(reduction, found.r0_formula)
        found = replace(found, r0_formula=formula if formula.has(Integral) else _factored(formula))
        derivation.append(
            Derived("R0 in the model's own rates", "With the constants written out:", {R0: found.r0_formula})
        )
    rest = found.r0.next_generation.dfe.state if found.r0 else None
    derivation += filter(None, [steps.attempt("Characteristic equation", _characteristic, model, rest)])
    names = {
        reduction.survival(x): sp.Function(f"Pi_{x}")(AGE)
        for x in reduction.aged
        if reduction.decay(x).has(AGE)
    }
    derivation = [
        replace(step, formulas={n: f.xreplace(names) for n, f in step.formulas.items()})
        for step in derivation
    ]
    constants = {name: survival for survival, name in names.items()} | {
        n: f.xreplace(names) for n, f in constants.items()
    }
    reduced = (Derived("The integrals at a steady state", text, constants),) if constants else ()
    return replace(
        found,
        reduction=reduced,
        branches=found.branches if reduction.is_exact else None,
        derivation=tuple(derivation),
    )


def range_of(moment: Moment, domains: Mapping[sp.Symbol, Domain]) -> Domain:
    """Of its constant, for all values in the domains, by the signs of its weight and of its range of ages."""
    rule = {AGE: sp.Dummy(positive=True)} | {
        p: sp.Dummy(nonnegative=True) if own.holds(sp.S.Zero) else sp.Dummy(positive=True)
        for p, own in domains.items()
        if own.is_nonnegative
    }
    factors = [] if moment.weight is None else [moment.weight]
    if factors and moment.high != sp.oo:
        factors.append(moment.high - moment.low)
    if all(f.xreplace(rule).is_positive for f in factors):
        return POSITIVE
    return NONNEGATIVE if all(f.xreplace(rule).is_nonnegative for f in factors) else REAL


def sign_conditions(
    reduction: Reduction, ordinary: Model, is_rest: bool, is_stable: bool, domains: Mapping[sp.Symbol, Domain]
) -> sp.Basic:
    """The characteristic function is positive far to the right, so a negative value at 0 gives a root.

    If only the infected are remembered, and all couplings among them are positive, then the rightmost root
    of their block is real, and stability is that of the ordinary model (Perron and Frobenius).
    """
    model = reduction.model
    zeros = dict.fromkeys(model.infected if is_rest else (), sp.S.Zero)
    if conserved_weights(ordinary.rhs, ordinary.states):
        raise NotApplicable("a total is conserved")
    if not is_stable:
        return (
            sp.factor((-jacobian_of(ordinary.rhs, ordinary.states)).xreplace(zeros).det(method="berkowitz"))
            < 0
        )
    (A, couplings), inside = linearisation(reduction), [x in model.infected for x in model.states]
    places = [n for n, own in enumerate(inside) if own]
    needs = [A[i, j] for i in places for j in places if i != j]
    for moment, coupling in couplings.items():
        C = coupling.xreplace(zeros)
        if (
            not is_rest
            or not range_of(moment, domains).is_nonnegative
            or any(any(C[:, n]) for n, own in enumerate(inside) if not own)
        ):
            raise NotApplicable(
                "stability reduces to signs only where the infected alone act through positive kernels"
            )
        needs += list(C.extract(places, places))
    if any(need.has(*reduction.constants.values()) for need in (own.xreplace(zeros) for own in needs)):
        raise NotApplicable("a coupling among the infected holds an integral")
    hurwitz = (term > 0 for own in factors_for_proof(ordinary, True, 0) for term in hurwitz_terms(own))
    return sp.And(*(need.xreplace(zeros) >= 0 for need in needs), *hurwitz)
