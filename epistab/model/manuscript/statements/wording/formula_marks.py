"""What a formula in a theorem is: a condition, a limit, an equilibrium, a region or a quantity."""

import re
from dataclasses import replace
from typing import Any

from epistab.model.manuscript.model.assembly import spelling
from epistab.model.manuscript.model.definitions import MARKED
from epistab.model.manuscript.statements.conditions import Conditions
from epistab.model.manuscript.statements.points import (
    Point,
    named_tuples,
    state_behind,
)
from epistab.model.manuscript.statements.regions import ORTHANT, Region, is_set
from epistab.model.manuscript.statements.vocabulary import Setting, Unread
from epistab.model.manuscript.statements.wording.marks import Condition, Marks
from epistab.model.manuscript.text.document import Piece
from epistab.model.manuscript.text.notation import (
    Row,
    Side,
    components,
    head,
    mentions,
    name_of,
    shown,
    spaced,
    split,
)

_TO_INFINITY = r"t \\to (?:\+ )?\\infty"
_LIMIT = re.compile(
    rf"(\\lim|\\limsup|\\liminf|\\lim \\sup|\\lim \\inf) _ \{{ {_TO_INFINITY} \}} (\\sup |\\inf )?"
)
_ALL_TIMES = re.compile(
    rf"(?:\\forall )?t (?:>=? 0|\\in [(\[] 0 , (?:\+ )?\\infty \)|\\in {ORTHANT})"
    r"|[(\[] 0 , (?:\+ )?\\infty \)"
)
_CROSSES = re.compile(r"\b(?:through|crosses)(?: \w+){0,3}$")
_SUPPOSES = re.compile(
    r"\b(?:if|when|whenever|provided|assume|suppose|assuming|conditions?|case)(?: that)?(?: \$ (?:, )?and)*$"
)
_THERE_IS = re.compile(r"there (?:exists?|is)(?: (?:an?|some|small|positive|constant|number))*$")
_SPECTRAL_RADIUS = re.compile(r"\\rho [(\[] .*\^ \{ - 1 \}")


