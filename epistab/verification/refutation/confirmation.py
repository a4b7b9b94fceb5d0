"""Decide a claim at one exact point, by the numeric analysis of the model there and not by the search's
formulas.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import flint
import numpy as np
import sympy as sp

from epistab.model.claims import statements
from epistab.model.claims.statements import (
    COUNT,
    R0,
    Claim,
    Comparison,
    Connective,
    Predicate,
    Statement,
    at_place,
)
from epistab.model.model import Model
from epistab.numeric.dynamics.delay import DelaySystem, Linearisation
from epistab.numeric.dynamics.systems import dynamics, ode_system
from epistab.numeric.equilibria.certified import MEMBERS_OF_A_FAMILY
from epistab.numeric.equilibria.listing import Equilibrium, equilibria
from epistab.numeric.equilibria.roots import Root, nonnegative_states
from epistab.numeric.equilibria.threshold import rest_point, threshold
from epistab.runtime.errors import EpistabError, NotApplicable
from epistab.symbolic.algebra.jacobian import jacobian_of
from epistab.symbolic.structure.conservation import restricted
from epistab.symbolic.threshold.next_generation import ReproductionNumber
from epistab.verification.checks.delay_checks import perturbed_delay_run
from epistab.verification.checks.perturbation import PerturbedRun, perturbed_run
from epistab.verification.claims.invariant_sets import probes
from epistab.verification.provers.signs.reduction import stated_values
from epistab.verification.refutation import intervals
from epistab.verification.refutation.quantities import critical_direction

EXACT, INTERVAL, NUMERIC = "exact arithmetic", "interval arithmetic", "numerics with error estimates"


@dataclass
class Outcome:
    """``truth`` is the conclusion's at a point that meets the hypotheses: None where it is undefined or
    marginal.
    """

    truth: bool | None
    arithmetic: str
    facts: dict[str, float | str] = field(default_factory=dict)
    run: PerturbedRun | None = None


class _AtPoint:
    def __init__(self, model: Model, r0: ReproductionNumber | None) -> None:
        self.model, self._r0, self.levels = model, r0, {EXACT}
        self.facts: dict[str, float | str] = {}
        self.is_beyond_reach = False
        self._irrational = {p: value for p, value in model.values.items() if not value.is_Rational}
        self._may_be_more = False  # endemic states than are listed
        self.is_lenient = False  # for hypotheses, whose equalities were solved and so hold by construction
        self.examined: list[Equilibrium] = []

    @cached_property
    def endemic(self) -> list[Equilibrium]:
        found = equilibria(self.model)
        self.levels.add(INTERVAL if found.complete else NUMERIC)
        endemic = [e for e in found if e.kind == "endemic"]
        self._may_be_more = not found.complete
        if any(e.family for e in endemic):
            has_limits = any(a.condition.has(*self.model.states) for a in self.model.assumptions)
            if has_limits or self._irrational or not found.complete:
                raise NotApplicable("the endemic states seem to form a family")
            self._may_be_more = True
            self.facts["set of endemic states"] = "a continuum"
            return endemic
        if self._irrational:  # they are rounded, which must not be what splits or removes a double root
            nearby = [equilibria(self._nudged(p, side)) for p in self._irrational for side in (-1, 1)]
            if any(sum(e.kind == "endemic" for e in other) != len(endemic) for other in nearby):
                raise NotApplicable("the number of endemic states changes at this irrational point")
            self._may_be_more = not all(other.complete for other in nearby)
        self.facts["count(endemic)"] = len(endemic)
        return endemic

    def _nudged(self, p: sp.Symbol, side: int) -> Model:
        rounded = {q: sp.Rational(str(value.evalf(20))) for q, value in self._irrational.items()}
        return self.model.with_values(rounded | {p: rounded[p] * (1 + sp.Rational(side, 10**10))})

    @cached_property
    def dfe(self) -> Equilibrium:
        root = rest_point(self.model)[0].root
        return Equilibrium("disease-free", {}, root, dynamics(self.model).spectrum(root), self.model)

    def _balls(self, root: Root, place: str = "") -> dict[sp.Symbol, Any]:
        self.levels.add(INTERVAL)
        pairs = zip(self.model.states, root.precise, strict=True)
        return {
            at_place(place, x) if place else x: flint.arb(value) * flint.arb(1, 100 * root.error)
            for x, value in pairs
        }

    @cached_property
    def _lacks_r0(self) -> bool:
        """As in the analysis, R0 exists only if V is stable and F V^-1 has no negative entry."""
        assert self._r0
        found = self._r0.next_generation
        V, K = (matrix.xreplace(self.model.values) for matrix in (found.V, found.matrix))
        if intervals.unstable_roots(-V, {}) != 0:
            self.facts["R0"] = "undefined, since infection can persist without new infections"
        elif any(intervals.enclosure(entry, {}) < 0 for entry in K):
            self.facts["R0"] = "undefined, since F V^-1 has a negative entry"
        return isinstance(self.facts.get("R0"), str)

    def _exact(self, expression: sp.Expr) -> sp.Expr:
        rule: dict[sp.Symbol, sp.Expr] = {}
        if self._r0 and expression.free_symbols & {R0, *(at_place("dfe", x) for x in self.model.states)}:
            rest = {
                x: value.xreplace(self.model.values)
                for x, value in self._r0.next_generation.dfe.state.items()
            }
            if any(self.model.domain(x).is_nonnegative and value.is_negative for x, value in rest.items()):
                raise NotApplicable("the disease-free state is negative here")
            has_others = self._r0.next_generation.dfe.others
            if has_others and any(rest.values()) and not rest_point(self.model)[0].root.point.any():
                raise NotApplicable("the analysis takes the empty state as the disease-free one here")
            if expression.has(R0) and self._lacks_r0:
                return sp.nan
            rule |= {at_place("dfe", x): value for x, value in rest.items()}
            rule |= {R0: self._r0.formula} if self._r0.formula is not None else {}
        return expression.xreplace(rule).xreplace(self.model.values)

    def _rational_state(self, e: Equilibrium) -> dict[sp.Symbol, sp.Expr]:
        """Its exact coordinates, if they are rationals that solve the equations; else nothing."""
        if not all(f.is_rational_function() for f in self.model.rhs):
            return {}
        pairs = zip(self.model.states, e._root.precise, strict=True)
        state = {
            x: sp.Rational(flint.arb(value).mid().str(45, radius=False)).limit_denominator(10**15)
            for x, value in pairs
        }
        is_near = np.allclose([float(value) for value in state.values()], e._root.point, rtol=1e-12, atol=0)
        is_exact = is_near and all(f.xreplace({**self.model.values, **state}) == 0 for f in self.model.rhs)
        return {at_place("endemic", x): value for x, value in state.items()} if is_exact else {}

    def _value(self, expression: sp.Expr, bound: Equilibrium | None) -> Any:
        exact = self._exact(expression)
        if bound and not self._irrational:
            exact = exact.xreplace(self._rational_state(bound))
        if exact.is_Rational:
            return flint.fmpq(exact.p, exact.q)
        self.levels.add(INTERVAL)
        balls = self._balls(bound._root, "endemic") if bound else {}
        if any(symbol.name.startswith("dfe.") for symbol in exact.free_symbols):
            balls |= self._balls(rest_point(self.model)[0].root, "dfe")
        if exact.has(R0):
            self.levels.add(NUMERIC)
            balls[R0] = flint.arb(threshold(self.model).value, 100 * threshold(self.model).error)
        return intervals.enclosure(exact, balls)

    def _comparison(self, comparison: Comparison, bound: Equilibrium | None) -> bool | None:
        if (gap := comparison.left - comparison.right).has(COUNT):
            counts = [MEMBERS_OF_A_FAMILY if any(e.family for e in self.endemic) else len(self.endemic)]
            if self._may_be_more:  # that is a lower bound, and the truth changes only where the gap vanishes
                turns = (sp.floor(root) + step for root in sp.solve(gap, COUNT) for step in (0, 1))
                counts += [n for n in turns if n > counts[0]]
            truths = {bool(sp.Rel(gap.subs(COUNT, n), 0, comparison.operator)) for n in counts}
            self.is_beyond_reach |= len(truths) > 1
            return truths.pop() if len(truths) == 1 else None
        values = [self._value(expression.doit(), bound) for expression in comparison.expressions]
        if not all(isinstance(value, flint.fmpq) or value.is_finite() for value in values):
            return None
        for side, value in zip(comparison.expressions[:2], values, strict=False):
            if side.is_Symbol and side not in self.model.parameters:
                self.facts[side.name] = float(flint.arb(value))
        gap = self._value(comparison.left - comparison.right, bound)
        sign = 1 if gap > 0 else -1 if gap < 0 else 0
        if not sign and not isinstance(gap, flint.fmpq):  # a ball around zero shows no equality
            size = abs(flint.arb(values[0])) + abs(flint.arb(values[1])) + 1e-10
            if not (self.is_lenient and comparison.operator == "==" and abs(gap) < 1e-40 * size):
                self.is_beyond_reach = True
                return None
        return bool(sp.Rel(sign, 0, comparison.operator))

    def _stability(self, e: Equilibrium) -> str:
        self.examined.append(e)
        numeric = self.model._numeric
        if not numeric.delays and len(numeric.states) <= 20 and not self._irrational:
            matrix = restricted(
                jacobian_of(numeric.rhs, numeric.states), numeric, ode_system(self.model).laws
            )
            count = intervals.unstable_roots(matrix, self._balls(e._root))
            if count is not None and count == e.unstable_roots:
                return "unstable" if count else "stable"
        self.levels.add(NUMERIC)
        return e.stability

    def _states(self, place: str, bound: Equilibrium | None) -> list[Equilibrium]:
        return [self.dfe] if place == "dfe" else [bound] if bound else self.endemic

    def _at_each(
        self, place: str, bound: Equilibrium | None, test: Callable[..., bool | None]
    ) -> bool | None:
        truths = []
        for e in self._states(place, bound):
            truths.append(test(e))
            if truths[-1] is False:
                return False
        if place == "endemic" and not bound and self._may_be_more:
            return self._out_of_reach()
        return None if None in truths else True

    def _out_of_reach(self) -> bool | None:
        """For what one point can show to fail, but not to hold."""
        self.is_beyond_reach = True
        return None

    def _is(self, wanted: str, e: Equilibrium) -> bool | None:
        stability = self.facts[f"{e.kind} state"] = self._stability(e)
        return stability == wanted if stability in ("stable", "unstable") else None

    def _local_stability(self, predicate: Predicate, bound: Equilibrium | None) -> bool | None:
        return self._at_each(predicate.place, bound, partial(self._is, predicate.name))

    def _crossing(self, predicate: Predicate, bound: Equilibrium | None) -> bool | None:
        def crosses(e: Equilibrium) -> bool | None:
            self.levels.add(NUMERIC)
            omega = self.facts["omega"] = float(flint.arb(self._value(predicate.argument, bound)))
            matrix = Linearisation(self.model._numeric).at(e._root.point)
            nearness = abs(omega * matrix.logarithmic_derivative(np.array([1j * omega]))[0])
            if np.isnan(omega) or omega <= 0 or nearness < 1e6:
                return None if np.isnan(omega) else False
            return self._out_of_reach()  # numerics cannot put a root exactly on the axis

        return self._at_each(predicate.place, bound, crosses)

    def _is_positive(self, e: Equilibrium) -> bool:
        return bool((e._root.point[nonnegative_states(self.model)] > 0).all())

    def _has_rival(self, e: Equilibrium) -> bool:
        """Whether another endemic state keeps some solutions from this one.

        An endemic state need attract only positive solutions, so an unstable one on the boundary is no rival.
        """
        others = [other for other in self.endemic if other is not e or e.family]
        if e.kind != "endemic":
            return bool(others)
        return any(
            self._is_positive(other) or (other is not e and other.stability == "stable") for other in others
        )

    def _global_stability(self, predicate: Predicate, bound: Equilibrium | None) -> bool | None:
        """Of several endemic states at most one can attract, so it is false only if none does."""
        states = self._states(predicate.place, bound)
        if states and all(self._is("unstable", e) or self._has_rival(e) for e in states):
            is_named = predicate.place == "dfe" or bound
            if is_named or not self._may_be_more or any(map(self._is_positive, states)):
                return False
        return self._out_of_reach()

    def _direction(self, predicate: Predicate, bound: Equilibrium | None) -> bool | None:
        self.levels.add(NUMERIC)
        direction = self.facts["bifurcation"] = critical_direction(self.model, predicate.argument)
        return None if direction == "undecided" else direction == predicate.name

    def _invariance(self, predicate: Predicate, bound: Equilibrium | None) -> bool | None:
        return False if self.truth(probes(self.model, predicate), None) is False else self._out_of_reach()

    def _predicate(self, predicate: Predicate, bound: Equilibrium | None) -> bool | None:
        meanings = {
            "stable": self._local_stability,
            "unstable": self._local_stability,
            "globally_stable": self._global_stability,
            "crosses": self._crossing,
            "backward": self._direction,
            "forward": self._direction,
            "invariant": self._invariance,
        }
        return meanings[predicate.name](predicate, bound)

    def truth(self, statement: Statement, bound: Equilibrium | None) -> bool | None:
        if not isinstance(statement, Connective):
            return (
                self._comparison(statement, bound)
                if isinstance(statement, Comparison)
                else self._predicate(statement, bound)
            )
        decisive, found = statement.word == "or", []
        for part in statement.parts:
            found.append(self.truth(part, bound))
            if statement.word == "not":
                return None if found[0] is None else not found[0]
            if found[-1] is decisive:
                return decisive
        return None if None in found else not decisive

    def simulated(self) -> PerturbedRun | None:
        system = dynamics(self.model)
        try:
            for e in self.examined[-1:]:
                label = f"the {e.kind} state"
                return (
                    perturbed_delay_run(system, e._root.point, e.rightmost, label)
                    if isinstance(system, DelaySystem)
                    else perturbed_run(ode_system(self.model), e, label)
                )
        except NotApplicable:
            pass
        return None


def _is_in_domain(model: Model, claim: Claim, point: dict[sp.Symbol, sp.Expr]) -> bool:
    """A model accepts zero at an open end, and a negative value too. A counterexample must not need that."""
    stated = stated_values(model, claim.hypotheses)
    return all(value == stated.get(p) or model.domain(p).holds(value) for p, value in point.items())


def outcome(
    model: Model, claim: Claim, point: dict[sp.Symbol, sp.Expr], r0: ReproductionNumber | None
) -> Outcome | None:
    """None if the point is outside the domain or the hypotheses, or cannot be analysed."""
    least = None
    if not _is_in_domain(model, claim, point):
        return None
    try:
        with flint.ctx.workprec(intervals.BITS), np.errstate(all="ignore"):
            at = _AtPoint(model.with_values(point), r0)
            for goal in statements.conjuncts(claim.conclusion):
                for bound in (
                    at.endemic if statements.names_an_endemic_state(claim.hypotheses, goal) else [None]
                ):
                    at.is_lenient = True
                    if not at.truth(claim.hypotheses, bound):
                        continue
                    at.is_lenient = False
                    at.examined.clear()
                    truth = at.truth(goal, bound)
                    found = Outcome(
                        truth, max(at.levels, key=[EXACT, INTERVAL, NUMERIC].index), dict(at.facts)
                    )
                    if truth is False:
                        found.run = at.simulated()
                        return found
                    least = found if least is None or truth is None else least
    except (EpistabError, np.linalg.LinAlgError):
        return None
    return None if at.is_beyond_reach else least
