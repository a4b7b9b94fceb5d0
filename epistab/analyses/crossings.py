"""Stability as a delay varies: the crossings of every equilibrium, the windows between them, and their
checks.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import sympy as sp

from epistab.model.model import Model
from epistab.model.model_class import class_of
from epistab.model.requirements import require_autonomous, require_values
from epistab.numeric.dynamics.delay import DelaySystem
from epistab.numeric.dynamics.systems import dynamics, ode_system
from epistab.numeric.equilibria.listing import equilibria
from epistab.numeric.equilibria.paths import Path, VariedModel, equilibrium_paths
from epistab.numeric.spectra.crossings import EXACT, Passage, passages
from epistab.runtime.errors import ModelError
from epistab.runtime.internal import HasInternals, internal_field
from epistab.runtime.steps import Progress, Skipped, Steps
from epistab.runtime.words import counted
from epistab.verification.checks.check import Check, Checked
from epistab.verification.checks.delay_checks import perturbed_delay_run
from epistab.verification.checks.perturbation import perturbed_run

_MOST_RECOUNTS, _MOST_RUNS = 16, 24


@dataclass(frozen=True)
class Crossing:
    """At ``value``, ``multiplicity`` pairs of roots lie at +-i*``omega``; they move right if
    ``direction`` is 1.

    Direction 0 is a touch. With omega 0 the roots are real. ``branch`` indexes the result's branches.
    """

    value: float
    omega: float
    direction: int
    multiplicity: int
    kind: str
    state: Mapping[str, float]
    branch: int


@dataclass(frozen=True)
class Window:
    start: float
    end: float
    unstable_roots: int
    stability: str


@dataclass(frozen=True, eq=False)
class CrossingBranch(HasInternals):
    """One equilibrium, with its ``state`` halfway through the part of the range in which it exists."""

    kind: str
    state: Mapping[str, float]
    windows: tuple[Window, ...]
    method: str
    path: Path = internal_field()

    @property
    def stable_windows(self) -> tuple[tuple[float, float], ...]:
        return tuple((window.start, window.end) for window in self.windows if window.stability == "stable")


@dataclass(frozen=True, eq=False)
class Crossings(Checked):
    """``crossings`` are those of complex pairs, and ``zero_crossings`` those of real roots, in order of
    value.

    ``complete`` is true only if no equilibrium and no crossing can have been missed.
    """

    model: Model
    parameter: str
    range: tuple[float, float]
    crossings: tuple[Crossing, ...]
    zero_crossings: tuple[Crossing, ...]
    branches: tuple[CrossingBranch, ...]
    complete: bool
    checks: tuple[Check, ...]
    skipped: tuple[Skipped, ...]


def _named(path: Path, value: float) -> dict[str, float]:
    return dict(zip(map(str, path.varied.model.states), path.state(value).tolist(), strict=True))


def _windows(path: Path, found: list[Passage]) -> tuple[Window, ...]:
    """One count, in the first window, and the crossings from there on."""
    edges = np.unique([*path.values[[0, -1]], *(passage.value for passage in found)])
    edges = edges[np.append(True, np.diff(edges) > 1e-12 * np.ptp(edges))]
    rates = np.abs(path.matrix(edges[:2].mean()).exact).max()
    offset = min((edges[1] - edges[0]) / 2, 10 / rates if path.fixed and rates else np.inf)
    first = path.spectrum(edges[0] + offset)
    values, changes = np.array([p.value for p in found]), np.cumsum([0, *(p.change for p in found)])
    passed = changes[np.searchsorted(values, (edges[:-1] + edges[1:]) / 2)]
    rest = "marginal" if (first.roots.real == 0).any() else "stable"
    counts = first.unstable_roots + passed - passed[0]
    return tuple(
        Window(float(a), float(b), int(n), "unstable" if n else rest)
        for (a, b), n in zip(pairwise(edges), counts, strict=True)
    )


def recount_check(branch: CrossingBranch, label: str) -> Check:
    """The counts that the crossings give, against the whole spectrum inside some of the windows."""
    numbers = np.unique(np.geomspace(1, len(branch.windows), _MOST_RECOUNTS).round().astype(int))
    chosen, spectrum = [branch.windows[n - 1] for n in numbers], branch.path.spectrum
    gap = max(abs(spectrum(0.4 * w.start + 0.6 * w.end).unstable_roots - w.unstable_roots) for w in chosen)
    return Check(
        f"Unstable roots of {label} against the spectrum", gap, 0, f"in {counted(len(chosen), 'window')}"
    )


def side_check(branch: CrossingBranch, window: Window, value: float, label: str) -> Check:
    """A disturbed simulation inside a window must grow or decay as the window says, at the rightmost
    root's rate.
    """
    path, varied = branch.path, branch.path.varied
    model, point = varied.model.with_values({varied.parameter: value}), path.state(value)
    system, label = dynamics(model), f"{label}, {varied.parameter} = {value:.6g}"
    if isinstance(system, DelaySystem):
        run = perturbed_delay_run(system, point, complex(path.spectrum(value).roots[0]), label)
    else:
        nearest = min(equilibria(model), key=lambda e: np.abs(e.root.point - point).max())
        run = perturbed_run(ode_system(model), nearest, label)
    check = run.check()
    agrees = (run.measured.real > 0) == (window.unstable_roots > 0)
    return Check(check.name, check.discrepancy if agrees else np.inf, check.tolerance, check.detail)


def _checks(branch: CrossingBranch, label: str, steps: Steps) -> list[Check]:
    found = [steps.attempt(f"Check of the counts of {label}", recount_check, branch, label)]
    switches = [
        (a, b) for a, b in pairwise(branch.windows) if {a.stability, b.stability} == {"stable", "unstable"}
    ]
    if len(switches) > _MOST_RUNS:
        steps.skip(f"Check of {label} by simulation", f"only its first {_MOST_RUNS} switches are simulated")
    for before, after in switches[:_MOST_RUNS]:
        for window, side in ((before, -1), (after, 1)):
            offset = min(0.3 * (window.end - window.start), 0.2 * abs(before.end) or np.inf)
            value = float(f"{before.end + side * offset:.10g}")
            step = f"Check of {label} by simulation at {value:.6g}"
            found.append(steps.attempt(step, side_check, branch, window, value, label))
    return [check for check in found if check]


def crossings(
    model: Model,
    parameter: str | sp.Symbol,
    low: float,
    high: float,
    checks: bool = True,
    progress: Progress | None = None,
) -> Crossings:
    symbol = model.symbol(parameter)
    if not (np.isfinite([low, high]).all() and low < high):
        rule = f"the range of '{symbol}' must run from a smaller number to a larger one"
        raise ModelError(f"{rule}, not from {low:g} to {high:g}")
    if model.structure:
        return class_of(model).crossings(model, symbol, (low, high), checks=checks, progress=progress)
    require_autonomous(model)
    model.with_values({symbol: low})
    model = model.with_values({symbol: high})
    require_values(model)
    if not any(f.has(symbol) for f in model.equations):
        raise ModelError(f"no equation depends on '{symbol}'")
    steps = Steps(progress)
    paths, complete = equilibrium_paths(VariedModel(model, symbol), float(low), float(high))
    branches: list[CrossingBranch] = []
    found: list[Crossing] = []

    def study(path: Path) -> None:
        own, method = passages(path)
        halfway = _named(path, path.values[[0, -1]].mean())
        branch, n = CrossingBranch(path.kind, halfway, _windows(path, own), method, path), len(branches)
        states = [_named(path, p.value) for p in own]
        for p, state in zip(own, states, strict=True):
            found.append(Crossing(p.value, p.omega, p.direction, p.multiplicity, path.kind, state, n))
        branches.append(branch)

    for n, path in enumerate(paths):
        steps.attempt(f"Crossings of the {path.kind} equilibrium {n}".replace("other ", ""), study, path)
    are_exact = all(b.method == EXACT and not (b.path.fixed and b.path.fixed.family) for b in branches)
    complete = complete and len(branches) == len(paths) and are_exact
    checked = tuple(c for n, b in enumerate(branches) for c in _checks(b, f"E{n}", steps)) if checks else ()
    found.sort(key=lambda crossing: crossing.value)
    pairs, reals = tuple(c for c in found if c.omega), tuple(c for c in found if not c.omega)
    ends, skipped = (float(low), float(high)), tuple(steps.skipped)
    return Crossings(model, symbol.name, ends, pairs, reals, tuple(branches), complete, checked, skipped)
