"""Exact proofs of claims: the reduction to polynomial inequalities, a search, and a checker."""
