"""The search for counterexamples to claims, and their confirmation."""
