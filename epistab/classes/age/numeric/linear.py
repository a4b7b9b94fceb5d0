"""The linearisation at a steady profile, reduced to its integrals.

    z y + y' = A(a) y + B(a) c,   y(start) = E c,   c = C y + H c,   so that c = K(z) c

where c lists the coefficients of the integrals. The characteristic equation is det(I - K(z)) = 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from epistab.numeric.solvers.compiled import Array
from epistab.numeric.solvers.panels import Mesh, upwind

_FEW = 6  # values of z that cost less by elimination than by one Schur form
_MOST_ENTRIES = 4_000_000
_MOST_DENSE = 200  # rows, up to which all eigenvalues cost no more than a few


def _panel_matrices(mesh: Mesh, A: Array) -> Iterator[tuple[slice, float, Array]]:
    order, size = mesh.order, A.shape[1]
    derivative, nodes = np.kron(upwind(order)[0], np.eye(size, dtype=A.dtype)), np.arange(order)
    for n, width in enumerate(mesh.widths):
        own, matrix = slice(n * order, (n + 1) * order), derivative * (2 / width)
        matrix.reshape(order, size, order, size)[nodes, :, nodes, :] -= A[own]
        yield own, 2 / width, matrix


def sweep(mesh: Mesh, A: Array, source: Array, inflow: Array) -> Array:
    """Solves y' = A y + source from y = inflow, for each of their columns. Shape (nodes, states, columns)."""
    _, entering, leaving = upwind(mesh.order)
    found = np.empty(source.shape, np.result_type(A, source, inflow))
    solve = linalg.get_lapack_funcs("gesv", (found,))
    for own, scale, matrix in _panel_matrices(mesh, A) if found.size else ():
        right = source[own] + scale * entering[:, None, None] * inflow
        solved = solve(matrix, right.reshape(len(matrix), -1))[2]
        found[own] = solved.reshape(right.shape)
        inflow = (leaving @ solved.reshape(mesh.order, -1)).reshape(inflow.shape)
    return found


def _back_substitute(T: Array, shifts: Array, right: Array) -> None:
    """Overwrites each column with the solution of (T + shift) y = right, for an upper triangular T."""
    size = len(T)
    if size <= 16:
        for n in range(size - 1, -1, -1):
            right[n] = (right[n] - T[n, n + 1 :] @ right[n + 1 :]) / (T[n, n] + shifts)
        return
    half = size // 2
    _back_substitute(T[half:, half:], shifts, right[half:])
    right[:half] -= T[:half, half:] @ right[half:]
    _back_substitute(T[:half, :half], shifts, right[:half])


