"""Distributed matrices, their solvers and their eigenvalues, on PETSc and SLEPc."""
