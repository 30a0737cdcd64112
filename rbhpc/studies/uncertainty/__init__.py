"""How uncertain inputs spread to the outputs."""

from .monte_carlo import uncertainty

__all__ = ["uncertainty"]
