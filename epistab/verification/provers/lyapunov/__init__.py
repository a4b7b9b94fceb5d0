"""Proofs by a Lyapunov function or functional."""
