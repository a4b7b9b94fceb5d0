"""The quantities of a sweep at a chunk of points: by formulas where they can be trusted, and else point
by point.
"""

import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import sympy as sp

from epistab.model.functions.delays import at_constant_state
from epistab.model.model import Model, with_zeros
from epistab.model.model_class import class_of
from epistab.model.requirements import require_values
from epistab.numeric.dynamics.delay import Linearisation
from epistab.numeric.equilibria.branch_values import BranchValues, opened, solved_branches
from epistab.numeric.equilibria.threshold_values import ThresholdFormulas, ThresholdValues, threshold_formulas
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.numeric.spectra import hurwitz
from epistab.numeric.spectra.delay_spectrum import delay_spectrum
from epistab.numeric.sweep.design import Design
from epistab.numeric.sweep.points import OF_STABILITY, WITH_INFECTION, WITHOUT_INFECTION, SweepPoint, fullness
from epistab.runtime.errors import BudgetExceeded, EpistabError, ModelError, NotApplicable
from epistab.symbolic.algebra.jacobian import jacobian_of
from epistab.symbolic.equilibria.branches import Branch
from epistab.symbolic.structure.conservation import conservation_laws, restricted
from epistab.symbolic.structure.counters import remarks_on_counters
from epistab.symbolic.threshold.hosts import missing_hosts
from epistab.symbolic.threshold.next_generation import reproduction_number
from epistab.symbolic.threshold.transmission import new_infections

_ALONE = threading.Lock()  # mpmath's precision is shared by the threads of a worker


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a worker needs. ``formulas`` holds those of the ``columns`` that are no built-in quantity.

    With ``branches``, or with ``threshold`` where only R0 is wanted, whole chunks are evaluated at once.
    """

    model: Model
    design: Design
    columns: tuple[str, ...]
    formulas: dict[str, sp.Expr]
    branches: tuple[Branch, ...] | None = None
    threshold: ThresholdFormulas | None = None

    @property
    def parameters(self) -> list[sp.Symbol]:
        return [self.model.symbol(axis.name) for axis in self.design.axes]

    @cached_property
    def open(self) -> Model:
        """The split comes first, since like terms merge once their rates are numbers."""
        model = self.model
        return opened(
            replace(model, new_infections=new_infections(model)) if model.infected else model,
            {p: (axis.low, axis.high) for p, axis in zip(self.parameters, self.design.axes, strict=True)},
        )

    @property
    def is_batched(self) -> bool:
        has_r0 = self.threshold is not None or {"R0", "stable_dfe"}.isdisjoint(self.columns)
        return has_r0 and (self.branches is not None or self.columns == ("R0",))

    @property
    def chunk(self) -> int:
        if not self.is_batched:
            return 4
        return 128 if self.model.delays and OF_STABILITY & set(self.columns) else 8192


def planned(model: Model, design: Design, columns: Sequence[str]) -> Plan:
    point, standard = class_of(model).sweep_point(), WITH_INFECTION if model.infected else WITHOUT_INFECTION
    built_in = (*standard, "growth", *point.own_quantities)
    columns = tuple(dict.fromkeys(columns or standard))
    formulas = {}
    for name in (name for name in columns if name not in built_in):
        try:
            formulas[name] = at_constant_state(model.expression(name))
        except ModelError as error:
            cause = error.cause if error.cause.endswith(("?", ".")) else f"{error.cause}."
            raise ModelError(f"{cause} The built-in quantities are {', '.join(built_in)}") from None
        point.check_formula(model, name, formulas[name])
        for missing in formulas[name].free_symbols & (set(model.parameters) - model.values.keys()):
            require_values(model, (missing,))
    if taken := [axis.name for axis in design.axes if axis.name in columns]:
        raise ModelError(f"'{taken[0]}' is varied, so it is a column already")
    plan = Plan(model, design, columns, formulas)
    for remark in remarks_on_counters(model) if not model.structure and columns != ("R0",) else ():
        warnings.warn(remark, stacklevel=2)
    if model.structure or len(model.states) > 30:
        return plan
    with suppress(NotApplicable, BudgetExceeded):
        if columns != ("R0",):
            zeros = [
                p for p, axis in zip(plan.parameters, design.axes, strict=True) if 0 in (axis.low, axis.high)
            ]
            plan = replace(plan, branches=solved_branches(with_zeros(plan.open, zeros), is_strict=True))
    with suppress(NotApplicable, BudgetExceeded):
        r0 = reproduction_number(plan.open)
        dfe = r0.next_generation.dfe
        if not (dfe.generic or missing_hosts(model, dfe.state)):  # else some values may close a population
            plan = replace(plan, threshold=threshold_formulas(plan.open, r0))
    return plan


class Batch:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.model, parameters = plan, plan.open, plan.parameters
        variables = [*self.model.states, *parameters]
        self._branches = BranchValues(self.model, plan.branches or (), parameters)
        self._threshold = plan.threshold and ThresholdValues(self.model, plan.threshold, parameters)
        self._formulas = Compiled(
            [
                f.xreplace({p: v for p, v in plan.model.values.items() if p not in parameters})
                for f in plan.formulas.values()
            ],
            variables,
        )
        conditions = (a.condition for a in self.model.assumptions if not a.condition.has(*self.model.states))
        self._allowed = Compiled(
            [sp.Piecewise((1, c), (0, True)) for c in conditions if c.free_symbols <= set(parameters)],
            parameters,
        )
        self._laws = [law.weights for law in conservation_laws(self.model)]

    @cached_property
    def _jacobian(self) -> tuple[int, list[tuple[int, int]], Compiled]:
        matrix = restricted(jacobian_of(self.model.rhs, self.model.states), self.model, self._laws)
        places = [(i, j) for i in range(matrix.rows) for j in range(matrix.cols) if matrix[i, j] != 0]
        return (
            matrix.rows,
            places,
            Compiled([matrix[place] for place in places], [*self.model.states, *self.plan.parameters]),
        )

    @cached_property
    def _linearisation(self) -> Linearisation:
        return Linearisation(self.model, self.plan.parameters)

    def _growth(self, states: Array, points: Array, only_sign: bool) -> Array:
        """The rightmost real part, NaN where there is no state, and 0 where in doubt."""
        found, exists = np.full(points.shape[1], np.nan), np.isfinite(states[0])
        if self.model.delays:
            for n in np.flatnonzero(exists):
                found[n] = 0
                with suppress(NotApplicable):
                    found[n] = delay_spectrum(
                        self._linearisation.at(states[:, n], points[:, n]), None, len(self._laws)
                    ).roots.real.max(initial=-np.inf)
        elif count := int(exists.sum()):
            size, places, jacobian = self._jacobian
            entries = dict(zip(places, jacobian(np.vstack([states, points])[:, exists]), strict=True))
            found[exists] = (
                -hurwitz.stability(entries, size, count)
                if only_sign
                else np.nan_to_num(hurwitz.rightmost(entries, size, np.ones(count, bool)))
            )
        return found

    @np.errstate(all="ignore")
    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The columns, and the points at which they are in doubt."""
        wanted, model, count, found = set(self.plan.columns), self.model, points.shape[1], dict[str, Array]()
        slots, doubts = self._branches(points)
        doubts |= ~self._allowed(points).all(axis=0)
        dfe = self._threshold.dfe(points) if self._threshold else np.nan
        if self._threshold and wanted & {"R0", "stable_dfe"}:
            found["R0"] = self._threshold.r0(points)
            doubts |= np.isnan(found["R0"])
        if "stable_dfe" in wanted:
            growth = self._growth(np.where(doubts, np.nan, dfe), points, True)
            found["stable_dfe"] = growth < 0
            doubts |= (growth == 0) | ((growth < 0) & (found["R0"] > 1))
        ranks = np.array([np.nan_to_num(fullness(states, model), nan=-np.inf) for states in slots]).reshape(
            -1, count
        )
        counted = [
            np.where(rank > 0, states, np.nan) if model.infected else states
            for rank, states in zip(ranks, slots, strict=True)
        ]
        found["endemic"] = found["equilibria"] = np.sum(
            [np.isfinite(states[0]) for states in counted] or [np.zeros(count)], axis=0
        )
        if wanted & {"stable_endemic", "stable"}:
            growths = np.array([self._growth(states, points, True) for states in counted]).reshape(-1, count)
            found["stable_endemic"] = found["stable"] = (growths < 0).sum(axis=0)
            doubts |= (growths == 0).any(axis=0)
        if "growth" in wanted or self.plan.formulas:
            fullest = (
                np.take_along_axis(np.array(slots), ranks.argmax(axis=0)[None, None], axis=0)[0]
                if slots
                else np.full((len(model.states), count), np.nan)
            )
            if model.infected:
                fullest = np.where(found["endemic"] > 0, fullest, dfe)
            found |= dict(zip(self.plan.formulas, self._formulas(np.vstack([fullest, points])), strict=True))
            found |= {"growth": self._growth(fullest, points, False)} if "growth" in wanted else {}
            doubts |= np.isnan(fullest[0]) | (found.get("growth", 1) == 0)
        columns = np.array([found[name] for name in self.plan.columns], float)
        return columns, doubts | np.isnan(columns).any(axis=0)


