"""Characteristic equations, and conditions on their roots."""
