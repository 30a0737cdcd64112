"""The ways in which a file's first lines can be read, and the choice of the one that fits."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ..errors import InputError, require, unknown_name
from .cells import is_gap, is_value, number_in
from .columns import Column, find_columns, name_and_unit
from .splitting import (
    BLANKS,
    DELIMITERS,
    Row,
    filled_width,
    has_holes,
    split_heading,
    split_rows,
    with_units_joined,
    without_holes,
)

# How far down a header is looked for. Instruments write some tens of lines above it.
MAX_TITLE_LINES = 100
# The lines that choose a reading. Each later row must fit it too, or is flagged.
SAMPLE_LINES = 300
_DELIMITER_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", BLANKS: "blanks"}


@dataclass(frozen=True)
class Layout:
    """A header's `cells`. Where tabs only pad, a row that is too long loses its empty cells."""

    delimiter: str
    cells: Row
    tabs_pad: bool = False

    @cached_property
    def width(self) -> int:
        return filled_width(self.cells)

    def fitted(self, row: Row) -> Row:
        if (
            self.tabs_pad
            and len(row) > self.width
            and len(tight := without_holes(row)) == self.width
        ):
            return tight
        return row

    def agrees(self, row: Row) -> bool:
        """A delimiter at the end of a line may be there or not."""
        return len(row) == len(self.cells) or filled_width(row) == self.width


@dataclass(frozen=True)
class Reading:
    """One `line`, counted from 1, taken as the header, and the `rows` that then follow."""

    line: int
    layout: Layout
    found: dict[str, list[int]]
    rows: dict[int, Row]
    is_comment: bool
    is_padded: bool

    def wanted(self, row: Row) -> Row:
        return ["".join(row[own[0] : own[0] + 1]).strip() for own in self.found.values()]

    @cached_property
    def data(self) -> list[Row]:
        return [row for row in self.rows.values() if any(map(is_value, row))]

    @cached_property
    def agreeing(self) -> list[Row]:
        return list(filter(self.layout.agrees, self.data))

    @property
    def mostly_agrees(self) -> bool:
        return 2 * len(self.agreeing) > len(self.data)

    @property
    def looks_like_header(self) -> bool:
        """Unlike a title such as "h = 80000"."""
        return self.mostly_agrees and all(number_in(cell) is None for cell in self.layout.cells)

    @cached_property
    def merit(self) -> tuple[bool, int, int]:
        readable = sum(
            all(is_gap(cell) or is_value(cell) for cell in self.wanted(row))
            for row in self.agreeing
        )
        return self.mostly_agrees, len(self.found), readable


def choose_reading(
    path: Path, lines: list[str], columns: Sequence[Column], delimiters: Sequence[str] = DELIMITERS
) -> Reading | None:
    """The one under which header and rows agree best; None if no line names any of the columns."""
    by_line = [
        list(_readings(lines, index, columns, delimiters))
        for index, line in enumerate(lines[:MAX_TITLE_LINES])
        if any(find_columns(cells, columns) for _, cells in _headings(line, delimiters))
    ]
    candidates = [_best(own) for own in by_line if own]
    # NumPy writes its header as a comment. That counts only where nothing else could be the header.
    has_own = any(c.found and c.looks_like_header and not c.is_comment for c in candidates)
    candidates = [c for c in candidates if not c.is_comment or (not has_own and _heads_data(c))]
    if not candidates:
        return None
    # Of lines that are as good, the last is the header, and the others are its title.
    best = max(candidates, key=lambda c: (c.looks_like_header, *c.merit[1:], c.line))
    for other in next(own for own in by_line if own and own[0].line == best.line):
        if other.merit == best.merit:
            _require_same_values(path, best, other)
    return best


def missing_column(path: Path, line: int, cells: Row, missing: Sequence[Column]) -> InputError:
    names = [name_and_unit(c.header or c.name)[0] for c in missing]
    hint = unknown_name("column", names[0], [cell[:40] for cell in without_holes(cells)])
    wanted = (", " if missing[0].is_required else " or ").join(names)
    return InputError(
        f"{path}, line {line}: the header must name {wanted}. {hint} "
        "--column NAME=HEADER reads a column of another name."
    )


