"""Sweeps, optima and fits."""
