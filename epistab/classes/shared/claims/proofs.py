"""Writes a claim as one about an ordinary model that implies it, with inequalities alone."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace

import sympy as sp

from epistab.classes.shared.claims.enclosure import (
    Enclosure,
    Knowledge,
    keeping_parameters,
    require_differentiable,
)
from epistab.classes.shared.claims.hosts import doubt_in_general
from epistab.classes.shared.domain import surfaces
from epistab.classes.shared.study import Study, study_of
from epistab.model.claims.measures import Measure
from epistab.model.claims.statements import (
    COUNT,
    R0,
    Claim,
    Comparison,
    Connective,
    Statement,
    atoms,
    conjuncts,
    symbols_of,
)
from epistab.model.domain import POSITIVE, Domain
from epistab.model.equilibrium_sets import DFE
from epistab.model.language.writing import LanguagePrinter
from epistab.model.model import Model
from epistab.runtime.errors import NotApplicable
from epistab.symbolic.algebra.jacobian import jacobian_of, switches_on
from epistab.verification.claims.by_theorems import certificate_of, domains_in
from epistab.verification.claims.claim_model import zeros_of
from epistab.verification.claims.predicates.stability import Stable
from epistab.verification.claims.verdicts import Verdict
from epistab.verification.claims.verify import verify
from epistab.verification.refutation.estimates import binds_endemic, speaks_of_endemic

_UNSETTLED = "its sign conditions were not settled"


def _written(formula: sp.Basic) -> str:
    if formula is sp.true or formula is sp.false:
        return "(0 < 1)" if formula else "(1 < 0)"
    return f"({LanguagePrinter().doprint(formula)})"


def _averaged_in(claim: Claim) -> set[Measure]:
    parts = (e for s in (claim.hypotheses, claim.conclusion) for own in atoms(s) for e in own.expressions)
    return {m for e in parts for m in e.atoms(Measure) if m.args[0].name == ".averaged_R0"}


def _domains(model: Model, claim: Claim) -> dict[sp.Symbol, Domain]:
    """With each zero that the hypotheses allow, and a single point where one such as u == 0 fixes it."""
    found = domains_in(model, claim, POSITIVE)
    for p in zeros_of(model, claim):
        if found[p].lower == 0:
            found[p] = replace(found[p], lower_open=False)
    for own in conjuncts(claim.hypotheses):
        if isinstance(own, Comparison) and own.operator == "==":
            for p, value in ((own.left, own.right), (own.right, own.left)):
                if p in found and value.is_number:
                    found[p] = Domain(value, value, False, False)
    return found


def _domains_given(model: Model, claim: Claim, kept: Iterable[Statement]) -> dict[sp.Symbol, Domain]:
    """To drop a hypothesis such as d == u, beside u == 0, would make d positive again."""
    return _domains(model, replace(claim, hypotheses=Connective("and", tuple(kept))))


def _split_exponentials(model: Model, claim: Claim) -> list[sp.Basic]:
    """Identities exp(a + b) == exp(a)*exp(b), since closed forms are written in the factors."""
    parts = (e for s in (claim.hypotheses, claim.conclusion) for own in atoms(s) for e in own.expressions)
    split = {f: sp.expand(f) for e in parts for f in e.atoms(sp.exp) if f.free_symbols <= {*model.parameters}}
    return [sp.Eq(f, factors, evaluate=False) for f, factors in split.items() if factors.is_Mul]


class _Reduction(ABC):
    def __init__(self, claim: Claim) -> None:
        self.claim = claim

    @abstractmethod
    def _number(self, formula: sp.Expr) -> sp.Expr: ...

    @abstractmethod
    def _stability(self, statement: Stable, is_wanted: bool, is_denied: bool) -> sp.Basic: ...

    def _text(self, statement: Statement, is_wanted: bool, is_denied: bool = False) -> str:
        """Sufficient conditions may stand only for what is to be shown, and necessary ones for what is given.

        Under a 'not', the two change places.
        """
        if isinstance(statement, Comparison):
            write = LanguagePrinter().doprint
            formulas = list(map(self._number, (statement.left, statement.right, *statement.pieces)))
            if any(f.has(Measure) for f in formulas):
                raise NotApplicable("it names a number that has no formula")
            left, right, *pieces = map(write, formulas)
            # What was divided by must not vanish, even where SymPy has cancelled it.
            own = [f"{left} {statement.operator} {right}", *(f"{piece} == {piece}" for piece in pieces)]
            return f"({' and '.join(own)})"
        if isinstance(statement, Connective):
            if statement.word == "not":
                return f"(not {self._text(statement.parts[0], not is_wanted, True)})"
            parts = [self._text(part, is_wanted, is_denied) for part in statement.parts]
            return f"({f' {statement.word} '.join(parts)})" if parts else ""
        if not isinstance(statement, Stable):
            raise NotApplicable("no method proves it")
        return _written(self._stability(statement, is_wanted, is_denied))

    def _proof(self, model: Model, given: Iterable[str], wanted: str) -> Verdict | None:
        hypotheses = " and ".join(filter(None, given))
        text = f'claim "{self.claim.name}": {f"{hypotheses} => " if hypotheses else ""}{wanted}'
        found = verify(replace(model, notes=()), [(text, None)], prove_only=True)
        verdict = replace(found[0], steps=(*((note,) for note in found.notes), *found[0].steps))
        return verdict if verdict.verdict in ("proved", "vacuous") else None

    def _explained(self, found: Verdict, *reasons: str) -> Verdict:
        last = f"What remains is this claim about the ordinary model: {found.statement}"
        steps = (*((reason,) for reason in (*reasons, last)), *found.steps)
        method = f"reduced to sign conditions; {found.method}"
        return replace(found, statement=self.claim.text, method=method, steps=steps)


class _ByEquilibria(_Reduction):
    """For a class that has the equilibria and R0 of an ordinary model."""

    def __init__(self, study: Study, claim: Claim) -> None:
        super().__init__(claim)
        self.study, self.domains = study, _domains(study.model, claim)
        self.ordinary = study.for_proofs(self.domains)
        self.in_conclusion = set(symbols_of(claim.conclusion))  # and in the conditions that stand for it

    def _number(self, formula: sp.Expr) -> sp.Expr:
        return formula

    def _stability(self, statement: Stable, is_wanted: bool, is_denied: bool) -> sp.Basic:
        place, claim = statement.place, self.claim
        if is_denied or not is_wanted:
            raise NotApplicable("stability is a hypothesis, or is denied")
        is_bound = binds_endemic(claim.hypotheses, claim.conclusion)
        if place != DFE and not is_bound and statement is not claim.conclusion:
            raise NotApplicable("it joins the stability of endemic states to other statements")
        rates = sp.Tuple(*self.study.model.rhs, *self.ordinary.rhs)
        if switches_on(rates, rates.free_symbols - set(self.ordinary.parameters)):
            raise NotApplicable("the equations may have a jump or a corner at an equilibrium")
        zeros = dict.fromkeys(self.ordinary.infected if place == DFE else (), sp.S.Zero)
        require_differentiable(jacobian_of(self.ordinary.rhs, self.ordinary.states).xreplace(zeros))
        if statement.side > 0 and surfaces(self.ordinary):
            raise NotApplicable("a disturbance that grows may break an equality that is assumed")
        conditions = self.study.sign_conditions(place == DFE, statement.side < 0, self.domains)
        self.in_conclusion |= conditions.free_symbols
        return conditions.xreplace(place.marked(self.ordinary.states))

    def _attempts(self) -> Iterator[tuple[Model, list[str], str]]:
        """Models with hypotheses, and the reason for any that are added.

        The first is without the parameters that the ordinary model lacks, such as the order or a kernel's
        rates. The second keeps them, and ties the integrals to them.
        """
        model, claim, hypotheses = self.ordinary, self.claim, conjuncts(self.claim.hypotheses)
        used = sp.Tuple(*model.rhs, *model.initial.values(), *model.dfe.values())
        unused = {p for p in model.parameters if not used.has(p)}
        kept = [h for h in hypotheses if not symbols_of(h) & unused]
        left = _domains_given(self.study.model, claim, kept)
        is_same = all(left[p] == self.domains[p] for p in self.study.model.parameters if p not in unused)
        if is_same and not self.in_conclusion & unused:
            yield model, [self._text(h, False) for h in kept], ""
        named = symbols_of(claim.hypotheses, claim.conclusion)
        constants = self.study.constants_for_proofs(self.domains)
        constants = {name: f for name, f in constants.items() if used.has(name) and f.free_symbols & named}
        if constants or (named | self.in_conclusion) & unused:
            ties = [f"{name} == {_written(f)}" for name, f in constants.items()]
            reason = f" Its integrals have closed forms: {' and '.join(ties)}." if ties else ""
            facts = (*self.study.ordered_limits(), *_split_exponentials(model, claim))
            given = [*(self._text(h, False) for h in hypotheses), *ties, *map(_written, facts)]
            yield keeping_parameters(model, {x.name for x in named}), given, reason

    def proof(self) -> Verdict:
        wanted = self._text(self.claim.conclusion, True)
        for model, given, reason in self._attempts():
            if found := self._proof(model, given, wanted):
                return self._explained(
                    found,
                    "An ordinary model has the same equilibria and R0, and stability follows from the signs "
                    f"of formulas in its Jacobian.{reason}",
                )
        raise NotApplicable(_UNSETTLED)


class _ByThreshold(_Reduction):
    """For claims about R0 and the disease-free state, where rates vary with season or place."""

    known: Knowledge

    def __init__(self, enclosure: Enclosure, claim: Claim) -> None:
        super().__init__(claim)
        self.enclosure = enclosure
        self.averaged = _averaged_in(claim)

    def _number(self, formula: sp.Expr) -> sp.Expr:
        own, rule = self.enclosure, {R0: self.known.r0}
        if self.known.averaged is not None:
            rule |= dict.fromkeys(self.averaged, self.known.averaged)
        if own.is_uniform:
            rule |= {name: own.rest.get(x, sp.S.Zero) for x, name in DFE.marked(own.ordinary.states).items()}
        formula = formula.xreplace(rule)
        if formula.has(COUNT) or any("." in x.name[1:] for x in formula.free_symbols):
            raise NotApplicable("it names a state that has no formula")
        return formula

    def _stability(self, statement: Stable, is_wanted: bool, is_denied: bool) -> sp.Basic:
        """At R0 = 1 the nonlinear terms decide, so the state may be stable or unstable there."""
        if statement.place != DFE:
            raise NotApplicable("it names a state that has no formula")
        low, high = (self.known.r0, 1) if statement.side < 0 else (1, self.known.r0)
        return sp.Lt(low, high) if is_wanted else sp.Le(low, high)

    def _is_plain(self, statement: Statement) -> bool:
        """Whether it is about the parameters alone."""
        return symbols_of(statement) <= set(self.enclosure.ordinary.parameters) and all(
            isinstance(own, Comparison) and not sp.Tuple(*own.expressions).has(Measure)
            for own in atoms(statement)
        )

    def proof(self) -> Verdict:
        own, hypotheses = self.enclosure, conjuncts(self.claim.hypotheses)
        model, plain = own.averages.model, list(filter(self._is_plain, hypotheses))
        domains, left = _domains(model, self.claim), _domains_given(model, self.claim, plain)
        if any(left[p] != domains[p] for p in model.parameters):
            raise NotApplicable("a hypothesis that is not about the parameters alone lets one of them vanish")
        for self.known in own.knowledge(bool(self.averaged), domains):  # noqa: B020
            ranges, wanted = list(map(_written, own.ranges)), self._text(self.claim.conclusion, True)
            given = [*(self._text(h, False) for h in hypotheses), *map(_written, self.known.facts)]
            if not (found := self._proof(own.model, given + ranges, wanted)):
                continue
            given = [self._text(h, False) for h in plain]
            needs = [need for need in dict.fromkeys(self.known.needs) if need is not sp.true]
            for need in needs:
                if not self._proof(own.model, given + ranges, _written(need)):
                    meant = need.xreplace({name: meaning for meaning, name in own.names.items()})
                    raise NotApplicable(f"the threshold theorem needs {meant} throughout, which is not shown")
            meanings = "; ".join(f"{name} for {meaning}" for meaning, name in own.names.items())
            return self._explained(
                found,
                f"Numbers in ranges stand for what varies or has no formula: {meanings}.",
                f"Proved throughout those ranges: {' and '.join(map(_written, needs))}.",
                "So R0 - 1 has the sign of the growth at the disease-free state (Wang and Zhao), and R0 lies "
                "between its values for the least and the most favourable constant rates, or below the "
                "greater if the infected are lost at an end. With one infected state it is that of the mean "
                "rates under seasons, and at least that in a closed habitat.",
            )
        raise NotApplicable(_UNSETTLED)


def proof_of(model: Model, claim: Claim) -> Verdict:
    """Or else ``NotApplicable``. Its certificate holds the model and the claim, to be proved again."""
    study = study_of(model)
    study.require_covered(_domains(model, claim), claim)
    if speaks_of_endemic(claim):
        study.require_endemic_covered()
    symbols = symbols_of(claim.hypotheses, claim.conclusion)
    if (R0 in symbols or _averaged_in(claim)) and (doubt := doubt_in_general(study)):
        raise NotApplicable(doubt)
    enclosure = study.enclosure({x.name for x in symbols})
    found = (_ByThreshold(enclosure, claim) if enclosure else _ByEquilibria(study, claim)).proof()
    return replace(found, certificate=certificate_of(model, claim, found.verdict))
