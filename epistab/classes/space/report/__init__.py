"""Reports on models on a line."""
