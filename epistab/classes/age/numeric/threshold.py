"""R0 as the spectral radius of the next-generation operator, and the bifurcation at R0 = 1."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from epistab.classes.age.numeric.linear import Linear, dominant, sweep
from epistab.classes.age.numeric.steady import RESOLUTION, forced_to
from epistab.classes.age.numeric.system import Forcing, NotConverged, Profile
from epistab.classes.age.symbolic.split import infection_split
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import NotApplicable

ACCURACY = 1e-10


@dataclass(frozen=True, eq=False)
class Generation:
    """One generation of infections in its stable shape, at the nodes of the ``rest`` profile.

    ``mode`` holds the infected and their integrals. ``cases`` and ``born`` are the new infections at each age
    and at birth, which add up to 1.
    """

    rest: Profile
    value: float
    mode: Array
    cases: Array
    born: Array
    error: float = np.inf


def infected_part(rest: Profile) -> tuple[Linear, Array, Array]:
    grid, system = rest.grid, rest.grid.system
    states, used = system.infected[: system.states], system.infected[system.states :][grid.owners]
    linear = grid.linearised(rest.point).part(states, used)
    if not linear.is_finite or grid.is_on_switch(rest.point):
        raise NotApplicable("the equations have no derivative at the disease-free profile")
    return linear, states, used


def unit_root(function: Callable[[float], float], step: float = 1) -> float:
    """The R > 0 at which a decreasing function of R is 1. ``step`` is the first one taken in log R."""
    near, step = 0.0, step * np.sign(function(1.0) - 1)
    while step and (function(np.exp(near + step)) - 1) * step > 0:
        near, step = near + step, 1.5 * step
        if abs(near) > 60:
            raise NotApplicable("no scaling brings the model to its threshold")
    if not step:
        return 1.0
    return float(np.exp(brentq(lambda own: function(np.exp(own)) - 1, near, near + step, xtol=1e-14)))


def _generation(rest: Profile) -> Generation:
    """With A = A_V + A_F and so on, R0 is the R at which the system with A_V + A_F/R has a steady state."""
    grid, split = rest.grid, infection_split(rest.grid.system.form)
    (whole, states, used), mesh = infected_part(rest), grid.mesh
    new = grid.sampled(split.interior).jacobian(rest.point)
    born = grid.sampled(split.births, mesh.edges[:1]).jacobian(rest.point[:, :1])
    A, B, E = grid.inputs(new, born)
    A, B, E = A[:, states][:, :, states], B[:, states][:, :, used], E[states][:, used]
    q = len(whole.H)
    moves = not (np.array_equal(B, whole.B) and np.array_equal(E, whole.E))
    source, inflow = B, E
    if moves:
        source, inflow = np.concatenate([B, whole.B - B], axis=-1), np.hstack([E, whole.E - E])

    def operator(R: float) -> tuple[Array, Array]:
        response = sweep(mesh, whole.A - A + A / R, source, inflow)
        passed = whole.H + (whole.read(response[:, :, q:]) if moves else 0)
        if moves and dominant(passed)[0] >= 1:
            raise NotApplicable("the infected multiply through terms that are not counted as new infections")
        return np.linalg.solve(np.eye(q) - passed, whole.read(response[:, :, :q])), response

    matrix, response = operator(1)
    value, vector = dominant(matrix)
    if A.any() and value:
        value = unit_root(lambda R: dominant(operator(R)[0])[0] / R)
        matrix, response = operator(value)
        vector = dominant(matrix)[1]
    infected = response[:, :, :q] @ vector / (value or 1) + (response[:, :, q:] @ vector if moves else 0)
    cases, births = B @ vector + np.einsum("jik,jk->ji", A, infected), E @ vector
    total = (mesh.weights @ cases).sum() + births.sum() or np.inf
    mode, coefficients = np.zeros_like(rest.point), np.zeros(len(used))
    coefficients[used] = vector
    mode[: len(states)][states], mode[len(states) :] = infected.T, grid.expand(coefficients)
    return Generation(rest, value, mode / total, cases.T / total, births / total)


def settled(rest: Profile, measure: Callable[[Profile], float], first: float) -> tuple[float, float]:
    """A number on meshes that are halved until it stops changing, with its last change as its error."""
    value, error = first, np.inf
    for _ in range(4):
        try:
            rest = rest.halved
        except NotConverged:
            if np.isfinite(error):
                break
            raise
        before, value = value, measure(rest)
        error = max(abs(value - before), 1e-13 * abs(value))
        if error <= ACCURACY * abs(value):
            break
    return value, error


def generation(rest: Profile) -> Generation:
    known: list[Generation] = []

    def mode(profile: Profile) -> Array:
        known.append(_generation(profile))
        return known[-1].mode

    rest = rest.adapted(RESOLUTION, mode)
    found = known[-1] if known[-1].rest is rest else _generation(rest)
    value, error = settled(rest, lambda own: _generation(own).value, found.value)
    if error > 1e-3 * value:
        raise NotConverged("R0 does not settle as the mesh is refined. It is 0 if only the younger infect")
    return replace(found, value=value, error=error)


def gain_slope(found: Generation) -> tuple[float, float]:
    """The derivative at 0 of (infection produced)/(infection applied), with its error.

    The amplitude is the sum of the integrals that carry infection, each averaged over age. The slope is exact
    at each of a few small amplitudes, and is extrapolated from them.
    """
    rest, system, n = found.rest, found.rest.grid.system, found.rest.grid.system.states
    mesh = rest.grid.mesh
    carried = np.abs(found.mode[n:]).max(axis=1) > 1e-12 * np.abs(found.mode[n:]).max(initial=0)
    if not found.value or not carried.any():
        raise NotApplicable("no infection passes between ages at the disease-free state")
    size = 1e-12 * rest.scale * mesh.length / (found.mode[:n] @ mesh.weights).sum()
    present = rest.grid.closure((rest.present | np.append(np.zeros(n, bool), carried))[:, None])[:, 0]
    weights = 1.0 * (present & system.infected)[n:]
    amplitude = size * float(weights @ found.mode[n:] @ mesh.weights) / mesh.length
    forcing = Forcing(weights, amplitude, (present & system.infected)[:n])
    own = Profile(rest.grid, rest.point + size * found.mode, present, forcing, found.value).solved()
    start = own.gain
    while True:  # up to where the healthy profile or the gain has moved a little
        own = forced_to(own, amplitude := 30 * amplitude)
        moved = max(np.abs(own.states - rest.states).max() / rest.scale, abs(own.gain / start - 1))
        if moved > 1e-6:
            break
    own, step = own.adapted(RESOLUTION), amplitude * 3e-4 / moved
    best = np.nan, np.inf
    for _ in range(4):
        slopes = np.array([forced_to(own, k * step, 1e-9).slope for k in (1, 2, 3, 4)])
        value, finer = float(slopes @ [4, -6, 4, -1]), forced_to(own.halved, step, 1e-9).slope
        error = abs(value - slopes[:3] @ [3, -3, 1]) + abs(finer - slopes[0]) + 1e-12 * start / step
        best, step = min(best, (value, float(error)), key=lambda pair: pair[1]), step / 20
        if error < 1e-6 * abs(value):
            break
    return best


def resolvent_radius(rest: Profile, step: float) -> float:
    """The spectral radius of (1 + step d/da)^-1 (1 + step L), where L linearises the infected equations.

    That is one time step, implicit in ageing and explicit in the rest. An eigenfunction for the radius rho
    solves y' = L y/rho + (1/rho - 1) y/step, with the boundary value divided by rho.
    """

    def radius(own: Profile) -> float:
        linear = infected_part(own)[0]

        def at(rho: float) -> float:
            scaled = replace(linear, A=linear.A / rho, B=linear.B / rho, E=linear.E / rho)
            return dominant(scaled.matrix((1 - 1 / rho) / step))[0]

        if step * -np.einsum("jii->ij", linear.A).min() > 1:
            raise NotApplicable(f"with the step {step:g} the operator is not positive")
        return unit_root(at, step / own.grid.mesh.length)

    value, error = settled(rest, radius, radius(rest))
    if error > 1e-8 * value:
        raise NotConverged("the radius does not settle")
    return value
