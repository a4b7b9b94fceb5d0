"""Claims about all parameter values, and the search for counterexamples to them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import islice

import numpy as np
import sympy as sp

from epistab.model.claims.reader import parse_claims, stated_claims
from epistab.model.claims.statements import (
    R0,
    Claim,
    Comparison,
    Predicate,
    atoms,
    counts,
    symbols_of,
)
from epistab.model.equilibrium_sets import DFE, EquilibriumSet
from epistab.model.language.writing import LanguagePrinter, model_text, readable
from epistab.model.model import Model, state_equalities, with_zeros
from epistab.runtime.budget import current_budget
from epistab.runtime.errors import BudgetExceeded, ModelError, NotApplicable
from epistab.symbolic.equilibria.disease_free import DiseaseFreeState, disease_free_state
from epistab.symbolic.structure.counters import accumulating, with_losses
from epistab.symbolic.threshold.assumptions import next_generation_assumptions
from epistab.symbolic.threshold.hosts import missing_hosts
from epistab.symbolic.threshold.other_splits import other_new_infections
from epistab.symbolic.threshold.transmission import new_infections
from epistab.verification.claims.claim_model import (
    Reading,
    readings,
    remarks_on,
    zeros_of,
)
from epistab.verification.claims.corrections import derived_formulas, right_condition, working_function
from epistab.verification.claims.meant_split import splits_that_give
from epistab.verification.claims.reader import OrdinaryReader
from epistab.verification.claims.setting import Decider, Setting, Sources, Trial, command_line
from epistab.verification.claims.verdicts import Verdict
from epistab.verification.provers.prover import Attempt, checked_proof
from epistab.verification.refutation.exact import Outcome, outcome
from epistab.verification.refutation.margins import is_cheap
from epistab.verification.refutation.quantities import Allowance, Quantities
from epistab.verification.refutation.sampling import DECADES, Point, Sampler

_FEWEST_SAMPLES, _MOST_READINGS = 20, 8


def _range(model: Model, p: sp.Symbol) -> str:
    domain = model.domain(p)
    if domain.lower.is_finite and domain.upper.is_finite:
        return f"{float(domain.lower):g} to {float(domain.upper):g}"
    end = domain.lower if domain.lower.is_finite else domain.upper
    if not end.is_finite:
        return f"-1e{DECADES} to 1e{DECADES}"
    return f"1e-{DECADES} to 1e{DECADES}" + (f" from {float(end):g}" if domain.lower != 0 else "")


class _Trial(Trial):
    def __init__(
        self, original: Model, quantities: Quantities, claim: Claim, seed: int, corrects: bool
    ) -> None:
        self.corrects = corrects  # whether a refutation comes with what is right instead
        self.original, self.quantities, self.claim, self.seed = original, quantities, claim, seed
        self.model, self.seconds = quantities.model, min(current_budget(), 60)
        self.model_text, quantities.is_slow = model_text(self.model), False
        self._doubts: list[Verdict] = []

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(self.quantities, self.claim, self.seed)

    def _command(self, point: Point) -> str:
        write, original = LanguagePrinter().doprint, self.original
        settings = {p.name: value for p, value in point.items() if p in original.parameters}
        if self.model.initial != original.initial:
            settings |= {f"{x}(0)": value.xreplace(point) for x, value in self.model.initial.items()}
        return command_line(
            "analyze", original, {key: write(own).replace(" ", "") for key, own in settings.items()}
        )

    def _proof(self, text: str, definitions: str) -> Verdict | None:
        """Of another statement about the model, by a short search."""
        (claim,) = parse_claims(f'{definitions}claim "in its place": {text}', self.model, OrdinaryReader)
        found = checked_proof(claim, self.model_text, self.seconds / 5)
        return found if isinstance(found, Verdict) else None

    def _needs_of_r0(self) -> str:
        with suppress(NotApplicable, BudgetExceeded):
            needs = [
                c for finding in next_generation_assumptions(self.model)[1:4] for c in finding.conditions
            ]
            if needs and sp.false not in needs:
                return ". It does with " + " and ".join(f"'assume {readable(need)}'" for need in needs)
        return ""

    def _at_point(self, point: Point, found: Outcome) -> Verdict:
        is_refuted = found.truth is False
        method = f"a counterexample, confirmed in {found.arithmetic}"
        proof = partial(self._proof, definitions=self.claim.definitions)
        instead: tuple[sp.Eq, ...] = ()
        if is_refuted and self.corrects:
            method += right_condition(self.model, self.claim, proof)
            instead = (*derived_formulas(self.quantities, self.claim), *working_function(self.claim, proof))
        elif not is_refuted:
            method = (
                "at a point that meets the hypotheses, the conclusion is undefined or rests on a root "
                "on the axis"
            )
            if isinstance(found.facts.get("R0"), str):
                method = f"R0 does not exist at every point that meets the hypotheses{self._needs_of_r0()}"
        return Verdict(
            self.claim.name,
            self.claim.text,
            "refuted" if is_refuted else "undecided",
            method,
            {p.name: value for p, value in point.items()} if is_refuted else None,
            found.facts,
            self._command(point),
            instead,
            run=found.run,
            orbit=found.orbit,
        )

    def _first_failure(self, points: Iterable[Point], is_thorough: bool = False) -> Verdict | None:
        claim = self.claim
        needs_r0 = self.model.infected and symbols_of(claim.hypotheses, claim.conclusion) - set(
            self.model.parameters
        )
        for tried, point in enumerate(points):
            found = outcome(
                self.model,
                claim,
                point,
                self.quantities.reproduction if needs_r0 else None,
                lambda text: self._proof(text, "") is not None,
                is_thorough,
            )
            if found and found.truth is False:
                return self._at_point(point, found)
            if found and found.truth is None:
                self._doubts.append(self._at_point(point, found))
            if tried > 12:
                break
        return None

    def _sampled(self, sampler: Sampler, seconds: float, rounds: int) -> Iterator[Point]:
        for values in sampler.violations(seconds, rounds):
            yield sampler.exact(sampler.simplified(values))
            yield sampler.exact(values)
        if sampler.undefined_at is not None:
            yield sampler.exact(sampler.undefined_at)

    def _left_open(self, attempt: Attempt, sampler: Sampler) -> Iterator[Point]:
        for found in attempt.points:
            point = {p: found.get(p.name, sp.S.One) for p in self.model.parameters}
            values = np.array([float(point[p]) for p in sampler.free])
            self.quantities.allowance = Allowance()
            if sampler.scores(values[:, None])[0] < 0:
                yield sampler.exact(sampler.simplified(values))
            yield point

    def early_counterexample(self) -> Verdict | None:
        """Only the plainest suspects are analysed before the proof. The others are mostly rounding errors."""
        found = self._first_failure(islice(self._sampled(self.sampler, min(self.seconds / 10, 1), 3), 4))
        self.may_be_vacuous = not self.sampler.met + self.sampler.suspect
        return found

    def remark_on_proof(self) -> str:
        conclusion = self.claim.conclusion
        places = {vars(a).get("place") for a in atoms(conclusion) if not isinstance(a, Comparison)}
        for place, is_seen in self.sampler.has_member.items():
            if not is_seen and places <= {place} and not counts(conclusion):
                return f". No sample had any {place.title}, so it may hold only because there is none"
        return ""

    def unproved(self, attempt: Attempt) -> Verdict:
        claim, sampler, failure = self.claim, self.sampler, self._first_failure
        if (refuted := failure(self._left_open(attempt, sampler))) is not None:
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
        doubts = list(self._doubts)
        is_global = any(isinstance(a, Predicate) and a.caveat for a in atoms(claim.conclusion))
        examples = sampler.examples[: None if is_global else 3]  # at which solutions are followed too
        rounded = (np.array([float(f"{value:.3g}") for value in own]) for own in examples)
        if (refuted := failure(map(sampler.exact, rounded), True)) is not None:
            return refuted
        if doubts:
            return doubts[0]
        ranges = {
            p.name: _range(self.model, p) if p in sampler.free else "from an equality"
            for p in self.model.parameters
        }
        verdict, met, no_proof = "undecided", f"{sampler.met:,} samples", f"No proof: {attempt.reason}"
        if sampler.suspect > sampler.met / 100:
            said = [
                f"{sampler.suspect:,} samples seem to violate it in floating point, but none was confirmed",
                no_proof,
            ]
        elif sampler.met < _FEWEST_SAMPLES or sampler.unknown > 2 * sampler.drawn:
            said = [f"only {met} met the hypotheses and could be evaluated", no_proof]
        else:
            verdict, said = "supported", [f"no counterexample among {met} that met the hypotheses", no_proof]
            if sampler.unknown:
                said.append(f"At {sampler.unknown:,} more the conclusion could not be evaluated")
            said += dict.fromkeys(
                a.caveat for a in atoms(claim.conclusion) if isinstance(a, Predicate) and a.caveat
            )
        if sampler.was_cut:
            said.append("The clock cut the sampling short")
        return Verdict(claim.name, claim.text, verdict, ". ".join(said), samples=sampler.met, ranges=ranges)


def _with_directions(claims: Sequence[Claim]) -> list[Claim]:
    return [one for claim in claims for one in claim.directions or [claim]]


def _turns_on_split(claim: Claim) -> bool:
    """Only the side of 1 on which R0 lies is the same for every choice of the new infections."""
    return any(
        R0 in symbols_of(a) and not (isinstance(a, Comparison) and {a.left, a.right} == {R0, sp.S.One})
        for a in (*atoms(claim.hypotheses), *atoms(claim.conclusion))
    )


def _mentions(claim: Claim, place: EquilibriumSet) -> bool:
    parts = (*atoms(claim.hypotheses), *atoms(claim.conclusion))
    is_named = any(place.marks(s) or s == place.count for s in symbols_of(*parts))
    return is_named or any(vars(atom).get("place") == place for atom in parts)


def _as_lines(split: Mapping[sp.Symbol, sp.Expr]) -> str:
    return " and ".join(f"'new_infections {x}: {readable(f)}'" for x, f in split.items() if f)


def _in_words(sizes: Sequence[sp.Expr], split: Mapping[sp.Symbol, sp.Expr] | None) -> str:
    """How a reading differs from the first, and how to settle which is meant."""
    ways, advice = [], []
    if sizes:
        ways.append(f"if {sizes[0]} is the size of the population")
        advice.append(f"Write initial values that add up to {sizes[0]} as a formula, or to a value unlike it")
    if split:
        ways.append(f"with {_as_lines(split)}")
        advice.append("State the new infections that are meant")
    return ". ".join([f"{' and '.join(ways)}, and refuted otherwise", *advice])


class AllValues(Setting):
    def __init__(self, model: Model, sources: Sources, seed: int, taken: Reading | None = None) -> None:
        self.model, self.sources, self.seed = model, sources, seed
        self._unread = islice(readings(model), _MOST_READINGS)
        self.reading, self._is_first = taken or next(self._unread), taken is None
        self._quantities = cache(lambda zeros: Quantities(with_zeros(self.reading.bare, zeros)))
        write = LanguagePrinter().doprint
        assumed = "".join(f"\nassume {write(a)} == {write(b)}" for a, b in self.reading.assumed.items())
        texts = ((text + assumed, origin) for text, origin in sources)
        self.claims = stated_claims(texts, self.reading.bare, OrdinaryReader)
        self.notes = tuple(remarks_on(model, self.reading))
        has_choice = any(map(_turns_on_split, self.claims)) and any(other_new_infections(model))
        if has_choice and any(new_infections(model).values()):
            self.notes += (
                f"The value of R0 depends on which terms count as new infections. It is taken "
                f"with {_as_lines(new_infections(model))}.",
            )

    def trial(self, claim: Claim) -> Trial:
        quantities = self._quantities(zeros_of(self.reading.bare, claim))
        return _Trial(self.model, quantities, claim, self.seed, self._is_first)

    @cached_property
    def _other_sizes(self) -> list[Reading]:
        """Derived once, at the first refutation."""
        return list(self._unread)

    def _other_readings(self, claim: Claim) -> Iterator[tuple["AllValues", str]]:
        """Each with the words for a verdict that holds in it alone."""
        splits = list(other_new_infections(self.model)) if _turns_on_split(claim) else []
        if _turns_on_split(claim) and not self.model.new_infections and self._disease_free:
            bare = replace(self.reading.bare, new_infections={})
            for is_opened in (False, True):
                splits += splits_that_give(bare, self._disease_free.state, claim, is_opened)
        for split in (None, *splits):
            model = replace(self.model, new_infections=split) if split else self.model
            for taken in islice(readings(model), _MOST_READINGS) if split else self._other_sizes:
                with suppress(ModelError):  # the claims name a total that this reading lacks
                    yield AllValues(model, self.sources, self.seed, taken), _in_words(taken.guessed, split)

    def _counters_beside(self, claim: Claim) -> list[sp.Symbol]:
        """Those that its author may have passed over. Bounds and signs of all states are about them too."""
        parts = (*atoms(claim.hypotheses), *atoms(claim.conclusion))
        named = {s.name.rpartition(".")[2] for s in symbols_of(*parts)}
        if any(getattr(part, "name", "") in ("bounded", "nonnegative") for part in parts):
            return []
        return [x for x in accumulating(self.model) if x.name not in named]

    @cached_property
    def _disease_free(self) -> DiseaseFreeState | None:
        with suppress(NotApplicable, BudgetExceeded):
            return disease_free_state(self.reading.bare) if self.model.infected else None
        return None

    def _doubt_about_hosts(self, claim: Claim) -> str:
        """Formulas are for generic parameters, so they miss a hypothesis that births balance deaths."""
        symbols = symbols_of(claim.hypotheses, claim.conclusion)
        has_formula = any(s == R0 or DFE.marks(s) for s in symbols)
        tied = symbols_of(
            *(a for a in atoms(claim.hypotheses) if vars(a).get("operator") in ("==", "<=", ">="))
        )
        if not (has_formula or tied) or not (found := self._disease_free):
            return ""
        is_balanced = any(factor.has(*tied) for factor in found.generic)
        return missing_hosts(self.reading.bare, found.state) if has_formula or is_balanced else ""

    def obstacle(self, claim: Claim) -> str:
        """An equality among the states must have become a total, and what the claim names must be there."""
        names = {getattr(atom, "name", "") for atom in (*atoms(claim.hypotheses), *atoms(claim.conclusion))}
        if names - {"invariant", "nonnegative"} and (unused := state_equalities(self.reading.bare)):
            line = readable(unused[0])
            return (
                f"{line} is not one of a full set of separate, conserved totals. Use it to eliminate a state"
            )
        for place in (own for own in claim.sets if _mentions(claim, own)):
            for x in (x for x in place.zero if not self.model.domain(x).holds(sp.S.Zero)):
                return f"{place.name} has {x} = 0, which an 'assume' line rules out"
        if doubt := self._doubt_about_hosts(claim):
            return doubt
        if "invariant" in names and self.reading.bare.rhs != self.model.rhs:
            return "invariance is about all totals. Claim it without the 'assume' line that fixes one"
        return ""

    def reconsidered(self, claim: Claim, verdict: Verdict, decide: Decider) -> Verdict:
        """A verdict stands only if it does not turn on a guess at what the author meant."""
        position = _with_directions(self.claims).index(claim)
        for setting, words in self._other_readings(claim) if verdict.verdict == "refuted" else ():
            other = decide(_with_directions(setting.claims)[position], setting)
            if other.verdict != "refuted":
                return Verdict(claim.name, claim.text, "undecided", f"it is {other.verdict} {words}")
        if counters := self._counters_beside(claim):
            setting = AllValues(with_losses(self.model, counters), self.sources, self.seed)
            other = decide(_with_directions(setting.claims)[position], setting)
            if other.verdict != verdict.verdict:
                listed = ", ".join(map(str, counters))
                method = f"it is {other.verdict} of the states other than {listed}, and {verdict.verdict} "
                method += "otherwise. Leave out the equations of states that only accumulate"
                return Verdict(claim.name, claim.text, "undecided", method)
        return verdict
