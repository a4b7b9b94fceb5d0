"""Analyses, cross-checks and claims for models with age."""
