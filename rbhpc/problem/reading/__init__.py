"""From the UFL that a user writes to scalar expression trees."""
