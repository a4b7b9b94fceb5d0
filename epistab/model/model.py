"""The one immutable statement of a model, from which everything else derives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from functools import cached_property
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NoReturn, Self, TypeAlias

import sympy as sp
from sympy.core.function import AppliedUndef

from epistab.classes.age.model.structure import STABLE_AGE, AgeStructure, unnamed
from epistab.classes.space.model.structure import SpaceStructure
from epistab.model import arithmetic
from epistab.model.delays import Lag, lags_in
from epistab.model.domain import NONNEGATIVE, POSITIVE, REAL, Domain, domain_of
from epistab.model.events import Event
from epistab.model.language.expressions import evaluate_text
from epistab.model.language.text import plain
from epistab.model.names import family_of, spelt, suggestion
from epistab.model.validation import validated
from epistab.runtime.display import Displayable
from epistab.runtime.errors import ModelError, NotApplicable

Value: TypeAlias = int | float | str | Fraction | sp.Expr
_FREEZE = "It can be simulated. To analyse it, freeze it at a time: --at TIME, or model.frozen(time)"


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
    """The system x' = f(x, p), with what is known of its states x and parameters p.

    ``rhs`` is f with every definition written out; ``written`` keeps the user's definitions as
    symbols, for display. Symbols read from text carry no SymPy assumptions: ``domain`` holds those.

    With delays, ``delayed_rhs`` holds the equations and ``rhs`` is their value at a constant state.
    That is all that equilibria and R0 depend on, so their code is the same for both classes.

    With ``age``, ``rhs`` is the rate of change along a cohort and may hold integrals over age. With ``space``
    it holds the equations of states that are the same everywhere.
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
    age: AgeStructure | None = field(default=None, kw_only=True)
    space: SpaceStructure | None = field(default=None, kw_only=True)
    events: tuple[Event, ...] = field(default=(), kw_only=True)
    name: str = "model"
    description: str = ""
    notes: tuple[str, ...] = ()
    _origin: str | None = None
    _claims: str = ""  # the claim lines of its file, at their line numbers
    _path: Path | None = None
    _text: str = field(
        default="", kw_only=True
    )  # as it was read, in the model language; later changes are not in it
    _format: str = field(default="model", kw_only=True)  # that it was read from
    _lines: Mapping[Any, int] = field(default_factory=dict)  # of symbols, and of ("dfe", symbol) and the like
    _sizes: frozenset[str] = frozenset()  # parameters that the index ranges were built from

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if type(value) is dict:
                object.__setattr__(self, name, FrozenMap(value))

    def __repr__(self) -> str:
        return f"<Model {self.name}: {len(self.states)} states, {len(self.parameters)} parameters>"

    @cached_property
    def _symbols(self) -> dict[str, sp.Symbol]:
        others = [self.time] if self.time is not None else []
        return {spelt(s.name): s for s in (*self.states, *self.parameters, *self.definitions, *others)}

    @cached_property
    def _conditions(self) -> dict[sp.Symbol, list[sp.Basic]]:
        found: dict[sp.Symbol, list[sp.Basic]] = {}
        for assumption in self.assumptions:
            if assumption.condition.is_Relational:
                for symbol in assumption.condition.free_symbols:
                    found.setdefault(symbol, []).append(assumption.condition)
        return found

    @property
    def _equations(self) -> tuple[sp.Expr, ...]:
        return self.delayed_rhs or self.rhs

    @cached_property
    def _lags(self) -> list[Lag]:
        return lags_in(self.delayed_rhs)

    @property
    def delays(self) -> tuple[sp.Expr, ...]:
        """The distinct delays, with the ends of uniform windows. Empty for an ordinary model."""
        return tuple(dict.fromkeys(end for lag in self._lags for end in lag.window if end != 0))

    @cached_property
    def _state_set(self) -> frozenset[sp.Symbol]:
        return frozenset(self.states)

    @property
    def _changed_by_events(self) -> list[sp.Symbol]:
        targets = (target for event in self.events for target, _ in event.changes)
        return [p for p in dict.fromkeys(targets) if p not in self._state_set]

    def _kind(self, has_infection: bool) -> str:
        """Of an equilibrium."""
        return "other" if not self.infected else "endemic" if has_infection else "disease-free"

    def _error(self, cause: str, about: Any = None) -> ModelError:
        return ModelError(cause, self._lines.get(about), self._origin)

    def symbol(self, name: str | sp.Symbol) -> sp.Symbol:
        """The symbol of a state, parameter or definition."""
        key = spelt(plain(str(name))).replace(" ", "")
        if key not in self._symbols:
            raise self._error(f"'{name}' is not a name in this model.{suggestion(key, self._symbols)}")
        return self._symbols[key]

    def expression(self, text: str) -> sp.Expr:
        """Read an expression in the model's own names, with its definitions written out."""
        return evaluate_text(text, self._symbols).xreplace(self.definitions)

    def domain(self, symbol: sp.Symbol) -> Domain:
        """The range of a state or parameter: non-negative or positive unless the model says otherwise."""
        value = self.values.get(symbol)
        if symbol in self.real or (value is not None and value < 0):
            default = REAL
        else:
            default = NONNEGATIVE if symbol in self._state_set or symbol == self.time else POSITIVE
        conditions = self._conditions.get(symbol)
        return domain_of(symbol, conditions, default) if conditions else default

    @cached_property
    def missing_values(self) -> tuple[sp.Symbol, ...]:
        """The parameters of the equations that have no value."""
        missing = [p for p in self.parameters if p not in self.values]
        formulas = (*self._equations, *(f for own in (self.age, self.space) if own for f in own.formulas))
        formulas += tuple(f for event in self.events for f in event.formulas)
        used = set().union(*(f.free_symbols for f in formulas)) if missing else set()
        return tuple(p for p in missing if p in used)

    @cached_property
    def _unknown_rates(self) -> list[str]:
        """The functions of age that have no formula."""
        if not self.age:
            return []
        calls = set().union(*(unnamed(f).atoms(AppliedUndef) for f in (*self.rhs, *self.age.formulas)))
        return sorted({str(call.func) for call in calls if family_of(str(call.func)) != STABLE_AGE})

    def _require_values(self, also: tuple[sp.Symbol, ...] = ()) -> None:
        for missing in (*self.missing_values, *also):
            raise self._error(f"'{missing}' has no value. Give it one in the file or with --set", missing)

    def _require_ageless(self) -> None:
        if self.age:
            raise NotApplicable("the model has age structure, which this method does not cover: use analyze")

    def _require_autonomous(self) -> None:
        """What every method for ordinary and delay equations asks first."""
        self._require_ageless()
        self._require_constant_rates()

    def _require_no_events(self) -> None:
        for event in self.events:
            cause = f"the model has events, so it has no equilibria and no next-generation R0. {_FREEZE}"
            raise ModelError(cause, event.line, self._origin)

    def _require_constant_rates(self) -> None:
        self._require_no_events()
        births = self.age.boundary.items() if self.age else ()
        for state, f in (*zip(self.states, self._equations, strict=True), *births):
            if self.time is not None and f.has(self.time):
                raise self._error(
                    f"the equation of {state} depends on the time {self.time}, so the model has no "
                    f"equilibria and no next-generation R0. {_FREEZE}",
                    state,
                )

    def _require_well_mixed(self) -> None:
        self._require_ageless()
        if self.space:
            raise NotApplicable(
                "the model is in space, which this method does not cover: use analyze or wave"
            )

    @cached_property
    def _uniform(self) -> Self:
        """The model without its space. Only its steady states and R0 mean anything if it has difference
        equations.
        """
        return replace(self, space=None, written=self._equations, written_definitions={})

    def _require_ordinary(self, instead: str) -> None:
        self._require_well_mixed()
        if self.delays:
            raise NotApplicable(f"the model has delays: {instead}")

    def _require_infected(self) -> None:
        if not self.infected:
            raise NotApplicable(
                "the model has no 'infected:' line, so it has no disease-free state and no R0"
            )

    def _members(self, name: str, among: tuple[sp.Symbol, ...], role: str) -> list[sp.Symbol]:
        key = spelt(plain(name)).replace(" ", "")
        found = [s for s in among if key in (spelt(s.name), family_of(s.name))]
        if key in self._sizes:
            raise self._error(f"'{name}' sets the range of an index, so it can only be changed in the file")
        if found:
            return found
        known = self._symbols.get(key)
        if known in self.definitions:
            raise self._error(
                f"'{name}' is defined by a formula: set the names in that formula instead", known
            )
        if known in self._state_set:
            raise self._error(f"'{name}' is a state. Its initial value is set as '{name}(0)'")
        raise self._error(f"'{name}' is not a {role} of this model.{suggestion(key, map(str, among))}")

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
        numbers, initial, space = dict(self.values), dict(self.initial), self.space
        for key, given in {**(values or {}), **named}.items():
            name, value = str(key).strip(), self._exact(str(key), given)
            if name.endswith("(0)"):
                initial = dict.fromkeys(self.states, sp.S.Zero) | initial
                changed = dict.fromkeys(self._members(name[:-3], self.states, "state"), value)
                initial |= changed
                space = space and replace(space, initial={**initial, **space.initial, **changed})
                continue
            targets = self._members(name, self.parameters, "parameter")
            value = arithmetic.substituted(value, numbers)
            if not value.is_number:
                raise ModelError(f"the value of '{name}' must be a number, not {value}")
            numbers |= dict.fromkeys(targets, value)
        is_pinned = space and self.dfe and all(self.initial.get(x) == value for x, value in self.dfe.items())
        dfe = {x: initial[x] for x in self.dfe} if is_pinned else self.dfe  # the state that a front meets
        return validated(replace(self, values=numbers, initial=initial, space=space, dfe=dfe))

    def substitute(self, values: Mapping[Any, Value] | None = None, /, **named: Value) -> Self:
        """A copy in which parameters are replaced inside the equations, as for a paper's case ``nu = 0``."""
        rule = {
            target: self._exact(str(key), value)
            for key, value in {**(values or {}), **named}.items()
            for target in self._members(str(key), self.parameters, "parameter")
        }
        for p in self._changed_by_events:
            if p in rule:
                raise self._error(f"an event changes '{p}', so it cannot be replaced")
        self.with_values({p: value for p, value in rule.items() if value.is_number})
        return validated(self._replaced(rule))

    def _replaced(self, rule: Mapping[sp.Symbol, sp.Expr] | arithmetic.Substitution) -> Self:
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
            age=self.age and self.age.mapped(put),
            space=self.space and self.space.mapped(put),
            assumptions=tuple(Assumption(condition, a.line) for condition, a in kept.items()),
        )

    @cached_property
    def _at_values(self) -> arithmetic.Substitution:
        return arithmetic.Substitution(self.values)

    def __getstate__(self) -> dict[str, Any]:
        return {own.name: getattr(self, own.name) for own in fields(self)}  # without what is cached

    @cached_property
    def _numeric(self) -> Self:
        """The model with every value written into its equations."""
        return self._replaced(self._at_values)
