"""Integral operators in age as products of two thin matrices."""

from functools import partial

import numpy as np
import sympy as sp

from epistab.classes.age.numeric.schedules import Schedules, sign_changes
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.solvers.panels import Mesh, lagrange, quadrature

_GENERATIONS, _MOST_ECHOES = 5, 40


def with_echoes(
    breaks: list[float], kernels: list[sp.Expr], other: sp.Symbol, schedules: Schedules
) -> list[float]:
    """The breaks, and the ages at which a moving switch of a kernel meets one or an end of the range.

    With if(abs(a - s) <= 5, 1, 0) on [0, 80], the integral has corners at 5 and 75. The states inherit
    them, so it has milder ones at 10 and 70, and so on.
    """
    age, start, end = schedules.age, schedules.start, schedules.end
    gaps = [p - q for p, q, loose in schedules.varying_switches(kernels) if loose == {age, other}]
    known, digits = [start, end, *breaks], 12 - int(np.log10(end - start))
    for _ in range(_GENERATIONS):
        met = (schedules.breaks([sp.Abs(gap.xreplace({other: sp.Float(s)}))]) for gap in gaps for s in known)
        places = {round(place, digits) for own in met for place in own if start < place < end}
        new = [place for place in places if np.abs(np.array(known) - place).min() > 1e-9 * (end - start)]
        if not new or len(known) + len(new) > len(breaks) + _MOST_ECHOES:
            break
        known += new
    return known[2:]


def kernel_matrix(
    kernel: sp.Expr, other: sp.Symbol, schedules: Schedules, mesh: Mesh, ages: Array | None = None
) -> Array:
    """W with (W g)_i = integral of kernel(a_i, s) g(s) ds. The ages a_i are the nodes, unless given.

    A panel in which the kernel has a corner that moves with a, as abs(a - s) has, is integrated in parts.
    """
    age, nodes, order = schedules.age, mesh.nodes, mesh.order
    ages = nodes if ages is None else ages
    found = schedules(kernel, {age: ages[:, None], other: nodes}) * np.ones((len(ages), 1)) * mesh.weights
    probes = np.union1d(mesh.edges, np.linspace(mesh.edges[0], mesh.edges[-1], 401))

    def gap(formula: sp.Expr, row: Array, s: Array) -> Array:
        return schedules(formula, {age: ages[row], other: s})

    cuts = [
        sign_changes(partial(gap, p - q), len(ages), probes)
        for p, q, loose in schedules.varying_switches([kernel])
        if loose == {age, other}
    ]
    if not cuts:
        return found
    rows, places = (np.concatenate(own) for own in zip(*cuts, strict=True))
    panels = mesh.panel_of(places)
    low, high = mesh.edges[panels], mesh.edges[panels + 1]
    marks = [np.column_stack([rows, panels, at]) for at in (low, places, high)]
    listed = np.unique(np.vstack(marks), axis=0)
    is_part = (listed[1:, :2] == listed[:-1, :2]).all(axis=1)
    rows, panels = listed[:-1][is_part, :2].astype(int).T
    points, weights = quadrature(listed[:-1, 2][is_part], listed[1:, 2][is_part], order + 4)
    values = schedules(kernel, {age: ages[rows, None], other: points}) * weights
    blocks = mesh.by_panel(found)
    blocks[rows, panels] = 0
    parts = np.einsum("kq,kqp->kp", values, lagrange(mesh.local(points, panels[:, None]), order))
    np.add.at(blocks, (rows, panels), parts)
    return found


def factored(matrix: Array, weights: Array, most: float = np.inf) -> tuple[Array, Array]:
    """U and V with U V = matrix to rounding. The columns of U are orthonormal in the weighted mean.

    Both are empty if that needs more than the ``most`` columns.
    """
    root, size, sample = np.sqrt(weights / weights.sum()), len(weights), np.random.default_rng(0)
    scaled, rank = root[:, None] * matrix / root, 24
    while rank < size / 2 and rank <= most:
        basis = np.linalg.qr(scaled @ sample.standard_normal((size, rank)))[0]
        left, sizes, right = np.linalg.svd(basis.T @ scaled, full_matrices=False)
        kept = max(int((sizes > 1e-14 * sizes[0]).sum()), 1)
        if kept <= rank - 6:
            return basis @ left[:, :kept] / root[:, None], sizes[:kept, None] * right[:kept] * root
        rank *= 3
    if most < size:
        return np.zeros((size, 0)), np.zeros((0, size))
    # The product with the transpose puts the columns that matter most first.
    basis = np.linalg.qr(scaled @ (scaled.T @ sample.standard_normal((size, size))))[0]
    return basis / root[:, None], basis.T @ scaled * root
