"""The model, its language and its readers. Nothing here is public; see :mod:`epistab`."""
