"""Whether the infected only add to each other near the disease-free state, which makes R0 a threshold."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from epistab.classes.shared.memory.cohorts import Cohorts
from epistab.numeric.solvers.compiled import Array
from epistab.symbolic.algebra.terms import terms


def _stays_positive(system: Cohorts, slopes: Array, row: int, infected: Array) -> bool:
    """Whether a state's answer to a pulse in each infected one is never negative.

    So it is in E' = F - integral(k(s) F(t - s)) - mu E, if no more leave than have entered and survived.
    With the rate of loss mu, that answer is exp(-mu s) (1 - the integral of exp(mu u) k(u) up to s).
    """
    reduction, ages, mesh = system.equations.reduction, system.equations.ages, system.mesh
    x, first = reduction.plain[row], system.first
    losses = (t for t in terms(reduction.rates[x], reduction.moving) if t.shape == x and t.sign < 0)
    mu = -float(reduction.model.at_values(sp.Add(*(t.coefficient for t in losses))))
    s, weights = np.append(mesh.nodes, mesh.edges[-1]), ages.weights(mesh.nodes)
    with np.errstate(all="ignore"):
        answers = np.outer(slopes[row, :first] + mu * (np.arange(first) == row), np.ones(len(s)))
        for slope, moment in zip(slopes[row, first:], reduction.memory.moments.values(), strict=True):
            entering = slope * slopes[first + system.cohorts.index(moment.cohort), :first]
            if not entering.any():
                continue
            if moment.weight is None:
                delay = ages.number(moment.high)
                arrived = np.exp(mu * delay) * (s >= delay * (1 - 1e-9))
            else:
                arrived = mesh.antiderivative(weights[moment] * np.exp(mu * mesh.nodes))(s)
            answers += np.outer(entering, arrived)
        answers = answers[infected] * np.exp(-mu * s)
    return bool((answers >= -1e-5 * answers.max(axis=1, keepdims=True)).all())


def is_cooperative(system: Cohorts, z: Array, infected: Sequence[sp.Symbol]) -> bool:
    """At the steady state z. ``infected`` has the cohorts that hold their past too."""
    reduction, first = system.equations.reduction, system.first
    moments = list(reduction.memory.moments.values())
    rows = np.array([x in infected for x in (*reduction.plain, *reduction.cohorts)])
    columns = np.array([x in infected for x in (*reduction.plain, *(m.cohort for m in moments))])
    slopes = system.equations.rates.outer.jacobian(np.append(system.to_u @ z, 0))
    couplings = slopes.copy()
    couplings[:first, :first] *= 1 - np.eye(first)
    # The past of a product of infected states is not in the linearisation.
    couplings[:, first:] *= [
        m.cohort in reduction.aged or slopes[first + system.cohorts.index(m.cohort)].any() for m in moments
    ]
    rows[:first] &= couplings[rows, :first].any(axis=0)  # if they feed another
    for row in np.flatnonzero(rows[:first]).tolist() if not reduction.aged else ():
        rows[row] = not _stays_positive(system, slopes, row, columns[:first])
    weights = system.equations.ages.weights(system.mesh.nodes)
    kernels = [weights[m] for m in moments if m in weights and m.cohort in infected]
    return bool(min(own.min(initial=0) for own in (couplings[np.ix_(rows, columns)], *kernels)) >= 0)
