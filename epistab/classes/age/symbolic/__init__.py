"""Formulas for models with age."""
