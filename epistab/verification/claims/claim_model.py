"""The model that claims are about: no values, and each conserved total a parameter."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp
from sympy.utilities.iterables import connected_components

from epistab.model.claims.statements import Claim, Comparison, atoms, conjuncts
from epistab.model.domain import POSITIVE
from epistab.model.model import (
    Assumption,
    Model,
    parameter_equalities,
    state_equalities,
    tied_parameters,
    with_zeros,
)
from epistab.model.names import family_of, fresh
from epistab.model.requirements import require_autonomous
from epistab.runtime.errors import BudgetExceeded, NotApplicable
from epistab.symbolic.algebra.signs import Sign, sign_of
from epistab.symbolic.equilibria.disease_free import disease_free_state
from epistab.symbolic.structure.conservation import conservation_laws
from epistab.symbolic.structure.declared_totals import with_declared_totals
from epistab.symbolic.structure.flows import negative_factors, structure
from epistab.symbolic.structure.sizes import Group, Size, size_readings
from epistab.symbolic.threshold.transmission import new_infections


def _with_split(model: Model, bare: Model) -> Model:
    """Where only the values tell the sign of a rate, the claims keep the new infections that they give."""
    if model.new_infections or not model.infected or negative_factors(model) == negative_factors(bare):
        return bare
    return replace(bare, new_infections=new_infections(model))


def _from_disease_free_state(model: Model, bare: Model, is_named: bool) -> tuple[Model, list[Group]]:
    """Initial values matter only as totals, so unless they hold names they become the disease-free state."""
    laws = conservation_laws(bare)
    # What is under way in a delay is part of a total like any other, not an addition to it.
    pasts = dict.fromkeys(model.states if model.delays and not is_named else (), sp.S.Zero)
    dfe = disease_free_state(replace(bare, history=pasts or bare.history))
    if zeros := {name: sp.S.Zero for name, level in dfe.totals.items() if level == 0}:
        totals = {name: level for name, level in dfe.totals.items() if name not in zeros}
        dfe = replace(dfe, state={x: f.xreplace(zeros) for x, f in dfe.state.items()}, totals=totals)
    if not (dfe.totals or laws or is_named):
        return replace(bare, initial={}), []
    levels = {name: level for name, level in dfe.totals.items() if level is not None}
    state = {x: f.xreplace(levels) for x, f in dfe.state.items()} if is_named else dfe.state
    if not is_named:
        definitions = {name: f for name, f in bare.definitions.items() if name not in dfe.totals}
        parameters = (*bare.parameters, *dfe.totals)
        bare = replace(bare, initial=state, history={}, parameters=parameters, definitions=definitions)
    elif levels:  # formulas must hold the level of a total, not its name, or derivatives would miss it
        definitions = {name: f for name, f in bare.definitions.items() if name not in levels}
        pinned = {x: f for x, f in state.items() if x not in model.infected}
        bare = replace(
            bare, dfe=pinned, definitions=definitions, written=bare.equations, written_definitions=definitions
        )
    of_start = {*dfe.totals, *model.parameters} - sp.Tuple(*model.rhs).free_symbols
    populations = [
        own
        for own in map(set, structure(bare).populations())
        if any(own & law.weights.keys() for law in laws) or any(state[x].free_symbols & of_start for x in own)
    ]
    return bare, _groups(populations, state, {**model.values, **levels})


def _with_totals(model: Model, bare: Model) -> tuple[Model, list[Group]]:
    """The model with a name for each conserved total, and its closed groups."""
    is_named = any(value.free_symbols for value in model.initial.values())
    if model.infected:
        with suppress(NotApplicable, BudgetExceeded):
            return _from_disease_free_state(model, bare, is_named)
    laws = conservation_laws(bare)
    if not laws:
        return bare if is_named else replace(bare, initial={}), []
    if not model.initial:
        taken = set(map(family_of, bare.symbols))
        held = (x for x in bare.states if any(x in law.weights for law in laws))
        starts = {x: sp.Symbol(fresh([re.sub(r"\W", "", x.name) + "0"], taken)) for x in held}
        bare = replace(bare, initial=starts, parameters=(*bare.parameters, *starts.values()))
    head_counts = [set(law.weights) for law in laws if set(law.weights.values()) == {1}]
    return bare, _groups(head_counts, bare.initial, model.values)


def _groups(
    populations: list[set[sp.Symbol]], state: Mapping[sp.Symbol, sp.Expr], values: Mapping[sp.Symbol, sp.Expr]
) -> list[Group]:
    counts = [sp.factor(sp.Add(*(state[x] for x in own))) for own in populations]
    return [
        Group(frozenset(own), count, value if (value := count.xreplace(values)).is_number else None)
        for own, count in zip(populations, counts, strict=True)
        if count != 0
    ]


def _with_size(model: Model, bare: Model, found: Size) -> Model:
    """The initial values keep their proportions, and add up to the size. So does a state pinned from them."""
    scale = found.size / found.group.count

    def scaled(state: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
        return {x: sp.factor(f * scale) if x in found.group.states else f for x, f in state.items()}

    return replace(bare, initial=scaled(bare.initial), dfe=bare.dfe if model.dfe else scaled(bare.dfe))


def _with_empty_chains(model: Model) -> Model:
    """Those under way in a gamma delay add nothing to a total, as in any other delay."""
    chains = model.source.chains & model.initial.keys()
    return replace(model, initial={**model.initial, **dict.fromkeys(chains, sp.S.Zero)}) if chains else model


def _past_only(model: Model) -> Iterator[sp.Basic]:
    for near, far in dict.fromkeys(lag.window for lag in model.lags):
        is_plain = near.is_number or (near.is_Symbol and model.domain(near).is_nonnegative)
        yield from () if is_plain else [sp.Ge(near, 0)]
        yield from [sp.Gt(far, near)] if far != near and (far - near).free_symbols else ()


def _forced_to_zero(model: Model, rule: Mapping[sp.Symbol, Any]) -> set[sp.Symbol]:
    """The positive parameters that an assumed equality then needs to vanish, as q must if p + q == 1 = p."""
    found: set[sp.Symbol] = set()
    for condition in parameter_equalities(model):
        if condition.has(*rule):
            rest = (condition.lhs - condition.rhs).xreplace(rule)
            is_definite = sign_of(rest, model.domain) in (Sign.POSITIVE, Sign.NEGATIVE)
            if is_definite and all(term.as_coeff_Mul()[1].is_Symbol for term in sp.Add.make_args(rest)):
                found |= rest.free_symbols
    return found


def zeros_of(model: Model, claim: Claim) -> frozenset[sp.Symbol]:
    """The parameters that a hypothesis such as nu >= 0, a == w == 0 or a*w == 0 lets vanish.

    A plain nu == 0 is a case of its own, unless an initial value needs the name.
    """
    parts, found, plain = conjuncts(claim.hypotheses), set[sp.Symbol](), set[sp.Symbol]()
    equal, parameters = [], set(model.parameters)
    for atom in atoms(claim.hypotheses):
        if not isinstance(atom, Comparison) or atom.operator not in ("<=", ">=", "=="):
            continue
        sides, is_equality = {atom.left, atom.right}, atom.operator == "=="
        if is_equality and len(sides & parameters) == 2:
            equal.append(tuple(sides))
        for side in sides - {sp.S.Zero} if sp.S.Zero in sides else ():
            if side in parameters:
                is_case = is_equality and atom in parts and model.domain(side).lower == 0
                (plain if is_case and not sp.Tuple(*model.initial.values()).has(side) else found).add(side)
            elif is_equality and side.is_polynomial() and sign_of(side, model.domain) == Sign.POSITIVE:
                found |= side.free_symbols & parameters
    for chain in map(set, connected_components((list(model.parameters), equal))):
        if len(chain) > 1 and chain & (found | plain):
            found |= chain
    stated = (a for a in parts if isinstance(a, Comparison) and a.operator == "==" and a.right.is_number)
    for rule in ({a.left: a.right for a in stated if a.left in parameters}, *({p: 0} for p in list(found))):
        if forced := _forced_to_zero(model, rule):
            found |= forced | {p for p, value in rule.items() if value == 0}
    return frozenset(found)


@dataclass(frozen=True)
class Reading:
    """A model without values, and the head counts that its claims assume."""

    bare: Model
    assumed: Mapping[sp.Expr, sp.Expr]
    guessed: tuple[sp.Expr, ...]  # the sizes in it that the author may not have meant


def readings(model: Model) -> Iterator[Reading]:
    """The first is the one that verdicts are about. The others take more parameters as sizes."""
    require_autonomous(model)
    limits, model = state_equalities(model), with_declared_totals(_with_empty_chains(model))
    declared = [
        limit.free_symbols & model.state_set for limit in limits if limit not in state_equalities(model)
    ]
    signed = frozenset(p for p in model.parameters if not model.domain(p).is_nonnegative)
    assumptions = (*model.assumptions, *map(Assumption, _past_only(model)))
    bare = replace(model, values={}, real=model.real | signed, assumptions=assumptions)
    bare, groups = _with_totals(model, _with_split(model, bare))
    groups = [group for group in groups if all(map(group.states.isdisjoint, declared))]
    first, *others = size_readings(model, groups) if groups else [()]
    # Numbers among the initial values became names of totals. A declared total keeps its number.
    sums = ((sp.Add(*(own.initial.get(x, 0) for x in held)) for own in (bare, model)) for held in declared)
    fixed = {sp.factor(count): size for count, size in sums if sp.expand(count - size) != 0}
    for found in (first, *others):
        taken = _reading(model, bare, found, tuple(own.size for own in found if own not in first))
        yield replace(taken, assumed={**taken.assumed, **fixed})


def _reading(model: Model, bare: Model, found: tuple[Size, ...], guessed: tuple[sp.Expr, ...]) -> Reading:
    assumed = {}
    for own in found:
        count = own.group.count
        if count in model.definitions and own.size == 1:  # a sum that has a name may have any size
            continue
        if own.size == 1 and count.free_symbols:
            assumed[count] = own.size  # so that claims can still name the total
        else:
            bare = _with_size(model, bare, own)
    needs_history = bare.history and any(law.in_transit != 0 for law in conservation_laws(bare))
    bare = replace(
        bare, history={}, initial={} if needs_history and bare.initial == model.initial else bare.initial
    )
    bare = with_zeros(bare, [p for p, value in model.values.items() if value == 0])
    formulas = (*bare.equations, *bare.initial.values(), *bare.dfe.values(), *bare.definitions.values())
    used = set().union(*(f.free_symbols for f in (*formulas, *(a.condition for a in bare.assumptions))))
    bare = replace(bare, parameters=tuple(p for p in bare.parameters if p in used))
    return Reading(bare, assumed, guessed)


def remarks_on(model: Model, taken: Reading) -> Iterator[str]:
    """What a reader of the verdicts must know of how the model was taken."""
    if any(name in model.symbols for name in ("R0", "R_0")):
        yield (
            "In the claims, R0 is the derived reproduction number. The model's own R0 is not checked: "
            "rename it, and claim that the two are equal."
        )
    tied = sorted(set().union(*tied_parameters(taken.bare)), key=str)
    if positive := ", ".join(f"{p} > 0" for p in tied if taken.bare.domain(p) == POSITIVE):
        yield f"The assumed equalities are taken with {positive}, unless a claim allows a zero."
    yield from taken.bare.notes
    with suppress(NotApplicable, BudgetExceeded):
        bare = taken.bare
        for law in conservation_laws(bare) if bare.initial else ():
            if law.level is not None:
                level = sp.factor(law.level.xreplace(taken.assumed))
                size = ", of any size" if level.free_symbols - set(model.parameters) else ""
                told = f"The conserved total {law.quantity} is taken to be {level}{size}."
                short = f"A long weighted sum of the states is conserved, at its initial value{size}."
                yield told if len(told) < 300 else short
    for count, whole in taken.assumed.items():
        if count.is_Add:
            yield f"The sum {count} is taken to be {whole}."
