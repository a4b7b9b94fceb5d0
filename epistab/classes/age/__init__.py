"""Models with age structure."""
