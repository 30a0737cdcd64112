"""Solves, and proofs of positivity, for matrices that are too large to factorise."""
