"""Branches of steady profiles of an age-structured model.

A branch is the curve gain(amplitude, parameter) = 1 of one invasion. Folds are where the gain is level in the
amplitude. Hopf points are sought where the rightmost root crosses, so those of an unstable profile are not.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np
import sympy as sp
from scipy.optimize import brentq

from epistab.classes.age.numeric.numbers import AgeNumbers
from epistab.classes.age.numeric.spectrum import age_spectrum
from epistab.classes.age.numeric.steady import RESOLUTION, forced_to
from epistab.classes.age.numeric.system import Forcing, Grid, Profile
from epistab.numeric.continuation.results import Branch, SpecialPoint
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.solvers.curves import DOMAIN, Curve, followed
from epistab.numeric.solvers.panels import Mesh
from epistab.runtime.errors import ModelError, NotApplicable

_SEEDS, _RESTS, _SPECTRA = 5, 21, 14


def _rightmost(profile: Profile) -> complex:
    try:
        roots = age_spectrum(replace(profile, forcing=None, gain=1), count=False).roots
    except NotApplicable:
        return complex(np.nan)
    return complex(roots[0]) if len(roots) else complex(-1 / profile.grid.mesh.length)


def _verdict(root: complex) -> str:
    return (
        "undecided"
        if np.isnan(root)
        else "unstable"
        if root.real > 0
        else "stable"
        if root.real < 0
        else "marginal"
    )


class _Invasion:
    """The unknowns are the amplitude, which is 1 at the seed, and the parameter."""

    longest = 0.25

    def __init__(self, owner: "AgeDiagram", seed: Profile, value: float) -> None:
        self.owner, system, n = owner, seed.grid.system, len(seed.states)
        own = (
            system.infected
            if (seed.present & system.infected).any()
            else np.arange(len(seed.present)) < n + len(system.typed.signals)
        )
        held, means = (seed.present & own)[n:], seed.totals[n:] / seed.grid.mesh.length
        weights = np.divide(1 / held.sum(), means, out=np.zeros_like(means), where=held & (means != 0))
        self.forcing = Forcing(weights, 1, (seed.present & own)[:n])
        self.lower, self.upper = np.array([-np.inf, owner.low]), np.array([np.inf, owner.high])
        self._known = [(np.array([1, value]), replace(seed, forcing=self.forcing))]

    def profile(self, y: Array) -> Profile:
        if y[0] <= 0:
            raise NotApplicable(DOMAIN)
        scale = self.scale(y)
        place, near = min(self._known, key=lambda own: np.abs((own[0] - y) / scale).max())
        if (place == y).all():
            return near.solved()
        found = forced_to(self.owner.moved(near, y[1]), y[0], 1e-6)
        found = found.adapted(10 * RESOLUTION) if np.abs((place - y) / scale).max() > 1e-3 else found
        self._known = [*self._known[::-1][:400][::-1], (y.copy(), replace(found))]
        return found

    def equations(self, y: Array) -> tuple[Array, Array]:
        own, step = self.profile(y), 1e-6 * self.scale(y)[1] * (1 if y[1] < self.upper[1] else -1)
        beside = forced_to(self.owner.moved(own, y[1] + step), y[0], 1e-4)
        return np.array([own.gain - 1]), np.array([[own.slope, (beside.gain - own.gain) / step]])

    def scale(self, y: Array) -> Array:
        return np.array([max(abs(y[0]), 0.3), 0.6 * (self.upper[1] - self.lower[1])])

    def outside(self, y: Array) -> str | None:
        if y[0] > 1e5:
            return "it grows without bound"
        return (
            DOMAIN
            if y[0] < 1e-5
            or (self.profile(y).totals[: len(self.forcing.invaders)] < 0)[
                self.owner.numbers.system.nonnegative
            ].any()
            else None
        )

    def place(self, profile: Profile, value: float) -> Array:
        return np.array(
            [self.forcing.weights @ profile.totals[len(profile.states) :] / profile.grid.mesh.length, value]
        )


class AgeDiagram:
    def __init__(self, numbers: AgeNumbers, parameter: sp.Symbol, low: float, high: float) -> None:
        self.numbers, self.parameter, self.low, self.high = numbers, parameter, low, high
        self.names = list(map(str, numbers.model.states))
        self.at = lru_cache(maxsize=64)(lambda value: numbers.at({parameter: float(value)}))
        self.points: list[SpecialPoint] = []
        self.branches: list[Branch] = []

    def moved(self, profile: Profile, value: float) -> Profile:
        """On the same mesh, stretched so that it follows any break that the parameter moves."""
        system, mesh = self.at(value).system, profile.grid.mesh
        if system is profile.grid.system:
            return profile
        rates = Mesh.over(system.schedules.start, system.schedules.end, system.breaks, mesh.order)
        old, new = np.append(mesh.breaks, mesh.edges[-1]), np.append(rates.breaks, rates.edges[-1])
        if len(old) != len(new):
            own = system.coarsest
            return replace(
                profile,
                grid=own,
                point=mesh.interpolate(profile.point, np.clip(own.mesh.nodes, *mesh.edges[[0, -1]])),
            )
        return replace(
            profile,
            grid=Grid(system, replace(mesh, edges=np.interp(mesh.edges, old, new), breaks=rates.breaks)),
        )

    def _state(self, profile: Profile) -> dict[str, float]:
        return dict(zip(self.names, profile.totals.tolist(), strict=False))

    def _branch(
        self, values: list[float], profiles: list[Profile], verdicts: list[str], ends: tuple[str, str]
    ) -> None:
        totals = np.array([own.totals for own in profiles]).T
        kind = self.numbers.kind(profiles[len(profiles) // 2])
        self.branches.append(
            Branch(kind, np.array(values), dict(zip(self.names, totals, strict=False)), tuple(verdicts), ends)
        )

    def _rest(self) -> None:
        """The profile that is invaded: the disease-free one or, without infection, the empty one."""
        has_r0 = bool(self.numbers.form.infected)

        def rest(value: float) -> Profile:
            return self.at(value).generation.rest if has_r0 else self.at(value).healthy.found[0]

        def excess(value: float) -> float:
            return self.at(value).generation.value - 1 if has_r0 else _rightmost(rest(value)).real

        values = list(np.linspace(self.low, self.high, _RESTS))
        for (left, p), (right, q) in pairwise([(value, excess(value)) for value in values]):
            if p * q < 0 or (q == 0 and right < self.high):
                value = brentq(excess, left, right, xtol=1e-13 * (self.high - self.low))
                values.append(value)
                direction = self.at(value).bifurcation().direction if has_r0 else None
                if has_r0 or not _rightmost(rest(value)).imag:
                    self.points.append(
                        SpecialPoint(
                            "transcritical",
                            value,
                            self._state(rest(value)),
                            None if direction == "undecided" else direction,
                        )
                    )
        values = sorted(set(values))
        cuts = sorted({self.low, self.high, *(point.value for point in self.points)})
        verdicts = [_verdict(_rightmost(rest((p + q) / 2))) for p, q in pairwise(cuts)]
        own = [
            verdicts[min(int(np.searchsorted(cuts, value, "right")) - 1, len(verdicts) - 1)]
            for value in values
        ]
        self._branch(values, list(map(rest, values)), own, ("it reaches the end of the range",) * 2)

    def _seeds(self) -> Iterator[tuple[Profile, float]]:
        span = self.high - self.low
        near = [point.value + side * 1e-2 * span for point in self.points for side in (-1, 1)]
        for value in (*(self.low + span * (np.arange(_SEEDS) + 0.5) / _SEEDS), self.low, self.high, *near):
            with suppress(NotApplicable, ModelError):
                own = self.at(value := min(max(value, self.low), self.high))
                rest = own.generation.rest if own.form.infected else own.healthy.found[0]
                yield from (
                    (profile, value)
                    for profile in own.search.found
                    if (profile.present & ~rest.present).any()
                )

    def _analysed(self, problem: _Invasion, curve: Curve) -> None:
        profiles = [problem.profile(y) for y in curve.nodes]
        cuts = [0.0, len(profiles) - 1.0]
        for place in curve.zeros(
            lambda y: problem.profile(y).slope, np.array([own.slope for own in profiles]), 1e-7
        ):
            y, others = curve.at(place), curve.nodes[[int(place), int(place) + 1], 1]
            cuts.append(place)
            self.points.append(
                SpecialPoint(
                    "fold",
                    float(y[1]),
                    self._state(problem.profile(y)),
                    "forward" if others.mean() > y[1] else "backward",
                )
            )
        lengths = np.append(
            0, np.cumsum([np.linalg.norm((q - p) / problem.scale(p)) for p, q in pairwise(curve.nodes)])
        )
        samples = np.interp(
            (np.arange(_SPECTRA) + 0.5) / _SPECTRA * lengths[-1], lengths, np.arange(len(lengths))
        )

        def root(place: float) -> complex:
            return _rightmost(problem.profile(curve.at(place)))

        samples = np.unique([*samples, *((p + q) / 2 for p, q in pairwise(sorted(cuts)))])
        roots = [root(place) for place in samples]
        for (left, p), (right, q) in pairwise(zip(samples, roots, strict=True)):
            if p.real * q.real < 0 and not any(left < cut < right for cut in cuts):
                cuts.append(place := brentq(lambda s: np.nan_to_num(root(s).real), left, right, xtol=1e-9))
                y, omega = curve.at(place), abs(root(place).imag)
                self.points.append(
                    SpecialPoint(
                        "hopf" if omega else "transcritical",
                        float(y[1]),
                        self._state(problem.profile(y)),
                        omega=omega or None,
                    )
                )
        places, cuts = np.unique([*range(len(profiles)), *cuts]), sorted(cuts)
        verdicts = [_verdict(roots[np.searchsorted(samples, cut)]) for cut in cuts[:-1]]
        points = [curve.nodes[int(place)] if place.is_integer() else curve.at(place) for place in places]
        first, last = (
            DOMAIN if y[0] < 1e-3 else reason
            for y, reason in zip(curve.nodes[[0, -1]], curve.ends, strict=True)
        )
        own = [
            verdicts[min(int(np.searchsorted(cuts, place, "right")) - 1, len(verdicts) - 1)]
            for place in places
        ]
        self._branch([y[1] for y in points], list(map(problem.profile, points)), own, (first, last))

    def explore(self) -> "AgeDiagram":
        self._rest()
        known: list[tuple[_Invasion, Curve, Array]] = []
        for seed, value in self._seeds():
            if any(
                (present == seed.present).all() and curve.contains(own.place(seed, value))
                for own, curve, present in known
            ):
                continue
            problem = _Invasion(self, seed, value)
            if curve := followed(problem, np.array([1, value])):
                known.append((problem, curve, seed.present))
                self._analysed(problem, curve)
        self.points.sort(key=lambda point: point.value)
        return self
