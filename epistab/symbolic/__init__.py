"""Exact derivations that give SymPy objects. The public ones are exported by :mod:`epistab`."""
