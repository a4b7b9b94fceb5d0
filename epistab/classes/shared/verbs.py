"""A class of model whose verbs all come from its ``Study``."""

import warnings
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from epistab.model.model import Model
from epistab.model.model_class import ModelClass
from epistab.model.requirements import require_constant_rates, require_infected, require_values
from epistab.runtime.errors import NotApplicable


def _study(model: Model, is_steady: bool = True) -> Any:
    from epistab.classes.shared.study import study_of

    if is_steady:
        require_constant_rates(model)
    require_values(model)
    return study_of(model)


class StudiedClass(ModelClass):
    @abstractmethod
    def study(self) -> Any:
        """Its subclass of ``Study``."""

    def report(self) -> Any:
        from epistab.classes.shared.report import REPORT

        return REPORT

    def analyze(self, model: Model, parameter: Any, leading: Any, checks: bool, progress: Any) -> Any:
        from epistab.classes.shared.analysis import analyze

        if parameter is not None or leading is not None:
            raise NotApplicable(
                "--parameter and --leading are for ordinary and delay equations. Use bifurcate"
            )
        return analyze(model, checks, progress)

    def equilibria(self, model: Model) -> Any:
        return _study(model).equilibria

    def threshold(self, model: Model) -> Any:
        from epistab.classes.shared.claims.hosts import doubt_at

        require_infected(model)
        study = _study(model)
        found = study.threshold()
        if found.value == 0 and (doubt := doubt_at(study, found)):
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
        return _study(model, is_steady=False).simulate(until, points, times, tolerance)

    def branches(self) -> Any:
        """The function that adds them to an empty diagram."""
        from epistab.classes.shared.diagrams import scanned

        return scanned

    def bifurcate(self, model: Model, ranges: Mapping, **options: Any) -> Any:
        from epistab.analyses.bifurcations import bifurcate

        return bifurcate(model, ranges, **options, with_branches=self.branches(), most_varied=1)

    def sweep_point(self) -> Any:
        from epistab.classes.shared.claims.sampling import StudyPoint

        return StudyPoint

    def claim_setting(self, model: Model, sources: list[tuple[str, str | None]], seed: int) -> Any:
        from epistab.classes.shared.claims.sampling import Reducing

        return Reducing(model, sources, seed)
