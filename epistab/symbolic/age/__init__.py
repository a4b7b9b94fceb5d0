"""Formulas for age-structured models."""
