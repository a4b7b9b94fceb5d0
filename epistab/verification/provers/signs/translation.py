"""The statements of a claim as sign conditions."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp

from epistab.model.claims.statements import COUNT, R0, Comparison, Predicate, Statement, symbols_of
from epistab.model.equilibrium_sets import DFE, EquilibriumSet
from epistab.model.model import Model
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.equilibria.disease_free import DiseaseFreeState, disease_free_state
from epistab.symbolic.structure.conservation import conservation_laws
from epistab.symbolic.threshold.next_generation import ReproductionNumber, reproduction_number
from epistab.verification.certificates.kernel import (
    ANY,
    NONZERO,
    ZERO,
    Formula,
)
from epistab.verification.provers.method import Plan
from epistab.verification.provers.signs.counting import EndemicCount, exactly
from epistab.verification.provers.signs.encoding import FALSE, RELATIONS, TRUE, Encoder, every, negation, some
from epistab.verification.provers.stability import threshold
from epistab.verification.provers.stability.criteria import is_smooth_at

Remark = tuple[Any, ...]  # text and SymPy objects
_r0 = lru_cache(maxsize=8)(reproduction_number)


class Translation:
    """A conclusion becomes a condition that is sufficient for it, and a hypothesis one that is necessary.

    A predicate has criteria for being true and for being false, and between them a gap, as where a root
    lies on the axis. As a hypothesis it therefore rules out only where it is surely false.
    """

    def __init__(self, model: Model, plan: Plan, is_bound: bool) -> None:
        self.model, self.plan, self.route, self.is_bound = model, plan, plan.witness["route"], is_bound
        self.encoder = Encoder(len(model.parameters) + 4 * len(model.states) + 2 * len(model.lags) + 16)
        ranges = [self.encoder.within(p, model.domain(p)) for p in sorted(model.parameters, key=str)]
        assumed = (a.condition for a in model.assumptions if not a.condition.has(*model.states))
        self.domain = every([*ranges, *map(self.encoder.condition, assumed)])
        self.remarks: list[Remark] = []
        self.methods: list[str] = []
        self._copies = 0

    def say(self, *parts: Any, method: str = "") -> None:
        if parts not in self.remarks:
            self.remarks.append(parts)
        if method:
            self.methods.append(method)

    @cached_property
    def _disease_free(self) -> DiseaseFreeState:
        found = disease_free_state(self.model)
        if any(any(other.values()) for other in found.others):
            raise NotApplicable(
                "which disease-free state is meant depends on the parameters; a 'dfe:' line settles it"
            )
        states, values = sp.Tuple(*self.model.states), sp.Tuple(*found.state.values())
        self.say("The disease-free state is ", states, " = ", values, ".")
        return found

    @property
    def dfe(self) -> dict[sp.Symbol, sp.Expr]:
        return dict(self._disease_free.state)

    def _dfe_exists(self, surely: bool = True) -> Formula:
        if surely:
            return threshold.is_disease_free_state(self.model, self.encoder, self._disease_free)
        return threshold.is_nonnegative(self.model, self.encoder, self.dfe)

    @cached_property
    def r0(self) -> ReproductionNumber:
        found = _r0(self.model)
        if found.formula is None or not self.dfe:
            raise NotApplicable("R0 has no closed form")
        self.say("The next-generation matrix gives ", sp.Eq(R0, found.formula, evaluate=False), ".")
        return found

    @cached_property
    def counter(self) -> EndemicCount:
        found = EndemicCount(self.model, self.encoder, self.route == 1)
        for variable, listed in found.polynomials:
            polynomial = sp.Function("f")(variable)
            if sum(c.size for c in listed) < 60:
                shown = (sp.factor(self.encoder.expression(c.top)) for c in listed)
                polynomial = sp.Add(*(c * variable**n for n, c in enumerate(shown)))
            rule = "Descartes' rule and Sturm's theorem" if self.route else "Descartes' rule"
            rule = "its coefficients and discriminant" if len(listed) <= 3 else rule
            self.say(
                "Elimination makes the endemic states the positive roots of ",
                polynomial,
                f", of degree {len(listed) - 1}, which {rule} count.",
                method="root counting",
            )
        if found.points:
            self.say(
                f"Elimination gives {len(found.points)} explicit endemic state(s), each counted "
                "where it is non-negative.",
                method="root counting",
            )
        return found

    def written(self, expressions: tuple[sp.Expr, ...], surely: bool) -> tuple[list[sp.Expr], Formula]:
        """The expressions with R0 and the disease-free state written out, and where they are defined."""
        encoder, symbols = self.encoder, sp.Tuple(*expressions).free_symbols
        rule, needs = {}, []
        if R0 in symbols:
            rule[R0], found = self.r0.formula, self.r0.next_generation
            needs.append(
                threshold.r0_exists(encoder, found.F, found.V)
                if surely
                else threshold.r0_may_exist(encoder, found)
            )
        if rule or any(DFE.marks(s) for s in symbols):
            rule |= {DFE.symbol(x): value for x, value in self.dfe.items()}
            needs.append(self._dfe_exists(surely))
        written = [expression.xreplace(rule) for expression in expressions]
        return written, every([encoder.defined(*written), *needs])

    def new_state(self, label: str) -> dict[sp.Symbol, sp.Symbol]:
        """Variables that no other part of the claim shares."""
        self._copies += 1
        return {x: sp.Symbol(f"{label}{'.' * self._copies}.{x}") for x in self.model.states}

    def is_endemic(self, state: dict[sp.Symbol, sp.Symbol]) -> Formula:
        model, encoder = self.model, self.encoder
        inside = [encoder.within(state[x], model.domain(x)) for x in (*model.infected, *model.states)]
        inside += [
            encoder.condition(a.condition.xreplace(state))
            for a in model.assumptions
            if a.condition.has(*model.states)
        ]
        equations = list(model.rhs)
        for law in conservation_laws(model):
            level = law.quantity.xreplace(self.dfe) if model.dfe else law.level
            equations.append(law.quantity - (law.total if level is None else level))
        present = some(encoder.compare(state[x], NONZERO) for x in model.infected)
        self.say(
            "An endemic state is any non-negative solution of the equilibrium equations with some infection."
        )
        return every([*inside, present, *(encoder.holds(f.xreplace(state), ZERO) for f in equations)])

    def at_each(self, place: EquilibriumSet, truth: bool, criterion: Callable[[dict], Formula]) -> Formula:
        """A criterion at the disease-free state, at the endemic state that the claim names, or at each."""
        if place == DFE:
            return every([self._dfe_exists(), criterion(self.dfe)])
        if self.is_bound:
            return criterion(place.marked(self.model.states))
        if not truth:
            return FALSE
        state = self.new_state(place.name)  # "every" is refuted by one state
        return some([negation(self.is_endemic(state)), criterion(state)])

    def by_method(self, predicate: Predicate) -> Formula:
        """For a predicate that needs a theorem of its own: what the plan's method asks, if it applies."""
        method = self.plan.method
        return (
            method.check(self, predicate, self.plan.witness)
            if method.applies(self.model, predicate)
            else FALSE
        )

    def _count(self, gap: sp.Expr, signs: frozenset[int], surely: bool) -> Formula:
        top = max([0, *(math.ceil(root) for root in sp.solve(gap, COUNT) if root.is_real)]) + 1
        if top > 6:
            raise NotApplicable("the count is too large")
        wanted = [int(sp.sign(gap.subs(COUNT, n))) in signs for n in range(top + 1)]
        starts = [n for n, flag in enumerate(wanted) if flag and not (n and wanted[n - 1])]
        ends = [next((m for m in range(n, top + 1) if not wanted[m]), None) for n in starts]
        ranges = [
            (self.counter.at_least(n), exactly(FALSE) if m is None else self.counter.at_least(m))
            for n, m in zip(starts, ends, strict=True)
        ]
        if surely:
            return some(every([low.sufficient, negation(high.necessary)]) for low, high in ranges)
        return some(every([low.necessary, negation(high.sufficient)]) for low, high in ranges)

    def _comparison(self, comparison: Comparison, truth: bool, surely: bool) -> Formula:
        signs = RELATIONS[comparison.operator] if truth else ANY - RELATIONS[comparison.operator]
        if (comparison.left - comparison.right).has(COUNT):
            return self._count(comparison.left - comparison.right, signs, surely)
        (left, right, *_), defined = self.written(comparison.expressions, surely)
        found = FALSE if defined == FALSE else every([defined, self.encoder.compare(left - right, signs)])
        if surely or R0 not in symbols_of(comparison):
            return found
        # Where a divisor vanishes at the disease-free state, R0 may exist and differ from its formula.
        return some([found, negation(is_smooth_at(self.model, self.encoder, self.dfe))])

    def _meaning(self, statement: Statement, truth: bool, surely: bool) -> Formula:
        if isinstance(statement, Comparison):
            return self._comparison(statement, truth, surely)
        if isinstance(statement, Predicate):
            if surely:
                return statement.obligations(self, truth)
            return negation(statement.obligations(self, not truth))
        if statement.word == "not":
            return self._meaning(statement.parts[0], not truth, surely)
        join = every if (statement.word == "and") == truth else some
        return join([self._meaning(part, truth, surely) for part in statement.parts])

    def conclusion(self, statement: Statement) -> Formula:
        return self._meaning(statement, True, surely=True)

    def hypothesis(self, statement: Statement) -> Formula:
        """One that cannot be translated is left out, which only makes the proof harder."""
        try:
            return self._meaning(statement, True, surely=False)
        except NotApplicable:
            return TRUE
