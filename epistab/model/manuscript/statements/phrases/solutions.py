"""What is said of solutions: their signs, bounds and limits."""

import re
from dataclasses import replace

from epistab.model.manuscript.statements.phrases.patterns import (
    AT_LARGE_TIMES,
    DATA_IN,
    HAS,
    IN,
    IS,
    POINT,
    QUANTITY,
    REGION,
    SIGN,
    TIMES,
)
from epistab.model.manuscript.statements.phrases.topic import Assertion, Rules, Topic
from epistab.model.manuscript.statements.regions import Region
from epistab.model.manuscript.statements.vocabulary import Unread

rule = Rules()
_DISEASE = r"the (?:disease|infection|epidemic|outbreak|virus)"
_KEEP_SIGNS = "It is read as: solutions that start non-negative stay so."
_PLACE = r"(?: (?:from|in|within) the (?:population|community|host|long (?:run|term)))*"
_NO_COMMON_BOUND = "the statement claims no bound that serves all solutions"
_NOT_UNIFORM = "That one bound serves all solutions is not checked."


EXISTENCE = Assertion(
    "bounded",
    caveat="the statement claims only that solutions exist",
    remark="That solutions exist for all time is read as their being bounded.",
)


@rule(
    rf"{HAS} a unique(?P<kind>(?:(?: ,| and)* (?:global|globally defined|bounded"
    rf"|{SIGN}))*) solution(?: <x>)?(?: defined)?{TIMES}"
)
def _well_posed(topic: Topic, match: re.Match[str]) -> Assertion:
    topic.other = "solutions"
    found = Assertion("bounded") if "bounded" in match["kind"] else EXISTENCE
    return replace(found, claim="nonnegative and bounded") if re.search(SIGN, match["kind"]) else found


@rule(
    rf"{IS}{SIGN}{TIMES}|(?:will )?(?:remains?|stays?|lies?) in <orthant>{TIMES}"
    r"|(?:(?:is|are) such that |satisf(?:y|ies) )?<positive>"
    rf"(?:(?: ,| and)+ <positive>)*{TIMES}"
)
def _nonnegative(topic: Topic, match: re.Match[str]) -> Assertion:
    if topic.subjects and not topic.other and "positive" in match[0] and "<" not in match[0]:
        return Assertion(topic.count(topic.point(match), ">= 1"))
    topic.other = "solutions" if "<positive>" in match[0] else topic.other
    topic.require_solutions(match)
    is_strict = "positive" in match[0]
    remark = "'Positive' is read as non-negative." if is_strict else ""
    return Assertion("nonnegative", caveat=_if_partial(topic), remark=remark)


def _if_partial(topic: Topic) -> str:
    listed = topic.wording.states_listed
    is_partial = listed and listed < set(topic.vocabulary.assembly.states)
    return "the statement names only some of the states" if is_partial else ""


@rule(
    rf"{IS}(?:(?:uniformly|ultimately|eventually) )*bounded(?: (?:from )?above| uniformly)?"
    rf"(?: in <orthant>)?{TIMES}"
)
def _bounded(topic: Topic, match: re.Match[str]) -> Assertion:
    if topic.other.startswith("<q") and topic.vocabulary.varies(
        total := topic.quantity(topic.other.split()[0])
    ):
        topic.other = "solutions" if _is_whole(topic, total) else topic.other
    topic.require_solutions(match)
    is_uniform = "ly " in match[0]
    return Assertion("bounded", caveat=_if_partial(topic), remark=_NOT_UNIFORM if is_uniform else "")


@rule(
    rf"{IS}(?P<late>ultimately |eventually )?bounded (?:from )?(?:above )?by ({QUANTITY})(?(late)"
    rf"| {AT_LARGE_TIMES})"
)
def _bounded_by(topic: Topic, match: re.Match[str]) -> Assertion:
    total = topic.quantity(topic.other) if re.fullmatch(QUANTITY, topic.other) else ""
    if not topic.vocabulary.varies(total):
        raise Unread(f"it is not clear what '{topic.wording.printed(match[0])}' is said of")
    return Assertion(f"eventually({total} <= {topic.quantity(match[3])})")


