"""Theorems, lemmas, propositions and corollaries as claims."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from epistab.model.claims.printed import Fallback, PrintedStatement, Reading
from epistab.model.manuscript.model.infection import transmission_rates
from epistab.model.manuscript.model.subjects import cited, is_local_form
from epistab.model.manuscript.statements.comparisons import (
    Comparison,
    compatible,
    either,
    require_one_case,
    written,
)
from epistab.model.manuscript.statements.conditions import Conditions, added_to
from epistab.model.manuscript.statements.grammar import Clauses, Implication
from epistab.model.manuscript.statements.lists import as_one_condition, items_of, lists_conditions
from epistab.model.manuscript.statements.phrases.splitting import phrases
from epistab.model.manuscript.statements.phrases.topic import ABOUT_SOLUTIONS, Topic
from epistab.model.manuscript.statements.points import Point
from epistab.model.manuscript.statements.vocabulary import Setting, Unread
from epistab.model.manuscript.statements.wording.marks import Condition
from epistab.model.manuscript.statements.wording.standard_form import Wording
from epistab.model.manuscript.text.document import Piece, Theorem, quoted, words

_ByPiece = Mapping[Piece, Sequence[PrintedStatement]]
_LONGEST = 600  # words and formulas in one theorem
_GOES_ON = re.compile(
    r"[^$.]{0,30}\b(?:further|furthermore|moreover|in addition(?! to)|additionally|in th(?:is|at) case)\b"
    r"|(?:(?:if|assume|suppose|let) (?:, |that )?)?(?:also|besides)\b|then\b"
)
_OTHER_MODEL = re.compile(r"stochastic|fractional|discret|scheme|diffusi|spatial|impuls|pulse|structured")


def _any_of(cases: list[list[Comparison]]) -> list[Comparison]:
    if not cases or not all(cases):
        return []
    return cases[0] if len(cases) == 1 else [either(cases)]


class Theorems:
    """``coordinates`` and ``thresholds`` are the statements on formulas for equilibria and R0, by piece."""

    def __init__(self, conditions: Conditions, coordinates: _ByPiece, thresholds: _ByPiece) -> None:
        self.thresholds, self._listed = thresholds, Condition()
        self._borders: dict[Comparison, Comparison] = {}
        # The statements of the last theorem that is no corollary, whose hypotheses a corollary may lean on.
        self._parent: list[PrintedStatement] = []
        self._spoken_of: list[Point] = []  # by the last item, which an "it" in the next one means
        self.conditions, self.vocabulary, self.coordinates = conditions, conditions.vocabulary, coordinates
        self.document, self.subjects = conditions.document, conditions.subjects

    def _headings_over(self, piece: Piece) -> list[Piece]:
        """The first word of those of its section and its subsection."""
        own = [p for p in self.document.pieces[: piece.at] if p.role == "heading" and p.part == piece.part]
        return [*own[:1], *own[-1:]]

    def _require_own(self, pieces: Sequence[Piece]) -> None:
        subjects = self.subjects
        others = [
            own
            for own in cited(subjects.systems, pieces)
            if own is not subjects.chosen and not subjects.is_copy(own)
        ]
        about = subjects.about(pieces[0])
        if not cited([subjects.chosen], pieces) and about and about not in subjects.forms:
            others.append(about)
        if re.search(r"\b(?:origin|trivial|zero)\b", words(pieces)) and not cited([subjects.chosen], pieces):
            near = (
                own
                for own in subjects.systems
                if own.start.part == pieces[0].part and own.start.at < pieces[0].at
            )
            others += [
                own
                for own in near
                if own is not subjects.chosen and is_local_form(self.document, subjects.systems, own)
            ]
        if others:
            raise Unread(f"it is about {others[0].title}. Choose that with --system {others[0].name}")
        for heading in self._headings_over(pieces[0]) if not cited([subjects.chosen], pieces) else ():
            if heading.at > subjects.chosen.start.at and _OTHER_MODEL.search(
                title := self.document.around(heading)
            ):
                raise Unread(f"it stands under the heading '{title[:60]}', and may be about another model")
        if not about and not cited([subjects.chosen], pieces):
            raise Unread("it comes before the system, and does not cite it")

    def _clauses(
        self,
        pieces: Sequence[Piece],
        given: Sequence[Comparison],
        subjects: list[Point],
        cases: Sequence[Comparison] = (),
    ) -> tuple[Clauses, list[Point]]:
        if not any(piece.kind in ("word", "math", "display") for piece in pieces):
            return Clauses([], given), subjects
        topic = Topic(Wording(self.conditions, pieces, listed=self._listed), subjects)
        clauses = Clauses(list(phrases(topic)), given, cases)
        self._borders |= topic.wording.borders
        return clauses, topic.subjects

    def _varied(self, found: Implication, is_threshold: bool) -> tuple[str, list[Comparison]]:
        """The parameter of a bifurcation, and the hypotheses that remain."""
        model = self.vocabulary.model
        if not is_threshold:
            for left, sign, _ in [*found.converse, *found.hypotheses[::-1]]:
                if sign == "==" and left in map(str, model.parameters):
                    return left, found.hypotheses
            raise Unread("it does not say at which value of which parameter the bifurcation occurs")
        if not (rates := transmission_rates(model)):
            raise Unread("no transmission rate is found that could bring R0 to 1")
        threshold = self.vocabulary.r0(self._at)
        rest = [own for own in found.hypotheses if own != (threshold, "==", "1")]
        if rest == found.hypotheses and any(sign == "==" and "0" not in (a, b) for a, sign, b in rest):
            raise Unread("it gives the place of the bifurcation by another equation than R0 = 1")
        used = set(re.findall(r"\w+", self._expanded([*rest, *found.converse])))
        if threshold not in used and (free := [own for own in rates if own not in used]):
            return free[0], rest
        if rest == found.hypotheses:
            raise Unread("its conditions hold the transmission rate, and it does not say that R0 is 1")
        return rates[0], found.hypotheses

    def _with_parameter(self, found: Implication, claim: str) -> tuple[str, list[Comparison]]:
        """'A bifurcation at beta = beta^*' claims too that R0 is 1 there."""
        if "hopf" not in claim and "not " not in claim:
            rates, threshold = transmission_rates(self.vocabulary.model), self.vocabulary.r0(self._at)
            for left, sign, right in found.hypotheses:
                if sign == "==" and left in rates and right.startswith(left) and right not in rates:
                    return f"{threshold} == 1 and {claim.replace('{}', left)}", found.hypotheses
        varied, hypotheses = self._varied(found, "hopf" not in claim)
        return claim.replace("{}", varied), hypotheses

    def _expanded(self, parts: Sequence[Comparison]) -> str:
        text = " ".join(written(parts))
        for name, (formula, _) in reversed(self.vocabulary.definitions.items()):
            text += f" {formula}" if re.search(rf"\b{name}\b", text) else ""
        return text

    def _guards(self, point: Point) -> tuple[str, ...]:
        """What tells the point from other equilibria with the same zeros."""
        vocabulary, found = self.vocabulary, []
        for state in (own for own in point.formulas if own not in point.zero and point.place != "dfe"):
            try:
                found.append(
                    f"{point.place}.{vocabulary.spelt[state]} "
                    f"== {vocabulary.formula(point.formulas[state], Setting(point.piece))}"
                )
            except Unread:
                continue
        if point.rivals and not found:
            raise Unread(f"{point.key or 'the equilibrium'} cannot be told from another with the same zeros")
        return tuple(found)

    def _reading(self, found: Implication) -> Reading:
        claims, hypotheses = [own.claim for own in found.assertions], found.hypotheses
        looser = claims[:]
        require_one_case(hypotheses)
        require_one_case(found.converse)
        for n, assertion in enumerate(found.assertions):
            if assertion.in_parameter:
                claims[n], looser[n] = assertion.in_parameter(self._varied(found, False)[0])
            elif "{}" in assertion.claim:
                claims[n], hypotheses = self._with_parameter(found, assertion.claim)
                looser[n] = claims[n]
        given, conclusion = written(hypotheses), " and ".join(dict.fromkeys(claims))
        points = [own.point for own in found.assertions if own.point and own.point.place != "dfe"]
        unclaimed = tuple(
            f"count({own.place}) >= 1" for own in points if f"count({own.place})" not in conclusion
        )
        for place in re.findall(r"count\((\w+)\)", conclusion):
            if f"{place}." in " ".join([*given, *written(found.converse)]):
                raise Unread("its conditions hold a coordinate of the equilibrium whose existence it asserts")
        for point in points:
            if point.rivals and "globally" in conclusion:
                raise Unread(
                    f"{point.key or 'the equilibrium'} cannot be told from another with the same zeros"
                )
            given += self._guards(point) if point.rivals else ()
        if found.converse:
            converse, given = " and ".join(written(found.converse)), [*given, *unclaimed]
            given, conclusion = (
                (given, f"{conclusion} <=> {converse}")
                if found.is_equivalence
                else ([*given, conclusion], converse)
            )
        regions = [own.region for own in found.assertions if own.region]
        if is_implied := not regions and bool(ABOUT_SOLUTIONS.search(conclusion)):
            regions = list(filter(None, [self.conditions.regions.named("", self._at)]))
        caveats = (
            [own.caveat for own in found.assertions]
            + [own.obstacle for own in regions]
            + self.vocabulary.caveats
        )
        caveats += [
            "a part is taken out of its region" for own in regions if own.is_cut and "(dfe)" in conclusion
        ]
        bounds = tuple(" ".join(bound) for own in regions for bound in own.bounds)
        reading = self.conditions.applied(
            Reading(conclusion, tuple(given), (), bounds, next(filter(None, caveats), ""), is_implied),
            self._at,
        )
        for point in (own for own in points if not own.rivals and "globally" not in conclusion):
            reading = reading.with_fallback(
                self._guards(point), "Other equilibria have the same zeros, and are left out.", True
            )
        if looser != claims:
            other = replace(reading, conclusion=" and ".join(looser)).claim
            fallback = Fallback(other, "degenerate cases are left aside")
            reading = replace(reading, fallbacks=(*reading.fallbacks, fallback))
        inside = tuple(written([self._borders[own] for own in hypotheses if own in self._borders]))
        reading = reading.with_fallback(inside, "the border of the condition that fails is left out")
        if "hopf" in conclusion:
            reading = reading.with_fallback(
                unclaimed, "It is read as being about an equilibrium that exists.", True
            )
        return reading.with_fallback(
            tuple(written(found.doubts)), "its other condition belongs to this part too"
        )

    def _statement(
        self, name: str, shown: Sequence[Piece], own: Sequence[Piece], found: Sequence[Implication] | Unread
    ) -> PrintedStatement:
        place = own[0].place if own and own is not shown else self._theorem.place
        statement = PrintedStatement(name, place.file, place.line, quoted(shown)[:1500])
        try:
            if isinstance(found, Unread):
                raise found
            readings = [self._reading(one) for one in found]
            formulas = [one for piece in own for one in self.coordinates.get(piece, ())]
            if not found and own is shown and words(own).count("$") == 1:  # it only gives R0
                formulas += [one for piece in own for one in self.thresholds.get(piece, ())]
            for formula in formulas:
                if formula.obstacle:
                    raise Unread(formula.obstacle)
                given = readings[0].hypotheses if readings else ()
                readings += [
                    one.with_fallback(given, "It is read under the theorem's hypotheses.", True)
                    for one in formula.readings
                ]
            if not readings:
                raise Unread("no assertion is found in it")
        except Unread as error:
            return replace(statement, obstacle=str(error))
        remarks = dict.fromkeys(one.remark for each in found for one in each.assertions if one.remark)
        if any(re.search(r"\bR0\b", own.claim) for own in readings):
            remarks["R0 is the derived one, since no formula is printed for this system."] = None
        return replace(statement, readings=tuple(readings), remarks=tuple(remarks))

    def _whole(
        self,
        pieces: Sequence[Piece],
        given: Sequence[Comparison] = (),
        subjects: list[Point] | None = None,
        cases: Sequence[Comparison] = (),
    ) -> list[Implication] | Unread:
        self._spoken_of = []
        try:
            clauses, self._spoken_of = self._clauses(pieces, given, subjects or [], cases)
            if clauses.open and clauses.found:
                raise Unread("it is not clear what its last condition belongs to")
        except Unread as error:
            return error
        return clauses.found

    def _keep_hypotheses(self, statement: PrintedStatement, found: Sequence[Implication]) -> None:
        """For a later 'under the conditions of Theorem 1', if they are all in it and serve all of it."""
        if len(found) != 1 or not statement.readings or self.vocabulary.caveats or self._borders:
            return
        own, parts = found[0], tuple(found[0].hypotheses)
        is_plain = not (own.converse or own.doubts or any(one.is_bifurcation for one in own.assertions))
        if parts and is_plain and statement.readings[0].hypotheses == tuple(written(parts)):
            self.conditions.of_theorems[statement.name] = parts, self._at

    def _inherited(self, reading: Reading) -> Reading:
        """A corollary need not repeat the hypotheses of its theorem."""
        for parent in self._parent:
            if parent.obstacle and not reading.caveat:
                reading = replace(
                    reading, caveat=f"it may share the hypotheses of {parent.name}, which is unread"
                )
            for own in parent.readings:
                remark = f"it shares the hypotheses of {parent.name}"
                reading = reading.with_fallback(added_to(reading, own.hypotheses), remark)
        return reading

    def statements(self, theorem: Theorem) -> list[PrintedStatement]:
        found = list(self._parts(theorem))
        if not theorem.is_corollary:
            self._parent = found
            return found
        return [replace(own, readings=tuple(map(self._inherited, own.readings))) for own in found]

    def _parts(self, theorem: Theorem) -> Iterator[PrintedStatement]:
        pieces = self.document.pieces[theorem.start : theorem.end]
        if not pieces:
            return
        self._at, self._theorem, self.vocabulary.caveats = pieces[0], theorem, []
        self._borders = {}
        before, items, after = items_of(pieces)
        try:
            self._require_own(pieces)
            if len(pieces) > _LONGEST or sum(piece.kind == "list" for piece in pieces) > 1:
                raise Unread("it is too long, or has more than one list")
            lead = words(before)
            if _GOES_ON.match(lead):
                raise Unread("it adds to the hypotheses of an earlier statement")
            if lists_conditions(before, [own for _, own in items]):
                before, self._listed = as_one_condition(self.conditions, before, [own for _, own in items])
                before, items = [*before, *after], []
            if not items:
                whole = self._whole(before)
                statement = self._statement(theorem.name, pieces, pieces, whole)
                if isinstance(whole, list):
                    self._keep_hypotheses(statement, whole)
                yield statement
                return
            verb = [p for p in before if p.kind == "word" and p.text != ":"][-1:]
            verb = (
                verb
                if words(verb) in ("is", "has", "admits") and words(before).rstrip(" :").endswith(words(verb))
                else []
            )
            opening, subjects = self._clauses([p for p in before if p not in verb], (), [])
            closing, _ = self._clauses(after, opening.given, subjects)
            if closing.open or closing.given != opening.given:
                raise Unread("a condition follows its list")
        except Unread as error:
            yield self._statement(theorem.name, pieces, pieces, error)
            return
        if opening.found or closing.found:
            rest = [*before, *after]
            yield self._statement(theorem.name, rest, rest, opening.found + closing.found)
        last: list[Comparison] = []
        given = [*opening.given, *opening.prefix]
        cases: list[list[Comparison]] = []  # those of the items so far. One that is not known is empty
        self._spoken_of = []
        for mark, own in items:
            found = self._whole([*verb, *own], given, subjects or self._spoken_of, _any_of(cases))
            for one in found if isinstance(found, list) else [Implication([])]:
                cases.append([part for part in one.hypotheses + one.converse if part not in given])
            if isinstance(found, list) and found:  # an item may go on from the one before
                found = [
                    replace(one, doubts=one.doubts + compatible(last, one.hypotheses + one.converse))
                    for one in found
                ]
                last = found[-1].hypotheses
            shown = [*before, replace(pieces[0], kind="item", text=mark), *own]
            yield self._statement(f"{theorem.name} {mark}", shown, own, found)
