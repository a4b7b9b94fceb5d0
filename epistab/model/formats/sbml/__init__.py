"""Models read from SBML and written to it."""
