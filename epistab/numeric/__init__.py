"""Numbers: compiled functions, equilibria, spectra and simulation."""
