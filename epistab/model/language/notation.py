"""Habits of notation that only the whole file can settle: square brackets, and what follows a value."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

import sympy as sp

from epistab.model.functions.arithmetic import FUNCTIONS, decimal
from epistab.model.language.syntax import Node
from epistab.model.names import GREEK
from epistab.runtime.errors import ModelError

_UNIT = re.compile(
    r"per|(?:day|week|wk|month|year|yr|hour|hr|minute|second|sec|cell|person|individual|virion|human|bite)s?"
    r"|people|capita|mosquito(?:e?s)?|copies|thousand|million|billion|[mu]?[lL]|mm3?|km2?",
    re.I,
)
_UNIT_LETTERS = ("d", "h", "y")
_SAME_UNITS = "Put it after a #, and give all rates in one unit of time"


def _names(node: Node) -> set[str]:
    return {part.name for part in node.walk() if part.kind == "ref"}


def _left_sides(statements: list[Node]) -> Iterator[tuple[Node, Node]]:
    """Each name that a statement declares, with the statement."""
    for statement in statements:
        for head in statement.parts[: {"assignment": 1, "equation": 1, "flow": 2}.get(statement.kind, 0)]:
            yield head.callee, statement


def with_square_brackets_read(statements: list[Node]) -> list[Node]:
    """``I[beta*S - g]`` and ``exp[-x]`` have round brackets in effect; ``I[j - 1]`` has a subscript."""
    declared = list(_left_sides(statements))
    counters = set().union(*(_names(s) for s in statements if s.kind == "index"))
    families = {
        ref.name
        for ref, s in declared
        if ref.parts or s.parts[-1].kind == "vector" or "table" in _names(s.parts[-1])
    }
    plain = {ref.name for ref, _ in declared} - families
    varying = {ref.name for ref, s in declared if s.kind != "assignment"} - families
    if not counters:
        counters = {name for name in plain - varying if families}  # as in x[n - 1]

    def is_round(ref: Node) -> bool:
        inside = set().union(*map(_names, ref.parts))
        if ref.name in families:
            return False
        if ref.name in FUNCTIONS and ref.name not in plain:
            return bool(inside - counters)
        if len(ref.parts) > 1 or ref.parts[0].kind in ("ref", "number"):
            return ref.name in varying and inside == {"t"}
        return bool(inside & varying or (ref.name in plain and (inside - counters) & plain))

    def read(node: Node) -> Node:
        parts = tuple(map(read, node.parts))
        if node.kind == "ref" and parts and is_round(node):
            return Node("call", node.line, parts=(replace(node, parts=()), *parts))
        if node.kind == "call" and parts[0].kind == "call" and len(parts) == 2:  # I[a + b](c + d)
            return Node("product", node.line, "*", (parts[0], Node("group", node.line, parts=parts[1:])))
        is_unchanged = all(a is b for a, b in zip(parts, node.parts, strict=True))
        return node if is_unchanged else replace(node, parts=parts)

    return list(map(read, statements))


def _literal(node: Node) -> sp.Rational | None:
    """The value of a plain number or fraction."""
    if node.kind == "number":
        return decimal(node.text)
    if node.kind == "group":
        return _literal(node.parts[0])
    if node.kind == "product" and node.text == "/":
        top, bottom = map(_literal, node.parts)
        return top / bottom if top is not None and bottom else None
    return None


def _is_range(node: Node) -> bool:
    ends = list(map(_literal, node.parts)) if node.kind == "sum" and node.text == "-" else [None]
    return None not in ends and bool(0 < ends[0] < ends[1])  # type: ignore[operator]


def _complaint(body: Node, known: Collection[str]) -> str:
    if _is_range(body.parts[0] if body.kind in ("group", "vector") and len(body.parts) == 1 else body):
        return "this looks like a range. Give one value, and put the range after a #"
    is_difference = body.kind == "sum" and body.text == "-"
    if is_difference and body.parts[0].text == "10" and body.parts[1].text.isdigit():
        return "this may be a power of ten that has lost its exponent. Write it as 1e-3, or as the difference"
    if body.kind != "product" or _names(body.parts[0]):
        return ""
    for operator, part in zip(body.text.split(), body.parts[1:], strict=True):
        inner = part.parts[0] if part.kind in ("group", "vector") else None
        if operator == "." and inner and not _names(part) and (part.kind == "vector" or _is_range(inner)):
            return (
                "the brackets after the value look like a source or a range. Put them after a #, or write *"
            )
        for word in sorted(_names(part) - set(known)):
            if _UNIT.fullmatch(word) or word in _UNIT_LETTERS:
                return f"'{word}' looks like a unit. {_SAME_UNITS}"
            is_prose = len(word) > 2 and word.isalpha() and word not in (*GREEK, *FUNCTIONS, "sum")
            if operator == "." and is_prose:
                return f"'{word}' looks like a remark. Put it after a #, or write * before a name"
        is_inverse = part.kind == "raised" and part.parts[1].text in ("", "-") and not _names(part.parts[1])
        if operator == "." and is_inverse and part.parts[0].text in _UNIT_LETTERS:
            unit = part.parts[0].text
            return f"{unit}^-1 may be a unit or the parameter {unit}. {_SAME_UNITS}, or write /{unit}"
        if not _names(part).isdisjoint(known):
            break
    return ""


def check_value(body: Node, known: Collection[str]) -> None:
    """Refuse a number with a unit, a source or a range after it, which would be read as a product."""
    if cause := _complaint(body, known):
        raise ModelError(cause, body.line)


def check_values(statements: list[Node]) -> None:
    """A word is known if the file declares it, or uses it other than after a number."""
    values = [s.parts[1] for s in statements if s.kind == "assignment"]
    doubtful = {id(body) for body in values if body.kind == "product" and not _names(body.parts[0])}
    others = (part for s in statements for part in s.parts if id(part) not in doubtful)
    known = set().union(*map(_names, others)) if doubtful else set()
    for body in values:
        check_value(body, known)
