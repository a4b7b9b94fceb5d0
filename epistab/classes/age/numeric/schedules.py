"""Formulas that hold no state, evaluated at many ages at once, and the ages at which they jump."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from epistab.classes.age.model.structure import Steps, age_of
from epistab.model.functions.integrals import Integral, Rate, unnamed
from epistab.model.model import Model
from epistab.model.requirements import require_values
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.solvers.panels import Mesh, quadrature
from epistab.runtime.errors import ModelError, NotApplicable

_FOLDED: dict[Any, Any] = {
    sp.Add: np.add,
    sp.Mul: np.multiply,
    sp.Min: np.minimum,
    sp.Max: np.maximum,
    sp.And: np.logical_and,
    sp.Or: np.logical_or,
}
_APPLIED: dict[Any, Any] = {
    sp.Pow: np.power,
    sp.Abs: np.abs,
    sp.Not: np.logical_not,
    sp.ITE: np.where,
    sp.Lt: np.less,
    sp.Le: np.less_equal,
    sp.Gt: np.greater,
    sp.Ge: np.greater_equal,
    sp.Eq: np.equal,
    sp.Ne: np.not_equal,
}
_MOST_POINTS, _MOST_PANELS = 5_000_000, 500
_SHORT = 1e-6  # a share of the range that only a pole refines a panel to
_MOST_LEVELS = 150  # steps towards a pole
Ages = Mapping[sp.Symbol, Array]


@lru_cache(maxsize=4096)
def switches(expression: sp.Expr) -> frozenset[tuple[sp.Expr, sp.Expr]]:
    """Pairs of formulas such that the expression is smooth except where the two are equal."""
    own: Iterable[tuple[sp.Expr, sp.Expr]] = ()
    if isinstance(expression, Steps):
        own = ((expression.args[0], edge) for edge in expression.edges)
    elif getattr(expression, "is_Relational", False):
        own = [expression.args]
    elif isinstance(expression, sp.Abs):
        own = [(expression.args[0], sp.S.Zero)]
    elif isinstance(expression, sp.Min | sp.Max):
        own = ((p, q) for n, p in enumerate(expression.args) for q in expression.args[:n])
    return frozenset(own).union(*(switches(part) for part in expression.args if part.args))


def sign_changes(function: Callable[[Array, Array], Array], rows: int, points: Array) -> tuple[Array, Array]:
    """The rows and places at which function(row, place) changes its sign between neighbouring points."""
    signs = np.broadcast_to(function(np.arange(rows)[:, None], points[None, :]) > 0, (rows, len(points)))
    row, column = np.nonzero(signs[:, 1:] != signs[:, :-1])
    low, high, first = points[column], points[column + 1], signs[row, column]
    for _ in range(48 if len(row) else 0):
        middle = (low + high) / 2
        is_before = (function(row, middle) > 0) == first
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return row, high


def _resolving_tails(mesh: Mesh, function: Callable[[Array], Array]) -> Mesh:
    """Refined until the function is resolved relative to its own size on each panel, however small."""
    for _ in range(8):
        values = function(mesh.nodes)
        sizes = np.repeat(np.abs(mesh.by_panel(values)).max(axis=-1), mesh.order)
        flagged = mesh.tails(values / (sizes + 1e-280), np.ones(1)) > 1e-9
        if not flagged.any() or len(mesh.edges) > _MOST_PANELS:
            break
        mesh = mesh.refined(flagged)
    return mesh


def graded(mesh: Mesh, functions: Callable[[Array], Array]) -> Mesh:
    """Towards a pole at the age 0, as Weibull's rate a^-0.7 has, until little of its integral is missed."""
    if mesh.edges[0] != 0 or mesh.widths[0] > _SHORT * mesh.length:
        return mesh
    sizes, edges = np.abs(functions(mesh.nodes)) @ mesh.weights, [mesh.edges[1]]
    for _ in range(_MOST_LEVELS):
        first = replace(mesh, edges=np.array([0, edges[-1]]))
        if not np.isfinite(values := functions(first.nodes)).all():
            return mesh
        if first.tails(values, sizes)[0] * first.length < 1e-13:
            return replace(mesh, edges=np.union1d(mesh.edges, edges))
        edges.append(first.length / 3)
    return mesh


