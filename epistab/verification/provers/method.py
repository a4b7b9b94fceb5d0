"""The protocol of a method of proof. ``listed.py`` lists the methods."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

from epistab.model.claims.statements import Claim
from epistab.model.model import Model
from epistab.verification.certificates.kernel import Formula

Witness: TypeAlias = dict[str, Any]  # plain data, which goes into the certificate


@dataclass(frozen=True)
class ProofMethod:
    """``search`` is not trusted. It gives witnesses for a predicate, if the method ``applies`` to that.

    ``check`` takes a ``Translation``, the predicate and one witness. It gives sign conditions under
    which that witness proves the predicate, or raises ``NotApplicable``. Every witness has a ``route``,
    0 or 1, that picks the criteria for the rest of the claim: R0 and Descartes, or Hurwitz and Sturm.
    """

    name: str
    applies: Callable[[Model, Any], bool]
    search: Callable[[Model, Claim, Any], Iterable[Witness]]
    check: Callable[[Any, Any, Witness], Formula]


@dataclass(frozen=True)
class Plan:
    """How one part of a conclusion is to be proved."""

    method: ProofMethod
    witness: Witness
