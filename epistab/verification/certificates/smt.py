"""Polynomial sign conditions put to z3's decision procedure for the reals."""

from fractions import Fraction
from typing import Any

from epistab.symbolic.algebra.smt_terms import z3_term
from epistab.verification.certificates.kernel import ANY, Formula, State

_WORK_A_SECOND = 1_000_000  # in z3's own units


def as_formula(state: State) -> Formula:
    parts = [("sign", [p], signs) for p, signs in state.known.values() if signs != ANY and len(p) == 1]
    parts += [("sign", [p], signs) for _, p, signs in state.conditions()]
    parts += [
        ("sign", [state.known[key][0] ** power for key, power in factors], signs)
        for factors, signs in state.products
    ]
    return "and", parts + state.disjunctions


def decide(formula: Formula, seconds: float) -> dict[int, Fraction] | bool | None:
    """False if there is no solution; one, by variable and perhaps rounded, if there is; None if z3
    gives up.
    """
    import z3

    unknowns: dict[int, Any] = {}

    def condition(part: Formula) -> Any:
        if part[0] != "sign":
            return (z3.And if part[0] == "and" else z3.Or)([condition(one) for one in part[1]])
        value = z3.Product(z3.RealVal(1), *(z3_term(p, unknowns) for p in part[1]))
        return z3.Or([{-1: value < 0, 0: value == 0, 1: value > 0}[sign] for sign in sorted(part[2])])

    solver = z3.SolverFor("QF_NRA")
    solver.set("rlimit", min(max(int(_WORK_A_SECOND * seconds), 1), 2**31 - 1))
    solver.set("timeout", max(int(3000 * seconds), 200))  # since z3 does not count all its work
    solver.add(condition(formula))
    verdict = solver.check()
    if verdict != z3.sat:
        return False if verdict == z3.unsat else None
    values = {x: solver.model().eval(unknown, model_completion=True) for x, unknown in unknowns.items()}
    return {
        x: (value.approx(30) if z3.is_algebraic_value(value) else value).as_fraction()
        for x, value in values.items()
    }
