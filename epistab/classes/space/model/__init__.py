"""Space in the model language."""
