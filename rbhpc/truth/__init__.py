"""The finite element problem: spaces, assembly, Newton and time steps, on Firedrake."""
