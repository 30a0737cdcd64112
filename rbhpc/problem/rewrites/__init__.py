"""Steps from the integrals that a user wrote to those that are assembled."""
