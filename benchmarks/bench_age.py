"""R0 against a first-order upwind matrix, and the cost of a simulation step."""

import math

from harness import compare, timed

EXACT = 1.0735882904315972
OURS = "import epistab, epistab.classes.age.numeric.numbers\nepistab.load('patch_sis').threshold()"
UPWIND = """
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu

def r0(n):
    '''pertussis_age on n cells: sparse V, F by its factors, and ARPACK on F V^-1.'''
    h, a = 80 / n, 80 * np.arange(1, n + 1) / n
    def transport(rate):
        return splu(sparse.diags([1 / h + rate, -1 / h], [0, -1], (n, n), format="csc"), permc_spec="NATURAL")
    s1 = transport(0.3).solve(np.eye(1, n)[0] / h)
    s2 = 1 - s1 - transport(0.125).solve(0.3 * s1)
    first, second, b = transport(12), transport(24), 0.3 + np.exp(-a / 15)
    def generation(new):
        force = h / 80 * (200 * first.solve(new[:n]) + 20 * second.solve(new[n:])).sum()
        return np.concatenate([b * s1, b * s2]) * force
    return float(eigs(LinearOperator((2 * n, 2 * n), generation), 1, ncv=3, tol=1e-10)[0][0].real)
"""
STEPS = """
import numpy as np, epistab
from epistab.classes.age.numeric.numbers import age_numbers
from epistab.classes.age.numeric.dynamics.simulation import cohorts_of
cohorts = cohorts_of(age_numbers(epistab.load("pertussis_age")), {})
def steps(count):
    start = np.full((7, cohorts.cells), 0.1)
    next(cohorts.run(start, np.array([count * cohorts.step]), substep=cohorts.step))
steps(1)
"""

ours = timed(OURS, 'result = epistab.load("pertussis_age").threshold().value')
cells = 1_000_000
upwind = timed(UPWIND, f"result = r0({cells})", repeats=1)
error = abs(upwind.result / EXACT - 1)
print(
    f"epistab errs by {abs(ours.result / EXACT - 1):.1g}; the upwind matrix by {error:.2g} on {cells:,} cells"
)
print(f"Its time is scaled to the {cells * error / 1e-6:.2g} cells that give 1e-6, as if it grew linearly")
compare("R0 of `pertussis_age` to 1e-6", ours, "upwind", upwind.scaled(error / 1e-6), 100)

small, large = (timed(STEPS.format(cells), "steps(50)").cpu for cells in (8000, 64000))
print(f"A simulation step grows as cells^{math.log(large / small, 8):.2f} (target 1)")
