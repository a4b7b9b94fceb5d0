"""The characteristic equation of a delay model, factored and simplified."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy as sp

from epistab.model.equilibrium_sets import ENDEMIC
from epistab.model.functions.delays import at_constant_state
from epistab.model.model import Model
from epistab.model.requirements import require_autonomous, require_well_mixed
from epistab.runtime.budget import budgeted
from epistab.runtime.display import Displayable
from epistab.runtime.internal import internal_field
from epistab.symbolic.algebra.field import Polynomial, Ratio, coefficients
from epistab.symbolic.algebra.model_algebra import Algebra
from epistab.symbolic.algebra.signs import Sign
from epistab.symbolic.equilibria.on_equilibrium import OnEquilibrium
from epistab.symbolic.stability.characteristic import Place, determinant_factors, eigenvalue_symbol
from epistab.symbolic.stability.crossing_formulas import CrossingFormulas, crossing_formulas
from epistab.symbolic.stability.delay_linearisation import Delay, delay_jacobians
from epistab.symbolic.stability.routh_hurwitz import lienard_chipart_terms
from epistab.symbolic.structure.conservation import true_weights


@dataclass(frozen=True)
class QuasiFactor:
    """The sum over ``parts`` of kernel times polynomial; each polynomial is listed from its highest power.

    The kernel 1 has the monic polynomial P. ``crossing`` is given for a factor P + Q*exp(-lambda*tau).
    ``conditions`` are those of Lienard and Chipart with every delay at zero, less those that always
    hold; None if they are too long.
    """

    parts: Mapping[sp.Expr, tuple[sp.Expr, ...]]
    multiplicity: int
    conditions: tuple[sp.Basic, ...] | None
    crossing: CrossingFormulas | None

    def polynomial(self, kernel: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        return sp.Add(*(c * variable**n for n, c in enumerate(reversed(self.parts[kernel]))))

    def expression(self, variable: sp.Symbol) -> sp.Expr:
        return sp.Add(*(kernel * self.polynomial(kernel, variable) for kernel in self.parts))


@dataclass(frozen=True)
class CharacteristicEquation(Displayable):
    """det(variable*I - sum of jacobians[tau]*exp(-variable*tau)) is the product of the ``factors``.

    ``conserved`` of its roots lie at zero because of conservation laws, and have no bearing on stability.
    """

    variable: sp.Symbol
    jacobians: Mapping[Delay, sp.ImmutableMatrix]
    factors: tuple[QuasiFactor, ...]
    conserved: int
    model: Model = internal_field()

    @property
    def expression(self) -> sp.Expr:
        return sp.Mul(*(factor.expression(self.variable) ** factor.multiplicity for factor in self.factors))


def _with_named_rates(model: Model) -> tuple[Model, dict[sp.Symbol, sp.Expr]]:
    """The model with definitions such as alpha = mu + kappa as parameters, since a paper keeps them whole."""
    whole = {
        name: value
        for name, value in model.definitions.items()
        if value.is_Add and value.is_polynomial() and model.state_set.isdisjoint(value.free_symbols)
    }
    algebra = Algebra(model, whole.values())
    whole = {name: f for name, f in whole.items() if algebra.sign(algebra.ratio(f)) == Sign.POSITIVE}
    rule = {value: name for name, value in whole.items()}
    full = tuple(f.xreplace(rule) for f in model.equations)
    rhs = tuple(map(at_constant_state, full))
    return replace(model, rhs=rhs, delayed_rhs=full, parameters=(*model.parameters, *whole)), whole


def _kernels(
    delays: list[Delay], s: sp.Symbol
) -> tuple[dict[Delay, sp.Expr], dict[sp.Symbol, sp.Expr], dict[sp.Symbol, sp.Expr]]:
    """Each delay's kernel as a power of a symbol; what each symbol stands for; and its delay, if any."""
    powers: dict[Delay, sp.Expr] = {sp.S.Zero: sp.S.One}
    meaning, base = {}, {}
    families: dict[sp.Expr, list[sp.Expr]] = {}
    for delay in delays:
        if isinstance(delay, tuple):
            near, far = delay
            powers[delay] = symbol = sp.Dummy()
            meaning[symbol] = (sp.exp(-s * near) - sp.exp(-s * far)) / (s * (far - near))
        elif delay != 0:
            families.setdefault(delay.as_coeff_Mul()[1], []).append(delay)
    for rest, family in families.items():
        unit = sp.gcd([delay / rest for delay in family]) * rest
        shares_symbol = max(delay / unit for delay in family) <= 12
        for group in [family] if shares_symbol else [[delay] for delay in family]:
            symbol = sp.Dummy()
            base[symbol] = unit if shares_symbol else group[0]
            meaning[symbol] = sp.exp(-s * base[symbol])
            powers |= {delay: symbol ** (delay / base[symbol]) for delay in group}
    return powers, meaning, base


