"""The rightmost roots of det(I - K(z)) = 0.

Roots are found on the characteristic function itself, so there are no eigenvalues of a discretised
generator to sort out. They are counted by the change of argument along a vertical line, on two meshes
that must agree, and each keeps its movement between meshes as its error.
"""

import time
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from epistab.classes.age.numeric.linear import dominant
from epistab.classes.age.numeric.system import NotConverged, Profile
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.spectra.spectrum import Spectrum, ordered_spectrum, with_conjugates
from epistab.runtime.budget import current_budget
from epistab.runtime.errors import NotApplicable

_MOST_WORK = 1e8  # for one value of the characteristic function, in multiplications
_MOST_COUNTED = 100  # coefficients, where the verdict is known without a count
_MOST_SAMPLES = 4000
_MOST_GROWTH = 25  # of a mode along age, in the exponent
_REACH = 3  # the poles of a panel's discretisation lie beyond this many times 1/width


@dataclass(frozen=True)
class AgeSpectrum(Spectrum):
    """Without ``is_counted``, the rightmost root is right but other unstable ones may be missing."""

    is_counted: bool = True


class _Loop:
    """One feedback loop of the linearisation, on the mesh of a profile.

    A kernel with a corner has as many coefficients as there are nodes. Those whose rows of K stay below
    ``negligible`` cannot change a count, and are left out.
    """

    def __init__(self, profile: Profile, states: Array, signals: Array, negligible: float = 0) -> None:
        self.profile, self.states, self.signals, self.mesh = profile, states, signals, profile.grid.mesh
        self.linear = profile.grid.linearised(profile.point).part(states, signals[profile.grid.owners])
        self.negligible = negligible
        if negligible and len(self.linear.H) > 48 + signals.sum():
            points = np.array([0, 10j, 100j, 1000j]) / self.mesh.length
            sizes = np.max([np.linalg.norm(self.linear.matrix(z), axis=1) for z in points], axis=0)
            self.linear = self.linear.part(np.ones(states.sum(), bool), sizes > negligible)

    @property
    def work(self) -> float:
        q, n, order = len(self.linear.H), self.states.sum(), self.mesh.order
        return len(self.mesh.nodes) * order * n * q * (n + q / order)

    @cached_property
    def finer(self) -> "_Loop":
        return _Loop(self.profile.halved, self.states, self.signals, self.negligible / 4)

    def reaching(self, line: float) -> "_Loop":
        """On a mesh that holds right of the line."""
        growth = np.linalg.eigvals(self.linear.A[self.mesh.order // 2 :: self.mesh.order]).real.max(axis=1)
        exponents = self.mesh.widths * np.maximum(growth - line, 0)
        if exponents.sum() > _MOST_GROWTH + self.mesh.widths @ np.maximum(growth, 0):
            raise NotConverged("so far left, rounding errors would hide the roots")
        if (exponents <= _REACH).all():
            return self
        profile = self.profile.on(self.mesh.divided(np.ceil(exponents / _REACH)))
        return _Loop(profile, self.states, self.signals, self.negligible)

    def __call__(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.linalg.det(np.eye(len(self.linear.H)) - self.linear.matrices(points))

    @property
    def is_positive(self) -> bool:
        """Then the rightmost root is real, and is where K(z) has the spectral radius 1."""
        grid, point, n = self.profile.grid, self.profile.point, len(self.states)
        own = np.concatenate([self.states, self.signals])
        change = grid.rhs.jacobian(point)
        change[:, np.arange(n), np.arange(n)] = 0
        blocks = (
            change[:, self.states],
            grid.births.jacobian(point[:, :1])[:, self.states],
            grid.densities.jacobian(point)[:, self.signals],
        )
        return grid.has_positive_kernels and all(
            b[:, :, own].min() >= -1e-9 * np.abs(b[:, :, own]).max() for b in blocks
        )


def _real_root(loop: _Loop) -> tuple[float, float]:
    def excess(z: float) -> float:
        return float(np.log(dominant(loop.linear.matrix(z))[0] + 1e-300))

    near, step = 0.0, (np.sign(excess(0)) or 1) / loop.mesh.length
    for _ in range(200):
        with suppress(NotConverged):
            trial = loop.reaching(min(near + step, 0))
            if len(trial.mesh.nodes) <= 2 * len(loop.mesh.nodes) + 200 or abs(step) * loop.mesh.length <= 1:
                loop = trial
                if excess(near + step) * step <= 0:
                    break
                near, step = near + step, 3 * step
                continue
        if abs(step) * loop.mesh.length <= 1:
            raise NotConverged("the rightmost root lies too far left")
        step /= 3
    root, scale = brentq(excess, near, near + step, xtol=1e-14), 1 / loop.mesh.length

    def mode(own: Profile) -> Array:
        linear = _Loop(own, loop.states, loop.signals).linear
        response = linear.response(root)
        return (response @ dominant(linear.H + linear.read(response))[1]).T

    loop = _Loop(loop.profile.adapted(1e-6, mode), loop.states, loop.signals)
    shift = 1e-6 * (abs(root) + scale)
    slope = (excess(root + shift) - excess(root - shift)) / (2 * shift)
    for _ in range(10):
        root -= (change := excess(root) / slope)
        if abs(change) < 1e-6 * shift:
            break
    loop = loop.finer
    change = excess(root) / slope
    return root - change, abs(change) + 1e-6 * shift + 1e-12 / abs(slope)


def _along(loop: _Loop, line: float, deadline: float) -> tuple[Array, Array]:
    """The function on the upper half of the line, up to where it is 1, in steps that turn it little."""
    unit = 1 / loop.mesh.length
    heights = np.concatenate([np.arange(0, 40, 1.5), 40 * 2.0 ** np.arange(0, 30)]) * unit
    with np.errstate(all="ignore"):
        matrices = loop.linear.matrices(line + 1j * heights)
    if not np.isfinite(matrices).all():
        raise NotConverged("the characteristic function overflows")
    values = np.linalg.det(np.eye(len(loop.linear.H)) - matrices)
    top = heights[min(np.flatnonzero(np.abs(values - 1) > 0.2).max(initial=0) + 1, len(heights) - 1)]
    new = 40 * unit * 1.06 ** np.arange(0.5, np.log(max(top / (40 * unit), 1)) / np.log(1.06))
    for _ in range(45):
        order = np.argsort(heights := np.append(heights, new))
        heights, values = heights[order], np.append(values, loop(line + 1j * new))[order]
        with np.errstate(all="ignore"):  # a root may lie on the line
            is_coarse = ~(np.abs(np.log(values[1:] / values[:-1])) < 0.6)
        if not is_coarse.any():
            return line + 1j * heights, values
        new = (heights[:-1, None] + np.diff(heights)[:, None] * [1 / 3, 2 / 3])[is_coarse].ravel()
        if len(heights) + len(new) > _MOST_SAMPLES or time.monotonic() > deadline:
            break
    raise NotConverged(f"the roots right of {line:.3g} could not be counted")


def _counted(loop: _Loop, line: float, deadline: float) -> tuple[_Loop, int, Array, Array]:
    """By Rouche's theorem, two functions that stay this close on the line have as many roots."""
    loop = loop.reaching(line)
    while loop.work < _MOST_WORK and time.monotonic() < deadline:
        points, values = _along(loop, line, deadline)
        if np.abs(loop.finer(points) / values - 1).max() < 0.3:
            return loop, round(-np.angle(values[1:] / values[:-1]).sum() / np.pi), points, values
        loop = loop.finer
    raise NotConverged("the model is too large for its roots to be counted")


def _polished(loop: _Loop, starts: Array, known: Array) -> Array:
    """The secant method from each start, with the known roots divided out. NaN where it does not settle."""
    unit = 1 / loop.mesh.length

    def deflated(z: Array) -> Array:
        return loop(z) / ((z[:, None] - known) / (np.abs(starts[moving, None] - known) + unit)).prod(axis=1)

    roots, moving = starts.astype(complex), np.ones(len(starts), bool)
    before = roots + 1e-5 * (np.abs(roots) + unit)
    with np.errstate(all="ignore"):
        earlier = deflated(before)
        for _ in range(30):
            values = deflated(roots[moving])
            step = np.where(values == 0, 0, values * (roots - before)[moving] / (values - earlier[moving]))
            size = np.abs(roots[moving]) + unit
            is_near = np.abs(roots - before)[moving] < 1e-4 * size
            step = np.where(~is_near & (np.abs(step) < 1e-6 * size), 1e-6 * size, step)  # a leap onto a pole
            before[moving], earlier[moving] = roots[moving], values
            roots[moving] -= step * np.minimum(1, size / np.abs(step + 1e-300))
            moving[moving] = np.abs(step) > 1e-11 * size
            if not moving.any():
                break
    return np.where(moving, np.nan, roots)


def _distinct(roots: Array, unit: float) -> Array:
    """One of each pair, rightmost first."""
    kept: list[complex] = []
    for z in sorted(roots[np.isfinite(roots)], key=lambda own: -own.real):
        size = 1e-7 * (abs(z) + unit)
        z = complex(z.real, abs(z.imag) if abs(z.imag) > size else 0)
        if all(abs(z - other) > size for other in kept):
            kept.append(z)
    return np.array(kept, dtype=complex)


def _located(loop: _Loop, count: int, points: Array, values: Array) -> Array:
    """The ``count`` roots right of the line, as far as they are found, and some left of it."""
    from scipy.interpolate import AAA

    line, unit, some = points[0].real, 1 / loop.mesh.length, slice(None, None, 1 + len(points) // 250)
    z, f = (np.append(own[some], own[some][1:].conj()) for own in (points, values))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = AAA(z, f, rtol=1e-9, max_terms=40, clean_up=False)
    guesses, sizes = _distinct(fit.roots(), unit)[: count + 6], np.abs(values)
    dips = 1 + np.flatnonzero((sizes[1:-1] < sizes[:-2]) & (sizes[1:-1] < sizes[2:]) & (sizes[1:-1] < 0.9))
    starts = np.concatenate([guesses, points[dips[np.argsort(sizes[dips])[: count + 4]]]])
    roots, sample = _distinct(_polished(loop, starts, np.zeros(0)), unit), np.random.default_rng(0)
    height = points[np.flatnonzero(np.abs(values - 1) > 0.5).max(initial=1)].imag + unit
    for _ in range(6):
        inside = with_conjugates(roots[roots.real > line])
        if len(inside) >= count:
            break
        spread = height * 10 ** sample.uniform(-3, 0, (2, 20 + 2 * count))
        starts = np.append(line + spread[0] + 1j * spread[1], roots[roots.real > line] + 1e-3 * unit)
        new = _distinct(_polished(loop, starts, inside), unit)  # a multiple root is found once more
        roots = np.append(roots, new[new.real > line][: count - len(inside)])
    return roots[np.argsort(-roots.real)]


def _with_errors(loop: _Loop, roots: Array) -> tuple[Array, Array]:
    unit, is_cut = 1 / loop.mesh.length, len(loop.linear.H) < loop.signals[loop.profile.grid.owners].sum()
    loop = _Loop(loop.profile, loop.states, loop.signals) if is_cut else loop
    for attempt in range(3):
        loop, sizes = loop if is_cut and not attempt else loop.finer, np.abs(roots) + unit
        moved = _polished(loop, roots, np.zeros(0))
        errors = np.where(np.isfinite(moved), np.abs(moved - roots) + 1e-10 * sizes, 1e-4 * sizes)
        roots = np.where(np.isfinite(moved), moved.real + 1j * moved.imag * (roots.imag != 0), roots)
        is_costly = 2 * loop.work * len(roots) > _MOST_WORK or len(loop.mesh.nodes) > 3000
        if ((errors < 1e-7 * sizes).all() or is_costly) and (attempt or not is_cut):
            break
    return with_conjugates(roots), np.concatenate([errors, errors[roots.imag > 0]])


def _by_counting(loop: _Loop, neutral: int, right_of: float | None, near: bool) -> tuple[Array, Array, float]:
    """Moves the line left until a root lies right of it, beside the ``neutral`` ones at zero.

    The first line settles the stability. The search further left stops with the time budget, and is
    left out if only the roots ``near`` the axis or right of it are wanted.
    """
    unit, found, failures, deadline = 1 / loop.mesh.length, None, 0, time.monotonic() + current_budget()
    loop = _Loop(loop.profile, loop.states, loop.signals, 0.02)
    line = -0.2137 * unit if right_of is None else right_of
    for _ in range(8):
        try:
            loop, count, points, values = _counted(loop, line, np.inf if found is None else deadline)
            roots = _located(loop, count, points, values) if count or not near else np.zeros(0, complex)
            if len(with_conjugates(roots[roots.real > line])) != count:
                raise NotConverged(f"of {count} roots right of {line:.3g}, not all could be located")
        except NotConverged:
            if found is None:
                raise
            if (failures := failures + 1) > 2:
                break
            line = (line + found[2]) / 2
            continue
        found = loop, roots[roots.real > line], line
        if count > neutral or right_of is not None or near:
            break
        beyond = roots[roots.real < line].real
        if len(beyond) and beyond[0] > 50 * line - 100 * unit:
            line = beyond[0] - min(0.03 * abs(beyond[0]) + 0.1 * unit, *(beyond[0] - beyond[1:2]) / 2, unit)
        else:
            line = 3 * line - 2 * unit
    assert found
    roots, errors = _with_errors(*found[:2]) if len(found[1]) else (found[1], np.zeros(0))
    return roots, errors, found[2]


def _loops(profile: Profile) -> list[_Loop]:
    grid, system = profile.grid, profile.grid.system
    linear, fixed = grid.linearised(profile.point), grid.owners < len(system.typed.signals)
    if not linear.is_finite:
        raise NotApplicable("the equations have no derivative there")
    found = linear.part(np.ones(system.states, bool), fixed).loops(grid.owners[fixed])
    growth = np.zeros(int(system.is_moving), bool)  # the growth rate is held fixed
    return [_Loop(profile, states, np.append(signals, growth)) for states, signals in found]


def _of_loop(loop: _Loop, right_of: float | None, count: bool, near: bool) -> AgeSpectrum:
    profile, unit, leading = loop.profile, 1 / loop.mesh.length, None
    is_resident = (loop.states & profile.present[: len(loop.states)]).any()
    neutral = int(profile.grid.system.is_moving and is_resident and abs(loop(np.zeros(1))[0]) < 1e-6)
    if right_of is None and not neutral and loop.is_positive:
        try:
            root, error = _real_root(loop)
        except NotConverged:
            if dominant(loop.linear.matrix())[0] > 1 - 1e-6:
                raise
            return AgeSpectrum(np.zeros(0, complex), np.zeros(0), 0.0)
        leading = AgeSpectrum(np.array([root + 0j]), np.array([error]), root - 2 * error, root <= error)
        if root <= error or not count or len(loop.linear.H) > _MOST_COUNTED:
            return leading
    try:
        roots, errors, line = _by_counting(loop, neutral, right_of, near)
    except NotConverged:
        if leading is None:
            raise
        return leading
    kept = np.argsort(np.abs(roots))[int(neutral and np.abs(roots).min(initial=unit) < 1e-5 * unit) :]
    return AgeSpectrum(roots[kept], errors[kept], line)


def age_spectrum(
    profile: Profile, right_of: float | None = None, count: bool = True, near: bool = False
) -> AgeSpectrum:
    """Without ``count``, the rightmost root is enough where positivity gives it. With ``near``, no root
    is sought that lies plainly left of the axis.

    Where the population has a free size, the root at zero that only changes that size is left out.
    """
    if profile.grid.is_on_switch(profile.point):
        raise NotApplicable("the equations have no derivative there")
    profile.grid.require_no_jump(profile.point)
    parts = [AgeSpectrum(np.zeros(0, complex), np.zeros(0))]
    parts += [_of_loop(loop, right_of, count, near) for loop in _loops(profile)]
    found, errors = (np.concatenate([getattr(own, name) for own in parts]) for name in ("roots", "errors"))
    line = max(own.line for own in parts)
    kept = (found.real >= line) | (found.real > 0)
    ordered = ordered_spectrum(found[kept], errors[kept], line)
    return AgeSpectrum(ordered.roots, ordered.errors, line, all(own.is_counted for own in parts))


def eigenfunction(profile: Profile, root: complex) -> Array:
    """The mode of a root at the nodes, on the states of its loop and zero on the others."""
    found, nearest = np.zeros(profile.states.shape, complex), np.inf
    for loop in _loops(profile):
        response = loop.linear.response(root if root.imag else root.real)
        values, vectors = np.linalg.eig(loop.linear.H + loop.linear.read(response))
        if (gap := np.abs(values - 1)).min() < nearest:
            found, nearest = np.zeros_like(found), gap.min()
            found[loop.states] = (response @ vectors[:, np.argmin(gap)]).T
    return found
