"""Second routes to the roots of a model with integrals over an age or a delay."""

from typing import Any

import numpy as np
import sympy as sp

from epistab.classes.shared import checks
from epistab.classes.shared.memory import formulas as derivations
from epistab.classes.shared.memory.ages import DEPTH
from epistab.classes.shared.memory.cohorts import Cohorts
from epistab.classes.shared.memory.discretisation import Discretisation
from epistab.classes.shared.results import Formulas
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import NotApplicable
from epistab.verification.checks.check import Check


def _number(value: complex) -> sp.Expr:
    return sp.Float(value.real) + sp.I * sp.Float(value.imag)


def _discretised(own: Discretisation, solution: Any, frequency: float) -> tuple[Cohorts, Array]:
    system = own.resolving(frequency)
    return system, system.carried(solution.solved[1], solution.solved[0])


def growth_check(own: Discretisation, solution: Any, label: str, root: complex | None = None) -> Check:
    root = checks.leading_root(solution, root)
    system, z = _discretised(own, solution, 2 * abs(root))
    return checks.flow_check(label, system, z, checks.eigenvector(system.jacobian(0, z), root), root)


def count_check(own: Discretisation, solution: Any, label: str) -> Check:
    if solution.stability in ("undecided", "marginal"):
        raise NotApplicable(f"it is {solution.stability}")
    system, z = _discretised(own, solution, 2 * np.abs(solution.eigenvalues).max(initial=own.equations.rate))
    least = min(1e-6 * system.rate, np.abs(solution.eigenvalues.real).min(initial=np.inf) / 2)
    count = int((np.linalg.eigvals(system.jacobian(0, z)).real > least).sum())
    detail = f"the discretised equations have {count} unstable eigenvalue(s)"
    return Check(f"{label}: unstable roots by discretising", abs(count - solution.unstable_roots), 0, detail)


def equation_check(own: Discretisation, step: Any, formulas: Formulas, solution: Any, label: str) -> Check:
    """The derived matrix must be singular at the rightmost root, with its transforms by a Gauss rule."""
    root, names = checks.leading_root(solution, None), derivations.transform_names(own.reduction)
    mesh = own.ages.mesh(14, 1e-12, DEPTH, 4 * abs(root), 0.45)
    living, values = dict(zip(own.reduction.cohorts, own.ages.survival(mesh, mesh.nodes), strict=True)), {}
    for (moment, name), row in zip(names.items(), own.ages.functional(mesh, list(names)), strict=True):
        kernel = row * living[moment.cohort]
        reached = kernel != 0  # the mesh may go on for a slower integral, to where the exponential overflows
        with np.errstate(all="ignore"):
            transform = kernel[reached] @ np.exp(-root * mesh.nodes[reached])
        if not np.isfinite(transform):
            raise NotApplicable("a transform overflows at its root")
        values[name] = _number(transform)
    state = {x: sp.Float(solution.state[x.name]) for x in own.model.states}
    matrix = next(f for f in step.formulas.values() if f.is_Matrix).xreplace(values)
    matrix = matrix.xreplace(
        {**own.ordinary.values, **state, derivations.root_symbol(own.model): _number(root)}
    )
    sizes = checks.sizes_of(solution.root.point)
    scaled = np.array(matrix, dtype=complex) * sizes / sizes[:, None]
    scale = np.where([x in own.reduction.aged for x in own.model.states], 1, abs(root) + own.equations.rate)
    gap = float(np.abs(np.linalg.eigvals(scaled / scale[:, None])).min())
    return Check(f"{label}: the characteristic equation at its root", gap, 1e-4)
