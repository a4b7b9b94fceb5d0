"""The definitions that hold a state, at any ages of a steady profile."""

import numpy as np
import sympy as sp

from epistab.classes.age.numeric.kernels import kernel_matrix
from epistab.classes.age.numeric.system import Profile
from epistab.numeric.solvers.compiled import Array


class Outputs:
    """The mesh resolves the states, while an output may have jumps and peaks of its own. So the states
    and integrals are interpolated, and its formula is applied to them.
    """

    def __init__(self, profile: Profile) -> None:
        self.grid, form = profile.grid, profile.grid.system.form
        self._signals = (*form.signals, *form.extras)
        with np.errstate(all="ignore"):
            self._point = self.grid.with_extras(profile.point)
            self._formulas = {y.name: f for y, f in form.outputs.items()}
            self.at_nodes = dict(zip(map(str, form.states), profile.states, strict=True))
            self.at_nodes |= {name: self._applied(f, self._point) for name, f in self._formulas.items()}

    def _applied(self, formula: sp.Expr, point: Array, ages: Array | None = None) -> Array:
        return self.grid.output(formula, len(point), self.grid.mesh.nodes if ages is None else ages)(point)[0]

    def size(self, name: str) -> float:
        """The greatest value of a state or an output, or of its terms where they cancel, as in 1 - S - I."""
        found = np.abs(self.at_nodes[name])
        if name in self._formulas:
            output = self.grid.output(self._formulas[name], len(self._point), self.grid.mesh.nodes)
            with np.errstate(all="ignore"):
                terms = np.abs(output.jacobian(self._point)[:, 0].T * self._point)
            found = np.maximum(found, np.where(np.isfinite(terms), terms, 0))
        return float(found.max())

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
        birth, its values at the nodes are interpolated instead.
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
            found = np.where(is_accurate & np.isfinite(direct), direct, found)
        return found.reshape(np.shape(ages))
