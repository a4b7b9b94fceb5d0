"""What a verb runs: derive, compute and cross-check."""
