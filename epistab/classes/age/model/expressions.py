"""Expressions of age: states and rates at an age, and integrals over age."""

import sympy as sp

from epistab.model import names
from epistab.model.functions.integrals import At, Integral, Rate
from epistab.model.language.expressions import Bindings, Evaluator
from epistab.model.language.syntax import Node
from epistab.runtime.errors import ModelError


class AgeExpressions(Evaluator):
    """A function that is called on age variables and holds no state keeps its name, as a ``Rate``."""

    def set_age(self, variable: sp.Symbol) -> None:
        self.age = variable
        self.span: tuple[sp.Expr, sp.Expr] = sp.S.Zero, sp.oo
        self.members: dict[str, tuple[tuple[str, ...], Node]] = {}  # functions given member by member
        self.of_age: set[str] = set()  # the definitions that hold the age
        self.profiles: set[str] = set()  # those that change with it, and hold states only at other ages
        self.rates: dict[sp.Expr, sp.Expr] = {}
        self.unknown_rates: dict[str, int] = {}
        self.factors_of_ages: dict[str, int] = {}  # names read as factors in k(a - tau), with their lines
        # Names without an age inside an integral, with its variable and whether the outer age may be meant.
        self.without_age: list[tuple[Node, str, bool]] = []
        self.doubts: list[str] = []
        self._ages: set[sp.Symbol] = {variable}
        self.scope.reserved.add(variable.name)

    def doubt(self, reading: str, advice: str, line: int | None) -> None:
        """A reading that may not be the one meant. It gets a note, and no verdict rests on it."""
        self.doubts.append(f"Line {line}: {reading}. If that is not meant, {advice}.")
        self.scope.note(self.doubts[-1])

    def _now(self, bound: Bindings) -> sp.Expr:
        return bound.get(self.age.name, self.age)

    def _is_age(self, node: Node, bound: Bindings) -> bool:
        return node.kind == "ref" and (node.name == self.age.name or bound.get(node.name) in self._ages)

    def _is_own(self, name: str) -> bool:
        return name in self.scope.declared or name in self.scope.functions

    def _is_moving(self, value: sp.Expr) -> bool:
        moving = self.scope.states | self.scope.varying
        return any(names.family_of(s.name) in moving for s in value.free_symbols - self._ages)

    def _is_product(self, head: Node, arguments: tuple[Node, ...], bound: Bindings) -> bool:
        if head.name == self.age.name or head.name in bound:
            return len(arguments) == 1
        if all(self._is_age(argument, bound) for argument in arguments):
            return False
        is_fixed = arguments[0].kind == "number" or (
            arguments[0].kind == "ref"
            and arguments[0].name not in {"t", *self.scope.states, *self.scope.varying}
        )
        if head.name in self.scope.states and (
            is_fixed or any(self._is_age(p, bound) for a in arguments for p in a.walk())
        ):
            raise ModelError(
                f"a state is taken at the age {self.age} or at the variable of an integral. "
                f"For a product, write {head.name}*(...)"
            )
        if not super()._is_product(head, arguments, bound):
            return False
        if self._is_plain_age(arguments[0], bound) and self._has_profile(head):
            return False
        self._check_factor(head, arguments[0], bound)
        return True

    def _is_plain_age(self, node: Node, bound: Bindings) -> bool:
        """As in k(2), k(a - s), or k(x) in a function of x. Nobody types a product so."""
        leaves = [part for part in node.walk() if not part.parts and part.name != "abs"]
        if node.kind == "ref" and node.name in bound:
            return node.name not in self.scope.ranges and not self._is_moving(bound[node.name])
        return node.kind == "number" or all(self._is_age(part, bound) for part in leaves)

    def _has_profile(self, head: Node) -> bool:
        """Whether it is a definition that changes with age, and has a value at any age."""
        return head.name in self.profiles

    def doubt_product(self, name: str, line: int) -> None:
        advice = f"define {name}({self.age}) = ... for a function of a shifted age, or write {name}*(...)"
        self.doubt(f"{name}(...) is read as a product", advice, line)

    def _check_factor(self, head: Node, argument: Node, bound: Bindings) -> None:
        """After a name that may change with age, only the likes of (S + I) or (1 - p) are surely factors."""
        name, parts = head.name, [part for part in argument.walk() if part.kind == "ref"]
        ages = {part.name for part in parts if self._is_age(part, bound)}
        if ages:
            self.factors_of_ages.setdefault(name, head.line)
        if any(part.name in self.scope.states | self.scope.varying for part in parts):
            return
        is_kernel = len(ages) > 1 and name not in self.scope.declared
        may_change = name in self.scope.varying or self._has_profile(head)
        if is_kernel or (may_change and not self._is_factor(head, argument, bound)):
            self.doubt_product(name, head.line)

    def _is_factor(self, head: Node, argument: Node, bound: Bindings) -> bool:
        """A share, such as 1 - p, or a season. After a definition in age, 1 + tau may be an age."""
        has_age = any(self._is_age(part, bound) for part in argument.walk())
        if argument.kind != "sum" or argument.parts[0].text != "1" or has_age:
            return False
        return "-" in argument.text or self._mentions_time(argument, bound) or not self._has_profile(head)

    def _product(self, node: Node, bound: Bindings) -> sp.Expr:
        """Papers write (mu + gamma)(a) for a sum of rates, which the language takes for a product."""
        for operator, part in zip(node.text.split(), node.parts[1:], strict=True):
            if operator == "." and part.kind == "group" and self._is_age(part.parts[0], bound):
                age = part.parts[0].name
                advice = f"give each rate its age, as in mu({age}) + gamma({age}), or write (...)*{age}"
                self.doubt(f"(...)({age}) is read as a product with the age", advice, part.line)
        return super()._product(node, bound)

    def _at(self, value: sp.Expr, age: sp.Expr) -> sp.Expr:
        return value if age == self.age or not value.is_Symbol else At(value, age)

    def _reference(self, node: Node, bound: Bindings) -> sp.Expr:
        name = node.name
        if name in bound:
            return super()._reference(node, bound)
        if name == self.age.name:
            return self.age
        formal = self.scope.functions[name][0] if name in self.scope.functions else ()
        if formal[len(node.parts) :] == (self.age.name,):
            return self._user_function(node, [self._now(bound)], bound)
        value = super()._reference(node, bound)
        return value if name == "t" else self._at(value, self._now(bound))

    def _at_time(self, head: Node, arguments: list[Node], bound: Bindings) -> sp.Expr:
        if not all(self._is_age(argument, bound) for argument in arguments):
            if len(arguments) == 1 and self._is_plain_age(arguments[0], bound) and self._has_profile(head):
                reading = f"{head.name}(...) is read as {head.name} at that age, not as a product"
                self.scope.note(f"Line {head.line}: {reading}.")
                return self._reference(head, {**bound, self.age.name: self._value(arguments[0], bound)})
            if any(self._mentions_time(a, bound) and a.kind != "ref" for a in arguments):
                raise ModelError("delays cannot be used together with age")
            return super()._at_time(head, arguments, bound)
        ages = [self._value(argument, bound) for argument in arguments]
        if head.name not in self.scope.declared:
            self.unknown_rates.setdefault(head.name, head.line)
            return sp.Function(self.member_name(head, bound))(*ages)
        if len(ages) > 1 and head.name in self.scope.states | self.scope.varying:
            raise ModelError(f"'{head.name}' is taken at one age, not at {len(ages)}")
        if len(ages) > 1 and head.name in self.of_age:
            advice = f"define it with both, as in {head.name}({self.age}, s) = ..."
            self.doubt(f"{head.name}(...) is read at the first of its ages only", advice, head.line)
        return self._reference(head, {**bound, self.age.name: ages[0]})

    def _function(self, head: Node, bound: Bindings) -> tuple[tuple[str, ...], Node]:
        member = self.member_name(head, bound) if self.members and head.parts else ""
        formal, body = self.members.get(member) or super()._function(head, bound)
        if body.kind == "none":
            raise ModelError(f"'{member or head.name}' is not defined")
        return formal, body

    def _user_function(self, head: Node, arguments: list[sp.Expr], bound: Bindings) -> sp.Expr:
        formal = self.scope.functions[head.name][0][len(head.parts) :]
        if formal == (self.age.name,) and any(map(self._is_moving, arguments)):
            raise ModelError(f"'{head.name}' is a function of age. For a product, write {head.name}*(...)")
        value = super()._user_function(head, arguments, bound)
        is_at_other_age = len(formal) == 1 and arguments[0] in self._ages - {self._now(bound)}
        if is_at_other_age and formal != (self.age.name,):
            given, body = self._function(head, bound)  # in n(s) = S + I, the states are not at the age s
            if not any(part.name == "integral" for part in body.walk()):  # which checks its own names
                self._check_names_without_age(body, arguments[0], value, dict.fromkeys(given, arguments[0]))
        if head.name in self.scope.varying or not self._ages.issuperset(arguments):
            return value
        label = sp.Function(self.member_name(head, bound))(*arguments)
        if not any(own.func == label.func for own in self.rates) and len(set(arguments)) == len(arguments):
            shown = dict(zip(arguments, map(sp.Symbol, formal), strict=True))
            self.rates[label.xreplace(shown)] = value.xreplace(shown)
        return Rate(value, label)

    def _call(self, node: Node, bound: Bindings) -> sp.Expr:
        head, *arguments = node.parts
        if not self._is_own(head.name):
            if head.name == "integral":
                return self._integral(arguments, bound)
            if head.name in ("laplace", "heat", "gamma_delay", "uniform_delay"):
                raise ModelError(f"{head.name}(...) cannot be used together with age")
        return super()._call(node, bound)

    def _variable(self, name: str) -> sp.Symbol:
        variable = sp.Dummy(name)
        self._ages.add(variable)
        return variable

    def _integral(self, arguments: list[Node], bound: Bindings) -> sp.Expr:
        if len(arguments) not in (2, 4) or arguments[1].kind != "ref" or arguments[1].parts:
            raise ModelError("write integral(f, s) over all ages, or integral(f, s, low, high)")
        name = arguments[1].name
        if name in self.scope.ranges:
            raise ModelError(f"'{name}' is an index, so it cannot be the variable of an integral")
        variable = self._variable(name)
        if name in self.scope.states and any(
            part.kind == "call" and part.parts[0].name == name for part in arguments[0].walk()
        ):
            raise ModelError(f"'{name}' is a state here. Give the variable of the integral another name")
        body = self._value(arguments[0], {**bound, name: variable})
        moving = [
            s for s in body.free_symbols if names.family_of(s.name) in self.scope.states and not s.is_Dummy
        ]
        if moving and not any(own.args[1] == variable for own in body.atoms(At)):
            raise ModelError(
                f"write {moving[0]}({name}) inside the integral, for the state at the age {name}"
            )
        if name != self.age.name:
            self._check_names_without_age(arguments[0], variable, body, bound)
        low, high = [self._value(limit, bound) for limit in arguments[2:]] or self.span
        return Integral(body, variable, low, high)

    def _check_names_without_age(
        self, integrand: Node, variable: sp.Symbol, body: sp.Expr, bound: Bindings
    ) -> None:
        """Whether a definition changes with age is known only later, so those are listed.

        What holds a state is likely to be meant at the outer age only as a factor, like S in I(s)*S.
        """
        pieces = zip(["*", *integrand.text.split()], integrand.parts, strict=False)
        factors = {id(part) for sign, part in pieces if integrand.kind == "product" and sign != "/"}
        called = {id(part.parts[0]) for part in integrand.walk() if part.kind == "call"}
        for ref in (part for part in integrand.walk() if part.kind == "ref" and id(part) not in called):
            if ref.name not in (*bound, variable.name):
                is_odd_state = ref.name in self.scope.states | self.scope.varying and id(ref) not in factors
                use = ref, variable.name, body.has(variable) and not is_odd_state
                if self._is_of_age(ref, bound):
                    self.warn_of_missing_age(*use)
                else:
                    self.without_age.append(use)

    def _is_of_age(self, ref: Node, bound: Bindings) -> bool:
        return ref.name in self.scope.functions and self.scope.functions[ref.name][0][-1:] == (self.age.name,)

    def warn_of_missing_age(self, ref: Node, variable: str, is_plausible: bool) -> None:
        f = ref.name
        reading = f"{f} is read as {f}({self.age}), not as {f}({variable})"
        if is_plausible:
            self.scope.note(f"Line {ref.line}: {reading}.")
        else:
            advice = f"write {f}({variable}) inside the integral, for its value at the age {variable}"
            self.doubt(reading, advice, ref.line)
