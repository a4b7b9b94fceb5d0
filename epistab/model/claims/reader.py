"""From the text of claims to their statements."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from typing import ClassVar

import sympy as sp

from epistab.model import names
from epistab.model.claims.statements import (
    R0,
    Claim,
    Comparison,
    Connective,
    Predicate,
    Statement,
    direction_texts,
)
from epistab.model.equilibrium_sets import SETS, EquilibriumSet
from epistab.model.functions import arithmetic
from epistab.model.functions.delays import at_constant_state
from epistab.model.language.expressions import Bindings, Evaluator, Scope
from epistab.model.language.statements import statements
from epistab.model.language.syntax import Node, parse_statements, relined
from epistab.model.model import Model
from epistab.runtime.errors import ModelError, on_line


class ClaimReader(Evaluator):
    """Writes definitions out as it goes, and remembers what was divided by, before SymPy can cancel it."""

    predicates: ClassVar[Mapping[str, type[Predicate]]]  # each class of model has a subclass with its own

    def __init__(self, model: Model, definitions: dict[str, Node], scope: Scope, nodes: list[Node]) -> None:
        super().__init__(scope)
        self.model, self.definitions = model, definitions
        self.pieces: list[sp.Expr] = []
        self.takes_states = False
        self.sets = dict(SETS)

    def name_sets(self, nodes: list[Node]) -> None:
        """Only for a class whose equilibria are points, which have patterns of zeros."""
        for node in nodes:
            if node.kind == "equilibrium":
                raise ModelError("equilibria can be named in ordinary and delay models only", node.line)

    def _raised(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if base.free_symbols and not (exponent.is_Integer and exponent >= 0):
            self.pieces.append(sp.Pow(base, exponent, evaluate=False))
        return arithmetic.power(base, exponent)

    def _applied(self, name: str, arguments: list[sp.Expr]) -> sp.Expr:
        if name == "sqrt":
            return self._raised(arguments[0], sp.S.Half)
        self.pieces.append(super()._applied(name, arguments))
        return self.pieces[-1]

    def require_infected(self, what: str) -> None:
        if not self.model.infected:
            raise ModelError(f"the model has no 'infected:' line, so it has no {what}")

    def _reference(self, node: Node, bound: Bindings) -> sp.Expr:
        name, model = node.name, self.model
        if name in bound:
            return bound[name]
        if name in ("R0", "R_0") and name not in self.definitions:
            self.require_infected("R0")
            return R0
        if name in self.definitions:
            if name in self._calling or len(self._calling) > 50:
                raise ModelError(f"circular definition: {' -> '.join([*self._calling[-9:], name])}")
            self._calling.append(name)
            self._count_call()
            value = self.guard(self._value(self.definitions[name], {}))
            self._calling.pop()
            return value
        if name == "pi" and name not in model.symbols:
            return sp.pi
        place, _, own = self.member_name(node, bound).rpartition(".")
        if own not in model.symbols:
            if place and own in (*self.definitions, "R0"):
                raise ModelError(f"write {own} without '{place}.': it does not depend on the equilibrium")
            known = [*model.symbols, *self.definitions, "R0"]
            raise ModelError(
                f"'{own}' is not a name in the model or the claims.{names.suggestion(own, known)}"
            )
        value = at_constant_state(model.definitions.get(model.symbols[own], model.symbols[own]))
        if place:
            return value.xreplace(self.equilibria(Node("ref", node.line, place), "").marked(model.states))
        if value.has(*model.states) and not self.takes_states:
            raise ModelError(
                f"'{own}' changes in time. Write dfe.{own} or endemic.{own} for its value at an equilibrium"
            )
        return value

    def _call(self, node: Node, bound: Bindings) -> sp.Expr:
        head, *arguments = node.parts
        if head.name == "count":
            place = self.equilibria(arguments[0], "count")
            if place.is_single or len(arguments) > 1:
                raise ModelError("write count(endemic), or count another set of equilibria")
            return place.count
        if head.name in self.predicates and head.name not in (*self.scope.declared, *self.scope.functions):
            raise ModelError(
                f"{head.name}(...) is true or false, so it cannot be compared or used in a formula"
            )
        if head.name == "if":
            raise ModelError("'if' cannot be used in a claim: state the cases as hypotheses")
        return super()._call(node, bound)

    def equilibria(self, node: Node, word: str) -> EquilibriumSet:
        """The set that is the argument of this word."""
        if node.name not in self.sets:
            what = f"{word}(...) takes" if word else f"'{node.text}' names no equilibria. The names are"
            raise ModelError(f"{what} {' or '.join(self.sets)}", node.line)
        if self.sets[node.name].kind:
            self.require_infected("disease-free or endemic state")
        return self.sets[node.name]

    def parameter(self, node: Node, word: str) -> sp.Symbol:
        if (found := self.evaluate(node, {})) not in self.model.parameters:
            example = next(iter(self.model.parameters), "beta")
            raise ModelError(f"{word}(...) takes the parameter that varies, such as {example}", node.line)
        return found

    @contextmanager
    def with_states(self) -> Iterator[None]:
        """Within it, formulas may hold the states themselves."""
        self.takes_states = True
        yield
        self.takes_states = False

    def _predicate(self, node: Node) -> Predicate:
        head, *arguments = node.parts or [node]
        kind = self.predicates[head.name]
        if len(arguments) != kind.arity:
            raise ModelError(f"{kind.name} takes {kind.arity} argument(s), not {len(arguments)}", node.line)
        return kind.read(self, *arguments)

    def statement(self, node: Node) -> Statement:
        if node.kind == "group":
            return self.statement(node.parts[0])
        if node.kind in ("both", "either", "deny"):
            joint = {"both": "and", "either": "or", "deny": "not"}[node.kind]
            return Connective(joint, tuple(map(self.statement, node.parts)))
        word = node.parts[0] if node.kind == "call" else node
        if word.kind == "ref" and not word.parts and word.name in self.predicates:
            return self._predicate(node)
        if node.kind != "comparison":
            advice = names.suggestion(word.name, self.predicates) if word.kind == "ref" else ""
            if word.name == "possible":
                advice = " possible(...) must be the whole conclusion."
            raise ModelError(
                f"a comparison or a statement such as stable(dfe) is needed here.{advice}", node.line
            )
        found = []
        for operator, (first, second) in zip(node.text.split(), pairwise(node.parts), strict=True):
            self.pieces = []
            left, right = self.evaluate(first, {}), self.evaluate(second, {})
            gap, rest = left - right, sp.Tuple(*self.pieces)
            for count in (place.count for place in self.sets.values()):
                is_plain = gap.free_symbols == {count} and gap.diff(count).is_number
                if rest.has(count) or (gap.has(count) and not is_plain):
                    raise ModelError(f"{count.name} can only be compared with a number", node.line)
            found.append(Comparison(operator, left, right, tuple(dict.fromkeys(self.pieces))))
        return found[0] if len(found) == 1 else Connective("and", tuple(found))


def _evaluator(model: Model, nodes: list[Node], words: type[ClaimReader]) -> ClaimReader:
    families = {names.family_of(name) for name in model.symbols}
    scope, definitions = Scope(declared=families | {"R0"}), {}
    scope.functions["count"] = (), Node("none", 0)
    for node in nodes:
        if node.kind not in ("assignment", "assume", "claim", "equilibrium"):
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
    reader = words(model, definitions, scope, nodes)
    reader.name_sets(nodes)
    scope.declared |= {f"{place}.{family}" for place in reader.sets for family in families}
    return reader


def _claim(reader: ClaimReader, node: Node, code: str, shared: str, assumed: list[Statement]) -> Claim:
    name, text = node.text[1:-1], " ".join(code.split()).partition('":')[2].strip() or " ".join(code.split())
    *given, last = node.parts
    is_possibility = last.kind == "call" and last.parts[0].name == "possible" and len(last.parts) == 2
    with on_line(node.line):
        *hypotheses, conclusion = map(reader.statement, [*given, last.parts[1] if is_possibility else last])
    if is_possibility:
        if given:
            raise ModelError("possible(...) takes no hypotheses. Put them inside it, with 'and'", node.line)
        hypotheses, conclusion = [conclusion], Connective("and", ())
    codes = [f'claim "{name}": {own}' for own in direction_texts(text)]
    directions = (
        _claim(reader, relined(parse_statements(own)[0], lambda _: node.line), own, shared, assumed)
        for own in codes
    )
    stated, sets = Connective("and", (*assumed, *hypotheses)), tuple(reader.sets.values())
    found = Claim(name, stated, conclusion, text, f"{shared}{code}\n", node.line, shared, sets)
    return replace(found, directions=tuple(directions), is_possibility=is_possibility)


def parse_claims(
    source: str, model: Model, words: type[ClaimReader], origin: str | None = None
) -> list[Claim]:
    """The ``assume`` lines of the source are further hypotheses of each claim."""
    try:
        nodes = parse_statements(source)
        written = [(node, code) for node, (_, code) in zip(nodes, statements(source), strict=True)]
        evaluator, found = _evaluator(model, nodes, words), {}  # type: ClaimReader, dict[str, Claim]
        for body in evaluator.definitions.values():
            evaluator.evaluate(body, {})
        shared = "".join(code + "\n" for node, code in written if node.kind != "claim")
        assumed = [
            evaluator.statement(part) for node in nodes if node.kind == "assume" for part in node.parts
        ]
        for node, code in (pair for pair in written if pair[0].kind == "claim"):
            if (name := node.text[1:-1]) in found:
                raise ModelError(
                    f'the claim "{name}" is stated twice, first on line {found[name].line}', node.line
                )
            found[name] = _claim(evaluator, node, code, shared, assumed)
        return list(found.values())
    except ModelError as error:
        raise (error.located(origin) if origin else error) from None


def stated_claims(
    sources: Iterable[tuple[str, str | None]], model: Model, words: type[ClaimReader]
) -> list[Claim]:
    """``sources`` are texts of claims, each with the name of its file."""
    parse_claims(named := model.source.equilibria, model, words, model.source.origin)
    found = [
        claim for text, origin in sources for claim in parse_claims(f"{text}\n{named}", model, words, origin)
    ]
    if not found:
        raise ModelError('there is no claim to verify. Write one as claim "name": R0 < 1 => stable(dfe)')
    return found


def by_name(*kinds: type[Predicate]) -> dict[str, type[Predicate]]:
    return {kind.name: kind for kind in kinds}


def shared_definitions(stated: Iterable[Claim]) -> str:
    return "".join(dict.fromkeys(claim.definitions for claim in stated)).strip()
