"""Look for a proof in the kernel's rules. Nothing here is trusted: the checker replays what it finds.

A branch whose conditions can all be met gives a solution instead, if it also meets those that were forgotten.
"""

import itertools
import random
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from functools import reduce
from typing import Any, cast

from flint import fmpq

from epistab.symbolic.algebra.factoring import by_identity, outline
from epistab.verification.certificates import smt
from epistab.verification.certificates.kernel import (
    NEGATIVE,
    NONNEGATIVE,
    NONPOSITIVE,
    NONZERO,
    POSITIVE,
    ZERO,
    Formula,
    Polynomial,
    Proof,
    Signs,
    State,
    linear_parts,
    times,
)
from epistab.verification.provers.effort import Effort

_MOST_TERMS = 60_000
_DEEPEST = 70
_MOST_OPTIONAL = 9
_TRIAL_VALUES = [fmpq(1), fmpq(2), fmpq(1, 2), fmpq(10), fmpq(1, 10), fmpq(100), fmpq(1, 100)]


class Solution(Exception):
    """A solution of the conditions, with one value for each variable."""

    def __init__(self, point: list[Any]) -> None:
        self.point = point


class _Stuck(Exception):
    pass


def _sign(value: Any) -> int:
    return int(value > 0) - int(value < 0)


def _variables(polynomial: Polynomial) -> list[int]:
    return list(outline(polynomial).degrees)


def _possible(state: State, formula: Formula) -> tuple[bool, bool]:
    """Whether the formula may be true, and whether it may be false, by signs alone."""
    if formula[0] == "sign":
        signs = POSITIVE
        for polynomial in formula[1]:
            signs = times(signs, state.sign_of(polynomial))
        return bool(signs & formula[2]), not signs <= formula[2]
    true, false = zip(
        (formula[0] == "and", formula[0] == "or"),
        *(_possible(state, part) for part in formula[1]),
        strict=True,
    )
    return (all(true), any(false)) if formula[0] == "and" else (any(true), all(false))


@by_identity
def _slopes(polynomial: Polynomial) -> dict[int, tuple[Polynomial, Polynomial]]:
    """The slope and the rest in each linear variable. Many branches ask for the signs of the same ones."""
    return {x: linear_parts(polynomial, x) for x, n in outline(polynomial).degrees.items() if n == 1}


def _moves_on(
    state: State, key: str, others: list[Polynomial]
) -> Iterator[tuple[tuple[Any, ...], dict[str, Any]]]:
    """Steps that use up one condition, each with a cost: cheap ones leave no new condition behind."""
    polynomial, signs = state.known[key]
    is_equation, side = signs == ZERO, -1 if signs <= NONPOSITIVE else 1
    shapes = [(len(p), outline(p).degrees) for p in others]
    for x, (slope, rest) in _slopes(polynomial).items():
        holding = [(terms, degrees[x]) for terms, degrees in shapes if x in degrees]
        if any(terms * len(polynomial) ** degree > 5 * _MOST_TERMS for terms, degree in holding):
            continue
        name = state.ring.name(x)
        direction = state.sign_of(slope) if len(slope) < 25 else state.by_coefficients(slope)
        spread = sum(degree * terms**0.25 for terms, degree in holding)
        size = (len(polynomial) if spread else 0) + spread
        if direction not in (POSITIVE, NEGATIVE):
            if len(slope) < 40:
                yield (not is_equation, 2 if direction >= NONZERO else 0.5, size), {"split": key, "for": name}
            continue
        root = times(
            times(state.sign_of(rest) if len(rest) < 25 else state.by_coefficients(rest), direction), NEGATIVE
        )  # the sign of -rest/slope
        is_free = not state.sign_of_variable(x) <= NONNEGATIVE
        if is_equation or is_free or direction == {side}:
            yield (not is_equation, not (is_free or root <= NONNEGATIVE), size), {"solve": key, "for": name}
        elif 0 in signs:
            yield (True, not root <= NONNEGATIVE, size + 1), {"split": key}
        else:
            yield (True, not root <= NONNEGATIVE, size + 1), {"bound": key, "for": name}


