"""Formulas for models on a line."""
