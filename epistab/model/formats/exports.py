"""What the writers of other formats share: a model under names that the format allows."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import sympy as sp

from epistab.model.delays import Averaged
from epistab.model.formats.translation import RESERVED, safe_names
from epistab.model.language.writing import readable, stated_forms, structure_lines
from epistab.model.model import Model
from epistab.runtime.errors import NotApplicable


@dataclass(frozen=True)
class Export:
    """``rename`` puts any formula of the model into the format's names. ``carried`` holds, in those names,
    the statements for which the format has no place.
    """

    rename: Callable[[sp.Basic], sp.Basic]
    equations: dict[sp.Symbol, sp.Expr]
    definitions: dict[sp.Symbol, sp.Expr]
    carried: list[str]


def prepared(
    model: Model,
    title: str,
    reserved: Collection[str],
    time: str,
    longest: int = 10**6,
    key: Callable[[str], str] = str,
) -> Export:
    if model.structure:
        raise NotApplicable(f"{title} cannot hold a model with {model.structure.name}")
    if any(isinstance(lag, Averaged) for lag in model.lags):
        raise NotApplicable(f"{title} cannot hold uniform_delay")
    own = (*model.states, *model.parameters, *model.definitions)
    names = safe_names([x.name for x in own], {*RESERVED, *reserved}, longest, key)
    rule = {model.time or sp.Symbol("t"): sp.Symbol(time), sp.Symbol("t"): sp.Symbol(time)}
    rule |= {x: sp.Symbol(names[x.name]) for x in own}

    def rename(formula: sp.Basic) -> sp.Basic:
        return formula.xreplace(rule)

    return Export(
        rename, *stated_forms(model), structure_lines(model, lambda formula: readable(rename(formula)))
    )
