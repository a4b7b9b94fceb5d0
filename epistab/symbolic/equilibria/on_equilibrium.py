"""Use the equilibrium equations to shorten formulas and to prove signs at a positive equilibrium.

Each equation is linear in most parameters. Solving for one of those, rather than for the states,
leaves free variables that range over a superset of the true ones, where coefficient signs can decide.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property

from epistab.model.model import Model
from epistab.symbolic.algebra.field import Polynomial, Ratio, coefficients, irreducible_factors, variables
from epistab.symbolic.algebra.model_algebra import Algebra
from epistab.symbolic.algebra.signs import Sign

Step = tuple[int, Ratio]
_MOST_ORDERS = 40
_MOST_TERMS = 200_000


class OnEquilibrium:
    """The algebra must hold the model's right sides. All states are taken as non-zero."""

    def __init__(self, model: Model, algebra: Algebra) -> None:
        self.algebra = algebra
        self.states = {algebra.index[x] for x in model.states if x in algebra.index}
        self.relations: list[Polynomial] = []
        for f in model.rhs:
            open_factors = [p for p in irreducible_factors(algebra.ratio(f).top) if not self._is_nonzero(p)]
            if len(open_factors) == 1 and open_factors[0] not in self.relations:
                self.relations += open_factors

    def _is_nonzero(self, polynomial: Polynomial) -> bool:
        return self.algebra.signs.of(polynomial, self.states).is_strict or (
            len(polynomial) == 1 and variables(polynomial) <= self.states
        )

    def _solutions(self, relation: Polynomial, any_monomial: bool = False) -> Iterator[Step]:
        for n in sorted(variables(relation), reverse=True):
            rest, *slopes = coefficients(relation, n)
            if len(slopes) != 1 or not self.algebra.generators[n].is_Symbol:
                continue
            if self._is_nonzero(slopes[0]) or (any_monomial and len(slopes[0]) == 1):
                yield n, Ratio(-rest, slopes[0])

    def _is_no_worse(self, new: Ratio, old: Ratio) -> bool:
        """No state comes into the denominator, and nothing that may vanish."""
        return new.bottom == old.bottom or (
            self._is_nonzero(new.bottom) and variables(new.bottom) & self.states <= variables(old.bottom)
        )

    def shortened(self, ratios: Sequence[Ratio]) -> list[Ratio]:
        """The same values at any such equilibrium, in fewer terms: one variable is eliminated at a time."""

        def length(own: Sequence[Ratio]) -> tuple[int, int]:
            return sum(r.size for r in own), sum(len(r.variables & self.states) for r in own)

        best, relations = list(ratios), list(self.relations)
        while relations:
            steps = [(relation, step) for relation in relations for step in self._solutions(relation, True)]
            trials = [([r.substitute(*step) for r in best], relation, step) for relation, step in steps]
            trials = [one for one in trials if all(map(self._is_no_worse, one[0], best))]
            trial, used, step = min(trials, key=lambda one: length(one[0]), default=(best, None, None))
            if step is None or length(trial) >= length(best):
                break
            best, relations = trial, [Ratio(p).substitute(*step).top for p in relations if p is not used]
        return best

    def _orders(self, relations: list[Polynomial]) -> Iterator[list[Step]]:
        """Ways to solve the relations in turn, those whose solutions are plainly positive first."""
        options = []
        for relation in relations:
            for n, value in self._solutions(relation):
                is_plain = self.algebra.signs.of_ratio(value, self.states) in Sign.NONNEGATIVE
                shared = sum(n in variables(other) for other in relations)
                options.append(((not is_plain, shared, value.size), relation, (n, value)))
        if not options:
            yield []
            return
        branches = []
        for _, relation, step in sorted(options, key=lambda option: option[0])[:6]:
            others = [Ratio(p).substitute(*step).top for p in relations if p is not relation]
            branches.append(map([step].__add__, self._orders([p for p in others if not p.is_zero()])))
        for row in itertools.zip_longest(*branches):
            yield from (order for order in row if order is not None)

    @cached_property
    def orders(self) -> list[list[Step]]:
        return list(itertools.islice(self._orders(self.relations), _MOST_ORDERS))

    def sign(self, ratio: Ratio) -> Sign:
        found = self.algebra.signs.of_ratio(ratio, self.states)
        for order in self.orders if not found.is_strict else ():
            reduced = ratio
            for step in order:
                if step[0] in reduced.variables and reduced.size < _MOST_TERMS:
                    reduced = reduced.substitute(*step)
                    found &= self.algebra.signs.of_ratio(reduced, self.states)
                    if found.is_strict or found == Sign.ZERO:
                        return found
        return found
