"""What the form of the equations shows: flows, conserved totals and invariant regions."""
