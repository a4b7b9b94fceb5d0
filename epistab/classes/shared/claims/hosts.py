"""Whether the disease-free state has anybody to infect. Without hosts, R0 is 0 for any infection."""

from contextlib import suppress
from dataclasses import replace

from epistab.classes.shared.criteria import MOST_STATES, with_balanced_rates
from epistab.classes.shared.results import Reproduction
from epistab.classes.shared.study import Study
from epistab.runtime.errors import BudgetExceeded, NotApplicable
from epistab.symbolic.equilibria.disease_free import disease_free_state
from epistab.symbolic.threshold.hosts import missing_hosts


def doubt_at(study: Study, number: Reproduction) -> str:
    """At the model's values."""
    return missing_hosts(study.ordinary, {x: number.dfe[x.name] for x in study.model.states})


def doubt_in_general(study: Study) -> str:
    """For hosts that only die, grow or are vaccinated, and not for those that die out at some values."""
    if study.model.infected and len(study.names) <= MOST_STATES and not study.is_supplied:
        with suppress(NotApplicable, BudgetExceeded):
            bare = with_balanced_rates(replace(study.ordinary, values={}))
            return missing_hosts(bare, disease_free_state(bare).state)
    return ""
