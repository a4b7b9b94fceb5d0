"""Which uniform state a front meets: the one that the equations without space make of the values far away."""

import warnings
from contextlib import suppress
from functools import lru_cache

import numpy as np
import sympy as sp
from scipy.integrate import odeint

from epistab.classes.space.model.structure import space_of
from epistab.classes.space.numeric.kinetics import Kinetics, kinetics
from epistab.classes.space.symbolic.uniform import uniform, with_true_totals
from epistab.model.model import Model
from epistab.numeric.equilibria.listing import steady_points
from epistab.numeric.equilibria.solve import solve
from epistab.numeric.equilibria.threshold import Threshold, rest_point, threshold
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.equilibria.without_infection import uninfected_system

_DISTANCES = np.geomspace(1, 1e6, 61)


def _infected(model: Model) -> Array:
    return np.array([x in model.infected for x in model.states])


def _sampled_far_away(model: Model) -> Array | None:
    """The farthest finite values of profiles whose limits are not known, at the emptier end of the line."""
    space = space_of(model)
    profiles = [space.initial.get(x, sp.nan).xreplace(model.values) for x in model.states]
    if any(own.has(sp.nan) or own.free_symbols - {space.variable} for own in profiles):
        return None
    compiled, ends = Compiled(profiles, [space.variable]), []
    for places in (_DISTANCES, -_DISTANCES):
        with np.errstate(all="ignore"):
            values = compiled(places[None]).T
        finite = values[np.isfinite(values).all(axis=1)]
        ends += [np.where(np.abs(own) > 1e-12 * np.abs(finite).max(axis=0), own, 0) for own in finite[-1:]]
    counted = _infected(model) | (not model.infected)
    return min(ends, key=lambda own: np.count_nonzero(own[counted]), default=None)


def _far_away(model: Model) -> Array | None:
    if not model.initial:
        return _sampled_far_away(model)
    values = [model.initial[x].xreplace(model.values) for x in model.states]
    return np.array(values, float) if all(value.is_real for value in values) else None


def _change(system: Kinetics, state: Array) -> Array:
    with np.errstate(all="ignore"):
        return system.reactions(system.uniform(state[:, None]))[:, 0]


def _is_steady(system: Kinetics, state: Array) -> bool:
    with np.errstate(all="ignore"):
        sizes = np.abs(system.modes(state).matrices).sum(axis=0) @ np.abs(state)
    return bool((np.abs(_change(system, state)) <= 1e-9 * sizes).all())


def _fate(system: Kinetics, start: Array) -> tuple[Array, Array | None]:
    """The states that can appear from the start, and where they come to rest without space and delays.

    Only those are integrated, so that rounding cannot bring in a species that is absent.
    """
    present, scale = start != 0, np.abs(start).max() or 1
    if _is_steady(system, start):
        return present, start
    generic = scale * np.random.default_rng(0).uniform(0.5, 1, len(start))
    for _ in start:
        present = present | (np.abs(_change(system, generic * present)) > 0)
    if not present.any():  # as where the rates are 0/0
        return present, start
    embedding = np.eye(len(start))[:, present]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        path, report = odeint(
            lambda own, _: _change(system, embedding @ own)[present],
            start[present],
            [0, 1e10 / (system.modes(start).rate or 1)],
            atol=1e-12 * scale,
            mxstep=1000,
            full_output=True,
        )
    end = embedding @ np.where(np.abs(path[-1]) < 1e-10 * scale, 0, path[-1])
    is_at_rest = report["message"] == "Integration successful." and _is_steady(system, end)
    return present, end if is_at_rest else None


def _is_near(end: Array, state: Array, start: Array) -> bool:
    sizes = np.maximum(np.abs(state), np.abs(start))
    return bool((np.abs(end - state) <= 1e-3 * sizes + 1e-6 * sizes.max()).all())


@lru_cache(maxsize=4)
def require_one_state_ahead(model: Model) -> None:
    """R0 is taken at the state that ``rest_point`` prefers. The values far away must not lead to another."""
    given, healthy = _far_away(model), ~_infected(model)
    if model.dfe or given is None or not given.any() or given[~healthy].any():
        return
    system, rest = kinetics(model), rest_point(uniform(model))[0].root.point
    present, end = _fate(system, given)
    jacobian = np.nan_to_num(system.modes(rest).matrices.sum(axis=0)[healthy][:, healthy])
    is_sized = bool(model.initial) or np.linalg.matrix_rank(jacobian) == healthy.sum()
    if rest[~present].any() or (end is not None and is_sized and not _is_near(end, rest, given)):
        raise NotApplicable(
            "the initial values far away lead to another disease-free state than the one that R0 would be "
            "taken at. Add a 'dfe:' line that says which is meant"
        )


def threshold_ahead(model: Model) -> Threshold:
    found = threshold(uniform(model))
    require_one_state_ahead(model)
    return found


def states_ahead(model: Model) -> tuple[list[Array], bool]:
    """Without infected states: the uniform states that lack a species and agree with the file, and whether a
    family of others does too.
    """
    lacking = [root for _, root in steady_points(with_true_totals(model))[0] if not root.point.all()]
    states, has_family = [root.point for root in lacking if not root.family], any(r.family for r in lacking)
    system, given, met = kinetics(model), _far_away(model), []
    if model.dfe:
        pinned = [x in model.dfe for x in model.states]
        given = np.array([model.numeric.dfe.get(x, 0) for x in model.states], float)
        met = [state for state in states if np.allclose(state[pinned], given[pinned], rtol=1e-6, atol=0)]
    if given is not None and not met:
        present, end = _fate(system, given)
        met = [state for state in states if end is not None and _is_near(end, state, given)]
        if not met and end is given and (model.dfe or model.initial) and given.any() and not given.all():
            met = [given]  # one of a family, such as any amount of a resource that is not renewed
        met = met or [state for state in states if ((state != 0) == present).all()]
    return met or states, has_family and not met


def other_states_ahead(model: Model, taken: Array) -> list[Array]:
    """Those that a front may meet as well: stable without their invaders, and not ruled out by the file."""
    infected, system, states = _infected(model), kinetics(model), list[Array]()
    if not model.infected:
        full = np.count_nonzero(taken)
        states = [own for own in states_ahead(model)[0] if np.count_nonzero(own) == full]
    elif (given := _far_away(model)) is None or not given.any() or given[infected].any() or model.dfe:
        healthy = uninfected_system(uniform(model).numeric, uniform(model))
        if not healthy.totals:
            roots = solve(healthy.model, healthy.attempts[0], healthy.nonzero).found
            states = [np.eye(len(taken))[:, ~infected] @ root.point for root in roots if not root.family]
    found = []
    for state in (own for own in states if own.any() and not np.allclose(own, taken, rtol=1e-6, atol=0)):
        residents = ~infected if model.infected else state != 0
        with suppress(NotApplicable, np.linalg.LinAlgError):
            if system.modes(state).part(residents).growth(0).real < 0:
                found.append(state)
    return found
