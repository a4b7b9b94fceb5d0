"""From a claim to systems of polynomial sign conditions, none of which may have a solution.

The reduction makes no guesses: for a claim and a plan it always gives the same systems, so the checker
can rebuild them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from epistab.model.claims.statements import (
    Claim,
    Comparison,
    Statement,
    conjuncts,
    counts,
    names_an_endemic_state,
    substituted,
)
from epistab.model.equilibrium_sets import ENDEMIC
from epistab.model.model import Model
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.threshold.transmission import new_infections
from epistab.verification.certificates.kernel import (
    ANY,
    NONZERO,
    ZERO,
    Formula,
    State,
)
from epistab.verification.provers.method import Plan
from epistab.verification.provers.signs.encoding import TRUE, Encoder, every, negation, some
from epistab.verification.provers.signs.translation import Remark, Translation

ROUTES = (0, 1)


@dataclass
class Obligation:
    formula: Formula
    encoder: Encoder
    remarks: list[Remark]
    methods: list[str]
    fixed: dict[sp.Symbol, sp.Expr]  # the parameters that this case gives values

    def state(self) -> State:
        state = State(self.encoder.ring)
        state.known = {str(x): (x, ANY) for x in self.encoder.ring.gens()[: len(self.encoder.meanings)]}
        state.assume(self.formula)
        return state.settled()


def stated_values(model: Model, hypotheses: Statement) -> dict[sp.Symbol, sp.Expr]:
    """Hypotheses such as nu == 0 that are inside the domain. Zero is accepted at an open end, as
    everywhere.
    """
    found: dict[sp.Symbol, sp.Expr] = {}
    for part in conjuncts(hypotheses):
        if isinstance(part, Comparison) and part.operator == "==":
            for p, value in ((part.left, part.right), (part.right, part.left)):
                is_total = any(start.has(p) for start in model.initial.values())  # it must keep its name
                if p in model.parameters and value.is_Rational and not is_total:
                    domain = model.domain(p)
                    closed_end = (value == domain.lower and (value == 0 or not domain.lower_open)) or (
                        value == domain.upper and not domain.upper_open
                    )
                    if domain.lower < value < domain.upper or closed_end:
                        found.setdefault(p, value)
    return found


def _special(model: Model, rule: dict[sp.Symbol, sp.Expr]) -> Model:
    if rule and model.infected:  # the split, and so the meaning of R0, is that of the general model
        model = replace(model, new_infections=new_infections(model))
    special = model.replaced(rule)
    if any(f.has(sp.nan, sp.zoo) for f in special.equations):
        raise NotApplicable("the equations are undefined in a case that the claim includes")
    return replace(special, delayed_rhs=special.delayed_rhs if special.delays else ())


def _cases(
    model: Model, hypotheses: Statement, goal: Statement | None, plan: Plan, fixed: dict[sp.Symbol, sp.Expr]
) -> Iterator[Obligation]:
    """Where elimination divides by a factor that may vanish, that case is reduced anew or must be
    impossible.
    """
    special = _special(model, fixed)
    given, wanted = (s and substituted(s, fixed) for s in (hypotheses, goal))
    assert given is not None
    is_bound = names_an_endemic_state(given, *([wanted] if wanted else []))
    own = Translation(special, plan, is_bound)
    if fixed:
        own.say(
            "Take the case ",
            *(part for p, value in fixed.items() for part in (sp.Eq(p, value), ", ")),
            "and derive everything anew.",
        )
    plain = [part for part in conjuncts(given) if not counts(part)]
    known = every([own.domain, *map(own.hypothesis, plain)])
    known = every([known, own.is_endemic(ENDEMIC.marked(model.states))]) if is_bound else known
    counted = [own.hypothesis(part) for part in conjuncts(given) if part not in plain]
    failure = negation(own.conclusion(wanted)) if wanted else TRUE
    regular, degenerate = [], []
    for factor in dict.fromkeys(own.counter.generic if "counter" in vars(own) else ()):
        p, *others = sorted(factor.free_symbols, key=str) or [None]
        regular.append(own.encoder.compare(factor, NONZERO))
        fixes_one_parameter = (
            p in special.parameters and not others and factor.is_polynomial() and sp.degree(factor, p) == 1
        )
        if not fixes_one_parameter:
            degenerate.append(own.encoder.compare(factor, ZERO))
        elif (
            not Obligation(every([known, own.encoder.compare(factor, ZERO)]), own.encoder, [], [], {})
            .state()
            .conflict
        ):
            yield from _cases(model, hypotheses, goal, plan, fixed | {p: sp.solve(factor, p)[0]})
    formula = every([known, some([every([*regular, *counted, failure]), *degenerate]), *own.encoder.facts])
    yield Obligation(formula, own.encoder, own.remarks, own.methods, fixed)


def goals(claim: Claim, vacuity: bool) -> Sequence[Statement | None]:
    """The parts of the conclusion. None stands for the impossibility of the hypotheses."""
    return [None] if vacuity else conjuncts(claim.conclusion)


def obligations(model: Model, claim: Claim, goal: Statement | None, plan: Plan) -> list[Obligation]:
    return list(_cases(model, claim.hypotheses, goal, plan, stated_values(model, claim.hypotheses)))
