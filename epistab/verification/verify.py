"""Give each claim its verdict: a quick search for a counterexample, a proof, then a thorough search."""

import math
import shlex
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np
import sympy as sp

from epistab.model import claims
from epistab.model.claims import COUNT, R0, Claim, Comparison, at_place, parse_claims
from epistab.model.errors import BudgetExceeded, ModelError
from epistab.model.model import Model
from epistab.model.writing import LanguagePrinter, model_text
from epistab.symbolic.budget import current_budget, time_budget
from epistab.verification.claim_model import remarks_on, unit_totals, with_zeros, without_values, zeros_of
from epistab.verification.derivation import Progress
from epistab.verification.proof.checker import check_certificate
from epistab.verification.proof.prover import LONGEST, Attempt, attempt_proof
from epistab.verification.refutation.confirmation import Outcome, outcome
from epistab.verification.refutation.margins import is_cheap
from epistab.verification.refutation.quantities import Quantities
from epistab.verification.refutation.sampling import DECADES, Point, Sampler
from epistab.verification.verdicts import Verdict, Verification

_FEWEST_SAMPLES = 20
_NO_ENDEMIC_STATE = ". No sample had an endemic state, so it may hold only because there is none"


def _range(model: Model, p: sp.Symbol) -> str:
    domain = model.domain(p)
    if domain.lower.is_finite and domain.upper.is_finite:
        return f"{float(domain.lower):g} to {float(domain.upper):g}"
    end = domain.lower if domain.lower.is_finite else domain.upper
    span = f"1e-{DECADES} to 1e{DECADES}"
    return (
        f"-1e{DECADES} to 1e{DECADES}"
        if not end.is_finite
        else span
        if domain.lower == 0
        else f"{span} from {float(end):g}"
    )


