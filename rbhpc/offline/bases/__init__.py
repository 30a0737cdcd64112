"""What every kind of reduction is built from: bases, lifts, interpolation, projection."""
