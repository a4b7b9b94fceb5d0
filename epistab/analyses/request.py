"""What every analysis settles before it starts: its parameter, and whether it has the values it needs."""

from collections.abc import Sequence

import sympy as sp

from epistab.model.model import Model
from epistab.runtime.errors import ModelError


def chosen_parameter(model: Model, name: str | sp.Symbol | None) -> sp.Symbol | None:
    chosen = None if name is None else model.symbol(name)
    if chosen is not None and chosen not in model.parameters:
        raise ModelError(f"'{chosen}' is not a parameter")
    return chosen


def lacking_values(model: Model) -> list[sp.Symbol]:
    """The parameters that the equations or the 'dfe:' line need, and that have no value."""
    at_rest = (s for value in model.dfe.values() for s in value.free_symbols)
    return [*model.missing_values, *(s for s in at_rest if s not in model.values)]


def symbolic_only(missing: Sequence[object], what: str = "analysis") -> str:
    return f"No value is given for {', '.join(map(str, missing[:12]))}, so the {what} is symbolic only."