def _attempt(function: Callable[[], object], errors: list[str]) -> object:
    """Whatever goes wrong at one point must not stop the others."""
    try:
        return function()
    except Exception as error:
        errors.append(
            getattr(error, "cause", str(error))
            if isinstance(error, EpistabError)
            else f"internal error ({type(error).__name__}: {error})"
        )
        return None


class Evaluation:
    def __init__(self, plan: Plan) -> None:
        self.plan, self._batch = plan, Batch(plan) if plan.is_batched else None

    def _point(self, values: Array) -> SweepPoint:
        model = self.plan.model.with_values(dict(zip(self.plan.parameters, values.tolist(), strict=True)))
        return class_of(model).sweep_point()(model, self.plan.columns, self.plan.formulas)

    def __call__(self, chunk: int) -> tuple[Array, dict[int, str]]:
        """The columns of a chunk, and why some of its points failed."""
        plan, failures = self.plan, dict[int, str]()
        points = plan.design.points(chunk * plan.chunk, (chunk + 1) * plan.chunk)
        columns, doubts = (
            self._batch(points)
            if self._batch
            else (np.zeros((len(plan.columns), points.shape[1])), np.ones(points.shape[1], bool))
        )
        for n in np.flatnonzero(doubts).tolist():
            errors: list[str] = []
            with _ALONE:
                point = _attempt(partial(self._point, points[:, n]), errors)
                columns[:, n] = np.array(
                    [
                        _attempt(partial(point, name), errors) if callable(point) else None
                        for name in plan.columns
                    ],
                    float,
                )
            errors += [
                f"{name} is undefined"
                for name, value in zip(plan.columns, columns[:, n], strict=True)
                if np.isnan(value)
            ]
            failures |= {n: errors[0]} if errors else {}
        return columns, failures
