"""The definitions that hold a state, at any ages of a steady profile."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp

from epistab.classes.age.numeric.kernels import kernel_matrix
from epistab.classes.age.numeric.schedules import sign_changes, switches
from epistab.classes.age.numeric.system import NotConverged, Profile
from epistab.classes.age.symbolic.form import Signal
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.solvers.panels import Mesh

_MOST_CUTS = 20  # for one switch. More changes of sign are those of rounding
_MOST_HALVINGS, _MOST_NODES = 8, 1000  # for the sake of integrands
_LOST = 1e-4  # the relative error beyond which an output has no value


def resolved_for_outputs(profile: Profile) -> Profile:
    """On a mesh that resolves the integrands of outputs too, which may be far steeper than the states."""
    profile = _cut_at_switches(profile)
    with suppress(NotConverged):
        for _ in range(_MOST_HALVINGS if profile.grid.system.form.extras else 0):
            mesh, flagged = profile.grid.mesh, Outputs(profile).is_coarse
            if not flagged.any() or len(mesh.nodes) + flagged.sum() * mesh.order > _MOST_NODES:
                break
            profile = profile.on(mesh.refined(flagged))
    return profile


def _cut_at_switches(profile: Profile) -> Profile:
    """With an edge wherever an output's integrand switches with the states, as if(x(s) > 0.5, 1, 0) does."""
    grid, form = profile.grid, profile.grid.system.form
    variables = (*form.variables, *(signal.symbol for signal in form.extras))
    gaps = [p - q for signal in form.extras for p, q in switches(signal.density) if (p - q).has(*variables)]
    if not gaps:
        return profile
    mesh, edges = grid.mesh, grid.mesh.edges
    with np.errstate(all="ignore"):
        point = grid.with_extras(profile.point)

        def values(rows: Array, ages: Array) -> Array:
            flat = np.ravel(ages)
            at = mesh.interpolate(point, flat)
            found = np.array([grid.output(gap, len(at), flat)(at)[0] for gap in gaps])
            return found[rows, np.arange(len(flat)).reshape(ages.shape)]

        rows, places = sign_changes(values, len(gaps), np.union1d(edges, mesh.nodes))
    for place in places[np.bincount(rows)[rows] <= _MOST_CUTS]:
        if np.abs(edges - place).min() > 1e-9 * mesh.length:
            edges = np.union1d(edges, place)
    return profile.on(replace(mesh, edges=edges))


def _tails(mesh: Mesh, row: Array) -> Array:
    """At each node, how far the row is from a polynomial on that panel."""
    return np.repeat(mesh.tails(np.where(np.isfinite(row), row, 0)[None], np.ones(1)), mesh.order)


def _has_pole(mesh: Mesh, row: Array) -> Array:
    """On each panel, whether the row is far from a polynomial and, unlike rounding, runs one way."""
    with np.errstate(all="ignore"):
        steps = np.sign(np.diff(mesh.by_panel(row)))
        return (mesh.tails(row[None]) > 1e-6) & (steps == steps[:, :1]).all(axis=1)


