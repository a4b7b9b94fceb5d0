"""Numerics of age-structured models."""
