"""The spectral results of an age-structured model against its simulation, and its formulas against both.

Each simulation runs on two sizes of cell. Their difference sets the tolerance, and a check that this would
make too loose is skipped.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp

from epistab.classes.age.numeric.cohorts import Cohorts, aligned_cells
from epistab.classes.age.numeric.numbers import AgeEquilibrium, AgeNumbers
from epistab.classes.age.numeric.simulation import cell_means
from epistab.classes.age.numeric.spectrum import eigenfunction
from epistab.classes.age.numeric.system import Profile
from epistab.classes.age.symbolic.exponentials import closed_form
from epistab.classes.age.symbolic.form import AgeForm
from epistab.classes.age.symbolic.formulas import AgeFormulas
from epistab.classes.age.symbolic.split import infection_split
from epistab.model.equilibrium_sets import DFE
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.budget import budgeted
from epistab.runtime.errors import NotApplicable
from epistab.verification.checks.check import Check, relative_gap

_LOOSEST = 0.02
_MOST_WORK = 6e7
Measure = Callable[[Cohorts, float], Array]


def _extrapolated(
    name: str,
    numbers: AgeNumbers,
    profile: Profile,
    measure: Measure,
    detail: str,
    speed: float = 0,
    form: AgeForm | None = None,
) -> Check:
    """``measure`` gives numbers that tend to zero with the size of the cells."""
    schedules, breaks, mesh = numbers.schedules, numbers.system.breaks, profile.grid.mesh
    cells = aligned_cells(schedules, breaks, int(np.clip(3 * speed * mesh.length, 160, 1500)))
    growth = profile.point[-1, 0] if numbers.system.is_moving else 0
    before = None
    for attempt in range(4):
        cohorts = Cohorts(form or numbers.form, schedules, numbers.system.pieces, cells, growth=growth)
        cohorts.most_work = 5 * _MOST_WORK
        fastest = cohorts.fastest_rate(cell_means(cohorts, profile))
        found = measure(cohorts, 0.7 / (fastest + 5 * speed + 1 / mesh.length))
        if before is not None:
            tolerance = 2 * float(np.abs(found - before).max()) + 5e-4
            limit = found + (found - before) / 3  # Richardson's, for a scheme of second order
            check = Check(name, float(np.abs(limit).max()), tolerance, f"{detail}, on {cells} cells")
            is_last = attempt == 3 or cohorts.work > _MOST_WORK
            if tolerance < _LOOSEST and (check.passed or (is_last and fastest * cohorts.step < 3)):
                return check
            if is_last:
                break
        before, cells = found, 2 * cells
    raise NotApplicable("a simulation that is fine enough would take too long")


def _changes(cohorts: Cohorts, before: Array, after: Array) -> Array:
    """Of each state within ten bands of age, relative to its total."""
    bands = np.add.reduceat(after - before, np.arange(0, cohorts.cells, -(-cohorts.cells // 10)), axis=1)
    return bands / (np.abs(before).sum(axis=1, keepdims=True) + 1e-300)


def steady_check(numbers: AgeNumbers, found: AgeEquilibrium, label: str) -> Check:
    """An unstable profile is followed only while its errors cannot have grown much."""
    profile, root = found.profile, found.rightmost or 0
    is_leaving = root.real > 0 and found.kind != DFE.kind
    until = min(profile.grid.mesh.length, 1.5 / root.real if is_leaving else np.inf)

    def measure(cohorts: Cohorts, substep: float) -> Array:
        start = cell_means(cohorts, profile)
        return _changes(cohorts, start, next(cohorts.run(start, np.array([until]), substep=substep)))

    return _extrapolated(
        f"{label} stays put in a simulation", numbers, profile, measure, f"until t = {until:.3g}", 1 / until
    )


def _measured_root(cohorts: Cohorts, profile: Profile, mode: Array, root: complex, substep: float) -> complex:
    """Fits exp(z t) to the mode's part in a small disturbance of the nonlinear equations."""
    until = min(profile.grid.mesh.length / 2, 2 / (abs(root) + 1e-300))
    start = cell_means(cohorts, profile)
    shape = cell_means(cohorts, profile, mode.real) + 1j * cell_means(cohorts, profile, mode.imag)
    sizes = np.abs(start).max(axis=1, keepdims=True)
    sizes = np.where(sizes > 0, sizes, profile.scale * 1e-3)
    shape *= 1e-6 / np.abs(shape / sizes).max()

    def ended(disturbance: Array | float) -> Array:
        return next(cohorts.run(start + disturbance, np.array([until]), substep=substep))

    undisturbed = ended(0)
    moved = ended(shape.real) - undisturbed + (1j * (ended(shape.imag) - undisturbed) if root.imag else 0)
    weights = shape.conj() / (np.abs(shape).sum(axis=1, keepdims=True) + 1e-6 * np.abs(shape).sum()) ** 2
    return complex(np.log((weights * moved).sum() / (weights * shape).sum() + 0j) / until)


