"""Equilibria across a range, from which the branches are followed."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp

from epistab.model.model import Model
from epistab.numeric.continuation.family import Family
from epistab.numeric.equilibria.branch_values import BranchValues, exact_changes, solved_branches
from epistab.numeric.equilibria.listing import steady_points
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.budget import budgeted
from epistab.runtime.errors import BudgetExceeded, EpistabError, NotApplicable


@budgeted
def _solved(
    model: Model, parameters: list[sp.Symbol]
) -> tuple[tuple[Any, ...], tuple[list[float], list[float]] | None]:
    branches = solved_branches(model)
    with suppress(NotApplicable):
        return branches, exact_changes(branches, parameters[0]) if len(parameters) == 1 else None
    return branches, None


class Seeds:
    """Equilibria across the range. ``folds`` are the roots of the exact discriminant, if there is one."""

    def __init__(self, family: Family) -> None:
        self.family, self.folds, self._formulas = family, None, None
        self.has_families, self._changes = False, list[float]()
        with suppress(NotApplicable, BudgetExceeded):
            if len(family.open.states) <= 12:
                branches, changes = _solved(family.open, family.parameters)
                self._formulas = BranchValues(family.open, branches, family.parameters)
                if changes:
                    self.folds, self._changes = changes[0], [*changes[0], *changes[1]]

    @property
    def has_formulas(self) -> bool:
        return self._formulas is not None

    @property
    def is_exact(self) -> bool:
        return self.folds is not None

    def at(self, values: Array) -> Array | None:
        """Rows of every equilibrium at the values, if the formulas give them beyond doubt."""
        if not self._formulas:
            return None
        slots, doubts = self._formulas(values[:, None])
        rows = np.reshape([np.append(states, values) for states in slots], (-1, len(self.family.variables)))
        return None if doubts[0] else rows[np.isfinite(rows).all(axis=1)]

    def along(self, values: Array, varied: int = 0, count: int = 9) -> Array:
        """Rows of points, with the other parameter at its value."""
        family = self.family
        low, high = family.low[varied], family.high[varied]
        if self._formulas and not self.is_exact:
            count = 41
        shares = (np.arange(count) + 0.4871) / count
        places = low + shares * (high - low)
        if 0 < 30 * low < high:
            places = np.append(places, low * (high / low) ** shares[::2])
        places = places[np.argsort(np.abs(places - (low + high) / 2))]
        cuts = np.unique([low, high, *(value for value in self._changes if low < value < high)])
        if len(cuts) > 2:
            places = np.append((cuts[:-1] + cuts[1:]) / 2, places)
        grid = np.tile(values[:, None], len(places))
        grid[varied] = places
        if self._formulas:
            slots = [np.vstack([states, grid]).T for states in self._formulas(grid)[0]]
            found = np.reshape(slots, (-1, len(family.variables)))
            return found[np.isfinite(found).all(axis=1)]
        moves = any(f.has(family.parameters[varied]) for f in family.equations)
        rows = [row for own in grid.T[: None if moves else 1] for row in self._searched(own)]
        return np.reshape(rows, (-1, len(family.variables)))

    def _searched(self, values: Array) -> Iterator[Array]:
        values = np.array([float(f"{value:.10g}") for value in values])
        with suppress(EpistabError):
            model = self.family.model.with_values(dict(zip(self.family.parameters, values, strict=True)))
            for _, root in steady_points(model)[0]:
                self.has_families |= bool(root.family)
                if not root.family:
                    yield np.append(root.point, values)
