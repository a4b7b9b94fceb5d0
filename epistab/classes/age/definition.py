"""Age structure as a class of model."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from epistab.model.language.extensions import Extension
from epistab.model.language.syntax import Node
from epistab.model.model import Model
from epistab.model.model_class import ModelClass

_TRANSPORT = re.compile(
    r"^[d∂]([^=/(]{1,60})(?:\([^=()]{1,9}\))?/[d∂]t\s*\+\s*[d∂]\1(?:\([^=()]{1,9}\))?/[d∂]a\s*="
)
_TIME_AT_BOUNDARY = re.compile(r"^([^()=:']{1,200}\()\s*t\s*,\s*(?=\w+\s*=(?!=))")  # S(t, a=0)


class Age(ModelClass):
    name = "age"
    extension = Extension(
        example="age: a in [0, 80]",
        purpose="an age range",
        advice="write age: a in [0, 80]",
        keywords={
            "age": (r"age\s*:", "span"),
            "demography": (r"(?=(?:mortality|fertility|migration)\s*(?:\[[^]]*\])?\s*:)", "labelled"),
            "boundary": (r"(?=[^()=:']{1,200}\(\s*\w+\s*=(?!=))", "boundary"),
        },
        grammar="""
            span: NAME "in" ("[" | "(") expr "," expr ("]" | ")")
            boundary: ref "(" NAME "=" expr ")" "=" expr
        """,
        functions=frozenset({"integral"}),
        respelt=lambda code: _TIME_AT_BOUNDARY.sub(r"\1", _TRANSPORT.sub(r"\1' =", code)),
    )

    def recognises(self, statements: list[Node]) -> bool:
        kinds = {node.kind for node in statements}
        return "age" in kinds and "space" not in kinds

    def build(self, statements: list[Node], folder: Path) -> Model:
        from epistab.classes.age.model.reader import age_model

        return age_model(statements, folder)

    def report(self) -> Any:
        from epistab.classes.age.report.sections import REPORT

        return REPORT

    def analyze(self, model: Model, parameter: Any, leading: Any, checks: bool, progress: Any) -> Any:
        from epistab.classes.age.verification.analysis import analyze_ages

        return analyze_ages(model, parameter, checks, progress)

    def equilibria(self, model: Model) -> Any:
        from epistab.classes.age.numeric.numbers import age_numbers

        return age_numbers(model).equilibria

    def threshold(self, model: Model) -> Any:
        from epistab.classes.age.numeric.numbers import age_numbers

        return age_numbers(model).threshold()

    def simulate(
        self,
        model: Model,
        until: float | None,
        points: int,
        times: Sequence[float] | None,
        tolerance: float | None,
    ) -> Any:
        from epistab.classes.age.numeric.dynamics.simulation import simulate_ages

        return simulate_ages(model, until, points, times, tolerance)

    def bifurcate(self, model: Model, ranges: Mapping, **options: Any) -> Any:
        from epistab.analyses.bifurcations import bifurcate
        from epistab.classes.age.verification.ranges import with_branches

        return bifurcate(model, ranges, **options, with_branches=with_branches, most_varied=1)

    def sweep_point(self) -> Any:
        from epistab.classes.age.verification.ranges import AgePoint

        return AgePoint

    def claim_setting(self, model: Model, sources: list[tuple[str, str | None]], seed: int) -> Any:
        from epistab.classes.age.verification.claims import AgeClaimReader
        from epistab.classes.age.verification.instance import AgeInstance
        from epistab.classes.age.verification.proofs import AgeTheorems
        from epistab.verification.claims.declared_ranges import DeclaredRanges
        from epistab.verification.claims.setting import Setting

        setting: Setting = DeclaredRanges(model, sources, seed, AgeClaimReader, AgeInstance, AgeTheorems)
        setting.notes = (*model.notes, *setting.notes)  # a verdict rests on how the model was read
        return setting
