"""The equilibrium equations of a model, made ready for elimination."""

import math
from collections.abc import Iterator, Sequence

import sympy as sp

from epistab.model.domain import NONNEGATIVE, REAL
from epistab.model.model import Model
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.algebra.elimination import Case, Elimination
from epistab.symbolic.algebra.field import Polynomial, generators_of, irreducible_factors
from epistab.symbolic.algebra.model_algebra import Algebra
from epistab.symbolic.algebra.signs import Sign, sign_of
from epistab.symbolic.algebra.terms import denominators
from epistab.symbolic.equilibria.forces import with_forces_named


def _is_rational_piece(piece: sp.Expr, states: Sequence[sp.Symbol]) -> bool:
    return bool(piece.is_Symbol or piece.free_symbols.isdisjoint(states))


def require_rational(expressions: Sequence[sp.Expr], states: Sequence[sp.Symbol]) -> None:
    for piece in sorted(generators_of(expressions), key=str):
        if not _is_rational_piece(piece, states):
            raise NotApplicable(f"the equations are not rational in the states: they hold {str(piece)[:60]}")


class SteadySystem:
    """f(x) = 0 and the constraints, with the forces of infection as further unknowns after the states."""

    def __init__(
        self,
        model: Model,
        constraints: Sequence[sp.Expr] = (),
        nonzero: Sequence[sp.Expr] = (),
        also: Sequence[sp.Expr] = (),
    ) -> None:
        require_rational([*model.rhs, *constraints], model.states)
        self.model = model
        equations, self.forces = with_forces_named(model, [*model.rhs, *constraints])
        self._equations = equations + [name - force for name, force in self.forces.items()]
        divisors = [*denominators(model.rhs, model.state_set), *nonzero]
        self._nonzero = [
            d for d in divisors if all(_is_rational_piece(g, model.states) for g in generators_of([d]))
        ]
        self.unknowns = [*model.states, *self.forces]
        domains = {
            name: NONNEGATIVE if sign_of(force, model.domain) in Sign.NONNEGATIVE else REAL
            for name, force in self.forces.items()
        }
        self.algebra = Algebra(model, [*self._equations, *self._nonzero, *also], self.unknowns, domains)

    def _last(self) -> list[int]:
        """The unknowns to keep longest: the forces of infection, or else the states that infect."""
        model = self.model
        equations = self._equations[: len(model.states)]
        nonlinear = {
            x
            for f in map(self.algebra.ratio, equations)
            for powers in f.top.monoms()
            if sum(powers[: len(self.unknowns)]) > 1
            for x in model.infected
            if powers[self.algebra.index[x]]
        }
        kept = [x for x in reversed(model.infected) if x in nonlinear] + list(self.forces)[::-1]
        return [self.algebra.index[x] for x in kept]

    def polynomials(self) -> tuple[list[Polynomial], list[Polynomial]]:
        """Those that must vanish, and those that must not."""
        algebra = self.algebra
        equations, nonzero = ([algebra.ratio(e).top for e in own] for own in (self._equations, self._nonzero))
        if self.forces:  # naming a force can divide by a rate, such as 1 - p, that the model does not
            written = (p.base for f in self.model.rhs for p in f.atoms(sp.Pow) if p.exp.is_negative)
            known = [algebra.ratio(d).top for d in written if generators_of([d]) <= algebra.index.keys()]
            bottoms = (self.algebra.ratio(e).bottom for e in self._equations)
            factors = (f for bottom in bottoms for f in irreducible_factors(bottom))
            nonzero += [f for f in factors if not any((d % f).is_zero() for d in known)]
        return equations, nonzero

    def cases(self, keep_one: bool = False, most_terms: float = math.inf) -> Iterator[Case]:
        elimination = Elimination(self.algebra, len(self.unknowns), self._last(), keep_one, most_terms)
        self.generic = elimination.generic  # complete once the cases are exhausted
        return elimination.cases(*self.polynomials())
