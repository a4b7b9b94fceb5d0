"""From the lines of a file to its statements: continued lines are joined, and crowded ones split."""

import re
from collections.abc import Iterator

from epistab.model.functions.arithmetic import FUNCTIONS
from epistab.model.functions.staircases import STAIRCASE_NAMES
from epistab.model.language.numerals import plain_numbers
from epistab.model.language.text import STRING, code_of, lines
from epistab.runtime import limits
from epistab.runtime.errors import ModelError, on_line

_CONTINUES = re.compile(r"\s+(?:[+*/^<>=]|-(?!>)|(?:and|or)\b)")
_UNFINISHED = re.compile(r"(?:[-+*/^,]|=>|\s(?:and|or))$")
_KEYWORD = re.compile(r"\s*(?:[a-z]+\s*:|(?:assume|when|claim|equilibrium)\b(?!\s*['=]))")
_MEMBER = r"[^\W\d]\w*(?:\[[^\[\]]{0,40}\])?"
_LEFT_SIDE = rf"(?:{_MEMBER}(?:'|\s*/\s*dt)?(?:\([\w, ]{{1,40}}\))?)\s*=(?![=>])"
_NEXT_STATEMENT = re.compile(rf"\s*(?:{_LEFT_SIDE}|(?:{_MEMBER})?\s*->)")
_BREAK = re.compile(rf'"[^"]*"|[()\[\];]|(?:,\s*(?:and\s)?|\sand\s|(?<=[\d)])\s)(?=\s*{_LEFT_SIDE})')
_CHAIN = re.compile(rf"(?:{_LEFT_SIDE}\s*){{2,}}")
# An equation's number, such as (2), (1a), (2.3) or (A.1), after a complete formula
_LABEL = re.compile(r"(^|[\w)\].,;])(\s*)(\((?:[A-Z]\.)?[1-9]\d?(?:\.\d\d?){0,2}[a-z]?\))[.,;]?$")


def _label(code: str) -> re.Match[str] | None:
    match = _LABEL.search(code[-200:])
    if not match or (match[1] not in ".,;" and not match[2]):
        return None
    last_word = re.search(r"\w*$", code[-200:][: match.start(2)])
    is_call = last_word and last_word[0] in FUNCTIONS and last_word[0] not in STAIRCASE_NAMES
    return None if is_call else match


def _without_label(code: str, is_numbered: bool) -> str:
    """One label after a single space is taken as such only in a file whose equations are numbered."""
    if not (match := _label(code)):
        return code
    if match[2] == " " and match[1] not in ".,;" and not is_numbered:
        raise ModelError(
            f"'{match[3]}' may be an equation's number or a factor. Put a # before it, or write *{match[3]}"
        )
    return code[: len(code) - len(match[0])] + match[1]


def _codes(text: str) -> list[tuple[int, str]]:
    """The lines without comments and equation numbers, and with plain signs and numbers."""
    has_x10, found = bool(re.search(r"(?:^|[\s>d])[xX]10\s*(?:['=/:]|->)", text, re.M)), []
    for number, line in enumerate(lines(text), 1):
        with on_line(number):
            found.append((number, code_of(line, number, respelt=lambda part: plain_numbers(part, has_x10))))
    is_numbered = len({match[3] for _, code in found if (match := _label(code))}) > 1
    for n, (number, code) in enumerate(found):
        with on_line(number):
            found[n] = number, _without_label(code, is_numbered)
    return [(number, code) for number, code in found if code.strip()]


def _track_brackets(code: str, number: int, opened: list[int]) -> None:
    for bracket in re.findall(r"[()\[\]]", STRING.sub("", code)):
        if bracket in "([":
            opened.append(number)
            if len(opened) > limits.BRACKETS:
                raise ModelError(f"brackets are nested deeper than the limit of {limits.BRACKETS}", number)
        elif opened:
            opened.pop()
        else:
            raise ModelError(f"'{bracket}' closes no bracket", number)


def _goes_on(parts: list[str], code: str) -> bool:
    """Whether the line continues the statement. A comma before it may as well end that statement."""
    if not parts[-1].endswith(","):
        return bool(_UNFINISHED.search(parts[-1][-8:]) or _CONTINUES.match(code))
    if _KEYWORD.match(code):
        return False
    lists_assignments = re.match(r"(?:dfe|history)\s*:|when\b", parts[0]) and "'" not in code
    return bool(lists_assignments or not _NEXT_STATEMENT.match(code))


def _joined(text: str) -> Iterator[tuple[int, str]]:
    start = last = 0
    parts: list[str] = []
    opened: list[int] = []
    for number, code in _codes(text):
        if parts and (opened or _goes_on(parts, code)):
            parts.append("\n" * (number - last) + code)
        else:
            if parts:
                yield start, "".join(parts)
            start, parts = number, [code.lstrip()]
        last = number
        _track_brackets(code, number, opened)
    if opened:
        raise ModelError("a bracket that opens here is never closed", opened[0])
    if parts:
        yield start, "".join(parts)


def _pieces(code: str) -> Iterator[tuple[int, str]]:
    """The statements in a run such as a = 1, b = 2; c = 3, each with its offset."""
    start = depth = 0
    is_crowded = ";" in code or code.count("=") > 1
    for match in _BREAK.finditer(code) if is_crowded else ():
        mark = match[0]
        depth += (mark in ("(", "[")) - (mark in (")", "]"))
        is_list = _KEYWORD.match(code, start) and mark != ";"
        is_inside = depth or is_list or mark[0] in '"()[]'
        if not is_inside and (mark == ";" or "=" in code[start : match.start()]):
            yield start, code[start : match.start()]
            start = match.end()
    yield start, code[start:]


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement with the number of its first line. Continued lines keep their line breaks."""
    for line, code in _joined(text):
        for offset, piece in _pieces(code):
            number = line + code.count("\n", 0, offset + len(piece) - len(piece.lstrip()))
            piece = re.sub(r"(?<=[^.])[.,]$", "", piece.strip()).rstrip()
            if chain := _CHAIN.match(piece):  # a = b = 1
                value = piece[chain.end() :]
                yield from ((number, f"{left} {value}") for left in re.findall(_LEFT_SIDE, chain[0]))
            elif piece:
                yield number, piece
