"""SBML documents from text, and their MathML as SymPy expressions."""

import math
import re
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from types import ModuleType
from typing import Any
from xml.parsers import expat

import sympy as sp

from epistab.model.formats.translation import OPERATORS, TIME, as_choice, as_condition, as_number
from epistab.model.functions import arithmetic, staircases
from epistab.model.functions.delays import Delayed
from epistab.runtime import limits
from epistab.runtime.errors import EpistabError, ModelError, on_line

ANNOTATION = "urn:epistab:statements:1"
_RELATIONS = {"eq": "==", "neq": "!=", "lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
_LOGIC = {"and": sp.And, "or": sp.Or, "not": sp.Not, "xor": sp.Xor, "implies": sp.Implies}
_BINARY = {"minus": "-", "divide": "/", "power": "^"}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}


def library() -> ModuleType:
    try:
        import libsbml
    except ImportError:
        raise EpistabError("SBML needs an extra: pip install 'epistab[sbml]'") from None
    return libsbml


def _require_plain_xml(text: str) -> None:
    """libSBML would expand entities, and recurses without a limit."""
    parser, depth = expat.ParserCreate(), 0

    def opened(*_: Any) -> None:
        nonlocal depth
        depth += 1
        if depth > limits.XML_DEPTH:
            cause = f"elements are nested deeper than the limit of {limits.XML_DEPTH}"
            raise ModelError(cause, parser.CurrentLineNumber)

    def closed(_: str) -> None:
        nonlocal depth
        depth -= 1

    def doctype(*_: Any) -> None:
        raise ModelError("SBML has no DOCTYPE, so this one is refused", parser.CurrentLineNumber)

    parser.StartElementHandler, parser.EndElementHandler = opened, closed
    parser.StartDoctypeDeclHandler = doctype
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise ModelError(f"this is not well-formed XML: {cause}", error.lineno) from None


def read_document(text: str) -> Any:
    """The text is decoded already, whatever its declaration says."""
    start = re.match(r"\s*(?:<\?xml\s[^>]*\?>)?", text)
    head = start.group() if start else ""
    text = '<?xml version="1.0" encoding="UTF-8"?>' + "\n" * head.count("\n") + text[len(head) :]
    text = text.encode("utf-8", "replace").decode()
    _require_plain_xml(text)
    document = library().readSBMLFromString(text)
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            cause = error.getShortMessage() or error.getMessage()[:200]
            raise ModelError(f"this is not valid SBML: {cause}", error.getLine())
    if document.getModel() is None:
        raise ModelError("this SBML file holds no model")
    for package in map(document.getPlugin, range(document.getNumPlugins())):
        name = package.getPackageName()
        if name in ("comp", "fbc", "qual", "multi", "spatial", "arrays") and package.getURI() in text:
            raise ModelError(f"the SBML package '{name}' is not supported", document.getLine())
    return document


def exact(value: float) -> sp.Expr:
    if not math.isfinite(value):
        raise ModelError(f"{value} is not a finite number")
    return arithmetic.decimal(repr(float(value)))


def _is_rate_of(function: Any) -> bool:
    """Before Level 3 Version 2, COPASI and libSBML write rateOf as a marked function without a value."""
    body = function.getBody()
    is_marked = "wikipedia.org/wiki/Derivative" in function.getAnnotationString()
    return bool(is_marked or (function.getId() == "rateOf" and body.isNaN()))


