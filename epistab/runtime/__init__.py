"""What every layer uses: errors, limits, time budgets and files."""
