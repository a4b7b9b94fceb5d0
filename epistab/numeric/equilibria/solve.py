"""Choose the strongest method that can solve a model's equilibrium equations."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp

from epistab.model.model import Model
from epistab.numeric.equilibria import groups
from epistab.numeric.equilibria.certified import certified_roots
from epistab.numeric.equilibria.roots import Root, Roots, inside_domain, nonnegative_states, refined
from epistab.numeric.equilibria.search import searched_roots
from epistab.numeric.solvers.compiled import Array, Compiled
from epistab.runtime.budget import current_budget, time_budget
from epistab.runtime.errors import BudgetExceeded, NotApplicable

_FEW = 8  # states


def _is_small_linear_system(system: Compiled, size: int) -> bool:
    """With rational coefficients as it stands, and at most one solution."""
    parts = (term.as_coeff_Mul() for f in system.expressions for term in sp.Add.make_args(f))
    if size > _FEW or not all(number.is_Rational and (rest.is_Symbol or rest == 1) for number, rest in parts):
        return False
    slopes = system.jacobian(np.ones(size))
    return bool(np.isfinite(slopes).all() and np.linalg.matrix_rank(slopes) == size)


def solve(
    model: Model,
    constraints: Sequence[sp.Expr] = (),
    nonzero: Sequence[sp.Expr] = (),
    seeds: Callable[[], Sequence[Array]] = tuple,
    system: Compiled | None = None,
) -> Roots:
    """The solutions of f = 0 and the constraints in the domain, for a model whose parameters are numbers."""
    if not model.states:
        return Roots((Root(()),), True, "there is nothing to solve")
    if system is None or constraints:
        system = Compiled([*model.rhs, *constraints], model.states)
    if len(model.infected) > 2:
        with suppress(NotApplicable, BudgetExceeded):
            points = groups.group_equilibria(model, constraints)
            roots = [refined(system, point, nonnegative_states(model)) for point in points]
            if all(roots):
                return inside_domain(model, Roots(tuple(filter(None, roots)), True, groups.METHOD))
    try:
        if len(model.infected) > 60:
            raise NotApplicable("the system is too large to eliminate")
        is_quick = not nonzero and _is_small_linear_system(system, len(model.states))
        with time_budget(math.inf if is_quick else current_budget()):  # a child process would take longer
            return inside_domain(model, certified_roots(model, constraints, nonzero))
    except BudgetExceeded as error:
        reason = f"exact elimination was skipped: {error}"
    except NotApplicable as error:
        reason = str(error)
    found = searched_roots(model, system, seeds())
    divisors = Compiled(nonzero, model.states)
    defined = tuple(r for r in found.found if divisors(r.point).all() and np.isfinite(system(r.point)).all())
    return inside_domain(model, replace(found, found=defined, method=f"{found.method} ({reason})"))
