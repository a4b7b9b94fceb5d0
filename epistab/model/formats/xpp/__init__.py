"""Models read from XPPAUT's .ode files and written to them."""