@dataclass(frozen=True, eq=False)
class Linear:
    """Shapes: A (nodes, n, n), B (nodes, n, q), E (n, q), C (q, nodes, n) and H (q, q)."""

    mesh: Mesh
    A: Array
    B: Array
    E: Array
    C: Array
    H: Array

    def part(self, states: Array, coefficients: Array) -> "Linear":
        return Linear(
            self.mesh,
            self.A[:, states][:, :, states],
            self.B[:, states][:, :, coefficients],
            self.E[states][:, coefficients],
            self.C[coefficients][:, :, states],
            self.H[coefficients][:, coefficients],
        )

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(own).all() for own in (self.A, self.B, self.E, self.C, self.H))

    @cached_property
    def _readout(self) -> Array:
        return self.C.reshape(len(self.C), self.A.shape[0] * self.A.shape[1])

    def read(self, profiles: Array) -> Array:
        flat = np.ascontiguousarray(profiles).reshape(self._readout.shape[1], *profiles.shape[2:])
        if np.iscomplexobj(flat):
            return (self._readout @ flat.view(float)).view(complex)
        return self._readout @ flat

    def response(self, z: complex = 0) -> Array:
        return sweep(self.mesh, self.A - z * np.eye(self.A.shape[1]), self.B, self.E)

    def matrix(self, z: complex = 0) -> Array:
        return self.H + self.read(self.response(z))

    @cached_property
    def _triangular(self) -> list[tuple[Array, Array, Array]]:
        """Each panel in its Schur basis, where every z is only a shift of the diagonal."""
        _, entering, leaving = upwind(self.mesh.order)
        identity, found = np.eye(self.A.shape[1]), []
        for own, scale, matrix in _panel_matrices(self.mesh, self.A):
            T, Q = linalg.rsf2csf(*linalg.schur(matrix, check_finite=False), check_finite=False)
            inflow = scale * np.kron(entering[:, None], identity)
            inputs = np.hstack([self.B[own].reshape(len(T), -1), inflow])
            outputs = np.vstack([self.C[:, own].reshape(-1, len(T)), np.kron(leaving, identity)])
            found.append((T, Q.conj().T @ inputs, outputs @ Q))
        return found

    def matrices(self, points: Array) -> Array:
        """K at each point, with shape (points, q, q)."""
        size, (states, q) = self.mesh.order * self.A.shape[1], self.E.shape
        if len(points) <= _FEW and "_triangular" not in vars(self):
            return np.array([self.matrix(z) for z in points]).reshape(-1, q, q)
        if len(points) > 1 and len(points) * q * size > _MOST_ENTRIES:
            return np.concatenate([self.matrices(half) for half in np.array_split(points, 2)])
        shifts, inflow = np.repeat(points, q), np.tile(self.E, len(points)).astype(complex)
        found = np.tile(self.H, len(points)).astype(complex)
        for T, inputs, outputs in self._triangular:
            right = np.tile(inputs[:, :q], len(points)) + inputs[:, q:] @ inflow
            _back_substitute(T, shifts, right)
            seen = outputs @ right
            found += seen[:q]
            inflow = seen[q : q + states]
        return found.reshape(q, len(points), q).transpose(1, 0, 2)

    def loops(self, owners: Array) -> list[tuple[Array, Array]]:
        """The states and integrals of each feedback loop. No other part has a characteristic root."""
        states, signals = self.A.shape[1], owners.max(initial=-1) + 1
        own = np.eye(signals, dtype=bool)[owners]
        graph = np.block(
            [
                [(self.A != 0).any(axis=0), ((self.B != 0).any(axis=0) | (self.E != 0)) @ own],
                [own.T @ (self.C != 0).any(axis=1), own.T @ (self.H != 0) @ own],
            ]
        )
        labels = sparse.csgraph.connected_components(sparse.csr_array(graph), connection="strong")[1]
        shared = np.intersect1d(labels[:states], labels[states:])
        return [(labels[:states] == label, labels[states:] == label) for label in shared]


def _outermost(matrix: Array) -> tuple[Array, Array] | None:
    """Eigenpairs of a real matrix M among which are all of the greatest modulus. None if that is not shown.

    ARPACK gives a few, and may miss some: a cycle of n groups has n eigenvalues of the same modulus. If the
    orthonormal columns of Q span an invariant subspace, the eigenvalues outside it are those of
    R = M - Q Q' M, and none of them has a modulus above |R^k|^(1/k), for any k.
    """
    from scipy.sparse.linalg import ArpackError, eigs

    try:
        values, vectors = eigs(matrix, 6, v0=np.ones(len(matrix)), tol=1e-14, maxiter=300)
    except ArpackError:
        return None
    radius = np.abs(values).max()
    if not radius > 0:
        return None
    large = vectors[:, np.abs(values) > radius / 2]
    Q = linalg.orth(np.hstack([large.real, large.imag]), rcond=1e-10)
    rows = Q.T @ matrix
    if np.linalg.norm(matrix @ Q - Q @ (rows @ Q)) > 1e-12 * radius:
        return None
    power = (matrix - Q @ rows) / radius
    for _ in range(8):  # k = 1, 2, 4, ..., 128
        size = np.linalg.norm(power)
        if size < 0.9:
            values, vectors = np.linalg.eig(rows @ Q)
            return values, Q @ vectors
        if size > 1e4:  # the rounding errors of its square could hide an eigenvalue
            break
        power = power @ power
    return None


def dominant(matrix: Array) -> tuple[float, Array]:
    """The spectral radius, with the eigenvector of the rightmost among the eigenvalues that have it."""
    if not matrix.size:
        return 0.0, np.zeros(0)
    few = _outermost(matrix) if len(matrix) > _MOST_DENSE else None
    values, vectors = few or np.linalg.eig(matrix)
    sizes = np.abs(values)
    best = np.argmax(np.where(sizes >= sizes.max() * (1 - 1e-9), values.real, -np.inf))
    vector = vectors[:, best]
    return float(sizes[best]), (vector / vector[np.argmax(np.abs(vector))]).real
