"""Numerics for models with age."""
