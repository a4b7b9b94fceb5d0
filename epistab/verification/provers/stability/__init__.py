"""Theorems on local stability."""
