"""Theorems on global stability."""
