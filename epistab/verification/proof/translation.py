"""The statements of a claim as sign conditions."""

import math
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp

from epistab.model.claims import COUNT, R0, Comparison, Connective, Predicate, Statement, at_place
from epistab.model.errors import NotApplicable
from epistab.model.model import Model
from epistab.symbolic.bifurcation import bifurcation_direction
from epistab.symbolic.conservation import conservation_laws, restricted
from epistab.symbolic.delay_linearisation import Delay, delay_jacobians
from epistab.symbolic.disease_free import disease_free_state
from epistab.symbolic.jacobian import switching_functions
from epistab.symbolic.next_generation import ReproductionNumber, reproduction_number
from epistab.verification.invariant_sets import outflows
from epistab.verification.proof import lyapunov
from epistab.verification.proof.counting import EndemicCount
from epistab.verification.proof.criteria import Bracket, Linearised, exactly, m_matrix
from epistab.verification.proof.encoding import FALSE, RELATIONS, TRUE, Encoder, every, negation, some
from epistab.verification.proof.kernel import (
    ANY,
    NEGATIVE,
    NONNEGATIVE,
    NONZERO,
    POSITIVE,
    ZERO,
    Formula,
)

Remark = tuple[Any, ...]  # text and SymPy objects
_r0 = lru_cache(maxsize=8)(reproduction_number)


