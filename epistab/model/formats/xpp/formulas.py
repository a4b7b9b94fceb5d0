"""The formulas of XPPAUT as SymPy expressions."""

import re
from collections.abc import Callable, Mapping
from functools import cache, partial
from importlib.resources import files

import sympy as sp
from lark import Lark, Tree, UnexpectedInput

from epistab.model.formats.translation import OPERATORS, TIME, as_choice, as_condition, as_number
from epistab.model.functions import arithmetic, staircases
from epistab.model.functions.delays import Delayed
from epistab.runtime import limits
from epistab.runtime.errors import ModelError

_SMOOTH = "exp log ln log10 sqrt abs sin cos tan asin acos atan sinh cosh tanh"
BUILT_IN: dict[str, tuple[int, Callable[..., sp.Basic]]] = {
    name: (1, partial(arithmetic.apply, arithmetic.FUNCTIONS[name])) for name in _SMOOTH.split()
} | {
    "min": (2, sp.Min),
    "max": (2, sp.Max),
    "flr": (1, staircases.floor),
    "ceil": (1, staircases.ceiling),
    "mod": (2, staircases.Mod),
    "delay": (2, Delayed),
    "heav": (1, lambda x: x >= 0),
    "not": (1, lambda x: sp.Not(as_condition(x))),
    "sign": (1, lambda x: sp.Piecewise((1, x > 0), (-1, x < 0), (0, True))),
}
_OTHERS = "atan2 besseli besselj bessely del_shft erf erfc hom_bcs int ishift lgamma normal of poisson ran"
UNSUPPORTED = frozenset([*_OTHERS.split(), "set", "shift", "sum"])


@cache
def _parser() -> Lark:
    grammar = files("epistab.model.formats.xpp").joinpath("grammar.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", lexer="basic", start="sum")


def parsed(text: str) -> Tree:
    if found := re.search(r"\b(sum(?=\s*\()|int(?=\s*[\[{]))", text, re.I):
        raise ModelError(f"XPPAUT's '{found[1]}' is not supported")
    try:
        return _parser().parse(text)
    except UnexpectedInput as error:
        place = max(error.pos_in_stream or 0, 0)
        near = text[place : place + 20] or text[-20:]
        raise ModelError(f"syntax error in a formula, at '{near}'") from None


def _joined(left: sp.Basic, operator: str, right: sp.Basic) -> sp.Basic:
    if operator in "&|":
        return (sp.And if operator == "&" else sp.Or)(as_condition(left), as_condition(right))
    left, right, operator = as_number(left), as_number(right), operator.replace("**", "^")
    return OPERATORS[operator](left, right) if operator in OPERATORS else sp.Rel(left, right, operator)


class Formulas:
    """``names`` and ``functions`` are keyed in lower case. Functions are written out."""

    def __init__(self) -> None:
        self.names: dict[str, sp.Expr] = {"t": TIME, "pi": sp.pi}
        self.functions: dict[str, tuple[list[str], Tree]] = {}
        self._guard, self._calls = arithmetic.SizeGuard(), 0

    def read(self, text: str) -> sp.Expr:
        self._calls = 0
        return self._guard(as_number(self._value(parsed(text), {}, ())))

    def _call(self, name: str, parts: list[sp.Basic], calling: tuple[str, ...]) -> sp.Basic:
        key = name.lower()
        if key not in self.functions and key not in BUILT_IN:
            raise ModelError(
                f"XPPAUT's '{name}' is not supported" if key in UNSUPPORTED else f"'{name}' is not a function"
            )
        count = len(self.functions[key][0]) if key in self.functions else BUILT_IN[key][0]
        if count != len(parts):
            raise ModelError(f"'{name}' takes {count} argument(s), not {len(parts)}")
        if key not in self.functions:
            return BUILT_IN[key][1](*(parts if key == "not" else map(as_number, parts)))
        self._calls += 1
        if key in calling or self._calls > limits.CALLS:
            raise ModelError(
                f"the function '{name}' calls itself, or there are more than {limits.CALLS} calls"
            )
        formal, body = self.functions[key]
        return self._guard(self._value(body, dict(zip(formal, parts, strict=True)), (*calling, key)))

    def _value(self, tree: Tree, bound: Mapping[str, sp.Basic], calling: tuple[str, ...]) -> sp.Basic:
        words = [str(child) for child in tree.children if not isinstance(child, Tree)]
        parts = [self._value(child, bound, calling) for child in tree.children if isinstance(child, Tree)]
        match tree.data:
            case "number":
                return arithmetic.decimal(words[0])
            case "name":
                if (value := bound.get(words[0].lower(), self.names.get(words[0].lower()))) is None:
                    raise ModelError(f"'{words[0]}' is not declared")
                return value
            case "call":
                return self._call(words[0], parts, calling)
            case "choice":
                return as_choice(parts[1:], parts[:1])
            case "signed":
                if words[0] == "|":
                    raise ModelError("'|' needs a condition on each side")
                return _joined(sp.S.Zero, words[0], parts[0])
        value = parts[0]
        for operator, part in zip(words, parts[1:], strict=True):
            value = _joined(value, operator, part)
        return value
