"""Diffusion on a line as a class of model."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from epistab.model.language.extensions import Extension
from epistab.model.language.syntax import Node
from epistab.model.model import Model
from epistab.model.model_class import ModelClass


class Space(ModelClass):
    name = "space"
    extension = Extension(
        example="space: x",
        purpose="a line",
        advice="write space: x, or space: x in [0, 100]. Space has one dimension",
        keywords={"space": (r"space\s*:", "line")},
        grammar="""
            line: NAME ["in" ("[" | "(") expr "," expr ("]" | ")")]
        """,
        functions=frozenset({"laplace", "heat"}),
    )

    def keywords(self) -> Collection[str]:
        """With age, for a phase of fixed length."""
        return "space", "age", "boundary"

    def build(self, statements: list[Node], folder: Path) -> Model:
        from epistab.classes.space.model.reader import space_model

        return space_model(statements, folder)

    def report(self) -> Any:
        from epistab.classes.space.report.sections import REPORT

        return REPORT

    def analyze(self, model: Model, parameter: Any, leading: Any, checks: bool, progress: Any) -> Any:
        from epistab.classes.space.verification.analysis import analyze_space

        return analyze_space(model, checks, progress)

    def equilibria(self, model: Model) -> Any:
        from epistab.classes.space.numeric.dispersion import uniform_equilibria

        return uniform_equilibria(model)

    def threshold(self, model: Model) -> Any:
        from epistab.classes.space.numeric.state_ahead import threshold_ahead
        from epistab.classes.space.numeric.walls import within_walls

        return threshold_ahead(within_walls(model))

    def simulate(
        self,
        model: Model,
        until: float | None,
        points: int,
        times: Sequence[float] | None,
        tolerance: float | None,
    ) -> Any:
        from epistab.classes.space.numeric.simulation import simulate_space

        return simulate_space(model, until, points, times, tolerance)

    def wave(
        self, model: Model, speed: float | None, until: float | None, checks: bool, progress: Any
    ) -> Any:
        from epistab.classes.space.verification.wave import wave

        return wave(model, speed, until, checks, progress)

    def sweep_point(self) -> Any:
        from epistab.classes.space.numeric.sweep import SpacePoint

        return SpacePoint

    def claim_setting(self, model: Model, sources: list[tuple[str, str | None]], seed: int) -> Any:
        from epistab.classes.space.verification.claims import WaveClaimReader
        from epistab.classes.space.verification.instance import WaveInstance
        from epistab.classes.space.verification.proofs import WaveTheorems
        from epistab.verification.claims.declared_ranges import DeclaredRanges

        return DeclaredRanges(model, sources, seed, WaveClaimReader, WaveInstance, WaveTheorems)
