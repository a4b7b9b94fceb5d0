"""Build a model on a line from its statements."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from epistab.classes.space.model.phases import with_phases_reduced
from epistab.classes.space.model.structure import Heat, Laplace, SpaceStructure, without_space
from epistab.model import names
from epistab.model.functions.delays import Lag
from epistab.model.language.builder import Builder
from epistab.model.language.declarations import Declarations
from epistab.model.language.expressions import Bindings, Evaluator, Scope
from epistab.model.language.resolve_delays import with_delays_resolved
from epistab.model.language.syntax import Node, without_variable
from epistab.model.model import Model
from epistab.runtime.errors import ModelError

_OPERATORS = "only laplace(...) of the equation's own state and heat(..., D*tau) are supported"
_UNSUPPORTED = {"grad", "div", "diff", "nabla", "curl", "integral", "dx", "dxx", "laplacian", "Derivative"}
_UNBOUNDED = sp.oo, -sp.oo, sp.nan, sp.zoo, sp.AccumBounds


class _SpaceEvaluator(Evaluator):
    variable: sp.Symbol
    phases: dict[sp.Expr, sp.Expr]

    def _single(self, node: Node, bound: Bindings) -> sp.Expr:
        if node.kind != "phase":
            return super()._single(node, bound)
        (name, age), p, curvature = node.text.split(), sp.Dummy(), sp.Dummy()
        change = self._value(node.parts[0], {name: p, age: sp.Dummy()})
        change = sp.expand_mul(change.replace(Laplace, lambda own: own / p * curvature))
        diffusion, loss = change.diff(curvature), -change.diff(p)
        moving = {"t", self.variable.name, *self.scope.states, *self.scope.varying}
        used = diffusion.free_symbols | loss.free_symbols
        is_linear = sp.expand_mul(change - diffusion * curvature + loss * p) == 0
        if not is_linear or any(own.is_Dummy or names.family_of(own.name) in moving for own in used):
            raise ModelError(f"write a phase as {name}' = d*laplace({name}) - m*{name}, with constant rates")
        earlier, length = (self._value(part, {}) for part in node.parts[1:])
        found, t = sp.exp(-loss * length) * Heat(earlier, diffusion * length), sp.Symbol("t")
        entering = sp.Function(node.parts[1].callee.name)(t)
        self.phases |= {
            sp.Function(name)(t, self.variable, 0): entering,
            sp.Function(name)(t, self.variable, length): found,
        }
        return found

    def _reference(self, node: Node, bound: Bindings) -> sp.Expr:
        name, x = node.name, re.escape(self.variable.name)
        if name == self.variable.name and name not in bound:
            return self.variable
        match = re.fullmatch(rf"(.+?)(?:_(?:{x})+|(?:{x}){{2,}})", name)
        if match and match[1] in self.scope.states and name not in self.scope.declared:
            raise ModelError(f"'{name}' has no value. If it is a derivative: {_OPERATORS}")
        return super()._reference(node, bound)

    def _is_function(self, name: str, bound: Bindings) -> bool:
        return (name in _UNSUPPORTED and name not in self.scope.declared) or super()._is_function(name, bound)

    def _is_product(self, head: Node, arguments: tuple[Node, ...], bound: Bindings) -> bool:
        is_placed = [argument.name for argument in arguments] == [self.variable.name]
        mentions_place = any(p.name == self.variable.name for a in arguments for p in a.walk())
        if head.name in self.scope.states and mentions_place and not is_placed:
            raise ModelError(f"a state cannot be taken at another place: {_OPERATORS}")
        return not is_placed and super()._is_product(head, arguments, bound)

    def _call(self, node: Node, bound: Bindings) -> sp.Expr:
        head, *arguments = node.parts
        name = head.name
        if name in self.scope.declared and [argument.name for argument in arguments] == [self.variable.name]:
            return self._reference(head, bound)
        if name in self.scope.declared or name in self.scope.functions:
            return super()._call(node, bound)
        if name in _UNSUPPORTED:
            raise ModelError(f"{name}(...) is not supported: {_OPERATORS}")
        if name not in ("laplace", "heat"):
            return super()._call(node, bound)
        operator, count = (Heat, 2) if name == "heat" else (Laplace, 1)
        if len(arguments) != count:
            raise ModelError("write laplace(u), or heat(u, D*tau) for the kernel of variance 2*D*tau")
        return operator(*(self._value(argument, bound) for argument in arguments))


def _with_differences(statements: list[Node], found: set[str]) -> Iterator[Node]:
    """u(t) = ... is a difference equation if it leads back to u. It is held as the equation u' = ... - u."""
    uses: dict[str, set[str]] = defaultdict(set)
    for head, body in (node.parts for node in statements if node.kind == "assignment"):
        if not head.is_call_on("0"):
            uses[head.callee.name] |= {part.name for part in body.walk() if part.kind == "ref"}
    for node in statements:
        head = node.parts[0] if node.parts else node
        if node.kind == "assignment" and head.is_call_on("t"):
            ref, reached = head.parts[0], set(uses[head.parts[0].name])
            while more := set().union(*(uses[name] for name in reached)) - reached:
                reached |= more
            if ref.name in reached:
                found.add(ref.name)
                change = Node("sum", node.line, "-", (node.parts[1], ref))
                node = Node("equation", node.line, parts=(ref, change))
        yield node


