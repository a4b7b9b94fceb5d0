"""Time courses of models with age."""
