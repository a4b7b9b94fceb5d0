"""The ordinary model with the same steady states: each integral is a constant times a total."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import sympy as sp

from epistab.classes.shared.criteria import new_symbol
from epistab.classes.shared.memory.structure import AGE, Memory, Moment
from epistab.model.functions.delays import shifted
from epistab.model.functions.integrals import Integral
from epistab.model.model import Model
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.algebra.terms import terms
from epistab.symbolic.threshold.transmission import default_new_infections


class Reduction:
    """At a steady state a cohort is what enters it times its survival. So an integral over a state is its
    total times a mean, and one over the past is the present value times a mass. ``constants`` names those.

    The survival leaves out losses that depend on the states. With those, or with gains at every age, the
    ordinary model is not ``is_exact``, and serves only to start a search.
    """

    def __init__(self, model: Model) -> None:
        assert isinstance(model.structure, Memory)
        self.model, self.memory, self.rates = (
            model,
            model.structure,
            dict(zip(model.states, model.rhs, strict=True)),
        )
        self.aged = [x for x in model.states if x in self.memory.entering]
        self.plain = [x for x in model.states if x not in self.aged]
        self.cohorts = [*self.aged, *(c for c in self.memory.entering if c not in self.aged)]
        self.moving = {*model.states, *self.memory.moments, sp.Symbol("t")}
        self.constants: dict[Moment, sp.Symbol] = {}
        self.losses: dict[sp.Symbol, list[tuple[sp.Expr, sp.Expr]]] = {x: [] for x in self.cohorts}
        self.gains: dict[sp.Symbol, list[tuple[sp.Expr, sp.Expr]]] = {x: [] for x in self.cohorts}
        for x in self.aged:
            self._sort_terms(x)
        self.steady = {name: self._steady(moment) for name, moment in self.memory.moments.items()}
        rhs = tuple(
            (self._balance(x) if x in self.aged else self.rates[x]).xreplace(self.steady)
            for x in model.states
        )
        self.new = {x: self._summed(x, f).xreplace(self.steady) for x, f in self.split.items()}
        self._rhs = rhs
        # In these the past is unrelated to the present, so what they conserve is conserved at all times.
        apart = {
            name: f if self.memory.moments[name].cohort in self.aged else name * f
            for name, f in self.steady.items()
        }
        self.balances = [
            (self._balance(x) if x in self.aged else self.rates[x]).xreplace(apart) for x in model.states
        ]

    def _sort_terms(self, x: sp.Symbol) -> None:
        """Into losses factor*weight*x and gains factor*weight, where the weight alone holds the age."""
        for factor, weight in self._terms(self.rates[x], x):
            if factor.has(x):
                self.losses[x].append((-factor / x, weight))
            else:
                self.gains[x].append((factor, weight))

    def _terms(self, rate: sp.Expr, x: sp.Symbol) -> Iterator[tuple[sp.Expr, sp.Expr]]:
        for term in terms(rate, {AGE, *self.aged}, keep_pools=False):
            own, weight = term.shape.as_independent(AGE, as_Add=False)
            if own not in (1, x) or weight.has(*self.moving):
                cause = (
                    f"the equation of {x} must be linear in {x}, hold other states with an age only under "
                    "integrals, and have terms that are a function of age times one of the states"
                )
                raise self.model.source.error(cause, x)
            if term.value != 0:
                yield term.coefficient * own, weight

    def decay(self, cohort: sp.Symbol) -> sp.Expr:
        """The rate of loss at each age, as far as it depends on no state."""
        parts = (
            term for factor, weight in self.losses[cohort] for term in terms(factor * weight, self.moving)
        )
        return sp.Add(*(term.value for term in parts if term.shape == 1))

    def _constant(self, moment: Moment) -> sp.Expr:
        is_aged = moment.cohort in self.aged
        if moment.weight is None and not is_aged:
            return sp.S.One
        is_plain = (moment.low, moment.high) == (0, self.memory.end) if is_aged else moment.high != sp.oo
        if moment.weight == 1 and is_plain:
            return sp.S.One if is_aged else moment.high - moment.low
        if not is_aged:  # a kernel has one mass, whatever it delays
            past = (m for m in self.constants if m.cohort not in self.aged)
            moment = next((m for m in past if replace(m, cohort=moment.cohort) == moment), moment)
        n, letter = len(self.constants) + 1, "m" if is_aged else "K"
        return self.constants.setdefault(
            moment, new_symbol(self.model, f"{letter}_{n}", f"mean_{n}", f"mass_{n}")
        )

    def _steady(self, moment: Moment) -> sp.Expr:
        """A weight on a state is multiplied out, so that one state's loss is seen to be another's gain."""
        if moment.cohort not in self.aged:
            return self._constant(moment) * self.memory.entering[moment.cohort]
        if moment.weight is None:
            return self._constant(moment) * moment.cohort
        parts = terms(moment.weight, {AGE}, keep_pools=False)
        return (
            sp.Add(*(p.coefficient * self._constant(replace(moment, weight=p.shape)) for p in parts))
            * moment.cohort
        )

    def _summed(self, x: sp.Symbol, rates: tuple[sp.Expr, sp.Expr]) -> sp.Expr:
        """A rate at age 0, or of a state without age, plus the integral of a rate along the cohort."""
        total = rates[0]
        for factor, weight in self._terms(rates[1], x):
            cohort = x if factor.has(x) else sp.S.One
            total += factor * self._constant(Moment(cohort, weight, sp.S.Zero, self.memory.end))
        return total

    def _balance(self, x: sp.Symbol) -> sp.Expr:
        end = self.memory.end
        leaving = 0 if end == sp.oo else self._constant(Moment(x, None, end, end)) * x
        return self._summed(x, (self.memory.entering[x], self.rates[x])) - leaving

    @cached_property
    def split(self) -> dict[sp.Symbol, tuple[sp.Expr, sp.Expr]]:
        """The new infections of each state, as :meth:`_summed` takes them."""
        return dict(getattr(self.memory, "split", {})) or {
            x: (f, sp.S.Zero) for x, f in self.model.new_infections.items()
        }

    def _varying(self) -> Iterator[tuple[sp.Symbol, sp.Expr]]:
        for x in self.aged:
            yield from ((x, factor) for factor, _ in self.gains[x])
            yield from (
                (x, t.value)
                for factor, _ in self.losses[x]
                for t in terms(factor, self.moving)
                if t.shape != 1
            )

    @property
    def is_exact(self) -> bool:
        return not any(self._varying())

    @property
    def is_exact_at_rest(self) -> bool:
        """Whether it has the disease-free state and the R0 of the model."""
        zeros = dict.fromkeys(self.model.infected, sp.S.Zero)
        has_gains = any(self.gains[x] for x in self.model.infected if x in self.aged)
        return not has_gains and all(f.xreplace(self.steady).xreplace(zeros) == 0 for _, f in self._varying())

    def require_exact(self) -> None:
        if not self.is_exact:
            raise NotApplicable(
                "the states change survival, or enter at every age, so profiles have no fixed shape"
            )

    @cached_property
    def _plain(self) -> Model:
        model = self.model
        return replace(
            model,
            rhs=self._rhs,
            written=self._rhs,
            parameters=(*model.parameters, *self.constants.values()),
            definitions={},
            written_definitions={},
            new_infections=self.new,
            initial={} if self.aged else model.initial,
            history={},
            structure=None,
        )

    def default_split(self, infected: tuple[sp.Symbol, ...]) -> dict[sp.Symbol, sp.Expr]:
        """That knows a relapse by its delay, so it is shown one in the place of each integral."""
        past = {name: shifted(f, sp.Symbol(".delay"), self.model.states) for name, f in self.steady.items()}
        delayed = tuple(f.xreplace(past) for f in self.model.rhs)
        return default_new_infections(replace(self._plain, delayed_rhs=delayed, infected=infected))

    @cached_property
    def ordinary(self) -> Model:
        """Without values for the constants."""
        found = self._plain
        if self.new or not found.infected:
            return found
        split = self.default_split(found.infected)
        return found if split == default_new_infections(found) else replace(found, new_infections=split)

    def survival(self, cohort: sp.Expr) -> sp.Expr:
        if cohort not in self.aged:
            return sp.S.One
        decay, earlier = self.decay(cohort), sp.Dummy("u", dummy_index=4)
        lost = Integral(decay.xreplace({AGE: earlier}), earlier, 0, AGE) if decay.has(AGE) else decay * AGE
        return sp.exp(-lost)

    def weighted(self, moment: Moment, factor: sp.Expr = sp.S.One) -> sp.Expr:
        """The moment of the survival times a function of age."""
        profile = self.survival(moment.cohort) * factor
        if moment.weight is None:
            return profile.xreplace({AGE: moment.high})
        return Integral(moment.weight * profile, AGE, moment.low, moment.high)

    def stay(self, cohort: sp.Expr) -> sp.Expr:
        """The mean time in a state with an age. The constants of other cohorts are not divided by it."""
        if cohort not in self.aged:
            return sp.S.One
        if self.memory.end == sp.oo and not self.decay(cohort).has(AGE):
            return 1 / self.decay(cohort)
        return self.weighted(Moment(cohort, sp.S.One, sp.S.Zero, self.memory.end))

    @property
    def integrals(self) -> dict[sp.Symbol, sp.Expr]:
        """What each constant stands for."""
        return {name: self.weighted(m) / self.stay(m.cohort) for m, name in self.constants.items()}
