"""Cross-checks of each derivation by a second route, and the analysis that runs them."""
