"""What a manuscript assumes outside its theorems: ranges of parameters and standing hypotheses."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import sympy as sp

from epistab.model.claims.printed import Reading
from epistab.model.manuscript.statements.regions import Regions
from epistab.model.manuscript.statements.vocabulary import Setting, Unread, Vocabulary, canonical
from epistab.model.manuscript.text.document import FORMULAS, Piece, where, words
from epistab.model.manuscript.text.notation import (
    INEQUALITIES,
    Row,
    Side,
    is_number,
    mentions,
    name_of,
    rows_of,
    spaced,
    split,
)

_ASSUMES = re.compile(r"\b(?:assum|suppos|requir|impos|restrict|hypothes|satisf|such that)")
_STANDING = re.compile(
    r"throughout|henceforth|hereafter|from now on|in what follows|in the sequel|always (?:assum|suppos)"
    r"|(?:rest|remainder) of|in this (?:paper|work|article|study|(?:sub)?section|chapter)"
)
_MAY_ASSUME = re.compile(
    r"\b(?:assum|suppos|case|set|put|absence|without|neglect|restrict|consider|let|tak|normali|under|study)"
)
_LOOKS_BACK = re.compile(
    r"(?=.*\b(?:assum|suppos|requir|impos|hypothes|understood|valid|only))"
    r".*\b(?:here|above|preceding|previous|so far|throughout|always|tacit\w*|implicit\w*|theorem|lemma"
    r"|proposition|corollary|results?|(?:have|has|was|were) (?:been )?assumed"
    r"|in this (?:paper|work|article))\b"
)
_WITHDRAWN = re.compile(
    r"\b(?:not|never|drop|relax\w*|earlier|previous\w*|authors|first|either)\b|\$ (?:, )?or \$"
)
_GENERAL_AGAIN = re.compile(r"general case|no longer|(?:drop|remove|relax) (?:this|the) (?:assum|restr|cond)")
_IN_WORDS = re.compile(
    r"(?=.*\b(?:assum|suppos|restrict)).*\b(?:(?:less|greater|smaller|larger) than|equal|exceeds?|small"
    r"|negligible)\b"
    r"|\$ (?:lies|is|ranges|varies) between|\bwe (?:now )?(?:neglect|ignore)\b"
    r"|^(?!.*\b(?:if|when\w*)\b).*\$ is (?:\w+ )?(?:less|greater|smaller|larger|higher|lower) than \$"
)
_SPECIAL_CASE = re.compile(
    r"\b(?:assum|suppos).*\bthere (?:is|are) no\b|\b(?:consider|study|treat)\b.*\b(?:special|particular) case"
)
_VAGUE_SIGN = re.compile(r"\\(?:ll|gg|not|nless|ngtr)(?![A-Za-z])")
_CASE_HEADING = re.compile(
    r"\b(?:without|absence|no|case|(?:permanent|lifelong|(?<!im)perfect) (?:immun|vaccin)\w+"
    r"|(?:free|only|sub -) (?:sub)?(?:model|system)|submodel)\b"
)
_NO_CASE = re.compile(r"\b(?:bifurcat|near|at\b|around|threshold|critical)")  # in a heading with a formula
_NON_NEGATIVE = re.compile(
    r"(\$(?: (?:,|and|\$))*|\b(?:parameters|constants|rates|coefficients)(?: \w+){0,5}?) (?:is|are|be)"
    r"(?: (?:an?|all|assumed|taken|supposed|to|be|real|and))* non(?: - | )?negative"
)
_ENDS = {"0", "1"}  # of the usual ranges
_MOST_DOUBTS = 4
_CLOSE = 50  # words and formulas


def _compared(comparison: str) -> frozenset[str]:
    return frozenset(re.split(r" (?:[<>]=?|[=!]=) ", comparison))


@dataclass(frozen=True)
class _Hypothesis:
    piece: Piece
    parts: tuple[str, ...]  # none if it is not understood
    is_sure: bool
    is_local: bool  # it ends with its section
    is_passing: bool = False  # it can only belong to a statement that follows at once
    is_firm: bool = False  # the text assumes it, though it does not say for how long


def added_to(reading: Reading, parts: Iterable[str]) -> tuple[str, ...]:
    """Those that can join its hypotheses: of several that compare the same two things, only the first."""
    found = {_compared(part): "" for part in reading.hypotheses}
    for part in parts:
        found.setdefault(_compared(part), part)
    return tuple(filter(None, found.values()))


class Conditions:
    """``domain`` holds for the model as a whole; the other hypotheses, for the statements after them."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary, self.glossary = vocabulary, vocabulary.glossary
        self.document, self.subjects = vocabulary.assembly.document, vocabulary.assembly.subjects
        self.regions = Regions(vocabulary)
        self.domain: dict[tuple[str, str, str], Piece] = {}
        self.real = list(vocabulary.assembly.signed)
        # By label, the theorems so far that have one set of hypotheses, and their places.
        self.of_theorems: dict[str, tuple[tuple[tuple[str, str, str], ...], Piece]] = {}
        self._ends: list[int] = []  # the places at which the text returns to the general case
        self._hypotheses: list[_Hypothesis] = []
        for row in (own for whole in vocabulary.assembly.rows for own in self._unbracketed(whole)):
            if (
                row.signs
                and row.piece.role in ("", "table", "heading", "aside")
                and self.subjects.is_own(row.piece)
            ):
                self._take(row)
        self._drop_cases()
        self.may_be_zero = self._take_signs()
        self.real += self._below_zero()
        self._take_words()
        for row in vocabulary.assembly.passed_over:
            try:
                parts = tuple(map(" ".join, vocabulary.comparisons(row, Setting(row.piece))))
            except Unread:
                parts = ()
            self._hypotheses.append(_Hypothesis(row.piece, parts, False, False))
        bounded = {left for left, sign, _ in self.domain if sign[0] == "<"} | set(self.shares())
        for key, piece in vocabulary.assembly.fractions().items():
            if vocabulary.is_parameter(key) and (name := vocabulary.spelt[key]) not in bounded:
                self._hypotheses.append(_Hypothesis(piece, (f"{name} <= 1",), False, False, is_firm=True))

    def _unbracketed(self, row: Row) -> list[Row]:
        """The ranges in $(0 < p < 1)$, in $p (< 1)$ and in $p$ ($< 1$)."""
        tokens, name = row.tokens, Side()
        if not row.signs and tokens[-1].text == ")":
            start = next((n for n, token in enumerate(tokens) if token.text == "("), 0)
            name, tokens = tokens[:start], tokens[start + 1 : -1]
        if not tokens or (name and not name_of(name)) or (row.signs and tokens[0].text not in INEQUALITIES):
            return [row]
        if tokens[0].text in (*INEQUALITIES, "\\in"):
            near = self.document.pieces[max(row.piece.at - 2, 0) : row.piece.at]
            before = [own.tokens for piece in near if piece.kind == "math" for own in rows_of(piece)]
            name = name or (before[-1] if before else [])
            if not name or not name_of(name):
                return [row]
            tokens = [*name, *tokens]
        rows = [Row(row.piece, row.segment, own) for own in split(tokens, [","])[0]]
        return rows if all(own.signs for own in rows) else [Row(row.piece, row.segment, tokens)]

    def _is_named(self, piece: Piece) -> bool:
        """Whether it has a mark such as (H1), by which a theorem would ask for it."""
        opening = self.document.sentence(piece)[0]
        return (
            any(re.fullmatch(r"\([A-Z]\d+\)", own) for own in (*piece.labels, *opening.labels))
            or bool(re.match(r"\( [a-z] \d+ \)", self.document.around(piece)))
            or any(start <= piece.at < end for start, end in self.document.spans.values())
        )

    def _take_words(self) -> None:
        """Assumptions in words are not understood. Those before the system are in its equations."""
        start = self.subjects.chosen.start
        for sentence in self.document.sentences.values():
            first, text = sentence[0], words(sentence[:200])
            if first.role not in ("", "heading", "aside") or not self.subjects.is_own(first):
                continue
            self._ends += [first.at] if _GENERAL_AGAIN.search(text) else []
            is_written = any(own.piece.sentence == first.sentence for own in self._hypotheses)
            if is_written or (first.at < start.at and "$" not in text):
                continue
            is_special = first.part != start.part and _SPECIAL_CASE.search(text)
            is_vague = any(_VAGUE_SIGN.search(own.text) for own in sentence[:200] if own.kind == "math")
            if (
                is_special
                or is_vague
                or (_CASE_HEADING if first.role == "heading" else _IN_WORDS).search(text)
            ):
                is_local = first.part != start.part and not _STANDING.search(text.replace("this section", ""))
                self._hypotheses.append(_Hypothesis(first, (), False, is_local or first.role == "heading"))

    def _take_signs(self) -> bool:
        """A few parameters that are called non-negative may be zero. Says whether all are called so."""
        is_said_of_all, part = False, self.subjects.chosen.start.part
        for sentence in self.document.sentences.values():
            spoken = [own for own in sentence[:200] if own.kind in ("word", *FORMULAS)]
            if sentence[0].part != part or sentence[0].role or not self.subjects.is_own(sentence[0]):
                continue
            for match in _NON_NEGATIVE.finditer(words(spoken)):
                start = len(match.string[: match.start()].split())
                listed = [own for own in spoken[start : start + len(match[1].split())] if own.segments]
                rows = [row for own in listed for row in rows_of(own)]
                keys = [name_of(side) for row in rows for side in split(row.tokens, [","])[0]]
                names = [self.vocabulary.spelt[key] for key in keys if self.vocabulary.is_parameter(key)]
                if 0 < 2 * len(names) <= len(self.vocabulary.model.parameters):
                    self.domain |= {(name, ">=", "0"): sentence[0] for name in names}
                else:
                    is_said_of_all |= bool(names or not listed)
        return is_said_of_all

    def _is_usual_range(self, found: list[tuple[str, str, str]]) -> bool:
        """As 0 < p < 1 is."""
        parameters = set(map(str, self.vocabulary.model.parameters))
        return all({a, b} & {*_ENDS, "-1"} and {a, b} & parameters for a, _, b in found)

    def _take(self, row: Row) -> None:
        vocabulary, piece, start = self.vocabulary, row.piece, self.subjects.chosen.start
        keys = mentions(row.tokens, self.glossary.names)
        if row.signs == ["\\in"] and re.fullmatch(r"\\mathbb (?:\{ R \}|R)", spaced(row.sides[1])):
            if 0 <= piece.sentence - start.sentence < 3:
                self.real += [vocabulary.spelt[key] for key in keys if vocabulary.is_parameter(key)]
            return
        lead, sentence = self.glossary.lead(piece), self.document.around(piece)
        is_range = set(row.signs) <= {*INEQUALITIES, "\\in"}
        is_threshold = canonical(row.head.key) == "R_0" and spaced(row.sides[-1]) == "1"
        is_case = set(row.signs) == {"="} and (
            (row.head.kind == "definition" and vocabulary.is_parameter(row.head.key))
            or (row.head.kind == "other" and bool(keys) and all(map(vocabulary.is_parameter, keys)))
            or is_threshold
        )
        is_value = is_number(row.sides[-1]) and spaced(row.sides[-1]) not in _ENDS
        is_example = is_case and is_value and not _ASSUMES.search(lead)
        is_about_time = "t" in spaced(row.tokens).split() or not self.glossary.names.states.isdisjoint(keys)
        if not (is_range or is_case) or is_example or is_about_time:
            return
        after = words(self.document.pieces[piece.at + 1 : piece.at + 2])
        is_conditional = bool(
            self.glossary.is_conditional(piece)
            or re.search(r"\b(?:for|then|or|that is|i\.e\.)\W*$", lead)
            or re.match("mean|correspond|indicat|impl|give", after)
            or _WITHDRAWN.search(sentence)
        )
        is_assumed = bool(_ASSUMES.search(lead)) and not is_conditional
        is_heading, is_late = piece.role == "heading", piece.at > self.glossary.first_theorem
        try:
            found = list(vocabulary.comparisons(row, Setting(piece)))
        except Unread:
            if any(map(vocabulary.is_parameter, keys)):
                self._hypotheses.append(_Hypothesis(piece, (), False, is_late, not is_assumed))
            return
        is_plain = is_range and all(key in vocabulary.spelt for key in keys)
        is_early = not is_late and piece.part == start.part and piece.role in ("", "table")
        is_local, is_named = "section" in sentence or is_heading, self._is_named(piece)
        is_domain = (
            (is_early or piece.role == "table")
            if self._is_usual_range(found)
            else is_early and is_assumed and not is_local
        )
        parts = tuple(" ".join(own) for own in found)
        if is_plain and is_domain and not is_conditional and not is_named:
            self.domain |= dict.fromkeys(found, piece)
        elif parts:
            says_standing = bool(_STANDING.search(sentence))
            is_sure = (is_assumed and says_standing) or (
                is_heading
                and sentence.count("$") == 1
                and "R0" not in parts[0]
                and not _NO_CASE.search(sentence)
            )
            is_everywhere = ((says_standing or is_assumed) and not is_local) or is_early or is_named
            is_lasting = is_everywhere or is_heading or says_standing or _MAY_ASSUME.search(lead)
            is_firm = is_assumed or is_named or (is_early and not is_conditional)
            self._hypotheses.append(
                _Hypothesis(piece, parts, is_sure, not is_everywhere, not is_lasting, is_firm)
            )

    def _drop_cases(self) -> None:
        """Where the text has both p < 1 and p > 1, it describes two cases."""

        def facing(left: str, sign: str, right: str) -> tuple[str, str]:
            return (left, right) if sign[0] == "<" else (right, left)

        pairs = {facing(*own) for own in self.domain}
        for own in list(self.domain):
            low, high = facing(*own)
            is_default = low == "0" and own[1] in "<>" and re.fullmatch(r"\w+", high)
            if (high, low) in pairs or is_default or own[1] == "!=":
                del self.domain[own]

    def _below_zero(self) -> list[str]:
        """The parameters with a range such as -1 < m or m < 0."""
        pairs = ((a, b) if sign[0] == "<" else (b, a) for a, sign, b in self.domain)
        signed = {high if low[0] == "-" else low for low, high in pairs if low[0] == "-" or high == "0"}
        return [name for name in map(str, self.vocabulary.model.parameters) if name in signed - {*self.real}]

    def shares(self) -> Iterator[str]:
        """The parameters p that the equations hold as 1 - p, and that the text does not bound."""
        model, bounded = (
            self.vocabulary.model,
            {side for a, _, b in self.domain for side in (a, b) if "0" not in (a, b)},
        )
        sums = set().union(*(f.atoms(sp.Add) for f in (*model.written, *model.written_definitions.values())))
        for own in sorted(sums, key=str):
            rest = sp.Add.make_args(1 - own)
            is_share = all(set(sp.Mul.make_args(term)) <= set(model.parameters) for term in rest)
            if is_share and 1 in own.args and not (len(rest) == 1 and str(rest[0]) in bounded):
                yield str(1 - own)

    def _is_narrow(self, hypothesis: _Hypothesis) -> bool:
        return hypothesis.piece.role == "heading" or "subsection" in self.document.around(hypothesis.piece)

    def _reaches_back(self, piece: Piece, at: Piece) -> bool:
        """As 'here and below we assume' does, and a 'where' or an 'assume' just behind the theorem."""
        sentence = self.document.around(piece)
        if _LOOKS_BACK.match(sentence):
            return piece.part == at.part or bool(_STANDING.search(sentence))
        first = self.document.sentence(piece)[0]
        is_next = any(own.start <= at.at < own.end == first.at for own in self.document.theorems)
        return is_next and bool(
            re.match(r"here|where|provided|.*\b(?:assumed|note that we assume)", sentence)
        )

    def _may_hold(self, hypothesis: _Hypothesis, at: Piece) -> bool:
        piece = hypothesis.piece
        if piece.sentence == at.sentence:
            return piece is not at
        if piece.at > at.at:
            return at.role == "theorem" and self._reaches_back(piece, at)
        is_close = piece.section == at.section and at.at - piece.at < _CLOSE
        is_within = not hypothesis.is_local or piece.part == at.part
        return is_close if hypothesis.is_passing else is_within

    def _holds(self, hypothesis: _Hypothesis, reading: Reading, at: Piece) -> bool:
        """A later condition on the same two things, or the statement's own, takes its place."""
        piece = hypothesis.piece
        is_ended = any(piece.at < end < at.at for end in self._ends)
        later = (other for other in self._hypotheses if piece.at < other.piece.at < at.at)
        contrary = {part for other in later for part in other.parts} - set(hypothesis.parts)
        own = {_compared(part) for part in (*reading.hypotheses, *contrary)}
        is_replaced = any(_compared(part) in own for part in hypothesis.parts)
        is_within = piece.section == at.section or not self._is_narrow(hypothesis)
        return hypothesis.is_sure and piece.at < at.at and is_within and not is_ended and not is_replaced

    def applied(self, reading: Reading, at: Piece) -> Reading:
        """With the hypotheses that are in force at that place. Those that only may be become fallbacks."""
        earlier = [own for own in self._hypotheses if self._may_hold(own, at)]
        sure = [own for own in earlier if self._holds(own, reading, at)]
        standing = (part for own in sure for part in own.parts)
        reading = replace(reading, hypotheses=(*standing, *reading.hypotheses))
        by_sentence: dict[int, list[_Hypothesis]] = {}
        for own in (own for own in earlier if own not in sure):
            if own.parts:
                by_sentence.setdefault(own.piece.sentence, []).append(own)
            elif not reading.caveat:
                reading = replace(reading, caveat=f"what {where(own.piece.place)} assumes is not understood")
        nearest = sorted(by_sentence, key=lambda number: abs(number - at.sentence))
        for number in nearest[:_MOST_DOUBTS]:
            group = by_sentence[number]
            remark = f"what {where(group[0].piece.place)} assumes holds here too"
            if is_meant := number == at.sentence and not at.role:
                remark = "It is read under the condition in its sentence."
            together = tuple(part for own in group for part in own.parts)
            for parts in dict.fromkeys([together, *(own.parts for own in group[:_MOST_DOUBTS])]):
                reading = reading.with_fallback(parts, remark, is_meant)
        doubtful = [own for number in nearest for own in by_sentence[number]]
        firm = [own for own in doubtful if own.is_firm]
        for group in (firm, [*doubtful[:1], *firm]) if firm else ():
            remark = "all that the text assumes holds together"
            reading = reading.with_fallback(
                added_to(reading, (p for own in group for p in own.parts)), remark
            )
        return reading
