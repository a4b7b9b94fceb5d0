"""Age in the model language."""
