"""The error of the mesh and of the time step: measure it, learn it, and refine until it is small."""
