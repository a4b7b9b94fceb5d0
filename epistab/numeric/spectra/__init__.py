"""Characteristic roots at given values."""
