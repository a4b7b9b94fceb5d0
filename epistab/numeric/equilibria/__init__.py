"""Equilibria and R0 at given values."""
