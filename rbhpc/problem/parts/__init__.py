"""The methods of `Problem`, by job. Each part builds on the one before it."""
