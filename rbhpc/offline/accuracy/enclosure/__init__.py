"""Bounds against the exact solution of linear diffusion, from a reduced solution and a reduced flux."""
