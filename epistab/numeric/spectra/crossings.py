"""The parameter values at which characteristic roots cross the imaginary axis, along one equilibrium."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import sympy as sp

from epistab.numeric.equilibria.paths import Path, VariedModel
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.solvers.newton import newton
from epistab.numeric.spectra.axis_frequencies import axis_frequencies
from epistab.numeric.spectra.delay_spectrum import nearest_roots
from epistab.numeric.spectra.spectrum import Spectrum, matrix_spectrum
from epistab.runtime.errors import ModelError, NotApplicable

MOST_CROSSINGS = 20_000
EXACT = "exact isolation of every crossing frequency"
BERETTA_KUANG = "Beretta and Kuang's criterion on a grid, with the roots near the axis followed and counted"
FOLLOWED = "following and counting the roots near the axis on a grid"


@dataclass(frozen=True)
class Passage:
    """``multiplicity`` pairs of roots pass through +-i*omega, or so many real ones through 0; to the
    right for direction 1.
    """

    value: float
    omega: float
    direction: int
    multiplicity: int = 1

    @property
    def change(self) -> int:
        return self.direction * self.multiplicity * (2 if self.omega else 1)


def common_unit(varied: VariedModel) -> sp.Expr | None:
    """h, if every delay is a whole multiple of one h that depends on the parameter."""
    windows = [lag.window for lag in varied.open.lags]
    if not windows or any(near != far or not far.has(varied.parameter) for near, far in windows):
        return None
    ratios = [sp.cancel(far / windows[0][1]) for _, far in windows]
    return windows[0][1] * sp.gcd([*ratios, sp.S.One]) if all(ratio.is_Rational for ratio in ratios) else None


def _exact(path: Path, unit: sp.Expr) -> list[Passage]:
    """With a fixed linearisation and h = slope*p + offset, each frequency gives an arithmetic progression."""
    varied, (low, high) = path.varied, path.values
    slope, offset = float(unit.diff(varied.parameter)), float(unit.subs(varied.parameter, 0))
    middle, found = (low + high) / 2, list[Passage]()
    for f in axis_frequencies(path.matrix(middle, precise=True), slope * middle + offset):
        first, last = sorted((f.omega * (slope * p + offset) - f.angle) / (2 * np.pi) for p in (low, high))
        if len(found) + last - first > MOST_CROSSINGS:
            raise ModelError(f"the range holds more than {MOST_CROSSINGS:,} crossings; choose a shorter one")
        for n in range(math.ceil(first - 1e-13), math.floor(last + 1e-13) + 1):
            value = float(np.clip(((f.angle + 2 * np.pi * n) / f.omega - offset) / slope, low, high))
            found.append(Passage(value, f.omega, f.direction * int(np.sign(slope)), f.multiplicity))
    return found


def _drift(path: Path, value: float, roots: Array) -> Array:
    """d(lambda)/dp = -tr(D^-1 dD/dp)/tr(D^-1 dD/dlambda), at roots of D."""
    low, high = path.values[[0, -1]]
    h = 1e-6 * min(high - low, abs(value) + 1e-3 * (high - low))
    before, after = max(value - h, low), min(value + h, high)
    change = (path.matrix(after).at(roots)[0] - path.matrix(before).at(roots)[0]) / (after - before)
    matrix = path.matrix(value)
    return -np.einsum("kii->k", matrix.solved(roots, change)[1]) / matrix.logarithmic_derivative(roots)


def _located(path: Path, value: float, root: complex, reach: float) -> Passage | None:
    """Newton's method on the real part of a root, as a function of the parameter."""
    low, high = max(path.values[0], value - reach), min(path.values[-1], value + reach)

    def step(last: tuple[float, complex, complex]) -> tuple[tuple[float, complex, complex], float]:
        value, root, _ = last
        roots, errors = nearest_roots(path.matrix(value), np.array([root]))
        drift = _drift(path, value, roots)[0]
        change = -roots[0].real / drift.real
        value += change
        if not (low <= value <= high and errors[0] < 1e-6 * abs(roots[0].imag)):
            return last, np.nan
        return (value, roots[0] + drift * change, drift), abs(change) / (abs(value) + reach)

    with suppress(NotApplicable):
        found = newton(step, (value, root, 0j), 1e-11, 25)
        if found.has_converged:
            value, root, drift = found.point
            return Passage(float(value), float(abs(root.imag)), int(np.sign(drift.real)))
    return None


def _beretta_kuang_starts(path: Path, unit: sp.Expr, grid: Array) -> list[tuple[float, complex]]:
    """Where some S_n(p) = h - (angle + 2*pi*n)/omega changes sign between two points of the grid."""
    units = [float(unit.xreplace({path.varied.parameter: sp.Float(value)})) for value in grid]
    rows = [(p, h, axis_frequencies(path.matrix(p), h)) for p, h in zip(grid, units, strict=True) if h > 0]
    starts = []
    for (p0, h0, before), (p1, h1, after) in pairwise(rows):
        for a, b in zip(before, after, strict=True) if len(before) == len(after) else ():
            angle = a.angle + (b.angle - a.angle + np.pi) % (2 * np.pi) - np.pi
            u0, u1 = (a.omega * h0 - a.angle) / (2 * np.pi), (b.omega * h1 - angle) / (2 * np.pi)
            for n in range(math.ceil(min(u0, u1)), math.floor(max(u0, u1)) + 1):
                share = (n - u0) / (u1 - u0)
                starts.append((p0 + share * (p1 - p0), 1j * (a.omega + share * (b.omega - a.omega))))
    return starts


