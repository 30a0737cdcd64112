"""An order and an orientation of the unknowns that are the same on any number of ranks."""
