"""Reading a block of lines, once the header is known."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..units import Conversion, split_amount
from .cells import (
    ambiguous_numbers,
    clock_seconds,
    decimal_marks,
    is_gap,
    is_value,
    number_in,
    ordinary_numbers,
)
from .columns import Column, find_columns
from .readings import Layout
from .regular import parse_regular
from .splitting import (
    Block,
    Row,
    filled_width,
    letters,
    split_heading,
    split_rows,
    with_units_joined,
)
from .stated_units import are_units, converter

# Labels of the rows that a spreadsheet may have under its data.
_SUMMARIES = ("total", "totals", "sum", "mean", "average")


@dataclass(frozen=True)
class Table:
    """The columns `names` as numbers, in the units that were asked for, and the others as text.

    A row that cannot be read holds NaN, and `faults` gives the cause under its line number.
    `gaps` are those of its lines that only lack values. `has_clock` tells of times of day.
    """

    names: list[str]
    numbers: Array
    lines: Sequence[int]
    other_names: list[str]
    other_columns: list[list[str]]
    faults: dict[int, str] = field(default_factory=dict)
    gaps: frozenset[int] = frozenset()
    has_clock: bool = False

    @property
    def by_name(self) -> dict[str, Array]:
        return dict(zip(self.names, self.numbers.T, strict=True))


@dataclass(frozen=True)
class Source:
    """Where a column is in the file, and how a number without a unit of its own is converted."""

    column: Column
    index: int
    convert: Conversion
    is_clock: bool


@dataclass(frozen=True)
class Header:
    """All that is needed to read any block of one file.

    `repeats` has the letters of the rows of names and of units, which a logger writes again when it restarts.
    `marks` are the decimal marks of the first rows. A row under `least_width` would shift columns.
    """

    path: Path
    layout: Layout
    sources: list[Source]
    others: list[int]
    repeats: frozenset[str]
    marks: frozenset[str]
    least_width: int

    @property
    def names(self) -> list[str]:
        return [source.column.name for source in self.sources]

    @property
    def other_names(self) -> list[str]:
        return [self.layout.cells[index] for index in self.others]

    def parse(self, block: Block) -> Table:
        table = self._parse_regular(block) or self._parse_any(block)
        for labels in table.other_columns:
            for line, label in zip(
                table.lines[-len(_SUMMARIES) :], labels[-len(_SUMMARIES) :], strict=True
            ):
                if label.strip(" :").casefold() in _SUMMARIES:
                    message = (
                        f"{self.path}, line {line} is labelled '{label}', and read as any row."
                    )
                    warnings.warn(message, stacklevel=1)
        return table

    def _parse_regular(self, block: Block) -> Table | None:
        first, lines = block
        if not lines or any(source.is_clock for source in self.sources):
            return None
        has_commas = "," in self.marks or (not self.marks and self.layout.delimiter == ";")
        has_points = "." in self.marks or not self.marks
        indices = [source.index for source in self.sources]
        for mark in "." * has_points + "," * has_commas:
            if found := parse_regular(lines, self.layout, indices, self.others, mark):
                numbers, texts = found
                for column, source in zip(numbers.T, self.sources, strict=True):
                    column[:] = source.convert(column)
                numbered = range(first, first + len(lines))
                return Table(self.names, numbers, numbered, self.other_names, texts)
        return None

    def _parse_any(self, block: Block) -> Table:
        rows, faults = self._rows(block)
        lines = list(rows)
        cells = [[row[source.index].strip() for row in rows.values()] for source in self.sources]
        self._require_clear_marks(lines, cells)
        numbers = np.empty((len(rows), len(self.sources)))
        gaps: dict[int, str] = {}
        for column, source, own in zip(numbers.T, self.sources, cells, strict=True):
            column[:] = math.nan if source.is_clock else source.convert(ordinary_numbers(own))
            for row in np.flatnonzero(~np.isfinite(column)):
                try:
                    column[row] = _value(source, own[row])
                except InputError as error:
                    column[row] = math.nan
                    fault = f"{source.column.name} is '{own[row]:.80}', {error}"
                    (gaps if is_gap(own[row]) else faults).setdefault(lines[row], fault)
        numbers[np.isin(lines, list(faults)) & np.isfinite(numbers).all(axis=1)] = np.nan
        for line in faults:
            self._require_no_new_header(line, rows[line])
        return Table(
            self.names,
            numbers,
            lines,
            self.other_names,
            [[row[index] for row in rows.values()] for index in self.others],
            gaps | faults,
            frozenset(gaps.keys() - faults.keys()),
            any(source.is_clock for source in self.sources),
        )

    def _rows(self, block: Block) -> tuple[dict[int, Row], dict[int, str]]:
        """Each as wide as the header, and the faults of those that were not."""
        layout, rows, faults = self.layout, {}, {}
        width, read = len(layout.cells), {source.index for source in self.sources}
        unnamed = [
            index for index in range(width) if index not in read and index not in self.others
        ]
        try:
            split = list(split_rows(block, layout.delimiter, 0 not in read))
        except ValueError as error:
            raise InputError(f"{self.path}: {error}. Check that its quotes are closed.") from None
        repeated = {line for line, row in split if letters(row) in self.repeats}
        self._require_same_headings(block, repeated)
        for line, row in split:
            if line in repeated:
                continue
            row = layout.fitted(row)
            if len(row) < self.least_width or (len(row) > width and filled_width(row) > width):
                faults[line] = f"{filled_width(row)} cells under a header of {layout.width}"
            rows[line] = row + [""] * (width - len(row))
            if (
                unnamed
                and line not in faults
                and any(rows[line][index].strip() for index in unnamed)
            ):
                warnings.warn(f"{self.path}: cells under no name are left out.", stacklevel=1)
        return rows, faults

    def _require_clear_marks(self, lines: list[int], columns: list[list[str]]) -> None:
        """Only the file's other numbers can tell a decimal mark from a thousands separator."""
        doubtful = [found for cells in columns for found in ambiguous_numbers(cells)]
        if all(number[-4] in self.marks for _, number in doubtful):
            return
        marks = self.marks | decimal_marks(cell for cells in columns for cell in cells)
        settled = marks or ({".", ","} if self.layout.delimiter == ";" else {"."})
        for row, number in sorted(doubtful):
            if number[-4] not in settled:
                raise InputError(
                    f"{self.path}, line {lines[row]}: '{number}' could have a decimal mark or a "
                    "thousands separator. Save the numbers without thousands separators."
                )

    def _require_no_new_header(self, line: int, row: Row) -> None:
        """Where two files were joined, the rows of the second would be read under the wrong names."""
        found = find_columns(row, [source.column for source in self.sources])
        if len(found) == len(self.sources) and not any(map(is_value, row)):
            raise self._new_header(line)

    def _require_same_headings(self, block: Block, repeated: set[int]) -> None:
        """A new header in a comment would pass for a remark, and new units for one bad row."""
        first, lines = block
        # The line before the block may have been a header.
        last_repeat = first - 1
        for number, line in enumerate(lines, first):
            is_comment, follows_header = line.lstrip().startswith("#"), number == last_repeat + 1
            if not (is_comment or follows_header or number in repeated):
                continue
            try:
                cells = split_heading(line, self.layout.delimiter)
            except ValueError:
                continue
            if letters(cells) in self.repeats:
                last_repeat = number
                continue
            stated = ["".join(cells[own.index : own.index + 1]) for own in self.sources]
            if follows_header and self.layout.agrees(cells) and are_units(stated):
                raise self._new_header(number)
            if is_comment and self.layout.agrees(names := with_units_joined(cells)):
                self._require_no_new_header(number, names)

    def _new_header(self, line: int) -> InputError:
        return InputError(f"{self.path}, line {line}: another header starts here. Split the file.")


def _value(source: Source, cell: str) -> float:
    cell = cell.partition(" #")[0]
    number, unit = split_amount(cell)
    value = clock_seconds(cell) if source.is_clock else number_in(number)
    if value is None or not math.isfinite(value):
        raise InputError(f"which is not {'a time of day' if source.is_clock else 'a number'}")
    if source.is_clock or not unit:
        return source.convert(value)
    try:
        return converter(unit, source.column)(value)
    except InputError as error:
        raise InputError(f"and {str(error).removesuffix('.')}") from None
