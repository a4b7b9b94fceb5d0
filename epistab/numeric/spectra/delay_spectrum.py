"""Every characteristic root of a linear delay equation right of a line.

A bound on the roots gives a strip. It is cut into windows, in each of which the eigenvalues of a small
Chebyshev discretisation, shifted to the window's centre, start Newton's method; so the work grows only
linearly with the number of roots. The argument principle then counts the strip, and must agree.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import mpmath
import numpy as np

from epistab.numeric.solvers.compiled import DIGITS, Array
from epistab.numeric.spectra.argument_principle import cluster, count_roots
from epistab.numeric.spectra.characteristic_matrix import CharacteristicMatrix
from epistab.numeric.spectra.spectrum import Spectrum, matrix_spectrum, ordered_spectrum, with_conjugates
from epistab.runtime.errors import ModelError, NotApplicable
from epistab.symbolic.algebra.matrices import blocks

MOST_TURNS = 200_000  # the height of the strip times the longest delay
_REACH = 9.0  # half a window, times the longest delay


@cache
def _chebyshev(order: int) -> tuple[Array, Array]:
    """The points from 0 to -1, and their differentiation matrix."""
    nodes = (np.cos(np.pi * np.arange(order + 1) / order) - 1) / 2
    weights = _barycentric(order)
    matrix = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(order + 1))
    return nodes, matrix - np.diag(matrix.sum(axis=1))


def _barycentric(order: int) -> Array:
    return (-1.0) ** np.arange(order + 1) * np.r_[0.5, np.ones(order - 1), 0.5]


def _estimates(matrix: CharacteristicMatrix, shifts: Array, order: int) -> Array:
    """Eigenvalues near each shift. Only the states that are read in the past carry a history."""
    (nodes, derivative), size, tau = _chebyshev(order), matrix.size, matrix.longest
    past = np.flatnonzero(matrix.B.any(axis=(0, 1)))
    columns = np.concatenate([past, size + np.arange(order * len(past))]).reshape(order + 1, -1)
    generator = np.zeros((len(shifts), *(size + order * len(past),) * 2), dtype=shifts.dtype)
    generator[:, size:, columns.ravel()] = np.kron(derivative[1:] / tau, np.eye(len(past)))
    generator[:, :size, :size] = matrix.A - shifts[:, None, None] * np.eye(size)
    for (near, far), B in zip(matrix.windows, matrix.B, strict=True):
        points, weights = np.zeros(1), np.full(1, 2.0)
        if far > near:
            from scipy.special import roots_legendre  # slow to import, and only windows need it

            points, weights = roots_legendre(int(order + np.abs(shifts).max() * (far - near)))
        delays = near + (far - near) * (points + 1) / 2
        rows = _barycentric(order) / (-delays[:, None] / tau - nodes + 1e-200)
        reading = (weights / 2 * np.exp(-shifts[:, None] * delays)) @ (rows / rows.sum(axis=1, keepdims=True))
        delayed = reading[:, None, :, None] * B[None, :, None, past]
        generator[:, :size, columns.ravel()] += delayed.reshape(len(shifts), size, -1)
    return np.linalg.eigvals(generator) + shifts[:, None]


def nearest_roots(matrix: CharacteristicMatrix, starts: Array, patience: int = 12) -> tuple[Array, Array]:
    """Where Newton's method on det D leads, and its last step. After ``patience`` steps they must shrink."""
    roots, last, active = starts.astype(complex), np.full(len(starts), np.inf), np.arange(len(starts))
    for count in range(60):
        if not len(active):
            break
        with np.errstate(all="ignore"):
            step = 1 / matrix.logarithmic_derivative(roots[active])
        usable = np.isfinite(step) & ((count < patience) | (np.abs(step) < last[active]))
        active, step = active[usable], step[usable]
        roots[active] -= step
        last[active] = np.abs(step)
        active = active[np.abs(step) > 1e-11 * np.abs(roots[active])]
    return roots, last


def _scale(matrix: CharacteristicMatrix) -> float:
    return min(1 / matrix.longest, np.abs(matrix.A).max() + np.abs(matrix.B).max())


