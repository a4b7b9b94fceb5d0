"""The classes of model."""
