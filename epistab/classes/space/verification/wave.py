"""Travelling waves: the linear speed, the profile and a simulated front, checked against each other."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from epistab.analyses.request import lacking_values, symbolic_only
from epistab.classes.space.model.structure import space_of
from epistab.classes.space.numeric.bounds import BoundingSolutions, bounding_solutions
from epistab.classes.space.numeric.fronts import Front, measured_front
from epistab.classes.space.numeric.leading_edge import LeadingEdge
from epistab.classes.space.numeric.state_ahead import threshold_ahead
from epistab.classes.space.numeric.waves import WaveProfile, Waves
from epistab.classes.space.symbolic.form import space_form
from epistab.classes.space.symbolic.formulas import WaveFormulas, wave_formulas
from epistab.classes.space.symbolic.uniform import uniform
from epistab.model.model import Model
from epistab.model.requirements import require_autonomous
from epistab.runtime.errors import ModelError, NotApplicable
from epistab.runtime.internal import internal_field
from epistab.runtime.steps import Progress, Skipped, Steps
from epistab.symbolic.algebra.matrices import blocks
from epistab.symbolic.threshold.next_generation import ReproductionNumber, reproduction_number
from epistab.verification.checks.check import Check, Checked, relative_gap


@dataclass(frozen=True, eq=False)
class Wave(Checked):
    """``kind`` is pulled, pushed, bistable, none or undecided. ``reason`` says why there is no wave, or
    none at the ``speed`` that was asked for.

    ``linear_speed`` comes from the leading edge. It is the least speed of a wave only for a pulled front.
    ``decay_rates`` are those at the ``speed``, and ``behind`` is the uniform state that the slowest
    front leaves.
    """

    model: Model
    kind: str = "undecided"
    reason: str | None = None
    r0: float | None = None
    linear_speed: float | None = None
    speed: float | None = None
    decay_rates: tuple[float, ...] = ()
    simulated_speed: float | None = None
    simulated_speed_error: float | None = None
    ahead: Mapping[str, float] | None = None
    behind: Mapping[str, float] | None = None
    profile: WaveProfile | None = None
    bounding_solutions: BoundingSolutions | None = None
    formulas: WaveFormulas | None = None
    checks: tuple[Check, ...] = ()
    skipped: tuple[Skipped, ...] = ()
    notes: tuple[str, ...] = ()
    r0_formula: ReproductionNumber | None = internal_field(None)
    edge: LeadingEdge | None = internal_field(None)
    front: Front | None = internal_field(None)


def _likely_invaders(model: Model) -> list[int]:
    """Without values: the infected states, less those that only receive infection."""
    form, listed = space_form(model), [model.states.index(x) for x in model.infected or model.states]
    absent = {model.states[n]: sp.S.Zero for n in listed}
    total = sum(form.modes.values(), sp.zeros(len(model.states))).extract(listed, listed).xreplace(absent)
    parts = blocks(len(listed), lambda i, j: total[i, j] != 0)

    def may_grow(n: int) -> bool:
        return not all(term.could_extract_minus_sign() for term in sp.Add.make_args(sp.expand(total[n, n])))

    growing = [own for own in parts if len(own) > 1 or may_grow(own[0])]
    return [listed[n] for own in growing or parts for n in own] if model.infected or len(listed) == 1 else []


def linear_wave(model: Model, waves: Waves, steps: Steps) -> Wave:
    """What the leading edge gives, without any simulation."""
    require_autonomous(model)
    notes, r0, edge = list(model.notes), None, None
    missing = lacking_values(model)
    if missing:
        notes.append(symbolic_only(missing, "result"))
    else:
        edge = steps.attempt("Linear speed", lambda: waves.edge)
        with suppress(NotApplicable):  # Fisher's equation has none, and needs none
            r0 = threshold_ahead(model) if model.infected else None
    has_r0 = r0 or (missing and model.infected)
    derived = steps.attempt("Formula of R0", lambda: reproduction_number(uniform(model))) if has_r0 else None
    invaders = np.flatnonzero(edge.invaders).tolist() if edge else _likely_invaders(model)
    absent = np.flatnonzero(edge.absent).tolist() if edge else invaders
    formulas = steps.attempt("Formulas", wave_formulas, model, invaders, absent, derived and derived.formula)
    found = Wave(model, formulas=formulas, notes=tuple(notes), r0_formula=derived)
    if not edge:
        return found
    if edge.is_joint:
        notes.append("One group of invaders feeds another, and together they are faster than either alone.")
    if edge.rivals:
        notes.append(f"{edge.rivals + 1} groups can invade. The speed is that of the fastest alone.")
    for other in waves.other_states[:3]:
        taken, also = (
            ", ".join(f"{x} = {value:.6g}" for x, value in waves.named(own).items() if value)
            for own in (edge.state, other)
        )
        notes.append(
            f"The front is taken to meet {taken}, but may also meet {also}. Initial values or a 'dfe:' line "
            "say which."
        )
    modes, present = edge.kinetics.modes(edge.state), ~edge.absent
    if present.any() and modes.part(present).growth(0).real > 1e-9 * modes.rate:
        notes.append(
            "The state ahead is unstable even without the invaders, so it will not wait for the front."
        )
    return replace(
        found,
        r0=r0.value if r0 else None,
        linear_speed=edge.speed or None,
        ahead=waves.named(edge.state.tolist()),
        notes=tuple(notes),
        edge=edge,
    )


def formula_check(found: Wave) -> Iterator[Check]:
    formula = found.formulas.minimal_speed if found.formulas else None
    if formula is None or not found.linear_speed:
        return
    if (value := formula.xreplace(found.model.values)).is_number:
        gap = relative_gap([complex(value)], [found.linear_speed])
        yield Check("linear speed: formula against the dispersion relation", gap, 1e-8)


def _checks(found: Wave, waves: Waves, slowest: WaveProfile | None) -> Iterator[Check]:
    front, scale = found.front, waves.scales.speed
    if found.profile:
        yield Check("the profile's residual", found.profile.residual, 1e-4)
    linear = found.linear_speed if found.kind == "pulled" else None
    expected = slowest.speed if slowest else linear
    if not front or expected is None or not front.error < 0.01 * (size := max(abs(expected), scale / 10)):
        return
    name = "the linear speed" if found.kind == "pulled" else "the profile's speed"
    yield Check(f"simulated speed against {name}", abs(front.speed - expected) / size, 0.01)
    if slowest and front.speed > 0:
        z = front.positions[-1] - front.last_places
        near = (z > slowest.z[0]) & (z < min(slowest.z[-1], 10 / waves.scales.decay))
        gaps = (
            np.abs(np.interp(z[near], slowest.z, own) - row[near]).max() / (np.abs(own).max() + 1e-300)
            for own, row in zip(slowest.states.values(), front.last, strict=True)
        )
        detail = "a pulled front nears its shape only as 1/t"
        yield Check("simulated front against the profile", float(max(gaps)), 0.05, detail)


def _kind(edge: LeadingEdge, front: Front | None, slowest: WaveProfile | None) -> str:
    measured = front.speed if front else np.nan
    if not edge.speed:
        if not (slowest or np.isfinite(measured)):
            return "undecided"
        return "bistable" if edge.growth < 0 else "pushed"
    has_faster_profile = slowest and slowest.speed > edge.speed * (1 + 1e-9)
    if has_faster_profile or (front and measured - 2 * front.error > 1.003 * edge.speed):
        return "pushed"
    return "pulled" if slowest or abs(measured / edge.speed - 1) < 0.01 else "undecided"


def wave(
    model: Model,
    speed: float | None = None,
    until: float | None = None,
    checks: bool = True,
    progress: Progress | None = None,
) -> Wave:
    if not all(value is None or 0 < value < np.inf for value in (speed, until)):
        raise ModelError("the speed and the end time must be positive and finite")
    steps, waves = Steps(progress), Waves(model)
    found = linear_wave(model, waves, steps)
    if space_of(model).bounds:
        found = replace(found, notes=(*found.notes, "The walls are ignored: a wave needs the whole line."))
    found, edge = (
        replace(found, speed=speed, checks=tuple(formula_check(found)) if checks else ()),
        found.edge,
    )
    if edge is None:
        return replace(found, skipped=tuple(steps.skipped))
    if edge.growth > 0 and not edge.speed:
        still = "the invaders do not move, so only their initial tail could carry a wave"
        return replace(found, reason=still, skipped=tuple(steps.skipped))
    never = steps.attempt("A large outbreak", waves.why_none)
    if never or (not edge.speed and any(step.step == "A large outbreak" for step in steps.skipped)):
        because = f"R0 = {found.r0:.6g} is not above 1, so small" if found.r0 is not None else "small"
        never_why = (never or "small numbers of invaders do not grow").replace("small", because)
        return replace(
            found, kind="none" if never else "undecided", reason=never_why, skipped=tuple(steps.skipped)
        )
    slowest = steps.attempt("Profile", waves.profile, None)
    front = steps.attempt("Simulation", lambda: measured_front(edge, waves.scales, until))
    is_measured = front is not None and np.isfinite(front.speed)
    if front and not is_measured:
        steps.skip("Simulated speed", "no front formed in the time given")
    elif front and front.error > 0.01 * waves.scales.speed:
        steps.skip("Check of the simulated speed", "the front had not settled. --until makes the run longer")
    reason = None if speed is None else steps.attempt("Waves at that speed", waves.why_none, speed)
    is_open = any(step.step == "Waves at that speed" for step in steps.skipped)
    profile = None if reason or (is_open and edge.speed) else slowest
    if profile and speed is not None:
        profile = steps.attempt("Profile at that speed", waves.profile, speed)
    behind = slowest.behind if slowest else None
    if behind is None and front and is_measured:
        behind = steps.attempt("State behind", waves.behind, front)
    with suppress(NotApplicable):
        if behind and edge.kinetics.modes(np.array(list(behind.values()))).spectrum(0).unstable_roots:
            note = "The state behind is unstable: another invader or an oscillation may follow."
            found = replace(found, notes=(*found.notes, note))
    kind, own = _kind(edge, front, slowest), speed or (slowest.speed if slowest else edge.speed)
    bounds = None
    if kind == "pulled":
        enclosed = own if own > edge.speed else 1.25 * edge.speed
        bounds = steps.attempt("Upper and lower solutions", bounding_solutions, edge, enclosed)
    found = replace(
        found,
        kind=kind,
        reason=reason,
        speed=own,
        decay_rates=edge.decay_rates(own) if 0 < edge.speed <= own else (),
        simulated_speed=front.speed if front and is_measured else None,
        simulated_speed_error=front.error if front and is_measured else None,
        behind=behind,
        profile=profile,
        bounding_solutions=bounds,
        front=front,
    )
    more = tuple(_checks(found, waves, slowest)) if checks and (slowest or front) else ()
    return replace(found, checks=found.checks + more, skipped=tuple(steps.skipped))
