"""A steady state on a mesh: finer meshes for it, and its spectrum."""

from dataclasses import replace

import numpy as np

from epistab.classes.habitat.elements import Elements, Kinetics
from epistab.classes.shared.settling import settled
from epistab.classes.shared.switches import require_smooth
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.solvers.panels import Mesh
from epistab.numeric.spectra.spectrum import Spectrum, ordered_spectrum
from epistab.runtime.errors import NotApplicable

MOST_UNKNOWNS, _LISTED = 900, 8
State = tuple[Elements, Array]


def rough_panels(mesh: Mesh, rows: Array, tolerance: float) -> Array:
    return (mesh.tails(rows) > tolerance) & (mesh.widths > 1e-4 * mesh.length)


def fitted(
    kinetics: Kinetics, mesh: Mesh, point: Array, order: int = 10, fewest: int = 3, most: int = 10
) -> Elements:
    """With panels a few times as wide as the distance that diffusion covers while reactions act."""
    mesh = replace(mesh, order=order)
    values = np.vstack([np.repeat(point[:, None], len(mesh.nodes), axis=1), mesh.nodes, 0 * mesh.nodes])
    slopes = np.nan_to_num(kinetics.reactions.jacobian(values[: len(kinetics.variables)]), posinf=0, neginf=0)
    rates = kinetics.diffusion(mesh.nodes[None]).mean(axis=1)
    rate = np.abs(np.linalg.eigvals(slopes)).max() or rates.max() / mesh.length**2 or 1.0
    count = np.clip(mesh.length / (4 * np.sqrt(rates[rates > 0].min(initial=np.inf) / rate)), fewest, most)
    mesh = mesh.divided(
        np.ceil(min(count, MOST_UNKNOWNS / 14 / len(point)) * mesh.widths / mesh.length - 1e-9)
    )
    if len(mesh.nodes) * len(point) > 3 * MOST_UNKNOWNS:
        raise NotApplicable("the rates vary too finely to be resolved")
    return Elements(kinetics, mesh, rate)


def moved(state: State, mesh: Mesh) -> State:
    system = Elements(state[0].kinetics, mesh, state[0].rate)
    z = settled(system, system.carried(state[1], state[0]))
    if z is None:
        raise NotApplicable("the steady state was lost on a finer mesh")
    return system, z


def refined(state: State, shape: Array) -> State | None:
    """On a mesh that is finer where the state or that other function is rough, if there is room."""
    system, z = state
    flagged = rough_panels(system.mesh, system.rows(z), 1e-7) | rough_panels(
        system.mesh, system.rows(shape), 1e-6
    )
    has_room = len(z) + flagged.sum() * system.mesh.order * len(system.nonnegative) <= MOST_UNKNOWNS
    return moved(state, system.mesh.refined(flagged)) if flagged.any() and has_room else None


def modes(state: State) -> tuple[Array, Array]:
    """Eigenvalues from the right, and their vectors. Each conservation law's zero is moved far left."""
    system, z = state
    require_smooth(system.kinetics.reactions, np.vstack([system.rows(z), system.mesh.nodes]))
    J, laws = system.jacobian(0, z), system.conserved()
    if not np.isfinite(J).all():
        raise NotApplicable("the equations are not differentiable there")
    values, vectors = np.linalg.eig(J - np.abs(J).max() * np.linalg.pinv(laws) @ laws)
    order = np.lexsort((-values.imag, -values.real))
    return values[order], vectors[:, order]


def spectrum_of(coarse: Array, fine: State) -> Spectrum:
    roots = modes(fine)[0]
    count = min(int((roots.real > 0).sum()) + _LISTED, len(coarse) - 1)
    rounding = 1e-15 * np.abs(roots).max() + 1e-12 * fine[0].rate
    errors = 3 * np.abs(roots[:count].real - coarse[:count].real) + rounding
    if abs(roots[0].real) > errors[0]:  # the verdict stands, however roughly the other roots are known
        errors = np.minimum(errors, np.maximum(0.99 * np.abs(roots[:count].real), rounding))
    elif errors[0] > 1e-6 * fine[0].rate:
        raise NotApplicable("the finest mesh does not settle the sign of the rightmost root")
    kept = (roots[:count].real > roots[count].real) | (roots[:count].real >= -errors)
    return ordered_spectrum(roots[:count][kept] + 0j, errors[kept], roots[count].real)


def has_gaps(state: State) -> bool:
    """Whether a state that does not diffuse is missing from places where it would grow. Any other choice of
    those places gives a steady state too, and all of them are unstable.
    """
    system, z = state
    empty = (system.spread.diagonal() == 0) & (np.abs(z) < 1e-6 * system.peaks(z)[system.owner])
    block = np.nan_to_num(system.jacobian(0, z)[np.ix_(empty, empty)], posinf=0, neginf=0)
    return bool(np.linalg.eigvals(block).real.max(initial=0) > 1e-4 * system.rate)