class FormulaMarks:
    def __init__(self, conditions: Conditions, marks: Marks, at: Piece) -> None:
        self.conditions, self.marks, self.at = conditions, marks, at
        self.vocabulary, self.document = conditions.vocabulary, conditions.document
        self.points = self.vocabulary.points
        self.states_listed: set[str] = set()  # as the solution's components
        self._margin = ""  # the name in 'there is an epsilon > 0'

    def of(self, row: Row) -> str:
        """The marks of the first reading that fits."""
        try:
            for reading in (
                self._as_idle,
                self._as_limits,
                self._as_solution,
                self._as_bound,
                self._as_object,
            ):
                if marks := reading(row):
                    return marks
            return self._as_condition(row)
        except Unread as error:
            return self._marked("m", str(error), row)

    def _marked(self, kind: str, meaning: Any, row: Row) -> str:
        return self.marks.mark(kind, meaning, f"${shown(row.tokens)[:80]}$")

    def _is_solution(self, side: Side, kind: str = "definition") -> bool:
        """States, or their initial values."""
        side = side[:-3] if spaced(side[-4:]) in (") ( t )", "\\} ( t )") else side
        parts = components(side) or split(side, [","])[0]
        known = {
            *self.vocabulary.assembly.states,
            *(key for key, name in self.vocabulary.spelt.items() if self.vocabulary.varies(name)),
            *self.conditions.glossary.vectors,
        }
        return all(
            head(part).kind == kind and head(part).key in known for part in parts if spaced(part) != "\\dots"
        )

    def _is_start(self, side: Side) -> bool:
        """The initial values, also as a set with their signs: {S(0), I(0) >= 0}."""
        unsigned = re.sub(r" >=? 0\b", "", spaced(side)).split()
        return self._is_solution([side[0]._replace(text=word) for word in unsigned], "initial")

    def _region(self, side: Side, at: Piece) -> Region | None:
        (side, *removed), _ = split(side, ["\\setminus", "\\backslash", "-"])
        text = re.sub(
            r"^(?:\\mathring|\\mathrm \{ [Ii] n t \}|[Ii] n t|\\(?:overset|stackrel) \S+) | \^ (?:\\circ"
            r"|o|\{ (?:\\circ|o) \})$",
            "",
            spaced(side),
        )
        is_interior = text != spaced(side)
        side = [
            row._replace(text=word)
            for row in side[:1]
            for word in re.sub(r"^\( (.*) \)$", r"\1", text).split()
        ]
        if not side:
            return None
        found = (
            self.conditions.regions.described(side, at)
            if is_set(side) or re.fullmatch(ORTHANT, spaced(side))
            else None
        )
        if key := name_of(side):  # a set with a bar, which has no definition, is the closure of the plain one
            key = key if key in self.conditions.glossary.rows else key.removesuffix("_bar")
            found = found or self.conditions.regions.named(key, at)
        return found and replace(found, is_cut=bool(removed), is_open=found.is_open or is_interior)

    def _as_idle(self, row: Row) -> str:
        """Time, the range of an index, and the constant in 'there is a c > 0'."""
        text = spaced(row.tokens)
        if text == "t" or _ALL_TIMES.fullmatch(text):
            return "<t>"
        if re.fullmatch(_TO_INFINITY, text):
            return "<infinity>"
        if self.vocabulary.assembly.groups.is_range(row) and not self.vocabulary.is_parameter(row.head.key):
            return "<c>"
        introduction = _THERE_IS.search(self.document.before(row.piece))
        is_positive = row.signs == [">"] and spaced(row.sides[1]) == "0"
        is_called_positive = introduction and not row.signs and "positive" in introduction[0]
        if introduction and (is_positive or is_called_positive) and name_of(row.sides[0]):
            self._margin = name_of(row.sides[0])
            return "<margin>"
        return ""

    def _as_limits(self, row: Row) -> str:
        """lim x = lim y = 0 is two."""
        sides, arrows = split(row.tokens, ["\\to"])
        if len(arrows) == 1 and not row.signs:
            listed = split(sides[0], [","])[0]
            return " and ".join(self._limit(row, "lim", own, "=", sides[1]) for own in listed)
        *lefts, bound = row.sides
        matches = [match for side in lefts if (match := _LIMIT.match(spaced(side)))]
        if not lefts or len(matches) < len(lefts) or (lefts[1:] and set(row.signs) != {"="}):
            return ""
        marks = []
        for side, match in zip(lefts, matches, strict=True):
            kind = "sup" if "sup" in match[0] else "inf" if re.search(r"inf\b", match[0]) else "lim"
            marks.append(self._limit(row, kind, side[len(match[0].split()) :], row.signs[0], bound))
        return " and ".join(marks)

    def _limit(self, row: Row, kind: str, side: Side, sign: str, bound: Side) -> str:
        point = self.points.named(name_of(bound), row.piece)
        if not point and components(side) and len(components(side)) == len(components(bound)):
            pairs = zip(components(side), components(bound), strict=True)
            return " and ".join(self._limit(row, kind, left, sign, right) for left, right in pairs)
        if point and (kind, sign) == ("lim", "=") and self._is_whole_state(side):
            return f"<x> converges to {self._marked('e', point, row)}"
        setting = Setting(row.piece, "states")
        formula = self.vocabulary.formula(side, setting)
        if kind == "inf" and sign in (">", ">=") and self._margin and name_of(bound) == self._margin:
            return self._marked("l", (kind, formula, ">=", "<margin>"), row)
        self._require_known(bound)
        return self._marked("l", (kind, formula, sign, self.vocabulary.formula(bound, setting)), row)

    def _is_whole_state(self, side: Side) -> bool:
        listed = sorted(map(name_of, components(side)))
        return listed == sorted(self.vocabulary.assembly.states)

    def _require_known(self, tokens: Side) -> None:
        """What is only said to exist need not be what the text calls by that name elsewhere."""
        if self._margin in mentions(tokens, self.conditions.glossary.names):
            if self._margin in self.vocabulary.spelt or not self.vocabulary.rows_for(self._margin, self.at):
                raise Unread(f"{spelling(self._margin)} is said to exist, and has no formula")
            self.vocabulary.caveats.append(
                f"the statement claims only that some {spelling(self._margin)} exists"
            )

    def _as_solution(self, row: Row) -> str:
        """The states or their initial values, alone or said to be non-negative."""
        left, vectors = row.sides[0], self.conditions.glossary.vectors
        if row.signs == ["="] and name_of(left) in vectors and self._is_solution(row.sides[1]):
            return "<c>" if self.document.before(row.piece).endswith("where") else "<x>"
        last = spaced(row.sides[-1])
        ends_in_sign = row.signs[-1:] in ([">"], [">="]) and last == "0"
        is_inside = row.signs == ["\\in"] and re.fullmatch(ORTHANT, last)
        is_positive = is_inside or (ends_in_sign and len(row.signs) == 1)
        is_named_start = ends_in_sign and row.signs[:-1] == ["="]  # as in S(0) = S_0 > 0
        if self._is_solution(left, "initial") and (is_positive or is_named_start or not row.signs):
            return "<i>"
        if (
            row.signs == ["\\in"]
            and self._is_start(left)
            and (region := self._region(row.sides[1], row.piece))
        ):
            return f"<i> in {self._marked('r', region, row)}"
        if row.signs in ([">"], [">="]) and self._margin and name_of(row.sides[1]) == self._margin:
            formula = self.vocabulary.formula(left, Setting(row.piece, "states"))
            return self._marked("floor", formula, row) if self.vocabulary.varies(formula) else ""
        is_capped = row.signs in (["<"], ["<="]) and self._margin and name_of(row.sides[1]) == self._margin
        if (
            is_capped
            and name_of(left)
            and self.vocabulary.varies(self.vocabulary.formula(left, Setting(row.piece, "states")))
        ):
            self.vocabulary.caveats.append("the statement may claim a bound for some of the states only")
            return "<capped>"
        if not self._is_solution(left):
            return ""
        self.states_listed.update(map(name_of, components(left) or split(left, [","])[0]))
        is_now = (
            row.signs == ["\\in"] and not is_inside and "( t )" in spaced(left) and self._is_whole_state(left)
        )
        if is_now and (region := self._region(row.sides[1], row.piece)):
            return f"<x> remains in {self._marked('r', region, row)}"
        if row.signs:
            return "<positive>" if is_positive else ""
        return self._quantity(row) if name_of(left) and name_of(left) not in vectors else "<x>"

    def _as_bound(self, row: Row) -> str:
        """N(0) <= c or N(t) <= c."""
        left = row.sides[0]
        if (
            row.signs != ["<="]
            or not (times := set(re.findall(r"\( ([0t]) \)", spaced(left))))
            or times == {"0", "t"}
        ):
            return ""
        untimed = [left[0]._replace(text=word) for word in re.sub(r"\( [0t] \)", "", spaced(left)).split()]
        total = self.vocabulary.formula(untimed, Setting(row.piece, "states"))
        if not self.vocabulary.varies(total):
            return ""
        self._require_known(row.sides[1])
        region = Region(((total, "<=", self.vocabulary.formula(row.sides[1], Setting(row.piece))),))
        return self._marked("below" if times == {"t"} else "from", region, row)

    def _as_object(self, row: Row) -> str:
        """A region, an equilibrium or a quantity."""
        text, piece = spaced(row.tokens), row.piece
        if re.fullmatch(ORTHANT, text):
            return "<orthant>"
        if whole := re.search(rf" \\subset(?:eq)? {ORTHANT}$", text):
            row = Row(piece, row.segment, row.tokens[: -len(whole[0].split())])
        if row.signs in ([], ["="]) and (region := self._region(row.sides[-1], piece)):
            return self._marked("r", region, row)
        if row.signs[-1:] == ["\\in"]:  # as in E = (a, b) in Omega
            point, region = self._point(row, len(row.signs) - 1), self._region(row.sides[-1], piece)
            return (
                f"{self._marked('e', point, row)} in {self._marked('r', region, row)}"
                if point and region
                else ""
            )
        if point := self._point(row, len(row.signs)):
            return self._marked("e", point, row)
        is_named = row.signs == ["="] and row.head.key and row.head.key not in self.vocabulary.spelt
        if is_named and _CROSSES.search(self.document.before(piece)):  # as in 'd passes through d^* = bK'
            return self._marked("q", ("", self.vocabulary.formula(row.sides[1], Setting(piece))), row)
        return "" if row.signs else self._quantity(row)

    def _point(self, row: Row, equalities: int) -> Point | None:
        """The one that the row introduces, or names again."""
        for own in self.points.found:
            if own.piece is row.piece and own.row and spaced(own.row.tokens) == spaced(row.tokens):
                return own
        key, tuples = named_tuples(row)
        is_name = key and (not equalities or (tuples and equalities == 1))
        return self.points.named(key, row.piece) if is_name else None

    def _quantity(self, row: Row) -> str:
        key = name_of(row.tokens)
        formula = self.vocabulary.formula(row.tokens, Setting(row.piece, "states" if key else ""))
        return self._marked("q", (key, formula), row)

    def _as_condition(self, row: Row) -> str:
        if self._is_definition(row) or self._says_interior(row):
            return "<c>"
        self._require_known(row.tokens)
        try:
            parts = tuple(self.vocabulary.comparisons(row, Setting(row.piece)))
        except Unread:
            if set(row.signs) == {"="} and _SPECTRAL_RADIUS.search(spaced(row.tokens)):
                return "<c>"
            raise
        return self._marked("c", Condition(parts), row)

    def _says_interior(self, row: Row) -> bool:
        """As in 'an endemic equilibrium with I^* > 0'."""
        if row.signs != [">"] or spaced(row.sides[1]) != "0":
            return False
        found = (self.points.coordinate(name_of(own), row.piece) for own in split(row.sides[0], [","])[0])
        follows_point = re.search(
            r"equilibrium (?:\$ )?with(?: \$| ,| and)*$", self.document.before(row.piece)
        )
        return bool(follows_point) and all(own and own[0].place in ("endemic", "interior") for own in found)

    def _is_definition(self, row: Row) -> bool:
        """It repeats one of the system's, gives a coordinate or, unless after an 'if', a new name."""
        vocabulary, key, piece = self.vocabulary, row.head.key, row.piece
        if set(row.signs) != {"="}:
            return False
        if key in vocabulary.spelt:
            known = vocabulary.assembly.definitions.get(key)
            return known is not None and spaced(row.sides[1]) == spaced(known.sides[1])
        is_coordinate = bool(self.points.coordinate(key, piece))
        if _SUPPOSES.search(self.document.before(piece)) and self._is_known(row, is_coordinate):
            raise Unread(f"it is not clear whether ${shown(row.tokens)[:60]}$ is a definition or a condition")
        if key in vocabulary.assembly.definitions or is_coordinate:
            return True
        if MARKED.fullmatch(key) and state_behind(key, vocabulary.assembly.states) and key[-1] != "0":
            raise Unread(f"it is not clear to which equilibrium {spelling(key)} belongs")
        is_nearest = any(own.piece is piece for own in vocabulary.rows_for(key, piece)[:1])
        is_naming = re.search(r"\b(?:let|where|with)\W*$", self.document.before(piece))
        is_case = self.conditions.glossary.is_conditional(piece) and not is_naming
        return len(row.signs) == 1 and is_nearest and not is_case

    def _is_known(self, row: Row, is_coordinate: bool) -> bool:
        """Whether the row has a formula for a name that has a meaning already."""
        key = row.head.key
        if is_coordinate or key in self.vocabulary.assembly.definitions:
            return True
        rows = self.vocabulary.rows_for(key, row.piece)
        own = {spaced(one.sides[1]) for one in rows if one.piece is row.piece}
        earlier = {spaced(one.sides[1]) for one in rows if one.piece.at < row.piece.at}
        return bool(own and earlier and own.isdisjoint(earlier))
