"""Readers of mesh files, and what they share."""
