"""Tables of samples, read as people and spreadsheets save them, a block of lines at a time."""

import csv
import itertools
import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .arrays import Array
from .errors import InputError, require, unknown_name
from .text import parse_number, read_lines

DELIMITERS = (",", ";", "\t", "|", " ")
# How far down a header is looked for. Instruments write some tens of lines above it.
MAX_TITLE_LINES = 100
# A few megabytes, and long enough to hide the cost of a call and of a message.
LINES_PER_BLOCK = 32_768
_GROUPED_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

# The number of its first line, and the lines.
Block = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """The columns `names` as numbers, and the others as text.

    A row that cannot be read holds NaN, and `faults` gives the cause under its line number.
    """

    names: list[str]
    numbers: Array
    lines: Sequence[int]
    faults: dict[int, str]
    other_names: list[str]
    other_cells: list[list[str]]


@dataclass(frozen=True)
class Header:
    """All that is needed to read any block of one file."""

    path: Path
    delimiter: str
    cells: list[str]
    names: list[str]
    columns: list[int]
    others: list[int]

    @property
    def other_names(self) -> list[str]:
        return [self.cells[index].strip() for index in self.others]

    def parse(self, block: Block) -> Table:
        return self._parse_plain(block) or self._parse_any(block)

    def rows(self, block: Block) -> dict[int, list[str]]:
        try:
            return {line: row for line, row in _rows(*block, self.delimiter) if row != self.cells}
        except (csv.Error, ValueError) as error:
            raise InputError(f"{self.path}: {error}. Check that its quotes are closed.") from None

    def _parse_plain(self, block: Block) -> Table | None:
        """The quick way, for a block that holds nothing but full rows of ordinary numbers."""
        first, lines = block
        if self.others or not lines[0].strip():
            return None
        with suppress(ValueError):
            numbers = np.loadtxt(
                lines, delimiter=self.delimiter.strip(" ") or None, comments=None, ndmin=2
            )
            if numbers.shape == (len(lines), len(self.cells)) and np.isfinite(numbers).all():
                return Table(
                    self.names,
                    numbers[:, self.columns],
                    range(first, first + len(lines)),
                    {},
                    [],
                    [],
                )
        return None

    def _parse_any(self, block: Block) -> Table:
        rows, width, faults = self.rows(block), len(self.cells), {}
        for line, row in rows.items():
            if any(cell.strip() for cell in row[width:]):
                faults[line] = f"{len(row)} cells under a header of {width}"
            row.extend([""] * (width - len(row)))
        lines = list(rows)
        cells = [row[column].strip() for row in rows.values() for column in self.columns]
        numbers = self._numbers(cells, lines).reshape(len(rows), len(self.columns))
        for row_index, column in zip(*np.nonzero(~np.isfinite(numbers)), strict=True):
            text = cells[row_index * len(self.columns) + column]
            faults.setdefault(
                lines[row_index], f"{self.names[column]} is '{text}', which is not a number"
            )
        numbers[np.isin(lines, list(faults)) & np.isfinite(numbers).all(axis=1)] = np.nan
        other_cells = (
            [[row[index] for index in self.others] for row in rows.values()] if self.others else []
        )
        return Table(self.names, numbers, lines, faults, self.other_names, other_cells)

    def _numbers(self, cells: list[str], lines: list[int]) -> Array:
        """NaN where a cell is no number. Refuses to guess what 1,234 means."""
        if not re.search("[,_]", "".join(cells)):
            with suppress(ValueError):
                return np.array(cells, dtype=float)
        numbers = [parse_number(cell, decimal_comma=True) for cell in cells]
        plain = "".join(
            c
            for c, n in zip(cells, numbers, strict=True)
            if n is not None and not _GROUPED_OR_DECIMAL.fullmatch(c)
        )
        marks = {mark for mark in ".," if mark in plain}
        for position, cell in enumerate(cells):
            # Only the file's other numbers can tell a decimal mark from a thousands separator.
            is_settled = cell[-4:-3] in marks or (
                not marks and self.delimiter == ";" and "," in cell
            )
            if not is_settled and ("," in cell or marks) and _GROUPED_OR_DECIMAL.fullmatch(cell):
                raise InputError(
                    f"{self.path}, line {lines[position // len(self.columns)]}: '{cell}' could have a "
                    "decimal mark or a thousands separator. Save the numbers without thousands separators."
                )
        return np.array(numbers, dtype=float)


