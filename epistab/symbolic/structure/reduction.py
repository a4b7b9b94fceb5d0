"""The smaller system that conservation laws leave."""

from contextlib import suppress
from dataclasses import replace

import sympy as sp

from epistab.model.model import Assumption, Model
from epistab.model.requirements import require_ordinary
from epistab.runtime.budget import budgeted
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.equilibria.disease_free import disease_free_state
from epistab.symbolic.equilibria.without_infection import uninfected_system
from epistab.symbolic.structure.conservation import conservation_laws, solved_laws


@budgeted
def reduced_system(model: Model) -> Model:
    """The model with one state eliminated by each conservation law. The totals become parameters.

    >>> import epistab
    >>> epistab.reduced_system(epistab.load("kermack_mckendrick")).rhs
    (-I*S*beta/N, -I*gamma + I*S*beta/N)
    """
    require_ordinary(model, "its conservation laws do not remove a state")
    laws = conservation_laws(model)
    if not laws:
        return model
    pins: dict[sp.Symbol, sp.Expr] = {}
    with suppress(NotApplicable):  # where the disease-free states form a family, the same one must be chosen
        if len(uninfected_system(model).attempts[0]) > len(laws) or model.dfe:
            dfe = disease_free_state(model)
            known = {name: level for name, level in dfe.totals.items() if level is not None}
            pins = {x: value.xreplace(known) for x, value in dfe.state.items()}
    if model.dfe and pins:
        laws = tuple(replace(law, level=law.quantity.xreplace(pins)) for law in laws)
    weights = [law.weights for law in laws]
    solved = solved_laws(model.states, weights, model.infected, [law.total for law in laws])
    terms_of = [*model.states, sp.S.One]
    rule = {
        model.states[n]: sp.Add(*(slope * terms_of[m] for m, slope in own.items()))
        for n, own in solved.items()
    }
    kept = [n for n, x in enumerate(model.states) if x not in rule]
    totals = {
        law.total: law.level for law in laws if law.total.is_Symbol and law.total not in model.parameters
    }
    levels = {name: level.xreplace(model.values) for name, level in totals.items() if level is not None}
    reduced, parameters = model.replaced(rule), (*model.parameters, *totals)
    pins = {x: value for x, value in pins.items() if x not in rule and x not in model.infected}
    nonnegative = (f for x, f in rule.items() if model.domain(x).is_nonnegative and f.free_symbols)
    return replace(
        reduced,
        states=tuple(model.states[n] for n in kept),
        rhs=tuple(reduced.rhs[n] for n in kept),
        written=tuple(reduced.written[n] for n in kept),
        parameters=parameters,
        values={**model.values, **{name: level for name, level in levels.items() if level.is_number}},
        definitions={name: value for name, value in reduced.definitions.items() if name not in totals},
        written_definitions={
            name: f for name, f in reduced.written_definitions.items() if name not in totals
        },
        initial={x: value for x, value in model.initial.items() if x not in rule},
        infected=tuple(x for x in model.infected if x not in rule),
        dfe={x: value for x, value in pins.items() if value.free_symbols <= set(parameters)},
        assumptions=(*reduced.assumptions, *(Assumption(f >= 0) for f in nonnegative)),
    )