def _infinite_over_poles(mesh: Mesh, values: Array) -> Callable[[Array, Array], Array]:
    """As ``_between``. A pole is a panel that refining has made short, and that still misses much."""
    finite, missed = _between(mesh, values), mesh.tails(values[None], np.ones(1)) * mesh.widths
    is_short = mesh.widths <= _SHORT * mesh.length
    poles = np.flatnonzero(is_short & (missed > 1e-4 * (np.abs(values) @ mesh.weights)))

    def integral(low: Array, high: Array) -> Array:
        found = finite(low, high)
        for n in poles:
            covers = (np.minimum(low, high) <= mesh.edges[n]) & (np.maximum(low, high) >= mesh.edges[n + 1])
            found = found + np.where(covers, np.inf * (high - low) * mesh.by_panel(values)[n].sum(), 0)
        return found

    return integral


def _between(mesh: Mesh, values: Array) -> Callable[[Array, Array], Array]:
    """The integral between two ages. It is summed from the end at which less cancels, since a small tail
    may be divided by a small number, as in a life expectancy.
    """
    up_to = mesh.antiderivative(values)
    beyond = replace(mesh, edges=-mesh.edges[::-1]).antiderivative(values[::-1])

    def integral(low: Array, high: Array) -> Array:
        first, second = up_to(low), up_to(high)
        if (low == mesh.edges[0]).all():
            return second - first
        third, fourth = beyond(-low), beyond(-high)
        is_from_end = abs(third) + abs(fourth) < abs(first) + abs(second)
        return np.where(is_from_end, third - fourth, second - first)

    return integral


