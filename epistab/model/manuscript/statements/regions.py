"""The sets of states that a manuscript names, such as its feasible region."""

import re
from contextlib import suppress
from dataclasses import dataclass

from epistab.model.manuscript.statements.vocabulary import Setting, Unread, Vocabulary
from epistab.model.manuscript.text.document import Piece, where
from epistab.model.manuscript.text.notation import Row, Side, name_of, spaced, split

_REALS = r"(?:\\math(?:bb|bf|cal) (?:\{ R(?: _ \+)? \}|R)|R)"
_PLUS = r"_ (?:\+|\{ (?:\+|\+ \+|>= 0|> 0|\+ 0|0 \+|0 , \+) \})"
_POWER = r"\^ (?:\w|\{ [\w ]+ \})"
_HALF_LINE = rf"{_REALS} (?:{_PLUS}|\^ (?:\+|\{{ \+ \}}))"
ORTHANT = (
    rf"(?:{_REALS} (?:{_PLUS} {_POWER}|{_POWER} {_PLUS}|\^ \{{ \w \+ \}})|{_HALF_LINE}"
    rf"|(?:\( {_HALF_LINE} \)|\[ 0 , (?:\+ )?\\infty \)) {_POWER})"
)
_SEPARATOR = re.compile(
    rf"(\\\{{ \( [^:|]*? \) \\in {ORTHANT}) (?:[,/]|\\mathrm \{{ (?:s u c h t h a t|s \. t \.) \}})"
)


@dataclass(frozen=True)
class Region:
    """``bounds`` are comparisons of states, beside their being non-negative."""

    bounds: tuple[tuple[str, str, str], ...] = ()
    obstacle: str = ""
    is_cut: bool = False  # a part is taken out of it
    is_open: bool = False  # its states, or some of them, are above zero


def is_set(side: Side) -> bool:
    text = spaced(side)
    is_product = bool(re.fullmatch(r"(\\Omega|\\Gamma|D|\\mathcal \{ D \}) _ .* \* \1 _ .*", text))
    return is_product or (text.startswith("\\{") and bool(re.search(r"[<>]|\\in\b", text)))


class Regions:
    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary, self.glossary = vocabulary, vocabulary.glossary
        self.subjects = vocabulary.assembly.subjects

    def named(self, key: str, at: Piece, depth: int = 0) -> Region | None:
        """The set of that name, or with no name the first that bounds the states."""
        rows = [row for name, own in self.glossary.rows.items() if name == key or not key for row in own]
        rows = [row for row in rows if self.subjects.is_own(row.piece) and is_set(row.sides[1])]
        if not rows:
            return None
        row = min(
            rows,
            key=lambda own: (
                (own.piece.at > at.at and own.piece.sentence != at.sentence, abs(own.piece.at - at.at))
                if key
                else (False, own.piece.at)
            ),
        )
        return self.described(row.sides[1], row.piece, depth)

    def _are_states(self, side: Side) -> bool:
        return all(name_of(own) in self.glossary.names.states for own in split(side, [","])[0])

    def described(self, side: Side, at: Piece, depth: int = 0) -> Region:
        if whole_space := re.search(rf" \\subset(?:eq)? {ORTHANT}$", spaced(side)):
            side = side[: -len(whole_space[0].split())]
        factors = split(side, ["*"])[0]
        if len(factors) > 1 and depth < 3:  # a product, as of hosts and vectors
            parts = [
                self.named(name_of(own), at, depth + 1)
                if name_of(own)
                else self.described(own, at, depth + 1)
                for own in factors
            ]
            if all(parts):
                return Region(
                    tuple(b for own in parts if own for b in own.bounds),
                    "".join(own.obstacle for own in parts if own),
                )
        if re.fullmatch(ORTHANT, spaced(side)):
            return Region()
        if separator := _SEPARATOR.match(spaced(side)):
            colon = side[0]._replace(text=":")
            side = [*side[: len(separator[1].split())], colon, *side[len(separator[0].split()) :]]
        front, *rest = split(side[1:-1], [":", "|", "\\mid", "\\colon"])[0]
        obstacle = f"the region on {where(at.place)} is not understood"
        if not rest and "\\in" not in spaced(front):  # as in {S + I <= N}
            front, rest = [], [front]
        if len(rest) != 1 or side[-1].text != "\\}":
            return Region(obstacle=obstacle)
        body = re.sub(r"\\forall t >=? 0|\\mathrm \{ a n d \}|\\quad|\\\\", ",", spaced(rest[0]))
        _, *within = split(front, ["\\in"])[0]
        whole: Region | None = Region()
        if within and not re.match(f"{_REALS}|{ORTHANT}", spaced(within[0])):  # it is a part of another set
            whole = (
                self.named(name_of(within[0]), at, depth + 1) if depth < 3 and name_of(within[0]) else None
            )
        if not whole or whole.obstacle:
            return Region(obstacle=obstacle)
        bounds, is_open = list(whole.bounds), whole.is_open
        listed: Side = []
        floor: Side = []  # the state in the last part, if that is 0 <= S
        with suppress(Unread):
            for part in filter(None, split([side[0]._replace(text=word) for word in body.split()], [","])[0]):
                row = Row(at, at.segments[0], [*listed, *part])
                if (
                    floor and row.signs in (["<"], ["<="]) and self._are_states(row.sides[0])
                ):  # 0 <= S, I <= 1
                    row = Row(at, row.segment, [*floor, side[0]._replace(text=","), *row.tokens])
                if row.signs:
                    is_floor = row.signs in (["<"], ["<="]) and spaced(row.sides[0]) == "0"
                    floor = row.sides[1] if is_floor and self._are_states(row.sides[1]) else []
                listed = [] if row.signs else [*row.tokens, side[0]._replace(text=",")]
                for left, sign, right in (
                    self.vocabulary.comparisons(row, Setting(at, "states")) if row.signs else ()
                ):
                    left, sign, right = (
                        (right, sign.replace(">", "<"), left) if ">" in sign else (left, sign, right)
                    )
                    if left == "0" and sign != "==" and re.fullmatch(r"[\w +]+", right):
                        is_open |= sign == "<" and right in map(str, self.vocabulary.model.states)
                    else:
                        bounds.append((left, sign, right))
            if not listed:
                return Region(tuple(bounds), is_open=is_open)
        return Region(obstacle=obstacle)
