"""Numerics of models on a line."""
