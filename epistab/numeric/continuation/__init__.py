"""Branches of equilibria and periodic orbits, and their bifurcations."""
