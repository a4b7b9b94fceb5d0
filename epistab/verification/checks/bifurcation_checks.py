"""The points of a diagram against the exact discriminant, and against simulation."""

from dataclasses import replace

import numpy as np
import sympy as sp

from epistab.numeric.continuation.family import Equilibria, Family
from epistab.numeric.continuation.normal_forms import hopf_coefficient, null_vectors
from epistab.numeric.continuation.results import Cycles, SpecialPoint
from epistab.numeric.dynamics.simulation import simulate
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.solvers.curves import corrected
from epistab.runtime.errors import NotApplicable
from epistab.verification.checks.check import Check

_MOST_PERIODS = 20


def discriminant_check(point: SpecialPoint, roots: list[float], span: float) -> Check:
    gap = min((abs(point.value - root) for root in roots), default=np.inf)
    name = f"the fold at {point.value:.8g} against the exact discriminant"
    return Check(name, gap / max(abs(point.value), 1e-3 * span), 1e-8)


def _simulated(family: Family, point: Array, terms: list[tuple[Array, complex]], times: Array) -> Array:
    """The states less the equilibrium, from the history that is the real part of the sum of
    vector*exp(rate*t).
    """
    t, model, size = sp.Symbol("t"), family.model, family.size
    waves = [(v, sp.exp(z.real * t), sp.cos(z.imag * t), sp.sin(z.imag * t)) for v, z in terms]
    past = {
        x: point[n] + sp.Add(*(e * (v[n].real * c - v[n].imag * s) for v, e, c, s in waves))
        for n, x in enumerate(model.states)
    }
    moved = {p: sp.Float(value) for p, value in zip(family.parameters, point[size:], strict=True)}
    started = replace(
        model,
        values={**model.values, **moved},
        initial={x: sp.Float(value.xreplace({t: 0})) for x, value in past.items()},
        history=past if model.delays else {},
        real=model.real | frozenset(model.states),
        assumptions=(),
    )
    run = simulate(started, times=times.tolist(), tolerance=1e-11)
    return np.array(list(run.states.values())) - point[:size, None]


def _critical_root(roots: Array, omega: float) -> complex:
    return complex(min(roots[roots.imag >= 0], key=lambda z: abs(z - 1j * omega)))


def side_check(family: Family, special: SpecialPoint, point: Array, side: str) -> Check:
    """A small disturbance along the critical mode must grow or decay at the rate of its root."""
    roots, size, scale = family.roots(point[None])[0], family.size, family.scale(point)[: family.size]
    if np.isnan(roots).any():
        raise NotApplicable("the roots are not known there")
    root = _critical_root(roots, special.omega or 0)
    until = 1 / max(abs(root.real), roots[0].real / 3, 1e-300)
    if root.imag:
        until = 2 * np.pi / root.imag * np.clip(np.floor(until * root.imag / (2 * np.pi)), 1, 20)
    if not 1e-3 < abs(root.real) * until < 8 or roots[0].real * until > 8:
        raise NotApplicable("the critical root is too slow or too fast beside the others")
    matrix = family.linearisation.at(point[:size], point[size:]).at(np.array([root]))[0][0]
    mode = null_vectors(matrix, scale)[0]
    largest = np.argmax(np.abs(mode / scale))
    mode = mode / mode[largest] * scale[largest]
    mode[np.abs(mode / scale) < 1e-12] = 0
    # A slow real root needs a smaller disturbance. Over whole periods, quadratic terms average out.
    mode *= 1e-5 if root.imag else 1e-5 * np.clip(abs(root.real) / np.abs(roots).max() * 100, 1e-2, 1)
    mode *= np.sign(mode.real[point[:size] == 0].sum()) or 1

    def rate(start: Array) -> float:
        end, along = _simulated(family, point, [(start, root)], np.array([until]))[:, 0], start.real / scale
        return float(np.log(abs((end / scale) @ along) / (along @ along)) / until)

    measured = rate(mode)
    if abs(measured / root.real - 1) > 0.05 and abs(rate(5 * mode) / measured - 1) > 0.025:
        raise NotApplicable("the critical root is too slow: the measured rate depends on the disturbance")
    name = f"a simulation {side} the {special.type} point at {special.value:.6g}"
    detail = f"at {point[size]:.6g}, the rate {measured:.4g} against {root.real:.4g}"
    return Check(name, abs(measured / root.real - 1), 0.05, detail)


