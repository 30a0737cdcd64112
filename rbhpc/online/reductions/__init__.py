"""Each kind of reduced model, written once as a program of the kernel."""
