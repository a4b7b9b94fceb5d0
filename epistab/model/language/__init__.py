"""The model language, from the bytes of a file to the fields of a model, and back."""
