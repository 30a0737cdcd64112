"""Reduced linear systems and pencils, with residual bounds."""
