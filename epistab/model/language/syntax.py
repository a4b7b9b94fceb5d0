"""Statements as syntax trees. What the names mean is decided later, with the whole file in view."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken

from epistab.model.language.extensions import added_functions, extensions
from epistab.model.language.parser import parser_of
from epistab.model.language.statements import statements
from epistab.model.names import spelt, suggestion
from epistab.runtime import limits
from epistab.runtime.errors import ModelError

_KEYWORDS = {
    "infected": (r"infected\s*:", "refs"),
    "real": (r"real\s*:", "refs"),
    "dfe": (r"dfe\s*:", "assignments"),
    "claim": (r'claim\s*(?=")', "claim"),
    "equilibrium": (r"equilibrium\s+(?=\w+\s*:)", "pattern"),
    "history": (r"history\s*:", "assignments"),
    "index": (r"index\s*:", "index"),
    "new_infections": (r"new_infections\s+(?=[^\s=])", "labelled"),
    "when": (r"when\b\s*(?=[^\s='\[](?<!-(?=>))[^:]*:[^:]*=)", "event"),
    "assume": (r"assume(?:\s*:|\s+(?=[^\s=]))", "conditions"),
}
_PAST = r"\(\s*t\s*[-+][^()]{1,80}\)"
_NEUTRAL = re.compile(
    rf"'\s*{_PAST}|{_PAST}\s*\)*\s*(?:'|/\s*dt\b\s*=)|\bd\w+\s*{_PAST}\s*/\s*dt\b|^d\s*/\s*dt[^=]{{0,200}}{_PAST}"
)
_DOT = re.compile(r"(?:\\dot\s*\(\s*(\w+)\s*\)|\\dot\s+(?=\w)|(\w)\u0307)(\w*(?:\[[^]]*\])?)")
_DERIVATIVE = re.compile(r"d\s*/\s*dt\s+([^=/]+?)\s*=|d\s*([^=/]+?)\s*/\s*d\s*t\s*=")


@dataclass(frozen=True, slots=True)
class Node:
    """A piece of syntax. ``text`` is a name, a number, a string, or the operators between ``parts``."""

    kind: str
    line: int
    text: str = ""
    parts: tuple["Node", ...] = ()

    @property
    def name(self) -> str:
        return spelt(self.text)

    @property
    def callee(self) -> "Node":
        """The f of a call f(x), and else the node itself."""
        return self.parts[0] if self.kind == "call" else self

    def is_call_on(self, text: str) -> bool:
        """Whether it is a call with just this argument, as in S(0) or N(t)."""
        return self.kind == "call" and [part.text for part in self.parts[1:]] == [text]

    @property
    def is_next_step(self) -> bool:
        """Whether it is X(t+1)."""
        step = self.parts[-1] if self.kind == "call" and len(self.parts) == 2 else self
        return (
            step is not self
            and (step.kind, step.text) == ("sum", "+")
            and {p.text for p in step.parts} == {"t", "1"}
        )

    def walk(self) -> Iterator["Node"]:
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(node.parts))


@cache
def _keywords() -> dict[str, tuple[str, str]]:
    return _KEYWORDS | {word: form for own in extensions() for word, form in own.keywords.items()}


@cache
def _parser() -> Lark:
    starts = {"equation", "assignment", "flow", "expression"} | {rule for _, rule in _keywords().values()}
    grammar = files("epistab.model.language").joinpath("grammar.lark").read_text(encoding="utf-8")
    grammar += "".join(own.grammar for own in extensions())
    return parser_of(grammar, sorted(starts))


def _node(tree: Tree | None, first_line: int, depth: int = 0) -> Node:
    """``ref`` holds its subscripts, ``call`` its ref and arguments; ``.`` stands for juxtaposition."""
    if tree is None:
        return Node("none", first_line)
    if depth > 3 * limits.BRACKETS + limits.DEPTH:
        raise ModelError("this expression is nested too deeply", first_line)
    kind, words, line = str(tree.data), [], 0
    parts: list[Node] = []
    for child in tree.children:
        if isinstance(child, Token):
            words.append(str(child))
            line = line or first_line + (child.line or 1) - 1
        elif child is not None and child.data == "arguments":
            parts.extend(_node(child, first_line, depth).parts)
        elif child is not None or kind == "flow":
            if kind == "product" and len(words) < len(parts):
                words.append(".")
            parts.append(_node(child, first_line, depth + 1))
    return Node(kind, line or parts[0].line, " ".join(words), tuple(parts))


def _complaint(error: UnexpectedToken | UnexpectedCharacters, code: str) -> str:
    if isinstance(error, UnexpectedCharacters):
        hints = {
            ";": " Write a matrix as [[1, 2], [3, 4]].",
            "\\": " Write beta or β, not LaTeX commands.",
            "%": " A comment starts with #, and a remainder is mod(a, b).",
            "±": " Give one value, and put its error after a #.",
        }
        return f"unexpected character {error.char!r}.{hints.get(error.char, '')}"
    token, before = error.token, code[: error.token.start_pos].strip()
    if token.type == "$END":
        if "EQUAL" in error.expected:
            return f"'{code[:40]}' is not a statement: it has no '='. Indent it if it continues a line."
        if "COLON" in error.expected and ":" not in code:
            return "a ':' and a rate are missing, as in S -> I: beta*S*I."
        return f"the statement ends too early, after '{token or code.rstrip().rpartition(' ')[2] or ':'}'."
    if token == "=" and code.startswith('"'):
        return "write == for an equality, and => between the hypotheses and the conclusion."
    if token == "," and re.search(r"=.*\(\s*[\d.]+\s*,\s*[\d.]+\s*\)", code):
        return "this looks like a range. Give one value, and put the range after a #."
    if token == "," and re.search(r"\d,\d", code):
        return "unexpected ','. Write decimals with a point, and no thousands separator."
    if token == ":" and before.isidentifier():
        return f"'{before}:' is not a keyword.{suggestion(before, _keywords())}"
    if token == "'" and before.endswith("'"):
        return "only first derivatives are allowed. Write x'' = f as x' = v and v' = f."
    if token.type == "NUMBER" and re.search(r"=\s*[\d./]+\s*(?:to$|[(\[]?\s*[A-Za-z]{3})", before):
        return "a range, a unit or a source seems to follow the value. Put it after a #."
    if token.type == "NUMBER" and before:
        return f"an operator is missing between '{before[-20:]}' and '{token}'."
    if not before:
        return f"a statement cannot start with '{token}'. Indent the line if it continues the one before."
    return f"unexpected '{token}' after '{before[-30:]}'."


def _parse(code: str, rule: str, line: int) -> Node:
    try:
        return _node(_parser().parse(code, start=rule), line)
    except (UnexpectedToken, UnexpectedCharacters) as error:
        advice = {own.keywords[own.keyword][1]: own.advice for own in extensions()}
        cause = advice.get(rule) or " ".join(_complaint(error, code).split())
        raise ModelError(f"syntax error: {cause}", line + max(error.line, 1) - 1) from None


def _with_prime(code: str) -> str:
    """Newton's dot, typed or as \\dot S, becomes a prime."""
    dotted = unicodedata.normalize("NFD", code[0]) + code[1:]
    if not (match := _DOT.match(dotted)):
        return code
    return "".join(filter(None, match.groups())) + "'" + dotted[match.end() :]


