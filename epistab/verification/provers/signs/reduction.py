"""From a claim to systems of polynomial sign conditions, none of which may have a solution.

The reduction makes no guesses: for a claim and a route it always gives the same systems, so the checker
can rebuild them. A route only picks among sufficient criteria, such as R0 or Hurwitz's at the
disease-free state.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import sympy as sp

from epistab.model.claims import statements
from epistab.model.claims.statements import COUNT, Comparison, Statement
from epistab.model.model import Model
from epistab.runtime.errors import NotApplicable
from epistab.verification.certificates.kernel import (
    ANY,
    NONZERO,
    ZERO,
    Formula,
    State,
)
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
    for part in statements.conjuncts(hypotheses):
        if isinstance(part, Comparison) and part.operator == "==":
            for p, value in ((part.left, part.right), (part.right, part.left)):
                is_total = any(start.has(p) for start in model.initial.values())  # it must keep its name
                if p in model.parameters and value.is_Rational and not is_total:
                    domain = model.domain(p)
                    closed_end = (value == domain.lower and (value == 0 or not domain.lower_open)) or (
                        value == domain.upper and not domain.upper_open
                    )
                    found |= (
                        {p: value}
                        if p not in found and (domain.lower < value < domain.upper or closed_end)
                        else {}
                    )
    return found


def _special(model: Model, rule: dict[sp.Symbol, sp.Expr]) -> Model:
    special = model._replaced(rule)
    if any(f.has(sp.nan, sp.zoo) for f in special._equations):
        raise NotApplicable("the equations are undefined in a case that the claim includes")
    return replace(special, delayed_rhs=special.delayed_rhs if special.delays else ())


def _cases(
    model: Model, hypotheses: Statement, goal: Statement | None, route: int, fixed: dict[sp.Symbol, sp.Expr]
) -> Iterator[Obligation]:
    """Where elimination divides by a factor that may vanish, that case is reduced anew or must be
    impossible.
    """
    special, (given, wanted) = (
        _special(model, fixed),
        (s and statements.substituted(s, fixed) for s in (hypotheses, goal)),
    )
    assert given is not None
    is_bound = statements.names_an_endemic_state(given, *([wanted] if wanted else []))
    own = Translation(special, route, is_bound)
    if fixed:
        own.say(
            "Take the case ",
            *(part for p, value in fixed.items() for part in (sp.Eq(p, value), ", ")),
            "and derive everything anew.",
        )
    plain = [
        part
        for part in statements.conjuncts(given)
        if not any(e.has(COUNT) for atom in statements.atoms(part) for e in atom.expressions)
    ]
    known = every(
        [own.domain, *map(own.hypothesis, plain), own.endemic_state("endemic")[1] if is_bound else TRUE]
    )
    counted = [own.hypothesis(part) for part in statements.conjuncts(given) if part not in plain]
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
            yield from _cases(model, hypotheses, goal, route, fixed | {p: sp.solve(factor, p)[0]})
    formula = every([known, some([every([*regular, *counted, failure]), *degenerate]), *own.encoder.facts])
    yield Obligation(formula, own.encoder, own.remarks, own.methods, fixed)


def obligations(
    model: Model, claim: statements.Claim, route: int, vacuity: bool = False
) -> Iterator[Obligation]:
    """For the claim or, with ``vacuity``, for the impossibility of its hypotheses."""
    for goal in [None] if vacuity else statements.conjuncts(claim.conclusion):
        yield from _cases(model, claim.hypotheses, goal, route, stated_values(model, claim.hypotheses))
