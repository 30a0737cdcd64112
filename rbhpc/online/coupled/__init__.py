"""A system of models as one program of the kernel."""