class Outputs:
    """The mesh resolves the states, while an output may have jumps and peaks of its own. So the states
    and integrals are interpolated, and its formula is applied to them.

    ``is_coarse`` marks the panels that do not resolve an integrand.
    """

    def __init__(self, profile: Profile, keeps_noise: bool = False) -> None:
        """``keeps_noise`` is for values that only serve to estimate an error."""
        self.grid, form = profile.grid, profile.grid.system.form
        self._signals = (*form.signals, *form.extras)
        with np.errstate(all="ignore"):
            self._rounding = np.pad(profile.rounding * profile.is_noise, (0, len(form.extras)))
            self._point, self.is_coarse = profile.point, np.zeros(len(self.grid.mesh.widths), bool)
            for signal in form.extras:
                self._point = np.vstack([self._point, self._integral(signal)])
            self._formulas = {y.name: f for y, f in form.outputs.items()}
            self.at_nodes = dict(zip(map(str, form.states), profile.states, strict=True))
            for name, formula in self._formulas.items():
                values = self._applied(formula, self._point)
                self.at_nodes[name] = values if keeps_noise else self._where_known(formula, values)

    def _term_sizes(self, formula: sp.Expr) -> Array:
        """At each node, the sum of the sizes of its terms, which may cancel."""
        sizes = np.abs(self._point) + 1e14 * self._rounding[: len(self._point), None]
        terms = self._terms(formula, self._point, self.grid.mesh.nodes, sizes)
        return np.where(np.isfinite(terms), terms, 0).sum(axis=0)

    def _integral(self, signal: Signal) -> Array:
        """NaN where the mesh does not resolve its integrand, as at a pole."""
        mesh, (U, V) = self.grid.mesh, self.grid.operator(signal)
        density = self._applied(signal.density, self._point)
        terms = self._term_sizes(signal.density)
        evenly = np.searchsorted(mesh.nodes, np.linspace(mesh.edges[0], mesh.edges[-1], 102)[1:-1])
        terms = np.minimum(terms, terms[evenly].max())  # beside a pole they would excuse any error
        tails, sizes = _tails(mesh, density), np.abs(density) + 1e-5 * terms
        self.is_coarse |= tails[:: mesh.order] * mesh.widths > 1e-7 * (sizes @ mesh.weights)
        value, error, size = (U @ (V @ own) for own in (density, tails, sizes))
        return np.where(np.abs(error) > _LOST * np.abs(size).max(), np.nan, value)

    def _where_known(self, formula: sp.Expr, values: Array) -> Array:
        """NaN at the nodes where it rests on what is too small to be resolved, as S/N does once N is 1e-15.

        An error that is negligible beside the output's values at other ages does no harm.
        """
        mesh = self.grid.mesh
        tails = np.array([np.fmin(_tails(mesh, row), 1e-9 * np.abs(row).max()) for row in self._point])
        terms = self._terms(formula, self._point, mesh.nodes, tails)
        errors, sizes = np.nansum(terms, axis=0), np.abs(values) + self._term_sizes(formula)
        elsewhere = sizes[(errors <= _LOST * sizes) & np.isfinite(sizes)].max(initial=0)
        return np.where(np.isfinite(values) & (errors > _LOST * (sizes + 0.01 * elsewhere)), np.nan, values)

    def _applied(self, formula: sp.Expr, point: Array, ages: Array | None = None) -> Array:
        """NaN where an integral in it is, which a condition would otherwise take for false."""
        values = self.grid.output(formula, len(point), self.grid.mesh.nodes if ages is None else ages)(point)
        used = [n for n, own in enumerate(self._signals, self.grid.system.states) if formula.has(own.symbol)]
        return np.where(np.isnan(point[used]).any(axis=0), np.nan, values[0])

    def _terms(self, formula: sp.Expr, point: Array, ages: Array, sizes: Array) -> Array:
        """The formula's slope in each variable times its size, by variable and age."""
        with np.errstate(all="ignore"):
            return np.abs(self.grid.output(formula, len(point), ages).jacobian(point)[:, 0].T * sizes)

    def _greatest_error(self, name: str, accuracy: float) -> float:
        """That share of an output's greatest value, or of its greatest term where they cancel."""
        errors = accuracy * np.abs(self._point) + self._rounding[:, None]
        terms = self._terms(self._formulas[name], self._point, self.grid.mesh.nodes, errors)
        found = np.append(terms, accuracy * np.abs(self.at_nodes[name]))
        return float(found[np.isfinite(found)].max(initial=0))

    def error(self, name: str, ages: Array, accuracy: float) -> Array:
        """Of a state or an output, if each variable has that accuracy relative to its greatest value.

        An output keeps the errors of terms that cancel, as in 1 - S - I. A ratio that is huge at some ages
        is better known at the others.
        """
        flat, errors = np.ravel(ages), accuracy * np.abs(self._point).max(axis=1) + self._rounding
        if (formula := self._formulas.get(name)) is None:
            return np.full(np.shape(ages), errors[list(self.at_nodes).index(name)])
        with np.errstate(all="ignore"):
            point = self._variables(flat)
            local = self._terms(formula, point, flat, errors[:, None]).sum(axis=0)
            local += accuracy * np.abs(self._applied(formula, point, flat))
        return np.fmin(local, self._greatest_error(name, accuracy)).reshape(np.shape(ages))

    def _variables(self, ages: Array) -> Array:
        """Where a kernel jumps, only its formula tells which side the age belongs to."""
        mesh, system = self.grid.mesh, self.grid.system
        found, on_break = mesh.interpolate(self._point, ages), np.isin(ages, mesh.breaks[1:])
        for n, signal in enumerate(self._signals, system.states):
            if signal.kernel is not None and on_break.any():
                rows = kernel_matrix(signal.kernel, system.form.other, system.schedules, mesh, ages[on_break])
                found[n, on_break] = rows @ self._applied(signal.density, self._point)
        return found

    def __call__(self, name: str, ages: Array) -> Array:
        """Of a state or an output. Where the formula is close to 0/0, as a share of the infected is at
        birth, its values at the nodes are interpolated instead. At a pole, or where it is lost, it is NaN.
        """
        row, flat = self.at_nodes[name], np.ravel(ages)
        found = self.grid.mesh.interpolate(row, flat)
        if (formula := self._formulas.get(name)) is not None:
            with np.errstate(all="ignore"):
                point = self._variables(flat)
                shifts = 1e-10 * np.abs(self._point).max(axis=1) * np.sqrt(np.arange(2, len(point) + 2))
                direct, moved = (self._applied(formula, p, flat) for p in (point, point + shifts[:, None]))
                size = np.maximum(np.abs(direct), np.abs(row[np.isfinite(row)]).max(initial=0))
                is_accurate = np.abs(moved - direct) <= 1e-6 * size
            found[_has_pole(self.grid.mesh, row)[self.grid.mesh.panel_of(flat)]] = np.nan
            found = np.where(is_accurate & np.isfinite(direct), direct, found)
        return found.reshape(np.shape(ages))