def open_table(
    path: Path, names: Sequence[str], needs_all: bool = True
) -> tuple[Header, Iterator[Block]]:
    """Find the header that has `names`, or as many of them as any line has; skip the lines above it."""
    lines = read_lines(path)
    top = list(itertools.islice(lines, MAX_TITLE_LINES))
    index, header = _find_header(path, top, names, needs_all)
    blocks = _blocks(itertools.chain(top[index + 1 :], lines), index + 2)
    first = next(blocks, (0, []))
    rows = header.rows(
        (first[0], first[1][:MAX_TITLE_LINES] if '"' not in "".join(first[1]) else first[1])
    )
    require(rows or len(first[1]) > MAX_TITLE_LINES, f"{path} has a header and no rows.")
    others = [
        column
        for column, name in enumerate(header.cells)
        if column not in header.columns
        and (name.strip() or any("".join(row[column : column + 1]) for row in rows.values()))
    ]
    return replace(header, others=others), itertools.chain([first], blocks)


def read_table(path: Path, names: Sequence[str], needs_all: bool = True) -> Table:
    """A whole table, in which every row must be readable."""
    header, blocks = open_table(path, names, needs_all)
    table = header.parse(joined(blocks))
    for line, fault in sorted(table.faults.items()):
        raise InputError(f"{path}, line {line}: {fault}.")
    return table


def joined(blocks: Iterator[Block]) -> Block:
    first, lines = next(blocks)
    return first, lines + [line for _, more in blocks for line in more]


def as_text(cell: str) -> str:
    """A cell that no spreadsheet will take for a formula.

    >>> as_text("=1+1"), as_text("-2.5"), as_text("run 4")
    ("'=1+1", '-2.5', 'run 4')
    """
    is_formula = cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in ("\t", "\r")
    return f"'{cell}" if is_formula and parse_number(cell, decimal_comma=True) is None else cell


def _blocks(lines: Iterator[str], first: int) -> Iterator[Block]:
    while block := list(itertools.islice(lines, LINES_PER_BLOCK)):
        # A quoted cell may run over several lines, and a block must not end inside it.
        is_open = "".join(block).count('"') % 2
        while (
            is_open and len(block) < 2 * LINES_PER_BLOCK and (line := next(lines, None)) is not None
        ):
            block.append(line)
            is_open ^= line.count('"') % 2
        yield first, block
        first += len(block)


def _rows(first: int, lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Rows that hold data, with their line numbers."""
    if delimiter == " ":
        rows = [
            (n, shlex.split(line) if '"' in line else line.split())
            for n, line in enumerate(lines, first)
        ]
    else:
        # The empty line at the end shows a quote that was left open, by being swallowed.
        reader = csv.reader([*lines, "\n"], delimiter=delimiter, skipinitialspace=True)
        rows = [(first + reader.line_num - 1, row) for row in reader]
        if rows[-1][1]:
            raise ValueError(
                f"a cell runs on from line {rows[-2][0] + 1 if len(rows) > 1 else first}"
            )
    for number, row in rows:
        filled = [cell for cell in row if cell.strip()]
        if filled and not (filled[0][0] == "#" and _is_comment(filled)):
            yield number, row


def _is_comment(cells: list[str]) -> bool:
    """A label such as "#3" may open a full row of data."""
    return cells[0] == "#" or all(
        parse_number(cell, decimal_comma=True) is None for cell in cells[1:]
    )


def _find_header(
    path: Path, lines: list[str], names: Sequence[str], needs_all: bool
) -> tuple[int, Header]:
    candidates = []
    for (index, line), delimiter in itertools.product(enumerate(lines), DELIMITERS):
        with suppress(csv.Error, ValueError):
            for _, cells in _rows(0, [line.lstrip("#")], delimiter):
                matches = {
                    name: found
                    for name in names
                    if (found := _matching_columns(cells, name, names))
                }
                candidates.append(
                    (len(matches), -index, len(cells) * (not matches), delimiter, cells, matches)
                )
    require(candidates, f"{path} is empty.")
    count, minus_index, _, delimiter, cells, matches = max(candidates, key=lambda item: item[:3])
    if count < (len(names) if needs_all else 1):
        missing = next(name for name in names if name not in matches)
        hint = unknown_name("column", missing, [cell.strip()[:40] for cell in cells])
        raise InputError(
            f"{path}, line {1 - minus_index}: the header must name {', '.join(names)}. {hint}"
        )
    for name, columns in matches.items():
        require(len(columns) == 1, f"{path}, line {1 - minus_index}: '{name}' repeats.")
    return -minus_index, Header(
        path, delimiter, cells, list(matches), [found[0] for found in matches.values()], []
    )


def _matching_columns(header: list[str], name: str, names: Sequence[str]) -> list[int]:
    cells = [cell.strip() for cell in header]
    if name in cells or [other.casefold() for other in names].count(name.casefold()) > 1:
        return [index for index, cell in enumerate(cells) if cell == name]
    return [index for index, cell in enumerate(cells) if cell.casefold() == name.casefold()]
