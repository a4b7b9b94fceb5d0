"""R0 as a formula, and the bifurcation at R0 = 1."""