class _Derivation:
    def __init__(self, model: Model, at: Place) -> None:
        self.model, self.at_equilibrium = model, at == ENDEMIC.name
        named, self.names = _with_named_rates(model) if self.at_equilibrium else (model, {})
        self.jacobians = delay_jacobians(named, None if self.at_equilibrium else at)
        self.s = eigenvalue_symbol(set(model.symbols))
        powers, self.meaning, self.base = _kernels(list(self.jacobians), self.s)
        summands = (matrix * powers[delay] for delay, matrix in self.jacobians.items())
        self.matrix = sum(summands, sp.zeros(len(model.states)))
        self.algebra = Algebra(named, [*self.matrix, *named.rhs], [self.s, *self.meaning])
        self.shortening = OnEquilibrium(named, self.algebra) if self.at_equilibrium else None
        meant = [g.xreplace(self.names) for g in self.algebra.generators]
        self.proofs = Algebra(model, [*meant, *model.rhs])
        self.images = [self.proofs.ratio(generator).top for generator in meant]
        self.proving = OnEquilibrium(model, self.proofs) if self.at_equilibrium else None

    def written(self, ratio: Ratio) -> sp.Expr:
        return self.algebra.factored(ratio).xreplace(self.names)

    def sign(self, ratio: Ratio) -> Sign:
        own = Ratio(*(p.compose(*self.images, ctx=self.proofs.context) for p in (ratio.top, ratio.bottom)))
        return self.proving.sign(own) if self.proving else self.proofs.sign(own)

    def positive(self, ratio: Ratio) -> sp.Basic:
        sign = self.sign(ratio)
        if sign == Sign.POSITIVE or sign in Sign.NONPOSITIVE:
            return sp.true if sign == Sign.POSITIVE else sp.false
        return sp.Gt(self.written(Ratio(self.algebra.positive_part(ratio))), 0, evaluate=False)

    def factors(self) -> list[tuple[Polynomial, int]]:
        matrix = self.algebra.matrix(self.matrix)
        if self.shortening:  # entry by entry first, since a diagonal that vanishes changes how it factors
            matrix = [[self._shortened_entry(entry) for entry in row] for row in matrix]
        return determinant_factors(self.algebra, matrix)

    def _shortened_entry(self, entry: Ratio) -> Ratio:
        assert self.shortening
        plain = Ratio(entry.top.subs(dict.fromkeys(range(1, len(self.meaning) + 1), 0)), entry.bottom)
        return entry - plain if plain and not self.shortening.shortened([plain])[0] else entry

    def factor(self, polynomial: Polynomial, multiplicity: int) -> QuasiFactor:
        count, leading = len(self.meaning), coefficients(polynomial, 0)[-1]
        pieces: dict[tuple[int, ...], Polynomial] = {(): polynomial}
        for n in range(1, count + 1):
            pieces = {
                (*powers, k): c
                for powers, piece in pieces.items()
                for k, c in enumerate(coefficients(piece, n))
                if not c.is_zero()
            }
        parts = {
            powers: [Ratio(c, leading) for c in reversed(coefficients(piece, 0))]
            for powers, piece in pieces.items()
        }
        if self.shortening:
            flat = iter(self.shortening.shortened([c for own in parts.values() for c in own]))
            parts = {powers: [next(flat) for _ in own] for powers, own in parts.items()}
        size = len(parts[(0,) * count])
        undelayed = [
            sum((own[n] for own in parts.values() if len(own) >= -n), self.algebra.zero)
            for n in range(-size, 0)
        ]
        conditions = None
        if size <= 5 and sum(c.size for c in undelayed) < 250:
            needs = map(self.positive, lienard_chipart_terms(undelayed))
            conditions = tuple(dict.fromkeys(c for c in needs if c != sp.true))
        crossing, delayed = None, [powers for powers in parts if any(powers)]
        if len(delayed) == 1 and conditions is not None:
            exponents = {z: n for z, n in zip(self.meaning, delayed[0], strict=True) if n}
            if exponents.keys() <= self.base.keys():
                delay = sp.Add(*(n * self.base[z] for z, n in exponents.items()))
                P, Q = parts[(0,) * count], parts[delayed[0]]
                crossing = crossing_formulas(self.model, P, Q, delay, conditions, self)
        written = {}
        for powers, own in parts.items():
            kernel = sp.Mul(*(k**n for k, n in zip(self.meaning.values(), powers, strict=True)))
            written[kernel] = tuple(map(self.written, own))
        return QuasiFactor(written, multiplicity, conditions, crossing)


@budgeted
def characteristic_equation(model: Model, at: Place = None) -> CharacteristicEquation:
    """The quasi-polynomial det(lambda*I - sum of J[tau]*exp(-lambda*tau)), in irreducible factors.

    ``at`` is None for a general constant state, ``"dfe"``, a mapping from states to formulas, or
    ``"endemic"`` for any equilibrium with all states positive. There the equilibrium equations shorten
    the coefficients and are used to prove signs.

    >>> import epistab
    >>> (factor,) = epistab.characteristic_equation(epistab.load("hutchinson"), at="endemic").factors
    >>> factor.parts
    {1: (1, 0), exp(-lambda*tau): (r,)}
    >>> factor.crossing.frequencies, factor.crossing.critical_delays
    ((r,), (pi/(2*r),))
    """
    require_well_mixed(model)
    require_autonomous(model)
    found = _Derivation(model, at)
    factors = tuple(found.factor(*factor) for factor in found.factors())
    jacobians = {delay: matrix.xreplace(found.names) for delay, matrix in found.jacobians.items()}
    return CharacteristicEquation(found.s, jacobians, factors, len(true_weights(model)), model)