class Schedules:
    """``supplied`` gives the value of a name, or of a function at an age, that has no formula. Integrals
    take ``order`` points on each panel. With ``finds_poles``, one that does not settle at a pole is infinite.
    """

    def __init__(
        self,
        model: Model,
        values: Mapping[sp.Symbol, float],
        supplied: Callable[[sp.Expr, list[Array]], Array | float | None],
        order: int = 12,
        finds_poles: bool = False,
    ) -> None:
        self.model, self.order = model, order
        self._between = _infinite_over_poles if finds_poles else _between
        self.values = values
        self.supplied_value = supplied
        self.age = age_of(model).variable
        self._integrals: dict[tuple, Callable[[Array, Array], Array]] = {}
        self.start, self.end = (float(self(limit)) for limit in (age_of(model).start, age_of(model).end))
        if not self.start < self.end < np.inf:
            raise model.source.error(f"the age range from {self.start:g} to {self.end:g} is empty", "age")

    def __call__(self, expression: sp.Expr, ages: Ages | None = None) -> Any:
        return self.many([expression], ages or {})[0]

    def many(self, expressions: Iterable[sp.Expr], ages: Ages) -> list[Any]:
        known: dict[sp.Expr, Any] = dict(ages)

        def value(expression: sp.Expr) -> Any:
            if expression not in known:
                known[expression] = self._value(expression, value, ages)
            return known[expression]

        with np.errstate(all="ignore"):
            return [value(expression) for expression in expressions]

    def constants(self, expression: sp.Expr) -> dict[sp.Symbol, float]:
        """The supplied names in the expression, such as a growth rate, with their values."""
        found = {name: self.supplied_value(name, []) for name in expression.free_symbols - self.values.keys()}
        return {name: float(value) for name, value in found.items() if value is not None}

    def checked(self, expression: sp.Expr, ages: Ages | None = None) -> Any:
        """For a formula that was derived, so that a name without a value is no fault of the model's."""
        try:
            return self(expression, ages)
        except ModelError as error:
            raise NotApplicable(error.cause.partition(". ")[0]) from None

    def rows(self, expressions: Iterable[sp.Expr], ages: Array) -> Array:
        values = self.many(expressions, {self.age: ages})
        found = np.empty((len(values), *ages.shape))
        for n, row in enumerate(values):
            found[n] = row
        return found

    def _value(self, expression: sp.Expr, value: Callable[[sp.Expr], Any], ages: Ages) -> Any:
        kind = expression.func
        if expression in self.values:
            return np.float64(self.values[expression])
        if expression.is_Symbol or isinstance(expression, AppliedUndef):
            found = self.supplied_value(expression, [value(part) for part in expression.args])
            if found is not None:
                return found
            if expression.is_Symbol:
                require_values(self.model, (expression,))
            raise self.model.source.error(
                f"'{kind}' has no formula. Give it one, as in {kind}({self.age}) = ...", kind
            )
        if not expression.args:
            return bool(expression) if expression in (sp.true, sp.false) else np.float64(expression)
        if kind is Rate:
            return value(expression.args[0])
        if kind is Integral:
            return self._integral(expression, value(expression.args[2]), value(expression.args[3]), ages)
        if kind is Steps:
            edges = [value(edge) for edge in expression.edges]
            group = np.searchsorted(edges, value(expression.args[0]), "right")
            levels = [0.0, *map(value, expression.values)]
            if all(np.ndim(level) == 0 for level in levels):
                return np.array(levels)[group]
            return np.select([group == n for n in range(len(levels))], levels)
        if kind is sp.Piecewise:
            conditions = [np.asarray(value(where), bool) for _, where in expression.args]
            return np.select(conditions, [value(own) for own, _ in expression.args], np.nan)
        if kind in _FOLDED:
            return reduce(_FOLDED[kind], map(value, expression.args))
        return (_APPLIED.get(kind) or getattr(np, kind.__name__))(*map(value, expression.args))

    def _integral(self, integral: Integral, low: Array, high: Array, ages: Ages) -> Array:
        body, variable = integral.args[:2]
        start, end = min(self.start, np.min(low), np.min(high)), max(self.end, np.max(low), np.max(high))
        free = body.free_symbols - {variable}
        outer = {name: np.asarray(own) for name, own in ages.items() if name in free}
        low, high = np.asarray(low), np.asarray(high)
        is_whole = bool((low == start).all() and (high == end).all())
        key = body.xreplace({variable: self.age}), start, end, is_whole
        if outer or key not in self._integrals:
            mesh = Mesh.over(start, end, self.breaks([body]), self.order)
            if outer:
                return self._nested(integral, low, high, outer, mesh)
            integrand = partial(self.rows, key[:1])
            mesh = mesh.resolving(integrand, 1e-14)
            mesh = mesh if is_whole else _resolving_tails(mesh, integrand)
            if not unnamed(body).has(AppliedUndef):  # a computed profile is rounding at such ages
                mesh = graded(mesh, integrand)
            self._integrals[key] = self._between(mesh, integrand(mesh.nodes)[0])
        return self._integrals[key](low, high)

    def _nested(self, integral: Integral, low: Array, high: Array, outer: Ages, mesh: Mesh) -> Array:
        """For an integrand that holds other ages too: a product rule, refined until it settles."""
        shape = np.broadcast_shapes(low.shape, high.shape, *(own.shape for own in outer.values()))
        least, most, before = np.minimum(low, high)[..., None], np.maximum(low, high)[..., None], None
        while np.prod(shape) * len(mesh.nodes) < _MOST_POINTS:
            corners = [np.broadcast_to(own, shape)[..., None] for own in outer.values()]  # as of abs(a - s)
            edges = np.broadcast_to(mesh.edges, (*shape, len(mesh.edges)))
            edges = np.clip(np.sort(np.concatenate([edges, *corners], axis=-1)), least, most)
            points, weights = quadrature(edges[..., :-1], edges[..., 1:], mesh.order)
            ages = {name: own[..., None, None] for name, own in outer.items()} | {integral.args[1]: points}
            found = np.sign(high - low) * (self(integral.args[0], ages) * weights).sum(axis=(-1, -2))
            if before is not None and not np.abs(found - before).max() > 1e-10 * np.abs(found).max():
                return found
            before, mesh = found, mesh.divided(2)
        raise NotApplicable(f"{str(integral)[:60]}... cannot be computed to ten digits")

    def varying_switches(
        self, expressions: Iterable[sp.Expr]
    ) -> Iterator[tuple[sp.Expr, sp.Expr, set[sp.Symbol]]]:
        """Each switch with the variables in it that have no value."""
        for first, second in set().union(*map(switches, expressions)):
            loose = (first.free_symbols | second.free_symbols) - self.values.keys()
            varying = {s for s in loose if s == self.age or s.is_Dummy or self.supplied_value(s, []) is None}
            yield first, second, varying

    def breaks(self, expressions: Iterable[sp.Expr]) -> list[float]:
        """The ages at which a formula jumps or has a corner, in any one of its ages."""
        found, probes = set(), np.linspace(self.start, self.end, 2001)
        for first, second, loose in self.varying_switches(expressions):
            if len(loose) != 1:
                continue
            (age,) = loose
            plain = second if first == age else first
            if age in (first, second) and age not in plain.free_symbols:
                found.add(float(self(plain)))
            else:
                gap = first - second
                found |= set(sign_changes(lambda _, at, f=gap, s=age: self(f, {s: at}), 1, probes)[1])  # type: ignore[misc]
        return sorted(found)


def require_defined(schedules: Schedules, rates: Sequence[sp.Expr], values: Array, ages: Array) -> None:
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        model, rate = schedules.model, rates[row]
        parts = [part for part in sp.Mul.make_args(rate) if not part.is_number]
        about = next((x for x, f in zip(model.states, model.rhs, strict=True) if f.has(*parts)), "age")
        raise model.source.error(
            f"{str(rate)[:80]} is undefined or infinite at the age {ages[column]:.6g}", about
        )
