"""The one immutable statement of a model, from which everything else derives."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from functools import cached_property
from numbers import Integral, Real
from typing import Any, ClassVar, NoReturn, Self, TypeAlias

import sympy as sp

from epistab.model.domain import NONNEGATIVE, POSITIVE, REAL, Domain, domain_of
from epistab.model.events import Event
from epistab.model.functions import arithmetic
from epistab.model.functions.delays import Lag, lags_in
from epistab.model.language.expressions import evaluate_text
from epistab.model.language.text import plain
from epistab.model.names import family_of, spelt, suggestion
from epistab.model.source import Source
from epistab.model.structure import Structure
from epistab.model.validation import validated
from epistab.runtime.display import Displayable
from epistab.runtime.errors import ModelError
from epistab.runtime.hooks import filled
from epistab.runtime.internal import internal, internal_field

Value: TypeAlias = int | float | str | Fraction | sp.Expr


class FrozenMap(dict[Any, Any]):
    """A dictionary that cannot be changed and, unlike a mapping proxy, can be pickled."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("a model is immutable: use with_values() for a changed copy")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[Any, Any]]]:
        return type(self), (dict(self),)


@dataclass(frozen=True)
class Assumption:
    """One comparison from an ``assume`` line."""

    condition: sp.Basic
    line: int | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Model(Displayable):
    """The immutable system x' = f(x, p). Get one from :func:`load`, :func:`parse` or :func:`from_sympy`.

    ``states`` and ``parameters`` are SymPy symbols, and ``values`` and ``initial`` map them to exact numbers.
    ``rhs`` is f with every definition written out; ``written`` keeps the user's definitions as
    symbols, for display. Symbols read from text carry no SymPy assumptions: ``domain`` holds those.

    With delays, ``delayed_rhs`` holds the equations and ``rhs`` is their value at a constant state.
    That is all that equilibria and R0 depend on, so their code is the same with and without delays.
    """

    states: tuple[sp.Symbol, ...]
    rhs: tuple[sp.Expr, ...]
    written: tuple[sp.Expr, ...]
    parameters: tuple[sp.Symbol, ...]
    values: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    definitions: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    written_definitions: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    initial: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    delayed_rhs: tuple[sp.Expr, ...] = ()
    history: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)  # formulas in t, for t < 0
    infected: tuple[sp.Symbol, ...] = ()
    new_infections: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    dfe: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    assumptions: tuple[Assumption, ...] = ()
    real: frozenset[sp.Symbol] = frozenset()
    time: sp.Symbol | None = None
    structure: Structure | None = internal_field(None)
    events: tuple[Event, ...] = field(default=(), kw_only=True)
    name: str = "model"
    description: str = ""
    notes: tuple[str, ...] = ()
    source: Source = internal_field(Source())

    # The verbs. They run the analyses of the layers above, so api.py defines them.
    analyze: ClassVar[Callable[..., Any]]
    bifurcate: ClassVar[Callable[..., Any]]
    crossings: ClassVar[Callable[..., Any]]
    equilibria: ClassVar[Callable[..., Any]]
    frozen: ClassVar[Callable[..., "Model"]]
    portrait: ClassVar[Callable[..., Any]]
    simulate: ClassVar[Callable[..., Any]]
    sweep: ClassVar[Callable[..., Any]]
    threshold: ClassVar[Callable[..., Any]]
    verify: ClassVar[Callable[..., Any]]
    wave: ClassVar[Callable[..., Any]]

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if type(value) is dict:
                object.__setattr__(self, name, FrozenMap(value))

    def __repr__(self) -> str:
        return f"<Model {self.name}: {len(self.states)} states, {len(self.parameters)} parameters>"

    @cached_property
    @internal
    def symbols(self) -> dict[str, sp.Symbol]:
        others = [self.time] if self.time is not None else []
        return {spelt(s.name): s for s in (*self.states, *self.parameters, *self.definitions, *others)}

    @cached_property
    @internal
    def conditions(self) -> dict[sp.Symbol, list[sp.Basic]]:
        found: dict[sp.Symbol, list[sp.Basic]] = {}
        for assumption in self.assumptions:
            if assumption.condition.is_Relational:
                for symbol in assumption.condition.free_symbols:
                    found.setdefault(symbol, []).append(assumption.condition)
        return found

    @property
    @internal
    def equations(self) -> tuple[sp.Expr, ...]:
        return self.delayed_rhs or self.rhs

    @cached_property
    @internal
    def lags(self) -> list[Lag]:
        return lags_in(self.delayed_rhs)

    @property
    def delays(self) -> tuple[sp.Expr, ...]:
        """The distinct delays, with the ends of uniform windows. Empty for an ordinary model."""
        return tuple(dict.fromkeys(end for lag in self.lags for end in lag.window if end != 0))

    @cached_property
    @internal
    def state_set(self) -> frozenset[sp.Symbol]:
        return frozenset(self.states)

    @property
    @internal
    def changed_by_events(self) -> list[sp.Symbol]:
        targets = (target for event in self.events for target, _ in event.changes)
        return [p for p in dict.fromkeys(targets) if p not in self.state_set]

    def symbol(self, name: str | sp.Symbol) -> sp.Symbol:
        """The symbol of a state, parameter or definition."""
        key = spelt(plain(str(name))).replace(" ", "")
        if key not in self.symbols:
            raise self.source.error(f"'{name}' is not a name in this model.{suggestion(key, self.symbols)}")
        return self.symbols[key]

    def expression(self, text: str) -> sp.Expr:
        """Read an expression in the model's own names, with its definitions written out."""
        return evaluate_text(text, self.symbols).xreplace(self.definitions)

    def domain(self, symbol: sp.Symbol) -> Domain:
        """The range of a state or parameter: non-negative or positive unless the model says otherwise."""
        value = self.values.get(symbol)
        if symbol in self.real or (value is not None and value < 0):
            default = REAL
        else:
            default = NONNEGATIVE if symbol in self.state_set or symbol == self.time else POSITIVE
        conditions = self.conditions.get(symbol)
        return domain_of(symbol, conditions, default) if conditions else default

    @cached_property
    def missing_values(self) -> tuple[sp.Symbol, ...]:
        """The parameters of the equations that have no value."""
        missing = [p for p in self.parameters if p not in self.values]
        formulas = (*self.equations, *(self.structure.formulas if self.structure else ()))
        formulas += tuple(f for event in self.events for f in event.formulas)
        used = set().union(*(f.free_symbols for f in formulas)) if missing else set()
        return tuple(p for p in missing if p in used)

    @internal
    def members(self, name: str, among: tuple[sp.Symbol, ...], role: str) -> list[sp.Symbol]:
        key = spelt(plain(name)).replace(" ", "")
        found = [s for s in among if key in (spelt(s.name), family_of(s.name))]
        if key in self.source.sizes:
            raise self.source.error(
                f"'{name}' sets the range of an index, so it can only be changed in the file"
            )
        if found:
            return found
        known = self.symbols.get(key)
        if known in self.definitions:
            raise self.source.error(
                f"'{name}' is defined by a formula: set the names in that formula instead", known
            )
        if known in self.state_set:
            raise self.source.error(f"'{name}' is a state. Its initial value is set as '{name}(0)'")
        raise self.source.error(f"'{name}' is not a {role} of this model.{suggestion(key, map(str, among))}")

    def _exact(self, name: str, value: Value) -> sp.Expr:
        try:
            if isinstance(value, str):
                return self.expression(value)
            if isinstance(value, Integral | Fraction):
                return arithmetic.checked(sp.Rational(value))
            if isinstance(value, Real | sp.Float) and not isinstance(value, sp.Rational):
                if not math.isfinite(value):
                    raise ModelError(f"{value} is not a finite number")
                return arithmetic.decimal(repr(float(value)))
            if isinstance(value, sp.Expr):
                return arithmetic.checked(value)
            raise ModelError(f"a {type(value).__name__} is not a number")
        except ModelError as error:
            raise ModelError(f"the value of '{name}': {error.cause}") from None

    def with_values(self, values: Mapping[Any, Value] | None = None, /, **named: Value) -> Self:
        """A copy with other parameter values or, under keys like ``"S(0)"``, other initial values.

        The name of a vector or matrix sets all its entries. Floats are read as the decimals they print as.
        """
        numbers, initial, changed = dict(self.values), dict(self.initial), set()
        for key, given in {**(values or {}), **named}.items():
            name, value = str(key).strip(), self._exact(str(key), given)
            if name.endswith("(0)"):
                initial = dict.fromkeys(self.states, sp.S.Zero) | initial
                changed |= (states := set(self.members(name[:-3], self.states, "state")))
                initial |= dict.fromkeys(states, value)
                continue
            targets = self.members(name, self.parameters, "parameter")
            value = arithmetic.substituted(value, numbers)
            if not value.is_number:
                raise ModelError(f"the value of '{name}' must be a number, not {value}")
            numbers |= dict.fromkeys(targets, value)
        others = self.structure.fields_for(self, initial, changed) if self.structure and changed else {}
        return validated(replace(self, values=numbers, initial=initial, **others))

    def substitute(self, values: Mapping[Any, Value] | None = None, /, **named: Value) -> Self:
        """A copy in which parameters are replaced inside the equations, as for a paper's case ``nu = 0``."""
        rule = {
            target: self._exact(str(key), value)
            for key, value in {**(values or {}), **named}.items()
            for target in self.members(str(key), self.parameters, "parameter")
        }
        for p in self.changed_by_events:
            if p in rule:
                raise self.source.error(f"an event changes '{p}', so it cannot be replaced")
        self.with_values({p: value for p, value in rule.items() if value.is_number})
        return validated(self.replaced(rule))

    @internal
    def replaced(self, rule: Mapping[sp.Symbol, sp.Expr] | arithmetic.Substitution) -> Self:
        put = rule if isinstance(rule, arithmetic.Substitution) else arithmetic.Substitution(rule)
        rule = put.rule

        def each(mapping: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
            return {key: put(value) for key, value in mapping.items()}

        if not rule:
            return self
        kept = {p: a for a in self.assumptions if (p := put(a.condition)).free_symbols}
        rhs = tuple(map(put, self.rhs))
        return replace(
            self,
            rhs=rhs,
            written=tuple(map(put, self.written)),
            parameters=tuple(p for p in self.parameters if p not in rule),
            values={p: value for p, value in self.values.items() if p not in rule},
            definitions=each(self.definitions),
            written_definitions=each(self.written_definitions),
            initial=each(self.initial),
            delayed_rhs=tuple(map(put, self.delayed_rhs)),
            history=each(self.history),
            new_infections=each(self.new_infections),
            dfe=each(self.dfe),
            events=tuple(event.mapped(put) for event in self.events),
            structure=self.structure and self.structure.mapped(put),
            assumptions=tuple(Assumption(condition, a.line) for condition, a in kept.items()),
        )

    @cached_property
    @internal
    def at_values(self) -> arithmetic.Substitution:
        return arithmetic.Substitution(self.values)

    def __getstate__(self) -> dict[str, Any]:
        return {own.name: getattr(self, own.name) for own in fields(self)}  # without what is cached

    def __setstate__(self, state: dict[str, Any]) -> None:
        filled("verbs")  # a process that was sent a model may not have imported them
        vars(self).update(state)

    @cached_property
    @internal
    def numeric(self) -> Self:
        """The model with every value written into its equations."""
        return self.replaced(self.at_values)


def state_limits(model: Model) -> list[sp.Basic]:
    """What the ``assume`` lines say of the states, such as S + I <= N."""
    return [a.condition for a in model.assumptions if a.condition.has(*model.states)]


def state_equalities(model: Model) -> list[sp.Eq]:
    return [limit for limit in state_limits(model) if isinstance(limit, sp.Eq)]


def parameter_equalities(model: Model) -> list[sp.Eq]:
    """The assumed equalities among parameters, such as p + q == 1."""
    conditions = (a.condition for a in model.assumptions)
    return [own for own in conditions if isinstance(own, sp.Eq) and not own.has(*model.states)]


def tied_parameters(model: Model) -> list[set[sp.Symbol]]:
    return [own.free_symbols for own in parameter_equalities(model)]


def with_zeros(model: Model, zeros: Collection[sp.Symbol]) -> Model:
    """Zero is accepted at an open end of a range, so the ranges of these parameters are closed there."""
    closed = [
        sp.Ge(p, 0) if model.domain(p).lower == 0 else sp.Le(p, 0)
        for p in model.parameters
        if p in zeros and 0 in (model.domain(p).lower, model.domain(p).upper)
    ]
    strict = [c.strict.canonical for c in closed]
    kept = (
        a for a in model.assumptions if not (a.condition.is_Relational and a.condition.canonical in strict)
    )
    return replace(model, assumptions=(*kept, *map(Assumption, closed))) if closed else model
