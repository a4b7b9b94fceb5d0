"""Steady profiles, found by following each invasion from nothing to saturation.

The integrals that an invader produces are forced to a given amplitude, and the gain is what it then
produces over what it is given. Steady states are the amplitudes with the gain 1. Where one number
carries the infection, every endemic state lies on that curve. Each state found is invaded in turn.
A second search starts from saturation.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from epistab.classes.age.numeric.linear import dominant
from epistab.classes.age.numeric.system import AgeSystem, Forcing, NotConverged, Profile
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import NotApplicable

RESOLUTION = 1e-7  # of a profile. Its integrals are then right to about the square of this
_SMALLEST, _LARGEST = 1e-11, 1e13
_MOST_INVASIONS = 16


@dataclass(frozen=True)
class Search:
    """``is_whole`` says that every invasion was followed to its end."""

    found: list[Profile]
    is_whole: bool = True


def _relaxed(profile: Profile, rounds: int) -> Profile:
    """A start for Newton's method: solve along age at fixed integrals, and move them towards what results."""
    grid, forcing, n = profile.grid, profile.forcing, profile.grid.system.states
    point = profile.point
    for _ in range(rounds):
        with np.errstate(all="ignore"):
            point = replace(profile, point=point).along_age().point
            if grid.system.is_moving:
                point[:n] *= grid.system.size / (point[:n] @ grid.mesh.weights).sum()
            produced = grid.with_signals(point[:n])[n:]
            if forcing:
                held = forcing.weights != 0
                total = forcing.weights @ produced @ grid.mesh.weights
                produced[held] *= forcing.amplitude * grid.mesh.length / total
                produced[~held] = point[n:][~held]
            elif grid.system.is_moving:
                produced[-1] = point[-1]
            point[n:] = (point[n:] + produced) / 2
    if not np.isfinite(point).all():
        raise NotConverged("no steady profile was found")
    return replace(profile, point=point)


def _with_growth(start: Profile) -> Profile:
    """Brackets the Euler-Lotka rate r, at which the healthy population just reproduces itself."""
    grid, n = start.grid, start.grid.system.states
    used = start.present[n:][grid.owners]
    used[-1] = False
    linear, length = grid.linearised(start.point).part(start.present[:n], used), grid.mesh.length

    def excess(r: float) -> float:
        return float(np.abs(np.linalg.eigvals(linear.matrix(r))).max(initial=0)) - 1

    far = np.sign(excess(0)) / length
    while 0 < abs(far) < 1e5 / length and excess(far) * far > 0:
        far *= 2
    if far and excess(far) * far > 0:
        raise NotApplicable("the Euler-Lotka equation has no root: nobody gives birth")
    rate = brentq(excess, 0, far) if far else 0.0
    values, vectors = np.linalg.eig(linear.matrix(rate))
    states = np.zeros((n, len(grid.mesh.nodes)))
    states[start.present[:n]] = (linear.response(rate) @ vectors[:, np.argmin(np.abs(values - 1))].real).T
    point = grid.with_signals(states * grid.system.size / (states @ grid.mesh.weights).sum())
    point[-1] = rate
    return replace(start, point=point)


def _undisturbed(system: AgeSystem) -> Profile:
    """The profile that the births which need no parents produce: none, if there are no such births."""
    grid, n = system.coarsest, system.states
    seeds = ~system.infected & (np.arange(len(system.infected)) < n) & system.is_moving
    present = grid.closure(seeds[:, None])[:, 0]
    if (present & system.infected).any():
        present = grid.closure(np.ones_like(seeds)[:, None])[:, 0]
    start = Profile(grid, grid.with_signals(present[:n, None] * np.ones(len(grid.mesh.nodes))), present)
    if not present[:n].any():
        return start
    for rounds in (2, 40):
        with suppress(NotConverged):
            own = _relaxed(start, rounds)
            found = (_with_growth(own) if system.is_moving else own).solved().adapted(RESOLUTION)
            if not _is_in_domain(found):
                raise NotApplicable(
                    "the steady profile without infection is negative or infinite at some ages"
                )
            return found
    raise NotConverged("no steady profile without infection was found")


