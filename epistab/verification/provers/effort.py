"""The budget of a search, counted in work done so that the machine does not change a verdict.

One unit is about a second on a common laptop. The clock is only a backstop, in ``checked_proof``.
"""

import math
from dataclasses import dataclass


@dataclass
class Effort:
    limit: float = math.inf
    spent: float = 0.0

    def spend(self, amount: float) -> None:
        self.spent += amount

    @property
    def is_spent(self) -> bool:
        return self.spent > self.limit