class Translation:
    """Each statement has three values. ``meaning`` brackets where it is true, or where it is false."""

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
    def dfe(self) -> dict[sp.Symbol, sp.Expr]:
        found = disease_free_state(self.model)
        if any(any(other.values()) for other in found.others):
            raise NotApplicable(
                "which disease-free state is meant depends on the parameters; a 'dfe:' line settles it"
            )
        self.say(
            "The disease-free state is ",
            sp.Tuple(*self.model.states),
            " = ",
            sp.Tuple(*found.state.values()),
            ".",
        )
        return dict(found.state)

    @cached_property
    def r0(self) -> ReproductionNumber:
        found = _r0(self.model)
        if found.formula is None or not self.dfe:
            raise NotApplicable("R0 has no closed form")
        self.say("The next-generation matrix gives ", sp.Eq(R0, found.formula, evaluate=False), ".")
        return found

    @property
    def formula(self) -> sp.Expr:
        return self.r0.formula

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

    def _dfe_exists(self) -> Formula:
        bounded = (value for x, value in self.dfe.items() if self.model.domain(x).is_nonnegative)
        return every(self.encoder.holds(value, NONNEGATIVE) for value in bounded)

    def written(self, expression: sp.Expr) -> sp.Expr:
        rule = {R0: self.formula} if expression.has(R0) else {}
        if any(s.name.startswith("dfe.") for s in expression.free_symbols):
            rule |= {at_place("dfe", x): value for x, value in self.dfe.items()}
        return expression.xreplace(rule)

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
        equations = [
            *model.rhs,
            *(
                law.quantity - (law.total if law.level is None else law.level)
                for law in conservation_laws(model)
            ),
        ]
        present = some(encoder.compare(state[x], NONZERO) for x in model.infected)
        self.say(
            "An endemic state is any non-negative solution of the equilibrium equations with some infection."
        )
        return state, every([*inside, present, *(encoder.holds(f.xreplace(state), ZERO) for f in equations)])

    def _linearised(self, state: dict[sp.Symbol, Any], among: list[int] | None = None) -> Linearised:
        model = self.model
        if any(switch.has(*model.states) for switch in switching_functions(model._equations)):
            raise NotApplicable("the equations switch between formulas")
        laws = [law.weights for law in conservation_laws(model)]
        if laws and model.delays:
            raise NotApplicable("conservation laws with delays are not reasoned about")
        jacobians: dict[Delay, sp.MatrixBase] = {
            delay: restricted(J, model, laws, among).xreplace(state)
            for delay, J in delay_jacobians(model).items()
        }
        return Linearised(self.encoder, jacobians)

    def _by_r0(self) -> tuple[Bracket, Bracket]:
        model, encoder, found = self.model, self.encoder, self.r0.next_generation
        inside = [model.states.index(x) for x in model.infected]
        past = [
            entry
            for delay, J in delay_jacobians(model, "dfe").items()
            if delay != 0
            for entry in J.extract(inside, inside)
        ]
        V = [list(map(encoder.ratio, row)) for row in found.V.tolist()]
        cooperative = every(
            [
                *(encoder.holds(entry, NONNEGATIVE) for entry in (*found.F, *past)),
                encoder.defined(*found.V),
                m_matrix(encoder, V),
            ]
        )
        rest = (
            self._linearised(self.dfe, [n for n in range(len(model.states)) if n not in inside])
            .verdicts()[0]
            .sufficient
        )
        below, above = (encoder.holds(self.formula - 1, side) for side in (NEGATIVE, POSITIVE))
        delays = " Delayed terms that are non-negative leave that sign as it is." * bool(model.delays)
        self.say(
            "If F >= 0 and V is a non-singular M-matrix, the rightmost root of the infected block "
            "has the sign of ",
            R0 - 1,
            f".{delays} The other block is tested by Hurwitz's criterion.",
            method="M-matrix argument",
        )
        return Bracket(every([cooperative, rest, below]), some([negation(cooperative), below])), Bracket(
            every([cooperative, above]), some([negation(every([cooperative, rest])), above])
        )

    def _at(self, predicate: Predicate, state: dict[sp.Symbol, Any]) -> tuple[Bracket, Bracket]:
        """Where the predicate is true at this equilibrium, and where it is false."""
        if predicate.name == "crosses":
            self.say(
                "A root lies at i omega if omega^2 is a root of the frequency polynomial and omega "
                "times the delay is the angle that the cosine and sine give.",
                method="crossing formulas",
            )
            return Bracket(self._linearised(state).crosses(self.written(predicate.argument))), Bracket()
        if predicate.place == "dfe" and self.route == 0:
            stable, unstable = self._by_r0()
        else:
            stable, unstable = self._linearised(state).verdicts()
            delays = (
                ", at zero delay, and by a frequency polynomial that has no positive root or is "
                "first reached at a longer delay" * bool(self.model.delays)
            )
            self.say(
                "Each factor of the characteristic equation is tested by the Lienard-Chipart "
                f"conditions{delays}.",
                method="Hurwitz conditions" + " and the frequency polynomial" * bool(delays),
            )
        if predicate.name == "globally_stable":
            say = lambda *parts: self.say(*parts, method="Lyapunov function")  # noqa: E731
            proof = lyapunov.disease_free(self.model, self.encoder, self.route == 1, say)
            return Bracket(every([stable.sufficient, proof]), negation(unstable.sufficient)), Bracket(
                unstable.sufficient
            )
        return (stable, unstable) if predicate.name == "stable" else (unstable, stable)

    def _direction(self, predicate: Predicate, truth: bool) -> Bracket:
        p, encoder = predicate.argument, self.encoder
        if p not in self.model.parameters:
            raise NotApplicable(f"{p} is fixed by the hypotheses, so it cannot vary")
        found = bifurcation_direction(self.model, p)
        if found.threshold.lhs != p:
            raise NotApplicable(f"R0 = 1 cannot be solved for {p}")
        critical, vectors = (
            found.threshold.rhs,
            [*found.left_vector.values(), *(found.right_vector[x] for x in self.model.infected)],
        )
        exists = every(
            [
                encoder.defined(critical, *found.right_vector.values()),
                encoder.within(critical, self.model.domain(p)),
                encoder.holds(self.formula.xreplace({p: critical}) - 1, ZERO),
                *(encoder.holds(v, NONNEGATIVE) for v in vectors),
            ]
        )
        self.say(
            "At ",
            found.threshold,
            " the bifurcation is backward if Castillo-Chavez and Song's coefficient a is positive, "
            "and forward if it is negative.",
            method="centre manifold",
        )
        side = POSITIVE if (predicate.name == "backward") == truth else NEGATIVE
        return Bracket(
            every([exists, encoder.holds(found.a, side)]),
            some([negation(exists), encoder.holds(found.a, side)]),
        )

    def _invariant(self, predicate: Predicate) -> Formula:
        model, encoder = self.model, self.encoder
        if not all(f.is_rational_function(*model.states) for f in model.rhs):
            raise NotApplicable("the equations are not rational, so solutions need not be unique")
        self._copies += 1
        point = {x: at_place("any" + "." * self._copies, x) for x in model.states}
        member = [encoder.compare(x, NONNEGATIVE) for x in point.values()]
        member.append(encoder.compare(predicate.argument.xreplace(point), RELATIONS[predicate.place]))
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
        return some(
            [
                negation(every(member)),
                every([encoder.defined(*(f.xreplace(point) for f in model.rhs)), *kept]),
            ]
        )

    def _predicate(self, predicate: Predicate, truth: bool) -> Bracket:
        if predicate.name == "invariant":
            return Bracket(self._invariant(predicate)) if truth else Bracket()
        if predicate.name in ("backward", "forward"):
            return self._direction(predicate, truth)
        if predicate.place == "dfe":
            inside = self._dfe_exists()
            found = self._at(predicate, self.dfe)[not truth]
            return Bracket(every([inside, found.sufficient]), some([negation(inside), found.necessary]))
        if predicate.name == "globally_stable":
            say = lambda *parts: self.say(*parts, method="Lyapunov function")  # noqa: E731
            return Bracket(lyapunov.endemic(self.model, self.encoder, say)) if truth else Bracket()
        if self.is_bound:
            return self._at(predicate, {x: at_place("endemic", x) for x in self.model.states})[not truth]
        if not truth:
            return Bracket()
        self._copies += 1  # "every" is refuted by one state, and each such statement gets its own
        state, is_endemic = self.endemic_state("endemic" + "." * (self._copies - 1))
        return Bracket(some([negation(is_endemic), self._at(predicate, state)[0].sufficient]))

    def _count(self, gap: sp.Expr, signs: frozenset[int]) -> Bracket:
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
        return Bracket(
            some(every([low.sufficient, negation(high.necessary)]) for low, high in ranges),
            some(every([low.necessary, negation(high.sufficient)]) for low, high in ranges),
        )

    def _comparison(self, comparison: Comparison, truth: bool) -> Bracket:
        signs = RELATIONS[comparison.operator] if truth else ANY - RELATIONS[comparison.operator]
        if (comparison.left - comparison.right).has(COUNT):
            return self._count(comparison.left - comparison.right, signs)
        left, right, *pieces = map(self.written, comparison.expressions)
        defined = self.encoder.defined(left, right, *pieces)
        if (left, right) != (comparison.left, comparison.right):
            defined = every([defined, self._dfe_exists()])
        return exactly(
            FALSE if defined == FALSE else every([defined, self.encoder.compare(left - right, signs)])
        )

    def meaning(self, statement: Statement, truth: bool = True) -> Bracket:
        if not isinstance(statement, Connective):
            return (
                self._comparison(statement, truth)
                if isinstance(statement, Comparison)
                else self._predicate(statement, truth)
            )
        if statement.word == "not":
            return self.meaning(statement.parts[0], not truth)
        parts, join = (
            [self.meaning(part, truth) for part in statement.parts],
            every if (statement.word == "and") == truth else some,
        )
        return Bracket(join(part.sufficient for part in parts), join(part.necessary for part in parts))

    def hypothesis(self, statement: Statement) -> Formula:
        """One that cannot be translated is left out, which only makes the proof harder."""
        try:
            return self.meaning(statement).necessary
        except NotApplicable:
            return TRUE
