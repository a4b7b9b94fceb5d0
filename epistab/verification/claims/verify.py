"""Give each claim its verdict, by a search for a proof and, apart from it, one for a counterexample."""

from contextlib import closing
from dataclasses import replace

from epistab.model.claims.reader import shared_definitions
from epistab.model.claims.statements import Claim, conjuncts
from epistab.model.model import Model
from epistab.model.model_class import class_of
from epistab.runtime.budget import current_budget
from epistab.runtime.cores import on_all_cores
from epistab.runtime.errors import BudgetExceeded
from epistab.runtime.steps import Progress
from epistab.verification.claims.setting import Setting, Sources, Trial, misreading
from epistab.verification.claims.verdicts import NOT_SOUGHT, Verdict, Verification, of_equivalence
from epistab.verification.provers.prover import Attempt, checked_proof


class Contradiction(RuntimeError):
    """A claim has both a proof and a counterexample. That is a fault in epistab, and never a verdict."""


def _proof(claim: Claim, trial: Trial, seconds: float, vacuity: bool = False) -> Verdict | Attempt:
    if not trial.model_text:
        return trial.proof_by_theorems(vacuity)
    return checked_proof(claim, trial.model_text, min(seconds / 4, 5) if vacuity else seconds, vacuity)


def _by_proof(claim: Claim, trial: Trial, seconds: float) -> Verdict:
    found = _proof(claim, trial, seconds)
    may_be_vacuous = isinstance(found, Attempt) or conjuncts(claim.hypotheses)
    if may_be_vacuous and isinstance(empty := _proof(claim, trial, seconds, vacuity=True), Verdict):
        return empty
    if isinstance(found, Verdict):
        return found
    return Verdict(
        claim.name, claim.text, "undecided", f"{NOT_SOUGHT}, and there is no proof: {found.reason}"
    )


def _possibility(claim: Claim, trial: Trial, seconds: float) -> Verdict:
    if isinstance(found := _proof(claim, trial, seconds), Verdict):
        return found
    if isinstance(empty := _proof(claim, trial, seconds, vacuity=True), Verdict):
        return replace(empty, verdict="refuted", method=f"no values make it true: {empty.method}")
    return Verdict(claim.name, claim.text, "undecided", f"no example was found: {found.reason}")


def _by_both(claim: Claim, trial: Trial, seconds: float) -> Verdict:
    if (refuted := trial.early_counterexample()) is not None:
        # The prover gets a short turn too, so that a counterexample cannot hide a fault in it.
        if isinstance(_proof(claim, trial, min(seconds / 20, 0.2)), Verdict):
            raise Contradiction(f'the claim "{claim.name}" has a proof, yet fails for: {refuted.command}')
        return refuted
    if trial.may_be_vacuous and isinstance(empty := _proof(claim, trial, seconds, vacuity=True), Verdict):
        return empty
    if isinstance(found := _proof(claim, trial, seconds), Verdict):
        return replace(found, method=found.method + trial.remark_on_proof())
    return trial.unproved(found)


class Verifier:
    """All claims are read before any is tried."""

    def __init__(self, model: Model, sources: Sources, seed: int, prove_only: bool) -> None:
        self.setting: Setting = class_of(model).claim_setting(model, list(sources), seed)
        self.seconds, self.prove_only = min(current_budget(), 60), prove_only
        self.misreading = misreading(model)

    def _decide(self, claim: Claim, taken: Setting | None = None) -> Verdict:
        try:
            route = _possibility if claim.is_possibility else _by_proof if self.prove_only else _by_both
            return route(claim, (taken or self.setting).trial(claim), self.seconds)
        except BudgetExceeded as error:
            return Verdict(
                claim.name, claim.text, "undecided", f"a derivation that it needs was stopped: {error}"
            )

    def verdict(self, claim: Claim) -> Verdict:
        each = claim.directions or [claim]
        if reason := self.misreading or self.setting.obstacle(each[0]):
            return Verdict(claim.name, claim.text, "undecided", reason)
        verdicts = [self.setting.reconsidered(own, self._decide(own), self._decide) for own in each]
        return of_equivalence(claim.name, claim.text, verdicts) if claim.directions else verdicts[0]


def verify(
    model: Model, sources: Sources, seed: int = 0, progress: Progress | None = None, prove_only: bool = False
) -> Verification:
    verifier, found = Verifier(model, sources, seed, prove_only), []
    claims = verifier.setting.claims
    with closing(on_all_cores(verifier.verdict, claims)) as verdicts:
        for n, claim in enumerate(claims, 1):
            if progress:
                progress(f"Claim {n} of {len(claims)}: {claim.name}")
            found.append(next(verdicts))
    return Verification(model, tuple(found), verifier.setting.notes, shared_definitions(claims))
