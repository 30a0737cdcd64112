"""Lower bounds of a linear problem's stability constant, and the norms that they refer to."""
