"""What a single cell holds: a number, a time of day, nothing, or text."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime

import numpy as np

from ..arrays import Array
from ..text import parse_number
from ..units import split_amount

_GAPS = frozenset(("", "-", "--", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"))
_GROUPED_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}(?![\deE])")
_ORDINARY = re.compile(r"[+-]?\d+(?:[.,]\d*)?(?:[eE][+-]?\d+)?", re.ASCII)
# Such as 1.234,5 and 1,234,567, where the marks explain themselves.
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[.,])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))[.,]\d*)?"
)
_CLOCK = re.compile(r"(\d{1,3}):(\d\d):(\d\d(?:[.,]\d+)?)(?: ?([AaPp])[Mm])?")
# Excel's format for fractions of a second. Without a fraction, these could be hours and minutes.
_MINUTES = re.compile(r"(\d{1,3}):(\d\d[.,]\d+)")
# A spreadsheet gives midnight as the date alone.
_DATED = re.compile(r"\d{4}([-./])\d\d\1\d\d(?:[T ]\d\d:\d\d.*)?")


def is_gap(cell: str) -> bool:
    """Empty, or one of the words that programs write for a missing value."""
    return cell.strip().casefold() in _GAPS


def number_in(cell: str) -> float | None:
    """With either decimal mark."""
    number = parse_number(cell, decimal_comma=True)
    if number is None and (match := _GROUPED.fullmatch(cell.strip())):
        return parse_number(cell.replace(match["group"], ""), decimal_comma=True)
    return number


def is_value(cell: str) -> bool:
    return number_in(split_amount(cell)[0]) is not None or clock_seconds(cell) is not None


def clock_seconds(cell: str) -> float | None:
    """Of a time of day, or of a date, year first, with one.

    >>> clock_seconds("02:46:11"), clock_seconds("1970.01.02 00:00:01")
    (9971.0, 86401.0)
    >>> [clock_seconds(cell) for cell in ("12:00:01 AM", "1:00:00 pm", "01:02.5", "1970-01-02")]
    [1.0, 46800.0, 62.5, 86400.0]
    """
    cell = cell.strip()
    if match := _CLOCK.fullmatch(cell):
        hours = int(match[1]) % 12 + 12 * (match[4] in "Pp") if match[4] else int(match[1])
        return 3600 * hours + 60 * int(match[2]) + float(match[3].replace(",", "."))
    if match := _MINUTES.fullmatch(cell):
        return 60 * int(match[1]) + float(match[2].replace(",", "."))
    if match := _DATED.fullmatch(cell):
        try:
            moment = datetime.fromisoformat(cell.replace(match[1], "-", 2))
        except ValueError:
            return None
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None


def ordinary_numbers(cells: list[str]) -> Array:
    """NaN for each cell that needs a closer look. This is the quick part of `number_in`."""
    is_ordinary = _ORDINARY.fullmatch
    return np.array([float(c.replace(",", ".")) if is_ordinary(c) else np.nan for c in cells])


def ambiguous_numbers(cells: list[str]) -> list[tuple[int, str]]:
    """Those whose one mark could be a decimal mark or a thousands separator, with their places."""
    starts = _GROUPED_OR_DECIMAL.match
    found = [(i, m[0], cell) for i, cell in enumerate(cells) if (m := starts(cell))]
    return [(i, start) for i, start, cell in found if start in (cell, split_amount(cell)[0])]


def decimal_marks(cells: Iterable[str]) -> frozenset[str]:
    """Those that the numbers use beyond doubt."""
    marks = set()
    for cell in cells:
        if ("," in cell and "," not in marks) or ("." in cell and "." not in marks):
            text = split_amount(cell)[0]
            last = "," if text.rfind(",") > text.rfind(".") else "."
            is_clear = text.count(last) == 1 and not _GROUPED_OR_DECIMAL.fullmatch(text)
            if is_clear and number_in(text) is not None:
                marks.add(last)
    return frozenset(marks)


def as_text(cell: str) -> str:
    """A cell that no spreadsheet will take for a formula.

    >>> as_text("=1+1"), as_text("-2.5"), as_text("run 4")
    ("'=1+1", '-2.5', 'run 4')
    """
    is_formula = cell.lstrip()[:1] in ("=", "+", "-", "@") or cell[:1] in ("\t", "\r")
    return f"'{cell}" if is_formula and parse_number(cell, decimal_comma=True) is None else cell
