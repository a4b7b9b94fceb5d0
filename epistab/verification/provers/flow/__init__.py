"""Theorems about the solutions of a model, which the methods for global claims share."""
