"""Ordinary and delay equations. Their engines are the layers below, on which the other classes build."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from epistab.model.language.builder import Builder
from epistab.model.language.declarations import Declarations
from epistab.model.language.resolve_delays import with_delays_resolved
from epistab.model.language.syntax import Node
from epistab.model.model import Model
from epistab.model.model_class import ModelClass


class Ordinary(ModelClass):
    name = "ordinary"

    def build(self, statements: list[Node], folder: Path) -> Model:
        return with_delays_resolved(Model(**Builder(Declarations(statements, folder)).fields()))

    def report(self) -> Any:
        from epistab.report.presentations import ORDINARY

        return ORDINARY

    def analyze(self, model: Model, parameter: Any, leading: Any, checks: bool, progress: Any) -> Any:
        from epistab.analyses.analysis import analyze

        return analyze(model, parameter, leading, checks, progress)

    def equilibria(self, model: Model) -> Any:
        from epistab.numeric.equilibria.listing import equilibria

        return equilibria(model)

    def threshold(self, model: Model) -> Any:
        from epistab.numeric.equilibria.threshold import threshold
        from epistab.symbolic.structure.stages import with_exponential_stages
        from epistab.symbolic.threshold.hosts import missing_hosts

        staged = with_exponential_stages(model)
        found = replace(threshold(staged), assumptions=()) if staged else threshold(model)
        if found.value == 0 and (doubt := missing_hosts(model, {x: found.dfe[x.name] for x in model.states})):
            warnings.warn(doubt, stacklevel=4)
        return found

    def simulate(
        self,
        model: Model,
        until: float | None,
        points: int,
        times: Sequence[float] | None,
        tolerance: float | None,
    ) -> Any:
        from epistab.numeric.dynamics.simulation import simulate

        return simulate(model, until, points, times, 1e-9 if tolerance is None else tolerance)

    def bifurcate(self, model: Model, ranges: Mapping, **options: Any) -> Any:
        from epistab.analyses.bifurcations import bifurcate

        return bifurcate(model, ranges, **options)

    def sweep_point(self) -> Any:
        from epistab.numeric.sweep.points import SweepPoint

        return SweepPoint

    def claim_setting(self, model: Model, sources: list[tuple[str, str | None]], seed: int) -> Any:
        from epistab.verification.claims.all_values import AllValues

        return AllValues(model, sources, seed)
