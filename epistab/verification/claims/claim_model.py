"""The model that claims are about: no values, and each conserved total a parameter."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from epistab.model.claims.statements import Claim, Comparison, atoms, conjuncts
from epistab.model.model import Assumption, Model
from epistab.model.names import family_of, fresh
from epistab.model.requirements import require_autonomous
from epistab.runtime.errors import BudgetExceeded, NotApplicable
from epistab.symbolic.equilibria.disease_free import disease_free_state
from epistab.symbolic.structure.conservation import conservation_laws, contact_divisors, may_be_size
from epistab.symbolic.structure.flows import negative_factors
from epistab.symbolic.threshold.transmission import new_infections

_NAME_OF_A_SIZE = re.compile(r"[NnP](_?\w)?(\[.*)?|(?i:N?_?(pop|tot|size).*)")


def _equal_divisors(model: Model, total: sp.Symbol, level: sp.Expr | None) -> list[sp.Symbol]:
    """The parameters that divide the contacts and have the value of this total."""
    if total in model.definitions or level is None:
        return []
    return [p for p in contact_divisors(model, model.states) if model.values.get(p) == level]


def _stated_totals(
    model: Model, bare: Model, levels: Mapping[sp.Symbol, sp.Expr | None]
) -> dict[sp.Symbol, sp.Expr]:
    """The N of beta*S*I/N, if the initial values add up to it. Any other total is a parameter of its own.

    An equal value alone may be chance, so the divisor must be named as a population is, and fit one total.
    """
    members = {law.total: law.weights for law in conservation_laws(bare)}
    named = {
        total: [
            p
            for p in _equal_divisors(model, total, level)
            if _NAME_OF_A_SIZE.fullmatch(p.name) and may_be_size(model, p, members.get(total, model.states))
        ]
        for total, level in levels.items()
    }
    return {
        total: own[0] if len(own) == 1 == list(named.values()).count(own) else total
        for total, own in named.items()
    }


def possible_sizes(model: Model, bare: Model) -> dict[sp.Symbol, sp.Symbol]:
    """For a total of any size, a divisor that the author may have meant as that total."""
    new = [p for p in bare.parameters if p not in model.parameters]
    levels = disease_free_state(model).totals if new and model.initial else {}
    return {total: p for total in new for p in _equal_divisors(model, total, levels.get(total))}


def _with_split(model: Model, bare: Model) -> Model:
    """Where only the values tell the sign of a rate, the claims keep the new infections that they give."""
    if model.new_infections or not model.infected or negative_factors(model) == negative_factors(bare):
        return bare
    return replace(bare, new_infections=new_infections(model))


def _with_totals(model: Model, bare: Model) -> Model:
    """Initial values matter only as totals, so they become the disease-free state."""
    if any(value.free_symbols for value in model.initial.values()):
        return bare
    with suppress(NotApplicable, BudgetExceeded):
        dfe = disease_free_state(bare) if model.infected else None
        if dfe and (dfe.totals or conservation_laws(bare)):
            totals = _stated_totals(model, bare, dfe.totals)
            return replace(
                bare,
                initial={x: value.xreplace(totals) for x, value in dfe.state.items()},
                parameters=(*bare.parameters, *(name for name in totals if totals[name] == name)),
                definitions={name: value for name, value in bare.definitions.items() if name not in totals},
            )
    if not (laws := conservation_laws(bare)):
        return replace(bare, initial={})
    if model.initial:  # they keep their proportions, and add up to the N of beta*S*I/N if they did
        sizes = _stated_totals(model, bare, {law.total: law.level for law in laws})
        named = (law for law in laws if sizes[law.total] != law.total and law.level)
        scales = {x: sizes[law.total] / law.level for law in named for x in law.weights}
        return replace(bare, initial={x: start * scales.get(x, 1) for x, start in bare.initial.items()})
    taken = set(map(family_of, bare.symbols))
    held = (x for x in bare.states if any(x in law.weights for law in laws))
    starts = {x: sp.Symbol(fresh([re.sub(r"\W", "", x.name) + "0"], taken)) for x in held}
    return replace(bare, initial=starts, parameters=(*bare.parameters, *starts.values()))


def _past_only(model: Model) -> Iterator[sp.Basic]:
    for near, far in dict.fromkeys(lag.window for lag in model.lags):
        is_plain = near.is_number or (near.is_Symbol and model.domain(near).is_nonnegative)
        yield from () if is_plain else [sp.Ge(near, 0)]
        yield from [sp.Gt(far, near)] if far != near and (far - near).free_symbols else ()


def with_zeros(model: Model, zeros: Collection[sp.Symbol]) -> Model:
    """Zero is accepted at an open end of a range, so the ranges of these parameters are closed there."""
    closed = [
        sp.Ge(p, 0) if model.domain(p).lower == 0 else sp.Le(p, 0)
        for p in model.parameters
        if p in zeros and 0 in (model.domain(p).lower, model.domain(p).upper)
    ]
    strict = [c.strict.canonical for c in closed]
    kept = (
        a for a in model.assumptions if not (a.condition.is_Relational and a.condition.canonical in strict)
    )
    return replace(model, assumptions=(*kept, *map(Assumption, closed))) if closed else model


def zeros_of(model: Model, claim: Claim) -> frozenset[sp.Symbol]:
    """The parameters that a hypothesis such as nu >= 0, or a == w == 0, lets vanish.

    A plain nu == 0 is a case of its own, unless an initial value needs the name.
    """
    parts, found, plain = conjuncts(claim.hypotheses), set[sp.Symbol](), set[sp.Symbol]()
    comparisons = [
        a for a in atoms(claim.hypotheses) if isinstance(a, Comparison) and a.operator in ("<=", ">=", "==")
    ]
    for atom in comparisons * len(comparisons):
        for p, other in ((atom.left, atom.right), (atom.right, atom.left)):
            if p in model.parameters and (other == 0 or (atom.operator == "==" and other in found | plain)):
                is_case = (
                    other == 0 and atom in parts and atom.operator == "==" and model.domain(p).lower == 0
                )
                (plain if is_case and not sp.Tuple(*model.initial.values()).has(p) else found).add(p)
    return frozenset(found)


def without_values(model: Model) -> Model:
    require_autonomous(model)
    signed = frozenset(p for p in model.parameters if not model.domain(p).is_nonnegative)
    assumptions = (*model.assumptions, *map(Assumption, _past_only(model)))
    bare = replace(model, values={}, real=model.real | signed, assumptions=assumptions)
    bare = _with_totals(model, _with_split(model, bare))
    needs_history = bare.history and any(law.in_transit != 0 for law in conservation_laws(bare))
    bare = replace(
        bare, history={}, initial={} if needs_history and bare.initial == model.initial else bare.initial
    )
    bare = with_zeros(bare, [p for p, value in model.values.items() if value == 0])
    formulas = (*bare.equations, *bare.initial.values(), *bare.dfe.values(), *bare.definitions.values())
    used = set().union(*(f.free_symbols for f in (*formulas, *(a.condition for a in bare.assumptions))))
    return replace(bare, parameters=tuple(p for p in bare.parameters if p in used))


def unit_totals(model: Model, bare: Model) -> list[sp.Symbol]:
    """The totals of a model in fractions: the initial values add up to 1, and no definition names the sum."""
    new = [p for p in bare.parameters if p not in model.parameters and p not in model.definitions]
    levels = disease_free_state(model).totals if new and model.initial else {}
    return [p for p in new if levels.get(p) == 1]


def remarks_on(model: Model, bare: Model, units: Collection[sp.Symbol]) -> Iterator[str]:
    """What a reader of the verdicts must know of how the model was taken."""
    if any(name in model.symbols for name in ("R0", "R_0")):
        yield (
            "In the claims, R0 is the derived reproduction number. The model's own R0 is not checked: "
            "rename it, and claim that the two are equal."
        )
    with suppress(NotApplicable, BudgetExceeded):
        ones = dict.fromkeys(units, sp.S.One)
        for law in conservation_laws(bare) if bare.initial else ():
            if law.level is not None:
                level = sp.factor(law.level.xreplace(ones))
                size = ", of any size" if level.free_symbols - set(model.parameters) else ""
                told = f"The conserved total {law.quantity} is taken to be {level}{size}."
                short = f"A long weighted sum of the states is conserved, at its initial value{size}."
                yield told if len(told) < 300 else short
