"""A claim from a Lyapunov function whose sublevel sets are compact, so that no bound is needed first."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from epistab.model.equilibrium_sets import DFE
from epistab.symbolic.algebra import matrices
from epistab.verification.certificates.kernel import NONNEGATIVE, POSITIVE, ZERO, Formula
from epistab.verification.provers.flow.conclusions import conclude, name_equilibrium, place_of
from epistab.verification.provers.flow.confinement import need_m_matrix
from epistab.verification.provers.flow.decrease import Balance, core_of, decreases, need_decrease, said_terms
from epistab.verification.provers.flow.flow import Flow, h, require
from epistab.verification.provers.method import Witness
from epistab.verification.provers.signs.encoding import RELATIONS, every
from epistab.verification.provers.signs.translation import Translation

NAMES = ("stable", "globally_stable", "lyapunov", "dies_out", "persistent", "no_cycle", "bounded")


def _become_positive(flow: Flow, formulas: Sequence[sp.Expr]) -> None:
    """In turn, each rises wherever it is 0. So solutions from the boundary are soon inside."""
    for g in formulas:
        flow.need(g, NONNEGATIVE)
        flow.need(flow.derivative(g), POSITIVE, (g, ZERO))
        flow.facts.append((g, POSITIVE))


def follow(flow: Flow, eliminated: Mapping[sp.Symbol, sp.Expr]) -> None:
    """The other states obey linear equations whose coefficients converge, to those of a stable system."""
    rest = flow.free
    rates = [flow.at(flow.field[x], eliminated) for x in rest]
    inputs = [{flow.origins[v][0] for v in flow.variables(rate)} for rate in rates]
    pending = matrices.blocks(len(rest), lambda i, j: rest[j] in inputs[i])
    while pending:
        ready = next(
            own for own in pending if all(inputs[i] & set(flow.free) <= {rest[j] for j in own} for i in own)
        )
        pending.remove(ready)
        block = [rest[i] for i in ready]
        A = sp.Matrix([rates[i] for i in ready]).jacobian(block)
        is_delayed = any(
            v not in block and flow.origins[v][0] in block for i in ready for v in flow.variables(rates[i])
        )
        require(not A.has(*block) and not is_delayed, f"{block[0]} does not follow the other states linearly")
        need_m_matrix(flow, A.applyfunc(flow.reduced))
        for x in block:
            flow.solve(x, flow.star[x])
    if rest:
        flow.say(
            "The equations of ",
            sp.Tuple(*rest),
            " are linear, with coefficients that tend to those of a stable system. So they converge too.",
        )


def begin(flow: Flow, witness: Witness, is_about_all: bool) -> None:
    """V is finite on the solutions in question, and then keeps its arguments away from 0."""
    flow.need_orthant()
    positive = []
    parts = witness["function"]["parts"]
    for g in (flow.read(g) for _, kind, g in parts if kind in ("volterra", "inverse")):
        is_sum = g.is_Add and all(term in flow.model.states for term in g.args)
        require(bool(flow.variables(g)), "an argument of V is constant")
        x, *others = flow.variables(g)
        is_one_state = not others and (g == x or g.diff(x).has(x))
        require(is_sum or is_one_state, "an argument of V is no sum of states")
        positive.append(g if is_sum else x)
    flow.begin(witness, () if is_about_all else positive)
    flow.is_positive_only = not is_about_all
    if is_about_all:
        _become_positive(flow, positive)


def _is_minimum(flow: Flow, V: sp.Expr, zero: Sequence[sp.Symbol]) -> None:
    """V rises into the states that are 0. In the others it is level, with a positive definite Hessian."""
    others = [x for x in flow.variables(V) if x not in zero]
    at_rest = flow.copy()
    at_rest.facts = [(x - flow.star[x], ZERO) for x in flow.model.states]
    at_rest.need_smooth(V)
    for x in flow.variables(V):
        flow.need(flow.at(V.diff(x), flow.star), POSITIVE if x in zero else ZERO)
    hessian = flow.at(sp.ImmutableMatrix(sp.hessian(V, others)), flow.star) if others else None
    for n in range(1, len(others) + 1):
        flow.need(hessian[:n, :n].det(method="berkowitz"), POSITIVE)  # type: ignore[index]


def own_function(flow: Flow, atom: Any) -> sp.Expr:
    """The claim's function, in the names of the flow."""
    V = atom.function.xreplace({atom.place.symbol(x): own for x, own in flow.star.items()})
    constants = sorted(V.free_symbols - {*flow.model.states, *flow.star.values()}, key=str)
    values, defined = flow.translation.written(tuple(constants), True)
    flow.need_formula(defined, [], "The function is defined")
    return V.xreplace(dict(zip(constants, values, strict=True)))


def begin_positive(flow: Flow) -> None:
    """At all positive states of the domain, with no word on solutions."""
    flow.need_orthant()
    limits = (a.condition for a in flow.model.assumptions if a.condition.has(*flow.model.states))
    flow.facts = [(x, POSITIVE) for x in flow.model.states]
    flow.facts += [(c.lhs - c.rhs, RELATIONS[c.rel_op]) for c in limits if c.is_Relational]
    flow.need_smooth(sp.Tuple(*flow.field.values()))
    flow.facts += [(zero, ZERO) for zero in flow.translation.conserved()]


def _is_lyapunov_function(flow: Flow, atom: Any, witness: Witness) -> Formula:
    V, zero = own_function(flow, atom), list(map(flow.read_state, witness["equilibrium"]["zero"]))
    begin_positive(flow)
    flow.need_smooth(V)
    for x in zero:
        flow.need(flow.star[x], ZERO)
    _is_minimum(flow, V, zero)
    balance = Balance(flow, flow.free, zero)
    terms = [(flow.read_constant(w), bool(is_h), flow.read(g)) for w, is_h, g in witness["terms"]]
    for x in (
        x
        for x in flow.model.states
        if x not in zero and any(g.has(flow.star[x]) for _, is_h, g in terms if is_h)
    ):
        flow.need(flow.star[x], POSITIVE)
    rate = flow.derivative(V).xreplace({flow.star[x]: sp.S.Zero for x in zero})
    need_decrease(flow, balance, rate, [], terms)
    flow.say(
        "The function has a strict minimum there, by its gradient and Hessian. Along solutions ",
        said_terms(terms),
        method="Lyapunov function",
    )
    s = sp.Symbol("s")
    flow.say("No term is positive, since ", sp.Eq(h(s), s - 1 - sp.log(s)), " is not negative.")
    return every(flow.needs)


def check(translation: Translation, atom: Any, witness: Witness) -> Formula:
    flow, name = Flow(translation), getattr(atom, "name", "count")
    name_equilibrium(flow, atom, witness["equilibrium"])
    if name == "lyapunov":
        return _is_lyapunov_function(flow, atom, witness)
    begin(flow, witness, name == "bounded" or place_of(flow, atom) == DFE)
    core = core_of(flow, witness["function"])[0]
    inputs = flow.variables(*(flow.reduced(flow.field[x]) for x in core))
    require(all(flow.origins[v][0] in core for v in inputs), "the states in V depend on others")
    eliminated = dict(flow.rule)
    decreases(flow, witness["function"])
    follow(flow, eliminated)
    return conclude(flow, atom)
