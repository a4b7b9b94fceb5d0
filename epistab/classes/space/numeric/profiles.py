"""The profile of a travelling wave, as a boundary-value problem in z = x + c t.

    c w' = d w'' + f(w, memories),   where a delay is a shift by c times it

It is solved by Newton's method on local discontinuous Galerkin panels. The invaders enter on the left with an
amplitude that a phase condition fixes. For a pushed front that amplitude is zero, and the speed is the
unknown.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from epistab.classes.space.numeric.fronts import Front, Scales
from epistab.classes.space.numeric.leading_edge import LeadingEdge
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.solvers.newton import newton
from epistab.numeric.solvers.panels import Mesh, lagrange, quadrature, upwind
from epistab.runtime.errors import NotApplicable

_ORDER, _MOST_UNKNOWNS = 10, 12_000
_TAIL, _LONGEST_TAIL = 20, 400  # decay lengths ahead of the front. A longer one would underflow


class NoProfile(NotApplicable):
    pass


def _sampling(mesh: Mesh, points: Array, weights: Array) -> sparse.csr_array:
    """Row i sums weights[i] times the values at points[i]: zero left of the mesh, constant right of it."""
    rows, columns = np.nonzero((points >= mesh.edges[0]) & (weights != 0))
    inside = np.minimum(points[rows, columns], mesh.edges[-1])
    panels = mesh.panel_of(inside)
    values = lagrange(mesh.local(inside, panels), mesh.order) * weights[rows, columns, None]
    places = np.repeat(rows, mesh.order), (panels[:, None] * mesh.order + np.arange(mesh.order)).ravel()
    return sparse.csr_array((values.ravel(), places), (len(points), len(mesh.nodes)))


def _memory(mesh: Mesh, spread: float, near: float, far: float) -> sparse.csr_array:
    """``near`` and ``far`` are distances."""
    z = mesh.nodes[:, None]
    if not spread and near == far:
        return _sampling(mesh, z - near, np.ones_like(z))
    sigma = (2 * spread) ** 0.5
    cuts = z + (sigma * np.linspace(-9, 9, 10) if spread else np.sort([-far, -near]))
    first = np.searchsorted(mesh.edges, cuts[:, 0])
    count = (np.searchsorted(mesh.edges, cuts[:, -1]) - first).max()
    edges = mesh.edges[np.minimum(first[:, None] + np.arange(count), len(mesh.edges) - 1)]
    cuts = np.sort(np.hstack([cuts, np.clip(edges, cuts[:, :1], cuts[:, -1:])]))
    points, weights = (own.reshape(len(z), -1) for own in quadrature(cuts[:, :-1], cuts[:, 1:], mesh.order))
    weights = weights * np.exp(-(((points - z) / sigma) ** 2) / 2) if spread else weights
    return _sampling(mesh, points, weights / weights.sum(axis=1, keepdims=True))


class _Operators:
    def __init__(self, edge: LeadingEdge, mesh: Mesh) -> None:
        self.edge, self.mesh = edge, mesh
        (D, entering, leaving), count = upwind(mesh.order), len(mesh.widths)
        scale = sparse.diags_array(np.repeat(2 / mesh.widths, mesh.order))
        same = sparse.eye_array(count)
        before = sparse.eye_array(count, k=-1)
        first = sparse.diags_array(np.eye(1, count)[0])
        link = np.outer(entering, leaving)
        self.up = scale @ (sparse.kron(same, D) - sparse.kron(before, link))
        down = -scale @ (sparse.kron(same, D[::-1, ::-1]) - sparse.kron(before.T, link[::-1, ::-1]))
        wall = scale @ sparse.kron(first, np.outer(entering, leaving[::-1]))
        self.inflow = np.append(-2 / mesh.widths[0] * entering, np.zeros(len(mesh.nodes) - mesh.order))
        self.second = {True: down @ self.up, False: (down + wall) @ (self.up - wall)}  # given value; no flux
        self.second_inflow = down @ self.inflow
        self._memories: dict[tuple[float, ...], sparse.csr_array] = {}

    def memories(self, speed: float) -> list[sparse.csr_array]:
        keys = [(spread, speed * near, speed * far) for spread, near, far in self.edge.kinetics.kernels]
        self._memories = {
            key: self._memories[key] if key in self._memories else _memory(self.mesh, *key) for key in keys
        }
        return [self._memories[key] for key in keys]

    def transport(self, speed: float) -> list[sparse.csr_array]:
        system = self.edge.kinetics
        return [
            own * speed * self.up - d * self.second[bool(is_absent)]
            for own, d, is_absent in zip(system.differential, system.diffusion, self.edge.absent, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class Profile:
    """``excess`` holds the states less those ahead. With ``is_free`` the speed is found and the
    amplitude is 0.
    """

    operators: _Operators
    speed: float
    decay: float
    excess: Array
    level: float
    amplitude: float = 0
    is_free: bool = False

    @property
    def mesh(self) -> Mesh:
        return self.operators.mesh

    @property
    def states(self) -> Array:
        return self.excess + self.operators.edge.state[:, None]

    @property
    def sizes(self) -> Array:
        return np.abs(self.excess).max(axis=1) + 1e-12 * np.abs(self.states).max(axis=1) + 1e-300

    @cached_property
    def _weights(self) -> Array:
        """The size of each unknown, so that the leading edge keeps its relative accuracy."""
        tail = np.exp(self.decay * np.minimum(self.mesh.nodes, 0))
        sizes = np.where(self.sizes > 1e-200, self.sizes, self.sizes.max())
        return sizes[:, None] * np.where(self.operators.edge.invaders[:, None], tail, 1)

    @cached_property
    def _entry(self) -> Array:
        """What a unit amplitude adds to the residual."""
        operators, edge = self.operators, self.operators.edge
        if self.is_free:
            return np.zeros_like(self.excess)
        shape = edge.shape(self.speed, self.decay) * self.level * np.exp(self.decay * self.mesh.edges[0])
        advected = np.outer(shape * edge.kinetics.differential * self.speed, operators.inflow)
        return advected - np.outer(shape * edge.kinetics.diffusion, operators.second_inflow)

    @cached_property
    def point(self) -> Array:
        edge = self.operators.edge
        system, ahead = edge.kinetics, edge.kinetics.uniform(edge.state)
        point = np.vstack([self.states, np.zeros((len(ahead) - system.size, len(self.mesh.nodes)))])
        for n, memory in enumerate(self.operators.memories(self.speed), system.size):
            point[n] = ahead[n] + memory @ (system.densities[n - system.size](point)[0] - ahead[n])
        return point

    @cached_property
    def _residual(self) -> Array:
        transport = self.operators.transport(self.speed)
        moved = np.array([T @ row for T, row in zip(transport, self.excess, strict=True)])
        return moved + self.amplitude * self._entry - self.operators.edge.kinetics.reactions(self.point)

    def _jacobian(self) -> sparse.csc_array:
        system, nodes = self.operators.edge.kinetics, len(self.mesh.nodes)
        width = nodes * system.size
        slopes = [sparse.eye_array(nodes, width, k=n * nodes, format="csr") for n in range(system.size)]

        def chained(derivatives: Array) -> sparse.csr_array:
            pairs = zip(derivatives.T, slopes, strict=False)
            used = (sparse.diags_array(d) @ own for d, own in pairs if d.any())
            return sum(used, sparse.csr_array((nodes, width)))

        for density, memory in zip(system.densities, self.operators.memories(self.speed), strict=True):
            slopes.append(memory @ chained(density.jacobian(self.point)[:, 0]))
        reactions = [chained(own) for own in system.reactions.jacobian(self.point).transpose(1, 0, 2)]
        return sparse.block_diag(self.operators.transport(self.speed)) - sparse.vstack(reactions)

    def _step(self) -> tuple["Profile", float]:
        """The profile after a damped Newton step, and the size of the full step."""
        edge, weights = self.operators.edge, self._weights.ravel()
        residual, column = self._residual.ravel(), self._entry.ravel()
        if self.is_free:
            steepest = max(self.decay, 1 / self.mesh.widths.min())
            nudge = 1e-6 * (abs(self.speed) + edge.kinetics.mobility * steepest)
            column = (replace(self, speed=self.speed + nudge)._residual.ravel() - residual) / nudge
        at_origin = _sampling(self.mesh, np.zeros((1, 1)), np.ones((1, 1))).toarray()
        phase = np.outer(edge.invaders, at_origin).ravel()
        scaled = sparse.diags_array(1 / weights) @ self._jacobian() @ sparse.diags_array(weights)
        blocks = [[scaled, (column / weights)[:, None]], [(phase * weights / self.level)[None], None]]
        right = np.append(-residual / weights, 1 - phase @ self.excess.ravel() / self.level)
        solution = splu(sparse.block_array(blocks, format="csc")).solve(right)
        change, other = solution[:-1].reshape(self.excess.shape), float(solution[-1])
        size = float((np.abs(change) / np.maximum(1, np.abs(self.excess / self._weights))).max())
        largest = (np.abs(change * self._weights).max(axis=1) / self._weights[:, -1]).max()
        share = min(1, 0.5 / max(largest, 1e-300))
        moved = replace(self, excess=self.excess + share * change * self._weights)
        if self.is_free:
            return replace(moved, speed=self.speed + share * other, amplitude=0), size
        return replace(moved, amplitude=self.amplitude + share * other), size

    def solved(self) -> "Profile":
        with suppress(RuntimeError):  # which SuperLU raises for a singular matrix
            found = newton(Profile._step, self, 1e-6, 25)
            if found.has_converged:
                return found.point
        raise NoProfile("Newton's method found no profile")

    def on(self, edges: Array) -> "Profile":
        """Not yet solved. Outside the old mesh it decays to the left, and stays put to the right."""
        mesh, old = Mesh(edges, _ORDER, np.zeros(0)), self.mesh
        if len(mesh.nodes) * len(self.excess) > _MOST_UNKNOWNS:
            raise NoProfile(f"the profile needs more than {_MOST_UNKNOWNS} unknowns")
        excess = old.interpolate(self.excess, np.clip(mesh.nodes, old.nodes[0], old.edges[-1]))
        excess *= np.exp(self.decay * np.minimum(mesh.nodes - old.nodes[0], 0))
        return replace(self, operators=_Operators(self.operators.edge, mesh), excess=excess)

    def adapted(self, tolerance: float) -> "Profile":
        own = self
        for _ in range(12):
            mesh = own.mesh
            flagged = mesh.tails(own.excess[own.sizes > 1e-9 * np.abs(own.states).max(axis=1)]) > tolerance
            flagged &= mesh.widths > 1e-4 * np.median(mesh.widths)
            unknowns = (len(flagged) + flagged.sum()) * _ORDER * len(own.excess)
            if not flagged.any() or unknowns > _MOST_UNKNOWNS / 2:
                break
            own = own.on(mesh.refined(flagged).edges).solved()
        return own

    @property
    def drift(self) -> float:
        """How far the states still move in the last third of the wake, relative to their sizes."""
        late = self.excess[:, self.mesh.nodes > 2 / 3 * self.mesh.edges[-1]]
        return float((np.ptp(late, axis=1) / self.sizes).max())

    @property
    def gap_ahead(self) -> float:
        """How far the states are from those ahead in the first tenth of the line, relative to their sizes."""
        early = self.excess[:, self.mesh.nodes < 0.9 * self.mesh.nodes[0]]
        sizes = self.sizes + 1e-6 * np.abs(self.operators.edge.state)
        return float((np.abs(early).max(axis=1) / sizes).max())

    def with_lead(self) -> "Profile":
        """Lengthened to the left until it starts at the state ahead. A resource that diffuses fast is
        drained far beyond the invaders.
        """
        own, longest = self, _LONGEST_TAIL / self.decay if self.decay else -64 * self.mesh.edges[0]
        while own.gap_ahead > 1e-6 and (length := -own.mesh.edges[0]) < 0.95 * longest:
            end = min(2 * length, longest)
            added = np.linspace(-end, -length, int((end - length) * own.decay / 2.5) + 5)[:-1]
            own = own.on(np.append(added, own.mesh.edges)).solved()
        return own

    @property
    def is_nonnegative(self) -> bool:
        edge = self.operators.edge
        dips = self.states.min(axis=1) < -1e-5 * self.sizes
        return not (dips & edge.kinetics.nonnegative).any() and (self.is_free or self.amplitude > 0)

    def with_wake(self) -> "Profile":
        """Lengthened until it settles, or as far as it can be."""
        own = self.adapted(1e-5).with_lead()
        if own.gap_ahead > 1e-4:
            raise NoProfile("a state is disturbed too far ahead of the front for its profile to be computed")
        with suppress(NoProfile):
            for _ in range(9):
                if own.drift < 1e-6:
                    break
                end = own.mesh.edges[-1]
                kept = own.mesh.edges[own.mesh.edges <= 0.95 * end]
                edges = np.append(kept, np.linspace(kept[-1], 1.6 * end, 7)[1:])
                longer = own.on(edges).solved().adapted(1e-5)
                if not longer.is_nonnegative:
                    break
                own = longer
        return own.adapted(1e-8)

    @property
    def residual(self) -> float:
        """Of the equations at points that were not solved for, relative to the greatest terms."""
        mesh = self.mesh
        other = replace(self, operators=_Operators(self.operators.edge, replace(mesh, order=_ORDER + 3)))
        other = replace(other, excess=mesh.interpolate(self.excess, other.mesh.nodes))
        system = self.operators.edge.kinetics
        terms = np.abs(np.einsum("jik,kj->ijk", system.reactions.jacobian(other.point), other.point))
        sizes = terms.max(axis=(1, 2)) + np.abs(system.reactions(other.point)).max(axis=1) + 1e-300
        inner = (other.mesh.nodes > mesh.edges[1]) & (other.mesh.nodes < 0.9 * mesh.edges[-1])
        return float((np.abs(other._residual[:, inner]).max(axis=1) / sizes).max())


def _ahead(edge: LeadingEdge, speed: float, decay: float) -> Array:
    diffusive = _TAIL * edge.kinetics.mobility / max(abs(speed), 1e-300)
    length = max(_TAIL / decay, min(diffusive, 3 * _TAIL / decay))
    return np.linspace(-length, 0, int(length * decay / 2.5) + 2)


def _with_room(pushed: Profile) -> Profile:
    """The slow mode that the left end lets in must have room to fade beside the fast one."""
    edge, old = pushed.operators.edge, pushed.mesh.edges
    if not edge.speed:
        return pushed
    slow, fast = edge.decay_rates(pushed.speed)
    end = -min(_TAIL / max(fast - slow, 1e-300), _LONGEST_TAIL / edge.decay)
    if end > old[0] - 1 / edge.decay:
        return pushed
    kept = old[old > 0.6 * old[0]] if old[0] * edge.decay > -3.1 * _TAIL else old
    longer = replace(
        pushed,
        decay=min(fast, 1.5 * edge.decay),
        operators=_Operators(edge, replace(pushed.mesh, edges=kept)),
        excess=pushed.excess[:, -(len(kept) - 1) * _ORDER :],
    )
    added = np.linspace(end, kept[0], int((kept[0] - end) * edge.decay / 2.5) + 2)[:-1]
    return replace(longer.on(np.append(added, kept)), decay=pushed.decay)


def natural_profile(edge: LeadingEdge, scales: Scales, front: Front) -> Profile:
    """The slowest wave, from a short simulation. It is pushed if the linear speed would need a negative
    amplitude.
    """
    position = front.positions[-1]
    if np.isnan(position):
        raise NoProfile("the invaders die out")
    late = np.polyfit(front.times[-15:], front.positions[-15:], 1)[0]
    wake = 0.6 * (position - front.last_places[0])
    edges = np.append(_ahead(edge, scales.speed, scales.decay), wake * np.linspace(0, 1, 15)[1:] ** 1.5)
    mesh = Mesh(edges, _ORDER, np.zeros(0))
    simulated = front.last - edge.state[:, None]
    excess = np.array([np.interp(position - mesh.nodes, front.last_places, row) for row in simulated])
    start = Profile(_Operators(edge, mesh), edge.speed, edge.decay, excess, scales.level)
    if edge.speed and late < 1.02 * edge.speed:
        found = start.solved().adapted(1e-5)
        found = found.with_lead() if found.amplitude > 0 else found
        # At the linear speed the tail is (A z + B) exp(decay z). It has a zero ahead if the front is pushed.
        places = found.mesh.edges[0] * np.array([0.65, 0.9])
        tail = found.mesh.interpolate(found.excess[edge.invaders].sum(axis=0), places)
        near, far = tail * np.exp(-edge.decay * places)
        slope = (near - far) / (places[0] - places[1])
        extra_decay = slope / (near - slope * places[0])  # A/B
        if found.amplitude > 0 and (slope <= 0 or extra_decay < edge.decay / 150):
            return found.with_wake()
        extra_decay = min(extra_decay if extra_decay > 0 else np.inf, 0.2 * edge.decay)
        start, late = found, edge.speed + edge.diffusivity * extra_decay**2 / edge.decay
    pushed = replace(start, speed=late, amplitude=0, is_free=True)
    pushed = _with_room(_with_room(pushed).solved()).solved().with_wake()
    if not pushed.is_nonnegative or (edge.speed and pushed.speed < edge.speed):
        raise NoProfile("the profile that was found is negative")
    return pushed


def at_speed(start: Profile, speed: float) -> Profile:
    """Continues the slowest wave to a greater speed, stretching it on the way."""
    edge, own, factor = start.operators.edge, start, 1.3
    while own.speed < speed:
        trial = min(speed, own.speed * factor, own.speed * (1 + (factor - 1) / 8) if own is start else np.inf)
        decay, old = edge.decay_rates(trial)[0], own.mesh.edges
        stretched = Mesh(old * np.where(old < 0, own.decay / decay, trial / own.speed), _ORDER, np.zeros(0))
        guess = replace(own, operators=_Operators(edge, stretched), speed=trial, decay=decay, is_free=False)
        try:
            found = guess.solved().adapted(1e-4)
            if not found.is_nonnegative:
                raise NoProfile("the profile that was found is negative")
            own = found
        except NoProfile:
            factor = factor**0.4
            if factor < 1.005:
                raise
    return own if own is start else own.with_wake()
