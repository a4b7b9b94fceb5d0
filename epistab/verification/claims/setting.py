"""What a class of model gives the verifier: its claims, and for each a search for counterexamples."""

import os
import re
import shlex
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import sympy as sp
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from epistab.model.claims.statements import Claim
from epistab.model.language.expressions import PI_NOTE, Doubt
from epistab.model.model import Model
from epistab.verification.claims.verdicts import Verdict
from epistab.verification.provers.prover import Attempt

Sources: TypeAlias = Sequence[tuple[str, str | None]]  # texts of claims, each with the name of its file
Decider: TypeAlias = Callable[[Claim, "Setting"], Verdict]


class Trial(ABC):
    model_text = ""  # that a proof is about. Empty if no method of proof covers the class
    may_be_vacuous = False  # whether no sample has met the hypotheses

    def proof_by_theorems(self, vacuity: bool) -> Verdict | Attempt:
        """For a class that has no ``model_text``. With ``vacuity``, that no values meet the hypotheses."""
        return Attempt(reason="no method of proof covers this class of model")

    def early_counterexample(self) -> Verdict | None:
        """From a short search, before a proof is tried."""
        return None

    def remark_on_proof(self) -> str:
        return ""

    @abstractmethod
    def unproved(self, attempt: Attempt) -> Verdict:
        """The verdict of the full search, once this attempt at a proof has failed."""


class Setting(ABC):
    claims: Sequence[Claim]
    notes: tuple[str, ...]

    @abstractmethod
    def trial(self, claim: Claim) -> Trial: ...

    def obstacle(self, claim: Claim) -> str:
        """Why the claim can get no verdict in this model, if it cannot."""
        return ""

    def reconsidered(self, claim: Claim, verdict: Verdict, decide: Decider) -> Verdict:
        """Where the model can be taken in two ways."""
        return verdict


def misreading(model: Model) -> str:
    """Why no claim about it is decided, if so. A pi in a sine, or in a kernel's root, is the constant."""
    for note in (own for own in model.notes if isinstance(own, Doubt)):
        return f"the model may be misread. {note.removesuffix('.')}"
    rates = sp.Tuple(*model.rhs, *(model.structure.inflows.values() if model.structure else ()))
    roots = (own for own in rates.atoms(sp.Pow) if model.structure and abs(own.exp) == sp.S.Half)
    outside = rates.xreplace(dict.fromkeys((*rates.atoms(TrigonometricFunction), *roots), sp.Dummy()))
    if PI_NOTE in model.notes and outside.has(sp.pi):
        return "pi is read as 3.14159..., but may be meant as a parameter. If so, add 'assume pi > 0'"
    return ""


def _quoted(word: str) -> str:
    """In double quotes where those mean the same to a POSIX shell, cmd and PowerShell."""
    if re.fullmatch(r"[\w./=:+-]+", word):
        return word
    return shlex.quote(word) if os.name != "nt" and re.search(r'["$`\\!]', word) else f'"{word}"'


def command_line(verb: str, model: Model, settings: Mapping[str, str]) -> str:
    """The command that shows a counterexample."""
    options = (part for name, value in settings.items() for part in ("--set", f"{name}={value}"))
    return " ".join(map(_quoted, ["epistab", verb, model.source.origin or "MODEL", *options]))
