"""The verifier of claims, and its predicates."""
