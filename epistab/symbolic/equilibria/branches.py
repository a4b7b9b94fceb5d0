"""All equilibria for generic parameters: explicit formulas, or formulas in the root of one polynomial."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import sympy as sp

from epistab.model.claims.statements import R0
from epistab.model.equilibrium_sets import ENDEMIC, EquilibriumSet, kind_of
from epistab.model.model import Model
from epistab.model.requirements import require_autonomous
from epistab.runtime.budget import budgeted
from epistab.runtime.display import Displayable
from epistab.runtime.errors import NotApplicable
from epistab.runtime.internal import internal_field
from epistab.symbolic.algebra.elimination import Case
from epistab.symbolic.algebra.field import Polynomial, Ratio, coefficients, irreducible_factors, variables
from epistab.symbolic.algebra.signs import Sign
from epistab.symbolic.equilibria.disease_free import disease_free_state
from epistab.symbolic.equilibria.steady_system import SteadySystem
from epistab.symbolic.structure.conservation import conservation_laws
from epistab.symbolic.threshold.next_generation import in_terms_of_r0, reproduction_number, threshold_power


@dataclass(frozen=True)
class Branch(Displayable):
    """Equilibria that share their formulas.

    ``state`` is written in the ``unknowns``, which obey ``equations`` = 0; with more unknowns than
    equations it is a family. ``forces`` says what an unknown that is no state stands for. The states
    are in the domain where the ``conditions`` hold, and the derivation assumes that ``nonzero`` are.
    """

    kind: str
    state: Mapping[sp.Symbol, sp.Expr]
    unknowns: tuple[sp.Symbol, ...]
    equations: tuple[sp.Expr, ...]
    forces: Mapping[sp.Symbol, sp.Expr]
    conditions: tuple[sp.Basic, ...]
    nonzero: tuple[sp.Expr, ...]
    in_r0: Mapping[sp.Symbol, sp.Expr] = internal_field()  # the states and conditions as a paper writes them
    conditions_in_r0: tuple[sp.Basic, ...] = internal_field()


class GenericEquilibria:
    """The cases of the equilibrium equations, within the level set of the conservation laws.

    They hold every equilibrium in the domain as long as no factor in ``generic`` vanishes.
    """

    def __init__(self, model: Model) -> None:
        require_autonomous(model)
        self.model, self.power = model, None
        with suppress(NotApplicable):
            self.power = threshold_power(reproduction_number(model).formula)
        rest = disease_free_state(model).state if model.dfe else None
        laws = []
        for law in conservation_laws(model):
            laws.append(law.quantity - (law.quantity.xreplace(rest) if rest else law.total))
        self.system = SteadySystem(model, laws, also=self.power[:1] if self.power else ())
        self.algebra = self.system.algebra
        self.generic: list[Polynomial] = []
        self.cases = [
            (case, states) for case in self.system.cases(keep_one=True) if (states := self._states(case))
        ]
        self.generic = [*self.system.generic, *self.generic]

    def _states(self, case: Case) -> list[Ratio] | None:
        """Every unknown in terms of those that remain, or None if a state is provably outside the domain."""
        solved, count = case.solved(), len(self.system.unknowns)
        values = [solved[n] if n in solved else Ratio(self.algebra.context.gen(n)) for n in range(count)]
        return values if self._feasible(values, case) else None

    def _feasible(self, values: list[Ratio], case: Case) -> bool:
        signs = self.algebra.signs
        bounded = [value for n, value in enumerate(values) if signs.domain(n).is_nonnegative]
        present = [value for value in bounded if value]
        positive = self.positive(case)
        if any(signs.of_ratio(value, positive) == Sign.NEGATIVE for value in present):
            return False
        pairs = ((a, b) for n, a in enumerate(present) for b in present[:n] if a.size + b.size < 60)
        for a, b in (pair for pair in pairs if signs.of_ratio(pair[0] / pair[1], positive) == Sign.NEGATIVE):
            for one in (b, a):  # of two values with opposite signs one is negative, unless they vanish
                factors = irreducible_factors(one.top)
                unsure = [f for f in factors if f not in case.nonzero and not signs.of(f, positive).is_strict]
                if all(min(variables(f)) >= len(values) for f in unsure):  # they hold parameters only
                    self.generic += unsure
                    return False
        return True

    def free(self, case: Case) -> list[int]:
        return sorted(set(range(len(self.system.unknowns))) - {n for n, _ in case.steps})

    def positive(self, case: Case) -> set[int]:
        """The remaining unknowns that are not zero, as roots of an irreducible polynomial or by the case."""
        free, gens = self.free(case), self.algebra.context.gens()
        if len(free) == len(case.equations) == 1:
            return set(free)
        return {n for n in free if gens[n] in case.nonzero}

    def kind(self, values: list[Ratio]) -> str:
        return kind_of(self.model, any(values[self.algebra.index[x]] for x in self.model.infected))

    def conditions(self, values: list[Ratio], case: Case) -> list[Polynomial]:
        """The polynomials that must be positive for the states that are not plainly so."""
        found: list[Polynomial] = []
        signs, positive = self.algebra.signs, self.positive(case)
        for n, value in enumerate(values[: len(self.model.states)]):
            if signs.domain(n).is_nonnegative and signs.of_ratio(value, positive) not in Sign.NONNEGATIVE:
                need = self.algebra.positive_part(value)
                if need not in found:
                    found.append(need)
        return found

    def explicit(self, case: Case, values: list[Ratio]) -> list[Ratio] | None:
        """The values with a last linear equation solved, or None if they then leave the domain."""
        free = self.free(case)
        if len(free) == len(case.equations) == 1 and case.equations[0].degrees()[free[0]] == 1:
            rest, slope = coefficients(case.equations[0], free[0])
            values = [value.substitute(free[0], Ratio(-rest, slope)) for value in values]
            return values if self._feasible(values, case) else None
        return values

    def branch(self, case: Case, given: list[Ratio]) -> Branch | None:
        algebra, values = self.algebra, self.explicit(case, given)
        if values is None:
            return None
        free, equations = (self.free(case), case.equations) if values is given else ([], [])
        needs = self.conditions(values, case)
        conditions = [algebra.inequality(Ratio(need)) for need in needs]
        shown = list(conditions)
        if self.power and needs:
            excess = algebra.positive_part(algebra.ratio(self.power[0]) - 1)
            for n, need in enumerate(needs):
                if excess in (need, -need):
                    shown[n] = R0 > 1 if excess == need else R0 < 1
        unknowns = tuple(self.system.unknowns[n] for n in free)
        pairs = list(zip(self.model.states, values, strict=False))
        state = {x: algebra.factored(value, 150) for x, value in pairs}
        return Branch(
            self.kind(values),
            state,
            unknowns,
            tuple(algebra.factored(Ratio(equation)) for equation in equations),
            {name: force for name, force in self.system.forces.items() if name in unknowns},
            tuple(conditions),
            tuple(algebra.factored(Ratio(p)) for p in self.assumed(case, values)),
            state if free else {x: in_terms_of_r0(algebra, value, self.power) for x, value in pairs},
            tuple(shown),
        )

    def branches(self) -> tuple[Branch, ...]:
        found = [branch for case, values in self.cases if (branch := self.branch(case, values))]
        found.sort(key=lambda b: (b.kind == ENDEMIC.kind, sum(value != 0 for value in b.state.values())))
        return tuple(found)

    def assumed(self, case: Case, values: list[Ratio]) -> list[Polynomial]:
        """The generic factors that the formulas divide by."""
        return [p for p in case.generic if any((value.bottom % p).is_zero() for value in values)]


@budgeted
def equilibrium_branches(model: Model) -> tuple[Branch, ...]:
    """Solve f(x) = 0 for generic parameters, if f is rational in the states.

    Each force of infection is named as one unknown, what is then linear is eliminated, and products
    split into cases. Branches that are provably outside the domain are dropped.

    >>> import epistab
    >>> [branch.state for branch in epistab.equilibrium_branches(epistab.load("sis"))]
    [{S: N, I: 0}, {S: N*gamma/beta, I: N*(beta - gamma)/beta}]
    """
    return GenericEquilibria(model).branches()


def may_belong(place: EquilibriumSet, branch: Branch) -> bool:
    """For generic parameters."""
    is_zero = {x: value == 0 for x, value in branch.state.items()}
    fits = all(map(is_zero.get, place.zero)) and not any(map(is_zero.get, place.positive))
    return fits and place.kind in ("", branch.kind)
