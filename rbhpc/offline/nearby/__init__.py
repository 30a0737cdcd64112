"""Bounds for quadratic equations, by a proof that a solution lies near the reduced one."""