class _SpaceBuilder(Builder):
    def __init__(self, statements: list[Node], line: Node, folder: Path) -> None:
        evaluator, self.line, self.differences = _SpaceEvaluator(Scope()), line, set[str]()
        self.x = evaluator.variable = sp.Symbol(names.spelt(line.text))
        evaluator.scope.reserved.add(self.x.name)
        self.phases = evaluator.phases = {}
        typed = {own.name for node in statements for own in node.walk()}
        statements = with_phases_reduced(statements, self.x.name)
        statements = [without_variable(node, self.x.name, 1) for node in statements]
        statements = list(_with_differences(statements, self.differences))
        super().__init__(Declarations(statements, folder, evaluator))
        self.generated = self.scope.declared - typed
        if self.x.name in {"t", *self.scope.declared, *self.scope.functions, *self.scope.ranges}:
            raise ModelError(f"the place '{self.x}' is already the name of something else", line.line)
        self.lines["space"] = line.line

    def _structure(self) -> dict[str, Any]:
        evaluate = self.found.evaluator.evaluate
        ends = (self._written_out(evaluate(end, {}), end.line) for end in self.line.parts)
        return {"bounds": tuple(ends) or None}


def _diffusion(model: Model, x: sp.Symbol, f: sp.Expr, is_difference: bool) -> tuple[sp.Expr, sp.Expr]:
    """The coefficient of laplace(x), and the rest."""
    varying, marker = {*model.states, model.time}, sp.Dummy()
    rule = {}
    for term in f.atoms(Laplace):
        factor, rest = term.args[0].as_independent(*model.states, as_Add=False)
        if rest != x or is_difference:
            raise model.source.error(f"{term} in the equation of {x}: {_OPERATORS}", x)
        rule[term] = factor * marker
    marked = f.xreplace(rule)
    is_local = not any(part.has(marker) for part in marked.atoms(Heat, Lag))
    coefficient = marked.diff(marker) if rule and is_local else sp.S.Zero
    if rule and (coefficient == 0 or coefficient.free_symbols & {marker, *varying}):
        raise model.source.error(f"the diffusion of {x} must be a constant times laplace({x})", x)
    for heat in f.atoms(Heat):
        if heat.args[1].free_symbols & varying:
            raise model.source.error(f"the width of {heat} must be constant", x)
    return coefficient, marked.xreplace({marker: sp.S.Zero})


def _limit(formula: sp.Basic, far: dict[sp.Symbol, sp.Expr], x: sp.Symbol) -> sp.Basic:
    """At one end of the line. The values in ``far`` only settle conditions, and the signs of infinities."""
    if not formula.has(x):
        return formula
    at_values = formula.xreplace(far)
    if isinstance(formula, Boolean) or at_values.has(*_UNBOUNDED):
        return at_values
    found = formula.func(*(_limit(part, far, x) for part in formula.args))
    return at_values if found.has(*_UNBOUNDED) else found