@rule(
    r"<sys> is (?:(?:point )?dissipative|(?:uniformly |ultimately )*bounded)"
    rf"|(?:satisf(?:y|ies) )?<capped>(?:(?: ,| and)+ <capped>)*(?: {AT_LARGE_TIMES})?"
)
def _dissipative(topic: Topic, match: re.Match[str]) -> Assertion:
    return Assertion("bounded", remark=_NOT_UNIFORM)


def _is_whole(topic: Topic, name: str) -> bool:
    own = topic.model.definitions.get(topic.model.symbols.get(name))
    text = topic.vocabulary.definitions.get(name, ("",))[0]
    return own == sum(topic.model.states) or sorted(text.split(" + ")) == sorted(map(str, topic.model.states))


def set_spoken_of(topic: Topic) -> Region:
    region = topic.region(topic.other) if re.fullmatch(REGION, topic.other) else None
    if not region or (topic.other == "<r>" and not region.bounds):
        raise Unread((region and region.obstacle) or "it is not clear which set is meant")
    return region


@rule(
    rf"{IS}(?:an? )?(?:compact(?: and| ,)? )?(?:(?:positively|forward|positive) )?invariant"
    rf"(?: (?:set|region|domain))?{TIMES}"
)
def _invariant(topic: Topic, match: re.Match[str]) -> Assertion:
    if topic.other == "solutions" and "positive" in match[0] and not topic.start:
        return Assertion("nonnegative", caveat=_if_partial(topic), remark=_KEEP_SIGNS)
    found = _invariance(topic, set_spoken_of(topic))
    is_forward = re.search("positive|forward", match[0])
    remark = f"{found.remark} 'Invariant' is read as positively invariant.".lstrip()
    return found if is_forward else replace(found, remark=remark)


@rule(
    rf"{IS}(?:an? )?(?:globally )?(?:attracting|attractive|absorbing|(?:region|domain) of attraction)"
    r"(?: (?:set|region))?(?: for all solutions)?(?: (?:initiating |starting )?in <orthant>)?"
)
def _attracting(topic: Topic, match: re.Match[str]) -> Assertion:
    return attraction(topic, set_spoken_of(topic))


@rule(
    r"(?:will )?(?:(?:eventually|ultimately) )?(?:enters?(?: into)?|approach(?:es)?|(?:is|are) attracted to"
    r"|(?<=ly )(?:lies?|remains?|stays?) in)"
    r" (?P<entered><r\d*>)(?: eventually)?"
)
def _enters(topic: Topic, match: re.Match[str]) -> Assertion:
    topic.require_solutions(match)
    return attraction(topic, topic.region(match["entered"]))


@rule(
    rf"{IS}(?:(?:uniformly|ultimately|eventually) )*(?:bounded|confined|contained) (?:in|within|inside|to)"
    r" (?P<entered><r\d*>)"
)
def _bounded_in(topic: Topic, match: re.Match[str]) -> Assertion:
    topic.require_solutions(match)
    found = attraction(topic, topic.region(match["entered"]))
    return replace(
        found, claim=f"bounded and {found.claim}", caveat="it may be meant of solutions that start there"
    )


@rule(rf"<sys> (?:has (?:an? )?{SIGN} solutions?{TIMES}|preserves (?:positivity|nonnegativity))")
def _keeps_signs(topic: Topic, match: re.Match[str]) -> Assertion:
    topic.other = "solutions"
    return Assertion("nonnegative", remark=_KEEP_SIGNS)


@rule(rf"(?:is|are) (?:well |globally )?defined{TIMES}|are unique{TIMES}")
def _defined(topic: Topic, match: re.Match[str]) -> Assertion:
    topic.require_solutions(match)
    return EXISTENCE


@rule(
    r"<sys> (?:(?:defines|is) a dynamical system|is positively invariant|is (?:(?:mathematically"
    r"|epidemiologically"
    r"|biologically|and) )*"
    r"well posed) [io]n (?P<kept><r\d*>)"
)
def _posed_in(topic: Topic, match: re.Match[str]) -> Assertion:
    topic.other = match["kept"]
    return replace(
        _invariance(topic, set_spoken_of(topic)), remark="It is read as: the set is positively invariant."
    )


@rule(r"<sys> is (?:(?:mathematically|epidemiologically|biologically|and) )*well posed")
def _posed(topic: Topic, match: re.Match[str]) -> Assertion:
    return replace(EXISTENCE, claim="nonnegative and bounded")


