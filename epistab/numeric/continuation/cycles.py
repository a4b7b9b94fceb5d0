"""Periodic orbits of ordinary equations, continued from a Hopf point.

One period is discretised by Galerkin panels that move to where the orbit is fast. Positive states are held as
logarithms, so that a deep trough keeps its accuracy. The panels' transfer matrices give the Floquet
multipliers.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import sympy as sp
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import spsolve

from epistab.numeric.continuation.family import Family
from epistab.numeric.continuation.normal_forms import hopf_coefficient
from epistab.numeric.continuation.results import Cycles, SpecialPoint
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.numeric.solvers.curves import RANGE
from epistab.numeric.solvers.panels import Mesh, lagrange, upwind
from epistab.runtime.errors import NotApplicable

_ORDER, _MOST_PANELS, _MOST_ORBITS, _ACCURACY = 8, 300, 200, 1e-4
MOST_STATES = 30
_HOMOCLINIC = "its period grows without bound, as near a homoclinic orbit"
_TOO_LONG = "it is followed only to 100 times its first period, and to troughs of 1e-260"


@dataclass(frozen=True, eq=False)
class _Orbit:
    """``y`` has the shape (states, nodes) over the unit interval. ``rest`` is the period's logarithm
    and the scaled parameter.
    """

    mesh: Mesh
    y: Array
    rest: Array

    def on(self, mesh: Mesh) -> "_Orbit":
        return (
            self
            if mesh is self.mesh
            else replace(self, mesh=mesh, y=self.mesh.interpolate(self.y, mesh.nodes))
        )

    def plus(self, step: float, other: "_Orbit") -> "_Orbit":
        return replace(self, y=self.y + step * other.y, rest=self.rest + step * other.rest)

    def dot(self, other: "_Orbit") -> float:
        return float((self.y * other.y).sum(axis=0) @ self.mesh.weights + self.rest @ other.rest)


class _Flow:
    """The equations within the level set of the conservation laws, in scaled or logarithmic states."""

    def __init__(self, family: Family, point: Array) -> None:
        states, kept = family.model.states, family.kept
        laws = (
            sp.solve(
                [family.equations[n] for n in family.dropped], [states[n] for n in family.dropped], dict=True
            )
            if family.laws
            else [{}]
        )
        variables = [*(states[n] for n in kept), *family.parameters]
        self.field = (
            Compiled([family.equations[n].xreplace(laws[0]) for n in kept], variables)
            if family.laws
            else family.steady
        )
        self.lift = Compiled([x.xreplace(laws[0]) for x in states], variables)
        scale = family.scale(point)
        self.is_logarithmic = (family.bounded & (point[: family.size] > 0))[kept, None]
        self.units = scale[kept, None]
        self.unit, self.others = float(family.high[0] - family.low[0]), point[family.size + 1 :]

    def variables(self, y: Array, value: float) -> Array:
        x = np.where(self.is_logarithmic, np.exp(np.where(self.is_logarithmic, y, 0)), y * self.units)
        return np.vstack([x, np.append(value * self.unit, self.others)[:, None] * np.ones(y.shape[1])])

    def __call__(self, orbit: _Orbit) -> tuple[Array, Array, Array]:
        """The velocity over the unit interval, and its derivatives in the states and the parameter."""
        point, size = self.variables(orbit.y, orbit.rest[1]), len(orbit.y)
        slopes, period = np.where(self.is_logarithmic, point[:size], self.units), np.exp(orbit.rest[0])
        velocity = period * self.field(point) / slopes
        jacobian = period * self.field.jacobian(point) / slopes.T[:, :, None]
        A = jacobian[:, :, :size] * slopes.T[:, None] - (velocity * self.is_logarithmic).T[
            :, :, None
        ] * np.eye(size)
        return velocity, A, jacobian[:, :, size].T * self.unit


@cache
def _blocks(size: int) -> tuple[Array, Array]:
    D, entering, _ = upwind(_ORDER)
    return np.kron(D, np.eye(size)), np.kron(entering[:, None], np.eye(size))


def _newton(flow: _Flow, orbit: _Orbit, reference: Array, tangent: _Orbit) -> tuple[_Orbit, _Orbit, Array]:
    """The step, the new tangent and the transfer matrices. The phase keeps the step across ``reference``."""
    mesh, size, leaving = orbit.mesh, len(orbit.y), upwind(_ORDER)[2]
    count, scale, (velocity, A, push) = len(mesh.widths), 2 / mesh.widths, flow(orbit)
    defect = velocity - mesh.derivative(orbit.y, orbit.y[:, -_ORDER:] @ leaving)
    (derivative, inflow), nodes = _blocks(size), np.arange(_ORDER)
    matrices = scale[:, None, None] * derivative
    matrices.reshape(count, _ORDER, size, _ORDER, size)[:, nodes, :, nodes, :] -= A.reshape(
        count, _ORDER, size, size
    ).transpose(1, 0, 2, 3)
    columns = np.stack([velocity, push, defect], axis=-1).transpose(1, 0, 2).reshape(count, -1, 3)
    solved = np.linalg.solve(
        matrices,
        np.concatenate([scale[:, None, None] * inflow, columns], axis=2),
    )
    ends = np.einsum("j,kjic->kic", leaving, solved.reshape(count, _ORDER, size, -1))
    rows = np.einsum(
        "rkj,kjc->rkc",
        (np.array([reference, tangent.y]) * mesh.weights).transpose(0, 2, 1).reshape(2, count, -1),
        solved,
    )
    border = np.hstack(
        [rows[:, :, :size].reshape(2, -1), rows[:, :, size:-1].sum(axis=1) + np.array([[0, 0], tangent.rest])]
    )
    right = np.zeros((count * size + 2, 2))
    right[:-2, 0], right[-2:, 0], right[-1, 1] = ends[:, :, -1].ravel(), -rows[:, :, -1].sum(axis=1), 1
    panels, total = np.arange(count), count * size
    if total < 500:
        matrix = np.zeros((count, size, count, size))
        matrix[panels, :, panels] = -ends[:, :, :size]
        matrix[panels, :, np.roll(panels, -1)] += np.eye(size)
        found = np.linalg.solve(
            np.vstack(
                [np.hstack([matrix.reshape(total, total), -ends[:, :, size:-1].reshape(total, 2)]), border]
            ),
            right,
        )
    else:
        cyclic = (
            sparse.eye_array(total, k=size)
            + sparse.eye_array(total, k=size - total)
            - sparse.block_diag(ends[:, :, :size])
        )
        found = spsolve(
            sparse.vstack(
                [sparse.hstack([cyclic, -ends[:, :, size:-1].reshape(total, 2)]), border], format="csc"
            ),
            right,
        )
    inputs = np.concatenate(
        [found[:-2].reshape(count, size, 2), np.broadcast_to([*found[-2:], [1, 0]], (count, 3, 2))], axis=1
    )
    step, direction = (
        _Orbit(mesh, y, rest)
        for y, rest in zip((solved @ inputs).reshape(-1, size, 2).T, found[-2:].T, strict=True)
    )
    return step, direction.plus(direction.dot(direction) ** -0.5 - 1, direction), ends[:, :, :size]


def _corrected(flow: _Flow, guess: _Orbit, tangent: _Orbit) -> tuple[_Orbit, _Orbit, Array, int] | None:
    orbit, reference = guess, guess.mesh.derivative(guess.y, guess.y[:, -_ORDER:] @ upwind(_ORDER)[2])
    for count in range(7):
        try:
            step, direction, transfers = _newton(flow, orbit, reference, tangent)
        except np.linalg.LinAlgError:
            break
        orbit, size = orbit.plus(1, step), max(np.abs(step.y).max(), np.abs(step.rest).max())
        if not size < 2:
            break
        if size < 1e-5 * min(np.ptp(orbit.y, axis=1).max(), 1):
            return orbit, direction, transfers, count
    return None


def _remeshed(orbit: _Orbit, rates: Array) -> Mesh:
    """Spreads the error evenly, and keeps each panel short beside a rate of growth, which it could not
    follow.
    """
    mesh, spans = orbit.mesh, np.ptp(orbit.y, axis=1, keepdims=True)
    centred = (orbit.y - orbit.y.mean(axis=1, keepdims=True))[spans[:, 0] > 1e-9 * spans.max()]
    needs = np.maximum((mesh.tails(centred) / _ACCURACY) ** (1 / (_ORDER - 2)), rates.max(axis=1) / 3)
    if needs.max() < 1.15 and (needs.mean() > 0.45 or len(needs) <= 6):
        return mesh
    shares = np.append(0, np.cumsum(np.maximum(needs, 0.5)))
    count = int(np.clip(1.25 * shares[-1], 6, _MOST_PANELS))
    return replace(mesh, edges=np.interp(np.linspace(0, shares[-1], count + 1), shares, mesh.edges))


def _across(directions: Array) -> Array:
    return np.linalg.qr(directions.T[:, :, None], mode="complete")[0][:, :, 1:]


def _largest_of_product(blocks: Array, logarithm: float = 0) -> complex:
    product = np.eye(blocks.shape[1])
    for block in blocks:
        product = block @ product
        size = np.abs(product).max() + 1e-300
        product, logarithm = product / size, logarithm + np.log(size)
    return complex(max(np.linalg.eigvals(product), key=abs)) * np.exp(min(logarithm, 600))


def _by_exponentials(orbit: _Orbit, A: Array) -> complex:
    """The equations across the flow, with their matrix held constant around each node."""
    mesh = orbit.mesh
    across = _across(mesh.derivative(orbit.y, orbit.y[:, -_ORDER:] @ upwind(_ORDER)[2]))
    left, _, right = np.linalg.svd(np.roll(across, -1, axis=0).transpose(0, 2, 1) @ across)
    exponents = across.transpose(0, 2, 1) @ A @ across * mesh.weights[:, None, None]
    shifts = np.linalg.eigvals(exponents).real.max(axis=1)
    steps = expm(exponents - shifts[:, None, None] * np.eye(len(orbit.y) - 1))
    return _largest_of_product(left @ right @ steps, shifts.sum())


def _multiplier(orbit: _Orbit, velocity: Array, A: Array, rates: Array, transfers: Array) -> complex:
    """The largest across the flow. Projecting the flow out on each panel keeps small ones accurate.

    A panel understates a contraction that is fast beside its length, and so may feign instability. So may
    an error that leaks from a slow mode into one that then grows for long: the answer is then NaN.
    """
    across = _across(orbit.mesh.by_panel(velocity) @ upwind(_ORDER)[2])
    blocks = across.transpose(0, 2, 1) @ transfers @ np.roll(across, 1, axis=0)
    found = _largest_of_product(blocks)
    if abs(found) <= 1:
        return found
    noise = 10 * _ACCURACY * np.random.default_rng(0).standard_normal((2, *blocks.shape))
    for own in noise * np.abs(blocks).max(axis=(1, 2), keepdims=True):
        if not 0.7 < abs(_largest_of_product(blocks + own) / found) < 1.4:
            return complex(np.nan)
    if rates.min() < -10:
        other = _by_exponentials(orbit, A)
        return other if abs(other) < abs(found) / 2 else found
    return found


def cycles_from(family: Family, hopf: SpecialPoint) -> Cycles:
    assert hopf.omega
    if family.size > MOST_STATES:
        raise NotApplicable(f"they are followed for at most {MOST_STATES} states")
    point, flow = hopf.coordinates, _Flow(family, hopf.coordinates)
    mesh, state = Mesh(np.linspace(0, 1, 7), _ORDER, np.zeros(0)), point[family.kept, None]
    q = hopf_coefficient(family, point, hopf.omega)[1][family.kept, None] / np.where(
        flow.is_logarithmic, state, flow.units
    )
    centre = np.where(
        flow.is_logarithmic, np.log(np.where(flow.is_logarithmic, state, 1)), state / flow.units
    )
    orbit = _Orbit(
        mesh,
        centre * np.ones(len(mesh.nodes)),
        np.array([np.log(2 * np.pi / hopf.omega), hopf.value / flow.unit]),
    )
    tangent = _Orbit(
        mesh, (q * np.exp(2j * np.pi * mesh.nodes)).real * 2**0.5 / np.linalg.norm(q), np.zeros(2)
    )
    low, high = family.low[0] / flow.unit, family.high[0] / flow.unit
    rows = list[tuple[float, float, Array, Array, complex]]()
    step = 0.02
    end = f"it needs more than {_MOST_ORBITS} orbits"
    dense = lagrange(np.linspace(-1, 1, 40), _ORDER)
    doubts: list[float] = []  # how near 1 a multiplier is marginal
    with np.errstate(all="ignore"):
        while len(rows) < _MOST_ORBITS:
            guess, normal = orbit.plus(step, tangent), tangent
            if is_last := not low <= guess.rest[1] <= high:
                guess = orbit.plus(
                    (np.clip(guess.rest[1], low, high) - orbit.rest[1]) / tangent.rest[1], tangent
                )
                normal = _Orbit(orbit.mesh, 0 * orbit.y, np.array([0, np.sign(tangent.rest[1])]))
            found = _corrected(flow, guess, normal)
            spread = orbit.y - (orbit.y @ orbit.mesh.weights)[:, None]
            if (
                found
                and rows
                and (found[0].y * spread).sum(axis=0) @ orbit.mesh.weights
                < 0.2 * (spread**2).sum(axis=0) @ orbit.mesh.weights
            ):
                if step < 0.02:
                    end = "it shrinks onto another Hopf point"
                    break
                found = None
            if (
                not found
                or (rows and found[1].dot(tangent) < 0.8)
                or not low - 1e-9 <= found[0].rest[1] <= high + 1e-9
            ):
                if (step := step / 2.5) < (1e-5 if rows else 5e-4):
                    end = RANGE if is_last else "Newton's method finds no further orbit"
                    break
                continue
            orbit, tangent, transfers, count = found
            states = flow.lift(
                flow.variables(
                    (orbit.mesh.by_panel(orbit.y) @ dense.T).reshape(len(state), -1), orbit.rest[1]
                )
            )
            if (states[family.bounded].min(axis=1) < -1e-9 * np.abs(states).max()).any():
                end = "it leaves the domain"
                break
            velocity, A, _ = flow(orbit)
            rates = (
                np.linalg.eigvals(A[_ORDER // 2 :: _ORDER]).real * orbit.mesh.widths[:, None]
            )  # over each panel
            rows.append(
                (
                    orbit.rest[1] * flow.unit,
                    np.exp(orbit.rest[0]),
                    states.min(axis=1),
                    states.max(axis=1),
                    _multiplier(orbit, velocity, A, rates, transfers),
                )
            )
            extents = np.array([[*row[2], *row[3]] for row in rows[-3:]]) / np.tile(
                np.abs(states).max(axis=1) + 1e-300, 2
            )
            is_homoclinic = (
                len(rows) > 8
                and rows[-1][1] > 3 * rows[0][1]
                and tangent.rest[0] > 0
                and np.ptp(extents, axis=0).max() < 2e-3
            )
            is_vertical = (
                abs(tangent.rest[1]) < 1e-7
            )  # as in a canard explosion, or a family of neutral cycles
            doubts.append(1e-3 if is_vertical else 1e-7)
            if (
                is_last
                or (is_homoclinic and is_vertical)
                or rows[-1][1] > 100 * rows[0][1]
                or orbit.y.min() < -600
            ):
                end = RANGE if is_last else _HOMOCLINIC if is_homoclinic else _TOO_LONG
                break
            mesh, pace = _remeshed(orbit, rates), abs(tangent.rest[1])
            orbit, tangent = orbit.on(mesh), tangent.on(mesh)
            step = min(
                step * (1.7, 1.5, 1.2, 0.9, 0.7, 0.5, 0.5)[count],
                0.25 * max(np.ptp(orbit.y, axis=1).max() / 2, 1),
                0.04 / (pace + 1e-9),
            )
    names, sizes = list(map(str, family.model.states)), np.array([abs(row[4]) for row in rows])
    least, greatest = (
        dict(zip(names, np.array([row[n] for row in rows]).reshape(len(rows), len(names)).T, strict=True))
        for n in (2, 3)
    )
    stability = tuple(
        "undecided"
        if np.isnan(size)
        else "marginal"
        if abs(size - 1) < doubt
        else "stable"
        if size < 1
        else "unstable"
        for size, doubt in zip(sizes, doubts, strict=True)
    )
    values, periods, multipliers = (np.array([row[n] for row in rows]) for n in (0, 1, 4))
    return Cycles(hopf.value, values, periods, least, greatest, multipliers, stability, end)
