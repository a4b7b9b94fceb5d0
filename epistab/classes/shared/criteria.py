"""Formulas that come from the ordinary model of a class: R0, equilibria, and conditions for stability."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from epistab.classes.shared.results import Derived, Formulas
from epistab.model.equilibrium_sets import DFE, ENDEMIC
from epistab.model.model import Model
from epistab.model.names import fresh
from epistab.runtime.budget import budgeted
from epistab.runtime.errors import NotApplicable
from epistab.runtime.steps import Steps
from epistab.symbolic.algebra.model_algebra import Algebra
from epistab.symbolic.algebra.signs import Sign
from epistab.symbolic.equilibria.branches import equilibrium_branches
from epistab.symbolic.stability.characteristic import SUPERCRITICAL, Place, characteristic_polynomial
from epistab.symbolic.structure.conservation import conserved_weights, constant_weights
from epistab.symbolic.structure.declared_totals import with_declared_totals
from epistab.symbolic.threshold.hosts import missing_hosts
from epistab.symbolic.threshold.next_generation import ReproductionNumber, reproduction_number

MOST_STATES, _MOST_TO_EXPAND, _MOST_PLACES = 12, 5, 5
Coefficients = Sequence[sp.Expr]  # of a monic polynomial, from the highest power down


@dataclass(frozen=True)
class Criterion:
    """``positives`` gives what must be positive for a factor of det(z - J - shift) to have stable roots.

    Beyond the degree ``exact_to`` that is only sufficient.
    """

    text: str
    positives: Callable[[Coefficients], list[sp.Expr]]
    shift: int = 0
    exact_to: float = float("inf")
    more: Callable[[Coefficients], Mapping[sp.Expr, sp.Expr]] | None = None  # formulas for a factor


def new_symbol(model: Model, *wanted: str) -> sp.Symbol:
    """The first of the names that the model does not use."""
    return sp.Symbol(fresh(list(wanted), set(model.symbols)))


def factors_at(ordinary: Model, at: Place, shift: int) -> list[Coefficients]:
    """The distinct factors of det(z - J - shift), within the level set of the conservation laws."""
    found: list[Coefficients] = []
    for factor in characteristic_polynomial(ordinary, at).factors:
        given, n = factor.coefficients, len(factor.coefficients) - 1
        moved = [
            sp.Add(*(given[j] * sp.binomial(n - j, k - j) * (-shift) ** (k - j) for j in range(k + 1)))
            for k in range(n + 1)
        ]
        found.append(
            list(map(Algebra(ordinary, moved, domains=SUPERCRITICAL).tidy, moved)) if shift else given
        )
    return found


@budgeted
def _conditions(ordinary: Model, criterion: Criterion, title: str, at: Place, state: Mapping) -> Derived:
    z, formulas, conditions = new_symbol(ordinary, "z", "zeta"), dict[sp.Expr, sp.Basic](), []
    factors, count = factors_at(ordinary, at, criterion.shift), 0
    for n, own in enumerate(factors, 1):
        names = [
            own[0],
            *(new_symbol(ordinary, *(f"{c}_{count + k}" for c in "acq")) for k in range(1, len(own))),
        ]
        shown = own if len(own) == 2 else names
        formulas[sp.Function(f"P_{n}")(z)] = sp.Add(*(c * z**k for k, c in enumerate(reversed(shown))))
        if len(own) > 2:
            formulas |= dict(zip(names[1:], own[1:], strict=True))
            count += len(own) - 1
        formulas |= criterion.more(shown) if criterion.more and len(own) > 2 else {}
        for named, positive in zip(criterion.positives(shown), criterion.positives(own), strict=True):
            if len(own) > 3 or positive.has(sp.cos):
                conditions.append(named > 0)
                continue
            algebra = Algebra(ordinary, [positive], domains=SUPERCRITICAL)
            if algebra.sign(ratio := algebra.ratio(positive)) != Sign.POSITIVE:
                conditions.append(algebra.inequality(ratio))
    is_exact = all(len(own) - 1 <= criterion.exact_to for own in factors)
    verdict = "exactly if" if is_exact else "if"
    ending = (
        f"It is stable {verdict} the conditions hold." if conditions else "It is stable wherever it exists."
    )
    if sp.false in conditions:
        ending = "One condition can never hold."
    text = f"{criterion.text} {ending}"
    return Derived(f"Stability of {title}", text, formulas, tuple(dict.fromkeys(conditions)), state, is_exact)


def with_balanced_rates(ordinary: Model) -> Model:
    """With the equalities written in that close a population, as births == deaths does."""
    on_rates = tuple(own for own in ordinary.assumptions if not own.condition.has(*ordinary.states))
    found = with_declared_totals(replace(ordinary, assumptions=on_rates))
    return ordinary if found.rhs == ordinary.rhs else replace(found, assumptions=ordinary.assumptions)


def r0_formulas(ordinary: Model) -> ReproductionNumber:
    """Refused if hosts are absent only because a rate that an equality ties is taken to be generic."""
    found = reproduction_number(ordinary)
    rest, ties = found.next_generation.dfe, sp.Tuple(*(own.condition for own in ordinary.assumptions))
    for factor in rest.generic if missing_hosts(ordinary, rest.state) else ():
        if any(len(own.free_symbols & factor.free_symbols) > 1 for own in ties.atoms(sp.Eq)):
            raise NotApplicable(f"an 'assume' line may make {factor} zero, which the formulas divide by")
    return found


def _is_closed_by_values(ordinary: Model) -> bool:
    laws = [] if ordinary.missing_values else constant_weights(ordinary.numeric.rhs, ordinary.states)
    return bool(laws) and len(laws) > len(conserved_weights(ordinary.rhs, ordinary.states))


def ordinary_formulas(ordinary: Model, steps: Steps, criterion: Criterion | None = None) -> Formulas:
    if len(ordinary.states) > MOST_STATES:
        steps.skip("Formulas", f"the model has more than {MOST_STATES} states")
        return Formulas()
    ordinary = with_balanced_rates(ordinary)
    r0 = steps.attempt("R0 formula", r0_formulas, ordinary) if ordinary.infected else None
    branches = steps.attempt("Equilibrium formulas", equilibrium_branches, ordinary)
    found = Formulas(r0=r0, r0_formula=r0.formula if r0 else None, branches=branches)
    if not criterion:
        return found
    if _is_closed_by_values(ordinary):
        steps.skip("Stability", "a total is conserved only at these values. Say so on an 'assume' line")
        return found
    rest = r0.next_generation.dfe.state if r0 else None
    places: list[tuple[str, Place, Mapping]] = [(f"the {DFE.kind} state", DFE.name, rest)] if rest else []
    for state in [b.state for b in branches or () if not b.unknowns and b.state != rest][:_MOST_PLACES]:
        if absent := ", ".join(str(x) for x, value in state.items() if value == 0):
            places.append((f"the equilibrium without {absent}", state, state))
    if len(ordinary.states) <= _MOST_TO_EXPAND and (
        branches is None or any(0 not in b.state.values() for b in branches)
    ):
        places.append(("a positive equilibrium", ENDEMIC.name, {x: x for x in ordinary.states}))
    derived = (
        steps.attempt(f"Stability of {own[0]}", _conditions, ordinary, criterion, *own) for own in places
    )
    return replace(found, derivation=tuple(filter(None, derived)))


def factors_for_proof(ordinary: Model, is_rest: bool, shift: int) -> list[Coefficients]:
    """At any equilibrium, or at any without infection."""
    return factors_at(ordinary, dict.fromkeys(ordinary.infected, sp.S.Zero) if is_rest else None, shift)


def hurwitz_terms(a: Coefficients) -> list[sp.Expr]:
    """Those of Lienard and Chipart, which are all positive if and only if the roots lie left of the axis."""
    n, names = len(a) - 1, [sp.S.One, *(sp.Dummy() for _ in a[1:])]
    rows = [[names[k] if 0 <= (k := 2 * j - i + 1) <= n else 0 for j in range(n)] for i in range(n)]
    minors = (sp.Matrix(rows)[:k, :k].det(method="berkowitz") for k in range(n - 1, 0, -2))
    return [*a[n:0:-2], *(minor.xreplace(dict(zip(names[1:], a[1:], strict=True))) for minor in minors)]
