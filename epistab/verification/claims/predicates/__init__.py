"""The predicates of claims, one file for each idea."""
