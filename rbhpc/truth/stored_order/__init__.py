"""An order of the unknowns that is the same on any number of ranks."""