def _statement(code: str, line: int) -> Node:
    if re.match(r"claim\s+[^\s=\"].*:", code):
        raise ModelError('a claim needs its name in quotes, as in claim "2.1": R0 < 1 => stable(dfe)', line)
    if _NEUTRAL.search(code):
        raise ModelError("a derivative is taken in the past: neutral delay equations are not supported", line)
    for own in extensions():
        code = own.respelt(code)
    for keyword, (pattern, rule) in _keywords().items():
        if match := re.match(pattern, code):
            return replace(_parse(code[match.end() :], rule, line), kind=keyword, line=line)
    code = _with_prime(code)
    if match := _DERIVATIVE.match(code[:200]):
        state = re.sub(r"\(\s*t\s*(,\s*\w+\s*)?\)$", "", match[1] or match[2])
        code = f"{state}' ={code[match.end() :]}"
    code = re.sub(r"^([^=:(]*')\s*\(\s*(?:t\s*,\s*\w+|\w+\s*,\s*t)\s*\)", r"\1", code)  # S'(t, y)
    head = re.split("[=:]", code, maxsplit=1)[0]
    rule = "equation" if "'" in head else "assignment"
    if "->" in head:
        rule = "flow"
    return Node(rule, line, parts=_parse(code, rule, line).parts)


def parse_statements(text: str) -> list[Node]:
    return [_statement(code, line) for line, code in statements(text)]


def relined(node: Node, lines: Callable[[int], int]) -> Node:
    return Node(node.kind, lines(node.line), node.text, tuple(relined(part, lines) for part in node.parts))


def parse_expression(text: str) -> Node:
    """One expression, as given on the command line."""
    found = [code for _, code in statements(text)]
    if len(found) != 1:
        raise ModelError("only one value can be given" if found else "the value is empty")
    return _parse(found[0], "expression", 1).parts[0]


def without_variable(node: Node, name: str, position: int) -> Node:
    """Papers write S(t, y) where the language leaves one of the two variables out."""
    parts = [without_variable(part, name, position) for part in node.parts]
    built_in = {"min", "max", "Min", "Max", "mod", "sum", *added_functions()}
    if node.kind == "call" and len(parts) == 3 and parts[0].text not in built_in:
        own = parts[1 + position]
        if own.kind == "ref" and own.name == name and not own.parts:
            del parts[1 + position]
    return replace(node, parts=tuple(parts))
