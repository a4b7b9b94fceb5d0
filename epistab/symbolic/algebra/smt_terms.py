"""Polynomials as terms for z3."""

from typing import Any

from epistab.symbolic.algebra.field import Polynomial


def z3_term(polynomial: Polynomial, unknowns: dict[int, Any]) -> Any:
    """``unknowns`` holds z3's variable for the number of each generator. Those that it lacks are added."""
    import z3

    products = []
    for powers, number in polynomial.terms():
        factors = [
            unknowns.setdefault(x, z3.Real(f"x{x}")) for x, power in enumerate(powers) for _ in range(power)
        ]
        products.append(z3.Product(z3.RealVal(str(number)), *factors))
    return z3.Sum(z3.RealVal(0), *products)
