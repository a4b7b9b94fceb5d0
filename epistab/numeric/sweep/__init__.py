"""Quantities over many parameter values."""
