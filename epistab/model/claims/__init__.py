"""Claims: statements about all the parameter values of a model."""