@rule(rf"(?:will )?(?:remains?|stays?) (?:(?:in|inside|within) (?P<kept><r\d*>)|there|in it){TIMES}")
def _remains(topic: Topic, match: re.Match[str]) -> Assertion:
    topic.require_solutions(match)
    if later := re.compile(rf" (?:and|if|when\w*|provided(?: that)?) {DATA_IN}").match(
        match.string, match.end()
    ):
        topic.start = topic.region(later[1])
    kept = topic.region(match["kept"]) if match["kept"] else topic.start
    if not kept or not kept.bounds or kept != topic.start:
        raise Unread("it is not clear that the solutions start in the set in which they remain")
    return _invariance(topic, kept)


def _upper_bounds(topic: Topic, region: Region) -> list[tuple[str, str, str]]:
    if region.obstacle or region.is_cut or region.is_open:
        raise Unread(region.obstacle or "it is not clear which set is meant")
    if any(sign not in ("<=", "==") for _, sign, _ in region.bounds):
        raise Unread("only closed sets are tested for invariance and attraction")
    varies = topic.vocabulary.varies
    bounds = [(b, s, a) if s == "==" and not varies(a) else (a, s, b) for a, s, b in region.bounds]
    if any(varies(b) for _, _, b in bounds):
        raise Unread("a bound of the set changes in time")
    return bounds


def _invariance(topic: Topic, region: Region) -> Assertion:
    if topic.model.delays and region.bounds:
        raise Unread("sets are tested for invariance only in models without delays")
    remark = "'Positive' is read as non-negative." if region.is_open else ""
    bounds = _upper_bounds(topic, replace(region, is_open=False))
    caveat = "each bound of the set is tested alone, and the set may be invariant all the same"
    claim = " and ".join(f"invariant({' '.join(own)})" for own in bounds)
    return Assertion(claim or "nonnegative", caveat=caveat if len(bounds) > 1 else "", remark=remark)


def attraction(topic: Topic, region: Region) -> Assertion:
    bounds = _upper_bounds(topic, region)
    if not bounds:
        raise Unread("the set that is said to attract has no bounds")
    signs = {"<=": ["<="], "==": ["<=", ">="]}
    claim = " and ".join(f"eventually({a} {own} {b})" for a, sign, b in bounds for own in signs[sign])
    return Assertion(claim, region=Region(), remark="A set attracts if its bounds hold in the limit.")


def _last_subject(match: re.Match[str]) -> str:
    """That of the phrase, or else the one before it."""
    own = re.match(_DISEASE, match[0])
    earlier = re.findall(rf"<sys>|{_DISEASE}|<[eqrx]\d*>|solutions?", match.string[: match.start()])
    return own[0] if own else "".join(earlier[-1:])


@rule(
    rf"(?:{_DISEASE} )?(?:will )?(?:eventually |always |ultimately )?(?:dies? out"
    r"|(?:goes|go|becomes?) extinct|(?:go|goes) to extinction|disappears?|vanish(?:es)?"
    r"|(?:tends?|converges?|goes|go|decays?) to (?:zero|0)"
    r"|(?:is|be) (?:eventually |ultimately )?(?:eradicated|eliminated|cleared))"
    rf"(?: eventually| over time| with time)?{_PLACE}"
    r"(?: (?:regardless|irrespective) of the initial \w+(?: of the (?:sub ?)?populations?)?)?"
)
def _dies_out(topic: Topic, match: re.Match[str]) -> Assertion:
    subject = _last_subject(match)
    if re.match(_DISEASE, subject):
        return Assertion(f"dies_out({' + '.join(topic.infected())})")
    quantities = [topic.quantity(own) for own in re.findall(QUANTITY, topic.other)]
    if not (
        subject and topic.other.endswith(subject) and all(map(topic.vocabulary.varies, quantities or [""]))
    ):
        raise Unread(f"it is not clear what '{topic.wording.printed(match[0])}' is said of")
    return Assertion(" and ".join(f"dies_out({own})" for own in quantities))


