"""A claim from bounds on all solutions, and from steps that confine their limit sets."""

from typing import Any

from epistab.verification.certificates.kernel import Formula
from epistab.verification.provers.flow.conclusions import conclude, name_equilibrium
from epistab.verification.provers.flow.confinement import confine
from epistab.verification.provers.flow.flow import Flow
from epistab.verification.provers.method import Witness
from epistab.verification.provers.signs.encoding import every
from epistab.verification.provers.signs.translation import Translation

NAMES = (
    "stable",
    "nonnegative",
    "bounded",
    "eventually",
    "persistent",
    "dies_out",
    "globally_stable",
    "no_cycle",
)


def check(translation: Translation, atom: Any, witness: Witness) -> Formula:
    flow = Flow(translation)
    if atom.name == "nonnegative":
        flow.begin(witness)
        flow.say("So by Nagumo's theorem solutions stay non-negative.", method="Nagumo's theorem")
        return every(flow.needs)
    if "equilibrium" in witness:
        name_equilibrium(flow, atom, witness["equilibrium"])
    confine(flow, witness)
    found = conclude(flow, atom)
    if atom.name == "globally_stable":
        flow.say(
            "So every limit set is this equilibrium. It is stable, since it attracts and no orbit leaves it."
        )
    return found
