"""Piecewise polynomials on an interval, held by their values at the Gauss points of each panel."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from epistab.numeric.solvers.compiled import Array

_PROBES = 4001


@cache
def gauss(order: int) -> tuple[Array, Array]:
    return legendre.leggauss(order)


@cache
def _to_legendre(order: int) -> Array:
    return np.linalg.inv(legendre.legvander(gauss(order)[0], order - 1))


def lagrange(points: Array, order: int) -> Array:
    """The Lagrange basis of the Gauss points, with shape (..., order)."""
    return legendre.legvander(points, order - 1) @ _to_legendre(order)


@cache
def upwind(order: int) -> tuple[Array, Array, Array]:
    """D, e and o of the discontinuous Galerkin method on [-1, 1]: x' is D x - e x_in, and x_out is o x.

    It is L-stable, and integrals of its solution converge with the order 2*order - 1.
    """
    nodes, weights = gauss(order)
    slopes = legendre.legvander(nodes, max(order - 2, 0)) @ legendre.legder(_to_legendre(order))
    left, right = lagrange(np.array([-1.0, 1.0]), order)
    return slopes + np.outer(left / weights, left), left / weights, right


def quadrature(low: Array, high: Array, order: int) -> tuple[Array, Array]:
    """Gauss points and weights of each interval, along a new last axis."""
    nodes, weights = gauss(order)
    half = (high - low)[..., None] / 2
    return low[..., None] + half * (nodes + 1), half * weights


@dataclass(frozen=True, eq=False)
class Mesh:
    """``breaks`` are the edges at which a rate jumps or has a corner."""

    edges: Array
    order: int
    breaks: Array

    @classmethod
    def over(cls, start: float, end: float, breaks: Iterable[float], order: int) -> "Mesh":
        inner = np.array(sorted(b for b in breaks if start < b < end))
        edges = np.concatenate([[start], inner])
        is_apart = np.diff(edges, prepend=-np.inf) > 1e-11 * (end - start)
        edges = edges[is_apart & (end - edges > 1e-11 * (end - start))]
        whole = cls(np.append(edges, end), order, edges)
        return whole.divided(np.ceil(3 * whole.widths / (end - start) - 1e-9))

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @property
    def length(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    @cached_property
    def nodes(self) -> Array:
        return quadrature(self.edges[:-1], self.edges[1:], self.order)[0].ravel()

    @cached_property
    def weights(self) -> Array:
        return quadrature(self.edges[:-1], self.edges[1:], self.order)[1].ravel()

    def by_panel(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], len(self.edges) - 1, self.order)

    def panel_of(self, places: Array) -> Array:
        return np.clip(np.searchsorted(self.edges, places, "right") - 1, 0, len(self.edges) - 2)

    def local(self, places: Array, panels: Array) -> Array:
        return 2 * (places - self.edges[panels]) / self.widths[panels] - 1

    def interpolate(self, values: Array, places: Array) -> Array:
        flat = np.ravel(places)
        panels = self.panel_of(flat)
        basis = lagrange(self.local(flat, panels), self.order)
        found = np.einsum("...ij,ij->...i", self.by_panel(values)[..., panels, :], basis)
        return found.reshape((*values.shape[:-1], *np.shape(places)))

    def derivative(self, values: Array, inflow: Array) -> Array:
        """The upwind one, of rows that enter the first panel with the ``inflow``."""
        (D, entering, leaving), own = upwind(self.order), self.by_panel(values)
        before = np.column_stack([inflow, (own @ leaving)[:, :-1]])
        return ((own @ D.T - before[:, :, None] * entering) * 2 / self.widths[:, None]).reshape(values.shape)

    def antiderivative(self, values: Array) -> Callable[[Array], Array]:
        series = legendre.legint(self.by_panel(values) @ _to_legendre(self.order).T, lbnd=-1, axis=1)
        series *= self.widths[:, None] / 2
        series[1:, 0] += np.cumsum(series.sum(axis=1))[:-1]

        def at(places: Array) -> Array:
            panels = self.panel_of(places)
            terms = legendre.legvander(self.local(places, panels), self.order) * series[panels]
            return terms.sum(-1).reshape(np.shape(places))

        return at

    def tails(self, values: Array, sizes: Array | None = None) -> Array:
        """The last two Legendre coefficients on each panel, relative to the size of their row."""
        series = np.abs(self.by_panel(values) @ _to_legendre(self.order)[-2:].T).sum(axis=-1)
        sizes = np.abs(values).max(axis=-1) if sizes is None else sizes
        return np.nan_to_num(series / np.maximum(sizes[..., None], 1e-300)).max(axis=0, initial=0)

    def divided(self, parts: Array | int) -> "Mesh":
        counts = np.maximum(np.broadcast_to(parts, self.widths.shape), 1).astype(int)
        steps = np.repeat(self.widths / counts, counts)
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        starts = np.repeat(self.edges[:-1], counts) + within * steps
        return replace(self, edges=np.append(starts, self.edges[-1]))

    def refined(self, flagged: Array, rates: Array | float = 0) -> "Mesh":
        """Halves the flagged panels, but grades one that starts at a break towards the layer that a fast rate
        leaves there.
        """
        added, stiffness = [], self.widths * rates
        for n in np.flatnonzero(flagged):
            start, width = self.edges[n], self.widths[n]
            if stiffness[n] > 2 * self.order and start in self.breaks:
                levels = int(min(np.log(2.5 * stiffness[n] / self.order) / np.log(3) + 1, 12))
                added += list(start + width / 3.0 ** np.arange(1, levels + 1))
            else:
                added.append(start + width / 2)
        return replace(self, edges=np.union1d(self.edges, added))

    def resolving(self, functions: Callable[[Array], Array], tolerance: float) -> "Mesh":
        """A mesh on which the functions are polynomials to that error in the mean.

        Even probes find a narrow peak that falls between the nodes.
        """
        mesh, probes = self, self.edges[0] + self.length * (np.arange(_PROBES) + 0.37) / _PROBES
        probed = functions(probes)
        while len(mesh.edges) < 2000:
            values = functions(mesh.nodes)
            means = np.maximum(np.abs(values) @ mesh.weights / self.length, np.abs(probed).mean(axis=1))
            means += 1e-300
            worst = mesh.tails(values, means)
            missed = np.nan_to_num(np.abs(mesh.interpolate(values, probes) - probed) / means[:, None])
            np.maximum.at(worst, mesh.panel_of(probes), missed.max(axis=0, initial=0) / 10)
            shares = mesh.widths / self.length
            flagged = (worst * shares > tolerance) & (shares > 100 * tolerance)
            if not flagged.any():
                break
            mesh = mesh.refined(flagged)
        return mesh
