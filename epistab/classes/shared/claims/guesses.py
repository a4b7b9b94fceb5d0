"""What the author of a model may have meant otherwise. No verdict may turn on a guess at that."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp

from epistab.classes.shared.criteria import MOST_STATES
from epistab.classes.shared.study import Study
from epistab.model.model import Model
from epistab.numeric.equilibria.threshold import threshold
from epistab.runtime.errors import BudgetExceeded, ModelError, NotApplicable
from epistab.verification.claims.claim_model import readings

_REFUSALS = (NotApplicable, BudgetExceeded, ModelError)


def r0_by_other_splits(study: Study) -> Iterator[float]:
    """Of the ordinary model, with new infections that other authors may choose."""
    if any(("new_infections", x) in study.model.source.lines for x in study.model.infected):
        return
    with suppress(*_REFUSALS):
        own = threshold(study.ordinary).value
        for split in study.other_splits():
            with suppress(*_REFUSALS):
                value = threshold(replace(study.ordinary, new_infections=split)).value
                if not np.isclose(value, own, rtol=1e-9, atol=0):
                    yield value


def with_other_sizes(typed: Study, sample: Study) -> Iterator[Model]:
    """The sample, with initial values that add up to what may be the size, like the N of beta*S*I/N."""
    model = sample.model
    if not (model.initial and model.infected) or model.dfe or len(model.states) > MOST_STATES:
        return
    with suppress(*_REFUSALS):
        rest = sample.threshold().dfe
        for reading in readings(typed.ordinary):
            starts = {
                x: f.xreplace(reading.assumed).xreplace(sample.ordinary.values)
                for x, f in reading.bare.initial.items()
            }
            starts = {x: f if f.is_number else sp.Rational(rest[x.name]) for x, f in starts.items()}
            if starts and not np.isclose(float(sum(starts.values())), sum(rest.values()), rtol=1e-9, atol=0):
                yield replace(model, initial=starts)
