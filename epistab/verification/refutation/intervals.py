"""SymPy expressions in ball arithmetic."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import sympy as sp
from flint import arb, arb_mat

from epistab.symbolic.stability.routh_hurwitz import root_counts, routh_rows

BITS = 256
_METHODS = {"exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"}


def enclosure(expression: sp.Expr, balls: Mapping[sp.Symbol, Any]) -> Any:
    """A ball that holds the value; not finite where the value is undefined or cannot be enclosed."""
    if expression.is_Rational:
        return arb(expression.p) / expression.q
    if not expression.args:
        return (
            balls[expression]
            if expression in balls
            else {sp.pi: arb.pi(), sp.E: arb.const_e()}.get(expression, arb.nan())
        )
    name = type(expression).__name__
    if name not in _METHODS | {"Add", "Mul", "Pow", "Abs", "Max", "Min"}:
        return arb.nan()
    parts = [enclosure(part, balls) for part in expression.args]
    if name == "Pow":
        return parts[0] ** int(expression.exp) if expression.exp.is_Integer else parts[0] ** parts[1]
    if name in _METHODS or name == "Abs":
        return abs(parts[0]) if name == "Abs" else getattr(parts[0], name)()
    return reduce({"Add": arb.__add__, "Mul": arb.__mul__, "Max": arb.max, "Min": arb.min}[name], parts)


def unstable_roots(matrix: sp.MatrixBase, balls: Mapping[sp.Symbol, Any]) -> int | None:
    """By Routh's table in ball arithmetic; None if a pivot's sign is not certain."""
    polynomial = arb_mat([[enclosure(entry, balls) for entry in row] for row in matrix.tolist()]).charpoly()
    rows, zero_rows, zero_pivots = routh_rows(
        polynomial.coeffs()[::-1], lambda entry: not (entry > 0 or entry < 0)
    )
    if zero_rows or zero_pivots:
        return None
    return root_counts([row[0] > 0 for row in rows], [])[0]
