"""The definitions that hold a state, at any ages of a steady profile."""

from dataclasses import replace

import numpy as np
import sympy as sp

from epistab.classes.age.numeric.kernels import kernel_matrix
from epistab.classes.age.numeric.schedules import sign_changes, switches
from epistab.classes.age.numeric.system import Profile
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.solvers.panels import Mesh

_MOST_CUTS = 20  # for one switch. More changes of sign are those of rounding


def cut_at_switches(profile: Profile) -> Profile:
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


def _has_pole(mesh: Mesh, row: Array) -> Array:
    """On each panel, whether the row is far from a polynomial and, unlike rounding, runs one way."""
    with np.errstate(all="ignore"):
        steps = np.sign(np.diff(mesh.by_panel(row)))
        return (mesh.tails(row[None]) > 1e-3) & (steps == steps[:, :1]).all(axis=1)


class Outputs:
    """The mesh resolves the states, while an output may have jumps and peaks of its own. So the states
    and integrals are interpolated, and its formula is applied to them.
    """

    def __init__(self, profile: Profile) -> None:
        self.grid, form = profile.grid, profile.grid.system.form
        self._signals = (*form.signals, *form.extras)
        with np.errstate(all="ignore"):
            self._point = self.grid.with_extras(profile.point)
            is_noise = np.abs(profile.point).max(axis=1) < profile.rounding
            self._rounding = np.pad(profile.rounding * is_noise, (0, len(form.extras)))
            self._formulas = {y.name: f for y, f in form.outputs.items()}
            self.at_nodes = dict(zip(map(str, form.states), profile.states, strict=True))
            self.at_nodes |= {name: self._applied(f, self._point) for name, f in self._formulas.items()}

    def _applied(self, formula: sp.Expr, point: Array, ages: Array | None = None) -> Array:
        return self.grid.output(formula, len(point), self.grid.mesh.nodes if ages is None else ages)(point)[0]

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
        birth, its values at the nodes are interpolated instead. At a pole it is NaN.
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