def _seeded(base: Profile, present: Array, share: float) -> Profile:
    """The base with that share of each state that it lacks, at every age."""
    grid, n = base.grid, base.grid.system.states
    seeded = grid.with_signals(base.states + (present & ~base.present)[:n, None] * base.scale * share)
    held = (present & ~base.present)[n:]
    seeded[n:][~held] = base.point[n:][~held]
    means = seeded[n:] @ grid.mesh.weights / grid.mesh.length
    weights = np.divide(share / held.sum(), means, out=np.zeros_like(means), where=held & (means != 0))
    return Profile(grid, seeded, present, Forcing(weights, share, (present & ~base.present)[:n]))


def invader(base: Profile, present: Array, share: float) -> Profile:
    """So small an invasion in its stable shape, forced to stay at that size."""
    start, grid, n = _seeded(base, present, share).along_age(), base.grid, base.grid.system.states
    assert start.forcing
    held = start.forcing.weights != 0
    linear = grid.linearised(start.point).part(start.forcing.invaders, held[grid.owners])
    if linear.is_finite:
        coefficients = np.zeros(len(grid.owners))
        coefficients[held[grid.owners]] = dominant(linear.matrix())[1]
        point, shape = start.point.copy(), grid.expand(coefficients)
        with np.errstate(all="ignore"):
            total = start.forcing.weights @ shape @ grid.mesh.weights
            point[n:][held] = shape[held] * share * grid.mesh.length / total
        start = replace(start, point=point) if np.isfinite(point).all() else start
    return _held(start, 1e-7).adapted(RESOLUTION)


def _lifted(profile: Profile) -> Profile:
    """With each forced integral raised, since from above Newton's method keeps to the positive branch."""
    assert profile.forcing
    point, weights = profile.point.copy(), profile.forcing.weights
    held = np.flatnonzero(weights)
    point[len(profile.states) + held] += profile.forcing.amplitude / (len(held) * weights[held, None])
    point[len(profile.states) + held] /= 2
    return replace(profile, point=point)


def _held(start: Profile, tolerance: float) -> Profile:
    """Newton's method may land on another eigenvalue than the gain. The invader's sign shows that."""
    grid, forcing = start.grid, start.forcing
    assert forcing
    for rounds in (0, 3, 25):
        with suppress(NotConverged), np.errstate(all="ignore"):
            own = _relaxed(_lifted(start) if rounds else start, rounds).along_age()
            total = forcing.weights @ grid.expand(grid.produced(own.point)) @ grid.mesh.weights
            found = replace(own, gain=total / grid.mesh.length / forcing.amplitude).solved(tolerance)
            is_positive = _has_positive_integrals(found, forcing.weights != 0)
            if is_positive and _is_nonnegative(found, forcing.invaders):
                return found
    raise NotConverged("the invasion could not be followed")


def forced_to(profile: Profile, amplitude: float, tolerance: float = 1e-7) -> Profile:
    assert profile.forcing
    point, n = profile.point.copy(), profile.grid.system.states
    point[n:][profile.forcing.weights != 0] *= amplitude / profile.forcing.amplitude
    forcing = replace(profile.forcing, amplitude=amplitude)
    return _held(replace(profile, point=point, forcing=forcing), tolerance)


def _has_positive_integrals(profile: Profile, among: Array) -> bool:
    """Those that states of the right sign would make positive. They are accurate enough to show a dip."""
    grid, n = profile.grid, len(profile.states)
    with np.errstate(all="ignore"):
        densities = grid.densities(np.vstack([np.abs(profile.states), np.abs(profile.point[n:])]))
    own = (profile.point + profile.rounding[:, None])[n:][among & (densities >= 0).all(axis=1)]
    if not grid.has_positive_kernels or not grid.system.nonnegative.all() or not len(own):
        return True
    return bool((own.min(axis=1) >= -1e-10 * np.abs(own).max(axis=1) - 1e-13 * np.abs(own).max()).all())


def _is_nonnegative(profile: Profile, among: Array | bool = True) -> bool:
    """In the mean, which a layer that the mesh does not yet resolve leaves right."""
    own, weights = profile.states[among & profile.grid.system.nonnegative], profile.grid.mesh.weights
    sizes = np.abs(own) @ weights
    return bool((own @ weights >= 0.1 * sizes - 1e-13 * sizes.max(initial=0)).all())


