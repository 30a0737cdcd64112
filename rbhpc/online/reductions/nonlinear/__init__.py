"""Reduced systems that Newton's method solves, with estimates."""
