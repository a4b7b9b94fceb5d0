"""Ordinary and delay equations in time."""
