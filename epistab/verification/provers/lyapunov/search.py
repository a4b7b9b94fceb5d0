"""The search for an equilibrium, and for a Lyapunov function that shows it to attract."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import sympy as sp

from epistab.model.claims.statements import Comparison
from epistab.model.equilibrium_sets import ALL, DFE, ENDEMIC, EquilibriumSet
from epistab.model.model import Model
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.equilibria.branches import equilibrium_branches
from epistab.symbolic.structure.conservation import conservation_laws
from epistab.verification.certificates.kernel import POSITIVE
from epistab.verification.provers.flow.conclusions import (
    name_equilibrium,
    pattern_of,
    place_of,
    without_delays,
)
from epistab.verification.provers.flow.decrease import Balance
from epistab.verification.provers.flow.flow import Flow
from epistab.verification.provers.limit_sets.bounds import begun
from epistab.verification.provers.limit_sets.search import blocks_of_states, confined
from epistab.verification.provers.lyapunov.check import begin, own_function
from epistab.verification.provers.lyapunov.columns import Candidates
from epistab.verification.provers.lyapunov.limit import Part, as_texts, function_witness
from epistab.verification.provers.lyapunov.programme import Column, Programme, samples
from epistab.verification.provers.method import Witness
from epistab.verification.provers.oracle import Oracle


def explicit_states(model: Model) -> list[dict[sp.Symbol, sp.Expr]]:
    """The equilibria that have formulas, the fullest first."""
    try:
        totals = {
            law.total: law.level
            for law in conservation_laws(model)
            if law.level is not None and law.total.is_Symbol
        }
        found = [
            {x: f.xreplace(totals) for x, f in b.state.items()}
            for b in equilibrium_branches(model)
            if not b.unknowns
        ]
    except NotApplicable:
        found = _solved(model)
    return sorted(
        (own for own in found if sum(f.count_ops() for f in own.values()) < 400),
        key=lambda own: -sum(map(bool, own.values())),
    )


def _solved(model: Model) -> list[dict[sp.Symbol, sp.Expr]]:
    """A single equation with an exponential or a symbolic power."""
    (x, *more), found = model.states, []
    if not more:
        with suppress(NotImplementedError):
            found = sp.solve(sp.numer(sp.together(sp.expand(model.rhs[0] / x))), x)
    return [{x: own} for own in (*found, sp.S.Zero) if not own.has(sp.I, sp.LambertW)] if not more else []


def _is_sink(flow: Flow, block: Sequence[sp.Symbol], core: Sequence[sp.Symbol]) -> bool:
    """Whether these states feed nothing back, and follow the others linearly."""
    rates = {x: flow.reduced(flow.field[x]) for x in core}
    inputs = flow.variables(*(rate for x, rate in rates.items() if x not in block))
    is_linear = not any(rates[x].diff(y).has(*block) for x in block for y in block)
    is_fed = any(flow.at(rates[x], dict.fromkeys(block, sp.S.Zero)) != 0 for x in block)
    return (
        len(block) < len(core)
        and is_linear
        and is_fed
        and all(flow.origins[v][0] not in block for v in inputs)
    )


def _core(flow: Flow) -> list[sp.Symbol]:
    core = flow.free
    while True:
        blocks = blocks_of_states(flow, {x: flow.reduced(flow.field[x]) for x in core})
        if not (sink := next((block for block in blocks if _is_sink(flow, block, core)), None)):
            return core
        core = [x for x in core if x not in sink]


def equilibria_meant(oracle: Oracle, flow: Flow, atom: Any) -> Iterator[tuple[list[sp.Symbol], Witness]]:
    """The states that are 0 at each equilibrium that could serve, with the witness that names it."""
    model, place, translation = flow.model, place_of(flow, atom), flow.translation
    if place == DFE:
        yield [x for x, value in translation.dfe.items() if value == 0], {}
        return
    is_bound, seen = place in translation.bound and not isinstance(atom, Comparison), []
    for state in explicit_states(model):
        zero = [x for x, value in state.items() if value == 0]
        if place and is_bound:
            has_infection = place != ENDEMIC or not set(model.infected) <= set(zero)
            fits = set(place.zero) <= set(zero) and set(place.positive).isdisjoint(zero) and has_infection
        else:
            fits = oracle.holds(translation.is_member(place or ALL, state))
        if fits:
            seen.append(zero)
            yield zero, {} if is_bound else {"formulas": list(map(flow.text, state.values()))}
    zero = list(place.zero) if place else []
    if zero not in seen:
        yield zero, {}


def _named(oracle: Oracle, flow: Flow, atom: Any, named: Witness) -> Witness | None:
    """With a proof that the equilibrium exists, if it needs one."""
    if oracle.after(flow, partial(name_equilibrium, atom=atom, witness=named)):
        return named
    pattern = pattern_of(flow, named)

    def is_inside(own: Flow) -> None:
        for x in pattern.positive:
            own.need(x, POSITIVE)

    with suppress(NotApplicable):
        return named | {"persistence": confined(oracle, without_delays(flow), is_inside, True)}
    return None


def functions(
    oracle: Oracle,
    flow: Flow,
    zero: Sequence[sp.Symbol],
    place: EquilibriumSet | None,
    start: Callable[[list[Part]], Flow | None],
) -> Iterator[Witness]:
    """``start`` gives the flow on which a function with these parts is finite."""
    core = _core(flow)
    balance = Balance(flow, core, zero)
    drawn, candidates = samples(oracle.problem, flow, balance, place), Candidates(flow, balance, core)
    has_ratios = any(sp.denom(s) in core for own in candidates.shapes.values() for s in own)
    for tier in range(5 if has_ratios else 4):
        if tier == 1 and not candidates.divisors:
            continue
        columns = [*candidates.parts(tier), *candidates.memories(), *candidates.terms(tier)]
        oracle.effort.spend(len(columns) / 500)
        for found in Programme(flow, balance, columns).solutions(drawn):
            parts = [(w, *meaning[1:]) for w, meaning in found if meaning[0] == "part"]
            memories = [((w, *meaning[1:3]), meaning[3]) for w, meaning in found if meaning[0] == "memory"]
            listed = [(w, *meaning[1:]) for w, meaning in found if meaning[0] == "term"]
            if (own := start(parts)) and (witness := function_witness(oracle, own, parts, memories, listed)):
                yield witness


def _for_own_function(oracle: Oracle, flow: Flow, atom: Any) -> Iterator[Witness]:
    for zero, named in equilibria_meant(oracle, flow, atom):
        own, witness = flow.copy(), {"equilibrium": named | {"zero": list(map(flow.text, zero))}}
        name_equilibrium(own, atom, named)
        balance = Balance(own, own.free, zero)
        rate = own.derivative(own_function(own, atom)).xreplace({own.star[x]: sp.S.Zero for x in zero})
        candidates, drawn = (
            Candidates(own, balance, own.free),
            samples(oracle.problem, own, balance, atom.place),
        )
        for tier in (0, 2):
            columns = [Column(("part",), rate, is_required=True), *candidates.terms(tier)]
            for found in Programme(own, balance, columns).solutions(drawn):
                yield witness | {"terms": as_texts(own, ((w, *m[1:]) for w, m in found if m[0] == "term"))}
        field, (whole,) = balance.ratios([-rate])
        yield witness | {"terms": as_texts(own, [(sp.S.One, False, sp.factor(field.expression(whole)))])}


def search(oracle: Oracle, atom: Any) -> Iterator[Witness]:
    flow, name = Flow(oracle.problem.translation), getattr(atom, "name", "count")
    if name == "lyapunov":
        yield from _for_own_function(oracle, flow, atom)
        return
    place = place_of(flow, atom)
    is_about_all = name == "bounded" or place == DFE
    for zero, named in equilibria_meant(oracle, flow, atom):
        if name in ("dies_out", "persistent") and set(flow.variables(atom.total)).issubset(zero) != (
            name == "dies_out"
        ):
            continue
        named |= {
            "zero": list(map(flow.text, zero)),
            "positive": [flow.text(x) for x in flow.model.states if x not in zero],
        }
        bare, region = flow.copy(), dict[str, Any]()
        bare.needs = []
        if "formulas" in named or place == DFE or place in flow.translation.bound:
            name_equilibrium(bare, atom, named)
        else:
            _any(bare, named)
        on_level = bare.copy()
        on_level.keep_totals()

        def start(parts: list[Part], bare: Flow = bare, region: Witness = region) -> Flow | None:
            function = {"function": {"parts": [["1", kind, bare.text(g)] for _, kind, g in parts]}}
            with suppress(NotApplicable):
                found, chosen = begun(
                    oracle, bare, lambda own, limits: begin(own, limits | function, is_about_all)
                )
                region.update(chosen)
                return found
            return None

        for function in functions(oracle, on_level, zero, place, start):
            if (existing := _named(oracle, flow, atom, named)) is None:
                break
            yield {"equilibrium": existing, "function": function, **region}


def _any(flow: Flow, named: Witness) -> None:
    """An equilibrium with the pattern, whether or not there is one."""
    state, flow.given = flow.translation.any_member(pattern_of(flow, named))
    flow.equilibrium = {flow.star[x]: value for x, value in state.items()}
