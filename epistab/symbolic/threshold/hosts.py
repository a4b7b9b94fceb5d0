"""Why an R0 of zero may say nothing: there is nobody to infect, or the new infections lead nowhere."""

from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from epistab.model.model import Model
from epistab.symbolic.structure.flows import structure
from epistab.symbolic.structure.siphons import vanishes
from epistab.symbolic.threshold.transmission import new_infections


def _absent_hosts(model: Model, absent: set[sp.Symbol]) -> list[sp.Symbol]:
    """Those without which some population has no contact. Where flows do not match, as in a map, they are
    those without which there is no new infection at all.
    """
    found = structure(model)
    losing = {
        x
        for x in model.states
        if x not in model.infected
        and any(t.sign < 0 and t.shape.has(*model.infected) for t in found.terms[x])
    }
    contacts = [g for g in found.gains if g.target in model.infected and g.source not in model.infected]
    for population in found.populations():
        met = [sp.numer(g.term.shape) for g in contacts if g.target in population]
        hosts = [x for x in model.states if x in losing & absent and sp.Tuple(*met).has(x)]
        zeros = dict.fromkeys(hosts, sp.S.Zero)
        if hosts and all(shape.is_Symbol or shape.xreplace(zeros) == 0 for shape in met):
            return hosts
    rates = sp.Tuple(*new_infections(model).values())
    is_idle = all(vanishes(f, absent) for f in rates)
    return [x for x in model.states if x in absent and rates.has(x)] if is_idle else []


def _leads_nowhere(model: Model) -> bool:
    """Whether no term of the default split lies on a cycle of the infected states, so that R0 is zero."""
    if model.new_infections or model.structure:
        return False
    infected, rates = set(model.infected), dict(zip(model.states, model.rhs, strict=True))
    links = [(y, x) for x in model.infected for y in rates[x].free_symbols & infected]
    cycles = strongly_connected_components((list(model.infected), links))
    new = new_infections(model)
    return not any(new[x].free_symbols.intersection(cycle) for cycle in cycles for x in cycle)


def missing_hosts(model: Model, state: Mapping[sp.Symbol, Any]) -> str:
    """Why R0 at this disease-free state may not be the one that is meant; empty if there is no doubt."""
    absent = {x for x in model.states if x not in model.infected and state[x] == 0}
    if not (hosts := absent and _absent_hosts(model, absent)):
        if not _leads_nowhere(model):
            return ""
        return (
            "no term was found by which infection reproduces itself, so R0 comes out as 0. "
            "If that is not meant, state the 'new_infections'"
        )
    return (
        f"the disease-free state has no {', '.join(map(str, hosts))} to infect, so R0 says nothing "
        "of an outbreak there. Leave out slow gains and losses, balance them with a line such as "
        "'assume b == d', or write the model in fractions"
    )