def _far_away(model: Model, x: sp.Symbol) -> tuple[dict[sp.Symbol, sp.Expr], bool]:
    """The initial values on the side that has no infection, which give a closed population its size, and
    whether the other side has none either but differs. The right side is then taken.
    """
    sides, initial = [], model.initial
    for end in (sp.oo, -sp.oo):
        with suppress(TypeError, ValueError):
            side = {y: _limit(f, {**model.values, x: end}, x) for y, f in initial.items()}
            if not any(f.has(*_UNBOUNDED) for f in side.values()):
                sides.append(side)
        if not (sides or model.infected):  # the end that is met may be the one without a limit
            return {}, False
    counts = [sum(own.get(y, 0) != 0 for y in model.infected or own) for own in sides]
    if model.infected and len(sides) == 1 and counts[0]:  # the healthy end may be the one without a limit
        return {}, False
    is_tied = len(sides) == 2 and counts[0] == counts[1] and sides[0] != sides[1]
    return sides[counts.index(min(counts))] if sides else {}, is_tied


def _uniform_rhs(model: Model, differences: tuple[sp.Symbol, ...]) -> Iterator[sp.Expr]:
    """Infected who re-enter a phase are netted against its loss, so that they are not new infections."""
    for y, f in zip(model.states, map(without_space, model.rhs), strict=True):
        if y in differences and y in model.infected:
            terms = sp.Add.make_args(f)
            own = [term for term in terms if not (term / y).has(*model.states)]
            f = sp.Add(
                *(term for term in terms if term not in own), -y * sp.Add(*(-term / y for term in own))
            )
        yield f


def space_model(statements: list[Node], folder: Path) -> Model:
    line, *others = (node for node in statements if node.kind == "space")
    for node in others:
        raise ModelError("a model has one variable of space", node.line)
    builder = _SpaceBuilder(statements, line, folder)
    fields, x = builder.fields(), builder.x
    bounds = fields.pop("bounds")
    model = with_delays_resolved(Model(**fields))
    differences = tuple(y for y in model.states if names.family_of(y.name) in builder.differences)
    equations = dict(zip(model.states, model.equations, strict=True))
    diffusion, reactions = {}, {}
    for y, f in equations.items():
        diffusion[y], reactions[y] = _diffusion(model, y, f, y in differences)
    for y in (y for y, f in equations.items() if f.has(x)):
        raise model.source.error(f"the equation of {y} depends on the place {x}. Only initial values may", y)
    if any(end.free_symbols - set(model.parameters) for end in bounds or ()):
        raise model.source.error("the ends of the line must be constants", "space")
    space = SpaceStructure(
        x, bounds, diffusion, reactions, differences, model.initial, builder.phases, bool(model.dfe)
    )
    (far, is_tied), rhs = _far_away(model, x), tuple(_uniform_rhs(model, differences))
    ahead = {y: value for y, value in far.items() if y not in model.infected}
    zeros = dict.fromkeys(model.infected, sp.S.Zero)
    is_free = zeros and far and all(far[y] == 0 for y in zeros)  # else the infected belong to the total
    is_steady = is_free and all(f.xreplace(zeros).xreplace(ahead) == 0 for f in rhs)
    notes = model.notes
    if misread := space.misread_derivative(model):
        notes += (f"{misread}.",)
    if is_tied and not (model.dfe or bounds):
        notes += (f"The two ends of the line start differently. The state far away is that at large {x}.",)
    return replace(
        model,
        dfe=model.dfe or (ahead if is_steady and any(ahead.values()) else {}),
        notes=notes,
        structure=space,
        rhs=rhs,
        delayed_rhs=() if differences else tuple(map(without_space, model.delayed_rhs)),
        definitions={name: without_space(value) for name, value in model.definitions.items()},
        new_infections={y: without_space(rate) for y, rate in model.new_infections.items()},
        initial=far,
    )
