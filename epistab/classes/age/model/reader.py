"""Build an age-structured model from its statements."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from epistab.classes.age.model.demography import DEMOGRAPHIC
from epistab.classes.age.model.evaluator import AgeEvaluator
from epistab.classes.age.model.structure import GROWTH_RATE, AgeStructure, Steps, depends_on_age, resolved
from epistab.model import names
from epistab.model.functions.integrals import At, Integral
from epistab.model.language.builder import Builder
from epistab.model.language.declarations import Declarations, Formula, names_that_vary, state_names
from epistab.model.language.expressions import Scope
from epistab.model.language.syntax import Node, without_variable
from epistab.model.model import Model
from epistab.runtime.errors import ModelError

_IMPULSES_AND_STEPS = {"delta", "H"}  # as papers name those of Dirac and Heaviside
_TOTAL = "write a total over age with an integral, as in integral({}(s), s)"


def _in_short_form(statements: list[Node], age: str) -> Iterator[Node]:
    """S(t, 0) = ... is a boundary value, S(0, a) = ... and S(t=0) = ... are initial values."""
    states = state_names(statements)
    for node in statements:
        head, zero = node.parts[0], Node("number", node.line, "0")
        given = [part.name for part in head.parts[1:]] if head.kind == "call" else []
        if node.kind == "assignment" and given in (["t", "0"], ["0", "t"]) and head.parts[0].name in states:
            node = Node("boundary", node.line, age, (head.parts[0], zero, node.parts[1]))
        elif node.kind == "assignment" and given in (["0", age], [age, "0"]):
            node = replace(node, parts=(replace(head, parts=(head.parts[0], zero)), node.parts[1]))
        elif node.kind == "boundary" and node.text == "t" and node.parts[1].text == "0":
            at_zero = Node("call", node.line, parts=(head, zero))
            node = Node("assignment", node.line, parts=(at_zero, node.parts[2]))
        yield without_variable(without_variable(node, "t", 0), "t", 1)


def _calls(statements: list[Node]) -> list[Node]:
    return [part for node in statements for part in node.walk() if part.kind == "call"]


def _of_time_alone(statements: list[Node]) -> dict[str, int]:
    """The names typed as V(t), with their lines, in a file that types a state as S(t, a)."""
    calls, states = _calls(statements), state_names(statements)
    of_two = (own for own in calls if len(own.parts) == 3 and all(part.kind == "ref" for part in own.parts))
    if not any(own.callee.name in states for own in of_two):
        return {}
    return {own.callee.name: own.line for own in reversed(calls) if own.is_call_on("t")}


def _doubt_ageless_states(statements: list[Node], timed: dict[str, int], evaluator: AgeEvaluator) -> None:
    """A state that is only ever typed as V(t) is likely to have no age. I(t) beside I(t, a) is a total."""
    states = state_names(statements)
    calls = (own for own in _calls(statements) if own.callee.name in states)
    aged = {own.callee.name for own in calls if not (own.is_call_on("t") or own.is_call_on("0"))}
    aged |= {node.parts[0].name for node in statements if node.kind == "boundary"}
    for name in sorted(timed.keys() & states):
        if name in aged:
            reading, advice = f"{name}(t) is read as {name}(t, {evaluator.age})", _TOTAL.format(name)
        else:
            reading = f"{name}(t) is read as having an age, like every state here"
            advice = f"name the states that have one, as in 'structured: {', '.join(sorted(aged)[:6])}'"
        evaluator.doubt(reading, advice, timed[name])


def _with_schedules(statements: list[Node], age: str) -> Iterator[Node]:
    """A table is a schedule if it is defined or used as a function of age."""
    calls = _calls(statements)
    ages = {age} | {c.parts[2].name for c in calls if c.parts[0].name == "integral" and c.parts[2:]}
    used = {c.parts[0].name: len(c.parts) - 1 for c in calls if all(p.name in ages for p in c.parts[1:])}
    for node in statements:
        head, body = node.parts[0], node.parts[-1]
        if body.kind == "call" and body.parts[0].name in ("table", "by_age"):
            formal = tuple(Node("ref", node.line, name) for name in (age, f"{age}_2"))
            is_by_age = head.name in used or body.parts[0].name == "by_age"
            if node.kind == "assignment" and head.kind == "ref" and is_by_age:
                head = Node("call", node.line, parts=(head, *formal[: used.get(head.name, 1)]))
            if node.kind == "assignment" and head.kind == "call" and head.parts[1].text != "0":
                node = replace(node, parts=(head, Node("schedule", node.line, parts=(body, *head.parts[1:]))))
            elif node.kind == "demography" or head.kind == "call":
                node = replace(node, parts=(head, Node("schedule", node.line, parts=(body, formal[0]))))
        yield node


def _with_members_apart(statements: list[Node], evaluator: AgeEvaluator) -> Iterator[Node]:
    """lambda(a) = ... is a definition if it holds a state. mu[1](a) = ... defines one member of mu."""
    varying, age = names_that_vary(statements), evaluator.age.name
    families: dict[str, tuple[str, ...]] = {}
    for node in statements:
        head = node.parts[0]
        if node.kind == "assignment" and head.kind == "call" and head.parts[1].text != "0":
            ref, *formal = head.parts
            if ref.name in varying and [part.name for part in formal] == [age]:
                node = replace(node, parts=(ref, node.parts[1]))
            elif ref.parts and all(part.text.isdigit() for part in ref.parts):
                member = names.indexed(ref.name, (int(part.text) for part in ref.parts))
                if member in evaluator.members:
                    raise ModelError(f"'{member}' is defined twice", node.line)
                families[ref.name] = (*(f".{n}" for n in range(len(ref.parts))), *(p.name for p in formal))
                evaluator.members[member] = families[ref.name], node.parts[1]
                continue
        yield node
    evaluator.scope.functions |= {name: (formal, Node("none", 0)) for name, formal in families.items()}


def _at_own_age(node: Node, age: str, variables: frozenset[str] = frozenset()) -> Node:
    """Without what an integral takes at its own variable, such as I(s)."""
    parts = node.parts
    if node.kind == "call" and node.callee.name == "integral" and parts[2:]:
        variables |= {parts[2].name}
        parts = parts[3:] if age in variables else parts
    elif node.kind == "call" and all(part.name in variables for part in parts[1:]):
        parts = ()
    return replace(node, parts=tuple(_at_own_age(part, age, variables) for part in parts))


class _AgeBuilder(Builder):
    def __init__(self, statements: list[Node], span: Node, folder: Path) -> None:
        self.age, self.span = sp.Symbol(names.spelt(span.text)), span
        self.evaluator = AgeEvaluator(Scope())
        self.evaluator.set_age(self.age)
        self.evaluator.folder = folder
        self.timed = _of_time_alone(statements)
        with_time = (own for own in _calls(statements) if any(part.name == "t" for part in own.parts[1:]))
        self.seasonal = {own.callee.name: own.line for own in with_time}
        _doubt_ageless_states(statements, self.timed, self.evaluator)
        statements = list(_with_schedules(list(_in_short_form(statements, self.age.name)), self.age.name))
        statements = list(_with_members_apart(statements, self.evaluator))
        self.evaluator.of_age = names_that_vary(statements, self.age.name)
        local = [_at_own_age(node, self.age.name) for node in statements]
        self.evaluator.profiles = names_that_vary(local, self.age.name) - names_that_vary(local)
        super().__init__(Declarations(statements, folder, self.evaluator))
        if self.age.name in {"t", *self.scope.declared, *self.scope.functions, *self.scope.ranges}:
            raise ModelError(f"the age '{self.age}' is already the name of something else", span.line)
        for node in self.found.of_kind("dfe", "history"):
            raise ModelError(f"'{node.kind}:' cannot be used together with age", node.line)
        if any(part.name.lower() in ("inf", "infinity", "oo") for part in span.walk()):
            raise ModelError(
                "the age range must be finite: end it at an age that nobody outlives. For an infinite one, "
                "name the states that have an age on a line 'structured: i'",
                span.line,
            )
        start, end = (self.evaluator.evaluate(limit, {}) for limit in span.parts)
        if (end - start).is_nonpositive:
            raise ModelError(f"the age range from {start} to {end} is empty", span.line)
        self.evaluator.span, self.lines["age"] = (start, end), span.line
        self.evaluator.demography = self._demography()

    def _demography(self) -> dict[tuple, sp.Expr]:
        found: dict[tuple, sp.Expr] = {}
        for node in self.found.of_kind("demography"):
            ref, body = node.parts
            if len(ref.parts) not in ((2,) if ref.name == "migration" else (0, 1)):
                raise ModelError(
                    "write mortality[j]: ..., fertility[j]: ... and migration[j,k]: ...", node.line
                )
            for bound, count in self.found.instances(ref):
                self.evaluator.member_name(ref, bound)
                subscripts = [int(self.evaluator.evaluate(part, bound)) for part in ref.parts]
                key = (ref.name, *subscripts)
                if key in found:
                    raise ModelError(f"'{names.indexed(ref.name, subscripts)}' is given twice", node.line)
                found[key] = self._evaluate(Formula(body, bound, node.line, count))
                self.lines[key] = node.line
        patches = {key[1:] for key in found if key[0] == "mortality"}
        for kind, *own in found:
            for patch in [(j,) for j in own] or [()]:
                if patch not in patches or (len(patches) > 1 and () in patches):
                    wanted = names.indexed("mortality", patch)
                    raise ModelError(f"this needs one line '{wanted}: ...'", self.lines[kind, *own])
        return found

    def _written_out(self, expression: sp.Expr, line: int, rule: dict | None = None) -> sp.Expr:
        return resolved(super()._written_out(expression, line, rule), self.age, self.found.states)

    def _tidied(self, written: sp.Expr) -> sp.Expr:
        """What does not change with age is shown without one."""

        def is_ageless(part: sp.Basic) -> bool:
            value = self.definitions.get(part, part)
            return not depends_on_age(value, self.age, self.found.states)

        return written.replace(
            lambda at: isinstance(at, At) and is_ageless(at.args[0]), lambda at: at.args[0]
        )

    def _fixed(self, expression: sp.Expr, line: int, what: str, banned: set[sp.Symbol]) -> sp.Expr:
        value = self._written_out(expression, line)
        for name in sorted(value.free_symbols & {*self.found.states, self.scope.time, *banned}, key=str):
            raise ModelError(f"{what} cannot depend on '{name}'", line)
        return value

    def _structure(self) -> dict[str, Any]:
        evaluator, states, written = self.evaluator, list(self.found.states), {}
        start, end = (self._fixed(f, self.span.line, "the age range", {self.age}) for f in evaluator.span)
        for node in self.found.of_kind("boundary"):
            ref, where, body = node.parts
            if names.spelt(node.text) != self.age.name or evaluator.evaluate(where, {}) != evaluator.span[0]:
                raise ModelError(
                    f"a boundary value is written {ref.name}({self.age}={start}) = ...", node.line
                )
            for bound, count in self.found.instances(ref):
                subscripts = (Node("number", ref.line, str(evaluator.evaluate(p, bound))) for p in ref.parts)
                for state in self._named(replace(ref, parts=tuple(subscripts)), states, "a state"):
                    if state in written:
                        raise ModelError(f"the boundary value of '{state}' is given twice", node.line)
                    written[state] = self._evaluate(Formula(body, bound, node.line, count))
                    self.lines["boundary", state] = node.line
        boundary = {x: self._written_out(b, self.lines["boundary", x]) for x, b in written.items()}
        for x, value in boundary.items():
            if depends_on_age(value, self.age, states):
                raise ModelError(
                    f"the boundary value of '{x}' depends on the age. It may hold states only "
                    "inside integrals",
                    self.lines["boundary", x],
                )
        known = [*self.scope.functions, *self.scope.declared]
        for name, line in evaluator.unknown_rates.items():
            if meant := names.misspelling_of(name, [*known, "exp", "sqrt", "log"], ()):
                raise ModelError(f"'{name}' is not a function. Did you mean '{meant}'?", line)
            if name in evaluator.factors_of_ages:
                evaluator.doubt_product(name, evaluator.factors_of_ages[name])
            if name in self.seasonal:
                reading = f"{name} has no formula, and is read as not changing with time"
                evaluator.doubt(reading, "give it a formula. Otherwise leave out the t", self.seasonal[name])
            self.lines[sp.Function(name)] = line
        demography = {
            key: self._fixed(rate, self.lines[key], key[0], set())
            for key, rate in evaluator.demography.items()
        }
        shown = {x: self._tidied(value) for x, value in written.items()}
        rates = {label: self._tidied(value) for label, value in evaluator.rates.items()}
        return {"structure": AgeStructure(self.age, start, end, boundary, shown, demography, rates)}

    def _check_names(self, formulas: sp.Tuple, parameters: Iterable[sp.Symbol]) -> None:
        """Notes each name that was likely meant to change with age, and was read otherwise."""
        evaluator, states = self.evaluator, self.found.states
        of_age = {
            names.family_of(name.name)
            for name, value in self.definitions.items()
            if depends_on_age(value, self.age, states)
        }
        for own, value in self.definitions.items():
            is_timed = (name := names.family_of(own.name)) in self.timed
            if is_timed and depends_on_age(value.xreplace({self.age: sp.Dummy()}), self.age, states):
                reading = f"{name}(t) is read as holding the states at the age {self.age}"
                evaluator.doubt(reading, _TOTAL.format(next(iter(states))), self.timed[name])
        for use in evaluator.without_age:
            if use[0].name in of_age | self.scope.states:
                evaluator.warn_of_missing_age(*use)
        for p in (p for p in parameters if p not in self.values and formulas.has(p)):
            line = self.scope.first_use.get(p)
            if (name := names.family_of(p.name)) in evaluator.unknown_rates:
                reading = f"{name} is read as a constant, though it is a function of age elsewhere"
                evaluator.doubt(reading, "give it its age here too", line)
            elif name in _IMPULSES_AND_STEPS and name in evaluator.factors_of_ages:
                advice = f"write a step or a short pulse with if(...), as in if({self.age} > 1, 1, 0)"
                evaluator.doubt(f"{name}(...) is read as a product", advice, evaluator.factors_of_ages[name])
            elif any(own.args[1].name == p.name and own.has(p) for own in formulas.atoms(Integral)):
                reading = f"{p} is read as a parameter, not as the variable of the integral"
                evaluator.doubt(reading, f"make it an argument, as in k({self.age}, {p})", line)

    def _check_births(self, structure: AgeStructure, healthy: set[sp.Symbol]) -> None:
        """A typed table that starts late, as fertility does, still runs to the end of the range."""
        births = {key: f for key, f in structure.demography.items() if key[0] == "fertility"}
        births |= {("boundary", x): f for x, f in structure.boundary.items() if x in healthy}
        for key, formula in births.items():
            tables = (own for own in formula.atoms(Steps) if (own.edges[0] - structure.start).is_positive)
            if any(own.values[-1] != 0 for own in tables):
                reading = (
                    f"the last group of a table of births is read as going on to the age {structure.end}"
                )
                self.evaluator.doubt(reading, "end the table with a group whose value is 0", self.lines[key])

    def _check_deaths(self, rhs: Iterable[sp.Expr], structure: AgeStructure, healthy: set[sp.Symbol]) -> None:
        """A line 'mortality:' adds nothing to the equations. They must hold the deaths, or the population."""
        formulas = sp.Tuple(*rhs, *structure.boundary.values())
        called = {names.family_of(str(own.func)) for own in formulas.atoms(AppliedUndef)}
        if not structure.demography or called & DEMOGRAPHIC.keys() or formulas.has(GROWTH_RATE):
            return
        if healthy & sp.expand_mul(sp.Add(*rhs)).free_symbols:
            return
        for key, rate in structure.demography.items():
            parts = (rate.free_symbols - {self.age}) | rate.atoms(AppliedUndef)
            is_used = any(formulas.has(own if own.is_Symbol else own.func) for own in parts)
            if key[0] == "mortality" and rate != 0 and not is_used:
                advice = "subtract the deaths in each equation or, for fractions, weight by stable_age(s)"
                self.evaluator.doubt("the mortality does not act on the equations", advice, self.lines[key])

    def fields(self) -> dict[str, Any]:
        found, time = super().fields(), self.scope.time
        self._check_names(sp.Tuple(*found["rhs"], *found["structure"].formulas), found["parameters"])
        healthy = set(self.found.states) - set(found["infected"])
        self._check_births(found["structure"], healthy)
        if found["infected"]:
            self._check_deaths(found["rhs"], found["structure"], healthy)
        is_timed = any(time in f.free_symbols for f in (*found["rhs"], *found["structure"].formulas))
        return found | {
            "written": tuple(map(self._tidied, found["written"])),
            "written_definitions": {name: self._tidied(value) for name, value in self.written.items()},
            "time": time if is_timed else None,
            "notes": tuple(self.scope.notes),
            "structure": replace(found["structure"], doubts=tuple(self.evaluator.doubts)),
        }


def age_model(statements: list[Node], folder: Path) -> Model:
    span, *others = (node for node in statements if node.kind == "age")
    for node in others:
        raise ModelError("a model has one age", node.line)
    return Model(**_AgeBuilder(statements, span, folder).fields())