class _Scan:
    """Roots that are about to reach the axis are followed to it. The counts on the grid must then add up."""

    def __init__(self, path: Path) -> None:
        self.path, self.found = path, list[Passage]()
        low, high = path.values[[0, -1]]
        self.span = high - low
        inner = low + self.span * np.array([1e-7, 0.5, 1 - 1e-7])
        matrices = [path.matrix(value) for value in inner]
        height = max((m.bounds(0)[1] for m in matrices if m.longest), default=0)
        turns = height * np.ptp([m.longest for m in matrices]) / (2 * np.pi)
        self.grid = low + self.span * np.linspace(1e-7, 1 - 1e-7, int(np.clip(60 + 4 * turns, 0, 800))) ** 1.1

    def add(self, value: float, root: complex, reach: float) -> None:
        new = _located(self.path, value, root, reach)
        if new is None:
            return
        near = (old for old in self.found if old.omega and abs(new.value - old.value) < 1e-8 * self.span)
        if not any(abs(new.omega / old.omega - 1) < 1e-6 for old in near):
            self.found.append(new)

    def visit(self, value: float, spacing: float) -> Spectrum:
        spectrum = self.path.spectrum(value)
        roots = spectrum.roots[spectrum.roots.imag > 0]
        with np.errstate(all="ignore"):
            drifts = _drift(self.path, value, roots).real if len(roots) else np.zeros(0)
            for root in roots[np.abs(roots.real) <= 2 * spacing * np.abs(drifts)]:
                self.add(value, root, 3 * spacing)
        return spectrum

    def reconcile(self, low: float, first: Spectrum, high: float, last: Spectrum) -> None:
        inside = [passage for passage in self.found if low < passage.value <= high]
        missing = last.unstable_roots - first.unstable_roots - sum(passage.change for passage in inside)
        if missing and high - low > 1e-11 * self.span:
            middle = low + 0.49 * (high - low)
            between = self.visit(middle, high - low)
            self.reconcile(low, first, middle, between)
            self.reconcile(middle, between, high, last)
        elif missing:
            roots = (last if missing > 0 else first).roots
            nearest = roots[roots.real > 0][-1]
            omega = abs(nearest.imag) if missing % 2 == 0 else 0.0
            count = abs(missing) // (2 if omega else 1)
            self.found.append(Passage(float(low + high) / 2, float(omega), int(np.sign(missing)), count))

    def run(self) -> list[Passage]:
        spectra = [self.visit(value, self.grid[-1] - self.grid[-2]) for value in self.grid]
        for (low, first), (high, last) in pairwise(zip(self.grid, spectra, strict=True)):
            self.reconcile(low, first, high, last)
        return self.found


def _merged(passages: list[Passage], tolerance: float) -> list[Passage]:
    """In order, with those at one value and frequency taken as one."""
    found: list[Passage] = []
    for new in sorted(passages, key=lambda passage: passage.value):
        near = (old for old in found[-4:] if new.value - old.value <= tolerance)
        twin = next((old for old in near if abs(new.omega - old.omega) <= 1e-6 * old.omega), None)
        if twin and twin.direction and new.direction:
            found.remove(twin)
            net = twin.direction * twin.multiplicity + new.direction * new.multiplicity
            found += [replace(twin, direction=int(np.sign(net)), multiplicity=abs(net))] if net else []
        else:
            found.append(new)
    return found


def passages(path: Path) -> tuple[list[Passage], str]:
    """In order of value, with the method that found them."""
    varied, unit = path.varied, common_unit(path.varied)
    coefficients = [*varied.linearisation.field.expressions, *varied.linearisation.lagged.expressions]
    is_fixed = path.fixed and not varied.quantities and not any(f.has(varied.parameter) for f in coefficients)
    if unit is not None and is_fixed and unit.diff(varied.parameter).is_number:
        with suppress(NotApplicable):
            at_rest = path.matrix(path.values[-1], precise=True).exact.sum(axis=0)
            if matrix_spectrum(
                at_rest, [at_rest * (1 + 1e-15)]
            ).roots.all():  # else real roots may cross at 0
                return _merged(_exact(path, unit), 1e-13 * np.ptp(path.values)), EXACT
    scan, method = _Scan(path), FOLLOWED
    if unit is not None:
        with suppress(NotApplicable):
            for value, root in _beretta_kuang_starts(path, unit, scan.grid):
                scan.add(value, root, scan.span / 10)
            method = BERETTA_KUANG
    return _merged(scan.run(), 1e-8 * scan.span), method
