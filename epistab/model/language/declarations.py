"""The first pass over a file: which names are states, functions, indices, values and definitions."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import sympy as sp

from epistab.model import names
from epistab.model.language.expressions import Bindings, Evaluator, Scope
from epistab.model.language.syntax import Node
from epistab.model.tables.delimited import Entries, read_table
from epistab.runtime import limits
from epistab.runtime.errors import ModelError


@dataclass(frozen=True)
class Formula:
    """The right side that a statement gives one member: still syntax, or an entry of a table."""

    body: Node | sp.Expr
    bound: Bindings
    line: int
    repetitions: int = 1


def state_names(statements: list[Node]) -> set[str]:
    ends = (end for s in statements for end in s.parts[: {"equation": 1, "flow": 2}.get(s.kind, 0)])
    return {end.name for end in ends if end.kind == "ref"}


def names_that_vary(statements: list[Node]) -> set[str]:
    """The definitions and functions that hold a state or the time."""
    users = defaultdict(set)
    for head, body in (statement.parts for statement in statements if statement.kind == "assignment"):
        for part in body.walk() if not Declarations.is_initial(head) else ():
            users[part.name].add((head.parts[0] if head.kind == "call" else head).name)
    pending, found = [*state_names(statements), "t"], set[str]()
    while pending:
        new = users[pending.pop()] - found
        found |= new
        pending += new
    return found


@dataclass
class Declarations:
    """Reads the left side of every statement, so that the order of statements does not matter."""

    statements: list[Node]
    folder: Path
    evaluator: Evaluator = field(default_factory=lambda: Evaluator(Scope()))
    states: dict[sp.Symbol, int] = field(default_factory=dict)
    equations: dict[sp.Symbol, Formula] = field(default_factory=dict)
    flows: list[tuple[sp.Symbol | None, sp.Symbol | None, Formula]] = field(default_factory=list)
    assigned: dict[sp.Symbol, Formula] = field(default_factory=dict)
    initial: dict[sp.Symbol, Formula] = field(default_factory=dict)
    shapes: dict[str, tuple[tuple[int, ...], int]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.scope = self.evaluator.scope
        self._collect_names()
        self.scope.varying = names_that_vary(self.statements)
        for call in (
            n
            for s in self.statements
            for n in s.walk()
            if n.kind == "call" and n.parts[0].text == "gamma_delay"
        ):
            self._whole_number(call.parts[-1], ("gamma_delay",))
        for statement in self.of_kind("index"):
            self._declare_index(statement)
        for statement in self.of_kind("equation", "flow"):
            self._declare_states(statement)
        self.scope.closed |= self.scope.states
        for statement in self.of_kind("assignment"):
            self._declare_assignment(statement)
        self._check_shapes()

    def of_kind(self, *kinds: str) -> list[Node]:
        return [statement for statement in self.statements if statement.kind in kinds]

    def instances(self, *nodes: Node) -> Iterator[tuple[Bindings, int]]:
        """Every binding of the indices that occur in the nodes, with the number of bindings."""
        used = (part.name for node in nodes for part in node.walk() if part.kind == "ref")
        free = [name for name in dict.fromkeys(used) if name in self.scope.ranges]
        count = math.prod(len(self.scope.ranges[name]) for name in free)
        if count > limits.REPETITIONS:
            raise ModelError(
                f"the indices repeat this more than the limit of {limits.REPETITIONS} times", nodes[0].line
            )
        for numbers in itertools.product(*(self.scope.ranges[name] for name in free)):
            yield dict(zip(free, map(sp.Integer, numbers), strict=True)), count

    def _member(self, name: str) -> sp.Symbol:
        return self.scope.members.setdefault(name, sp.Symbol(name))

    def _collect_names(self) -> None:
        scope = self.scope
        scope.states = state_names(self.statements)
        scope.declared |= scope.states
        nodes = [node for statement in self.statements for node in statement.walk()]
        heads = {id(node.parts[0]) for node in nodes if node.kind in ("call", "raised")}
        scope.plain = {node.name for node in nodes if node.kind == "ref" and id(node) not in heads}
        for statement in self.of_kind("assume", "real"):
            refs = [node for node in statement.walk() if node.kind == "ref"]
            called = {node.parts[0].name for node in statement.walk() if node.kind == "call"}
            bounded = [
                side
                for node in statement.walk()
                if node.kind in ("comparison", "real")
                for side in node.parts[:1]
            ]
            scope.declared |= (
                {ref.name for ref in refs if ref.name != "pi" or ref in bounded}
                - called
                - {"t"}
                - scope.reserved
            )
        lines: dict[str, int] = {}
        for statement in self.of_kind("assignment"):
            head, body = statement.parts
            ref = head.parts[0] if head.kind == "call" else head
            if ref.kind != "ref":
                raise ModelError(
                    "the left side must be a name, a function f(x), X(0) or a derivative", statement.line
                )
            if self.is_initial(head):
                continue
            if ref.name in scope.states:
                raise ModelError(
                    f"'{ref.name}' is a state and cannot also be defined. Its initial value is "
                    f"{ref.name}(0) = ...",
                    statement.line,
                )
            if ref.name in lines and (ref.name in scope.functions or head.kind == "call" or not ref.parts):
                raise ModelError(
                    f"'{ref.name}' is defined twice, first on line {lines[ref.name]}", statement.line
                )
            lines.setdefault(ref.name, statement.line)
            if self._is_function(head):
                formal = (*ref.parts, *head.parts[1:])
                if any(part.kind != "ref" or part.parts for part in formal) or len(
                    {p.name for p in formal}
                ) < len(formal):
                    raise ModelError(f"the arguments of '{ref.name}' must be distinct names", statement.line)
                scope.functions[ref.name] = tuple(part.name for part in formal), body
            else:
                scope.declared.add(ref.name)

    @staticmethod
    def is_initial(head: Node) -> bool:
        return head.kind == "call" and [part.text for part in head.parts[1:]] == ["0"]

    def _is_function(self, head: Node) -> bool:
        """``N(t) = S(t) + I(t)`` is a definition, unless N is somewhere called on other than t or t -
        delay.
        """
        if head.kind != "call":
            return False
        calls = (node for s in self.statements for node in s.walk() if node.kind == "call")
        own = [call.parts[1:] for call in calls if call.parts[0].name == head.parts[0].name]
        firsts = (arguments[0].parts[0] if arguments[0].kind == "sum" else arguments[0] for arguments in own)
        return [part.text for part in head.parts[1:]] != ["t"] or any(first.text != "t" for first in firsts)

    def _whole_number(self, node: Node, chain: tuple[str, ...] = ()) -> sp.Expr:
        bound = {}
        for statement in self.of_kind("assignment"):
            head, body = statement.parts
            if head.kind == "ref" and any(
                part.kind == "ref" and part.name == head.name for part in node.walk()
            ):
                if head.name in chain:
                    raise ModelError(
                        f"circular definition: {' -> '.join([*chain, head.name])}", statement.line
                    )
                bound[head.name] = self._whole_number(body, (*chain, head.name))
                self.scope.sizes[head.name] = bound[head.name]
        value = self.evaluator.evaluate(node, bound)
        if not chain and not value.is_Integer:
            raise ModelError(f"an index range needs whole numbers, not {value}", node.line)
        return value

    def _declare_index(self, statement: Node) -> None:
        indices, *ends = statement.parts
        first, last = (int(self._whole_number(end)) for end in ends)
        if not 0 < last - first + 1 <= limits.INDEX_RANGE:
            cause = "is empty" if last < first else f"is longer than the limit of {limits.INDEX_RANGE}"
            raise ModelError(f"the index range {first}..{last} {cause}", statement.line)
        assigned = {s.parts[0].name for s in self.of_kind("assignment")}
        for index in indices.parts:
            if index.name in self.scope.ranges.keys() | self.scope.states | assigned:
                raise ModelError(
                    f"the index '{index.name}' is already the name of something else", statement.line
                )
            self.scope.ranges[index.name] = range(first, last + 1)
            self.scope.declared.discard(index.name)

    def _state(self, ref: Node, bound: Bindings, line: int) -> sp.Symbol:
        state = self._member(self.evaluator.member_name(ref, bound))
        self.states.setdefault(state, line)
        if len(self.states) > limits.STATES:
            raise ModelError(f"the model has more than the limit of {limits.STATES} states", line)
        return state

    def _declare_states(self, statement: Node) -> None:
        line, body = statement.line, statement.parts[-1]
        if statement.kind == "flow":
            ends = statement.parts[:2]
            if all(end.kind == "none" for end in ends):
                raise ModelError("a flow needs a state on at least one side of '->'", line)
            for bound, count in self.instances(*ends):
                source, target = (
                    self._state(end, bound, line) if end.kind == "ref" else None for end in ends
                )
                self.flows.append((source, target, Formula(body, bound, line, count)))
            return
        if len(statement.parts) == 3 and statement.parts[1].text != "t":
            raise ModelError("a derivative is taken with respect to the time t", line)
        for bound, count in self.instances(statement.parts[0]):
            state = self._state(statement.parts[0], bound, line)
            if state in self.equations:
                raise ModelError(
                    f"the state '{state}' is defined twice, first on line {self.equations[state].line}", line
                )
            self.equations[state] = Formula(body, bound, line, count)

    def _array(self, body: Node) -> Entries | None:
        if body.kind == "call" and body.parts[0].text == "table" and "table" not in self.scope.functions:
            if len(body.parts) > 3 or any(part.kind != "string" for part in body.parts[1:]):
                raise ModelError('write table("file.csv") or table("file.csv", "column")', body.line)
            path, *column = (part.text[1:-1] for part in body.parts[1:])
            try:
                return read_table(self.folder / path, *column)
            except ModelError as error:
                raise ModelError(
                    error.cause, error.line if error.origin else body.line, error.origin
                ) from None
        if body.kind != "vector":
            return None
        if all(row.kind != "vector" for row in body.parts):
            return {(n,): entry for n, entry in enumerate(body.parts)}
        for row in body.parts:
            if row.kind != "vector" or len(row.parts) != len(body.parts[0].parts):
                raise ModelError("the rows of a matrix must all have the same length", row.line)
        return {(r, c): entry for r, row in enumerate(body.parts) for c, entry in enumerate(row.parts)}

    def _is_subscripted(self, name: str) -> bool:
        refs = (node for statement in self.statements for node in statement.walk() if node.kind == "ref")
        return any(ref.name == name and ref.parts for ref in refs)

    def _formulas(self, ref: Node, body: Node, line: int) -> Iterator[tuple[str, Formula]]:
        entries = self._array(body) if not ref.parts else None
        if entries is not None and len(entries) == 1 and not self._is_subscripted(ref.name):
            yield ref.name, Formula(next(iter(entries.values())), {}, line)
        elif entries is not None:
            base = 0 if any(span.start == 0 for span in self.scope.ranges.values()) else 1
            self.shapes[ref.name] = tuple(n + 1 for n in max(entries)), line
            for position, entry in entries.items():
                yield names.indexed(ref.name, (n + base for n in position)), Formula(entry, {}, line)
        elif ref.name in self.scope.states and not ref.parts:
            members = [x.name for x in self.states if names.family_of(x.name) == ref.name]
            yield from ((name, Formula(body, {}, line, len(members))) for name in members)
        else:
            for bound, count in self.instances(ref):
                yield self.evaluator.member_name(ref, bound), Formula(body, bound, line, count)

    def _declare_assignment(self, statement: Node) -> None:
        (head, body), line = statement.parts, statement.line
        ref = head.parts[0] if head.kind == "call" else head
        is_initial = self.is_initial(head)
        if not is_initial and (ref.name in self.scope.functions or ref.name in self.scope.sizes):
            return
        table = self.initial if is_initial else self.assigned
        for name, formula in self._formulas(ref, body, line):
            symbol = self._member(name)
            if is_initial and symbol not in self.states:
                advice = names.suggestion(name, map(str, self.states))
                raise ModelError(f"'{name}' is not a state, so it has no initial value.{advice}", line)
            earlier = table.get(symbol)
            if earlier and (earlier.repetitions == 1) == (formula.repetitions == 1):
                raise ModelError(
                    f"'{name}{'(0)' * is_initial}' is defined twice, first on line {earlier.line}", line
                )
            if not earlier or formula.repetitions == 1:  # one member overrides the rule for its family
                table[symbol] = formula
        self.scope.closed.add(ref.name)

    def _check_shapes(self) -> None:
        """A table that is longer than every index range would otherwise be cut short in silence."""
        ranges = self.scope.ranges
        longest = max((span.stop for span in ranges.values()), default=0) - min(
            [1, *(r.start for r in ranges.values())]
        )
        lengths = {len(span) for span in ranges.values()}
        for node in (node for s in self.statements for node in s.walk() if node.kind == "ref" and node.parts):
            shape, line = self.shapes.get(node.name, ((), 0))
            for part, length in zip(node.parts, shape, strict=False):
                if (
                    part.name in ranges
                    and length not in lengths
                    and length > len(ranges[part.name])
                    and length != longest
                ):
                    span, size = ranges[part.name], " x ".join(map(str, shape))
                    raise ModelError(
                        f"'{node.name}' has {size} entries, but its index {part.name} runs over "
                        f"{span[0]}..{span[-1]}",
                        line,
                    )
