"""Each derived formula of an age-structured model against the numerics, at the model's values."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from epistab.classes.age.model.structure import age_of
from epistab.classes.age.numeric.linear import dominant, sweep
from epistab.classes.age.numeric.nested import Nested
from epistab.classes.age.numeric.numbers import AgeEquilibrium, AgeNumbers
from epistab.classes.age.numeric.spectrum import eigenfunction
from epistab.classes.age.numeric.system import Profile
from epistab.classes.age.numeric.threshold import infected_part
from epistab.classes.age.symbolic.formulas import AgeFormulas
from epistab.model.equilibrium_sets import DFE, ENDEMIC
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import NotApplicable
from epistab.verification.checks.check import Check, relative_gap

_TOLERANCE = 1e-5


def _values(profile: Profile, prefix: str) -> dict[sp.Expr, Any]:
    """The states and integrals of a profile, under the names that formulas give them."""
    form, found = profile.grid.system.form, dict[sp.Expr, Any]()
    numbers = {signal.symbol for signal in form.signals if signal.kernel is None}
    for v, row in zip(form.variables, profile.point, strict=True):
        name = prefix + v.name
        found |= {sp.Symbol(name): row[0]} if v in numbers else {sp.Function(name)(form.age): row}
    return found | ({form.growth_symbol: profile.point[-1, 0]} if profile.grid.system.is_moving else {})


def _gap(profile: Profile, pairs: Iterable[tuple[Array, Array]]) -> float:
    """The largest difference of two rows in the mean over age, relative to their size."""
    weights = profile.grid.mesh.weights
    sizes = np.array([(np.abs(p - q) @ weights, np.abs(q) @ weights) for p, q in pairs])
    return float((sizes[:, 0] / (sizes[:, 1] + 1e-6 * sizes[:, 1].max() + 1e-300)).max())


def _solved(residuals: Callable[[Array], Array], size: int) -> Array:
    """The zero of a function that is linear but for a constant."""
    first = residuals(np.zeros(size))
    slopes = np.array([residuals(unit) - first for unit in np.eye(size)]).T
    return np.linalg.lstsq(slopes, -first)[0] if size else first


class FormulaChecks:
    def __init__(self, numbers: AgeNumbers, formulas: AgeFormulas) -> None:
        self.numbers, self.formulas, self.a = numbers, formulas, numbers.form.age

    def _on(self, profile: Profile, *known: Mapping[sp.Expr, Any]) -> Nested:
        merged = {name: value for own in known for name, value in own.items()}
        return Nested(self.numbers.schedules, profile.grid.mesh, merged, self.formulas.propagators)

    @cached_property
    def _rest(self) -> Profile:
        return self.numbers.generation.rest.halved

    def _at_rest(self, *known: Mapping[sp.Expr, Any]) -> Nested:
        return self._on(self._rest, _values(self._rest, f"{DFE.name}."), *known)

    def _eigenfunctions(self, rest: Profile) -> dict[sp.Expr, Any]:
        """The right and the left one of T(0), under their names in the expansion."""
        found, grid, (linear, _, used) = self.formulas.expansion, rest.grid, infected_part(rest)
        assert found
        matrix, known, length = linear.matrix(), dict[sp.Expr, Any](), grid.mesh.length
        for names, own in ((found.right, matrix), (found.left, matrix.T)):
            coefficients = np.zeros(len(used))
            coefficients[used] = dominant(own)[1]
            rows = grid.expand(coefficients)[grid.system.infected[grid.system.states :]]
            rows /= rows.sum(axis=0) @ grid.mesh.weights / length
            scale = length if names is found.left else 1  # a coefficient is a mean over age
            known |= {v: row[0] if v.is_Symbol else row / scale for v, row in zip(names, rows, strict=True)}
        return known

    def r0(self) -> Check:
        value = self._at_rest()(self.formulas.r0)[0]
        gap = relative_gap([value], [self.numbers.generation.value])
        return Check("R0: formula against the spectral radius", gap, 1e-7)

    def profile(self) -> Check:
        at, rest = self._at_rest(), self._rest
        pairs = (
            (at(f), rest.states[self.numbers.form.states.index(x)]) for x, f in self.formulas.profile.items()
        )
        return Check("disease-free profile: formulas against numbers", _gap(rest, pairs), 1e-6)

    def rightmost(self, rest: AgeEquilibrium) -> Check:
        root, has_feedback = rest.rightmost, self._rest.present[len(self.numbers.form.states) :].any()
        if root is None or root.imag or (rest.stability == "stable" and has_feedback):
            raise NotApplicable("the rightmost root need not belong to the infected states")
        here, beside = (
            self._at_rest({self.formulas.z: root.real + shift})(self.formulas.characteristic)[0]
            for shift in (0, 0.1 * abs(root) + 0.1 / self._rest.grid.mesh.length)
        )
        return Check("characteristic equation at the rightmost root", abs(here / beside), 1e-6)

    def closed(self) -> Check:
        """Each closed form against the integrals that it stands for, at one age and growth rate."""
        formulas, mesh = self.formulas, self._rest.grid.mesh
        node, z = len(mesh.nodes) // 3, 1 / mesh.length
        at, integrals = self._at_rest({formulas.z: z}), formulas.with_closed_form
        values = {name: at(name)[0] for f in formulas.closed.values() for name in f.free_symbols - {self.a}}
        exact = {name: sp.Rational(repr(float(value))) for name, value in values.items()}
        exact |= {self.a: sp.Rational(repr(float(mesh.nodes[node]))), **self.numbers.model.values}
        found = {key: f.xreplace(exact).evalf(30) for key, f in formulas.closed.items()}
        if not (found := {key: float(value) for key, value in found.items() if value.is_real}):
            raise NotApplicable("a denominator is zero at these values")
        gap = relative_gap(
            found.values(), (at(integrals[key])[node] for key in found), 1e-4 * self._rest.scale
        )
        return Check("closed forms against their integrals", gap, 1e-6)

    def delta(self) -> Check:
        found, rest = self.formulas.expansion, self._rest
        assert found
        known = _values(rest, f"{DFE.name}.")
        if found.right:
            known |= self._eigenfunctions(rest)
        gaps = [left - right for left, right in found.conditions[bool(found.right) :]]
        open_names = sorted(sp.Tuple(*gaps).free_symbols - {*known, *self.numbers.values}, key=str)
        open_names = [name for name in open_names if self.numbers.schedules.supplied_value(name, []) is None]

        def at(changes: Array) -> Nested:
            return self._on(rest, known, dict(zip(open_names, changes, strict=True)))

        changes = _solved(lambda own: np.array([at(own)(gap)[0] for gap in gaps]), len(open_names))
        value, (wanted, error) = at(changes)(found.delta)[0], self.numbers.delta
        tolerance = _TOLERANCE + 10 * error / (abs(wanted) or 1)
        return Check(
            "Delta: formula against forced profiles", relative_gap([value], [wanted], 1e-9), tolerance
        )

    def steady(self, profile: Profile, label: str) -> Check:
        """From the integrals alone, the formulas must give the profile and then those integrals."""
        found, known = self.formulas.endemic, _values(profile, f"{ENDEMIC.name}.")
        assert found
        at, ones = self._on(profile, known, found.profile), np.ones(len(profile.grid.mesh.nodes))
        gap = _gap(profile, ((at(name), known[name]) for name in found.profile))
        produced = (*found.fixed_point.items(), *found.births.items())
        if pairs := [(at(f), known[name] * ones) for name, f in produced if name in known]:
            gap = max(gap, _gap(profile, pairs))
        return Check(f"{label}: formulas against numbers", gap, _TOLERANCE)

    def characteristic(self, profile: Profile, label: str) -> Check:
        """The determinant of one less the operator, at one real growth rate."""
        found, z = self.formulas.endemic, 1 / profile.grid.mesh.length
        assert found
        if not all(name.is_Symbol for name in found.operator):
            raise NotApplicable("with a kernel the operator is no matrix")
        known, columns = _values(profile, f"{ENDEMIC.name}.") | {found.z: z}, []
        for unit in np.eye(len(found.operator)):
            at = self._on(profile, known, found.response, dict(zip(found.operator, unit, strict=True)))
            columns.append([at(f)[0] for f in found.operator.values()])
        value = np.linalg.det(np.eye(len(columns)) - columns)
        if found.characteristic is not None:
            entries = (own for own in found.characteristic.atoms(AppliedUndef) if own.args == (found.z,))
            at.known |= dict(zip(sorted(entries, key=str), np.transpose(columns).ravel(), strict=False))
            value = at(found.characteristic)[0]
        matrix = profile.grid.linearised(profile.point).matrix(z)
        diagonal = np.append(np.ones(len(matrix) - 1), not profile.grid.system.is_moving)
        gap = relative_gap([value], [np.linalg.det(np.diag(diagonal) - matrix)], 1e-4)
        return Check(f"characteristic function at {label}: formula against numbers", gap, _TOLERANCE)

    def along_cohorts(self, profile: Profile, label: str) -> Check:
        """A steady profile is a solution, whatever the time."""
        assert self.formulas.flow
        if profile.grid.system.is_moving:
            raise NotApplicable("only the shape of this population is steady")
        at = self._on(profile, _values(profile, ""))
        variables = {v.name for v in self.numbers.form.variables}

        def steady(formula: sp.Expr) -> sp.Expr:
            return formula.replace(
                lambda own: isinstance(own, AppliedUndef) and str(own.func) in variables,
                lambda own: own.func(own.args[1]) if own.args[1:] else sp.Symbol(str(own.func)),
            )

        pairs = ((at(steady(f)), at(steady(x))) for x, f in self.formulas.flow.from_birth.items())
        return Check(f"{label} solves the equations along characteristics", _gap(profile, pairs), _TOLERANCE)

    def resolvent(self, rest: AgeEquilibrium) -> Check:
        """On a mode y of the growth rate z, the operator gives y + step z (1 + step d/da)^-1 y."""
        found, profile, root, form = self.formulas.flow, rest.profile, rest.rightmost, self.numbers.form
        assert found
        rows = [n for n, x in enumerate(form.states) if x in form.infected]
        if root is None or root.imag or not (mode := eigenfunction(profile, root).real[rows]).any():
            raise NotApplicable("the rightmost root does not belong to the infected states")
        if not np.abs(mode).max(axis=1).all():
            raise NotApplicable("the rightmost mode leaves out some infected states")
        mesh, step = profile.grid.mesh, profile.grid.mesh.length / 20
        modes = {sp.Function(form.states[n].name)(self.a): row for n, row in zip(rows, mode, strict=True)}
        at = self._on(profile, _values(profile, f"{DFE.name}."), modes, {found.step: step})
        decay = np.full((len(mesh.nodes), 1, 1), -1 / step)
        moved = mode + root.real * sweep(mesh, decay, mode.T[:, None, :], np.zeros((1, len(rows))))[:, 0].T
        pairs = zip(map(at, found.resolvent.values()), moved, strict=True)
        return Check(
            "one implicit step: formula against the rightmost mode", _gap(profile, pairs), _TOLERANCE
        )

    def _stable_ages(self) -> tuple[Profile, list[Array]]:
        """The profile that the formulas of the population are about, and its totals at each age."""
        found = self.formulas.population
        assert found
        if not found.groups:
            return self.numbers.stable_profile, list(self.numbers.stable_profile.states)
        profile, states = self.numbers.healthy.found[-1], self.numbers.form.states
        totals = np.array([sum(profile.states[states.index(x)] for x in group) for group in found.groups])
        return profile, list(totals / (totals.sum(axis=0) @ profile.grid.mesh.weights))

    def population(self) -> Check:
        found, (profile, totals) = self.formulas.population, self._stable_ages()
        assert found
        mesh, start = profile.grid.mesh, age_of(self.numbers.model).start
        known: dict[sp.Expr, Any] = {found.growth: profile.point[-1, 0]} if found.growth.is_Symbol else {}
        for name, row in zip(found.stable_age, totals, strict=True):
            known[name.func(start)] = mesh.interpolate(row, mesh.edges[:1])[0]
        at = self._on(profile, known)
        gap = _gap(profile, zip(map(at, found.stable_age.values()), totals, strict=True))
        residual = 0 if found.euler_lotka is None else abs(at(found.euler_lotka)[0])
        return Check("stable population: formulas against numbers", max(gap, residual), _TOLERANCE)

    def fractions(self, profile: Profile, label: str) -> Check:
        """The shares of a steady profile must solve the new equations, and have their values at birth."""
        found, population, states = (
            self.formulas.fractions,
            self.formulas.population,
            self.numbers.form.states,
        )
        assert found and population
        mesh, rows = profile.grid.mesh, dict(zip(states, profile.states, strict=True))
        slopes = dict(zip(states, profile.grid.rhs(profile.point), strict=True))
        size = profile.states.sum(axis=0) @ mesh.weights
        known: dict[sp.Expr, Any] = {found.size: size, **found.integrals}
        names, wanted = dict(zip(states, found.shares, strict=True)), {}
        for name, group in zip(population.stable_age, population.groups, strict=True):
            total, growth = (sum(own[x] for x in group) for own in (rows, slopes))
            known[name] = total / size
            for x in group:
                known[names[x]] = known[sp.Function(names[x].name)(self.a)] = share = rows[x] / total
                wanted[names[x]] = (
                    total,
                    slopes[x] - share * growth,
                    mesh.interpolate(share, mesh.edges[:1])[0],
                )
        at = self._on(profile, known)
        gap = _gap(
            profile, ((total * at(found.equations[x]), slope) for x, (total, slope, _) in wanted.items())
        )
        born = max(abs(at(found.boundary[x])[0] - first) for x, (_, _, first) in wanted.items())
        return Check(f"{label} solves the equations of the fractions", max(gap, born), _TOLERANCE)

    def listed(
        self, found: list[tuple[str, AgeEquilibrium]], has_r0: bool
    ) -> Iterator[tuple[str, Callable[[], Check]]]:
        """The checks, by name, of the formulas that were derived."""
        formulas = self.formulas
        wanted: dict[str, tuple[Callable[[], Check], Any]] = {
            "the stable population's formulas": (self.population, formulas.population)
        }
        for _, rest in [own for own in found if own[1].kind == DFE.kind and has_r0][-1:]:
            wanted |= {
                "the formula of R0": (self.r0, formulas.r0),
                "the profile's formulas": (self.profile, formulas.profile or None),
                "the characteristic equation": (partial(self.rightmost, rest), formulas.characteristic),
                "the closed forms": (self.closed, formulas.closed or None),
                "the formula of Delta": (self.delta, formulas.expansion),
                "the formula of one implicit step": (partial(self.resolvent, rest), formulas.flow),
            }
        for label, last in [own for own in found if own[1].profile.present.any()][-1:]:
            at_last = {
                "the formulas of": (self.steady, formulas.endemic),
                "the characteristic function at": (self.characteristic, formulas.endemic),
                "the solution along characteristics at": (self.along_cohorts, formulas.flow),
                "the equations of the fractions at": (self.fractions, formulas.fractions),
            }
            for name, (check, formula) in at_last.items():
                wanted[f"{name} {label}"] = partial(check, last.profile, label), formula
        return ((name, check) for name, (check, formula) in wanted.items() if formula is not None)
