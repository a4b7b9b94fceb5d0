"""The statements of a claim as sign conditions."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp

from epistab.model.claims.statements import COUNT, R0, Comparison, Predicate, Statement, at_place
from epistab.model.model import Model
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.equilibria.disease_free import DiseaseFreeState, disease_free_state
from epistab.symbolic.structure.conservation import conservation_laws
from epistab.symbolic.threshold.bifurcation import bifurcation_direction
from epistab.symbolic.threshold.next_generation import ReproductionNumber, reproduction_number
from epistab.verification.certificates.kernel import (
    ANY,
    NEGATIVE,
    NONNEGATIVE,
    NONZERO,
    POSITIVE,
    ZERO,
    Formula,
)
from epistab.verification.claims.invariant_sets import outflows
from epistab.verification.provers.attraction import lyapunov
from epistab.verification.provers.signs.counting import EndemicCount, exactly
from epistab.verification.provers.signs.encoding import FALSE, RELATIONS, TRUE, Encoder, every, negation, some
from epistab.verification.provers.stability import threshold
from epistab.verification.provers.stability.criteria import linearised

Remark = tuple[Any, ...]  # text and SymPy objects
_r0 = lru_cache(maxsize=8)(reproduction_number)


class Translation:
    """A conclusion becomes a condition that is sufficient for it, and a hypothesis one that is necessary.

    A predicate has criteria for being true and for being false, and between them a gap, as where a root
    lies on the axis. As a hypothesis it therefore rules out only where it is surely false.
    """

    def __init__(self, model: Model, route: int, is_bound: bool) -> None:
        self.model, self.route, self.is_bound = model, route, is_bound
        self.encoder = Encoder(len(model.parameters) + 4 * len(model.states) + 2 * len(model._lags) + 16)
        self.domain = every(
            [
                *(self.encoder.within(p, model.domain(p)) for p in sorted(model.parameters, key=str)),
                *(
                    self.encoder.condition(a.condition)
                    for a in model.assumptions
                    if not a.condition.has(*model.states)
                ),
            ]
        )
        self.remarks: list[Remark] = []
        self.methods: list[str] = []
        self._copies = 0

    def say(self, *parts: Any, method: str = "") -> None:
        self.remarks += [parts] * (parts not in self.remarks)
        self.methods += [method] * bool(method)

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
            polynomial = (
                sp.Add(
                    *(sp.factor(self.encoder.expression(c.top)) * variable**n for n, c in enumerate(listed))
                )
                if sum(c.size for c in listed) < 60
                else sp.Function("f")(variable)
            )
            rule = (
                "its coefficients and discriminant"
                if len(listed) <= 3
                else "Descartes' rule" + " and Sturm's theorem" * self.route
            )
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

    def _written(self, expressions: tuple[sp.Expr, ...], surely: bool) -> tuple[list[sp.Expr], Formula]:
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
        if rule or any(s.name.startswith("dfe.") for s in symbols):
            rule |= {at_place("dfe", x): value for x, value in self.dfe.items()}
            needs.append(self._dfe_exists(surely))
        written = [expression.xreplace(rule) for expression in expressions]
        return written, every([encoder.defined(*written), *needs])

    def endemic_state(self, place: str) -> tuple[dict[sp.Symbol, sp.Symbol], Formula]:
        """Variables for an endemic equilibrium, and what makes it one."""
        model, encoder = self.model, self.encoder
        state = {x: at_place(place, x) for x in model.states}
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
        return state, every([*inside, present, *(encoder.holds(f.xreplace(state), ZERO) for f in equations)])

    def _at_place(self, place: str, truth: bool, criterion: Callable[[dict], Formula]) -> Formula:
        """A criterion at the disease-free state, at the endemic state that the claim names, or at each."""
        if place == "dfe":
            return every([self._dfe_exists(), criterion(self.dfe)])
        if self.is_bound:
            return criterion({x: at_place("endemic", x) for x in self.model.states})
        if not truth:
            return FALSE
        self._copies += 1  # "every" is refuted by one state, and each such statement gets its own
        state, is_endemic = self.endemic_state("endemic" + "." * (self._copies - 1))
        return some([negation(is_endemic), criterion(state)])

    def _local(self, place: str, state: dict[sp.Symbol, sp.Expr]) -> tuple[Formula, Formula]:
        """Sufficient for this equilibrium to be stable, and to be unstable."""
        if place == "dfe" and self.route == 0:
            found = threshold.stability_by_r0(self.model, self.encoder, self.r0)
            delays = " No coupling in it is negative, so delays leave that sign as it is."
            self.say(
                "If F >= 0 and V is a non-singular M-matrix, the rightmost root of the infected block "
                "has the sign of ",
                R0 - 1,
                f".{delays if self.model.delays else ''} The other block is tested by Hurwitz's criterion.",
                method="M-matrix argument",
            )
            return found
        found = linearised(self.model, self.encoder, state).verdicts()
        step = "Each factor of the characteristic equation is tested by the Lienard-Chipart conditions"
        if self.model.delays:
            self.say(
                f"{step}, at zero delay, and by a frequency polynomial that has no positive root or is "
                "first reached at a longer delay.",
                method="Hurwitz conditions and the frequency polynomial",
            )
        else:
            self.say(f"{step}.", method="Hurwitz conditions")
        return found

    def _stability(self, predicate: Predicate, truth: bool) -> Formula:
        wanted = 0 if (predicate.name == "stable") == truth else 1
        return self._at_place(
            predicate.place, truth, lambda state: self._local(predicate.place, state)[wanted]
        )

    def _global_stability(self, predicate: Predicate, truth: bool) -> Formula:
        def say(*parts: Any, on: str = "") -> None:
            self.say(*parts, method=f"invariance of the assumed region {on}" if on else "Lyapunov function")

        if not truth:
            return self._stability(Predicate("stable", predicate.place), False)
        if predicate.place == "endemic":
            return lyapunov.endemic(self.model, self.encoder, self.is_bound, say)
        stable = self._stability(Predicate("stable", "dfe"), True)
        return every([stable, lyapunov.disease_free(self.model, self.encoder, self.route == 1, say)])

    def _crossing(self, predicate: Predicate, truth: bool) -> Formula:
        if not truth:
            return FALSE
        (omega,), defined = self._written((predicate.argument,), True)
        self.say(
            "A root lies at i omega if omega^2 is a root of the frequency polynomial and omega "
            "times the delay is the angle that the cosine and sine give.",
            method="crossing formulas",
        )
        return self._at_place(
            predicate.place,
            True,
            lambda state: every([defined, linearised(self.model, self.encoder, state).crosses(omega)]),
        )

    def _direction(self, predicate: Predicate, truth: bool) -> Formula:
        p, model = predicate.argument, self.model
        if p not in model.parameters:
            raise NotApplicable(f"{p} is fixed by the hypotheses, so it cannot vary")
        found = bifurcation_direction(model, p)
        if found.threshold.lhs != p:
            raise NotApplicable(f"R0 = 1 cannot be solved for {p}")
        applies = threshold.is_transcritical(model, self.encoder, self.r0, found)
        self.say(
            "At ",
            found.threshold,
            " zero is a simple eigenvalue and the others are stable. So the bifurcation is backward if "
            "Castillo-Chavez and Song's coefficient a is positive, and forward if it is negative.",
            method="centre manifold",
        )
        side = POSITIVE if (predicate.name == "backward") == truth else NEGATIVE
        return every([applies, self.encoder.holds(found.a, side)])

    def _invariance(self, predicate: Predicate, truth: bool) -> Formula:
        model, encoder = self.model, self.encoder
        if not truth:
            return FALSE
        if not all(f.is_rational_function(*model.states) for f in model.rhs):
            raise NotApplicable("the equations are not rational, so solutions need not be unique")
        self._copies += 1
        point = {x: at_place("any" + "." * self._copies, x) for x in model.states}
        gap = predicate.argument.xreplace(point)
        member = [encoder.compare(x, NONNEGATIVE) for x in point.values()]
        member.append(encoder.compare(gap, RELATIONS[predicate.place]))
        kept = [
            some(
                [
                    encoder.compare(face.xreplace(point), NONZERO),
                    encoder.compare(-rate.xreplace(point), NONNEGATIVE),
                ]
            )
            for face, rate in outflows(model, predicate)
        ]
        self.say(
            "By Nagumo's theorem the set is invariant if the field points outwards on none of its faces.",
            method="Nagumo's theorem",
        )
        smooth = encoder.defined(*(f.xreplace(point) for f in model.rhs))
        return every([encoder.defined(gap), some([negation(every(member)), every([smooth, *kept])])])

    def _criterion(self, predicate: Predicate, truth: bool) -> Formula:
        """Sufficient for the predicate to have this truth value, if it holds for all new variables in it."""
        criteria = {
            "stable": self._stability,
            "unstable": self._stability,
            "globally_stable": self._global_stability,
            "crosses": self._crossing,
            "backward": self._direction,
            "forward": self._direction,
            "invariant": self._invariance,
        }
        return criteria[predicate.name](predicate, truth)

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
        (left, right, *_), defined = self._written(comparison.expressions, surely)
        return FALSE if defined == FALSE else every([defined, self.encoder.compare(left - right, signs)])

    def _meaning(self, statement: Statement, truth: bool, surely: bool) -> Formula:
        if isinstance(statement, Comparison):
            return self._comparison(statement, truth, surely)
        if isinstance(statement, Predicate):
            return (
                self._criterion(statement, truth)
                if surely
                else negation(self._criterion(statement, not truth))
            )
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
