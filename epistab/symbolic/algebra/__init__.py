"""Rational functions, with their derivatives, signs and linear algebra."""
