"""The quick way to read a block whose rows are all full, and whose numbers are all ordinary."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from .readings import Layout
from .splitting import BLANKS

_SWAP = bytes.maketrans(b".,", b",.")


def parse_regular(
    lines: list[str], layout: Layout, numeric: Sequence[int], others: Sequence[int], mark: str
) -> tuple[Array, list[list[str]]] | None:
    """The `numeric` columns and the `others`, or None if anything is irregular.

    NumPy knows decimal points alone. So for commas, points and commas change places, and change
    back in the text: a number with a point then fails, as it must.
    """
    delimiter, text = layout.delimiter, "".join(lines)
    # NumPy and the csv module differ over blanks beside a quote.
    if '"' in text and (text.count('"') % 2 or '" ' in text or ' "' in text):
        return None
    if not lines[0].strip() or "\0" in text:
        return None
    count, width = len(lines), _row_width(lines[0], layout, others)
    if mark == ",":
        lines, delimiter = _swapped(text).removesuffix("\n").split("\n"), _swapped(delimiter)
    kinds = [(str(index), float if index in numeric else object) for index in range(width)]
    try:
        between = None if delimiter == BLANKS else delimiter
        rows = np.loadtxt(lines, kinds, comments=None, delimiter=between, ndmin=1, quotechar='"')
    except ValueError:
        return None
    numbers = np.column_stack([rows[str(index)] for index in numeric])
    if not (len(rows) == len(lines) == count and np.isfinite(numbers).all()):
        return None
    texts = {index: rows[str(index)].tolist() for index in range(width) if index not in numeric}
    # A comment, or something in a column that has no name.
    if any("#" in cells if index in others else any(cells) for index, cells in texts.items()):
        return None
    return numbers, [_restored(texts[index], mark) for index in others]


def _row_width(line: str, layout: Layout, others: Sequence[int]) -> int:
    """One more than the header's, if rows end in a delimiter."""
    is_longer = layout.delimiter != BLANKS and line.count(layout.delimiter) == layout.width
    is_open = is_longer and line.rstrip("\n").endswith(layout.delimiter)
    return max(layout.width + is_open, 1 + max(others, default=0))


def _restored(cells: list[str], mark: str) -> list[str]:
    """As the csv module gives them, which drops the blanks after a delimiter."""
    text = "\0" + "\0".join(cells)
    if mark == "," and ("," in text or "." in text):
        cells = _swapped(text).split("\0")[1:]
    return [cell.lstrip(" ") for cell in cells] if "\0 " in text else cells


def _swapped(text: str) -> str:
    # Through bytes, for str.translate is ten times slower once a text has an accent.
    return text.encode().translate(_SWAP).decode()
