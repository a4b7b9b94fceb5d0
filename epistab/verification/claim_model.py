"""The model that claims are about: no values, and each conserved total a parameter."""

from contextlib import suppress
from dataclasses import replace

import sympy as sp

from epistab.model.errors import BudgetExceeded, NotApplicable
from epistab.model.model import Model
from epistab.symbolic.conservation import conservation_laws
from epistab.symbolic.disease_free import disease_free_state


def without_values(model: Model) -> Model:
    """Initial values matter only as totals, so they become the disease-free state of a population of
    any size.
    """
    model._require_autonomous()
    signed = frozenset(p for p in model.parameters if not model.domain(p).is_nonnegative)
    is_stated = any(value.free_symbols for value in model.initial.values())
    bare = replace(
        model, values={}, real=model.real | signed, history={}, initial=model.initial if is_stated else {}
    )
    with suppress(NotApplicable, BudgetExceeded):
        dfe = disease_free_state(bare) if model.infected and not is_stated else None
        if dfe and (dfe.totals or conservation_laws(bare)):
            definitions = {name: value for name, value in bare.definitions.items() if name not in dfe.totals}
            bare = replace(
                bare, initial=dfe.state, parameters=(*bare.parameters, *dfe.totals), definitions=definitions
            )
    formulas: tuple[sp.Expr, ...] = (
        *bare._equations,
        *bare.initial.values(),
        *bare.dfe.values(),
        *bare.definitions.values(),
    )
    used = set().union(*(formula.free_symbols for formula in formulas))
    kept = tuple(a for a in bare.assumptions if a.condition.free_symbols <= used | bare._state_set)
    return replace(bare, parameters=tuple(p for p in bare.parameters if p in used), assumptions=kept)
