"""A model on a line at its values: its compiled terms, and the growth of the modes of a uniform state."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp
from scipy import linalg
from scipy.optimize import brentq

from epistab.classes.space.symbolic.form import space_form
from epistab.model.model import Model
from epistab.model.requirements import require_values
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.numeric.solvers.newton import newton
from epistab.numeric.solvers.panels import gauss, lagrange, upwind
from epistab.numeric.spectra.spectrum import Spectrum, matrix_spectrum, ordered_spectrum
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.algebra.jacobian import switches_on

_MOST_UNKNOWNS = 900  # of a discretised history
_TRACE = 1e-100  # of an absent state, which puts a switch on the side where that state is present


@dataclass(frozen=True, eq=False)
class Modes:
    """M(z, k2) = z E + k2 D - sum of A exp(-spread k2) mean(exp(-z s)), where E is 0 for a difference
    equation.
    """

    E: Array
    D: Array
    kernels: Array  # rows of spread, near and far
    matrices: Array

    def part(self, states: Array) -> "Modes":
        own = self.matrices[:, states][:, :, states]
        used = own.any(axis=(1, 2))
        return Modes(self.E[states], self.D[states], self.kernels[used], own[used])

    def __call__(self, z: complex, k2: float) -> Array:
        spread, near, far = self.kernels.T
        span = z * (far - near)
        with np.errstate(all="ignore"):
            means = np.where(span == 0, 1, -np.expm1(-span) / span) * np.exp(-z * near - spread * k2)
            return np.diag(z * self.E + k2 * self.D) - np.tensordot(means, self.matrices, 1)

    @property
    def longest(self) -> float:
        return float(self.kernels[:, 2].max(initial=0))

    @property
    def rate(self) -> float:
        """A bound on the rates of the differential equations that does not depend on the states' units."""
        sizes = np.abs(self.matrices).sum(axis=0)[self.E > 0][:, self.E > 0]
        return float(np.abs(np.linalg.eigvals(np.nan_to_num(sizes))).max(initial=0))

    @property
    def is_positive(self) -> bool:
        is_local_diagonal = (self.kernels.sum(axis=1) == 0)[:, None, None] & np.eye(len(self.E), dtype=bool)
        return bool(self.matrices[~is_local_diagonal].min(initial=0) >= 0)

    def growth(self, k2: float) -> complex:
        """The rightmost root. With positive terms it is real, and M is singular there for the first time."""
        if not self.longest:
            matrix = -self(0.0, k2)
            if not np.isfinite(matrix).all():
                return np.inf
            return complex(max(np.linalg.eigvals(matrix), key=np.real))
        if not self.is_positive:
            return complex(self.spectrum(k2).roots[0])

        def abscissa(z: float) -> float:
            matrix = -self(z, k2)
            return float(np.linalg.eigvals(matrix).real.max()) if np.abs(matrix).max() < 1e200 else 1e200

        near, step = 0.0, (np.sign(abscissa(0)) or 1) / self.longest
        while abscissa(near + step) * step > 0:
            near, step = near + step, 2 * step
            if abs(step) > 1e30:
                return complex(np.inf * step)
        return complex(brentq(abscissa, near, near + step, xtol=1e-15 * abs(step), maxiter=800))

    def _collocated(self, k2: float, order: int) -> Array:
        """The history of the delayed states is transported through one Galerkin panel."""
        size, length, (D, entering, _) = len(self.E), self.longest, upwind(order)
        lagged = self.kernels[:, 2] > 0
        past = np.eye(size)[self.matrices[lagged].any(axis=(0, 1))]
        nodes, weights = gauss(order)
        now, then = np.diag(-k2 * self.D), np.zeros((size, order * len(past)))
        for (spread, near, far), A in zip(self.kernels, self.matrices, strict=True):
            if far:
                basis = weights @ lagrange((near + far + (far - near) * nodes) / length - 1, order) / 2
                then += np.kron(basis, A @ past.T) * np.exp(-spread * k2)
            else:
                now += A * np.exp(-spread * k2)
        inflow, transport = np.kron(entering[:, None], past), -np.kron(D, np.eye(len(past)))
        whole = np.block([[now, then], [inflow * 2 / length, transport * 2 / length]])
        moving = np.append(self.E, np.ones(order * len(past))) > 0
        solved = np.linalg.solve(whole[~moving][:, ~moving], whole[~moving][:, moving])
        return linalg.eigvals(whole[moving][:, moving] - whole[moving][:, ~moving] @ solved)

    def _polished(self, start: complex, k2: float) -> complex:
        def step(z: complex) -> tuple[complex, float]:
            h = 1e-6 * (abs(z) + 1 / self.longest)
            slope = (self(z + h, k2) - self(z - h, k2)) / (2 * h)
            change = 1 / np.trace(np.linalg.solve(self(z, k2), slope))
            return z - change, abs(change) / h

        return newton(step, start, 1e-7, 12).point

    def spectrum(self, k2: float) -> Spectrum:
        """With delays, the rightmost roots. Each is an eigenvalue that Newton's method on M confirms."""
        if not self.longest or (self.E.all() and not self.matrices[self.kernels[:, 2] > 0].any()):
            matrix = -self(0.0, k2)
            return matrix_spectrum(matrix, [matrix * (1 + 1e-13)])
        order = int(0.7 * self.rate * self.longest) + 14
        delayed_states = self.matrices[self.kernels[:, 2] > 0].any(axis=(0, 1)).sum()
        if order * delayed_states > _MOST_UNKNOWNS or order > 250:
            raise NotApplicable("the delay is too long beside the rates for the roots to be found")
        found = self._collocated(k2, order)
        is_resolved = np.abs(found.imag) < 1.6 * order / self.longest
        found = found[(found.imag >= 0) & (is_resolved | (found.real > 0))]
        ranked = found[np.argsort(-found.real)]
        # Short waves decay faster than the panel's own spurious roots, so the true ones may come last.
        for guesses in (ranked[: 3 + (found.real > 0).sum()], ranked):
            roots = np.array([self._polished(z, k2) for z in guesses])
            errors, unit = np.abs(roots - guesses), np.abs(guesses) + 1 / self.longest
            if (kept := errors < 1e-3 * unit).any():
                break
        if not kept[0] and (guesses[0].real > 0 or not kept.any()):
            raise NotApplicable("the rightmost root could not be confirmed")
        roots = roots[kept]
        errors = np.minimum(errors, 1e-9 * unit)[kept] + 1e-12 * unit[kept]
        pairs = (guesses.imag > 0)[kept]
        return ordered_spectrum(np.append(roots, roots[pairs].conj()), np.append(errors, errors[pairs]))