def _forced_move(state: State, conditions: list[tuple[str, Polynomial, Signs]]) -> dict[str, Any] | None:
    """A step that loses nothing and leaves no choice worth weighing."""
    for key, polynomial, signs in conditions:
        if signs == ZERO and len(present := _variables(polynomial)) == 1 and polynomial.total_degree() == 1:
            return {"solve": key, "for": state.ring.name(present[0])}
    for x in sorted({x for _, polynomial, _ in conditions for x in _variables(polynomial)}):
        if state.sign_of_variable(x) <= NONPOSITIVE:
            return {"solve": state.ring.name(x), "for": state.ring.name(x)}
    for _, polynomial, signs in conditions:  # it fails unless a variable is zero
        weak = [x for x in _variables(polynomial) if state.sign_of_variable(x) == NONNEGATIVE]
        if weak and signs == ZERO and len({c > 0 for c in polynomial.coeffs()}) == 1:
            return {"split": state.ring.name(weak[0])}
    for key, polynomial, signs in conditions:  # a parameter's own upper bound
        x, *more = _variables(polynomial)
        is_used = sum(x in outline(p).degrees for _, p, _ in conditions) > 1
        if (
            not more
            and is_used
            and polynomial.total_degree() == 1
            and signs <= NONPOSITIVE
            and state.sign_of_variable(x) <= NONNEGATIVE
        ):
            return {"split": key} if 0 in signs else {"bound": key, "for": state.ring.name(x)}
    for factors, _ in state.products:
        unsure = [key for key, _ in factors if len(state.known[key][1]) > 1]
        return {"split": min(unsure, key=len)}
    return None


def _moves(state: State, is_thorough: bool) -> list[dict[str, Any]]:
    conditions = list(state.conditions())
    if forced := _forced_move(state, conditions):
        return [forced]
    shortest = min((len(p) for _, p, signs in conditions if signs != NONZERO), default=0)
    options = [
        move
        for key, p, signs in conditions
        if signs != NONZERO and len(p) < (3000 if is_thorough else min(3000, 4 * shortest + 30))
        for move in _moves_on(state, key, [own for other, own, _ in conditions if other != key])
    ]
    for x in sorted({x for _, p, _ in conditions for x in _variables(p)}):
        signs = state.sign_of_variable(x)
        if len(signs) > 1 and state.ring.name(x) in state.known:
            in_equation = any(own == ZERO and x in outline(p).degrees for _, p, own in conditions)
            options.append(((not in_equation, -1 if in_equation else 1.5, 0), {"split": state.ring.name(x)}))
    options += [((True, 3, len(p)), {"split": key}) for key, p, signs in conditions if signs == NONZERO]
    ordered = [move for _, move in sorted(options, key=lambda option: option[0])]
    return list({tuple(move.items()): move for move in ordered}.values())


def _length(formula: Formula) -> int:
    return sum(map(len if formula[0] == "sign" else _length, formula[1]))


def _work(state: State) -> float:
    """Of one step on this state."""
    return 2e-4 + 1.5e-5 * len(state.known) + 8e-6 * sum(len(p) for p, _ in state.known.values())


def _by_elimination(state: State, effort: Effort, until: float, most_terms: int = 4000) -> Proof:
    """A proof by ``eliminate`` alone, breadth first. It loses solutions' values, so it gives no solution."""
    queue, seen = deque([(state, ())]), set()  # type: deque[tuple[State, tuple[str, ...]]], set[frozenset[str]]
    while queue:
        own, path = queue.popleft()
        conditions = [p for _, p, signs in own.conditions() if signs != NONZERO]
        for x in sorted({x for p in conditions for x in _variables(p)}):
            sizes = sorted(len(p) for p in conditions if outline(p).degrees.get(x) == 1)
            longer = (*path, own.ring.name(x))
            if (
                len(sizes) not in range(2, 7)
                or sizes[-1] * sizes[-2] > most_terms
                or frozenset(longer) in seen
            ):
                continue
            if effort.spent > until:
                return None
            seen.add(frozenset(longer))
            (rest,) = own.branches({"eliminate": longer[-1]})
            effort.spend(_work(own) + _work(rest))
            if rest.conflict:
                return reduce(
                    lambda proof, name: {"eliminate": name, "then": [proof]},
                    reversed(longer),
                    cast(Proof, None),
                )
            queue.append((rest, longer))
    return None


