"""Syntax trees to SymPy expressions: products by juxtaposition, calls, subscripts and sums."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

import sympy as sp

from epistab.model import names
from epistab.model.functions import arithmetic
from epistab.model.functions.delays import Averaged, Delayed, GammaDelayed
from epistab.model.functions.staircases import STAIRCASE_NAMES
from epistab.model.language.extensions import added_functions
from epistab.model.language.notation import check_value
from epistab.model.language.syntax import Node, parse_expression
from epistab.runtime import limits
from epistab.runtime.errors import ModelError

SPECIAL_FORMS = {"if", "sum", "table", "gamma_delay", "uniform_delay"}
_REACH_OF_EXPONENT = "it is not clear how far the exponent of e goes. Write exp(...)"
_CONDITIONS = {"comparison", "both", "either", "deny"}
Bindings = Mapping[str, sp.Expr]
PI_NOTE = "pi has no value in the file, so it is the constant 3.14159..."


class Doubt(str):
    """A note on text that was so probably misread that no claim about the model is decided."""


@dataclass
class Scope:
    """What the names of a file stand for, and what was seen while its expressions were read."""

    declared: set[str] = field(default_factory=set)  # families with an equation, value, definition or domain
    states: set[str] = field(default_factory=set)
    varying: set[str] = field(default_factory=set)  # definitions that hold a state: N(t - tau) is a delay
    members: dict[str, sp.Symbol] = field(default_factory=dict)  # by full name, as in "C[1,2]"
    closed: set[str] = field(default_factory=set)  # families of which every member is in `members`
    functions: dict[str, tuple[tuple[str, ...], Node]] = field(default_factory=dict)
    ranges: dict[str, range] = field(default_factory=dict)
    sizes: dict[str, sp.Expr] = field(default_factory=dict)  # names that bound an index: plain numbers
    reserved: set[str] = field(default_factory=set)  # the variables that a class of model adds
    plain: set[str] = field(default_factory=set)  # names that occur other than called or raised to a power
    first_use: dict[sp.Symbol, int] = field(default_factory=dict)
    delay_lines: dict[sp.Expr, int] = field(default_factory=dict)
    divisions: dict[int, None] = field(default_factory=dict)  # the lines that hold a/b c
    notes: dict[str, None] = field(default_factory=dict)
    time: sp.Symbol | None = None
    has_unsigned_product: bool = False  # as in b S or r(1 - x)

    def note(self, text: str) -> None:
        self.notes[text] = None


class Evaluator:
    """Turns nodes into expressions. Definitions stay symbols; functions and sums are written out."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.guard = arithmetic.SizeGuard()
        self._calling: list[str] = []
        self._calls = 0
        self._repetitions = 1

    def evaluate(self, node: Node, bound: Bindings, repetitions: int = 1) -> sp.Expr:
        """The value of a whole expression that its statement repeats so many times."""
        self._calls, self._repetitions = 0, repetitions
        return self._value(node, bound)

    def condition(self, node: Node, bound: Bindings) -> sp.Basic:
        if node.kind == "group":
            return self.condition(node.parts[0], bound)
        if node.kind == "comparison":
            sides = pairwise(self._value(part, bound) for part in node.parts)
            return sp.And(*(sp.Rel(a, b, op) for (a, b), op in zip(sides, node.text.split(), strict=True)))
        if node.kind not in _CONDITIONS:
            raise ModelError("a comparison is needed here, as in 0 <= p <= 1", node.line)
        join = {"both": sp.And, "either": sp.Or, "deny": sp.Not}[node.kind]
        return join(*(self.condition(part, bound) for part in node.parts))

    def member_name(self, ref: Node, bound: Bindings) -> str:
        subscripts = [self._value(part, bound) for part in ref.parts]
        for subscript in subscripts:
            if not subscript.is_Integer:
                raise ModelError(
                    f"the subscript '{subscript}' of '{ref.name}' is not a whole number. "
                    "Declare an index as in 'index: j in 1..3'",
                    ref.line,
                )
        return names.indexed(ref.name, map(int, subscripts))

    def _value(self, node: Node, bound: Bindings) -> sp.Expr:
        try:
            pieces = self._pieces(node, bound)
            if len(pieces) > 1:
                self.scope.has_unsigned_product = True
                self._note_product_with_time(*pieces[-2:])
                return sp.Mul(*(self._single(piece, bound) for piece in pieces))
            return self._single(node, bound)
        except ModelError as error:
            raise ModelError(error.cause, error.line or node.line, error.origin) from None

    def _single(self, node: Node, bound: Bindings) -> sp.Expr:
        match node.kind:
            case "number":
                return arithmetic.decimal(node.text)
            case "ref":
                return self._reference(node, bound)
            case "group" | "positive":
                return self._value(node.parts[0], bound)
            case "negative":
                return -self._value(node.parts[0], bound)
            case "sum":
                terms = zip(["+", *node.text.split()], node.parts, strict=True)
                return sp.Add(*(self._value(p, bound) * (1 if sign == "+" else -1) for sign, p in terms))
            case "product":
                return self._product(node, bound)
            case "raised":
                return self._power(node, bound)
            case "call":
                return self._call(node, bound)
            case "vector" if len(node.parts) == 1:
                return self._value(node.parts[0], bound)  # square brackets that group, as in papers
            case "vector":
                raise ModelError("a vector must stand alone after '='. Name it, and use it as name[j]")
            case "string":
                raise ModelError('text in quotes belongs in table("file.csv")')
        raise ModelError("a comparison has no value. Use it as in if(x > 1, a, b)")

    def _is_function(self, name: str, bound: Bindings) -> bool:
        scope = self.scope
        built_in = name in arithmetic.FUNCTIONS or name in SPECIAL_FORMS or name in added_functions()
        is_parameter = name in scope.declared or (name in STAIRCASE_NAMES and name in scope.plain)
        return name not in bound and (name in scope.functions or (built_in and not is_parameter))

    def _mentions_time(self, node: Node, bound: Bindings) -> bool:
        return any(part.kind == "ref" and part.text == "t" for part in node.walk())

    def _pieces(self, node: Node, bound: Bindings, also: str = "") -> list[Node]:
        """The factors that a node stands for: ``r(1 - x)^2`` is r and (1 - x)^2, ``βS`` is β and S."""
        if node.kind == "ref" and not node.text.isascii() and node.name not in self.scope.declared:
            known = self.scope.declared | bound.keys() | self.scope.functions.keys() | set(also)
            glued = names.split_glued(node.text, known)
            if glued and node.name not in bound and node.name not in self.scope.functions:
                return [*(Node("ref", node.line, text) for text in glued[:-1]), replace(node, text=glued[-1])]
        elif node.kind == "call":
            *front, head = self._pieces(node.parts[0], bound)
            if self._is_product(head, node.parts[1:], bound):
                return [*front, head, Node("group", node.line, parts=node.parts[1:])]
            if front:
                return [*front, replace(node, parts=(head, *node.parts[1:]))]
        elif node.kind == "negative":
            first, *rest = self._pieces(node.parts[0], bound)
            if rest:
                return [replace(node, parts=(first,)), *rest]
        elif node.kind == "raised":
            *front, base = self._pieces(node.parts[0], bound, also="e")
            exponent, *rest = self._pieces(node.parts[1], bound)
            if rest and self._is_exponential(replace(node, parts=(base, exponent)), bound):
                raise ModelError(_REACH_OF_EXPONENT)
            if front or rest:
                return [*front, replace(node, parts=(base, exponent)), *rest]
        return [node]

    def _is_product(self, head: Node, arguments: tuple[Node, ...], bound: Bindings) -> bool:
        if self._is_function(head.name, bound) or len(arguments) > 1:
            return False
        argument = arguments[0]
        if head.name in self.scope.states and head.name not in bound:
            return not self._mentions_time(argument, bound) and argument.text != "0"
        first = argument.parts[0] if argument.kind == "sum" else argument
        starts_with_time = first.kind == "ref" and first.text == "t"
        if starts_with_time and (first is argument or head.name in self.scope.varying):
            return False
        known = head.name in self.scope.declared or head.name in bound or head.name in ("pi", "t")
        return known or argument.kind == "sum" or (head.name in names.GREEK and argument.kind == "product")

    def _product(self, node: Node, bound: Bindings) -> sp.Expr:
        factors: list[sp.Expr] = []
        divided, last = False, node
        for operator, part in zip(["*", *node.text.split()], node.parts, strict=True):
            if part.kind == "negative":  # kept outside a sum that follows, so that -(r - s)*I stays a loss
                factors, part = [*factors, sp.S.NegativeOne], part.parts[0]
            for piece in self._pieces(part, bound):
                if self._is_exponential(last, bound) and last.parts[1].kind == "negative":
                    raise ModelError(_REACH_OF_EXPONENT)
                if operator == "." and last.kind == "number":
                    self._doubt_exponent(last.text)
                elif operator == ".":
                    self.scope.has_unsigned_product = True
                if operator == ".":
                    self._note_product_with_time(last, piece)
                last = piece
                if divided and operator == ".":
                    self.scope.divisions[node.line] = None
                divided = operator == "/"
                value = self._value(piece, bound)
                factors.append(self._raised(value, sp.S.NegativeOne) if divided else value)
                operator = "."
        return arithmetic.checked(sp.Mul(*factors))

    def _doubt_exponent(self, number: str) -> None:
        """Before another factor, 2E-3 may be the start of 2E - 3I."""
        if (found := re.fullmatch(r"(.*)([eE])([+-])(.*)", number)) and found[2] in self.scope.states:
            meant = "{}*{} {} {}".format(*found.groups())
            self.scope.note(
                Doubt(f"{number} is read as one number. Write * after it, or else write {meant}.")
            )

    def _note_product_with_time(self, before: Node, factor: Node) -> None:
        """Papers write (S*I)(t - tau) for a delay, and v(t - a) for a function at an earlier time."""
        if factor.kind != "group" or before.kind == "number" or "t" in self.scope.declared:
            return
        inner = factor.parts[0]
        if (inner.parts[0] if inner.kind == "sum" else inner).text == "t":
            front = before.name if before.kind == "ref" else "(...)"
            self.scope.note(
                f"Line {factor.line}: {front}(t ...) is read as a product with the time, not as a value at "
                "that time. Write * if that is meant, or else give each state or function its own time."
            )

    def _is_exponential(self, node: Node, bound: Bindings) -> bool:
        """``e^x`` is exp(x), unless e is a name in the file. ``e^2`` is always the square of a parameter."""
        if node.kind != "raised" or node.parts[0].text != "e" or node.parts[0].parts:
            return False
        exponent = node.parts[1].parts[0] if node.parts[1].kind == "group" else node.parts[1]
        return "e" not in self.scope.declared and "e" not in bound and not exponent.text.isdigit()

    def _power(self, node: Node, bound: Bindings) -> sp.Expr:
        if not self._is_exponential(node, bound):
            base, exponent = (self._value(part, bound) for part in node.parts)
            if base.is_Symbol and base.name == "e" and exponent.free_symbols:
                self.scope.note("e is a name in this model, so e^x is its power. The exponential is exp(x).")
            return self._raised(base, exponent)
        exponent = self._value(node.parts[1], bound)
        if "e" not in self.scope.plain:
            return self._applied("exp", [exponent])
        if not exponent.is_number:
            raise ModelError("'e' is also a parameter here, so e^x is ambiguous. Write exp(x), or (e)^x")
        return self._raised(self._value(node.parts[0], bound), exponent)

    def _raised(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        return arithmetic.power(base, exponent)

    def _applied(self, name: str, arguments: list[sp.Expr]) -> sp.Expr:
        value = arithmetic.apply(arithmetic.FUNCTIONS[name], *arguments)
        if self.scope.reserved and value.has(sp.floor, sp.ceiling, sp.Mod):
            raise ModelError(
                f"in this class of model, {name} takes only numbers. Write each jump as an if(...)"
            )
        return value

    def _reference(self, node: Node, bound: Bindings) -> sp.Expr:
        scope, family = self.scope, node.name
        if family in bound:
            if node.parts:
                raise ModelError(f"'{family}' takes no subscript here")
            return bound[family]
        if "." in family:
            raise ModelError(f"{family} can be used in a claim only. For a product, write *")
        if family in scope.sizes and not node.parts:
            return scope.sizes[family]
        if family in scope.ranges:
            raise ModelError(
                f"the index '{family}' is neither on the left side nor summed, as in sum(..., {family})"
            )
        is_built_in = family in arithmetic.FUNCTIONS and family not in STAIRCASE_NAMES
        if family in scope.functions or (is_built_in and family not in scope.declared):
            raise ModelError(f"'{family}' is a function and needs its argument in brackets")
        if family == "t" and family not in scope.declared:
            scope.time = sp.Symbol("t")
            return scope.time
        if family == "pi" and family not in scope.declared and not node.parts:
            scope.note(PI_NOTE)
            return sp.pi
        name = self.member_name(node, bound)
        if name not in scope.members:
            if family in scope.closed:
                raise ModelError(self._no_such_member(name, node))
            scope.members[name] = sp.Symbol(name)
        scope.first_use.setdefault(scope.members[name], node.line)
        return scope.members[name]

    def _no_such_member(self, name: str, node: Node) -> str:
        family = node.name
        members = [member for member in self.scope.members if names.family_of(member) == family]
        if members == [family]:
            return f"'{family}' has no subscripts, so there is no {name}. For a product, write {family}*(...)"
        extent = f"'{family}' runs from {members[0]} to {members[-1]}"
        return f"there is no {name}: {extent}" if node.parts else f"{extent}, so it needs a subscript"

    def _call(self, node: Node, bound: Bindings) -> sp.Expr:
        head, *arguments = node.parts
        name = head.name
        if not self._is_function(name, bound):
            return self._at_time(head, arguments, bound)
        if name in self.scope.functions:
            return self._user_function(head, [self._value(a, bound) for a in arguments], bound)
        if name == "sum":
            return self._sum(arguments, bound)
        if name.endswith("_delay"):
            return self._distributed(name, arguments, bound)
        if name == "if":
            return self._choice(arguments, bound)
        if name == "table":
            raise ModelError("table(...) must stand alone after '='. Name it, and use it as name[j]")
        if name in added_functions():
            raise ModelError(f"{name}(...) needs a line such as '{added_functions()[name].example}'")
        count, wanted = (2, "two arguments") if name == "mod" else (1, "one argument")
        if len(arguments) != count and name.lower() not in ("min", "max"):
            raise ModelError(f"{name} takes {wanted}, not {len(arguments)}")
        return self._applied(name, [self._value(argument, bound) for argument in arguments])

    def _at_time(self, head: Node, arguments: list[Node], bound: Bindings) -> sp.Expr:
        """``S(t)`` is S and ``S(t - tau)`` its past. A definition may stand in place of the state."""
        name = head.name
        if name not in self.scope.declared or len(arguments) > 1:
            known = [*self.scope.functions, *arithmetic.FUNCTIONS, *self.scope.states, "sum", "if"]
            advice = f" Define it, as in {name}(x) = ..., or write {name}*(...)."
            raise ModelError(f"'{name}' is not a function.{names.suggestion(name, known) or advice}")
        if arguments[0].text == "0":
            raise ModelError(
                f"{name}(0) cannot be used in a formula. Give the initial value a name of its own"
            )
        if "t" in self.scope.declared:
            raise ModelError(f"'t' is defined in this file, so it cannot also be the time in {name}(t)")
        moment, t = self._value(arguments[0], bound), sp.Symbol("t")
        delay = sp.expand_mul(t - moment) if moment.has(t) else t - moment
        return Delayed(self._reference(head, bound), self._delay(delay, head.line))

    def _delay(self, delay: sp.Expr, line: int) -> sp.Expr:
        self.scope.delay_lines.setdefault(delay, line)
        return delay

    def _distributed(self, name: str, arguments: list[Node], bound: Bindings) -> sp.Expr:
        if len(arguments) != 3:
            raise ModelError("write gamma_delay(x, mean, shape) or uniform_delay(x, least, greatest)")
        value, first, second = (self._value(argument, bound) for argument in arguments)
        line = arguments[0].line
        if name == "uniform_delay":
            return Averaged(value, self._delay(first, line), self._delay(second, line))
        if not (second.is_Integer and 1 <= second <= limits.GAMMA_SHAPE):
            raise ModelError(
                f"the shape of gamma_delay must be a whole number from 1 to {limits.GAMMA_SHAPE}, "
                f"not {second}"
            )
        return GammaDelayed(value, self._delay(first, line), second)

    def _function(self, head: Node, bound: Bindings) -> tuple[tuple[str, ...], Node]:
        return self.scope.functions[head.name]

    def _user_function(self, head: Node, arguments: list[sp.Expr], bound: Bindings) -> sp.Expr:
        name = head.name
        formal, body = self._function(head, bound)
        arguments = [self._value(part, bound) for part in head.parts] + arguments
        if name in self._calling:
            cycle = " -> ".join([*self._calling[self._calling.index(name) :], name])
            raise ModelError(f"circular definition: {cycle}")
        if len(arguments) != len(formal):
            raise ModelError(
                f"'{name}' takes {len(formal)} argument(s) and subscript(s), not {len(arguments)}"
            )
        self._count_call()
        self._calling.append(name)
        try:
            inherited = {key: bound[key] for key in self.scope.reserved & bound.keys()}
            return self.guard(self._value(body, inherited | dict(zip(formal, arguments, strict=True))))
        finally:
            self._calling.pop()

    def _count_call(self) -> None:
        self._calls += 1
        if self._calls > limits.CALLS or len(self._calling) > limits.BRACKETS:
            raise ModelError(
                f"functions call each other more than {limits.CALLS} times or {limits.BRACKETS} deep"
            )

    def _choice(self, arguments: list[Node], bound: Bindings) -> sp.Expr:
        if len(arguments) != 3:
            raise ModelError("'if' takes a condition and two values, as in if(x > 1, a, b)")
        holds, (_, then, otherwise) = self.condition(arguments[0], bound), arguments
        for equality in holds.atoms(sp.Eq):
            if self.scope.time in equality.free_symbols and not equality.has(sp.floor, sp.ceiling):
                note = "An 'if' that holds at one instant has no effect. For a pulse, write 'when t >= ...:'."
                self.scope.note(note)
        if holds in (sp.true, sp.false):
            return self._value(then if holds == sp.true else otherwise, bound)
        return sp.Piecewise((self._value(then, bound), holds), (self._value(otherwise, bound), True))

    def _sum(self, arguments: list[Node], bound: Bindings) -> sp.Expr:
        body, *indices = arguments
        if not indices or not all(own.kind == "ref" and own.name in self.scope.ranges for own in indices):
            raise ModelError(
                "'sum' takes a term and an index from an 'index:' line, as in sum(C[j,k]*I[k], k)"
            )
        index, outer = indices[0].name, self._repetitions
        self._repetitions *= len(self.scope.ranges[index])
        if self._repetitions > limits.REPETITIONS:
            raise ModelError(f"this sum has more than the limit of {limits.REPETITIONS} terms in all")
        terms = []
        for n in self.scope.ranges[index]:
            inner = {**bound, index: sp.Integer(n)}
            terms.append(self._sum([body, *indices[1:]], inner) if indices[1:] else self._value(body, inner))
        self._repetitions = outer
        return _with_common_factors_outside([term for term in terms if term != 0])


def _with_common_factors_outside(terms: list[sp.Expr]) -> sp.Expr:
    """Sum b[j,k]*S[j]*I[k] over k as S[j]*(...), so that the force of infection stays one factor."""
    factors = [set(sp.Mul.make_args(term)) for term in terms]
    common = set.intersection(*factors) if len(terms) > 1 else set()
    if not common:
        return sp.Add(*terms)
    return sp.Mul(*common, sp.Add(*(sp.Mul(*(own - common)) for own in factors)))


def evaluate_text(text: str, symbols: Mapping[str, sp.Symbol]) -> sp.Expr:
    """An expression in known names only."""
    families = {names.family_of(name) for name in symbols} - {"t"}
    scope = Scope(declared=families, closed=families, members=dict(symbols))
    try:
        check_value(node := parse_expression(text), families)
        value = Evaluator(scope).evaluate(node, {})
    except ModelError as error:
        raise ModelError(f"'{text[:40]}': {error.cause}") from None
    for name in scope.members.keys() - symbols.keys():
        raise ModelError(f"'{name}' is not a name in this model.{names.suggestion(name, symbols)}")
    return value
