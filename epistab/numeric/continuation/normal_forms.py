"""Coefficients of the normal forms at a bifurcation, after Kuznetsov, "Elements of applied bifurcation
theory".

Second and third derivatives are differences of the exact Jacobian, at the step where two estimates
agree best.
"""

import numpy as np

from epistab.numeric.continuation.family import Family
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.numeric.spectra.characteristic_matrix import kernels
from epistab.runtime.errors import NotApplicable

_STEPS = 3.0 ** -np.arange(1, 12)
_OFFSETS = np.arange(-3, 4)
_FIRST = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60
_SECOND = np.array([2, -27, 270, -490, 270, -27, 2]) / 180


def slopes_along(function: Compiled, point: Array, direction: Array, scale: Array) -> tuple[Array, Array]:
    """The first and second derivatives of the Jacobian along a direction."""
    reach = np.abs(direction / scale).max(initial=0)
    if not reach:
        return (0 * np.nan_to_num(function.jacobian(point)),) * 2
    steps = _STEPS / reach
    jacobians = function.jacobian(point[:, None, None] + direction[:, None, None] * np.outer(steps, _OFFSETS))
    found = []
    for order, weights in enumerate((_FIRST, _SECOND), 1):
        estimates = np.tensordot(jacobians, weights, (1, 0)) / steps[:, None, None] ** order
        noise = 1e-15 * np.abs(jacobians[:, 3]) / steps[:, None, None] ** order
        errors = np.nan_to_num(np.abs(np.diff(estimates, axis=0)) + noise[1:], nan=np.inf)
        best = np.take_along_axis(estimates[1:], errors.argmin(axis=0)[None], axis=0)[0]
        found.append(np.where(np.abs(best) <= 3 * errors.min(axis=0), 0, best))
    return found[0], found[1]


class _Forms:
    """B(q, .) and C(q, q, .) of a function, for a complex direction q in its first variables."""

    def __init__(self, function: Compiled, point: Array, q: Array, scale: Array) -> None:
        padded = np.append(q, np.zeros(len(point) - len(q)))
        directions = padded.real, padded.imag, padded.real + padded.imag
        (a1, a2), (b1, b2), (_, both) = (slopes_along(function, point, own, scale) for own in directions)
        self.first, self.B, self.C = function.jacobian(point), a1 + 1j * b1, a2 - b2 + 1j * (both - a2 - b2)


def null_vectors(matrix: Array, scale: Array) -> tuple[Array, Array, float]:
    """The right and left ones, and the second smallest singular value, with the units scaled away."""
    scaled = matrix * scale / scale[:, None]
    left, sizes, right = np.linalg.svd(scaled)
    gap = float(sizes[-2] / sizes[0]) if len(sizes) > 1 and sizes[0] else 1.0
    return right[-1].conj() * scale, left[:, -1].conj() / scale, gap


def hopf_coefficient(family: Family, point: Array, omega: float) -> tuple[complex, Array, Array, Array]:
    """c1 of z' = i omega z + c1 z |z|^2, where x = z q + conj + h20 z^2/2 + conj + h11 |z|^2 and |q| = 1.

    It returns c1, q, h20 and h11. A delayed or averaged term is a variable y = K g(x) of the right side
    f(x, y).
    """
    size, own, scale = family.size, family.linearisation, family.scale(point)
    state, values = point[:size], point[size:]
    (at_zero, at_root, at_double), (_, slope, _) = own.at(state, values).at(np.array([0, 1j, 2j]) * omega)
    q, p, gap = null_vectors(at_root, scale[:size])
    if gap < 1e-9:
        raise NotApplicable("the pair of roots is not simple")
    q = q / np.linalg.norm(q)
    K0, K1, K2 = kernels(own.windows(values).reshape(-1, 2), np.array([0, 1j, 2j]) * omega)[0]
    lagged, g = own.lagged(point), _Forms(own.lagged, point, q, scale)
    Q = np.append(q, K1 * (g.first @ q))
    lag_scale = np.abs(g.first) @ scale[:size] + 1e-300
    whole_scale = np.concatenate([scale[:size], lag_scale, scale[size:]])
    f = _Forms(own.field, np.concatenate([state, lagged, values]), Q, whole_scale)
    through, g20, g11 = f.first[:, size:], g.B @ q, g.B @ q.conj()
    constant = f.B @ Q.conj() + through @ (K0 * g11)
    at_zero[family.dropped] = family.steady.jacobian(point)[family.dropped, :size]
    constant[family.dropped] = 0
    if any(law.in_transit != 0 for law in family.laws):
        raise NotApplicable("a total that is conserved counts what is under way in a delay")
    try:
        h20 = np.linalg.solve(at_double, f.B @ Q + through @ (K2 * g20))
        h11 = np.linalg.solve(at_zero, constant)
    except np.linalg.LinAlgError:
        raise NotApplicable("another root is zero or twice the frequency") from None
    H20, H11 = np.append(h20, K2 * (g.first @ h20 + g20)), np.append(h11, K0 * (g.first @ h11 + g11))
    cubic_in_lags = K1 * (g.C @ q.conj() + g.B.conj() @ h20 + 2 * g.B @ h11)
    cubic = f.C @ Q.conj() + f.B.conj() @ H20 + 2 * f.B @ H11 + through @ cubic_in_lags
    return complex(p @ cubic / (2 * p @ slope @ q)), q, h20, h11.real