class MathReader:
    """Writes function definitions out. ``resolve`` gives what an identifier stands for."""

    def __init__(self, model: Any, resolve: Callable[[str], sp.Expr]) -> None:
        self._functions = {f.getId(): f for f in model.getListOfFunctionDefinitions()}
        self._resolve, self._guard, self._sbml = resolve, arithmetic.SizeGuard(), library()
        self._calls = 0
        self.has_open_choice = False  # a piecewise without an otherwise
        self.derivatives: dict[sp.Symbol, sp.Expr] = {}  # the stand-in for each rateOf(x), with its x

    def read(self, holder: Any, bound: Mapping[str, sp.Basic] | None = None) -> sp.Basic:
        """The formula of a rule, kinetic law, trigger or the like."""
        self._calls = 0
        with on_line(holder.getLine()):
            if holder.getMath() is None:
                raise ModelError(f"this {holder.getElementName()} has no formula")
            return self._guard(self._value(holder.getMath(), bound or {}, ()))

    def number(self, holder: Any, bound: Mapping[str, sp.Basic] | None = None) -> sp.Expr:
        return as_number(self.read(holder, bound))

    def _rate_of(self, value: sp.Basic) -> sp.Symbol:
        symbol = sp.Symbol(f"rateOf({value})")
        self.derivatives[symbol] = as_number(value)
        return symbol

    def _call(self, name: str, parts: list[sp.Basic], calling: tuple[str, ...]) -> sp.Basic:
        function = self._functions.get(name)
        self._calls += 1
        if function is None or function.getBody() is None:
            raise ModelError(f"the function '{name}' is not defined")
        if name in calling or self._calls > limits.CALLS or len(calling) > limits.BRACKETS:
            raise ModelError(f"the function '{name}' calls itself, or calls are nested beyond the limits")
        if function.getNumArguments() != len(parts):
            raise ModelError(f"'{name}' takes {function.getNumArguments()} argument(s), not {len(parts)}")
        if len(parts) == 1 and _is_rate_of(function):
            return self._rate_of(parts[0])
        bound = {function.getArgument(n).getName(): part for n, part in enumerate(parts)}
        return self._guard(self._value(function.getBody(), bound, (*calling, name)))

    def _value(self, node: Any, bound: Mapping[str, sp.Basic], calling: tuple[str, ...]) -> sp.Basic:
        sbml, kind = self._sbml, node.getType()
        if kind == sbml.AST_NAME:
            return bound[node.getName()] if node.getName() in bound else self._resolve(node.getName())
        if kind == sbml.AST_RATIONAL:
            return node.getNumerator() * arithmetic.reciprocal(sp.Integer(node.getDenominator()))
        if kind == sbml.AST_REAL_E:
            return OPERATORS["*"](exact(node.getMantissa()), arithmetic.decimal(f"1e{node.getExponent()}"))
        if node.isNumber() or kind == sbml.AST_NAME_AVOGADRO:
            return exact(node.getValue())
        constants = {
            sbml.AST_NAME_TIME: TIME,
            sbml.AST_CONSTANT_E: sp.E,
            sbml.AST_CONSTANT_PI: sp.pi,
            sbml.AST_CONSTANT_TRUE: sp.true,
            sbml.AST_CONSTANT_FALSE: sp.false,
        }
        if kind in constants:
            return constants[kind]
        parts = [self._value(node.getChild(n), bound, calling) for n in range(node.getNumChildren())]
        if kind == sbml.AST_FUNCTION:
            return self._call(node.getName(), parts, calling)
        named = {sbml.AST_FUNCTION_DELAY: "delay", sbml.AST_FUNCTION_RATE_OF: "rateOf"}
        name = named.get(kind) or (node.getOperatorName() if node.isOperator() else node.getName())
        if name == "piecewise" and parts:
            self.has_open_choice |= len(parts) % 2 == 0
            return as_choice(parts[::2], parts[1::2])
        if not node.hasCorrectNumberArguments():
            raise ModelError(f"'{name}' has the wrong number of arguments")
        if name == "rateOf":
            return self._rate_of(parts[0])
        if name in _LOGIC:
            return _LOGIC[name](*map(as_condition, parts))
        return _operation(name, list(map(as_number, parts)))


def _odd(function: Callable[[sp.Expr], sp.Expr], value: sp.Expr) -> sp.Expr:
    """f(x) for x >= 0, and -f(-x) below: MathML's rem and quotient round towards zero."""
    if value.xreplace({TIME: sp.Dummy(nonnegative=True)}).is_nonnegative:
        return function(value)
    return sp.Piecewise((function(value), value >= 0), (-function(-value), True))


def _operation(name: str, parts: list[sp.Expr]) -> sp.Basic:
    over = OPERATORS["/"]
    match name, parts:
        case "plus", _:
            return sp.Add(*parts)
        case "times", _:
            return reduce(OPERATORS["*"], parts, sp.S.One)
        case "minus", [value]:
            return -value
        case _, [left, right] if name in _BINARY:
            return OPERATORS[_BINARY[name]](left, right)
        case "root", [*degree, value]:
            return arithmetic.power(value, over(sp.S.One, degree[0] if degree else sp.Integer(2)))
        case "log", [*base, value]:
            return over(*(arithmetic.apply(sp.log, x) for x in (value, base[0] if base else sp.Integer(10))))
        case "delay", [value, delay]:
            return Delayed(value, delay)
        case "rem", [top, bottom]:
            return _odd(lambda x: arithmetic.apply(staircases.Mod, x, abs(bottom)), top)
        case "quotient", [top, bottom]:
            return _odd(lambda x: arithmetic.apply(staircases.floor, x), over(top, bottom))
        case _, [_, *more] if name in arithmetic.FUNCTIONS and (not more or name in ("min", "max")):
            return arithmetic.apply(arithmetic.FUNCTIONS[name], *parts)
        case _, [value] if name in _RECIPROCALS:
            return over(sp.S.One, _operation(_RECIPROCALS[name], [value]))
        case _ if name in _RELATIONS:
            return sp.And(*(sp.Rel(a, b, _RELATIONS[name]) for a, b in pairwise(parts)))
    raise ModelError(f"the function '{name}' is not supported")
