"""The diffusive SIR front against py-pde, each on the coarsest grid that meets the same error."""

import numpy as np
from harness import compare, timed

END, LENGTH, BANDS, ERROR = 40, 120, 300, 2e-3
OURS = f"""
import numpy as np, epistab
from epistab.classes.space.numeric.simulation import _plan, _run, kinetics
TEXT = '''space: x in [0, {LENGTH}]
infected: I
S' = 2*laplace(S) - 2*S*I
I' = laplace(I) + 2*S*I - I
S(0) = 1
I(0) = 0.1*exp(-x^2)'''
"""
SOLVE = f"""
model = epistab.parse(TEXT)
system = kinetics(model)
frames = _run(system, _plan(model, system), (0, {LENGTH}), {{0}}, 15 / {{0}}, np.array([{END}]))[0]
result = frames[:, 0].tolist()
"""
THEIRS = f"""
grid = pde.CartesianGrid([[0, {LENGTH}]], {{0}})
seed = pde.ScalarField.from_expression(grid, "0.1*exp(-x**2)")
start = pde.FieldCollection([pde.ScalarField(grid, 1), seed])
equations = pde.PDE(dict(s="2*laplace(s) - 2*s*i", i="laplace(i) + 2*s*i - i"), bc=dict(derivative=0))
step = 0.3 * ({LENGTH} / {{0}})**2
end = equations.solve(start, {END}, dt=step, solver="runge-kutta", adaptive=False, tracker=None)
result = end.data.reshape(2, {BANDS}, -1).mean(axis=2).tolist()
"""

fine, finer = (np.array(timed(OURS, SOLVE.format(cells), repeats=1).result) for cells in (9600, 19200))
exact = finer + (finer - fine) / 3


def at_equal_error(setup: str, statement: str):
    for cells in (1200, 1800, 2400, 3600, 4800, 7200):
        run = timed(setup, statement.format(cells), repeats=1, cap=600)
        if (error := np.abs(np.array(run.result) - exact).max()) < ERROR:
            break
    print(f"{cells} cells give an error of {error:.2g} in the profile")
    return run


compare("diffusive SIR front", at_equal_error(OURS, SOLVE), "py-pde", at_equal_error("import pde", THEIRS), 5)