def no_header(path: Path, lines: list[str], columns: Sequence[Column]) -> InputError:
    """Shows the line that looks most like a header: the last of the widest, above the first numbers."""
    headings: list[tuple[int, int, Row]] = []
    for number, line in enumerate(lines[:MAX_TITLE_LINES], 1):
        cells = next((cells for _, cells in _headings(line, DELIMITERS)), [])
        if headings and cells and all(map(is_value, without_holes(cells))):
            break
        if cells and not (headings and any(map(is_value, cells))):
            headings.append((0 if _is_comment(line) else len(cells), number, cells))
    require(headings, f"{path} is empty.")
    _, number, cells = max(headings)
    return missing_column(path, number, cells, [c for c in columns if c.is_required] or columns)


def _headings(line: str, delimiters: Sequence[str]) -> Iterator[tuple[str, Row]]:
    present = [d for d in delimiters if d in line.strip(" \n") and d != BLANKS]
    # A single column is read as if between tabs, so that a comma in it is a decimal mark.
    alone = [] if present else ["\t" if "\t" in delimiters else delimiters[0]]
    for delimiter in [*present, *[BLANKS] * (BLANKS in delimiters), *alone]:
        with suppress(ValueError):
            cells = split_heading(line, delimiter)
            if filled_width(cells) > (delimiter == BLANKS and bool(present)):
                yield delimiter, with_units_joined(cells) if delimiter == BLANKS else cells


def _readings(
    lines: list[str], index: int, columns: Sequence[Column], delimiters: Sequence[str]
) -> Iterator[Reading]:
    for delimiter, cells in _headings(lines[index], delimiters):
        rows = _sample(lines, index + 1, delimiter)
        tight = without_holes(cells) + [""] * (len(cells) > filled_width(cells))
        for own in [cells, tight] if has_holes(cells) else [cells]:
            layout, found = Layout(delimiter, own), find_columns(own, columns)
            has_empty_cells = any(has_holes(row) and layout.agrees(row) for row in rows.values())
            if delimiter == "\t" and not has_empty_cells and not has_holes(own):
                layout = Layout(delimiter, own, tabs_pad=True)
            # Any row agrees with a header that was not split at all.
            if found or layout.width > 1:
                fitted = {line: layout.fitted(row) for line, row in rows.items()}
                is_padded = delimiter == BLANKS or has_holes(cells)
                yield Reading(
                    index + 1, layout, found, fitted, _is_comment(lines[index]), is_padded
                )


def _best(readings: list[Reading]) -> Reading:
    """Blanks do not split "T_w out" into names where a delimiter fits, unless they part numbers."""

    def has_lists(reading: Reading) -> bool:
        cells = (cell.split() for row in reading.agreeing for cell in row)
        return any(
            sum(number_in(w) is not None for w in words) > 1 for words in cells if len(words) > 1
        )

    delimited = [r for r in readings if r.layout.delimiter != BLANKS]
    fits = any(r.mostly_agrees and r.layout.width > 1 and not has_lists(r) for r in delimited)
    return max(delimited if fits else readings, key=lambda reading: reading.merit)


def _sample(lines: list[str], start: int, delimiter: str) -> dict[int, Row]:
    """If a quote is open at the end, as where the sample cuts a cell, the lines before it."""
    sample = lines[start:]
    quoted = [n for n, line in enumerate(sample) if line.count('"') % 2]
    for end in (None, *quoted[-1:], *quoted[:1]):
        with suppress(ValueError):
            return dict(split_rows((start + 1, sample[:end]), delimiter))
    return {}


def _is_comment(line: str) -> bool:
    return re.match(r"\s*(#|% )", line) is not None


def _heads_data(reading: Reading) -> bool:
    """Or by units in brackets. A line of other words would be the real header."""
    first = next(iter(reading.rows.values()), [])
    return not first or any(is_value(cell) or cell.strip()[:1] == "[" for cell in first)


def _require_same_values(path: Path, one: Reading, other: Reading) -> None:
    for line, row in one.rows.items():
        pair = [(one, row), (other, other.rows.get(line, []))]
        values = [dict(zip(r.found, r.wanted(own), strict=True)) for r, own in pair]
        if values[0] != values[1] and any(
            map(is_value, one.wanted(row) + other.wanted(pair[1][1]))
        ):
            shown = [
                f"\n  at {_DELIMITER_NAMES[r.layout.delimiter]}, under {r.layout.cells[: r.layout.width]}: "
                + ", ".join(f"{name} = '{cell}'" for name, cell in own.items())
                for (r, _), own in zip(pair, values, strict=True)
            ]
            raise InputError(
                f"{path}, line {line} can be read in two ways:{''.join(shown)}\n"
                "Save it with one delimiter between cells, and a name over each column."
            )
