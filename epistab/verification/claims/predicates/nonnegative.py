"""``nonnegative``: solutions that start non-negative stay so."""

import random
from dataclasses import dataclass
from functools import lru_cache
from itertools import cycle, islice
from typing import Any, Self

import sympy as sp

from epistab.model.claims.reader import ClaimReader
from epistab.model.claims.statements import Comparison, Connective, Statement
from epistab.model.functions.delays import Delayed
from epistab.model.language.syntax import Node
from epistab.model.model import Model, state_limits
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.errors import ModelError
from epistab.symbolic.structure.conservation import conservation_laws
from epistab.verification.claims.predicates.long_run import OfSolutions
from epistab.verification.refutation.exact import ExactInstance
from epistab.verification.refutation.margins import Batch, Margins


@dataclass(frozen=True)
class Nonnegative(OfSolutions):
    name, arity, caveat = "nonnegative", 0, "The samples test a few states on each face of the orthant"
    wording = "solutions stay non-negative"

    @classmethod
    def read(cls, reader: ClaimReader, *arguments: Node) -> Self:
        if signed := [x for x in reader.model.states if x in reader.model.real]:
            raise ModelError(f"'nonnegative' is about all states, but {signed[0]} may be negative")
        return cls()

    def holds(self, at: ExactInstance, bound: Any) -> bool | None:
        for where, probe in _probes(at.general).items():
            if at.truth(probe, bound) is False:
                at.facts["state at which a solution leaves"] = where
                return False
        return at.beyond_reach()

    def margin(self, margins: Margins, batch: Batch) -> Array:
        return margins.of(Connective("and", tuple(_probes(batch.model).values())), batch)


@lru_cache(maxsize=4)
def _probes(model: Model) -> dict[str, Statement]:
    """A state that is zero does not fall, at a few present and past states of the domain."""
    chance, found = random.Random(0), dict[str, Statement]()
    limits = state_limits(model)
    sizes = [sp.S.Zero, sp.Rational(1, 100), sp.Rational(1, 4), sp.Integer(2), sp.Integer(1000)]
    if conservation_laws(model) or any(not isinstance(lag, Delayed) for lag in model.lags):
        return found
    for x, f in islice(cycle(zip(model.states, model.equations, strict=True)), 12 * len(model.states)):
        now, past = ({y: chance.choice(sizes) for y in model.states} for _ in range(2))
        now[x] = sp.S.Zero
        rate = f.xreplace({lag: past[lag.args[0]] for lag in model.lags}).xreplace(now)
        inside = (limit.xreplace(state) for limit in limits for state in (now, past))
        if all(own == sp.true for own in inside) and not rate.has(sp.nan, sp.zoo) and rate != 0:
            where = ", ".join(f"{y} = {value}" for y, value in now.items())
            where += "".join(f", {lag} = {past[lag.args[0]]}" for lag in model.lags)
            found[f"{where} ({x} falls)"] = Comparison(">=", rate, sp.S.Zero)
    return found
