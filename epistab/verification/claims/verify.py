"""Give each claim its verdict, by a search for a proof and, apart from it, one for a counterexample."""

import math
import os
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np
import sympy as sp

from epistab.analyses.derivation import Progress
from epistab.model.claims import statements
from epistab.model.claims.statements import COUNT, R0, Claim, Comparison, at_place, parse_claims
from epistab.model.language.writing import LanguagePrinter, model_text, readable
from epistab.model.model import Model
from epistab.runtime.budget import current_budget
from epistab.runtime.errors import BudgetExceeded, NotApplicable
from epistab.symbolic.threshold.assumptions import next_generation_assumptions
from epistab.verification.claims.claim_model import (
    possible_sizes,
    remarks_on,
    unit_totals,
    with_zeros,
    without_values,
    zeros_of,
)
from epistab.verification.claims.verdicts import NOT_SOUGHT, Verdict, Verification
from epistab.verification.provers.prover import Attempt, checked_proof
from epistab.verification.refutation.confirmation import Outcome, outcome
from epistab.verification.refutation.margins import is_cheap
from epistab.verification.refutation.quantities import Quantities
from epistab.verification.refutation.sampling import DECADES, Point, Sampler

_FEWEST_SAMPLES = 20
_NO_ENDEMIC_STATE = ". No sample had an endemic state, so it may hold only because there is none"


class Contradiction(RuntimeError):
    """A claim has both a proof and a counterexample. That is a fault in epistab, and never a verdict."""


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


