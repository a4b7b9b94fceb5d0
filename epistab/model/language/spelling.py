"""Names without a value that were probably meant otherwise: slips of the pen, and products without a sign."""

import re
from collections.abc import Collection, Iterable, Sequence

import sympy as sp

from epistab.model import names
from epistab.model.language.declarations import Declarations
from epistab.model.language.expressions import Doubt
from epistab.runtime.errors import ModelError


def _note_product(
    found: Declarations, symbol: sp.Symbol, factors: list[str], rates: Sequence[sp.Expr]
) -> None:
    """Whether a name such as dI may stand for d*I.

    That is likely where it does not multiply I, and in a file that leaves out the sign of a product
    elsewhere. The longer the coefficient would be, the more evidence it takes.
    """
    terms = sp.Tuple(*(term for f in rates for term in sp.Add.make_args(f) if term.has(symbol)))

    def multiplies(states: Iterable[str]) -> bool:
        held = list(map(sp.Symbol, states))
        # Integrals, delays and laplace vanish with their state. Functions such as exp are SymPy's own.
        operators = (own for own in terms.atoms(sp.Function) if not hasattr(sp, type(own).__name__))
        held += [own for own in (*operators, *terms.atoms(sp.Integral)) if own.has(*held)]
        return not terms.xreplace(dict.fromkeys(held, sp.S.Zero)).has(symbol)

    (front, *held), is_pasted = factors, found.scope.has_unsigned_product
    # A rate may also be named for the state that it leads to, but then that state does not lose it.
    own = (f for x, f in zip(found.states, rates, strict=False) if x.name in held)
    is_lost = any(t.has(symbol) and t.could_extract_minus_sign() for f in own for t in sp.Add.make_args(f))
    is_needed = len(front) == 1 or is_pasted or is_lost
    is_rate = multiplies(held if is_needed else [*held, *map(str, found.states)])
    is_short = names.is_letter(front)
    if is_short or not is_rate:
        _note_glued(found, symbol, factors, not is_rate or is_pasted)


def _note_glued(found: Declarations, symbol: sp.Symbol, factors: list[str], is_likely: bool) -> None:
    note = f"{symbol} is read as one parameter. For a product, write {'*'.join(factors)}"
    found.scope.note(Doubt(f"{note}, or else add 'assume {symbol} > 0'.") if is_likely else f"{note}.")


def _other_notation(name: str, states: Collection[str], indices: Collection[str]) -> str:
    """What papers mean by N_tau, or by beta_j where j is an index."""
    if (delayed := re.fullmatch(r"(.+?)_?(tau_?\d*)", name)) and delayed[1] in states:
        return f"{delayed[1]}(t - {delayed[2]})"
    family, _, subscript = name.rpartition("_")
    return f"{family}[{','.join(subscript)}]" if family and subscript and {*subscript} <= {*indices} else ""


def check_spelling(
    found: Declarations,
    values: Collection[sp.Symbol],
    generated: set[str],
    parameters: Sequence[sp.Symbol],
    rhs: Sequence[sp.Expr],
    written: Sequence[sp.Expr],
) -> None:
    scope = found.scope
    given = {names.family_of(statement.name) for statement in found.of_kind("given")}
    unknown = [p for p in parameters if names.family_of(p.name) not in scope.declared | given]
    used = {names.family_of(s.name) for s in scope.first_use}
    unused = {names.family_of(p.name) for p in values} - used
    greek = {name for name in used if names.stem(name) in names.GREEK}
    declared, states = scope.declared - generated, set(scope.states) - generated
    known = declared | scope.functions.keys() | greek
    delays = {str(p) for delay in scope.delay_lines for p in delay.free_symbols}
    for name, symbol in {names.family_of(p.name): p for p in unknown}.items():
        if name == "dt" or (re.fullmatch(r"d[WB]_?[\dt]?", name) and name[1:] not in scope.states):
            raise ModelError(
                f"'{name}' looks like a differential. Noise is not supported, and an equation is written "
                f"S' = .... If it is a parameter, give it a value or add 'assume {name} > 0'",
                scope.first_use.get(symbol),
            )
        letter, _, subscript = name.partition("_")
        meant = names.misspelling_of(name, known | {"exp", "sqrt", "tanh", "log"}, unused)
        pieces = declared | (known - {name}) | {own for own in used - generated if len(own) == 1}
        glued = names.split_glued(name, pieces) or []
        if any(piece in states for piece in glued):
            meant = "*".join(glued)
        elif not meant and (advice := _other_notation(name, states | scope.varying, scope.ranges)):
            note = f"{name} is read as one constant. Write {advice}, or else add 'assume {name} > 0'."
            scope.note(Doubt(note))
        elif not meant and (factors := names.coefficient_and_states(name, states | scope.varying)):
            _note_product(found, symbol, factors, rhs if states.issuperset(factors[1:]) else written)
        elif not meant and not names.is_letter(name):  # as μN beside μ and N, or the a₁τ of an exponent
            factors = names.split_glued(name, (pieces | used) - {name} - generated)
            if factors := factors or names.coefficient_and_states(name, delays):
                _note_glued(
                    found,
                    symbol,
                    factors,
                    scope.has_unsigned_product or factors[-1][0] in "NK" or factors[-1] in delays,
                )
            elif scope.has_unsigned_product and not (names.is_letter(letter) and subscript.isalnum()):
                note = f"{name} is read as one parameter. For a product, write * between its factors"
                scope.note(Doubt(f"{note}, or else add 'assume {name} > 0'."))
        if meant:
            raise ModelError(
                f"'{name}' has no value. Did you mean '{meant}'? "
                f"If it is a parameter of its own, give it a value or add 'assume {name} > 0'",
                scope.first_use.get(symbol),
            )
    if unused:
        scope.note(f"Given a value but never used: {', '.join(sorted(unused))}.")
