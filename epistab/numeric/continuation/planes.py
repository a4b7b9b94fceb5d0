"""Fold, Hopf and R0 = 1 curves in two parameters, with their points of codimension two.

With d(z) the characteristic determinant, a Hopf curve solves for the even part of d and for the odd
part over z, as functions of kappa = omega^2. Both are smooth through kappa = 0, which is a
Bogdanov-Takens point.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from epistab.numeric.continuation.branches import Diagram
from epistab.numeric.continuation.family import Family
from epistab.numeric.continuation.normal_forms import hopf_coefficient, null_vectors, zero_coefficients
from epistab.numeric.continuation.results import BifurcationCurve, SpecialPoint
from epistab.numeric.continuation.seeds import Seeds
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.solvers.curves import Curve, followed
from epistab.runtime.errors import NotApplicable

_TAKENS = "it ends at a Bogdanov-Takens point"
_MOST_CURVES = 40


class _Locus:
    """The unknowns are the free states, both parameters and, on a Hopf curve, kappa."""

    longest = 0.08

    def __init__(self, family: Family, kind: str, free: Array, point: Array, omega: float) -> None:
        self.family, self.kind, self.free, self.rate = family, kind, free, omega
        self.columns, unbounded = np.flatnonzero(np.append(free, [True, True])), np.full(free.sum(), np.inf)
        self.start = point[self.columns]
        self.lower, self.upper = np.append(-unbounded, family.low), np.append(unbounded, family.high)
        if kind == "hopf":
            self.start = np.append(self.start, omega**2)
            self.lower, self.upper = np.append(self.lower, 0), np.append(self.upper, np.inf)
        self._scale = family.scale(point)[: family.size]
        jacobian = np.nan_to_num(family.steady.jacobian(point))[:, : family.size]
        norms = np.abs(jacobian * self._scale).max(axis=1)
        self._norms = np.where(norms > 0, norms, 1)
        if not omega:
            self.rate = float(np.abs(np.nan_to_num(family.roots(point[None])[0])).max()) or 1.0

    def whole(self, y: Array) -> Array:
        point = np.zeros(self.family.size + 2)
        point[self.columns] = y[: len(self.columns)]
        return point

    def determinant(self, point: Array) -> float:
        """Of the steady equations of the free states at a fold, and of the others at a threshold."""
        own = np.flatnonzero(self.free if self.kind == "fold" else ~self.free)
        jacobian = self.family.steady.jacobian(point)[:, : self.family.size]
        return float(np.linalg.det((jacobian * self._scale / self._norms[:, None])[np.ix_(own, own)]))

    def parts(self, point: Array, kappa: float) -> Array:
        """The even part of d and its odd part over z, at z^2 = -kappa."""
        z = np.sqrt(complex(-kappa)) if abs(kappa) > 1e-12 * self.rate**2 else 1e-6j * self.rate
        pair = np.array([z, -z])
        zero_roots = len(self.family.laws) if self.family.open.delays else 0
        determinants = np.linalg.det(self.family.characteristic(point, pair) / self.rate)
        up, down = determinants / (pair / self.rate) ** zero_roots
        return np.array([(up + down).real, ((up - down) * self.rate / z).real])

    def _tests(self, y: Array) -> Array:
        point = self.whole(y)
        return self.parts(point, y[-1]) if self.kind == "hopf" else np.array([self.determinant(point)])

    def equations(self, y: Array) -> tuple[Array, Array]:
        point, tests, steps = self.whole(y), self._tests(y), 1e-7 * self.scale(y)
        slopes = np.array([self._tests(y + step) - tests for step in np.diag(steps)]).T / steps
        steady = self.family.steady.jacobian(point)[np.ix_(np.flatnonzero(self.free), self.columns)]
        steady = np.pad(steady, ((0, 0), (0, len(y) - len(self.columns))))
        return np.append(self.family.steady(point)[self.free], tests), np.vstack([steady, slopes])

    def scale(self, y: Array) -> Array:
        of_kappa = np.maximum(y[len(self.columns) :], 0.1 * self.rate**2)
        return np.append(self.family.scale(self.whole(y))[self.columns], of_kappa)

    def outside(self, y: Array) -> str | None:
        """The curve stops short of a face, where a threshold would solve a fold's equations too."""
        return self.family.outside(self.whole(y), self.free, 1e-5)


def _marked(locus: _Locus, kind: str, y: Array) -> SpecialPoint:
    point, family = locus.whole(y), locus.family
    state = dict(zip(map(str, family.model.states), point.tolist(), strict=False))
    omega = float(y[-1] ** 0.5) if kind == "bautin" else None
    first, second = point[-2:].tolist()
    return SpecialPoint(kind, first, state, omega=omega, second_value=second, coordinates=point)


