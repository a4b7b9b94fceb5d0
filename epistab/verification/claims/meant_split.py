"""The new infections that a claimed formula for R0 may rest on.

The default split goes by the look of the terms, and can miss what an author meant. So before a formula is
refuted, every choice of the debatable terms is tried against it. A match only adds a reading, which is then
judged like any other.
"""

from collections.abc import Iterator, Mapping
from itertools import islice, product

import numpy as np
import sympy as sp

from epistab.model.claims.statements import R0, Claim, Comparison, atoms
from epistab.model.equilibrium_sets import DFE
from epistab.model.model import Model
from epistab.symbolic.algebra.jacobian import jacobian_of
from epistab.symbolic.threshold.other_splits import as_split, debatable_terms
from epistab.verification.provers.signs.reduction import stated_values

_MOST_TERMS, _MOST_MATCHES = 12, 3


def _claimed(claim: Claim) -> Iterator[sp.Expr]:
    for atom in atoms(claim.conclusion):
        if isinstance(atom, Comparison) and atom.operator == "==" and R0 in (atom.left, atom.right):
            yield atom.right if atom.left == R0 else atom.left


def splits_that_give(
    model: Model, state: Mapping[sp.Symbol, sp.Expr], claim: Claim, is_opened: bool
) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """Those for which f in R0 == f is an eigenvalue of F V^-1 at the disease-free ``state``, at one point."""
    at_rest = {mark: state[x] for x, mark in DFE.marked(model.states).items()}
    formulas = [f.xreplace(at_rest) for f in _claimed(claim)]
    if not formulas or len(model.infected) > _MOST_TERMS:
        return
    names = sorted(sp.Tuple(*model.parameters, *state.values(), *formulas).free_symbols, key=str)
    point = dict(
        zip(names, map(sp.Float, np.random.default_rng(0).uniform(0.1, 0.4, len(names))), strict=True)
    )
    point |= stated_values(model, claim.hypotheses)

    def number(formula: sp.Expr) -> complex:
        value = sp.N(formula.xreplace(state).xreplace(point))
        return complex(value) if value.is_number and value.is_finite else np.nan

    def slopes(rates: Mapping[sp.Symbol, sp.Expr]) -> np.ndarray:
        matrix = jacobian_of([rates.get(x, sp.S.Zero) for x in model.infected], model.infected)
        return np.array([number(entry) for entry in matrix]).reshape(matrix.shape)

    sure, others = debatable_terms(model, is_opened)
    parts = [(pair, own) for pair in others if (own := slopes({pair[0]: pair[1].value})).any()]
    if not 0 < len(parts) <= _MOST_TERMS:
        return
    whole, fixed = slopes(dict(zip(model.states, model.rhs, strict=True))), slopes(as_split(model, sure))
    choices = np.array(list(product((0, 1), repeat=len(parts))))
    gains = fixed + np.tensordot(choices, [own for _, own in parts], 1)
    for value in map(number, formulas):
        pencils = gains - value * (gains - whole)
        if np.isfinite(pencils).all():
            sizes = np.linalg.svd(pencils, compute_uv=False)
            matches = choices[sizes[:, -1] <= 1e-11 * (1 + abs(value)) * np.abs(whole).max()]
            for chosen in islice(matches, _MOST_MATCHES):
                kept = [*sure, *(pair for (pair, _), is_kept in zip(parts, chosen, strict=True) if is_kept)]
                if any(term.sign > 0 for _, term in kept):
                    yield as_split(model, kept)
