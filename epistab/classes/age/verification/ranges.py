"""An age-structured model over ranges of its parameters: its diagram, and what a sweep can show."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any

import sympy as sp

from epistab.analyses.bifurcations import Bifurcations
from epistab.classes.age.model.structure import age_of
from epistab.classes.age.numeric.branches import AgeDiagram
from epistab.classes.age.numeric.numbers import age_numbers
from epistab.model.functions.integrals import unnamed
from epistab.model.model import Model
from epistab.numeric.equilibria.listing import Equilibrium
from epistab.numeric.sweep.points import OF_STABILITY, SweepPoint
from epistab.runtime.errors import ModelError, NotApplicable
from epistab.runtime.steps import Steps


def with_branches(found: Bifurcations, varied: Mapping, steps: Steps, checks: bool) -> Bifurcations:
    diagram = AgeDiagram(age_numbers(found.model), next(iter(varied)), *found.range)
    steps.attempt("Branches", diagram.explore)
    notes = (*found.notes, "Each state is given by its integral over age. The branches come from a search.")
    return replace(found, points=tuple(diagram.points), branches=tuple(diagram.branches), notes=notes)


class AgePoint(SweepPoint):
    @classmethod
    def check_formula(cls, model: Model, name: str, formula: sp.Expr) -> None:
        if name not in map(str, model.definitions) and formula.has(Integral, age_of(model).variable):
            raise ModelError(f"'{name}' holds an integral or the age. Give it a name in the model's file")

    @classmethod
    def fingerprint(cls, model: Model, formulas: Iterable[sp.Expr]) -> tuple[Any, Any, Any]:
        own = age_of(model).formulas
        return None, own, [unnamed(f) for f in (*model.rhs, *own, *formulas)]

    @cached_property
    def states(self) -> list[Equilibrium]:
        numbers = age_numbers(self.model)
        if not numbers.search.is_whole:
            raise NotApplicable("the search for steady profiles lost its way")
        return list(numbers.listed(with_spectra=not OF_STABILITY.isdisjoint(self.columns), count=False))

    def _chosen(self, disease_free: list[Equilibrium]) -> Equilibrium:
        return disease_free[-1]

    def _value(self, name: str, found: Any) -> float:
        if name in found.profiles and name not in (*found.state, *found.outputs):
            raise NotApplicable(f"{name} changes with age")
        return found.outputs[name] if name in found.outputs else super()._value(name, found)
