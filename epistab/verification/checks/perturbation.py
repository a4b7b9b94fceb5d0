"""Check a verdict by disturbing the equilibrium and integrating the nonlinear equations.

The growth rate and frequency are read from the disturbance's component along the leading mode. A
stable verdict also needs the whole disturbance to die out. Where rounding hides a slow rate beside
fast ones, the run is repeated with a far smaller disturbance and f evaluated in high precision.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import mpmath
import numpy as np

from epistab.numeric.dynamics.ode import OdeSystem
from epistab.numeric.equilibria.listing import Equilibrium
from epistab.numeric.solvers import integrate
from epistab.numeric.solvers.compiled import DIGITS, Array
from epistab.runtime.errors import NotApplicable
from epistab.verification.checks.check import Check

TOLERANCE = 0.01
_MOST_PERIODS = 20


@dataclass(frozen=True, eq=False)
class PerturbedRun:
    """The size of a disturbance and of its leading mode over time, both starting at 1."""

    label: str
    times: Array
    sizes: Array
    mode_times: Array
    amplitudes: Array
    predicted: complex
    measured: complex
    dies_out: bool  # or is not expected to within the run

    def check(self) -> Check:
        gap = abs(self.measured.real / self.predicted.real - 1)
        gap = max(gap, abs(self.measured.imag - self.predicted.imag) / abs(self.predicted))
        detail = f"rate {self.measured.real:.6g} against {self.predicted.real:.6g}"
        if self.predicted.imag:
            detail += f", frequency {self.measured.imag:.6g} against {self.predicted.imag:.6g}"
        if not self.dies_out:
            gap, detail = np.inf, detail + "; the disturbance does not die out"
        return Check(f"Perturbed simulation at {self.label}", float(gap), TOLERANCE, detail)


def measuring_window(root: complex, rtol: float) -> float:
    """Two e-folds, or some periods if that is shorter."""
    window = min(2 / abs(root.real), 2 * np.pi * _MOST_PERIODS / root.imag if root.imag else np.inf)
    if abs(root.real) * window < 1e5 * rtol:
        raise NotApplicable("the growth in one period is too small to measure")
    return window


def _run(
    label: str, f: Callable[[Array], Array], matrix: Array, outward: Array, root: complex, rtol: float
) -> PerturbedRun:
    left = np.linalg.svd(matrix - root * np.eye(len(matrix)))[0][:, -1].conj()
    trials = np.random.default_rng(0).standard_normal((30, len(matrix)))
    trials = np.where(outward, np.abs(trials), trials) / np.linalg.norm(trials, axis=1, keepdims=True)
    start = trials[np.abs(trials @ left).argmax()]
    window = measuring_window(root, rtol)
    end = 40 / abs(root.real) if root.real < 0 and abs(root.real) * window >= 2 else window
    times, states = [0.0], [start]
    for time, state, _ in integrate.steps(
        lambda _, y: f(y), lambda *_: matrix, start, [0, end], rtol, rtol / 10, 15_000
    ):
        times.append(time)
        states.append(state.copy())
        if (time >= window and np.linalg.norm(state) < 0.2) or np.linalg.norm(state) > 1e12:
            break
    clock, mode = np.array(times), np.array(states) @ left / (start @ left)
    last = min(int(np.searchsorted(clock, window)), len(clock) - 1)
    measured = complex(np.log(np.abs(mode[last])), np.unwrap(np.angle(mode))[last]) / clock[last]
    sizes = np.linalg.norm(states, axis=1)
    return PerturbedRun(
        label, clock, sizes, clock, np.abs(mode), root, measured, end == window or sizes[-1] <= 1
    )


def perturbed_run(system: OdeSystem, equilibrium: Equilibrium, label: str) -> PerturbedRun:
    root = equilibrium.rightmost
    if root is None or root.real == 0:
        raise NotApplicable("the linearisation gives no rate to compare with")
    point, kept, field = equilibrium.root.point, system.kept, system.field
    unit = np.where(point != 0, np.abs(point), 1e-3 * (np.abs(point).max() or 1))[kept]
    matrix = system.within_level_set(field.jacobian(point)) * unit / unit[:, None]
    outward = (system.nonnegative & (point == 0))[kept]

    def deviation(evaluate: Callable[[Array], Array], centre: Array, size: float) -> Callable[[Array], Array]:
        at_rest = evaluate(centre)
        return lambda y: (
            ((evaluate(centre + system.lifted(size * unit * y)) - at_rest)[kept]).astype(float)
            / (size * unit)
        )

    attempts: list[tuple[Callable[[Array], Array], Array, float, float]] = [(field, point, 1e-6, 1e-7)]
    if field.has_precise:
        attempts.append((field.precise, np.array(equilibrium.root.precise), 1e-24, 1e-10))
    else:
        attempts.append((field, point, 1e-8, 1e-6))
    run = None
    with mpmath.workdps(DIGITS), np.errstate(all="ignore"):
        for evaluate, centre, size, rtol in attempts:
            run = None
            with suppress(NotApplicable):
                run = _run(label, deviation(evaluate, centre, size), matrix, outward, root, rtol)
                if run.check().discrepancy <= TOLERANCE / 10:
                    return run
    if run is None or (not field.has_precise and abs(root.real) < 1e-5 * np.abs(matrix).max()):
        raise NotApplicable(
            "the leading rate is too slow beside the others, or the equations too rough, to be measured"
        )
    return run