def _is_in_domain(profile: Profile) -> bool:
    """For a profile that its mesh resolves."""
    system, mesh = profile.grid.system, profile.grid.mesh
    own = (profile.states + profile.rounding[: system.states, None])[system.nonnegative]
    dips = mesh.by_panel(own * mesh.weights).sum(axis=2).min(axis=1) / (np.abs(own) @ mesh.weights + 1e-300)
    integrals = np.arange(len(profile.point) - system.states) < len(system.typed.signals)
    return bool((dips > -1e-6).all()) and _has_positive_integrals(profile, integrals)


def _amplitude(profile: Profile) -> float:
    assert profile.forcing
    return profile.forcing.amplitude


def _curve(start: Profile) -> tuple[list[Profile], bool]:
    """The gain at rising amplitudes, and whether the curve was followed to its end."""
    curve, caution = [start], 1.0
    while (size := _amplitude(last := curve[-1])) < _LARGEST and len(curve) < 200:
        if last.gain < 0.5 and last.slope < 0 and size > 2:
            return curve, True
        elasticity = abs(last.slope) * size / max(last.gain, 1e-300)
        factor = 2.5 if last.gain > 0.1 else 6
        if abs(last.gain - start.gain) < 0.02 * start.gain:  # the invasion is still linear
            factor = np.clip(0.03 / (elasticity + 1e-300), 2.5, 1e3)
        try:
            new = forced_to(last, size * factor**caution, 1e-5)
            new = new.adapted(1e-4) if 0.3 < new.gain < 3 else new
        except NotConverged:
            caution /= 2
            if caution < 0.01:
                return curve, last.gain < 0.1 and last.slope < 0
            continue
        curve.append(new)
        caution = min(1, 1.5 * caution)
        if not _is_nonnegative(new) or new.gain <= 0:
            return curve, True
    return curve, _amplitude(curve[-1]) >= _LARGEST


def _between(left: Profile, right: Profile, of: str, level: float) -> Profile:
    known = [left, right]

    def at(logarithm: float) -> Profile:
        nearest = min(known, key=lambda own: abs(np.log(_amplitude(own)) - logarithm))
        known.append(forced_to(nearest, np.exp(logarithm)))
        return known[-1]

    low, high = np.log([_amplitude(left), _amplitude(right)])
    with suppress(ValueError):  # the sign changes within rounding of an end
        return at(brentq(lambda own: getattr(at(own), of) - level, low, high, xtol=1e-5))
    return min(left, right, key=lambda own: abs(getattr(own, of) - level))


def _steady_on(curve: list[Profile]) -> Iterator[Profile]:
    """A turning point of the gain is located first, so that two close states are both found."""
    points = curve[:1]
    for left, right in pairwise(curve):
        turns_to_one = left.slope * (1 - left.gain) > 0 > right.slope * (1 - right.gain)
        if turns_to_one and (left.gain - 1) * (right.gain - 1) > 0 and 0.3 < left.gain < 3:
            points.append(_between(left, right, "slope", 0))
        points.append(right)
    for left, right in pairwise(own for own in points if abs(own.gain - 1) > 1e-11):
        if (left.gain - 1) * (right.gain - 1) < 0:
            found = _between(left, right, "gain", 1).adapted(RESOLUTION)
            steady = replace(found, forcing=None, gain=1).solved(1e-6)
            if _is_in_domain(steady):
                yield steady
            elif _is_nonnegative(right):
                raise NotConverged("the steady profile was lost")


def _largest(base: Profile, present: Array) -> Profile | None:
    """The steady profile that is reached from a saturating invasion, if it keeps all the invaders."""
    own, best = replace(_seeded(base, present, 1), forcing=None), None
    driven = (own.point > 1e-6 * own.point.max(axis=1, keepdims=True)) & (present & ~base.present)[:, None]
    driven[: len(base.states)] = False
    for rounds in (4, 12, 40):
        with suppress(NotConverged):
            own = _relaxed(own, rounds)
            found = own.solved()
            is_full = (found.point > 1e-12 * np.abs(found.point).max(axis=1, keepdims=True))[driven].all()
            if np.abs(found.states[(present & ~base.present)[: len(base.states)]]).max() < 1e-9 * base.scale:
                break
            found = found.adapted(RESOLUTION)
            sizes = np.abs(found.states[present[: len(found.states)]]).max(axis=1)
            best = found if sizes.min() > 1e-9 * base.scale and _is_in_domain(found) else best
            if best is found and is_full:
                break
    return best


