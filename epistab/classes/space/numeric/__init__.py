"""Numerics for models on a line."""
