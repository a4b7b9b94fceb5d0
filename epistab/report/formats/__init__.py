"""Reports and results in each file format."""