def growth_check(numbers: AgeNumbers, found: AgeEquilibrium, label: str) -> Check:
    root, profile = found.rightmost, found.profile
    if root is None:
        raise NotApplicable("no characteristic root was located")
    mode, scale = eigenfunction(profile, root), abs(root) + 2 / profile.grid.mesh.length

    def measure(cohorts: Cohorts, substep: float) -> Array:
        return np.array([(_measured_root(cohorts, profile, mode, root, substep) - root) / scale])

    detail = f"its mode against the root {root if root.imag else root.real:.6g}"
    return _extrapolated(
        f"growth rate at {label} in a simulation", numbers, profile, measure, detail, abs(root)
    )


def threshold_check(numbers: AgeNumbers, value: float) -> Check:
    """With the new infections divided by R0, the eigenfunction must neither grow nor decay."""
    found, form, split = numbers.generation, numbers.form, infection_split(numbers.system.form)
    if not value:
        raise NotApplicable("R0 is 0")
    less, rest = sp.Float(1 - 1 / value), found.rest
    scaled = replace(
        form,
        rhs=tuple(f - less * new for f, new in zip(form.rhs, split.interior, strict=True)),
        boundary=tuple(b - less * new for b, new in zip(form.boundary, split.births, strict=True)),
    )
    mode, infected = found.mode[: len(form.states)], numbers.system.infected[: len(form.states)]
    generation = (mode @ rest.grid.mesh.weights).sum() * value  # the mean time spent infected
    until = min(3 * generation, rest.grid.mesh.length)

    def measure(cohorts: Cohorts, substep: float) -> Array:
        shape = cell_means(cohorts, rest, mode) * 1e-9 * rest.scale / np.abs(mode).max()
        end = next(cohorts.run(cell_means(cohorts, rest) + shape, np.array([until]), substep=substep))
        return _changes(cohorts, shape, end * infected[:, None])[infected].sum(axis=1)

    detail = "with new infections divided by R0, its eigenfunction stays put"
    return _extrapolated("R0 in a simulation", numbers, rest, measure, detail, 1 / until, scaled)


@budgeted
def exact_value(formula: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> complex:
    """Numbers go in before the integrals are done, so that rates may coincide."""
    value = closed_form(formula.xreplace(values)).evalf(30)
    if not value.is_number:
        raise NotApplicable("the formula holds names that only the numerics know")
    return complex(value)


def formula_value(numbers: AgeNumbers, formula: sp.Expr, more: Mapping[sp.Symbol, float]) -> float:
    rest = numbers.healthy.found[-1]
    known = {
        DFE.symbol(s.symbol): u[0]
        for s, u in zip(numbers.system.form.signals, rest.point[len(rest.states) :], strict=True)
    }
    known |= {numbers.form.growth_symbol: rest.point[-1, 0]} if numbers.system.is_moving else {}
    values = {**numbers.schedules.constants(formula), **known, **more}
    with suppress(NotApplicable):
        exact = {p: sp.Rational(repr(float(v))) for p, v in values.items()}
        return exact_value(formula, {**numbers.model.values, **exact}).real
    return float(numbers.at(values).schedules.checked(formula))


def formula_checks(
    numbers: AgeNumbers, formulas: AgeFormulas, rest: AgeEquilibrium
) -> dict[str, Callable[[], Check]]:
    def r0() -> Check:
        gap = relative_gap([formula_value(numbers, formulas.r0, {})], [numbers.generation.value])
        return Check("R0: formula against the spectral radius", gap, 1e-7)

    def profile() -> Check:
        ages = numbers.schedules.start + rest.profile.grid.mesh.length * np.array([0.13, 0.71])
        pairs = [
            (formula_value(numbers, f, {numbers.form.age: a}), float(rest.at(a)[x.name]))
            for x, f in formulas.profile.items()
            for a in ages
        ]
        gap = relative_gap((p for p, _ in pairs), (q for _, q in pairs), 1e-2 * rest.profile.scale)
        return Check("disease-free profile: formulas against numbers", gap, 1e-6)

    def characteristic() -> Check:
        root = rest.rightmost
        has_feedback = numbers.healthy.found[-1].present[len(numbers.form.states) :].any()
        if root is None or root.imag or (rest.stability == "stable" and has_feedback):
            raise NotApplicable("the rightmost root need not belong to the infected states")
        here, beside = (
            formula_value(numbers, formulas.characteristic, {formulas.z: root.real + shift})
            for shift in (0, 0.1 * abs(root) + 0.1 / rest.profile.grid.mesh.length)
        )
        return Check("characteristic equation at the rightmost root", abs(here / beside), 1e-6)

    wanted = {
        "the formula of R0": (r0, formulas.r0),
        "the profile's formulas": (profile, formulas.profile or None),
        "the characteristic equation": (characteristic, formulas.characteristic),
    }
    return {name: check for name, (check, formula) in wanted.items() if formula is not None}
