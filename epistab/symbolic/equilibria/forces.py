"""Name each force of infection as an unknown of its own, which leaves the equations linear in the states."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import sympy as sp

from epistab.model.functions.delays import at_constant_state
from epistab.model.model import Model
from epistab.model.names import fresh, stem
from epistab.symbolic.algebra.field import Polynomial, Ratio, irreducible_factors, variables
from epistab.symbolic.algebra.model_algebra import Algebra
from epistab.symbolic.algebra.signs import Sign
from epistab.symbolic.algebra.terms import terms


class _Forces:
    def __init__(self, model: Model, equations: Sequence[sp.Expr]) -> None:
        self.model, self.size = model, len(model.states)
        definitions = map(at_constant_state, model.definitions.values())
        self.algebra = Algebra(model, [*equations, *definitions], model.states)
        self.infected = {self.algebra.index[x] for x in model.infected}
        self.found: list[Ratio] = []
        self.rates = [p for p in model.parameters if stem(p.name) == "beta"]  # part of the force, by custom

    def _states(self, polynomial: Polynomial) -> set[int]:
        return {n for n in variables(polynomial) if n < self.size}

    def _moving_part(self, polynomial: Polynomial) -> Polynomial:
        part = self.algebra.one.top
        for factor, power in polynomial.factor()[1]:
            part *= factor**power if self._states(factor) else 1
        return part

    def _select(self, ratio: Ratio, key_of: Callable[..., object]) -> dict[object, Ratio]:
        parts: dict[object, dict] = defaultdict(dict)
        for powers, number in ratio.top.terms():
            parts[key_of(powers)][powers] = number
        return {key: Ratio(self.algebra.context.from_dict(part), ratio.bottom) for key, part in parts.items()}

    def groups(self, f: sp.Expr) -> tuple[Ratio, list[Ratio]]:
        """The part of f that is linear in the states, and the rest, gathered by denominator."""
        linear = self.algebra.zero
        by_denominator: dict[str, Ratio] = {}
        for term in terms(f, self.model.state_set, keep_pools=False):
            value = self.algebra.ratio(term.value)
            if term.shape == 1 or term.shape.is_Symbol:
                linear += value
            else:
                key = str(self._moving_part(value.bottom))
                by_denominator[key] = by_denominator.get(key, self.algebra.zero) + value
        return linear, [group for group in by_denominator.values() if group]

    def _by_susceptible(self, group: Ratio) -> list[Ratio]:
        uninfected = [n for n in range(self.size) if n not in self.infected]
        return list(self._select(group, lambda powers: tuple(powers[n] for n in uninfected)).values())

    def _force_in(self, group: Ratio) -> Ratio | None:
        """A factor that is a positive combination of infected states, over the group's denominator."""
        for factor in sorted(irreducible_factors(group.top), key=len, reverse=True):
            own = self._states(factor)
            is_linear = all(sum(powers[: self.size]) == 1 for powers in factor.monoms())
            if own and own <= self.infected and is_linear:
                rates = (self.algebra.ratio(p).top for p in self.rates if p in self.algebra.index)
                rate = next((rate for rate in rates if (group.top % rate).is_zero()), 1)
                force = Ratio(factor * rate, self._moving_part(group.bottom))
                sign = self.algebra.sign(force)
                if len(own | self._states(force.bottom)) > 1:
                    return -force if sign in Sign.NONPOSITIVE else force
        return None

    def collect(self, f: sp.Expr) -> None:
        for group in self.groups(f)[1]:
            if any(self._quotient(group, force) for force in self.found):
                continue
            whole = self._force_in(group)
            for force in [whole] if whole else map(self._force_in, self._by_susceptible(group)):
                if force and not any(self._proportional(force, other) for other in self.found):
                    self.found.append(force)

    def _proportional(self, first: Ratio, second: Ratio) -> bool:
        return all(n >= self.size for n in (first / second).variables)

    def _quotient(self, part: Ratio, force: Ratio) -> Ratio | None:
        quotient = part / force
        return quotient if quotient and not self._states(quotient.bottom) else None

    def rewritten(self, f: sp.Expr, symbols: Sequence[sp.Symbol]) -> sp.Expr:
        rest, groups = self.groups(f)
        pieces, pending = [], [(group, True) for group in groups]
        while pending:
            group, is_whole = pending.pop()
            for symbol, force in zip(symbols, self.found, strict=True):
                own = self._states(force.top)
                part = self._select(group, lambda powers, own=own: any(powers[n] for n in own)).get(True)
                if part and (quotient := self._quotient(part, force)):
                    pieces.append(symbol * self.algebra.expression(quotient))
                    group -= part
            if group and is_whole:
                pending += [(part, False) for part in self._by_susceptible(group)]
            else:
                rest += group
        return sp.Add(self.algebra.expression(rest), *pieces)

    def named(self) -> dict[sp.Symbol, sp.Expr]:
        """Each force under the user's name and scale, if a definition is proportional to it."""
        named, taken = {}, set(self.model.symbols)
        for n, force in enumerate(self.found):
            for name, value in self.model.definitions.items():
                value = at_constant_state(value)
                own = self.algebra.ratio(value)
                if own and self._proportional(own, force):
                    self.found[n], named[name] = own, value
                    break
            else:
                suffix = f"_{n + 1}" if len(self.found) > 1 else ""
                name = sp.Symbol(fresh([f"lambda{suffix}", f"ell{suffix}"], taken))
                named[name] = self.algebra.factored(force)
        return named


def with_forces_named(
    model: Model, equations: Sequence[sp.Expr]
) -> tuple[list[sp.Expr], dict[sp.Symbol, sp.Expr]]:
    """The equations, those of the states first, in terms of forces of infection; and what each force is.

    Only exact divisions are used, so the new equations with the forces written out equal the old ones.
    """
    if not model.infected:
        return list(equations), {}
    forces = _Forces(model, equations)
    for x, f in zip(model.states, equations, strict=False):
        if x in model.infected:
            forces.collect(f)
    named = forces.named()
    return [forces.rewritten(f, list(named)) for f in equations] if named else list(equations), named