def _invasions(base: Profile, infected: bool) -> list[Array]:
    system, n = base.grid.system, base.grid.system.states
    absent = np.flatnonzero(~base.present[:n] & (system.infected[:n] == infected))
    seeds = np.eye(len(base.present), dtype=bool)[:, absent]
    if not infected and not base.present.any():
        seeds = np.column_stack([seeds, seeds.any(axis=1)])
    closed = np.unique(base.grid.closure(base.present[:, None] | seeds).T, axis=0)
    by_signals = {own[n:].tobytes(): own for own in sorted(closed, key=np.sum, reverse=True)}
    is_integral = np.arange(len(base.present)) >= n
    fed = (
        base.grid.closure((base.present | own & is_integral)[:, None])[:, 0] for own in by_signals.values()
    )
    invading = (own for own in fed if (own & ~base.present)[n:].any() and (own & ~base.present)[:n].any())
    return sorted(invading, key=np.sum)


def _is_new(profile: Profile, known: list[Profile]) -> bool:
    n, totals = profile.grid.system.states, profile.totals
    return not any(
        np.allclose(totals[:n], own.totals[:n], rtol=1e-6, atol=1e-13 * totals[:n].max()) for own in known
    )


def _require_limited(curve: list[Profile], invaders: Array) -> None:
    """A healthy population with the same gain at every size has any steady size, or grows without bound."""
    gains, system = np.array([own.gain for own in curve]), curve[0].grid.system
    is_free = len(gains) > 1 and gains[0] > 1 - 1e-7 and np.ptp(gains) < 1e-4 * gains[0]
    if is_free and _amplitude(curve[-1]) >= _LARGEST:
        raise NotApplicable(
            f"nothing limits the size of {system.form.states[int(np.argmax(invaders))]}, whose births are "
            "proportional to it while others are not. Give each population a fixed number of births"
        )


def _invaded(known: list[Profile], kinds: tuple[bool, ...]) -> Search:
    found, is_whole, tried = list(known), True, set[bytes]()
    for base in found:
        for present in (own for kind in kinds for own in _invasions(base, kind)):
            is_barren = kinds[0] and not base.present.any() and len(known) > 1
            key = present.tobytes() + base.totals.tobytes()
            if is_barren or key in tried:
                continue
            tried.add(key)
            if len(tried) > _MOST_INVASIONS:
                return Search(found, False)
            try:
                curve, is_followed = _curve(invader(base, present, _SMALLEST))
                if not kinds[0]:
                    _require_limited(curve, present & ~base.present)
                steady = list(_steady_on(curve))
                is_whole &= is_followed and (bool(steady) or curve[0].gain < 1 + 1e-9 or base not in known)
            except NotConverged:
                steady, is_whole = [], False
            for profile in steady:
                if _is_new(profile, found):
                    found.append(profile)
            if (largest := _largest(base, present)) and _is_new(largest, found):
                found.append(largest)
                is_whole = False  # the curve missed it, and so may have missed others
    return Search(found, is_whole)


def healthy_states(system: AgeSystem) -> Search:
    """The steady profiles without infection, the largest last."""
    base = _undisturbed(system)
    if system.is_moving and not system.typed.is_homogeneous({}) and grows(base):
        born = next(x for x, b in zip(system.form.states, system.form.boundary, strict=True) if b != 0)
        raise system.schedules.model.source.error(
            f"the healthy population changes at the rate {base.point[-1, 0]:.6g} and infection "
            "depends on its size, so there is no steady state. Divide the force of infection by the "
            "population, or the births by net_reproduction",
            ("boundary", born),
        )
    search = Search([base]) if system.is_moving else _invaded([base], (False,))
    found = sorted(search.found, key=lambda own: (own.present.sum(), own.totals[: system.states].sum()))
    return Search(found, search.is_whole)


def grows(profile: Profile) -> bool:
    return bool(abs(profile.point[-1, 0]) * profile.grid.mesh.length > 1e-7)


def all_states(healthy: Search) -> Search:
    system = healthy.found[0].grid.system
    search = _invaded(healthy.found, (True,))
    is_scale_free = not system.is_moving or system.typed.is_homogeneous({})
    found = [own for own in search.found if is_scale_free or not grows(own)]
    found.sort(key=lambda own: own.totals[: system.states] @ system.infected[: system.states])
    return Search(found, search.is_whole and healthy.is_whole and len(found) == len(search.found))
