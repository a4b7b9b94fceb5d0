"""What is known of R0 for all values, where rates vary with season or place.

Each sine, switch or place becomes a number in a range, so that a sign shown for those numbers holds at every
time and place. Let F have no negative entry, and let -V and the equations without infection be cooperative
and stable. Then R0 - 1 has the sign of the growth at the disease-free state (Wang and Zhao), and R0 rises
with each entry of F and of -V.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import sympy as sp

from epistab.classes.shared.averages import Averages, closed_forms_for_proofs
from epistab.classes.shared.criteria import MOST_STATES, hurwitz_terms
from epistab.model.domain import Domain
from epistab.model.model import Model
from epistab.model.names import fresh
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.algebra.jacobian import jacobian_of
from epistab.symbolic.algebra.matrices import blocks
from epistab.symbolic.equilibria.disease_free import disease_free_state
from epistab.symbolic.equilibria.without_infection import UNDEFINED
from epistab.symbolic.structure.conservation import constant_weights
from epistab.symbolic.threshold.next_generation import reproduction_number
from epistab.symbolic.threshold.transmission import new_infections

_SMOOTH = (sp.exp, sp.log, sp.sin, sp.cos, sp.tanh)


@dataclass(frozen=True)
class Knowledge:
    """If the ``needs`` hold throughout the ranges, R0 and the averaged R0 are these formulas at some numbers
    in the ranges, and the ``facts`` hold there.
    """

    r0: sp.Expr
    averaged: sp.Expr | None
    facts: tuple[sp.Basic, ...]
    needs: tuple[sp.Basic, ...]


def _off_diagonal(matrix: sp.Matrix) -> list[sp.Expr]:
    return [matrix[i, j] for i, j in product(range(matrix.rows), repeat=2) if i != j]


def require_differentiable(slopes: sp.Matrix) -> None:
    if slopes.has(*UNDEFINED) or any(own.base == 0 for own in slopes.atoms(sp.Pow)):
        raise NotApplicable("the equations are not differentiable at the disease-free state")


def keeping_parameters(model: Model, taken: set[str]) -> Model:
    """With a definition that holds every parameter, since claims drop those not in use."""
    name = sp.Symbol(fresh(["every"], taken | set(model.symbols)))
    return replace(model, definitions={**model.definitions, name: sp.Add(*model.parameters)})


class Enclosure:
    """``fixed`` and ``diffusion`` are those of a habitat. New symbols avoid the names that are ``taken``."""

    def __init__(
        self,
        averages: Averages,
        ordinary: Model,
        taken: set[str],
        diffusion: Mapping[sp.Symbol, sp.Expr],
        fixed: Mapping[tuple[sp.Symbol, int], sp.Expr],
    ) -> None:
        if not ordinary.infected or len(ordinary.states) > MOST_STATES:
            raise NotApplicable(f"it needs an 'infected:' line, and at most {MOST_STATES} states")
        if any(rate.has(averages.variable) for rate in diffusion.values()):
            raise NotApplicable("a rate of diffusion varies with place")
        for own in sp.Tuple(*ordinary.rhs).atoms(sp.Function, sp.Min, sp.Max):
            if not isinstance(own, _SMOOTH):
                raise NotApplicable(f"the equations may have a jump or a corner in {own}")
        self.averages, self.diffusion, self.fixed = averages, diffusion, fixed
        self.means = set(averages.rates.values())
        split = new_infections(averages.symbolic)
        self._has_same_split = split == new_infections(ordinary)  # which the averaged R0 rests on
        named = {x: f for x, f in split.items() if f != 0}
        self.ordinary = replace(ordinary, real=ordinary.real | self.means, new_infections=named)
        self.taken = taken | set(ordinary.symbols)
        self.names: dict[sp.Basic, sp.Symbol] = {}  # of what each new symbol stands for
        self.ranges: list[sp.Basic] = []
        zeros, rates = dict.fromkeys(ordinary.infected, sp.S.Zero), ordinary.rhs
        self.hosts = [x for x in ordinary.states if x not in zeros]
        by_state = dict(zip(ordinary.states, rates, strict=True))
        self.without = [sp.factor_terms(by_state[x].xreplace(zeros)) for x in self.hosts]
        self.C = sp.Matrix(jacobian_of(self.without, self.hosts)).applyfunc(sp.factor)
        if self.C.has(*self.hosts):
            raise NotApplicable("without infection the equations are not linear")
        self.rest, self.totals = self._rest()
        F, J = (
            jacobian_of([own[x] for x in zeros], list(zeros)).xreplace(zeros).xreplace(self.rest)
            for own in (split, by_state)
        )
        require_differentiable(F.col_join(J))
        self.F, self.V = (sp.Matrix(own).applyfunc(sp.factor) for own in (F, F - J))

    def _symbol(self, meaning: sp.Basic, name: str, low: sp.Expr, high: sp.Expr | None = None) -> sp.Symbol:
        if meaning not in self.names:
            own = self.names[meaning] = sp.Symbol(fresh([f"{name}_{n}" for n in range(1, 99)], self.taken))
            self.taken.add(own.name)
            self.ranges += [own >= low, *([] if high is None else [own <= high])]
        return self.names[meaning]

    def _rest(self) -> tuple[dict[sp.Symbol, sp.Expr], dict[sp.Symbol, sp.Expr]]:
        """A state that varies with season or place is known only not to be negative."""
        found = disease_free_state(self.ordinary)
        totals = {
            name: self._symbol(name, "total", sp.S.Zero) if level is None or level.has(*self.means) else level
            for name, level in found.totals.items()
            if name not in self.averages.model.parameters
        }
        state = {x: found.state[x].xreplace(totals) for x in self.hosts}
        is_held = any(x in state for x, _ in self.fixed)
        self.is_uniform = (
            not is_held
            and not any(f.has(*self.means) for f in state.values())
            and all(sp.cancel(f.xreplace(state)) == 0 for f in self.without)
        )
        varying = (x for x, f in state.items() if not self.is_uniform and (f != 0 or is_held))
        return state | {x: self._symbol(x, "host", sp.S.Zero) for x in varying}, totals

    def _enclosed(self, part: sp.Basic) -> sp.Basic:
        variable = self.averages.variable
        if not part.has(variable):
            return part
        if part == variable and self.diffusion:
            return self._symbol(part, "place", *self.averages.ends)
        if isinstance(part, sp.sin | sp.cos):
            return self._symbol(part, "wave", -sp.S.One, sp.S.One)
        if isinstance(part, sp.Piecewise) and part.args[-1].cond == sp.true:
            found = self._enclosed(part.args[-1].expr)
            for value, condition in part.args[-2::-1]:
                share = self._symbol(condition, "switch", sp.S.Zero, sp.S.One)
                found = share * self._enclosed(value) + (1 - share) * found
            return found
        if not isinstance(part, (sp.Add, sp.Mul, sp.Pow, sp.Abs, sp.Min, sp.Max, *_SMOOTH)):
            raise NotApplicable(f"no range is known for {part}")
        return part.func(*map(self._enclosed, part.args))

    def anywhere(self, formula: sp.Basic) -> sp.Basic:
        """A formula in the named rates, at any one time or place."""
        used = ((rate, name) for rate, name in self.averages.rates.items() if formula.has(name))
        return formula.xreplace({name: self._enclosed(rate) for rate, name in used})

    def _decay(self, matrix: sp.Matrix) -> Iterator[sp.Basic]:
        """Conditions under which a cooperative block is stable, however its rates vary and it diffuses."""
        if matrix.rows == 1 or matrix.has(*self.means, *self.names.values()):
            yield from (sum(matrix[:, j]) < 0 for j in range(matrix.cols))
        else:
            yield from (term > 0 for term in hurwitz_terms(matrix.charpoly(sp.Dummy()).all_coeffs()))

    def _hypotheses(self) -> Iterator[sp.Basic]:
        """Each conserved total accounts for one host whose own rate is zero, and which must mix."""
        sources = (f.xreplace(dict.fromkeys(self.hosts, sp.S.Zero)) for f in self.without)
        couplings = (*self.F, *_off_diagonal(-self.V), *_off_diagonal(self.C))
        uniform = self.rest.values() if self.is_uniform else ()
        yield from (f >= 0 for f in (*couplings, *sources, *uniform, *self.diffusion.values()))
        yield from (f >= 0 if x in self.rest else sp.Eq(f, 0) for (x, _), f in self.fixed.items())
        neutral = []
        for matrix in (-self.V, self.C):
            for block in blocks(matrix.rows, lambda i, j, own=matrix: own[i, j] != 0):  # type: ignore[misc]
                if matrix is self.C and matrix[block, block].is_zero_matrix:
                    neutral.append(self.hosts[block[0]])
                else:
                    yield from self._decay(matrix[block, block])
        laws = constant_weights(self.ordinary.rhs, self.ordinary.states)
        if len(neutral) != len(laws) or (laws and (self.fixed or not self.is_uniform)):
            raise NotApplicable("without infection, the disease-free state is not shown to attract")
        yield from (self.diffusion[x] > 0 for x in neutral if self.diffusion)

    @cached_property
    def _formula(self) -> sp.Expr | None:
        """R0 for constant rates, if F and V hold no host that varies."""
        varying = [] if self.is_uniform else [f for f in self.rest.values() if f != 0]
        if self.F.has(*varying) or self.V.has(*varying):
            return None
        if self.F.rows == 1:
            return self.F[0] / self.V[0]
        found = reproduction_number(self.ordinary).formula
        return None if found is None else found.xreplace(self.totals)

    def _directions(self) -> Iterator[sp.Basic]:
        """That each number moves all entries of F and -V the same way, which a trial point suggests."""
        entries = [self.anywhere(f) for f in (*self.F, *-self.V)]
        for name in list(self.names.values()):
            slopes = [slope for f in entries if (slope := f.diff(name)) != 0]
            if slopes:
                trial = slopes[0].xreplace(dict.fromkeys(slopes[0].free_symbols, sp.Rational(3, 7)))
                yield from (slope <= 0 if trial.is_negative else slope >= 0 for slope in slopes)

    def knowledge(self, wants_averaged: bool, domains: Mapping[sp.Symbol, Domain]) -> Iterator[Knowledge]:
        """First from the means of the rates, and then from their ranges too."""
        formula, is_single = self._formula, self.F.rows == 1
        is_open = any(x not in self.rest for x, _ in self.fixed)  # so that the infected are lost at an end
        needs = tuple(map(self.anywhere, self._hypotheses()))
        r0, averaged, facts = self._symbol(sp.Symbol("R0"), "R", sp.S.Zero), None, list[sp.Basic]()
        is_affine = not any(f.diff(m).has(*self.means) for f in (*self.F, *self.V) for m in self.means)
        if formula is not None and is_affine and self._has_same_split and (is_single or wants_averaged):
            means = {m: self.averages.mean(rate) for rate, m in self.averages.rates.items() if formula.has(m)}
            closed = closed_forms_for_proofs(self.averages.model, means, domains)
            if len(closed) == len(means):
                averaged = formula.xreplace(closed)
                needs += (averaged >= 0,)
            else:
                averaged = self._symbol(sp.Symbol("averaged_R0"), "R", sp.S.Zero)
            if is_single and not self.diffusion:
                r0 = averaged
            elif is_single and not is_open:  # a constant is one of the profiles in the variational formula
                facts.append(r0 >= averaged)
        yield Knowledge(r0, averaged, tuple(facts), needs)
        if formula is not None and r0.is_Symbol:
            local = self.anywhere(formula)
            needs += () if is_single else (*self._directions(), local >= 0)
            if is_open:
                yield Knowledge(r0, averaged, (r0 <= local,), needs)
            else:
                same = local if averaged == r0 else averaged
                yield Knowledge(local, same, tuple(f.xreplace({r0: local}) for f in facts), needs)

    @property
    def model(self) -> Model:
        """With the new symbols."""
        model, added = self.ordinary, self.names.values()
        extended = replace(model, parameters=(*model.parameters, *added), real=model.real | set(added))
        return keeping_parameters(extended, self.taken)
