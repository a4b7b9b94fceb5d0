"""Proofs that confine the limit sets of bounded solutions, step by step."""
