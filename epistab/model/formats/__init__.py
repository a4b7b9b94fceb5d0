"""Other tools' formats. Each reader translates into the model language, and each writer takes a model."""
