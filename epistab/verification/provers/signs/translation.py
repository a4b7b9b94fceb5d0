"""The statements of a claim as sign conditions."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp

from epistab.model.claims.statements import R0, Comparison, Predicate, Statement, symbols_of
from epistab.model.equilibrium_sets import DFE, ENDEMIC, EquilibriumSet
from epistab.model.model import Model
from epistab.runtime.errors import NotApplicable
from epistab.runtime.words import counted
from epistab.symbolic.equilibria.disease_free import DiseaseFreeState, disease_free_state
from epistab.symbolic.structure.conservation import conservation_laws
from epistab.symbolic.threshold.next_generation import ReproductionNumber, reproduction_number
from epistab.verification.certificates.kernel import (
    ANY,
    NONZERO,
    POSITIVE,
    ZERO,
    Formula,
)
from epistab.verification.provers.method import Plan
from epistab.verification.provers.signs.counting import Bracket, EquilibriumCount, exactly
from epistab.verification.provers.signs.encoding import FALSE, RELATIONS, TRUE, Encoder, every, negation, some
from epistab.verification.provers.stability import threshold
from epistab.verification.provers.stability.criteria import is_smooth_at

Remark = tuple[Any, ...]  # text and SymPy objects
_MOST_MINORS = 6
_r0 = lru_cache(maxsize=8)(reproduction_number)


class Translation:
    """A conclusion becomes a condition that is sufficient for it, and a hypothesis one that is necessary.

    A predicate has criteria for being true and for being false, and between them a gap, as where a root
    lies on the axis. As a hypothesis it therefore rules out only where it is surely false.
    """

    def __init__(
        self, model: Model, plan: Plan, sets: Sequence[EquilibriumSet], bound: Sequence[EquilibriumSet]
    ) -> None:
        self.model, self.plan, self.route, self.sets, self.bound = (
            model,
            plan,
            plan.witness["route"],
            sets,
            bound,
        )
        self.encoder = Encoder(
            len(model.parameters)
            + (5 + 2 * len(model.delays)) * len(model.states)
            + 2 * len(model.lags)
            + 20,
            self.route == 2,
            self.route == 3,
        )
        ranges = [self.encoder.within(p, model.domain(p)) for p in sorted(model.parameters, key=str)]
        assumed = (a.condition for a in model.assumptions if not a.condition.has(*model.states))
        self.domain = every([*ranges, *map(self.encoder.condition, assumed)])
        self.remarks: list[Remark] = []
        self.methods: list[str] = []
        self.counters: dict[EquilibriumSet, EquilibriumCount] = {}
        self.labels: dict[int, Remark] = {}  # what a condition says, by its identity
        self.stated: Sequence[Statement] = ()  # the hypotheses
        self.refusal = ""  # why the plan's method did not apply
        self.members: list[dict] = []  # the equilibria that the conclusion speaks of, for the hypotheses
        self.eliminates = True  # whether counts may rest on an elimination, and so on its generic factors
        self._copies, self._may_use_method = 0, True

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

    def dfe_exists(self, surely: bool = True) -> Formula:
        if surely:
            return threshold.is_disease_free_state(self.model, self.encoder, self._disease_free)
        return threshold.is_nonnegative(self.model, self.encoder, self.dfe)

    @cached_property
    def threshold(self) -> ReproductionNumber:
        """Perhaps without a formula for R0."""
        return _r0(self.model)

    @cached_property
    def _r0_is_unwieldy(self) -> bool:
        """It has no formula; or it solves a quadratic, and the method's theorems ask for minors anyway."""
        if (formula := self.threshold.formula) is None:
            return len(self.model.infected) <= _MOST_MINORS
        roots = (power for power in formula.atoms(sp.Pow) if power.exp == sp.S.Half and power.base.is_Add)
        is_quadratic = any(not sp.Tuple(*self.dfe.values()).has(root) for root in roots)
        return is_quadratic and self.plan.method.name != "signs"

    @cached_property
    def r0(self) -> ReproductionNumber:
        found = self.threshold
        if found.formula is None or not self.dfe:
            raise NotApplicable("R0 has no closed form")
        self.say("The next-generation matrix gives ", sp.Eq(R0, found.formula, evaluate=False), ".")
        return found

    def counter(self, place: EquilibriumSet) -> EquilibriumCount:
        if place in self.counters:
            return self.counters[place]
        found = self.counters[place] = EquilibriumCount(self.model, self.encoder, self.route == 1, place)
        for variable, listed in found.polynomials:
            polynomial = sp.Function("f")(variable)
            if sum(c.size for c in listed) < 60:
                shown = (sp.factor(self.encoder.expression(c.top)) for c in listed)
                polynomial = sp.Add(*(c * variable**n for n, c in enumerate(shown)))
            rule = "Descartes' rule and Sturm's theorem" if self.route == 1 else "Descartes' rule"
            rule = "its coefficients and discriminant" if len(listed) <= 3 else rule
            self.say(
                f"Elimination makes the {place.title}s the positive roots of ",
                polynomial,
                f", of degree {len(listed) - 1}, which {rule} count.",
                method="root counting",
            )
        if found.points:
            self.say(
                f"Elimination gives formulas for {counted(len(found.points), place.title)}. "
                "A formula counts where it is non-negative.",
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
            needs.append(self.dfe_exists(surely))
        written = [expression.xreplace(rule) for expression in expressions]
        return written, every([encoder.defined(*written), *needs])

    def new_state(self, label: str) -> dict[sp.Symbol, sp.Symbol]:
        """Variables that no other part of the claim shares."""
        self._copies += 1
        return {x: sp.Symbol(f"{label}{'.' * self._copies}.{x}") for x in self.model.states}

    def conserved(self) -> list[sp.Expr]:
        """What vanishes on the level set of the conservation laws."""
        found = []
        for law in conservation_laws(self.model):
            level = law.quantity.xreplace(self.dfe) if self.model.dfe else law.level
            found.append(law.quantity - (law.total if level is None else level))
        return found

    def is_member(self, place: EquilibriumSet, state: Mapping[sp.Symbol, sp.Expr]) -> Formula:
        """For a set that is not single: an equilibrium in the domain, with the pattern of the set."""
        model, encoder = self.model, self.encoder
        inside = [encoder.within(state[x], model.domain(x)) for x in (*model.infected, *model.states)]
        limits = (a.condition.xreplace(state) for a in model.assumptions if a.condition.has(*model.states))
        pattern = [encoder.compare(state[x], ZERO) for x in place.zero]
        pattern += [encoder.compare(state[x], POSITIVE) for x in place.positive]
        if place == ENDEMIC:
            pattern.append(some(encoder.compare(state[x], NONZERO) for x in model.infected))
        equations = (encoder.holds(f.xreplace(state), ZERO) for f in (*model.rhs, *self.conserved()))
        return every(
            [encoder.defined(*state.values()), *inside, *map(encoder.condition, limits), *pattern, *equations]
        )

    def any_member(self, place: EquilibriumSet) -> tuple[dict[sp.Symbol, sp.Symbol], Formula]:
        """The member that the claim names, or variables for every member; and what makes them one."""
        if place in self.bound:
            return place.marked(self.model.states), TRUE
        self.members.append(state := self.new_state(place.name))
        return state, self.is_member(place, state)

    def at_each(self, place: EquilibriumSet, truth: bool, criterion: Callable[[dict], Formula]) -> Formula:
        """A criterion for this truth value: at the one member that is meant, or else for all members."""
        if place == DFE:
            return every([self.dfe_exists(), criterion(self.dfe)])
        if truth or place in self.bound:
            state, is_member = self.any_member(place)
            return some([negation(is_member), criterion(state)])
        # One member is enough to make it false, such as one that the conclusion speaks of.
        return some(every([self.is_member(place, own), criterion(own)]) for own in self.members)

    def exists(self, place: EquilibriumSet) -> Formula:
        """Sufficient for it to have a member: formulas in the witness, or else the count."""
        if place.is_single or place in self.bound:
            return TRUE
        if "member" not in self.plan.witness:
            return self.counter(place).at_least(1).sufficient
        formulas = self.state_of(self.plan.witness["member"])
        self.say("An equilibrium is ", sp.Tuple(*formulas), " = ", sp.Tuple(*formulas.values()), ".")
        return every([self.is_member(place, formulas), is_smooth_at(self.model, self.encoder, formulas)])

    def state_of(self, texts: Sequence[str]) -> dict[sp.Symbol, sp.Expr]:
        """The formulas of a witness, which must be in the parameters alone."""
        found = dict(zip(self.model.states, map(self.model.expression, texts), strict=True))
        if not sp.Tuple(*found.values()).free_symbols <= set(self.model.parameters):
            raise NotApplicable("the equilibrium is not constant")
        return found

    def at_one(self, place: EquilibriumSet, criterion: Callable[[dict], Formula]) -> Formula:
        """Sufficient for a member to meet the criterion: all do, or one that the witness gives in numbers."""
        if "member" in self.plan.witness and not (place.is_single or place in self.bound):
            state = self.state_of(self.plan.witness["member"])
            if all(value.is_Rational for value in state.values()):
                return every([self.exists(place), criterion(state)])
        return every([self.at_each(place, True, criterion), self.exists(place)])

    def by_method(self, atom: Comparison | Predicate) -> Formula:
        """What the plan's method asks for this part of the conclusion. It serves one part only."""
        method, said = self.plan.method, (list(self.remarks), list(self.methods))
        if not (self._may_use_method and method.applies(self.model, atom)):
            return FALSE
        try:
            found = method.check(self, atom, self.plan.witness)
        except (NotApplicable, KeyError) as error:  # a key is lacking if the witness is for another part
            self.refusal = str(error) if isinstance(error, NotApplicable) else "the witness does not fit"
            self.remarks, self.methods = said
            return FALSE
        self._may_use_method = False
        return found

    def _at_least(self, place: EquilibriumSet, count: int | None) -> Bracket:
        if not count:
            return exactly(FALSE if count is None else TRUE)
        try:
            if self.eliminates:
                return self.counter(place).at_least(count)
        except NotApplicable as error:
            self.refusal = str(error)
        # Without elimination: so many distinct solutions of the equations, in new variables.
        if count > 2:
            return Bracket()
        states = [self.new_state(place.name) for _ in range(count)]
        differ = some(self.encoder.compare(states[0][x] - states[-1][x], NONZERO) for x in self.model.states)
        necessary = every([*(self.is_member(place, own) for own in states), differ if count == 2 else TRUE])
        return Bracket(
            self.exists(place) if count == 1 and "member" in self.plan.witness else FALSE, necessary
        )

    def _count(self, place: EquilibriumSet, gap: sp.Expr, signs: frozenset[int], surely: bool) -> Formula:
        top = max([0, *(math.ceil(root) for root in sp.solve(gap, place.count) if root.is_real)]) + 1
        if top > 6:
            raise NotApplicable("the count is too large")
        wanted = [int(sp.sign(gap.subs(place.count, n))) in signs for n in range(top + 1)]
        starts = [n for n, flag in enumerate(wanted) if flag and not (n and wanted[n - 1])]
        ends = [next((m for m in range(n, top + 1) if not wanted[m]), None) for n in starts]
        ranges = [
            (self._at_least(place, n), self._at_least(place, m)) for n, m in zip(starts, ends, strict=True)
        ]
        if surely:
            return some(every([low.sufficient, negation(high.necessary)]) for low, high in ranges)
        return some(every([low.necessary, negation(high.sufficient)]) for low, high in ranges)

    def _comparison(self, comparison: Comparison, truth: bool, surely: bool) -> Formula:
        signs = RELATIONS[comparison.operator] if truth else ANY - RELATIONS[comparison.operator]
        gap = comparison.left - comparison.right
        for place in (place for place in self.sets if gap.has(place.count)):
            is_planned = truth and surely and self.plan.method.applies(self.model, comparison)
            return self.by_method(comparison) if is_planned else self._count(place, gap, signs, surely)
        if not surely and (comparison.left, comparison.right) == (R0, 1) and self._r0_is_unwieldy:
            self.say(
                "R0 is below 1 exactly if V - F is a non-singular M-matrix, which its leading minors show.",
                method="M-matrix argument",
            )
            by_minors = threshold.side_of_one(self.model, self.encoder, self.threshold.next_generation, signs)
            found = every([self.dfe_exists(False), by_minors])
        else:
            (left, right, *_), defined = self.written(comparison.expressions, surely)
            found = FALSE if defined == FALSE else every([defined, self.encoder.compare(left - right, signs)])
        if surely or not any(s == R0 or DFE.marks(s) for s in symbols_of(comparison)):
            return found
        # Where a divisor vanishes, R0 and the disease-free state may exist and differ from their formulas.
        return some([found, negation(threshold.is_regular(self.model, self.encoder, self._disease_free))])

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
        self._may_use_method = False
        try:
            return self._meaning(statement, True, surely=False)
        except NotApplicable:
            return TRUE