def _candidates(matrix: CharacteristicMatrix, line: float, height: float, effort: int) -> Array:
    """Roots in the upper half of the strip, not yet distinct."""
    tau = matrix.longest
    reach = height if height * tau < 2 * _REACH else _REACH / tau
    order = int(0.6 * reach * tau + 6) + 8 * effort
    plain = np.linalg.eigvals(matrix.A)  # far to the right, the delayed terms fade and these are roots
    starts = [plain[(plain.real * tau > 2) | (effort > 0)]]
    shift = max(line, -600 / tau) if line < 0 else 0.0
    centres = np.arange(2 * reach, height + 0.999 * reach, 2 * reach)
    for shifts in [np.array([shift]), *np.array_split(shift + 1j * centres, len(centres) // 200 + 1)]:
        if len(shifts):
            found = _estimates(matrix, shifts, order)
            starts.append(found[np.abs(found.imag - shifts.imag[:, None]) < 1.2 * reach])
    upper = np.concatenate(starts).astype(complex)
    upper = upper[(upper.imag >= 0) & (upper.real > line - 1 / tau)]
    roots, last = nearest_roots(matrix, upper * (1 + 1e-3j * effort), 5 + 7 * effort)
    roots = roots[last < 1e-3 * (np.abs(roots) + _scale(matrix))]
    return roots.real + 1j * np.abs(roots.imag)


def _distinct(roots: Array, tolerance: Array) -> Array:
    order = np.argsort(roots.imag)
    kept: list[complex] = []
    for root, near in zip(roots[order], tolerance[order], strict=True):
        if not any(abs(root - other) <= near for other in kept[-12:]):
            kept.append(root.real + 0j if root.imag <= near else root)
    return np.array(kept, dtype=complex)


def _with_multiplicities(matrix: CharacteristicMatrix, centres: Array) -> tuple[Array, Array]:
    everywhere, roots, errors = with_conjugates(centres), [], []
    for centre in centres:
        distances = np.abs(everywhere - centre)
        gap = distances[distances > 0].min(initial=np.inf)
        radius = min(0.25 * gap, 0.05 / matrix.longest, 0.05 * (abs(centre) + _scale(matrix)))
        inside, error = cluster(matrix, centre, radius)
        roots.append(np.concatenate([inside, inside.conj()]) if centre.imag else inside)
        errors.append(np.full(len(roots[-1]), error))
    return np.concatenate([[], *roots]).astype(complex), np.concatenate([[], *errors])


def _right_of(matrix: CharacteristicMatrix, wanted: float, slack: float) -> Spectrum:
    """The roots right of a line between wanted - slack and wanted, which is put in a gap between them."""
    box = _, height = matrix.bounds(wanted - slack)
    if not height * matrix.longest < MOST_TURNS:
        raise NotApplicable(
            f"there may be more than {MOST_TURNS // 4:,} characteristic roots right of {wanted:.3g}"
        )
    found = np.zeros(0, complex)
    for effort in range(3):
        found = np.concatenate([found, _candidates(matrix, wanted - slack, height, effort)])
        between = found.real[(found.real > wanted - slack) & (found.real < wanted)]
        edges = np.sort([wanted - slack, *between, wanted])
        widest = np.diff(edges).argmax()
        line = float(edges[widest : widest + 2].mean())
        count, units = count_roots(matrix, line, box), np.abs(found) + _scale(matrix)
        upper = _distinct(found, 1e-7 * units)
        inside = upper[upper.real > line]
        if len(inside) + np.count_nonzero(inside.imag) == count:
            errors = 10 * matrix.root_error(inside) if count else np.zeros(0)
            if (errors < 1e-8 * (np.abs(inside) + _scale(matrix))).all():
                errors = np.append(errors, errors[inside.imag > 0])
                return ordered_spectrum(with_conjugates(inside), errors, line)
        for tolerance in (1e-6, 1e-4, 3e-3):
            centres = _distinct(found, np.minimum(tolerance * units, 0.02 / matrix.longest))
            roots, errors = _with_multiplicities(matrix, centres)
            if (roots.real > line).sum() == count:
                return ordered_spectrum(roots[roots.real > line], errors[roots.real > line], line)
    raise NotApplicable(
        f"the argument principle counts {count} roots right of {line:.3g}, but they could not all be located"
    )


def _rightmost(matrix: CharacteristicMatrix, conserved: int) -> Spectrum:
    """With a line left of the axis and of the rightmost root, as far left as costs little."""
    tau = matrix.longest
    starts = np.concatenate([_estimates(matrix, np.zeros(1), 12)[0], np.linalg.eigvals(matrix.A)])
    roots, last = nearest_roots(matrix, starts[(starts.imag >= 0) & (np.abs(starts.imag) * tau < 12)])
    units = np.abs(roots) + _scale(matrix)
    known = roots.real[(last < 1e-6 * units) & ((np.abs(roots) > 1e-6 * units) | (not conserved))]
    edge = float(np.clip(known.max(initial=-np.inf), -30 / tau, 0))
    while matrix.bounds(edge)[1] * tau > MOST_TURNS / 10 and edge < -1e-3 / tau:
        edge /= 2
    affordable = max(1.3 * matrix.bounds(edge)[1], 25 / tau)
    margins = (min(1.5, 20 * _scale(matrix) * tau - edge * tau) * 4.0**-n / tau for n in range(9))
    margin = next((m for m in margins if matrix.bounds(edge - m)[1] <= affordable), 1e-5 / tau)
    return _right_of(matrix, edge - margin / 2, margin / 2)


def _polished(matrix: CharacteristicMatrix, spectrum: Spectrum, uncertainty: float) -> Spectrum:
    """Simple roots near the axis are found again in mpmath."""
    roots, errors = spectrum.roots.copy(), spectrum.errors.copy()
    near = np.flatnonzero(np.abs(roots.real) < 1e5 * errors)
    with mpmath.workdps(DIGITS):
        for n in (n for n in near[:8] if (np.abs(roots - roots[n]) <= 1e3 * errors[n]).sum() == 1):
            start = mpmath.mpc(roots[n])
            better = complex(mpmath.findroot(matrix.determinant, (start, start + errors[n]), verify=False))
            if abs(better - roots[n]) <= 10 * errors[n]:
                roots[n], errors[n] = better, errors[n] * min(1, 1e16 * max(uncertainty, 1e-45))
    return ordered_spectrum(roots, errors, spectrum.line)


def delay_spectrum(
    matrix: CharacteristicMatrix,
    right_of: float | None = None,
    conserved: int = 0,
    uncertainty: float = 1e-16,
) -> Spectrum:
    """Block by block. Without ``right_of``, the line lies left of the axis and of the rightmost root.

    ``conserved`` roots at zero are left out. ``uncertainty`` is the relative error of the matrices.
    """
    parts, pattern = [], matrix.pattern
    for block in map(matrix.block, blocks(matrix.size, lambda i, j: pattern[i, j])):
        if not block.longest:
            plain = block.exact.sum(axis=0)
            with mpmath.workdps(DIGITS):
                noise = uncertainty * np.random.default_rng(0).standard_normal((2, *plain.shape))
                parts.append(matrix_spectrum(plain, list(plain + np.abs(block.exact).sum(axis=0) * noise)))
            continue
        slack = min(0.02 / block.longest, 0.1 * (abs(right_of or 0) + _scale(block)))
        found = _rightmost(block, conserved) if right_of is None else _right_of(block, right_of, slack)
        found = ordered_spectrum(found.roots, found.errors * max(1, 1e16 * uncertainty), found.line)
        parts.append(_polished(block, found, uncertainty) if block.exact.dtype == object else found)
    roots, errors = (np.concatenate([getattr(part, name) for part in parts]) for name in ("roots", "errors"))
    zeros = np.flatnonzero(np.abs(roots) <= 10 * errors)[:conserved]
    roots, errors = np.delete(roots, zeros), np.delete(errors, zeros)
    shown = roots.real > (-np.inf if right_of is None else right_of)
    line = max(part.line for part in parts) if right_of is None else right_of
    return ordered_spectrum(roots[shown], errors[shown], line)


def characteristic_roots(matrices: Mapping[Any, Any], right_of: float) -> Array:
    """All roots of det(lambda*I - sum of M*exp(-lambda*tau)) with real part above ``right_of``,
    rightmost first.

    ``matrices`` maps each delay tau, 0 included, to its matrix M; a pair of delays is a uniform window.
    Multiple roots are repeated. :class:`NotApplicable` is raised rather than a list that may be short.

    >>> characteristic_roots({0: -1, 50: -2}, right_of=0).size
    28
    """
    try:
        windows = np.array([key if isinstance(key, tuple) else (key, key) for key in matrices], dtype=float)
        given = np.array([np.atleast_2d(np.array(matrix, dtype=float)) for matrix in matrices.values()])
    except (TypeError, ValueError):
        raise ModelError("the delays must be numbers, and the matrices real and of one size") from None
    are_square = given.ndim == 3 and given.shape[1] == given.shape[2]
    if not are_square or not np.isfinite([*given.ravel(), *windows.ravel(), right_of]).all():
        raise ModelError("finite square matrices and a finite line are needed")
    if (windows < 0).any() or (windows[:, 0] > windows[:, 1]).any():
        raise ModelError("a delay cannot be negative, nor a window reversed")
    past = windows[:, 1] > 0
    matrix = CharacteristicMatrix(np.array([given[~past].sum(axis=0), *given[past]]), windows[past])
    return delay_spectrum(matrix, right_of).roots
