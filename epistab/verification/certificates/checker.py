"""Check a certificate: rebuild the claim's obligations from its text, and replay each proof by the
kernel's rules.

It imports nothing from the search. It trusts the parser, the reduction with the derivations that it
uses, the kernel, and, for steps that are labelled so, z3.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import sympy as sp

from epistab.model.claims.reader import ClaimReader, parse_claims
from epistab.model.claims.statements import Claim
from epistab.model.language.text import without_files
from epistab.model.model import Model
from epistab.model.reader import parse_model
from epistab.model.requirements import require_constant_rates, require_well_mixed
from epistab.runtime.errors import EpistabError
from epistab.runtime.words import counted
from epistab.verification.certificates import smt
from epistab.verification.certificates.kernel import InvalidStep, Proof, State
from epistab.verification.certificates.wording import theorem, with_numbered_copies
from epistab.verification.claims.verdicts import Verdict
from epistab.verification.provers.method import Plan, ProofMethod
from epistab.verification.provers.signs.encoding import RELATIONS
from epistab.verification.provers.signs.reduction import Obligation, at_example, goals, obligations
from epistab.verification.provers.signs.translation import Remark

FORMAT = 2
APPENDIX = "Appendix: the signs that are not plain from their factors. The certificate has each case."
_BY_SUBSTITUTION, _BY_FACTORS = "substitution and coefficient signs", "factors and coefficient signs"
_MOST_REMARKS, _MOST_TERMS_SHOWN = 14, 12


@dataclass
class Replay:
    """``error`` says why a certificate fails. ``steps`` tell the proof, as far as is readable.

    ``claim`` is None if the certificate's texts were refused.
    """

    claim: Claim | None = None
    error: str = ""
    methods: list[str] = field(default_factory=list)
    steps: list[Remark] = field(default_factory=list)

    def verdict(self, certificate: Mapping[str, Any]) -> Verdict:
        assert self.claim and not self.error
        found = Verdict(self.claim.name, self.claim.text, certificate["verdict"], ", ".join(self.methods))
        return replace(found, steps=tuple(self.steps), certificate=certificate)


class _Walk:
    def __init__(self, obligation: Obligation) -> None:
        self.encoder, self.remarks = obligation.encoder, []  # type: Any, list[Remark]
        self.leaves = self.eliminations = self.substitutions = self.smt_leaves = 0

    def _shown(self, polynomial: Any, names: list[sp.Expr]) -> sp.Expr:
        if len(polynomial) > _MOST_TERMS_SHOWN:
            return sp.Symbol(f"({len(polynomial)} terms)")
        return sp.factor(self.encoder.expression(polynomial, names))

    def _tell_conflict(self, state: State, names: list[sp.Expr]) -> None:
        assert state.conflict
        factors, signs = state.conflict
        relation = next((operator for operator, own in RELATIONS.items() if own == signs), None)
        if relation and len(factors) == 1 and len(factors[0]) > 1 and len(self.remarks) < _MOST_REMARKS:
            plain = len(state.by_coefficients(factors[0])) < 3
            reason = (
                "its coefficients have the other sign" if plain else "that contradicts the other conditions"
            )
            if (shown := self._shown(factors[0], names)).free_symbols:
                need = sp.Rel(shown, 0, relation, evaluate=False)
                self.remarks.append(("It would need ", need, f", but {reason}."))

    def replay(self, state: State, proof: Proof, names: list[sp.Expr]) -> None:
        if state.conflict:
            self.leaves += 1
            if state.replacement or self.leaves < 4:
                self._tell_conflict(state, names)
            return
        if proof is None:
            raise InvalidStep("a branch ends without a contradiction")
        if "smt" in proof:
            self.leaves, self.smt_leaves = self.leaves + 1, self.smt_leaves + 1
            if smt.decide(smt.as_formula(state), 600) is not False:
                raise InvalidStep("z3 does not confirm a step that rests on it")
            return
        if "eliminate" in proof:
            self.eliminations += 1
            gone = names[state.ring.variable_to_index(proof["eliminate"])]
            if len(self.remarks) < _MOST_REMARKS:
                self.remarks.append(("Eliminate ", gone, " between the conditions that are linear in it."))
        for branch, rest in zip(state.branches(proof), proof["then"], strict=True):
            own = list(names)
            if branch.replacement:
                x, top, bottom = branch.replacement
                self.substitutions += 1
                own[x] = sp.Symbol(f"u_{self.substitutions}")
                if len(self.remarks) < _MOST_REMARKS and not top.is_zero():
                    new = (" with a new variable ", own[x], ".") if top.degrees()[x] > 0 else (".",)
                    value = self._shown(top, own) / self._shown(bottom, own)
                    self.remarks.append(("Put ", sp.Eq(names[x], value, evaluate=False), *new))
            self.replay(branch, rest, own)


def _stated(certificate: Mapping[str, Any], words: type[ClaimReader]) -> tuple[Model, Claim]:
    """The model and the claim that a certificate is about. Nothing but these two texts bears on them."""
    if certificate["format"] not in (1, FORMAT) or certificate["verdict"] not in ("proved", "vacuous"):
        raise InvalidStep("its format or verdict is not one that this version knows")
    with without_files("a certificate cannot read files"):
        model = parse_model(certificate["model"])
        (claim,) = parse_claims(certificate["claim"], model, words)
    require_well_mixed(model)
    require_constant_rates(model)
    if model.values or model.history:
        raise InvalidStep("its model gives values, but a proof is about all values")
    if claim.source != certificate["claim"]:
        raise InvalidStep("its claim is not written as definitions and assumptions, and then the claim alone")
    return model, claim


def _proofs(
    certificate: Mapping[str, Any], model: Model, claim: Claim, methods: Iterable[ProofMethod]
) -> Iterator[tuple[Obligation, Proof]]:
    named = {method.name: method for method in methods}
    if claim.directions:
        raise InvalidStep("an equivalence has a certificate for each direction")
    if claim.is_possibility and certificate["verdict"] == "proved":
        claim = at_example(model, claim, certificate["example"])
    for goal, entry in zip(
        goals(claim, certificate["verdict"] == "vacuous"), certificate["goals"], strict=True
    ):
        plan = Plan(named[entry["method"]], entry["witness"])
        yield from zip(obligations(model, claim, goal, plan), entry["proofs"], strict=True)


def _replayed(
    certificate: Mapping[str, Any], proofs: Iterable[tuple[Obligation, Proof]], found: Replay
) -> None:
    appendix: list[Remark] = []
    if "example" in certificate:
        found.methods.append("an example")
        values = (
            sp.Eq(sp.Symbol(p), sp.Rational(Fraction(own))) for p, own in certificate["example"].items()
        )
        found.steps.append(
            ("Take ", *(part for value in values for part in (value, ", ")), "for which the following holds.")
        )
    for obligation, proof in proofs:
        walk = _Walk(obligation)
        walk.replay(obligation.state(), proof, list(obligation.encoder.meanings))
        used = {
            "linear elimination": walk.eliminations,
            _BY_SUBSTITUTION: walk.substitutions,
            _BY_FACTORS: True,
        }
        found.methods += [*obligation.methods, *(() if obligation.label else filter(used.get, used))]
        found.methods += ["z3"] if walk.smt_leaves else []
        found.steps += [remark for remark in obligation.remarks if remark not in found.steps]
        word = f", {counted(walk.smt_leaves, 'case')} on the word of the SMT solver z3" * bool(
            walk.smt_leaves
        )
        if not obligation.label:
            failing = " and the conclusion does not" if certificate["verdict"] == "proved" else ""
            appendix += [(f"Suppose that the hypotheses hold{failing}.",), *walk.remarks]
            count = f" ({walk.leaves} in all{word})" if walk.leaves else ""
            appendix.append((f"Every case ends in a contradiction{count}.",))
        elif walk.substitutions or walk.eliminations or walk.smt_leaves:
            proved = (
                "By the hypotheses, " if isinstance(obligation.label[0], sp.Basic) else "",
                *obligation.label,
            )
            appendix += [] if (*proved, f"{word}.") in appendix else [(*proved, f"{word}.")]
    found.steps += [(APPENDIX,), *appendix] if appendix and found.steps else appendix
    implied = _BY_FACTORS if _BY_SUBSTITUTION in found.methods else None
    found.methods = [method for method in dict.fromkeys(found.methods) if method != implied]


def check_certificate(
    certificate: Mapping[str, Any], words: type[ClaimReader], methods: Iterable[ProofMethod]
) -> Replay:
    found = Replay()
    try:
        model, found.claim = _stated(certificate, words)
        _replayed(certificate, _proofs(certificate, model, found.claim, methods), found)
        stated = theorem(found.claim, certificate["verdict"] == "vacuous")
        found.steps = [stated, *map(with_numbered_copies, found.steps)]
    except (InvalidStep, EpistabError) as error:
        found.error = str(error)
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        StopIteration,
        RecursionError,
        ArithmeticError,
    ):
        found.error = "a step is malformed, or does not fit the conditions that the claim gives"
    return found
