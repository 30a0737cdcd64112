"""Matplotlib figures, without its global state."""

import io
from typing import Any

from ..core.errors import missing_extra

# Matplotlib's default, whatever the user's settings: a panel is then as wide as a column of text.
DOTS_PER_INCH = 100


def new_figure(width: float, height: float) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise missing_extra("matplotlib", "studies") from None
    return Figure((width, height), DOTS_PER_INCH, layout="constrained")


def plain(text: str) -> str:
    """Users' text, which Matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def to_png(figure: Any) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()
