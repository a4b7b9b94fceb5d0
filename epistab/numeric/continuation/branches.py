"""Every branch of equilibria in one parameter, and the points at which a root crosses the imaginary axis.

Each real part, in their order from the right, is a test function. So only a true pair on the axis gives a
Hopf point, and a neutral saddle gives nothing.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from epistab.model.equilibrium_sets import kind_of
from epistab.numeric.continuation.family import Equilibria, Family
from epistab.numeric.continuation.normal_forms import (
    hopf_coefficient,
    null_vectors,
    slopes_along,
    zero_coefficients,
)
from epistab.numeric.continuation.results import Branch, SpecialPoint
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.solvers.curves import DOMAIN, RANGE, Curve, followed
from epistab.numeric.spectra.spectrum import stability_of
from epistab.runtime.errors import NotApplicable

_MOST_BRANCHES, _MOST_POINTS = 60, 150
_OUTSIDE = "At a point marked as outside, roots cross, but what is born there has a state below zero."


def _real_part(roots: Array, n: int) -> float:
    """Of root n from the right. One that is not listed gets a negative value, left of all that are."""
    if n < len(roots):
        return float(roots[n].real)
    return min(roots[-1].real, 0) - abs(roots[-1]) if len(roots) else -1.0


def _direction(coefficient: float | None) -> str | None:
    if not coefficient or not np.isfinite(coefficient):
        return None
    return "forward" if coefficient < 0 else "backward"


class Diagram:
    """Follows the branches through the seeds, and those that meet them."""

    def __init__(self, family: Family, varied: int = 0) -> None:
        self.family, self.varied = family, varied
        self.curves: list[tuple[Equilibria, Curve, list[float]]] = []
        self.points: list[SpecialPoint] = []
        self.remarks: dict[str, None] = {}
        self._pending: list[tuple[Array, Array | None]] = []
        self._jumps: list[Array] = []
        self._column = family.size + varied

    def explore(self, seeds: Iterable[Array]) -> "Diagram":
        family = self.family
        self._pending = [
            (seed, None)
            for seed in sorted(seeds, key=lambda seed: np.count_nonzero(seed[: family.size]))
            if np.abs(seed[: family.size][family.is_angle]).max(initial=0) < 20
        ]
        with np.errstate(all="ignore"):
            for seed, direction in self._pending:
                free = family.free_at(seed)
                problem = Equilibria(family, free, seed, self.varied)
                y = seed[problem.columns]
                alike = [curve for own, curve, _ in self.curves if (own.free == free).all()]
                if any(other.contains(y) for other in alike):
                    continue
                if len(self.curves) >= _MOST_BRANCHES or len(self.points) >= _MOST_POINTS:
                    self.remarks[f"Only the first {len(self.curves)} branches are followed."] = None
                    break
                curve = followed(problem, y, None if direction is None else direction[problem.columns])
                if (
                    curve
                    and len(curve.nodes) > 2
                    and not any(other.contains(curve.middle) for other in alike)
                ):
                    self.curves.append((problem, curve, self._crossings(problem, curve)))
                    self._seed_faces(problem, curve)
        self.points.sort(key=lambda point: point.value)
        for jump in self._jumps:
            if all(family.distance(own.coordinates, jump) > 1e-3 for own in self.points):
                remark = "a root jumps across the axis, as at a corner of the equations."
                self.remarks[f"At {jump[self._column]:.8g} {remark}"] = None
        if not all(point.inside for point in self.points):
            self.remarks[_OUTSIDE] = None
        return self

    def _seed_faces(self, problem: Equilibria, curve: Curve) -> None:
        for end, reason in zip((0, -1), curve.ends, strict=True):
            point = problem.whole(curve.nodes[end])
            fading = self.family.bounded & (point / self.family.scale(point) < 1e-4)[: self.family.size]
            face = point * np.append(~fading, np.ones(len(self.family.parameters)))
            reaches_face = reason == DOMAIN and (fading & problem.free).any()
            if reaches_face and not self.family.steady(face)[fading].any():
                self._pending.append((face, None))

    def _crossings(self, problem: Equilibria, curve: Curve) -> list[float]:
        family, places = self.family, list[float]()
        spectra = family.roots(problem.whole(curve.nodes))
        # Next to a branch point on a face, the root that crosses there has no clear sign.
        at_face = np.zeros(len(spectra), bool)
        for end, reason in zip(curve.nodes[[0, -1]], curve.ends, strict=True):
            if reason == DOMAIN:
                at_face |= np.abs((curve.nodes - end) / problem.scale(end)).max(axis=1) < 1e-5
        most = max(int((roots.real >= 0).sum()) for roots in spectra)
        for n in range(min(most + 1, max(map(len, spectra)))):
            values = np.array([_real_part(roots, n) for roots in spectra])
            if n and np.array_equal(values, [_real_part(roots, n - 1) for roots in spectra]):
                continue
            values[at_face] = np.nan

            def real_part(y: Array, n: int = n) -> float:
                return _real_part(family.roots(problem.whole(y)[None])[0], n)

            for place in curve.zeros(real_part, values):
                point = problem.whole(curve.at(place))
                near = np.abs(values[max(int(place) - 3, 0) : int(place) + 5])
                roots = family.roots(point[None])[0]
                if any(abs(place - other) < 1e-7 for other in places):
                    continue
                places.append(place)
                largest = np.abs(roots).max(initial=0)
                if n < len(roots) and abs(roots[n].real) <= 1e-3 * np.nanmax(near) + 1e-9 * largest:
                    if found := self._classified(problem, curve, place, point, roots[n], largest):
                        self._add(found, problem, curve, place)
                else:
                    self._jumps.append(point)
        return places

    def _add(self, found: SpecialPoint, problem: Equilibria, curve: Curve, place: float) -> None:
        for other in self.points:
            gap, types = self.family.distance(other.coordinates, found.coordinates), {other.type, found.type}
            is_branching = types & {"transcritical", "pitchfork"} and "hopf" not in types
            is_alike = other.type == found.type and np.isclose(other.omega or 0, found.omega or 0)
            # The arms of a pitchfork turn back at it, and so look like a fold.
            near = 1e-3 if types == {"pitchfork", "fold"} else 1e-5
            if (gap < near and is_branching) or (gap < 1e-8 and is_alike):
                return
        distances = self.family.distance(problem.whole(curve.nodes), found.coordinates)
        sides = [
            next((n for n in span if distances[n] > 0.03), span[-1])
            for span in (range(int(place), -1, -1), range(int(place) + 1, len(distances)))
            if span and distances[list(span)].max() > 1e-6
        ]
        self.points.append(replace(found, sides=tuple(problem.whole(curve.nodes[sides]))))

    def _special(self, kind: str, point: Array, **more: float | str | None) -> SpecialPoint:
        point = self.family.cleaned(point)
        state = dict(zip(map(str, self.family.model.states), point.tolist(), strict=False))
        return SpecialPoint(kind, float(point[self._column]), state, coordinates=point, **more)  # type: ignore[arg-type]

    def _classified(
        self, problem: Equilibria, curve: Curve, place: float, point: Array, root: complex, largest: float
    ) -> SpecialPoint | None:
        """None on a line of equilibria at one value of the parameter, along which a root stays at zero."""
        family, size = self.family, self.family.size
        if abs(root.imag) > 1e-6 * largest:
            l1, omega, inside, direction = None, abs(root.imag), True, None
            with suppress(NotApplicable):
                c1, q, *_ = hopf_coefficient(family, point, omega)
                shares = np.abs(q) / family.scale(point)[:size]
                l1, inside = c1.real / omega, bool(shares[~problem.free].max(initial=0) < 1e-7 * shares.max())
                direction = _direction(l1) if abs(l1) > 1e-9 * shares.max() ** 2 else None
            return self._special("hopf", point, omega=omega, l1=l1, inside=inside, direction=direction)
        scale, columns = family.scale(point)[:size], [*range(size), self._column]
        if problem.free.all() and self._rank_defect(point, columns) < 1e-4:
            point = self._on_branch_point(point, columns)
        v = null_vectors(family.steady.jacobian(point)[:, :size], scale)[0].real
        shares = np.abs(v / scale)
        entering = shares[~problem.free].max(initial=0) > 1e-7 * shares.max()
        leading = np.argmax(shares * (~problem.free if entering else 1))
        v = v / np.linalg.norm(v) * np.sign(v[leading])
        a, b, c = zero_coefficients(family, point, v, self._column)
        if not entering and self._rank_defect(point, columns) > 1e-7:
            direction = "forward" if a * b < 0 else "backward"
            return self._special("fold", point, coefficient=a, direction=direction) if a else None
        reach = 1 / np.abs(v / scale).max()
        is_pitchfork = abs(a) <= 1e-6 * abs(c) * reach
        kind = "pitchfork" if is_pitchfork and c else "transcritical"
        coefficient = c if is_pitchfork else a
        inside = bool((v / scale)[~problem.free].min(initial=0) * reach > -1e-7)
        self._switch(problem, curve, place, point, v, entering)
        return self._special(
            kind, point, coefficient=coefficient, direction=_direction(coefficient), inside=inside
        )

    def _scaled(self, point: Array, columns: list[int]) -> tuple[Array, Array]:
        """The Jacobian in states and parameter. Each row is divided by its size a little way off, since
        it may vanish.
        """
        family, scale = self.family, self.family.scale(point)
        shares = np.random.default_rng(0).uniform(0, 1, (len(point), 3))
        nearby = point[:, None] + 0.05 * scale[:, None] * shares
        norms = np.nanmax(np.abs(family.steady.jacobian(nearby) * scale)[:, :, columns], axis=(0, 2)) + 1e-300
        return (family.steady.jacobian(point) * scale)[:, columns] / norms[:, None], norms

    def _rank_defect(self, point: Array, columns: list[int]) -> float:
        return float(np.linalg.svd(np.nan_to_num(self._scaled(point, columns)[0]), compute_uv=False)[-1])

    def _curvature(self, point: Array, columns: list[int], weights: Array) -> Array:
        """The Hessian of weights times the equations, in scaled unknowns."""
        scale = self.family.scale(point)
        steps = (np.eye(len(point)) * scale)[columns]
        rows = (slopes_along(self.family.steady, point, step, scale)[0] for step in steps)
        return np.array([(weights @ own * scale)[columns] for own in rows])

    def _on_branch_point(self, start: Array, columns: list[int]) -> Array:
        """Moore's system is regular at a simple branch point, where the branch's own equations are not."""
        family, point, size = self.family, start.copy(), self.family.size
        scale, (J, norms) = family.scale(start), self._scaled(start, columns)
        psi, slack = np.linalg.svd(J)[0][:, -1], 0.0
        for _ in range(5):
            J = (family.steady.jacobian(point) * scale)[:, columns] / norms[:, None]
            matrix = np.block(
                [
                    [J, slack * np.eye(size), psi[:, None]],
                    [self._curvature(point, columns, psi / norms), J.T, np.zeros((size + 1, 1))],
                    [np.zeros(size + 1), psi, 0],
                ]
            )
            values = np.r_[family.steady(point) / norms + slack * psi, J.T @ psi, (psi @ psi - 1) / 2]
            step = np.linalg.lstsq(np.nan_to_num(matrix), -np.nan_to_num(values))[0]
            point[columns] += step[: size + 1] * scale[columns]
            psi, slack = psi + step[size + 1 : -1], slack + step[-1]
        return point if abs(slack) < 1e-13 and np.abs((point - start) / scale).max() < 1e-3 else start

    def _switch(
        self, problem: Equilibria, curve: Curve, place: float, point: Array, v: Array, entering: bool
    ) -> None:
        """Seeds the other branch, along the other root of the algebraic branching equation."""
        family, scale = self.family, self.family.scale(point)
        columns, direction = [*range(family.size), self._column], np.zeros(len(point))
        shares = np.abs(v / scale[: family.size])
        direction[: family.size] = np.where(shares > 1e-10 * shares.max(), v, 0)
        if not entering:
            J, norms = self._scaled(point, columns)
            left, _, right = np.linalg.svd(J)
            kernel, hessian = right[-2:], self._curvature(point, columns, left[:, -1] / norms)
            values, vectors = np.linalg.eigh(kernel @ hessian @ kernel.T)
            tangent = np.zeros(len(point))
            tangent[problem.columns] = curve.tangents[round(place)]
            if values[0] * values[1] < 0:
                both = [vectors @ (np.sqrt(np.abs(values[::-1])) * [1, sign]) @ kernel for sign in (1, -1)]
                other = min(both, key=lambda own: abs(own @ (tangent / scale)[columns]))
                direction[columns] = other * scale[columns]
            direction[: family.size] *= problem.free
        direction /= np.abs(direction / scale).max()
        for sign in (1,) if entering else (1, -1):
            self._pending.append((point + sign * 1e-3 * direction, sign * direction))

    def branches(self) -> Iterator[Branch]:
        family, model = self.family, self.family.model
        for problem, curve, special in self.curves:
            cuts = np.unique([0, *special, len(curve.nodes) - 1])
            places = np.unique([*range(len(curve.nodes)), *cuts])
            verdicts = np.empty(len(places), object)
            for low, high in pairwise(cuts):
                roots = family.roots(problem.whole(curve.at((low + high) / 2))[None])[0]
                verdicts[places >= low] = stability_of(roots.real)
            rows = curve.drawn(places)
            for n in np.flatnonzero(np.isin(places, special)):
                rows[n] = curve.at(places[n])
            points = family.cleaned(problem.whole(rows))
            values = np.clip(points[:, self._column], family.low[self.varied], family.high[self.varied])
            ends = self._end(values[0], curve.ends[0]), self._end(values[-1], curve.ends[1])
            infected = any(points[:, model.states.index(x)].any() for x in model.infected)
            states = dict(zip(map(str, model.states), points.T, strict=False))
            yield Branch(kind_of(model, infected), values, states, tuple(verdicts), ends)

    def _end(self, value: float, reason: str) -> str:
        """A branch that leaves the domain just where the range ends is said to reach that end."""
        low, high = self.family.low[self.varied], self.family.high[self.varied]
        slack = 1e-8 * min(high - low, abs(value) or 1) + (1e-9 * (high - low) if low == 0 else 0)
        return RANGE if reason == DOMAIN and min(value - low, high - value) < slack else reason
