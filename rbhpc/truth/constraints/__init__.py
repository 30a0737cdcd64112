"""Which unknowns are held, by a Dirichlet value or outside their regions, and which follow others."""
