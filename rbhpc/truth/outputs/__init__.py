"""The quantities of a finite element solution: integrals, values, extrema and eigenvalues."""
