"""A run that tends to no equilibrium."""

from dataclasses import dataclass

from epistab.numeric.solvers.compiled import Array


@dataclass(frozen=True, eq=False)
class Orbit:
    """A run from ``start``. Without a ``period`` it escapes."""

    names: list[str]
    start: Array
    times: Array
    states: Array
    period: float | None = None

    @property
    def turn(self) -> Array:
        return self.states[:, self.times >= self.times[-1] - (self.period or 0)]

    @property
    def fate(self) -> str:
        return f"drawn to a periodic orbit of period {self.period:.6g}" if self.period else "unbounded"
