"""The page of `epistab explore`."""
