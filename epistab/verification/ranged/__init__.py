"""Claims that are tested at samples of declared ranges."""