def amplitude_check(family: Family, hopf: SpecialPoint, nearness: float = 1) -> Check:
    """Near the point, amplitudes inside and outside the predicted cycle must move as r' = mu r + Re(c1) r^3.

    A gap that higher terms cause shrinks nearer the point, so the check moves there before it fails.
    """
    assert hopf.omega
    start, omega, size = hopf.coordinates, hopf.omega, family.size
    (c1, q, h20, h11), scale = hopf_coefficient(family, start, omega), family.scale(start)
    problem = Equilibria(family, family.free_at(start), start)
    widths = np.where(family.bounded & (start[:size] > 0), start[:size], scale[:size])

    def shifted(change: float) -> tuple[Array, Array]:
        y = start[problem.columns]
        found = corrected(problem, y + change * np.eye(len(y))[-1], np.eye(len(y))[-1])
        if not found:
            raise NotApplicable("the equilibrium ends too near the point")
        return problem.whole(found[0]), family.roots(problem.whole(found[0])[None])[0]

    slope = _critical_root(shifted(1e-6 * scale[size])[1], omega).real / (1e-6 * scale[size])
    rate = nearness * min(
        0.004 * omega,
        abs(c1.real) * (0.04 / np.abs(q / widths).max()) ** 2,
        0.02 * omega * abs(c1.real / c1),
        0.01 * abs(slope) * scale[size],
    )
    if rate * _MOST_PERIODS * 2 * np.pi / omega < 1e-5:
        raise NotApplicable("the cubic term is too weak to be seen in a simulation")
    point, roots = shifted(-np.sign(c1.real) * rate / slope)
    root, gaps = _critical_root(roots, omega), []
    if not 0.5 < -np.sign(c1.real) * root.real / rate < 2:  # another Hopf point is near
        if nearness < 1e-3:
            raise NotApplicable("the root turns back too near the point")
        return amplitude_check(family, hopf, nearness / 5)
    periods = int(np.clip(0.15 * omega / (2 * np.pi * rate), 4, _MOST_PERIODS))
    if (roots.real > abs(root.real)).sum() > 2 * (root.real > 0) or roots[0].real > 2 * abs(root.real):
        raise NotApplicable("another root is unstable there")
    radius, n = (-root.real / c1.real) ** 0.5, np.argmax(np.abs(q / widths))
    for r in (0.5 * radius, 1.4 * radius):
        frequency = root.imag + c1.imag * r**2
        times = 2 * np.pi / frequency * (np.arange(128) / 64 + np.array([[1], [1 + periods]]))
        terms = [(2 * r * q, 1j * frequency), (r**2 * h20, 2j * frequency), (r**2 * h11 + 0j, 0j)]
        course = _simulated(family, point, terms, times.ravel())[n].reshape(2, -1)
        hann = np.sin(np.pi * np.arange(128) / 128) ** 2
        first, last = np.abs((course * np.exp(-1j * frequency * times)) @ hann)
        before, after = (
            (radius**-2 + (r**-2 - radius**-2) * np.exp(-2 * root.real * own.mean())) ** -0.5 for own in times
        )
        gaps.append(abs(np.log(last / first) / np.log(after / before) - 1))
    if max(gaps) > 0.15 and nearness > 0.05:
        return amplitude_check(family, hopf, nearness / 5)
    state, amplitude = family.model.states[n], 2 * radius * abs(q[n])
    detail = f"at {point[size]:.8g} the cycle of {state} has the amplitude {amplitude:.4g}"
    name = f"the normal form's amplitude at the Hopf point {hopf.value:.6g}"
    return Check(name, float(max(gaps)), 0.15, detail)


def first_orbit_check(family: Family, hopf: SpecialPoint, cycles: Cycles) -> Check:
    """The collocation knows nothing of l1, yet the first orbits must be stable across the flow just if
    it is negative.
    """
    has_orbits = len(cycles.values) >= 2 and hopf.direction
    if not has_orbits or (family.roots(hopf.coordinates[None])[0].real > 1e-9 * (hopf.omega or 0)).any():
        raise NotApplicable("the first orbits do not show the direction")
    agrees = (abs(cycles.multipliers[0]) < 1) == (hopf.direction == "forward")
    return Check(f"the first orbit from the Hopf point {hopf.value:.6g} against l1", float(not agrees), 0)
