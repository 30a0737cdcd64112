"""Parameter spaces, samplings, units, scalar expressions, tables and errors. NumPy only at import."""