@rule(
    rf"(?:{_DISEASE} |(?P<all>(?:both|all)(?: the)? (?:species"
    r"|populations) ))?"
    r"(?:(?:is|are|will be) "
    r"(?:(?:uniformly )?(?:strongly )?persistent|permanent)|(?:will )?(?:uniformly )?persists?(?: uniformly)?"
    rf"|(?:is|(?:will )?(?:be|becomes?|remains?)) endemic){_PLACE}{IN}"
)
def _persistent(topic: Topic, match: re.Match[str]) -> Assertion:
    subject = match["all"] or _last_subject(match)
    is_of_disease = re.match(_DISEASE, subject)
    if not (is_of_disease or ((match["all"] or subject == "<sys>") and "endemic" not in match[0])):
        raise Unread(f"it is not clear what '{topic.wording.printed(match[0])}' is said of")
    states = [" + ".join(topic.infected())] if is_of_disease else map(str, topic.model.states)
    claims = [*(f"persistent({x})" for x in states), *(["bounded"] if "permanent" in match[0] else [])]
    is_loose = re.search("endemic|persistent", match[0]) and "uniformly" not in match[0]
    return Assertion(" and ".join(claims), caveat=_NO_COMMON_BOUND if is_loose else "")


@rule(rf"(?:satisf(?:y|ies) )?(<below\d+>) {AT_LARGE_TIMES}")
def _below_at_last(topic: Topic, match: re.Match[str]) -> Assertion:
    return attraction(topic, topic.wording.meanings[match[1]])


@rule(rf"if (<from\d+>)(?: ,)?(?: then)? (<below\d+>){TIMES}")
@rule(rf"(<below\d+>){TIMES} (?:if|whenever|provided(?: that)?) (<from\d+>)")
def _stays_below(topic: Topic, match: re.Match[str]) -> Assertion:
    """As in 'if N(0) <= c, then N(t) <= c'."""
    first, second = (topic.wording.meanings[own] for own in match.groups())
    if first != second:
        raise Unread("the bound that is kept is not the one that holds at the start")
    return _invariance(topic, first)


@rule(rf"(?:satisf(?:y|ies) )?(<floor\d+>) {AT_LARGE_TIMES}")
def _floor(topic: Topic, match: re.Match[str]) -> Assertion:
    return Assertion(f"persistent({topic.wording.meanings[match[1]]})")


@rule(r"(?:satisf(?:y|ies) )?<l\d+>")
def _limit(topic: Topic, match: re.Match[str]) -> Assertion:
    kind, formula, sign, bound = topic.wording.meanings[match[0].split()[-1]]
    if (kind, sign, bound) == ("lim", "=", "0"):
        return Assertion(f"dies_out({formula})")
    if bound == "<margin>":
        return Assertion(f"persistent({formula})")
    if (kind, sign, bound) == ("inf", ">", "0"):
        return Assertion(f"persistent({formula})", caveat=_NO_COMMON_BOUND)
    if (kind, sign) in (("sup", "<="), ("inf", ">=")):
        return Assertion(f"eventually({formula} {sign} {bound})")
    if (kind, sign) == ("lim", "="):
        return Assertion(f"eventually({formula} <= {bound}) and eventually({formula} >= {bound})")
    raise Unread(f"the limit {topic.wording.printed(match[0])} is not understood")


@rule(
    rf"(?:{HAS} (?P<count>no|an?|at least one)|(?:does not|cannot) (?:have|admit|possess)(?: any| an?)?"
    r")(?: (?:nontrivial|nonconstant|positive))* "
    r"(?:periodic (?:solution|orbit)|limit cycle|closed orbit)s?"
    rf"(?: (?:around|surrounding|enclosing) (?P<centre>{POINT}))?{IN}"
)
def _cycles(topic: Topic, match: re.Match[str]) -> Assertion:
    is_none, is_limit = match["count"] in ("no", None), "limit" in match[0]
    if match["centre"] and (
        is_none
        or len(topic.model.states) != 2
        or topic.point(match).place not in ("interior", "endemic")
        or topic.point(match).rivals
    ):
        raise Unread(
            "a cycle around an equilibrium is read only for the one interior point of a planar system"
        )
    caveat = "a periodic orbit need not be a limit cycle" if is_none and is_limit else ""
    return Assertion("no_cycle" if is_none else "has_cycle", caveat=caveat)
