"""Ranges over which parameters are varied."""

import math
from collections.abc import Mapping

import sympy as sp

from epistab.model.model import Model
from epistab.runtime.errors import ModelError


def checked_ranges(
    model: Model, ranges: Mapping[str | sp.Symbol, tuple[float, ...]]
) -> dict[sp.Symbol, tuple[float, float]]:
    found = {}
    for name, given in ranges.items():
        if not isinstance(given, tuple | list) or len(given) < 2:
            raise ModelError(f"the range of {name} needs a low and a high end")
        low, high = given[:2]
        parameter = model.members(str(name), model.parameters, "parameter")
        if len(parameter) > 1:
            raise ModelError(f"'{name}' has several entries. Vary one, such as {parameter[0]}")
        if not (math.isfinite(low) and math.isfinite(high) and low < high):
            cause = "is empty" if low == high else "is reversed" if low > high else "is not finite"
            raise ModelError(f"the range of {name}, from {low:g} to {high:g}, {cause}")
        if parameter[0] in found:
            raise ModelError(f"'{name}' is varied twice")
        found[parameter[0]] = float(low), float(high)
    return found
