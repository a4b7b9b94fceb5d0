"""Equilibria as formulas."""
