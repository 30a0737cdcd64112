"""The unit of a column: from its heading, from a row of units, or from the user."""

import re
import warnings
from contextlib import suppress

from ..errors import InputError, require
from ..units import Conversion, conversion, is_si, is_unit
from .cells import is_gap, is_value
from .columns import Column, name_and_unit
from .readings import Reading
from .splitting import Row, has_holes, split_heading, without_holes

_BRACKETED = re.compile(r"\[(.*)\]|\((.*)\)")
_INTRODUCTION = re.compile(r"(?i)^(\s*#\s*)units?\s*[:=]\s*")


def units_row(reading: Reading, lines: list[str]) -> tuple[int, Row] | None:
    """The line under the header, which may be a comment, if it has units; and a unit per cell."""
    layout = reading.layout
    first_row = next(iter(reading.rows), len(lines))
    for number in range(reading.line + 1, first_row + 1):
        line, cells = _INTRODUCTION.sub(r"\1", lines[number - 1]), []
        with suppress(ValueError):
            cells = split_heading(line, layout.delimiter)
        if reading.is_padded and has_holes(cells) and not layout.agrees(cells):
            cells = without_holes(cells)
        if cells == layout.cells or any(is_value(cell) and cell != "1" for cell in cells):
            continue
        if number in reading.rows:
            stated = _stated(reading.wanted(cells))
            has_units = any(_BRACKETED.fullmatch(c) or is_unit(c) for c in stated)
        else:
            has_units = are_units(reading.wanted(cells))
            has_units &= layout.agrees(cells) or line != lines[number - 1] or "[" in line
        if has_units:
            require(
                layout.agrees(cells) or not reading.is_padded,
                f"line {number} has {len(cells)} units for {layout.width} columns. "
                "Write - for a column that has none.",
            )
            return number, ["" if is_gap(cell) else _unbracketed(cell) for cell in cells]
    return None


def are_units(cells: Row) -> bool:
    """All that are not gaps, and one at least."""
    stated = _stated(cells)
    return bool(stated) and all(
        not is_value(cell) and is_unit(_unbracketed(cell)) for cell in stated
    )


def column_unit(column: Column, heading: str, from_row: str) -> str:
    """All who state one must agree. Empty brackets from the user say to convert nothing."""
    is_whole = " ".join(heading.split()).casefold() == (column.header or "").casefold()
    from_user = None if is_whole or column.header is None else name_and_unit(column.header)[1]
    if from_user == "":
        return ""
    from_heading = name_and_unit(heading)[1] or ""
    stated = [unit for unit in (from_user, from_heading, from_row) if unit and unit != "-"]
    for other in stated[1:]:
        require(
            conversion(other, stated[0]) == Conversion(),
            f"it is said to be in '{stated[0]}', and in '{other}'.",
        )
    return stated[0] if stated else ""


def converter(unit: str, column: Column) -> Conversion:
    """Where the model states no unit, SI is the likely one, and anything else would be a guess."""
    try:
        return conversion(unit, column.unit, column.is_difference)
    except InputError:
        if column.unit or not is_si(unit):
            raise
    warnings.warn(
        f"The model states no unit for {column.name}, so numbers in {unit} are taken as they are.",
        stacklevel=2,
    )
    return Conversion()


def _unbracketed(cell: str) -> str:
    match = _BRACKETED.fullmatch(cell)
    return cell if match is None or ")/(" in cell else (match[1] or match[2] or "").strip()


def _stated(cells: Row) -> Row:
    return [cell for cell in cells if not is_gap(cell) and cell != "1"]
