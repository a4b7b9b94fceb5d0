"""The outcome of one cross-check."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from epistab.runtime.display import Displayable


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


def relative_gap(first: Iterable[complex], second: Iterable[complex], floor: float = 0) -> float:
    """The largest relative difference between two lists, in which sizes below ``floor`` count as that."""
    a, b = np.array(list(first)), np.array(list(second))
    return float(
        (np.abs(a - b) / np.maximum(np.maximum(np.abs(a), np.abs(b)), floor or 1e-300)).max(initial=0)
    )
