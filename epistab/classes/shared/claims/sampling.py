"""Sweeps, and claims: tested on the declared ranges, and then offered for proof."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import sympy as sp

from epistab.classes.shared.claims.guesses import r0_by_other_splits, with_other_sizes
from epistab.classes.shared.claims.hosts import doubt_at, doubt_in_general
from epistab.classes.shared.claims.proofs import proof_of
from epistab.classes.shared.study import Study, study_of
from epistab.model.claims.measures import Measure, MeasureReader
from epistab.model.claims.reader import by_name
from epistab.model.claims.statements import (
    R0,
    Claim,
    counts,
)
from epistab.model.equilibrium_sets import DFE, ENDEMIC, SETS, EquilibriumSet
from epistab.model.model import Model
from epistab.numeric.sweep.points import SweepPoint
from epistab.runtime.errors import BudgetExceeded, ModelError, NotApplicable
from epistab.verification.claims.declared_ranges import DeclaredRanges
from epistab.verification.claims.predicates.stability import Stable, Unstable
from epistab.verification.claims.setting import Sources
from epistab.verification.claims.verdicts import Verdict
from epistab.verification.refutation.estimates import Doubt, Judge, ScalarInstance, speaks_of_endemic


class StudyPoint(SweepPoint):
    def _chosen(self, disease_free: list[Any]) -> Any:
        return study_of(self.model).disease_free()

    def _value(self, name: str, found: Any) -> float:
        return study_of(self.model).value(self.formulas[name], found)


class _Words(MeasureReader):
    measures: ClassVar = {"growth": 1, "averaged_R0": 0}
    predicates = by_name(Stable, Unstable)


class _Instance(ScalarInstance):
    verb = "analyze"
    _missed = 0  # endemic states that the search is supposed to have missed

    @cached_property
    def study(self) -> Study:
        return study_of(self.model)

    @cached_property
    def _threshold(self) -> Any:
        return self.study.threshold()

    @cached_property
    def _with_hosts(self) -> Any:
        """The threshold, unless it is 0 only because the hosts have no steady state."""
        if doubt_at(self.study, self._threshold) and (doubt := doubt_in_general(self.study)):
            raise NotApplicable(doubt)
        return self._threshold

    def members(self, place: EquilibriumSet) -> list[Any]:
        if self.study.lacks_size:
            self.study.threshold()  # refused if the size matters
        if place == DFE:
            return [self.study.disease_free()]
        if any(own.family for own in ENDEMIC.among(self.study.equilibria)):
            raise NotApplicable("the endemic states form a continuum")
        found = ENDEMIC.among(self.study.equilibria)
        if not found and not self.study.equilibria.complete and self._threshold.value > 1:
            raise NotApplicable("the search found no endemic state although R0 > 1")
        return found

    def count(self) -> int:
        """Where a search is likely to have erred, it must not refute a theorem."""
        found, r0 = self.members(ENDEMIC), self._threshold.value
        is_near = abs(r0 - 1) < 1e-3 or any(own.stability not in ("stable", "unstable") for own in found)
        if is_near and not self.study.equilibria.complete:
            raise NotApplicable("a search cannot count the endemic states so near a bifurcation")
        return len(found) + self._missed

    def _alternatives(self, claim: Claim) -> Iterator[tuple["_Instance", str]]:
        """What else may be true or meant, each with the words for a claim that it saves."""
        if counts(claim.hypotheses, claim.conclusion) and not self.study.lists_all:
            words = f"it fails if there are only the {self.count()} endemic state(s) that a search found"
            for missed in (*range(1, 13), 10**6):
                other = copy(self)
                other._missed = missed
                yield other, words
        for model in with_other_sizes(study_of(self.typed), self.study):
            words = "it fails only if the initial values set the size of the population. Write them as "
            yield _Instance(model, self.values), f"{words}formulas, such as S(0) = N - 1"
        for value in r0_by_other_splits(self.study) if "_with_hosts" in vars(self) else ():
            if (value > 1) == (self._threshold.value > 1):
                other = copy(self)
                other._with_hosts = replace(self._threshold, value=value, averaged=value)
                words = "it turns on which terms are new infections"
                yield other, f"{words}. State them on 'new_infections' lines"

    def on_closer_look(self, judge: Judge, claim: Claim, bound: int | None) -> bool | None:
        """A counterexample must outlast a greater count than a search gave, and each other reading."""
        for other, words in self._alternatives(claim):
            is_there = bound is None or bound < len(ENDEMIC.among(other.study.equilibria))
            is_met = is_there and judge(other, claim.hypotheses, bound)[0]
            if not is_met or judge(other, claim.conclusion, bound)[0] is not False:
                raise Doubt(words)
        return False

    def measured(self, part: sp.Expr, bound: int | None) -> tuple[float, float] | None:
        if part == R0:
            return self._with_hosts.value, self._threshold.error + 1e-12 * self._threshold.value
        if isinstance(part, Measure) and part.args[0].name == ".averaged_R0":
            if (value := self._with_hosts.averaged) is None:
                raise NotApplicable("this model has no averaged R0")
            return value, 1e-10 * value
        if isinstance(part, Measure):
            members = self.meant(SETS[part.args[1].name], bound)
            if len(members) != 1 or members[0].rightmost is None:
                raise NotApplicable("there is no single rightmost root")
            return members[0].rightmost.real, members[0].spectrum.errors[0] + 1e-12 * abs(
                members[0].rightmost
            )
        place, _, own = part.name.partition(".") if part.is_Symbol else ("", "", "")
        if not own or place not in SETS:
            return None
        member = self.meant(SETS[place], bound)[0]
        if member.state[own] and self.study.lacks_size:
            raise NotApplicable("the size of the population is not given")
        return member.state[own], abs(member.state[own]) * (member.state_error + 1e-12)

    def facts(self) -> dict[str, float | str]:
        found: dict[str, float | str] = {}
        with suppress(NotApplicable):
            found["R0"] = self._threshold.value
            found["disease-free state"] = self.study.disease_free().stability
        return found


class Reducing(DeclaredRanges):
    def __init__(self, model: Model, sources: Sources, seed: int) -> None:
        super().__init__(model, sources, seed, _Words, _Instance)
        self.notes = (
            "A proof holds for all parameter values. Other verdicts come from numerics at samples of the "
            "declared ranges, where the remaining parameters keep the model's values.",
        )

    def obstacle(self, claim: Claim) -> str:
        for remark in study_of(self.model).remarks_on_counters() if speaks_of_endemic(claim) else ():
            return remark.removesuffix(".")
        return ""

    def reconsidered(self, claim: Claim, verdict: Verdict, decide: Callable[..., Verdict]) -> Verdict:
        if verdict.verdict == "refuted" or claim.is_possibility:
            return verdict
        try:
            return proof_of(self.model, claim)
        except (NotApplicable, BudgetExceeded, ModelError) as error:
            return replace(verdict, method=f"{verdict.method}. No proof: {getattr(error, 'cause', error)}")
