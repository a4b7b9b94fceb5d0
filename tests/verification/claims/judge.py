"""Statements about a random model at one point, decided by NumPy and SciPy alone.

A statement's value is the set of truth values that it may have: both where the numerics cannot tell,
and none where it is undefined.
"""

import operator
import re
import warnings
from contextlib import contextmanager
from functools import cache, cached_property

import numpy as np
from random_claims import atoms_of
from scipy.integrate import LSODA
from scipy.optimize import brentq, fsolve

TRUE, FALSE, EITHER, UNDEFINED = map(frozenset, ([True], [False], [True, False], []))
RELATIONS = dict(zip(("<", "<=", ">", ">=", "==", "!="), ["lt", "le", "gt", "ge", "eq", "ne"], strict=True))
FUNCTIONS = {"exp": np.exp, "sqrt": np.sqrt, "log": np.log, "abs": abs}
SIMULATED = ("globally_stable", "bounded")  # which is slow, and so only for claims that were proved
ROUND = [0.25, 0.5, 1, 1, 2, 2, 3, 4]


def known(truth):
    return TRUE if truth else FALSE


@cache
def _code(text):
    text = re.sub(r"(\w)\(t - tau\)", r"past_\1", text).replace("^", "**").replace("count(endemic)", "count")
    return compile(re.sub(r"(dfe|endemic)\.", r"\1_", text), "formula", "eval")


def evaluated(text, names):
    return eval(_code(text), FUNCTIONS, names)


def _derivative(function, x):
    """By a complex step. ``x`` has the shape (states, ...), and the result (..., rows, states)."""
    steps = 1e-40j * np.eye(len(x)).reshape(len(x), len(x), *[1] * (x.ndim - 1))
    return np.moveaxis(np.array([function(x + step).imag * 1e40 for step in steps]), (0, 1), (-1, -2))


def _rightmost_with_delay(A, B, tau):
    """From Chebyshev collocation of the history; NaN where that would need too many nodes."""
    order, size = int(12 + tau * (np.abs(A).sum(axis=1) + np.abs(B).sum(axis=1)).max()), len(A)
    if order > 70:
        return np.nan
    nodes = np.cos(np.pi * np.arange(order + 1) / order)
    weights = np.r_[2, np.ones(order - 1), 2] * (-1.0) ** np.arange(order + 1)
    D = np.outer(weights, 1 / weights) / (nodes[:, None] - nodes + np.eye(order + 1))
    whole = np.kron((D - np.diag(D.sum(axis=1))) * 2 / tau, np.eye(size))
    whole[:size] = np.hstack([A, np.zeros((size, size * (order - 1))), B])
    return np.linalg.eigvals(whole).real.max()