class Kinetics:
    """Points hold the states, then the memories, then the time."""

    def __init__(self, model: Model) -> None:
        require_values(model)
        self.model, self.form = model, space_form(model.numeric)
        form, self.size = self.form, len(model.states)
        self.diffusion, self.differential = np.array(form.diffusion, float), np.array(form.is_differential)
        self.kernels = np.array([memory.kernel for memory in form.memories], float).reshape(-1, 3)
        self.variables = [*form.variables, model.time or sp.Dummy()]
        self.reactions = Compiled(form.reactions, self.variables)
        self.densities = [Compiled([memory.density], self.variables) for memory in form.memories]
        self.nonnegative = np.array([model.domain(x).is_nonnegative for x in model.states])
        self.longest = float(self.kernels[:, 2].max(initial=0))
        self.widest_kernel = self.kernels[:, 0].max(initial=0)

    @property
    def mobility(self) -> float:
        """The greatest diffusion, a heat kernel counting as diffusion over the longest delay."""
        return max(self.diffusion.max(), self.widest_kernel / (self.longest or np.inf))

    @cached_property
    def _linear(self) -> Compiled:
        """A function of the state, of a second state at which conditions are decided, and of the time."""
        entries = sp.Tuple(*(entry for matrix in self.form.modes.values() for entry in matrix))
        beside = {x: sp.Dummy() for x in self.form.states}
        entries = entries.xreplace({own: own.xreplace(beside) for own in entries.atoms(sp.Rel)})
        return Compiled(entries, [*self.form.states, *beside.values(), self.variables[-1]])

    def modes(self, state: Array) -> Modes:
        """Derivatives in an absent state are taken from above, as in if(u > 0, ...) and max(u, 0)."""
        point = np.concatenate([state, state + _TRACE * (state == 0), [0.0]])
        matrices = self._linear(point).reshape(-1, self.size, self.size)
        kernels = np.array(list(self.form.modes), float)
        return Modes(1.0 * self.differential, self.diffusion, kernels, matrices)

    @cached_property
    def _switches(self) -> Compiled:
        return Compiled(self.form.switches, self.variables)

    def has_one_side(self, state: Array) -> bool:
        """Whether all small changes of the state lie on one side of each switch, with no jump on the way.

        Only then do the ``modes`` describe them. A switch may vanish only through states that are absent.
        """
        if not self.form.switches:
            return True
        point, traces = self.uniform(state), np.diag(_TRACE * (state == 0))
        slopes, beside = self._switches.jacobian(point), self.uniform(state + traces.diagonal())
        changes = self.uniform(state[:, None] + np.hstack([traces, -traces[:, ~self.nonnegative]]))
        vanishing = np.flatnonzero(~(np.abs(self._switches(point)) > 1e-12 * np.abs(slopes) @ np.abs(point)))
        for n in vanishing:
            moves = slopes[n][:, None] * np.column_stack([changes, beside])
            is_nested = switches_on([self.form.switches[n]], self.form.variables)
            is_one_way = (moves > 0).any() != (moves < 0).any() and self._switches(beside)[n] != 0
            if is_nested or slopes[n][point != 0].any() or not is_one_way:
                return False
        jumps = np.abs(self.reactions(beside) - self.reactions(point))
        return not len(vanishing) or bool((jumps < np.sqrt(_TRACE)).all())

    def uniform(self, state: Array) -> Array:
        """The point of a state that is constant in space and time."""
        point = np.concatenate([state, np.zeros((len(self.densities) + 1, *state.shape[1:]))])
        for n, density in enumerate(self.densities):
            point[self.size + n] = density(point)[0]
        return point


@lru_cache(maxsize=4)
def kinetics(model: Model) -> Kinetics:
    return Kinetics(model)