def map_coefficient(family: Family, point: Array, multiplier: complex) -> tuple[complex, Array]:
    """c1 of z -> multiplier z + c1 z |z|^2 and the mode q, with |q| = 1, for the map x -> x + f(x).

    At the multiplier -1, c1 is three times the c of u -> -u + c u^3.
    """
    size, scale = family.size, family.scale(point)
    moves, slopes = np.diag(np.isin(range(size), family.kept)), family.steady.jacobian(point)[:, :size]
    q, p, gap = null_vectors((multiplier - 1) * moves - slopes, scale[:size])
    if gap < 1e-9 or min(abs(multiplier**k - 1) for k in (1, 3, 4)) < 1e-6 * bool(multiplier.imag):
        raise NotApplicable("the multiplier is not simple, or is a third or fourth root of 1")
    q = q / np.linalg.norm(q)
    forms = _Forms(family.steady, point, q, scale)
    B, C = forms.B[:, :size], forms.C[:, :size]
    try:
        h20 = np.linalg.solve((multiplier**2 - 1) * moves - slopes, B @ q)
        h11 = np.linalg.solve(-slopes, B @ q.conj())
    except np.linalg.LinAlgError:
        raise NotApplicable("another multiplier is 1 or the square of this one") from None
    return complex(p @ (C @ q.conj() + B.conj() @ h20 + 2 * B @ h11) / (2 * p @ moves @ q)), q


def _product(left: Array, right: Array) -> Array:
    """left @ right, with 0 where its terms cancel to within their error, so that noise gives no sign."""
    found = left @ right
    return np.where(np.abs(found) <= 1e-9 * (np.abs(left) @ np.abs(right)), 0, found)


def zero_coefficients(family: Family, point: Array, v: Array, column: int) -> tuple[float, float, float]:
    """For the null vector v with |v| = 1: a, b and c of u' = b (p - p0) + a u^2 + c u^3. c counts only
    where a = 0.
    """
    size, scale = family.size, family.scale(point)
    jacobian, laws = family.steady.jacobian(point), family.dropped
    w = null_vectors(jacobian[:, :size], scale[:size])[1].real
    direction = np.append(v, 0 * point[size:])
    B, C = (own[:, :size] for own in slopes_along(family.steady, point, direction, scale))
    weight = v.copy()
    if family.open.delays:
        weight = family.linearisation.at(point[:size], point[size:]).at(np.zeros(1))[1][0] @ v
    weight[laws] = 0
    typical = np.abs(jacobian).max() + np.abs(B).max() * scale[:size].min()  # with one state, the first is 0
    bordered = np.vstack([jacobian[:, :size], w * typical / np.abs(w).max()]) * scale[:size]
    quadratic = _product(B, v)
    h = np.linalg.lstsq(bordered, np.append(-quadratic, 0))[0] * scale[:size]
    cubic = _product(np.hstack([C, 3 * B]), np.append(v, h))
    with np.errstate(all="ignore"):
        w = w / (w @ weight)
    return float(_product(w, quadratic) / 2), float(w @ jacobian[:, column]), float(_product(w, cubic) / 6)