def _tests_along(locus: _Locus, curve: Curve) -> dict[str, Callable[[Array], float]]:
    family, size = locus.family, locus.family.size

    def null_vector(y: Array) -> Array:
        v = null_vectors(family.steady.jacobian(locus.whole(y))[:, :size], locus._scale)[0].real
        return v / np.linalg.norm(v)

    def l1(y: Array) -> float:
        with suppress(NotApplicable):
            if y[-1] > 1e-8 * locus.rate**2:
                return hopf_coefficient(family, locus.whole(y), y[-1] ** 0.5)[0].real
        return np.nan

    def turnover(y: Array) -> float:
        v = null_vector(y)
        return zero_coefficients(family, locus.whole(y), v * np.sign(v[~locus.free].sum()), size)[0]

    if locus.kind != "fold":
        return {"bautin": l1} if locus.kind == "hopf" else {"turnover": turnover}
    vectors = [null_vector(curve.nodes[0])]
    for y in curve.nodes[1:]:
        vectors.append((v := null_vector(y)) * np.sign(v @ (vectors[-1] / locus._scale**2)))

    def cusp(y: Array) -> float:
        """The slope of the determinant along the null vector, which keeps its orientation along the curve."""
        v, point = null_vector(y), locus.whole(y)
        near = vectors[int(np.argmin((((curve.nodes - y) / locus.scale(y)) ** 2).sum(axis=1)))]
        v = v * np.sign(v @ (near / locus._scale**2))
        step = np.append(v * 1e-3 / np.abs(v / family.scale(point)[:size]).max(), [0, 0])
        return float(np.array([locus.determinant(point + k * step) for k in (-2, -1, 1, 2)]) @ [1, -8, 8, -1])

    if len(family.kept) > 1 or family.open.delays:
        return {"cusp": cusp, "bogdanov-takens": lambda y: locus.parts(locus.whole(y), 0)[1]}
    return {"cusp": cusp}


def _points_on(locus: _Locus, curve: Curve) -> Iterator[SpecialPoint]:
    for kind, test in _tests_along(locus, curve).items():
        values = np.array([test(y) for y in curve.nodes])
        for place in curve.zeros(test, values, 1e-10):
            y, beside = curve.at(place), np.abs(values[int(place) : int(place) + 2])
            if abs(test(y)) < 1e-4 * np.nanmax(beside):  # a pole changes the sign too
                yield _marked(locus, kind, y)
    for y in curve.nodes[[0, -1]]:
        if locus.kind == "hopf" and y[-1] == 0:
            yield _marked(locus, "bogdanov-takens", y)


def _starts(family: Family, seeds: Seeds) -> Iterator[SpecialPoint]:
    """From diagrams along lines in both directions, the edges of the plane among them."""
    inner = [0.13, 0.31, 0.5, 0.69, 0.87] if seeds.has_formulas and not family.open.delays else [0.5]
    places = [family.low + share * (family.high - family.low) for share in (1e-6, *inner, 1 - 1e-6)]
    lines = [(varied, seeds.along(place, varied, 3)) for varied in (0, 1) for place in places]
    family.fit_scales(np.vstack([rows for _, rows in lines])[:, : family.size])
    for varied, rows in lines:
        yield from Diagram(family, varied).explore(rows).points


def plane_curves(
    family: Family, seeds: Seeds, known: list[SpecialPoint]
) -> tuple[list[BifurcationCurve], list[SpecialPoint]]:
    loci = list[tuple[_Locus, Curve]]()
    points = list[SpecialPoint]()
    starts = [*known, *_starts(family, seeds)]
    with np.errstate(all="ignore"):
        for start in starts:
            kind = start.type if start.type in ("fold", "hopf") else "transcritical"
            free = family.free_at(start.coordinates)
            locus = _Locus(family, kind, free, start.coordinates, start.omega or 0)
            alike = [other for own, other in loci if own.kind == kind and (own.free == free).all()]
            if len(loci) >= _MOST_CURVES or (kind == "transcritical" and free.all()):
                continue
            if any(other.contains(locus.start) for other in alike):
                continue
            curve = followed(locus, locus.start)
            if not curve or any(other.contains(curve.middle) for other in alike):
                continue
            loci.append((locus, curve))
            for found in _points_on(locus, curve):
                others = (own.coordinates for own in points if own.type == found.type)
                if not any(family.distance(other, found.coordinates) < 1e-5 for other in others):
                    points.append(found)
                    if found.type == "bogdanov-takens":
                        starts.append(_beside_takens(locus, found))
    return [_drawn(*own) for own in loci], sorted(points, key=lambda point: point.value)


def _beside_takens(locus: _Locus, point: SpecialPoint) -> SpecialPoint:
    """A start for the other of the two curves that meet there."""
    kind, omega = ("fold", None) if locus.kind == "hopf" else ("hopf", 0.02 * locus.rate)
    return SpecialPoint(kind, point.value, point.state, omega=omega, coordinates=point.coordinates)


def _drawn(locus: _Locus, curve: Curve) -> BifurcationCurve:
    rows = curve.nodes
    points = np.array([locus.whole(y) for y in rows]).T
    first, last = (
        _TAKENS if locus.kind == "hopf" and y[-1] == 0 else reason
        for y, reason in zip(rows[[0, -1]], curve.ends, strict=True)
    )
    states = dict(zip(map(str, locus.family.model.states), points, strict=False))
    omegas = np.sqrt(rows[:, -1]) if locus.kind == "hopf" else None
    return BifurcationCurve(locus.kind, points[-2], points[-1], states, omegas, (first, last))
