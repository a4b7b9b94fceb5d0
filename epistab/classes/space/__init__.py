"""Models on a line."""
