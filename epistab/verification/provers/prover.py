"""Try each method of proof, and write the certificate."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from epistab.model.claims.reader import parse_claims
from epistab.model.claims.statements import Claim, Statement, atoms
from epistab.model.model import Model
from epistab.model.reader import parse_model
from epistab.runtime.budget import budgeted, current_budget, time_budget
from epistab.runtime.errors import BudgetExceeded, ModelError, NotApplicable
from epistab.symbolic.algebra.field import rational
from epistab.verification.certificates.checker import FORMAT, Replay, check_certificate
from epistab.verification.claims.predicates.listed import OrdinaryReader
from epistab.verification.claims.verdicts import Verdict
from epistab.verification.provers.listed import METHODS
from epistab.verification.provers.method import Plan, ProofMethod
from epistab.verification.provers.signs.reduction import goals, obligations
from epistab.verification.provers.signs.search import Search, Solution

LONGEST = 3  # a search that keeps closing cases may take so many budgets


@dataclass
class Attempt:
    """A certificate; or parameter values at which a sufficient criterion fails, and the reason for
    stopping.
    """

    certificate: dict[str, Any] | None = None
    points: list[dict[str, sp.Expr]] = field(default_factory=list)
    reason: str = ""


def plans(model: Model, claim: Claim, goal: Statement | None) -> Iterator[Plan]:
    fitting: list[tuple[ProofMethod, Statement]] = [
        (m, atom) for m in METHODS for atom in (atoms(goal) if goal else ()) if m.applies(model, atom)
    ]
    for method, atom in fitting or [(METHODS[0], claim.conclusion)]:
        yield from (Plan(method, witness) for witness in method.search(model, claim, atom))


def _proof_of(
    model: Model, claim: Claim, goal: Statement | None, seconds: float, end: float, found: Attempt
) -> dict[str, Any] | None:
    """What stands in the way is recorded in ``found``."""
    tried = []
    for plan in plans(model, claim, goal):
        try:
            needed, proofs = obligations(model, claim, goal, plan), []
            if (text := str([obligation.formula for obligation in needed])) in tried:
                continue
            tried.append(text)
            for obligation in needed:
                is_closed, proof = Search(seconds / min(len(tried), 2), end).refutation(obligation.state())
                if not is_closed:
                    raise NotApplicable("the sign conditions that it reduces to were not settled")
                proofs.append(proof)
            return {"method": plan.method.name, "witness": plan.witness, "proofs": proofs}
        except NotApplicable as error:
            found.reason = found.reason or str(error)
        except Solution as solution:
            values = dict(zip(obligation.encoder.meanings, map(rational, solution.point), strict=False))
            values |= obligation.fixed
            found.points.append({p.name: values[p] for p in model.parameters if p in values})
            found.reason = "the criteria that were tried do not cover all the hypotheses"
    return None


@budgeted
def attempt_proof(claim: Claim, model_text: str, seconds: float, vacuity: bool = False) -> Attempt:
    """It works from the texts that go into the certificate, so that the checker sees the same problem."""
    model, end, proofs = parse_model(model_text), time.monotonic() + LONGEST * seconds, []
    (claim,) = parse_claims(claim.source, model, OrdinaryReader)
    for goal in goals(claim, vacuity):
        if not (proof := _proof_of(model, claim, goal, seconds, end, found := Attempt())):
            return found
        proofs.append(proof)
    verdict = "vacuous" if vacuity else "proved"
    return Attempt(
        {"format": FORMAT, "verdict": verdict, "model": model_text, "claim": claim.source, "goals": proofs}
    )


@budgeted
def replayed(certificate: Mapping[str, Any]) -> Replay:
    return check_certificate(certificate, OrdinaryReader, METHODS)


def checked_proof(claim: Claim, model_text: str, seconds: float, vacuity: bool = False) -> Verdict | Attempt:
    """Only what the checker accepts counts as a proof."""
    try:
        with time_budget(math.inf if math.isinf(current_budget()) else (LONGEST + 0.2) * seconds + 2):
            attempt = attempt_proof(claim, model_text, seconds, vacuity)
            if not attempt.certificate:
                return attempt
            replay = replayed(attempt.certificate)
    except BudgetExceeded:
        return Attempt(reason=f"the search for a proof was stopped after {LONGEST * seconds:g} s")
    except ModelError as error:
        return Attempt(reason=f"the model cannot be written into a certificate ({error.cause})")
    if replay.error:
        return Attempt(reason=f"the checker rejected the proof: {replay.error}")
    return replay.verdict(attempt.certificate)
