"""The protocol of a method of proof. ``listed.py`` lists the methods."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

from epistab.model.model import Model
from epistab.verification.certificates.kernel import Formula

Witness: TypeAlias = dict[str, Any]  # plain data, which goes into the certificate


@dataclass(frozen=True)
class ProofMethod:
    """``search`` is not trusted. It gives witnesses for an atom that the method ``applies`` to.

    ``check`` takes a ``Translation``, the atom and one witness. It gives sign conditions under which that
    witness proves the atom, or raises ``NotApplicable``. Its ``route`` picks the criteria for the rest
    of the claim: 0 for R0 and Descartes, 1 for Hurwitz and Sturm, and 2 for finer bounds on exponentials.
    """

    name: str
    applies: Callable[[Model, Any], bool]
    search: Callable[[Any, Any], Iterable[Witness]]
    check: Callable[[Any, Any, Witness], Formula]


@dataclass(frozen=True)
class Plan:
    """How one part of a conclusion is to be proved."""

    method: ProofMethod
    witness: Witness
