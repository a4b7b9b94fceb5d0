"""Certificates of proofs, and their checker."""