class _Verifier:
    def __init__(self, original: Model, bare: Model, seed: int) -> None:
        self.original, self.seed, self.model = original, seed, bare
        self.quantities, self.text = Quantities(self.model), model_text(self.model)
        self.seconds = min(current_budget(), 60)

    def _command(self, point: Point) -> str:
        write, original = LanguagePrinter().doprint, self.original
        settings = {p.name: value for p, value in point.items() if p in original.parameters}
        if self.model.initial != original.initial:
            settings |= {f"{x}(0)": value.xreplace(point) for x, value in self.model.initial.items()}
        options = (
            part
            for name, value in settings.items()
            for part in ("--set", f"{name}={write(value).replace(' ', '')}")
        )
        return shlex.join(["epistab", "analyze", original._origin or "MODEL", *options])

    def _derived(self, claim: Claim) -> Iterator[sp.Eq]:
        equalities = (
            a for a in claims.atoms(claim.conclusion) if isinstance(a, Comparison) and a.operator == "=="
        )
        sides, quantities = {side for a in equalities for side in (a.left, a.right)}, self.quantities
        known = {}
        if sides and (r0 := quantities.reproduction):
            known = {R0: r0.formula} | {
                at_place("dfe", x): value for x, value in r0.next_generation.dfe.state.items()
            }
        if claims.names_an_endemic_state(claim.conclusion) and len(quantities.branches or ()) == 1:
            branch, marked = (
                (quantities.branches or [])[0],
                {x: at_place("endemic", x) for x in self.model.states},
            )
            known |= {
                marked[x]: value.xreplace(branch.forces).xreplace(marked) for x, value in branch.state.items()
            }
        return (
            sp.Eq(name, value, evaluate=False)
            for name, value in known.items()
            if name in sides and value not in (None, name)
        )

    def _at_point(self, claim: Claim, point: Point, found: Outcome) -> Verdict:
        is_refuted = found.truth is False
        method = f"a counterexample, confirmed in {found.arithmetic}"
        if not is_refuted:
            method = (
                "at a point that meets the hypotheses, the conclusion is undefined or rests on a root "
                "on the axis"
            )
        return Verdict(
            claim.name,
            claim.text,
            "refuted" if is_refuted else "undecided",
            method,
            {p.name: value for p, value in point.items()} if is_refuted else None,
            found.facts,
            self._command(point),
            tuple(self._derived(claim)) if is_refuted else (),
            _run=found.run,
        )

    def _first_failure(self, claim: Claim, points: Iterable[Point], doubts: list[Verdict]) -> Verdict | None:
        needs_r0 = claims.symbols_of(claim.hypotheses, claim.conclusion) - set(self.model.parameters)
        for tried, point in enumerate(points):
            found = outcome(self.model, claim, point, self.quantities.reproduction if needs_r0 else None)
            if found and found.truth is False:
                return self._at_point(claim, point, found)
            if found and found.truth is None:
                doubts.append(self._at_point(claim, point, found))
            if tried > 12:
                break
        return None

    def _sampled(self, sampler: Sampler, seconds: float, rounds: int) -> Iterator[Point]:
        for values in sampler.violations(seconds, rounds):
            deadline = self.quantities.deadline
            yield sampler.exact(sampler.simplified(values))
            yield sampler.exact(values)
            self.quantities.deadline = deadline
        if sampler.undefined_at is not None:
            yield sampler.exact(sampler.undefined_at)

    def _witnessed(self, attempt: Attempt, sampler: Sampler) -> Iterator[Point]:
        for witness in attempt.witnesses:
            point = {p: witness.get(p.name, sp.S.One) for p in self.model.parameters}
            values = np.array([float(point[p]) for p in sampler.free])
            self.quantities.deadline = math.inf
            if sampler.scores(values[:, None])[0] < 0:
                yield sampler.exact(sampler.simplified(values))
            yield point

    def _proof(self, claim: Claim, vacuity: bool, seconds: float) -> Verdict | Attempt:
        """Only what the checker accepts counts as a proof."""
        try:
            with time_budget(math.inf if math.isinf(current_budget()) else (LONGEST + 0.2) * seconds + 2):
                attempt = attempt_proof(claim, self.text, seconds, vacuity)
                replay = attempt.certificate and check_certificate(attempt.certificate)
        except BudgetExceeded:
            return Attempt(reason=f"the search for a proof was stopped after {LONGEST * seconds:g} s")
        except ModelError as error:
            return Attempt(reason=f"the model cannot be written into a certificate ({error.cause})")
        if not replay or replay.error:
            return Attempt(
                None,
                attempt.witnesses,
                f"the checker rejected the proof: {replay.error}" if replay else attempt.reason,
            )
        verdict = "vacuous" if vacuity else "proved"
        return Verdict(
            claim.name,
            claim.text,
            verdict,
            ", ".join(replay.methods),
            steps=tuple(replay.steps),
            certificate=attempt.certificate,
        )

    def verdict(self, claim: Claim) -> Verdict:
        self.quantities.is_slow = False
        doubts: list[Verdict] = []
        sampler, failure = (
            Sampler(self.quantities, claim, self.seed),
            partial(self._first_failure, claim, doubts=doubts),
        )
        if (refuted := failure(self._sampled(sampler, min(self.seconds / 10, 1), 3))) is not None:
            return refuted
        if not sampler.met + sampler.suspect and isinstance(
            empty := self._proof(claim, True, min(self.seconds / 4, 5)), Verdict
        ):
            return empty
        attempt = self._proof(claim, False, self.seconds)
        if isinstance(attempt, Verdict):
            is_empty = sampler.lacks_endemic and not any(
                e.has(COUNT) for a in claims.atoms(claim.conclusion) for e in a.expressions
            )
            is_empty = is_empty and all(
                getattr(a, "place", "") != "dfe" for a in claims.atoms(claim.conclusion)
            )
            return replace(attempt, method=attempt.method + _NO_ENDEMIC_STATE * bool(is_empty))
        if (refuted := failure(self._witnessed(attempt, sampler))) is not None:
            return refuted
        closed = [
            part
            for part in sampler.hypotheses
            if isinstance(part, Comparison) and part.operator in ("<=", ">=") and is_cheap(part)
        ]
        for own, share in [
            (sampler, 1),
            *((Sampler(self.quantities, claim, self.seed, edge), 8) for edge in closed[:4]),
        ]:
            if (refuted := failure(self._sampled(own, self.seconds / share, 48 // share))) is not None:
                return refuted
        if doubts:
            return doubts[0]
        ranges = {
            p.name: _range(self.model, p) if p in sampler.free else "from an equality"
            for p in self.model.parameters
        }
        if sampler.suspect > sampler.met / 100:
            reason = (
                f"{sampler.suspect:,} samples seem to violate it in floating point, but none was "
                f"confirmed. No proof: {attempt.reason}"
            )
            return Verdict(claim.name, claim.text, "undecided", reason, samples=sampler.met, ranges=ranges)
        if sampler.met < _FEWEST_SAMPLES or sampler.unknown > 2 * sampler.drawn:
            reason = (
                f"only {sampler.met:,} samples met the hypotheses and could be evaluated, and there is "
                f"no proof: {attempt.reason}"
            )
            return Verdict(claim.name, claim.text, "undecided", reason, samples=sampler.met, ranges=ranges)
        method = (
            f"no counterexample among {sampler.met:,} samples that met the hypotheses. No proof: "
            f"{attempt.reason}"
        )
        method += f". At {sampler.unknown:,} more the conclusion could not be evaluated" * bool(
            sampler.unknown
        )
        if any(getattr(atom, "name", "") == "globally_stable" for atom in claims.atoms(claim.conclusion)):
            method += (
                ". The samples test local stability and that there is no other endemic state; they "
                "would miss a cycle or another attractor"
            )
        if any(getattr(atom, "name", "") == "invariant" for atom in claims.atoms(claim.conclusion)):
            method += ". The samples test the corners of the set and the middles of its edges"
        return Verdict(claim.name, claim.text, "supported", method, samples=sampler.met, ranges=ranges)


def verify(
    model: Model, sources: Iterable[tuple[str, str | None]], seed: int = 0, progress: Progress | None = None
) -> Verification:
    """``sources`` are texts of claims, each with the name of its file. All are read before any is tried."""
    bare, found = without_values(model), []
    verifier = cache(lambda zeros: _Verifier(model, with_zeros(bare, zeros), seed))
    units = unit_totals(model, bare)
    fractions = "".join(f"\nassume {total} == 1" for total in units)
    stated = claims.stated_claims([parse_claims(text + fractions, bare, origin) for text, origin in sources])
    for n, claim in enumerate(stated, 1):
        if progress:
            progress(f"Claim {n} of {len(stated)}: {claim.name}")
        try:
            found.append(verifier(zeros_of(bare, claim)).verdict(claim))
        except BudgetExceeded as error:
            found.append(
                Verdict(
                    claim.name, claim.text, "undecided", f"a derivation that it needs was stopped: {error}"
                )
            )
    return Verification(
        model, tuple(found), tuple(remarks_on(model, bare, units)), claims.shared_definitions(stated)
    )
