"""The search for the steps of LaSalle's principle, which completes the witness of a function."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import sympy as sp

from epistab.verification.certificates.kernel import NONNEGATIVE, POSITIVE
from epistab.verification.provers.flow.decrease import Balance, Invariance, Term, core_of
from epistab.verification.provers.flow.flow import Flow
from epistab.verification.provers.method import Witness
from epistab.verification.provers.oracle import Oracle

Part: TypeAlias = tuple[sp.Expr, str, sp.Expr]
Memory: TypeAlias = tuple[Term, sp.Expr]  # with its delay


def _steps(limit: Invariance, balance: Balance) -> Iterator[tuple[int, int, sp.Symbol, sp.Expr]]:
    """A variable at its value at rest; then the same with a derivative; then any linear relation."""
    flow = limit.flow
    zeros = {n: own for n in range(len(limit.zeros)) if flow.variables(own := limit.vanishing(n, 0)[0])}
    for order in (0, 1):
        for n, zero in zeros.items():
            for v in flow.variables(zero):
                value = balance.star[flow.origins[v][0]]
                if value == 0 or (not order and balance.is_zero(zero.xreplace({v: value}))):
                    yield n, order, v, value
    for n, zero in zeros.items():
        for factor in (f.as_base_exp()[0] for f in sp.Mul.make_args(sp.numer(sp.factor(zero)))):
            for x in (
                x
                for x in reversed(flow.free)
                if factor.is_Add and factor.has(x) and not factor.diff(x).has(x)
            ):
                yield n, 0, x, sp.factor(-factor.xreplace({x: sp.S.Zero}) / factor.diff(x))


def as_texts(flow: Flow, terms: Iterable[Term]) -> list[list]:
    return [[flow.text(weight), is_h, flow.text(formula)] for weight, is_h, formula in terms]


def function_witness(
    oracle: Oracle, flow: Flow, parts: Sequence[Part], memories: Sequence[Memory], terms: Sequence[Term]
) -> Witness | None:
    witness: Witness = {
        "parts": [[flow.text(weight), kind, flow.text(g)] for weight, kind, g in parts],
        "memories": [
            [*as_texts(flow, [term])[0], flow.model.delays.index(delay)] for term, delay in memories
        ],
        "terms": as_texts(flow, terms),
        "limit": [],
    }

    def has_signs(own: Flow) -> None:
        for weight, _, _ in parts:
            own.need(weight, POSITIVE)
        for weight, is_h, formula in terms:
            own.need(weight if is_h else weight * formula, NONNEGATIVE)

    if not oracle.after(flow, has_signs):
        return None
    core, zero = core_of(flow, witness)
    balance = Balance(flow, core, zero)
    limit = Invariance(flow, balance, terms)
    while not all(balance.is_zero(limit.flow.reduced(x) - balance.star[x]) for x in core):
        for step in _steps(limit, balance):
            trial = copy.copy(limit)
            trial.zeros = list(limit.zeros)

            def deduce(own: Flow, trial: Invariance = trial, step: tuple = step) -> None:
                trial.flow = own
                trial.deduce(*step)

            if oracle.after(limit.flow, deduce):
                limit = trial
                witness["limit"].append([*step[:2], *map(flow.text, step[2:])])
                break
        else:
            return None
    return witness
