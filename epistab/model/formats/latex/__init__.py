"""Equations pasted from a paper's LaTeX."""
