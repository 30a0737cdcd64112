"""Finer meshes of the same shape, and what forms need to be assembled on them."""
