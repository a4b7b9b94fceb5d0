"""Rates that vary with season or place: the model of their means, and the linearised infection."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy as sp

from epistab.classes.shared.criteria import MOST_STATES, new_symbol, r0_formulas, with_balanced_rates
from epistab.classes.shared.results import Derived
from epistab.model.domain import Domain
from epistab.model.functions import arithmetic
from epistab.model.functions.integrals import Integral
from epistab.model.model import Model
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.numeric.solvers.panels import Mesh
from epistab.numeric.solvers.switches import switching_times
from epistab.runtime.budget import budgeted, current_budget, time_budget
from epistab.runtime.errors import NotApplicable
from epistab.runtime.steps import Steps
from epistab.symbolic.algebra.jacobian import jacobian_of
from epistab.symbolic.algebra.terms import terms
from epistab.symbolic.equilibria.strains import invaders, invading_states
from epistab.symbolic.equilibria.without_infection import UNDEFINED
from epistab.symbolic.structure.conservation import conserved_weights
from epistab.symbolic.threshold.transmission import new_infections

_MOST_TERMS = 500  # of a product that is multiplied out


def rounded(value: float, scale: float = 0) -> sp.Expr:
    """A computed integral as an exact number: a simple fraction if it is one to within rounding."""
    simple = sp.Rational(value).limit_denominator(1000)
    is_simple = abs(float(simple) - value) <= 1e-12 * max(scale, abs(value))
    return simple if is_simple else arithmetic.decimal(f"{value:.14g}")


def _by_gamma_function(integral: Integral) -> sp.Expr:
    """Of a sum of terms c s^n exp(-k s) over all s > 0, which SymPy takes seconds to find."""
    body, s, low, high = integral.args
    if (low, high) != (0, sp.oo) or body.has(Integral):
        return integral
    total = sp.S.Zero
    for term in terms(body, {s}, keep_pools=False):
        factors = sp.Mul.make_args(term.shape)
        exponent = sp.Add(*(f.args[0] for f in factors if isinstance(f, sp.exp)))
        base, power = sp.Mul(*(f for f in factors if not isinstance(f, sp.exp))).as_base_exp()
        power, rate = power if base == s else sp.S.Zero, -exponent.diff(s)
        if (
            base not in (s, 1)
            or rate.has(s)
            or power.has(s)
            or not (rate.is_positive and (power + 1).is_positive)
        ):
            return integral
        total += (
            term.coefficient
            * sp.exp(exponent.xreplace({s: sp.S.Zero}))
            * sp.gamma(power + 1)
            / rate ** (power + 1)
        )
    return total


def _split_at_switch(integral: Integral) -> sp.Expr:
    """Over all s > 0, with one switch at s = c > 0: the integral up to c, and that of f(s + c) from 0 on."""
    body, s, low, high = integral.args
    conditions = {pair.cond for own in body.atoms(sp.Piecewise) for pair in own.args} - {sp.true}
    if (low, high) != (0, sp.oo) or body.has(Integral) or len(conditions) != 1:
        return integral
    (condition,) = conditions
    if not isinstance(condition, sp.Lt | sp.Le | sp.Gt | sp.Ge) or s not in condition.args:
        return integral
    is_before = condition.lts == s
    switch = condition.gts if is_before else condition.lts
    if switch.has(s) or not switch.is_positive:
        return integral
    before, after = (body.xreplace({condition: sp.S(holds)}) for holds in (is_before, not is_before))
    return Integral(before, s, 0, switch) + Integral(after.xreplace({s: s + switch}), s, 0, sp.oo)


@budgeted
def _closed_forms(
    integrals: Mapping[sp.Symbol, sp.Expr], signed: frozenset[sp.Symbol], vanishing: frozenset[sp.Symbol]
) -> dict[sp.Symbol, sp.Expr]:
    """Those that SymPy finds without special cases. Parameters that are in neither set are positive."""
    found = {}
    for name, formula in integrals.items():
        inner = {own.args[1]: sp.Dummy(positive=True) for own in formula.atoms(Integral) if own.args[2] == 0}
        rule = {p: sp.Dummy(positive=True) for p in formula.free_symbols - signed}
        rule |= {p: sp.Dummy(nonnegative=True) for p in rule.keys() & vanishing}
        positive = formula.xreplace(rule | inner).replace(
            lambda part: isinstance(part, Integral), _split_at_switch
        )
        if positive.has(sp.Piecewise, sp.floor, sp.Mod, sp.Min, sp.Max, sp.Abs):
            continue
        if any(
            part.has(sp.exp, sp.log, sp.sin, sp.cos) for own in formula.atoms(sp.exp) for part in own.args
        ):
            continue
        value = positive.replace(lambda part: isinstance(part, Integral), _by_gamma_function).doit()
        if not value.has(sp.Integral, sp.Piecewise, sp.oo, sp.zoo, sp.nan, sp.I, sp.meijerg, sp.hyper):
            found[name] = sp.factor(value.xreplace({dummy: p for p, dummy in rule.items()}))
    return found


def closed_forms(
    model: Model,
    integrals: Mapping[sp.Symbol, sp.Expr],
    steps: Steps,
    domains: Mapping[sp.Symbol, Domain] | None = None,
) -> dict[sp.Symbol, sp.Expr]:
    """They get a fifth of the budget, since many integrals have none.

    They hold throughout the ``domains``. Without those, a parameter that cannot be negative is positive.
    One that is undefined where the model sets a parameter to 0, as (1 - exp(-m h))/m is, is left out. So is
    one with the number pi, where the model has a name pi: written down, the two would be the same.
    """
    used = sp.Tuple(*integrals.values()).free_symbols
    given = {p: own for p, own in (domains or {}).items() if p in used}
    signed = frozenset(p for p in model.parameters if not given.get(p, model.domain(p)).is_nonnegative)
    vanishing = frozenset(p for p, own in given.items() if own.holds(sp.S.Zero)) - signed
    with time_budget(current_budget() / 5):
        found = (
            steps.attempt("Closed forms", _closed_forms, integrals, signed, vanishing) if integrals else None
        )
    zeros = {p: value for p, value in model.values.items() if value == 0}
    barred = (*UNDEFINED, sp.pi) if "pi" in model.symbols else UNDEFINED
    return {name: f for name, f in (found or {}).items() if not sp.Tuple(f, f.xreplace(zeros)).has(*barred)}


def closed_forms_for_proofs(
    model: Model, integrals: Mapping[sp.Symbol, sp.Expr], domains: Mapping[sp.Symbol, Domain]
) -> dict[sp.Symbol, sp.Expr]:
    """Those that hold throughout the domains, and that a claim can write: it has no erf, gamma or expint."""
    return {
        name: f
        for name, f in closed_forms(model, integrals, Steps(), domains).items()
        if all(own.func.__name__ in arithmetic.FUNCTIONS for own in f.atoms(sp.Function))
        and f.atoms(sp.NumberSymbol) <= {sp.pi, sp.E}
    }


def breaks_of(formulas: Sequence[sp.Expr], variable: sp.Symbol, start: float, end: float) -> list[float]:
    moved = [f.xreplace({variable: variable + sp.Rational(start)}) for f in formulas]
    return [start + place for place in switching_times(moved, variable, end - start)]


def law_matrix(rates: Sequence[sp.Expr], states: Sequence[sp.Symbol], present: Array) -> Array:
    """A row of weights for each total that the rates conserve while only these states are present."""
    zeros = {x: sp.S.Zero for x, is_there in zip(states, present, strict=True) if not is_there}
    kept = {x: f.xreplace(zeros) for x, f in zip(states, rates, strict=True) if x not in zeros}
    laws = conserved_weights(tuple(kept.values()), tuple(kept)) if kept else []
    rows = [[float(law.get(x, 0)) for x in states] for law in laws if all(w.is_number for w in law.values())]
    return np.reshape(rows, (-1, len(states)))


class Averages:
    """``rates`` names each largest part of the equations that holds the variable but no state."""

    def __init__(
        self, model: Model, variable: sp.Symbol, ends: tuple[sp.Expr, sp.Expr], more: Iterable[sp.Expr] = ()
    ) -> None:
        """``more`` are other formulas that the mesh must resolve."""
        self.model, self.variable, self.ends = model, variable, ends
        self.rates: dict[sp.Expr, sp.Symbol] = {}
        self._has_products = False
        rhs = tuple(map(self._named, model.rhs))
        split = {x: self._named(f) for x, f in model.new_infections.items()}
        initial = {x: self._named(f) for x, f in model.initial.items()}
        for formula in more:
            self._named(formula)
        self.symbolic = replace(
            model,
            rhs=rhs,
            written=rhs,
            new_infections=split,
            initial=initial,
            parameters=(*model.parameters, *self.rates.values()),
            definitions={name: f for name, f in model.definitions.items() if not f.has(variable)},
            written_definitions={},
            time=None,
            structure=None,
        )
        self._by_factors = None
        if model.infected and not split and self._has_products:
            self._by_factors = _Factors(model, variable, ends)
            self._adopt(self._by_factors.split)

    def _adopt(self, apart: list[sp.Expr]) -> None:
        """One name for a(t)*n(t) hides that a*n*x - a*x*y is the contact a*x*(n - y). So the new infections
        are read with a name for each factor, and stated where that makes a difference.
        """
        whole = new_infections(self.symbolic)
        back = {name: rate for rate, name in self.rates.items()}
        if any(sp.expand_mul(f.xreplace(back) - g) != 0 for f, g in zip(whole.values(), apart, strict=True)):
            split = dict(zip(whole, map(self._named, apart), strict=True))
            parameters = (*self.model.parameters, *self.rates.values())
            self.symbolic = replace(self.symbolic, new_infections=split, parameters=parameters)

    def _name(self, rate: sp.Expr) -> sp.Symbol:
        n = len(self.rates) + 1
        return self.rates.setdefault(rate, new_symbol(self.model, f"m_{n}", f"mean_{n}", f"average_{n}"))

    def _named(self, part: sp.Basic) -> sp.Basic:
        states = self.model.state_set
        if self.variable not in part.free_symbols:
            return part
        if part.is_Mul:
            rates = [f for f in part.args if f.has(self.variable) and states.isdisjoint(f.free_symbols)]
            sums = [f for f in part.args if f.has(self.variable) and f.is_Add and f not in rates]
            is_product = len(rates) + len(sums) > 1
            self._has_products |= is_product
            if is_product and 1 < math.prod(len(f.args) for f in sums) <= _MOST_TERMS:
                # Multiplied out, so that a*(n - y) has the mean of a*n, as a*n - a*y has.
                whole, rest = sums[0].as_independent(*states, as_Add=True)
                factor = sp.Mul(*(f for f in part.args if f != sums[0]))
                return sp.Add(*(self._named(factor * f) for f in (whole, *sp.Add.make_args(rest))))
            # A lone sum is opened, so that its terms can be matched, but it keeps the sign before it.
            others = (self._named(f) for f in part.args if f not in rates)
            return sp.Mul(
                self._name(sp.Mul(*rates)) if len(rates) > 1 else self._named(sp.Mul(*rates)), *others
            )
        if isinstance(part, sp.Expr) and not part.is_Add and states.isdisjoint(part.free_symbols):
            return self._name(part)
        if isinstance(part, sp.Piecewise) and all(states.isdisjoint(c.free_symbols) for _, c in part.args):
            cases = range(len(part.args))
            shares = (sp.Piecewise(*((int(k == n), part.args[k].cond) for k in cases)) for n in cases)
            return sp.Add(*(self._named(s * own.expr) for s, own in zip(shares, part.args, strict=True)))
        return part.func(*map(self._named, part.args))

    @cached_property
    def function(self) -> Callable[[Array], Array]:
        """The values of the rates at any places."""
        rates = list(map(self.model.at_values, self.rates))
        for name in sorted(set().union(*(f.free_symbols for f in rates)) - {self.variable}, key=str):
            raise self.model.source.error(
                f"'{name}' has no value. Give it one in the file or with --set", name
            )
        compiled = Compiled(rates, [self.variable])

        def values(places: Array) -> Array:
            if not np.isfinite(found := compiled(places[None])).all():
                where = places[~np.isfinite(found).all(axis=0)][0]
                raise NotApplicable(f"a rate is undefined or infinite at {self.variable} = {where:.6g}")
            return found

        return values

    @cached_property
    def mesh(self) -> Mesh:
        """On which the rates are polynomials."""
        start, end = (float(self.model.at_values(own)) for own in self.ends)
        breaks = breaks_of(list(map(self.model.at_values, self.rates)), self.variable, start, end)
        mesh = Mesh.over(start, end, breaks, 10)
        return mesh.resolving(self.function, 1e-10) if self.rates else mesh

    @cached_property
    def averaged(self) -> Model:
        """Without values for the means, if the model itself lacks values."""
        if self.model.missing_values:
            return self.symbolic
        mesh = replace(self.mesh, order=14)
        rows = self.function(mesh.nodes)
        means = (rounded(row @ mesh.weights / mesh.length, np.abs(row).max()) for row in rows)
        return replace(
            self.symbolic, values={**self.model.values, **dict(zip(self.rates.values(), means, strict=True))}
        )

    @cached_property
    def split(self) -> list[sp.Expr]:
        """The new infections into each infected state."""
        back = {name: rate for rate, name in self.rates.items()}
        return [f.xreplace(back) for f in new_infections(self.symbolic).values()]

    def invaders(self, rows: Array, places: Array) -> Iterator[tuple[str, list[int], Array, Array]]:
        """Each strain that is absent from these profiles: its name, its states, and F and V at each place.

        One is left out where the signs of F and V do not make a threshold.
        """
        if self._by_factors:
            yield from self._by_factors.invaders(rows, places)
            return
        model, back = self.model, {name: rate for rate, name in self.rates.items()}
        absent = [x for x, row in zip(model.states, rows, strict=True) if not row.any()]
        groups = invading_states(self.symbolic, absent)
        for name, pair in invaders(self.symbolic, absent).items():
            entries = [model.at_values(f.xreplace(back)) for matrix in pair for f in matrix]
            found = Compiled(entries, [*model.states, self.variable])(np.vstack([rows, places]))
            F, V = found.reshape(2, *pair[0].shape, -1).transpose(0, 3, 1, 2)
            least = min(F.min(), (V * (np.eye(pair[0].rows) - 1)).min())
            if np.isfinite(found).all() and least >= -1e-13 * np.abs(found).max():
                yield name.name, [model.states.index(x) for x in groups[name]], F, V

    @cached_property
    def is_balanced(self) -> bool:
        """Whether a total is conserved only on average, with infection or without."""
        if self.model.missing_values:
            return False
        states, put = self.model.states, self.model.at_values
        faces = np.ones(len(states), bool), np.array([x not in self.model.infected for x in states])
        counts = ((len(law_matrix(self.averaged.numeric.rhs, states, own)), own) for own in faces)
        return any(
            count and count > len(law_matrix(list(map(put, self.symbolic.rhs)), states, own))
            for count, own in counts
        )

    def mean(self, formula: sp.Expr) -> sp.Expr:
        return Integral(formula, self.variable, *self.ends) / (self.ends[1] - self.ends[0])

    def matrices(
        self, steps: Steps, may_be_uniform: bool = True
    ) -> tuple[sp.Matrix, sp.Matrix, list[Derived]]:
        """F and V as functions of the variable, and what the averaged model gives.

        A disease-free state that is not constant stays in them as unknown functions.
        """
        model, derived = self.model, []
        if len(model.states) > MOST_STATES:
            raise NotApplicable(f"the model has more than {MOST_STATES} states")
        zeros = dict.fromkeys(model.infected, sp.S.Zero)
        rest = {x: sp.Function(f"{x}_0")(self.variable) for x in model.states} | zeros
        symbolic = with_balanced_rates(replace(self.symbolic, values=self.averaged.values))
        r0 = None if self.is_balanced else steps.attempt("R0 of the averaged model", r0_formulas, symbolic)
        if r0:
            state = r0.next_generation.dfe.state
            is_uniform = not any(f.has(*self.rates.values()) for f in state.values()) and all(
                sp.cancel(f.xreplace(zeros).xreplace(state)) == 0 for f in symbolic.rhs
            )
            rest = dict(state) if is_uniform and may_be_uniform else rest
        if r0 and r0.formula is not None:
            means = {name: self.mean(rate) for rate, name in self.rates.items() if r0.formula.has(name)}
            closed = closed_forms(model, means, steps)
            shown = {name: f for name, f in means.items() if name not in closed}
            formulas = {sp.Symbol("R_averaged"): r0.formula.xreplace(closed)} | shown
            derived.append(Derived("The averaged model", "With every rate replaced by its mean:", formulas))
        rates = dict(zip(model.states, model.rhs, strict=True))
        F, J = (
            jacobian_of(own, model.infected).xreplace(zeros)
            for own in (self.split, [rates[x] for x in model.infected])
        )
        return F.xreplace(rest), (F - J).applyfunc(sp.expand_mul).xreplace(rest), derived


class _Factors(Averages):
    """With a name for each factor of a rate."""

    def _named(self, part: sp.Basic) -> sp.Basic:
        return sp.Mul(*map(self._named, part.args)) if part.is_Mul else super()._named(part)
