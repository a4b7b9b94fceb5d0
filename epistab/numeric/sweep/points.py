"""The quantities of a sweep at one point, from the analysis of the model there."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from epistab.model.equilibrium_sets import DFE
from epistab.model.model import Model
from epistab.model.model_class import class_of
from epistab.numeric.equilibria.listing import Equilibrium
from epistab.numeric.equilibria.threshold import rest_point
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.runtime.errors import NotApplicable

WITH_INFECTION = ("R0", "endemic", "stable_endemic", "stable_dfe")
WITHOUT_INFECTION = ("equilibria", "stable")
OF_STABILITY = {"stable_endemic", "stable_dfe", "stable", "growth"}


def fullness(states: Array, model: Model) -> Array:
    """Ranks equilibria by their infected or, without any, by how many states they hold and then by
    their sum.
    """
    if model.infected:
        return states[[model.states.index(x) for x in model.infected]].sum(axis=0)
    return np.count_nonzero(states, axis=0) + np.arctan(np.arcsinh(states.sum(axis=0))) / 4


class SweepPoint:
    """``formulas`` holds those of the ``columns`` that are no built-in quantity."""

    own_quantities: ClassVar[Mapping[str, Callable[[Model], float]]] = {}  # of a class of model

    def __init__(self, model: Model, columns: Collection[str], formulas: Mapping[str, sp.Expr]) -> None:
        self.model, self.columns, self.formulas = model, columns, formulas

    @classmethod
    def check_formula(cls, model: Model, name: str, formula: sp.Expr) -> None:
        """Raises if it cannot be a column."""

    @classmethod
    def fingerprint(cls, model: Model, formulas: Iterable[sp.Expr]) -> tuple[Any, Any, Any]:
        """What tells its sweeps apart beside the equations. The format of sweep folders has three places."""
        return model.structure, None, None

    @cached_property
    def states(self) -> list[Equilibrium]:
        return list(class_of(self.model).equilibria(self.model))

    def _chosen(self, disease_free: list[Equilibrium]) -> Equilibrium:
        """The one at which R0 is taken."""
        point = rest_point(replace(self.model, structure=None))[0].root.point
        return min(disease_free, key=lambda e: np.abs(e.root.point - point).max())

    def _value(self, name: str, found: Equilibrium) -> float:
        formula = Compiled([self.formulas[name].xreplace(self.model.values)], self.model.states)
        return float(formula(np.array(list(found.state.values())))[0])

    def _counted(self) -> list[Equilibrium]:
        found = [e for e in self.states if e.kind != DFE.kind]
        if any(e.family for e in found):
            raise NotApplicable("the equilibria form a continuum")
        return found

    def _disease_free(self) -> Equilibrium:
        found = DFE.among(self.states)
        if not found:
            raise NotApplicable("there is no disease-free state")
        return self._chosen(found)

    def _fullest(self) -> Equilibrium:
        if not (found := self._counted()) and not self.model.infected:
            raise NotApplicable("there is no equilibrium")
        return (
            max(found, key=lambda e: fullness(np.array(list(e.state.values())), self.model))
            if found
            else self._disease_free()
        )

    @staticmethod
    def _is_stable(found: Equilibrium) -> bool:
        if found.stability == "undecided":
            raise NotApplicable(f"a stability is undecided: {found.why_undecided}")
        return found.stability == "stable"

    def __call__(self, name: str) -> float:
        if name in self.formulas:
            return self._value(name, self._fullest())
        if name in self.own_quantities:
            return self.own_quantities[name](self.model)
        if name == "R0":
            return class_of(self.model).threshold(self.model).value
        if name == "growth":
            self._is_stable(found := self._fullest())
            return np.nan if found.rightmost is None else found.rightmost.real
        if name == "stable_dfe":
            return self._is_stable(self._disease_free())
        return (
            sum(map(self._is_stable, self._counted())) if name.startswith("stable") else len(self._counted())
        )