def _divisions(state: State) -> Iterator[dict[str, Any]]:
    """For each variable in which just one condition is quadratic, the rarest variable first."""
    conditions = sorted(
        ((key, p) for key, p, signs in state.conditions() if signs != NONZERO), key=lambda own: len(own[1])
    )
    holding = {
        x: [(key, p) for key, p in conditions if x in outline(p).degrees] for x in range(state.ring.nvars())
    }
    for x in sorted(holding, key=lambda x: len(holding[x])):
        higher = [(key, p) for key, p in holding[x] if p.degrees()[x] > 1]
        if len(higher) == 1 and higher[0][1].degrees()[x] == 2:
            ((key, p),) = higher
            for other, q in holding[x]:
                if other != key and len(p) * len(q) < _MOST_TERMS:
                    yield {"divide": key, "by": other, "for": state.ring.name(x)}


def _by_division(state: State, effort: Effort, until: float, may_divide: bool = True) -> Proof:
    """A quadratic, such as a discriminant, is compared with its value where a linear condition is 0.
    What is left is linear, and is eliminated. Products are split first.
    """
    unsure = [key for factors, _ in state.products for key, _ in factors if len(state.known[key][1]) > 1]
    moves = [{"split": unsure[0]}] if unsure else _divisions(state) if may_divide else []
    for move in moves:
        proofs: list[Proof] = []
        for branch in state.branches(move) if effort.spent < until else ():
            effort.spend(3 * _work(branch))
            proof = None
            if not branch.conflict:
                proof = _by_elimination(branch, effort, min(until, effort.spent + 0.25), _MOST_TERMS)
                proof = proof or _by_division(branch, effort, until, may_divide and "split" in move)
                if not proof:
                    break
            proofs.append(proof)
        if len(proofs) == 3:
            return move | {"then": proofs}
    return None


