"""Try each route to a proof, and write the certificate."""

import math
import time
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from epistab.model.claims.statements import Claim, parse_claims
from epistab.model.reader import parse_model
from epistab.runtime.budget import budgeted, current_budget, time_budget
from epistab.runtime.errors import BudgetExceeded, ModelError, NotApplicable
from epistab.symbolic.algebra.field import rational
from epistab.verification.certificates.checker import FORMAT, check_certificate
from epistab.verification.claims.verdicts import Verdict
from epistab.verification.provers.signs.reduction import ROUTES, obligations
from epistab.verification.provers.signs.search import Search, Witness

LONGEST = 3  # a search that keeps closing cases may take so many budgets


@dataclass
class Attempt:
    """A certificate; or parameter values at which a sufficient criterion fails, and the reason for
    stopping.
    """

    certificate: dict[str, Any] | None = None
    witnesses: list[dict[str, sp.Expr]] = field(default_factory=list)
    reason: str = ""


@budgeted
def attempt_proof(claim: Claim, model_text: str, seconds: float, vacuity: bool = False) -> Attempt:
    """It works from the texts that go into the certificate, so that the checker sees the same problem."""
    model, end, found, tried = parse_model(model_text), time.monotonic() + LONGEST * seconds, Attempt(), []
    (claim,) = parse_claims(claim.source, model)
    for route in ROUTES:
        try:
            needed, proofs = list(obligations(model, claim, route, vacuity)), []
            if (text := str([obligation.formula for obligation in needed])) in tried:
                continue
            tried.append(text)
            for obligation in needed:
                is_closed, proof = Search(seconds / (1 + len(tried) // 2), end).refutation(obligation.state())
                if not is_closed:
                    raise NotApplicable("the sign conditions that it reduces to were not settled")
                proofs.append(proof)
        except NotApplicable as error:
            found.reason = found.reason or str(error)
        except Witness as witness:
            values = (
                dict(zip(obligation.encoder.meanings, map(rational, witness.point), strict=False))
                | obligation.fixed
            )
            found.witnesses.append({p.name: values[p] for p in model.parameters if p in values})
            found.reason = "the criteria that were tried do not cover all the hypotheses"
        else:
            verdict = "vacuous" if vacuity else "proved"
            texts = {"model": model_text, "claim": claim.source}
            return Attempt({"format": FORMAT, "verdict": verdict, **texts, "route": route, "proofs": proofs})
    return found


def checked_proof(claim: Claim, model_text: str, seconds: float, vacuity: bool = False) -> Verdict | Attempt:
    """Only what the checker accepts counts as a proof."""
    try:
        with time_budget(math.inf if math.isinf(current_budget()) else (LONGEST + 0.2) * seconds + 2):
            attempt = attempt_proof(claim, model_text, seconds, vacuity)
            if not attempt.certificate:
                return attempt
            replay = check_certificate(attempt.certificate)
    except BudgetExceeded:
        return Attempt(reason=f"the search for a proof was stopped after {LONGEST * seconds:g} s")
    except ModelError as error:
        return Attempt(reason=f"the model cannot be written into a certificate ({error.cause})")
    if replay.error:
        return Attempt(reason=f"the checker rejected the proof: {replay.error}")
    return replay.verdict(attempt.certificate)
