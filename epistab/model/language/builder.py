"""The second pass over a file: the right sides become the fields of a model."""

from graphlib import CycleError, TopologicalSorter
from typing import Any

import sympy as sp

from epistab.model import names
from epistab.model.events import SWITCHES, Event
from epistab.model.functions import arithmetic
from epistab.model.functions.delays import Lag
from epistab.model.language.declarations import Declarations, Formula
from epistab.model.language.expressions import Bindings
from epistab.model.language.spelling import check_spelling
from epistab.model.language.syntax import Node
from epistab.model.model import Assumption
from epistab.model.source import Source
from epistab.runtime.errors import ModelError, on_line


class Builder:
    """Evaluates every right side and gathers the fields of the model."""

    def __init__(self, declarations: Declarations) -> None:
        self.found = declarations
        self.scope = declarations.scope
        self.lines: dict[Any, int] = dict(declarations.states)
        self.values: dict[sp.Symbol, sp.Expr] = {}
        self.written: dict[sp.Symbol, sp.Expr] = {}
        self.definitions: dict[sp.Symbol, sp.Expr] = {}
        self.generated: set[str] = set()  # names that the user never typed, and so cannot have misspelt

    def _evaluate(self, formula: Formula) -> sp.Expr:
        if not isinstance(formula.body, Node):
            return formula.body
        return self.found.evaluator.evaluate(formula.body, formula.bound, formula.repetitions)

    def _written_out(
        self, expression: sp.Expr, line: int, rule: dict[sp.Symbol, sp.Expr] | None = None
    ) -> sp.Expr:
        rule = rule or self.definitions
        with on_line(line):
            if rule and not rule.keys().isdisjoint(expression.free_symbols):
                expression = arithmetic.substituted(expression, rule)
            return self.found.evaluator.guard(expression)

    def _assignments(self) -> None:
        for symbol, formula in self.found.assigned.items():
            value = self._evaluate(formula)
            (self.values if value.is_number else self.written)[symbol] = value
            self.lines[symbol] = formula.line
        needs = {symbol: value.free_symbols & self.written.keys() for symbol, value in self.written.items()}
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            path = " -> ".join(map(str, cycle))
            raise ModelError(f"circular definition: {path}", self.lines[cycle[0]]) from None
        for symbol in order:
            self.definitions[symbol] = self._written_out(self.written[symbol], self.lines[symbol])

    def _equations(self) -> tuple[sp.Expr, ...]:
        terms: dict[sp.Symbol, list[sp.Expr]] = {x: [] for x in self.found.states}
        for state, formula in self.found.equations.items():
            terms[state].append(self._evaluate(formula))
            self.lines[state] = formula.line
        for source, target, formula in self.found.flows:
            rate = self._evaluate(formula)
            for factor in rate.atoms(sp.Pow, sp.Function):
                self.lines.setdefault(factor, formula.line)
            for state, sign in ((source, -1), (target, 1)):
                if state is not None:
                    terms[state].append(sign * rate)
        return tuple(sp.Add(*own) for own in terms.values())

    def _named(self, ref: Node, among: list[sp.Symbol], role: str) -> list[sp.Symbol]:
        """The members that a name in a list stands for: all of its family, unless it has subscripts."""
        wanted = {self.found.evaluator.member_name(ref, bound) for bound, _ in self.found.instances(ref)}
        found = [s for s in among if s.name in wanted or names.family_of(s.name) in wanted]
        if not found:
            name = min(wanted)
            raise ModelError(f"'{name}' is not {role}.{names.suggestion(name, map(str, among))}", ref.line)
        return found

    def _per_state(self, kind: str, pairs: list[tuple[Node, ...]], among: list[sp.Symbol], role: str) -> dict:
        found = {}
        for ref, body in pairs:
            if ref.kind != "ref":
                raise ModelError(f"the name of {role} is needed here", ref.line)
            self._named(ref, among, role)
            for bound, count in self.found.instances(ref):
                name = self.found.evaluator.member_name(ref, bound)
                for state in (s for s in among if name in (s.name, names.family_of(s.name))):
                    if state in found:
                        raise ModelError(f"'{kind}' is given twice for '{state}'", ref.line)
                    value = self._evaluate(Formula(body, bound, ref.line, count))
                    found[state] = self._written_out(value, ref.line)
                    self.lines[kind, state] = ref.line
        return found

    def _assumptions(self) -> tuple[Assumption, ...]:
        found = []
        for node in (part for statement in self.found.of_kind("assume") for part in statement.parts):
            refs = {part.name for part in node.walk() if part.kind == "ref" and not part.parts}
            arrays = {name: own for name in refs if (own := self._family(name))}
            if len(arrays) > 1:
                raise ModelError(f"{' and '.join(sorted(arrays))} need subscripts to be compared", node.line)
            members = [{name: s} for name, own in arrays.items() for s in own] or [{}]
            for bound, _ in self.found.instances(node):
                for member in members:
                    with on_line(node.line):
                        condition = self.found.evaluator.condition(node, {**bound, **member})
                    if condition == sp.false:
                        raise ModelError("this assumption can never hold", node.line)
                    parts = sp.And.make_args(self._written_out(condition, node.line))
                    found += [Assumption(part, node.line) for part in parts if part != sp.true]
        return tuple(dict.fromkeys(found))

    def _event(self, statement: Node, bound: Bindings) -> Event:
        (trigger, *options, listed), line, evaluator = statement.parts, statement.line, self.found.evaluator
        with on_line(line):
            condition = self._written_out(evaluator.condition(trigger, bound), line)
        for equality in condition.atoms(sp.Eq, sp.Ne):
            if not equality.free_symbols.isdisjoint({*self.found.states, self.scope.time}):
                raise ModelError("an event cannot wait for an equality. Write >= or <=", line)
        changes = {}
        for ref, body in (change.parts for change in listed.parts):
            target = evaluator.evaluate(ref, bound)
            if not target.is_Symbol or target in self.written or target == self.scope.time:
                raise ModelError(f"an event can change a state or a parameter, not {target}", line)
            if target in changes:
                raise ModelError(f"this event changes '{target}' twice", line)
            changes[target] = self._written_out(evaluator.evaluate(body, bound), line)
        chosen: dict[str, Any] = {}
        for option in options:
            if option.text == "priority" and option.parts:
                chosen[option.text] = self._written_out(evaluator.evaluate(option.parts[0], bound), line)
            elif option.text in SWITCHES and not option.parts:
                chosen[option.text] = True
            else:
                known = f"{', '.join(SWITCHES)} and priority = 1"
                raise ModelError(f"the options of an event are {known}. Join conditions with 'and'", line)
        return Event(condition, tuple(changes.items()), line, **chosen)

    def _events(self) -> tuple[Event, ...]:
        """An event is repeated for each index of its targets."""
        return tuple(
            self._event(statement, bound)
            for statement in self.found.of_kind("when")
            for bound, _ in self.found.instances(*(change.parts[0] for change in statement.parts[-1].parts))
        )

    def _family(self, name: str) -> list[sp.Symbol]:
        return [symbol for member, symbol in self.scope.members.items() if member.startswith(name + "[")]

    def _in_parameters(self, kind: str, formulas: dict[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
        for state, value in formulas.items():
            for other in sorted(value.free_symbols & {*self.found.states, self.scope.time}, key=str):
                cause = f"the {kind} value of '{state}' may use parameters only, not '{other}'"
                raise ModelError(cause, self.lines[kind, state])
        return formulas

    def _structure(self) -> dict[str, Any]:
        """The fields that a class of model adds."""
        return {}

    def fields(self) -> dict[str, Any]:
        found, states = self.found, list(self.found.states)
        if not states:
            raise ModelError("the model has no equations. Write them as S' = ..., or as flows S -> I: rate")
        self._assignments()
        written = self._equations()
        rhs = tuple(self._written_out(f, self.lines[x]) for x, f in zip(states, written, strict=True))
        initial = dict.fromkeys(states if found.initial else (), sp.S.Zero)
        for state, formula in found.initial.items():
            initial[state] = self._written_out(self._evaluate(formula), formula.line)
            self.lines["initial", state] = formula.line
        pasts = [part.parts for statement in found.of_kind("history") for part in statement.parts]
        history = self._per_state("history", pasts, states, "a state")
        if history:
            at_zero = {
                x: self._written_out(value, self.lines["history", x], {sp.Symbol("t"): sp.S.Zero})
                for x, value in history.items()
            }
            given = {x: initial[x] for x in found.initial}
            initial = dict.fromkeys(states, sp.S.Zero) | self._in_parameters("history", at_zero) | given
        for delay, line in self.scope.delay_lines.items():
            self.lines.setdefault(("delay", self._written_out(delay, line)), line)
        listed = [ref for statement in found.of_kind("infected") for ref in statement.parts]
        infected = list(dict.fromkeys(x for ref in listed for x in self._named(ref, states, "a state")))
        labelled = [statement.parts for statement in found.of_kind("new_infections")]
        new_infections = self._per_state("new_infections", labelled, infected, "an infected state")
        pins = [part.parts for statement in found.of_kind("dfe") for part in statement.parts]
        dfe = self._in_parameters("dfe", self._per_state("dfe", pins, states, "a state"))
        structure, events = self._structure(), self._events()
        timed = (*rhs, *(f for event in events for f in event.formulas))
        if events and (structure or any(f.has(Lag) for f in timed)):
            raise ModelError(
                "events are supported in ordinary models: not with delays, or in another class",
                events[0].line,
            )
        in_formulas = set(self.scope.members)
        assumptions = self._assumptions()
        for name in sorted(self.scope.members.keys() - in_formulas):
            advice = names.suggestion(name, in_formulas)
            if structure and not advice:
                advice = " A variable of claims belongs in a .claims file."
            line = self.scope.first_use[self.scope.members[name]]
            raise ModelError(f"'{name}' occurs in no formula.{advice}", line)
        symbols = list(self.scope.members.values())
        parameters = tuple(s for s in symbols if s not in found.states and s not in self.written)
        check_spelling(
            found, self.values, self.generated, parameters, rhs, (*written, *self.written.values())
        )
        if divided := sorted(self.scope.divisions):
            where = f"{'Lines' if len(divided) > 1 else 'Line'} {', '.join(map(str, divided))}"
            self.scope.note(f"{where}: a/b c is read as (a/b)*c, not as a/(b*c).")
        listed = [ref for statement in found.of_kind("real") for ref in statement.parts]
        time = self.scope.time
        return {
            "states": tuple(states),
            "rhs": rhs,
            "written": written,
            "parameters": parameters,
            "values": self.values,
            "definitions": self.definitions,
            "written_definitions": self.written,
            "initial": self._in_parameters("initial", initial),
            "history": history,
            "infected": tuple(infected),
            "new_infections": new_infections,
            "dfe": {x: value for x, value in dfe.items() if x not in infected or value != 0},
            "events": events,
            "assumptions": assumptions,
            "real": frozenset(s for ref in listed for s in self._named(ref, symbols, "a state or parameter")),
            "time": time if time and any(time in f.free_symbols for f in timed) else None,
            "notes": tuple(self.scope.notes),
            "source": Source(lines=self.scope.first_use | self.lines, sizes=frozenset(self.scope.sizes)),
            **structure,
        }