class Point:
    """In a closed population S is the total less the others, and is left out of the vectors."""

    def __init__(self, design, values, starts=120):
        self.design, self.starts = design, starts
        self.values = {name: np.float64(value) for name, value in values.items()}
        self.states = [x for x in design.rates if not (design.total and x == "S")]
        self.infected = [self.states.index(x) for x in design.infected]
        self._known = {}

    def at(self, **changed):
        return Point(self.design, self.values | changed, self.starts)

    def named(self, x):
        found = dict(zip(self.states, x, strict=True))
        if self.design.total:
            found["S"] = evaluated(self.design.total, self.values) - sum(x)
        return found

    def field(self, x, past=None, rates=None):
        names = self.values | self.named(x)
        names |= {f"past_{name}": value for name, value in self.named(x if past is None else past).items()}
        rates = rates or self.design.rates
        return np.array([evaluated(rates.get(name, "0"), names) + 0 * x[0] for name in self.states])

    @cached_property
    def dfe(self):
        at_rest = self.design.susceptible_at_rest
        return np.array([evaluated(at_rest, self.values) if x == "S" else 0.0 for x in self.states])

    @cached_property
    def is_inside(self):
        is_signed = all(v > 0 or (v == 0 and p in self.design.may_vanish) for p, v in self.values.items())
        is_defined = np.isfinite(self.field(np.full(len(self.states), 0.123))).all()
        return is_signed and is_defined and all(evaluated(line, self.values) for line in self.design.assumed)

    @cached_property
    def r0(self):
        """NaN where it does not exist."""
        block = np.ix_(self.infected, self.infected)
        F = _derivative(lambda x: self.field(x, rates=self.design.new), self.dfe)[block]
        V = F - _derivative(self.field, self.dfe)[block]
        if self.dfe.min() < 0 or not np.isfinite(V).all() or np.linalg.eigvals(V).real.min() < 1e-12:
            return np.nan
        K = F @ np.linalg.inv(V)
        return np.abs(np.linalg.eigvals(K)).max() if K.min() > -1e-12 else np.nan

    def with_r0(self, wanted):
        """The point with another b, or None."""
        least = self.values["c"] if "(b - c)" in self.design.new[self.design.infected[0]] else 0
        try:
            return self.at(b=brentq(lambda b: self.at(b=b).r0 - wanted, least + 1e-6, 1e4, xtol=1e-300))
        except ValueError:
            return None

    def is_in_region(self, x):
        names = self.named(x)
        is_shared = not self.design.region or evaluated(self.design.region + " + 1e-9", names)
        return is_shared and min(names.values()) >= -1e-9

    @cached_property
    def endemic(self):
        """By Newton's method from many starts, kept non-negative. Eight stand for a continuum."""
        chance, size = np.random.default_rng(0), len(self.states)
        x = 10 ** chance.uniform(-2.5, 2, (size, self.starts)) * (chance.random((size, self.starts)) < 0.85)
        for _ in range(70):
            J, f = (np.nan_to_num(a, posinf=0, neginf=0) for a in (_derivative(self.field, x), self.field(x)))
            J[np.linalg.det(J) == 0] = np.eye(size)
            step = np.linalg.solve(J, -f.T[..., None])[..., 0].T
            x = np.clip(np.nan_to_num(x + step), 0, 1e7)
        is_root = (np.abs(self.field(x)) < 1e-11 * (1 + x.max(axis=0))).all(axis=0) & (x.max(axis=0) < 1e6)
        # Near a double root at I = 0 the rate is tiny, but not the rate for each infected.
        is_root &= np.abs(self.field(x)[self.infected]).max(axis=0) < 1e-8 * x[self.infected].max(axis=0)
        found = []
        for root in x.T[is_root & (x[self.infected].max(axis=0) > 1e-5)]:
            root = np.where(root < 1e-11, 0, root)
            is_new = not any(np.allclose(root, other, rtol=1e-4, atol=1e-7) for other in found)
            if is_new and len(found) < 8 and self.is_in_region(root):
                found.append(root)
        return found

    def rightmost(self, x):
        if (key := ("rightmost", x.tobytes())) not in self._known:
            A, B = _derivative(lambda y: self.field(y, x), x), _derivative(lambda y: self.field(x + 0j, y), x)
            if not np.isfinite(A + B).all():
                self._known[key] = np.nan
            elif self.values.get("tau"):
                self._known[key] = _rightmost_with_delay(A, B, self.values["tau"])
            else:
                self._known[key] = np.linalg.eigvals(A + B).real.max()
        return self._known[key]

    @cached_property
    def backward(self):
        """Whether b must fall below its critical value to hold a little infection in equilibrium."""
        if not (critical := self.with_r0(1)) or not critical.is_inside or critical.dfe.min() < 0:
            return EITHER
        others, n = critical.at(b=critical.values["b"] * 0.99).r0, self.states.index("I")

        def gaps(unknowns):
            x = np.where(np.arange(len(self.states)) == n, 1e-4, unknowns)
            return self.at(b=unknowns[n]).field(x) * 1e4

        start = np.where(np.arange(len(self.states)) == n, critical.values["b"], critical.dfe)
        found = fsolve(gaps, start, xtol=1e-14)
        change = found[n] / critical.values["b"] - 1
        is_clear = np.abs(gaps(found)).max() < 1e-9 and 1e-10 < abs(change) < 0.05 and others < 0.9999
        return known(change < 0) if is_clear and found.min() > -1e-12 else EITHER

    def stable(self, x):
        rightmost = self.rightmost(x)
        if abs(rightmost) > 1e-6:
            return known(rightmost < 0)
        is_at_threshold = x is self.dfe and abs(self.r0 - 1) < 1e-12 and not self.values.get("tau")
        if (
            is_at_threshold
            and self.rightmost(x) < 1e-9
            and self.at(b=self.values["b"] * 0.99).rightmost(x) < -1e-6
        ):
            return frozenset(not truth for truth in self.backward)
        return EITHER

    def _escapes(self, x, only_upwards=False):
        """Whether a solution from far away turns negative, blows up, or meets a singular point."""
        for start in 10 ** np.random.default_rng(1).uniform(-1, 1.3, (6, len(x))):
            if self.is_in_region(start):
                _, y, has_ended = self._run(start, 60)
                if y.min() < 0:  # perhaps by the tolerance alone, so tiny values are followed closely
                    _, y, has_ended = self._run(start, 60, 1e-100)
                is_empty = x.max() > 0.01 and np.abs(y[:, -1]).max() < 1e-9
                is_lost = not has_ended or y.min() < -1e-6 or is_empty
                # Rounding can carry a run across an invariant face, beyond which it may blow up.
                has_grown = np.nanmax(y) > 1e8 and np.nanmin(y) > -1e-6
                if has_grown if only_upwards else is_lost:
                    return True
        return False

    def _run(self, start, end, atol=1e-12, max_step=np.inf):
        """The times, the states, and whether it got to the end: it gives up if it stalls, as at a pole."""

        def rates(_, x):
            """Rounding may take a state just below zero, where a power such as x^1.5 is undefined."""
            found = self.field(x)
            return found if np.isfinite(found).all() else self.field(np.where(x > -1e-9, x.clip(0), x))

        solver = LSODA(rates, 0, start, end, rtol=1e-7, atol=atol, max_step=max_step)
        times, states = [0], [start]
        while solver.status == "running" and solver.nfev + len(times) < 30_000 and abs(solver.y).max() < 1e9:
            solver.step()
            times.append(solver.t)
            states.append(solver.y)
        return np.array(times), np.array(states).T, solver.status == "finished" and abs(solver.y).max() < 1e9

    def attracts(self, x, is_thorough):
        """True stands for no evidence against it."""
        rivals = [
            other
            for other in self.endemic
            if other is not x and (x is self.dfe or other.min() > 0 or self.stable(other) == TRUE)
        ]
        has_empty_state = x is self.dfe and x.any() and not self.field(0 * x).any()
        loses_to_dfe = x is not self.dfe and self.dfe.min() >= 0 and self.stable(self.dfe) == TRUE
        if (
            rivals
            or has_empty_state
            or loses_to_dfe
            or (is_thorough and not self.design.has_delay and self._escapes(x))
        ):
            return FALSE
        return self.stable(x)

    def _fails_in_the_long_run(self, kind, argument, is_thorough):
        """By the equilibria that hold positive solutions, or by the field on the faces of the orthant."""
        rest = [self.dfe] if self.dfe.min() >= 0 and np.isfinite(self.field(self.dfe)).all() else []
        limits = [self.named(x) for x in (*rest, *self.endemic) if x.min() > 0 or self.rightmost(x) < -1e-6]
        if kind in ("persistent", "dies_out"):
            return any((state[argument] > 0) == (kind == "dies_out") for state in limits)
        if kind == "eventually":
            return any(not evaluated(f"{argument} + 1e-7", self.values | state) for state in limits)
        if kind == "bounded":
            return (
                is_thorough and not self.design.has_delay and self._escapes(0 * self.dfe, only_upwards=True)
            )
        chance, size = np.random.default_rng(3), len(self.states)
        x, past = 10 ** chance.uniform(-3, 3, (2, size, 600)) * (chance.random((2, size, 600)) < 0.6)
        inside = [self.is_in_region(a) and self.is_in_region(b) for a, b in zip(x.T, past.T, strict=True)]
        return ((x == 0) & (self.field(x, past) < -1e-12))[:, inside].any()

    @cached_property
    def oscillates(self):
        """Whether a run from near a repelling focus ends on turns of equal height."""
        for x in (x for x in self.endemic if x.min() > 0 and self.rightmost(x) > 1e-3):
            roots = np.linalg.eigvals(_derivative(self.field, x))
            if (root := roots[roots.real.argmax()]).imag:
                end = 20 / root.real + 200 / abs(root.imag)
                times, y, has_ended = self._run(0.99 * x, end, max_step=0.2 / abs(root.imag))
                if has_ended and y[:, times > 0.8 * end].min() > 1e-9:
                    first, second = (
                        np.ptp(y[0, abs(times / end - middle) < 0.05]) for middle in (0.85, 0.95)
                    )
                    if second > 0.01 * x[0] and abs(first / second - 1) < 0.01:
                        return True
        return False

    def _fails_to_oscillate(self, kind, members):
        """By what each statement needs. Of a plane without a repelling focus, no cycle is expected."""
        if kind == "has_cycle":
            return not any(x.min() > 0 and not self.rightmost(x) < -1e-6 for x in self.endemic)
        if kind == "hopf":
            slopes = (_derivative(self.field, x) for x in members)
            return all(np.isfinite(J).all() and abs(np.linalg.eigvals(J).real).min() >= 1e-6 for J in slopes)
        return all(self.at(tau=0).rightmost(x) > 1e-6 or not self._may_cross(x) for x in members)

    def _may_cross(self, x):
        """Whether the number of unstable roots of A + Bz changes as z goes round the unit circle."""
        A, B = _derivative(lambda y: self.field(y, x), x), _derivative(lambda y: self.field(x + 0j, y), x)
        turns = np.exp(1j * np.linspace(0, np.pi, 400))[:, None, None]
        return not np.isfinite(A + B).all() or np.linalg.eigvals(A + B * turns).real.max() > -1e-6

    def _rises(self, function, member):
        """Whether the function has a positive derivative at some positive state."""
        x = member[:, None] * 10 ** np.random.default_rng(4).uniform(-1, 1, (len(member), 300)) + 1e-9
        x = x[:, [self.is_in_region(own) for own in x.T]]
        names = self.values | {f"endemic_{name}": value for name, value in self.named(member).items()}
        rates = self.field(x)
        slopes = evaluated(function, names | self.named(x + 1e-40j * rates)).imag * 1e40
        return (slopes > 1e-7 * (1 + np.abs(rates).max(axis=0))).any()

    def _is_invariant(self, text):
        total, bound = text.split(" <= ")
        design, chance, size = self.design, np.random.default_rng(2), evaluated(bound, self.values)
        states = list(design.rates)
        summed = np.array([x in total for x in states])
        x = 10 ** chance.uniform(-4, 1, (len(states), 4000)) * (chance.random((len(states), 4000)) < 0.6)
        is_full = chance.random(4000) < 0.5
        x[summed] *= size / x[summed].sum(axis=0) * np.where(is_full, 1, chance.random(4000))
        names = self.values | dict(zip(states, x, strict=True))
        rates = np.array([evaluated(design.rates[name], names) for name in states])
        slack = 1e-12 * (np.abs(rates).max(axis=0) + 1)
        leaves = ((x == 0) & (rates < -slack)).any() or (is_full & (rates[summed].sum(axis=0) > slack)).any()
        return EITHER if size <= 0 else FALSE if leaves else TRUE

    def _compared(self, left, relation, right, bound):
        text, names = left + right, dict(self.values)
        if "count" in text:
            names["count"] = len(self.endemic)
        if "R0" in text or "dfe" in text:
            names |= {"R0": self.r0} | {f"dfe_{x}": value for x, value in self.named(self.dfe).items()}
            if self.dfe.min() < 0:
                return UNDEFINED
        if bound is not None:
            names |= {f"endemic_{x}": value for x, value in self.named(bound).items()}
        first, second = evaluated(left, names), evaluated(right, names)
        if not np.isfinite(first - second):
            return UNDEFINED
        gap = (first - second) / (abs(first) + abs(second) or 1)
        if 1e-12 < abs(gap) < 1e-6 or abs(first) > 1e10:  # a divisor that is 0 but for rounding
            return EITHER
        return known(getattr(operator, RELATIONS[relation])(gap if abs(gap) > 1e-12 else 0, 0))

    def _atom(self, kind, argument, bound, is_thorough):
        if kind in ("persistent", "dies_out", "eventually", "bounded", "nonnegative"):
            return FALSE if self._fails_in_the_long_run(kind, argument, is_thorough) else EITHER
        members = self.endemic if bound is None else [bound]
        if kind == "no_cycle":
            return FALSE if self.oscillates else EITHER
        if kind in ("has_cycle", "hopf", "destabilises"):
            return FALSE if self._fails_to_oscillate(kind, members) else EITHER
        if kind == "lyapunov":
            return FALSE if any(self._rises(argument.split(", ")[1], x) for x in members) else EITHER
        if kind == "invariant":
            return self._is_invariant(argument)
        if kind in ("backward", "forward"):
            return frozenset(truth == (kind == "backward") for truth in self.backward)
        if argument == "dfe" and self.dfe.min() < 0:
            return EITHER
        states = [self.dfe] if argument == "dfe" else self.endemic if bound is None else [bound]
        if kind == "globally_stable":
            return _joined("or", [self.attracts(x, is_thorough) for x in states]) if states else EITHER
        wanted = {"stable": True, "unstable": False}[kind]
        return _joined("and", [frozenset(truth == wanted for truth in self.stable(x)) for x in states])

    def value(self, statement, bound, is_thorough=False):
        kind, *parts = statement
        if kind == "not":
            return frozenset(not truth for truth in self.value(parts[0], bound, is_thorough))
        if kind in ("and", "or"):
            return _joined(kind, [self.value(part, bound, is_thorough) for part in parts])
        key = statement, None if bound is None else bound.tobytes(), is_thorough and kind in SIMULATED
        if key not in self._known:
            self._known[key] = (
                self._compared(*parts, bound)
                if kind == "compare"
                else self._atom(kind, *parts, bound, is_thorough)
            )
        return self._known[key]

    def cases(self, hypothesis, conclusion, is_thorough=False):
        """The values of the hypothesis and of each part of the conclusion, at each state that they name."""
        for goal in _conjuncts(conclusion):
            atoms = atoms_of(goal) | (atoms_of(hypothesis) if hypothesis else set())
            for bound in self.endemic if "endemic." in str(atoms) else [None]:
                given = self.value(hypothesis, bound) if hypothesis else TRUE
                if True in given:
                    yield given, self.value(goal, bound, is_thorough)


def _conjuncts(statement):
    return (
        [one for part in statement[1:] for one in _conjuncts(part)] if statement[0] == "and" else [statement]
    )


def _joined(word, values):
    decisive = word == "or"
    if frozenset([decisive]) in values:
        return frozenset([decisive])
    found = {decisive} if any(decisive in own for own in values) else set()
    return frozenset(found | ({not decisive} if all((not decisive) in own for own in values) else set()))


def points_of(design, chance, count):
    """Half have round values, so that parameters are equal, 1 or 0. Many lie at or near R0 = 1."""
    found = []
    for _ in range(20 * count):
        is_round = chance.random() < 0.5
        values = {
            p: chance.choice(ROUND) if is_round else 10 ** chance.uniform(-1, 1) for p in design.parameters
        }
        point = Point(design, values | {p: 0 for p in design.may_vanish if chance.random() < 0.2})
        if point.is_inside and chance.random() < 0.5:
            point = point.with_r0(chance.choice([1, 1, 1, 0.97, 1.03, 0.5, 2])) or point
        if point.is_inside and not 1e-12 < abs(point.r0 - 1) < 1e-3:
            found.append(point)
        if len(found) == count:
            break
    return found


@contextmanager
def quietly():
    """Poles and overflows are part of the work here."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
