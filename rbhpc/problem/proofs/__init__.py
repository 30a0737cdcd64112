"""Find, and prove, that functions of the parameters are equal or combinations of others."""
