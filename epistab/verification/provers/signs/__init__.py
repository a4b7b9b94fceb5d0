"""Claims as systems of polynomial sign conditions."""
