"""Analyses, cross-checks and claims for models on a line."""
