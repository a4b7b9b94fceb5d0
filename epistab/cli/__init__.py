"""The ``epistab`` command."""
