import pytest


def soaked(*values):
    """A case that scripts/soak runs, beside a quicker one of its kind that every change does."""
    return pytest.param(*values, marks=pytest.mark.soak)
