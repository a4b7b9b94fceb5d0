"""Claims: statements about all the parameter values of a model."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import ClassVar, TypeAlias

import sympy as sp

from epistab.model import arithmetic, names
from epistab.model.delays import at_constant_state
from epistab.model.language.expressions import Bindings, Evaluator, Scope
from epistab.model.language.statements import statements
from epistab.model.language.syntax import Node, parse_statements
from epistab.model.language.text import lines, read_text
from epistab.model.model import Model
from epistab.model.names import suggestion
from epistab.runtime.errors import ModelError, on_line

R0 = sp.Dummy("R0", dummy_index=0)  # stands for the reproduction number inside other formulas
COUNT = sp.Dummy("count(endemic)", dummy_index=1)


def at_place(place: str, state: sp.Symbol) -> sp.Symbol:
    """The symbol for ``dfe.S`` or ``endemic.S``."""
    return sp.Symbol(f"{place}.{state.name}")


@dataclass(frozen=True)
class Comparison:
    """It is neither true nor false where one of the ``pieces`` typed, a quotient or a root, is undefined."""

    operator: str
    left: sp.Expr
    right: sp.Expr
    pieces: tuple[sp.Expr, ...] = ()

    @property
    def expressions(self) -> tuple[sp.Expr, ...]:
        return self.left, self.right, *self.pieces


@dataclass(frozen=True)
class Predicate:
    """``place`` is dfe or endemic. ``argument`` is the frequency of ``crosses``, or a bifurcation's
    parameter.

    For ``invariant`` the two hold the relation, and the total less its bound.
    """

    name: str
    place: str
    argument: sp.Expr = sp.S.Zero

    @property
    def expressions(self) -> tuple[sp.Expr, ...]:
        return (self.argument,)


@dataclass(frozen=True)
class Connective:
    """``and``, ``or`` or ``not`` of the parts. An empty ``and`` is true."""

    word: str
    parts: tuple["Statement", ...]


Statement: TypeAlias = Comparison | Predicate | Connective


def atoms(statement: Statement) -> Iterator[Comparison | Predicate]:
    if isinstance(statement, Connective):
        for part in statement.parts:
            yield from atoms(part)
    else:
        yield statement


def conjuncts(statement: Statement) -> list[Statement]:
    if isinstance(statement, Connective) and statement.word == "and":
        return [one for part in statement.parts for one in conjuncts(part)]
    return [statement]


def symbols_of(*given: Statement) -> set[sp.Symbol]:
    return set().union(
        *(e.free_symbols for statement in given for atom in atoms(statement) for e in atom.expressions)
    )


def names_an_endemic_state(*given: Statement) -> bool:
    """Then ``endemic`` means one endemic equilibrium throughout, and the claim is about each in turn."""
    return any(symbol.name.startswith("endemic.") for symbol in symbols_of(*given))


def substituted(statement: Statement, rule: dict[sp.Symbol, sp.Expr]) -> Statement:
    if isinstance(statement, Connective):
        return Connective(statement.word, tuple(substituted(part, rule) for part in statement.parts))
    if isinstance(statement, Predicate):
        return (
            replace(statement, argument=statement.argument.xreplace(rule))
            if statement.name in ("crosses", "invariant")
            else statement
        )
    left, right, *pieces = (expression.xreplace(rule) for expression in statement.expressions)
    return Comparison(statement.operator, left, right, tuple(pieces))


@dataclass(frozen=True)
class Claim:
    """``text`` is the claim as typed; ``source`` adds the ``definitions`` and assumptions that it may use."""

    name: str
    hypotheses: Statement
    conclusion: Statement
    text: str
    source: str
    line: int
    definitions: str = ""


class ClaimEvaluator(Evaluator):
    """Writes definitions out as it goes, and remembers what was divided by, before SymPy can cancel it."""

    predicates: ClassVar[dict[str, int]] = {
        **dict.fromkeys(("stable", "unstable", "globally_stable", "backward", "forward", "invariant"), 1),
        "crosses": 2,
    }

    def __init__(self, model: Model, definitions: dict[str, Node], scope: Scope, nodes: list[Node]) -> None:
        super().__init__(scope)
        self.model, self.definitions = model, definitions
        self.pieces: list[sp.Expr] = []
        self._takes_states = False

    def _raised(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if base.free_symbols and not (exponent.is_Integer and exponent >= 0):
            self.pieces.append(sp.Pow(base, exponent, evaluate=False))
        return arithmetic.power(base, exponent)

    def _applied(self, name: str, arguments: list[sp.Expr]) -> sp.Expr:
        if name == "sqrt":
            return self._raised(arguments[0], sp.S.Half)
        self.pieces.append(super()._applied(name, arguments))
        return self.pieces[-1]

    def _needs_infected(self, what: str) -> None:
        if not self.model.infected:
            raise ModelError(f"the model has no 'infected:' line, so it has no {what}")

    def _reference(self, node: Node, bound: Bindings) -> sp.Expr:
        name, model = node.name, self.model
        if name in bound:
            return bound[name]
        if name in ("R0", "R_0") and name not in self.definitions:
            self._needs_infected("R0")
            return R0
        if name in self.definitions:
            if name in self._calling or len(self._calling) > 50:
                raise ModelError(f"circular definition: {' -> '.join([*self._calling[-9:], name])}")
            self._calling.append(name)
            self._count_call()
            value = self.guard(self._value(self.definitions[name], {}))
            self._calling.pop()
            return value
        if name == "pi" and name not in model._symbols:
            return sp.pi
        place, _, own = self.member_name(node, bound).rpartition(".")
        if own not in model._symbols:
            if place and own in (*self.definitions, "R0"):
                raise ModelError(f"write {own} without '{place}.': it does not depend on the equilibrium")
            known = [*model._symbols, *self.definitions, "R0"]
            raise ModelError(
                f"'{own}' is not a name in the model or the claims.{names.suggestion(own, known)}"
            )
        value = at_constant_state(model.definitions.get(model._symbols[own], model._symbols[own]))
        if place:
            self._needs_infected(f"{place} state")
            return value.xreplace({x: at_place(place, x) for x in model.states})
        if value.has(*model.states) and not self._takes_states:
            raise ModelError(
                f"'{own}' changes in time. Write dfe.{own} or endemic.{own} for its value at an equilibrium"
            )
        return value

    def _call(self, node: Node, bound: Bindings) -> sp.Expr:
        head, *arguments = node.parts
        if head.name == "count":
            if [argument.text for argument in arguments] != ["endemic"]:
                raise ModelError("write count(endemic)")
            self._needs_infected("endemic states")
            return COUNT
        if head.name in self.predicates:
            raise ModelError(
                f"{head.name}(...) is true or false, so it cannot be compared or used in a formula"
            )
        if head.name == "if":
            raise ModelError("'if' cannot be used in a claim: state the cases as hypotheses")
        return super()._call(node, bound)

    def _invariant(self, node: Node) -> Predicate:
        if self.model.delays or not all(self.model.domain(x).is_nonnegative for x in self.model.states):
            raise ModelError("invariant(...) is for models with non-negative states and no delays", node.line)
        self._takes_states, states = True, self.model.states
        found = self.statement(node)
        self._takes_states = False
        if isinstance(found, Comparison) and found.operator in ("<=", "=="):
            gap = found.left - found.right
            weights = [gap.diff(x) for x in states if gap.has(x)]
            is_plain = gap.free_symbols <= {*states, *self.model.parameters}
            if is_plain and weights and all(w.is_Rational and w > 0 for w in weights):
                return Predicate("invariant", found.operator, gap)
        raise ModelError(
            "invariant(...) takes a sum of states with its bound, such as S + I <= Lambda/mu or S + I == 1",
            node.line,
        )

    def _predicate(self, node: Node) -> Predicate:
        head, *arguments = node.parts
        name = head.name
        if len(arguments) != self.predicates[name]:
            raise ModelError(
                f"{name} takes {self.predicates[name]} argument(s), not {len(arguments)}", node.line
            )
        if name == "invariant":
            return self._invariant(arguments[0])
        self._needs_infected("disease-free or endemic state")
        if name in ("backward", "forward"):
            parameter = self.evaluate(arguments[0], {})
            if parameter not in self.model.parameters:
                raise ModelError(
                    f"{name}(...) takes the parameter that varies, such as "
                    f"{self.model.parameters[0] if self.model.parameters else 'beta'}",
                    node.line,
                )
            return Predicate(name, "dfe", parameter)
        if arguments[0].text not in ("dfe", "endemic"):
            raise ModelError(f"{name}(...) takes dfe or endemic", node.line)
        return Predicate(
            name, arguments[0].text, *(self.evaluate(argument, {}) for argument in arguments[1:])
        )

    def statement(self, node: Node) -> Statement:
        if node.kind == "group":
            return self.statement(node.parts[0])
        if node.kind in ("both", "either", "deny"):
            word = {"both": "and", "either": "or", "deny": "not"}[node.kind]
            return Connective(word, tuple(map(self.statement, node.parts)))
        if node.kind == "call" and node.parts[0].name in self.predicates:
            return self._predicate(node)
        if node.kind != "comparison":
            advice = names.suggestion(node.parts[0].name, self.predicates) if node.kind == "call" else ""
            raise ModelError(
                f"a comparison or a statement such as stable(dfe) is needed here.{advice}", node.line
            )
        found = []
        for operator, (first, second) in zip(node.text.split(), pairwise(node.parts), strict=True):
            self.pieces = []
            left, right = self.evaluate(first, {}), self.evaluate(second, {})
            gap, rest = left - right, sp.Tuple(*self.pieces)
            if rest.has(COUNT) or (
                gap.has(COUNT) and not (gap.free_symbols == {COUNT} and gap.diff(COUNT).is_number)
            ):
                raise ModelError("count(endemic) can only be compared with a number", node.line)
            found.append(Comparison(operator, left, right, tuple(dict.fromkeys(self.pieces))))
        return found[0] if len(found) == 1 else Connective("and", tuple(found))


def _evaluator(model: Model, nodes: list[Node], words: type[ClaimEvaluator]) -> ClaimEvaluator:
    families = {names.family_of(name) for name in model._symbols}
    scope, definitions = Scope(declared=families | {"R0"}), {}
    scope.declared |= {f"{place}.{family}" for place in ("dfe", "endemic") for family in families}
    scope.functions["count"] = (), Node("none", 0)
    for node in nodes:
        if node.kind not in ("assignment", "assume", "claim"):
            raise ModelError("a file of claims holds only claims, definitions and 'assume' lines", node.line)
        if node.kind == "assignment":
            head, body = node.parts
            ref = head.parts[0] if head.kind == "call" else head
            if ref.kind != "ref" or ref.parts or ref.name in scope.declared | scope.functions.keys():
                raise ModelError(
                    f"'{ref.name}' cannot be defined here: the model, or an earlier line, has that name",
                    node.line,
                )
            if head.kind == "call":
                scope.functions[ref.name] = tuple(part.name for part in head.parts[1:]), body
            else:
                definitions[ref.name] = body
                scope.declared.add(ref.name)
    return words(model, definitions, scope, nodes)


def parse_claims(
    source: str, model: Model, origin: str | None = None, words: type[ClaimEvaluator] = ClaimEvaluator
) -> list[Claim]:
    """The ``assume`` lines of the source are further hypotheses of each claim."""
    try:
        nodes = parse_statements(source)
        written = [(node, code) for node, (_, code) in zip(nodes, statements(source), strict=True)]
        evaluator, found = _evaluator(model, nodes, words), {}  # type: ClaimEvaluator, dict[str, Claim]
        for body in evaluator.definitions.values():
            evaluator.evaluate(body, {})
        shared = "".join(code + "\n" for node, code in written if node.kind != "claim")
        assumed = [
            evaluator.statement(part) for node in nodes if node.kind == "assume" for part in node.parts
        ]
        for node, code in (pair for pair in written if pair[0].kind == "claim"):
            name, text = node.text[1:-1], " ".join(code.split())
            if name in found:
                raise ModelError(
                    f'the claim "{name}" is stated twice, first on line {found[name].line}', node.line
                )
            with on_line(node.line):
                *hypotheses, conclusion = map(evaluator.statement, node.parts)
            stated = Connective("and", (*assumed, *hypotheses))
            found[name] = Claim(
                name,
                stated,
                conclusion,
                text.partition('":')[2].strip() or text,
                f"{shared}{code}\n",
                node.line,
                shared,
            )
        return list(found.values())
    except ModelError as error:
        raise (error.located(origin) if origin else error) from None


def stated_claims(by_source: list[list[Claim]]) -> list[Claim]:
    if not any(by_source):
        raise ModelError('there is no claim to verify. Write one as claim "name": R0 < 1 => stable(dfe)')
    return [claim for own in by_source for claim in own]


def shared_definitions(stated: list[Claim]) -> str:
    return "".join(dict.fromkeys(claim.definitions for claim in stated)).strip()


def claim_sources(model: Model, given: str | PathLike[str] | None) -> list[tuple[str, str | None]]:
    """Texts of claims with their origins: those given, or else the model's own and those in the file
    beside it.
    """
    if given is None:
        beside = model._path.with_suffix(".claims") if model._path else None
        return [
            (model._claims, model._origin),
            *(
                [(read_text(beside), str(beside))]
                if beside and beside.is_file() and beside != model._path
                else []
            ),
        ]
    if not isinstance(given, str) or not re.search(r"[<>=(\n]", given) or os.path.isfile(given):
        return [(read_text(Path(given)), str(given))]
    return [(given if re.search(r"^\s*claim\b", given, re.M) else f'claim "claim": {given.strip()}', None)]


def named_claims(sources: list[tuple[str, str | None]], names: Sequence[str]) -> list[tuple[str, str | None]]:
    """The same texts with every other claim left blank, so that definitions and line numbers stay."""
    found, seen = [], []
    for source, origin in sources:
        rows = lines(source)
        for line, code in statements(source):
            if match := re.match(r'claim\s*"([^"]*)"', code):
                seen.append(match[1])
                if match[1] not in names:
                    rows[line - 1 : line + code.count("\n")] = [""] * (1 + code.count("\n"))
        found.append(("\n".join(rows), origin))
    for name in (name for name in names if name not in seen):
        raise ModelError(f"no claim is named '{name}'.{suggestion(name, seen)}")
    return found
