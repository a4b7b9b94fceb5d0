"""Proofs in the plane, after Poincare, Bendixson and Dulac."""
