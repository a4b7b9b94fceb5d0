"""The outcome of one cross-check."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from epistab.runtime.display import Displayable
from epistab.runtime.steps import Steps


@dataclass(frozen=True)
class Check(Displayable):
    """Two routes to one result. It is ``passed`` if their ``discrepancy`` is within the ``tolerance``."""

    name: str
    discrepancy: float
    tolerance: float
    detail: str = ""

    @property
    def passed(self) -> bool:
        return bool(self.discrepancy <= self.tolerance)


class Checked(Displayable):
    """A result that carries its cross-checks."""

    checks: tuple[Check, ...]

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)


def run_checks(steps: Steps, named: Iterable[tuple[str, Callable[[], Check]]]) -> tuple[Check, ...]:
    """The outcomes of those that apply. The others are recorded as skipped steps."""
    return tuple(filter(None, (steps.attempt(f"Check of {name}", check) for name, check in named)))


def relative_gap(first: Iterable[complex], second: Iterable[complex], floor: float = 0) -> float:
    """The largest relative difference between two lists, in which sizes below ``floor`` count as that."""
    a, b = np.array(list(first)), np.array(list(second))
    sizes = np.maximum(np.maximum(np.abs(a), np.abs(b)), floor or 1e-300)
    return float((np.abs(a - b) / sizes).max(initial=0))
