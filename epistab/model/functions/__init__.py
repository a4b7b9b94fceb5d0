"""The functions that formulas can hold."""