def _quoted(word: str) -> str:
    """In double quotes where those mean the same to a POSIX shell, cmd and PowerShell."""
    if re.fullmatch(r"[\w./=:+-]+", word):
        return word
    return shlex.quote(word) if os.name != "nt" and re.search(r'["$`\\!]', word) else f'"{word}"'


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
        return " ".join(map(_quoted, ["epistab", "analyze", original._origin or "MODEL", *options]))

    def _derived(self, claim: Claim) -> Iterator[sp.Eq]:
        equalities = (
            a for a in statements.atoms(claim.conclusion) if isinstance(a, Comparison) and a.operator == "=="
        )
        sides, quantities = {side for a in equalities for side in (a.left, a.right)}, self.quantities
        known = {}
        if sides and (r0 := quantities.reproduction):
            known = {R0: r0.formula} | {
                at_place("dfe", x): value for x, value in r0.next_generation.dfe.state.items()
            }
        if statements.names_an_endemic_state(claim.conclusion) and len(quantities.branches or ()) == 1:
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

    def _needs_of_r0(self) -> str:
        with suppress(NotApplicable, BudgetExceeded):
            needs = [
                c for finding in next_generation_assumptions(self.model)[1:4] for c in finding.conditions
            ]
            return ". It does with " + " and ".join(f"'assume {readable(need)}'" for need in needs)
        return ""

    def _at_point(self, claim: Claim, point: Point, found: Outcome) -> Verdict:
        is_refuted = found.truth is False
        method = f"a counterexample, confirmed in {found.arithmetic}"
        if not is_refuted:
            method = (
                "at a point that meets the hypotheses, the conclusion is undefined or rests on a root "
                "on the axis"
            )
            if isinstance(found.facts.get("R0"), str):
                method = f"R0 does not exist at every point that meets the hypotheses{self._needs_of_r0()}"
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
        needs_r0 = statements.symbols_of(claim.hypotheses, claim.conclusion) - set(self.model.parameters)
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

    def _vacuity(self, claim: Claim) -> Verdict | Attempt:
        return checked_proof(claim, self.text, min(self.seconds / 4, 5), vacuity=True)

    def by_proof(self, claim: Claim) -> Verdict:
        found = checked_proof(claim, self.text, self.seconds)
        if isinstance(found, Attempt) or statements.conjuncts(claim.hypotheses):
            found = empty if isinstance(empty := self._vacuity(claim), Verdict) else found
        if isinstance(found, Verdict):
            return found
        return Verdict(
            claim.name, claim.text, "undecided", f"{NOT_SOUGHT}, and there is no proof: {found.reason}"
        )

    def verdict(self, claim: Claim) -> Verdict:
        self.quantities.is_slow = False
        doubts: list[Verdict] = []
        sampler, failure = (
            Sampler(self.quantities, claim, self.seed),
            partial(self._first_failure, claim, doubts=doubts),
        )
        if (refuted := failure(self._sampled(sampler, min(self.seconds / 10, 1), 3))) is not None:
            # The prover gets a short turn too, so that a counterexample cannot hide a fault in it.
            if isinstance(checked_proof(claim, self.text, min(self.seconds / 20, 0.2)), Verdict):
                raise Contradiction(f'the claim "{claim.name}" has a proof, yet fails for: {refuted.command}')
            return refuted
        if not sampler.met + sampler.suspect and isinstance(empty := self._vacuity(claim), Verdict):
            return empty
        attempt = checked_proof(claim, self.text, self.seconds)
        if isinstance(attempt, Verdict):
            is_empty = sampler.lacks_endemic and not any(
                e.has(COUNT) for a in statements.atoms(claim.conclusion) for e in a.expressions
            )
            is_empty = is_empty and all(
                getattr(a, "place", "") != "dfe" for a in statements.atoms(claim.conclusion)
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
        # The samples use formulas for generic parameters, which an equality can void, so a few are analysed.
        rounded = (np.array([float(f"{value:.3g}") for value in own]) for own in sampler.examples)
        if (refuted := self._first_failure(claim, map(sampler.exact, rounded), [])) is not None:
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
        if any(getattr(atom, "name", "") == "globally_stable" for atom in statements.atoms(claim.conclusion)):
            method += (
                ". The samples test local stability and that no other endemic state is a rival; they "
                "would miss a cycle or another attractor"
            )
        if any(getattr(atom, "name", "") == "invariant" for atom in statements.atoms(claim.conclusion)):
            method += ". The samples test the corners of the set and the middles of its edges"
        return Verdict(claim.name, claim.text, "supported", method, samples=sampler.met, ranges=ranges)


def _with_equalities(source: str, equalities: Mapping[sp.Symbol, sp.Expr]) -> str:
    return source + "".join(f"\nassume {total} == {value}" for total, value in equalities.items())


def _in_either_reading(refuted: Verdict, other: Verdict, sizes: Mapping[sp.Symbol, sp.Symbol]) -> Verdict:
    """A refutation stands only if it does not turn on whether a divisor is the size of the population."""
    if other.verdict == "refuted":
        return other
    p = next(iter(sizes.values()))
    reason = (
        f"it is {other.verdict} if {p} is the size of the population, and refuted if it is not. If it is, "
        f"write the initial values in terms of {p}; if not, give {p} another value than their sum"
    )
    return Verdict(refuted.name, refuted.statement, "undecided", reason)


def verify(
    model: Model,
    sources: Iterable[tuple[str, str | None]],
    seed: int = 0,
    progress: Progress | None = None,
    prove_only: bool = False,
) -> Verification:
    """``sources`` are texts of claims, each with the name of its file. All are read before any is tried."""
    bare, sources, found = without_values(model), list(sources), []
    verifier = cache(lambda zeros: _Verifier(model, with_zeros(bare, zeros), seed))
    units, sizes = unit_totals(model, bare), possible_sizes(model, bare)

    def read(totals: Mapping[sp.Symbol, sp.Expr]) -> list[Claim]:
        texts = [(_with_equalities(text, totals), origin) for text, origin in sources]
        return statements.stated_claims([parse_claims(text, bare, origin) for text, origin in texts])

    def verdict(claim: Claim) -> Verdict:
        try:
            own = verifier(zeros_of(bare, claim))
            return own.by_proof(claim) if prove_only else own.verdict(claim)
        except BudgetExceeded as error:
            return Verdict(
                claim.name, claim.text, "undecided", f"a derivation that it needs was stopped: {error}"
            )

    fractions = dict.fromkeys(units, sp.S.One)
    stated = read(fractions)
    for n, claim in enumerate(stated):
        if progress:
            progress(f"Claim {n + 1} of {len(stated)}: {claim.name}")
        found.append(verdict(claim))
        if sizes and found[n].verdict == "refuted":
            found[n] = _in_either_reading(found[n], verdict(read(fractions | sizes)[n]), sizes)
    return Verification(
        model, tuple(found), tuple(remarks_on(model, bare, units)), statements.shared_definitions(stated)
    )