class Search:
    """Depth first, allowing ever more departures from the cheapest step; z3 takes what is left."""

    def __init__(self, seconds: float, effort: Effort | None = None) -> None:
        """``seconds`` of work are for each conjunction, within the ``effort`` of the whole search."""
        self._seconds, self.effort, self.end, self._until = seconds, effort or Effort(), 0.0, 0.0
        self._sample, self._was_limited = random.Random(0), False

    def _look_for_solution(self, state: State) -> None:
        conditions = sorted(((p, signs) for _, p, signs in state.conditions()), key=lambda one: len(one[0]))
        if state.products or any(signs == ZERO for _, signs in conditions):
            return
        signs = [
            max(state.sign_of_variable(x), key=lambda sign: (sign != 0, sign))
            for x in range(state.ring.nvars())
        ]
        for trial in range(12 if sum(len(p) for p, _ in conditions) < 3000 else 2):
            point = [sign * self._sample.choice(_TRIAL_VALUES[: 1 + trial]) for sign in signs]
            if all(_sign(p(*point)) in own for p, own in conditions):
                raise Solution(point)

    def _follow(self, state: State, move: dict[str, Any], departures: int, depth: int) -> Proof:
        proofs = []
        for branch in state.branches(move):
            try:
                proofs.append(self._deepen(branch, departures, depth + 1))
            except Solution as found:
                if branch.replacement:
                    x, top, bottom = branch.replacement
                    found.point[x] = top(*found.point) / bottom(*found.point)
                raise
        return move | {"then": proofs}

    def _deepen(self, state: State, departures: int, depth: int) -> Proof:
        self.effort.spend(_work(state) * (1 if state.conflict else 3))
        if state.conflict:
            return None
        if (
            self.effort.spent > self._until
            or depth > _DEEPEST
            or sum(len(p) for p, _ in state.known.values()) > _MOST_TERMS
        ):
            raise _Stuck
        self._look_for_solution(state)
        moves = _moves(state, departures > 0)
        self._was_limited |= not departures
        for rank, move in enumerate(moves):
            if rank > 2 * departures:
                self._was_limited = True
                break
            with suppress(_Stuck):
                return self._follow(state, move, departures - (rank + 1) // 2, depth)
        raise _Stuck

    def _attempt(self, state: State, forgotten: frozenset[str], departures: int) -> Proof:
        if not forgotten:
            return self._deepen(state, departures, 0)
        return self._follow(state, {"forget": sorted(forgotten)}, departures, 0)

    def _round(self, state: State, subsets: dict[frozenset[str], int], seconds: float, until: float) -> Proof:
        """Try each subset, given by what it forgets, with the departures that it has come to."""
        unfinished: list[frozenset[str]] = []
        for forgotten in list(subsets):
            if self.effort.spent > until:
                break
            if forgotten not in subsets or (forgotten and any(forgotten <= other for other in unfinished)):
                continue
            self._was_limited, self._until = False, min(until, self.effort.spent + seconds)
            try:
                return self._attempt(state, forgotten, subsets[forgotten])
            except Solution as found:
                known = ((key, *state.known[key]) for key in forgotten)
                failed = {key for key, p, signs in known if _sign(p(*found.point)) not in signs}
                if not failed:
                    raise
                for solved in [one for one in subsets if one >= failed]:
                    del subsets[solved]
            except _Stuck:
                if self.effort.spent > self._until:
                    unfinished.append(forgotten)
                elif self._was_limited:
                    subsets[forgotten] += 1
                else:
                    del subsets[forgotten]
        return None

    def _by_smt(self, state: State, seconds: float) -> Proof:
        if seconds <= 0 or sum(len(p) for _, p, _ in state.conditions()) > 400:
            return None
        verdict = smt.decide(smt.as_formula(state), seconds)
        self.effort.spend(seconds if verdict is None else 0.02)
        if isinstance(verdict, dict):
            values = (verdict.get(x, Fraction(1)) for x in range(state.ring.nvars()))
            raise Solution([fmpq(value.numerator, value.denominator) for value in values])
        return {"smt": True} if verdict is False else None

    def _conjunction(self, state: State) -> Proof:
        """A condition that plays no part can swamp the others, so subsets are tried too, small ones first.

        A solution of one subset rules out every subset that it also solves.
        """
        self._look_for_solution(state)
        if proof := _by_elimination(state, self.effort, min(self.end, self.effort.spent + 0.25)):
            return proof
        is_long = any(len(p) > 100 for _, p, _ in state.conditions())
        if is_long and (proof := _by_division(state, self.effort, (2 * self.effort.spent + self.end) / 3)):
            return proof
        keys = sorted((key for key, _, _ in state.conditions()), key=len, reverse=True)[:_MOST_OPTIONAL]
        dropped = (one for n in range(len(keys) - 1, 0, -1) for one in itertools.combinations(keys, n))
        ordered = sorted(map(frozenset, dropped), key=lambda one: (-len(one), -sum(map(len, one))))
        subsets = dict.fromkeys([frozenset[str](), *ordered], 0)
        for share, slices in ((0.6, (0.2, 1.5, 1.5)), (0.7, (3, 3, 6, 6, 12))):
            until = self.effort.spent + share * (self.end - self.effort.spent)
            for seconds in slices:
                if proof := self._round(state, subsets, seconds, until):
                    return proof
            if proof := self._by_smt(state, share / 2 * (self.end - self.effort.spent)):
                return proof
        raise _Stuck

    def _cases(self, state: State) -> Proof:
        self.effort.spend(_work(state))
        if state.conflict:
            return None
        self.effort.spend(4e-6 * sum(_length(part) for _, parts in state.disjunctions for part in parts))
        if self.effort.is_spent:
            raise _Stuck
        live = []
        for n, (_, parts) in enumerate(state.disjunctions):
            outlooks = [_possible(state, part) for part in parts]
            if all(may_fail for _, may_fail in outlooks):
                live.append((sum(may_hold for may_hold, _ in outlooks), n))
        if not live:
            state.disjunctions, self.end = [], min(self.effort.spent + self._seconds, self.effort.limit)
            return self._conjunction(state)
        move = {"cases": min(live)[1]}
        return move | {"then": list(map(self._cases, state.branches(move)))}

    def refutation(self, state: State) -> tuple[bool, Proof]:
        """Whether a proof was found that the state has no solution, and the proof. May raise ``Solution``."""
        try:
            return True, self._cases(state)
        except _Stuck:
            return False, None
