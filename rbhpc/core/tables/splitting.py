"""From lines to rows of cells."""

import csv
import re
import shlex
from collections.abc import Iterator

from .cells import is_value

BLANKS = " "
DELIMITERS = (",", ";", "\t", "|", BLANKS)
# The number of its first line, and the lines.
Block = tuple[int, list[str]]
Row = list[str]

# A line drawn under a header.
_RULE = re.compile(r"[-=_+:|\s]*(---|===|___)[-=_+:|\s]*")
# What a spreadsheet writes for a formula that failed, such as #N/A and #DIV/0!
_FAILED_FORMULA = re.compile(r"#(N/A|[A-Z/0]+[!?])")


def split_rows(
    block: Block, delimiter: str, has_labels_first: bool = True
) -> Iterator[tuple[int, Row]]:
    """Rows that hold data, with their line numbers. A quote that is left open raises a ValueError."""
    first, lines = block
    if '"' in "".join(lines):
        # A comment may have a quote that it never closes.
        lines = ["\n" if line[:2] == "# " and line.count('"') % 2 else line for line in lines]
    for number, row in _split(first, lines, delimiter):
        start = row and (row[0].strip() or next((cell.strip() for cell in row if cell.strip()), ""))
        if start and not (start[0] in "#-=_+:" and _is_remark(start, row, has_labels_first)):
            yield number, row


def split_heading(line: str, delimiter: str) -> Row:
    """The cells of a header or of a row of units, which may be written as a comment."""
    line = re.sub(r"^ *(#+ *|% +)", "", line)
    if delimiter != BLANKS:
        return [cell.strip() for cell in _split(0, [line], delimiter)[0][1]]
    cells: Row = []
    for word in _split(0, [line], BLANKS)[0][1]:
        if cells and _open_brackets(cells[-1]) > 0:
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def with_units_joined(cells: Row) -> Row:
    """Between blanks, a unit in brackets belongs to the name before it."""
    joined: Row = []
    for cell in cells:
        if joined and cell[:1] in ("[", "("):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def filled_width(row: Row) -> int:
    """The number of cells up to the last that holds something."""
    width = len(row)
    while width and not row[width - 1].strip():
        width -= 1
    return width


def has_holes(row: Row) -> bool:
    return not all(cell.strip() for cell in row[: filled_width(row)])


def without_holes(row: Row) -> Row:
    return [cell for cell in row if cell.strip()]


def letters(row: Row) -> str:
    """Without blanks or delimiters, so that a heading is known again however it was split."""
    return "".join("".join(row).split())


def _split(first: int, lines: list[str], delimiter: str) -> list[tuple[int, Row]]:
    if delimiter == BLANKS:
        return [(n, _words(line)) for n, line in enumerate(lines, first)]
    # The empty line at the end shows a quote that was left open, by being swallowed.
    reader = csv.reader([*lines, "\n"], delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(first + reader.line_num - 1, row) for row in reader]
    except csv.Error as error:
        raise ValueError(str(error)) from None
    if rows[-1][1]:
        raise ValueError(f"a cell runs on from line {rows[-2][0] + 1 if len(rows) > 1 else first}")
    for number, row in rows if len(rows) <= len(lines) else ():
        # One ditto mark would open a cell, and the next would close it, with whole rows inside.
        if any(
            c[:1] in (delimiter, "\n") and c.count(delimiter) >= len(row) - 1 and "\n" in c
            for c in row
        ):
            raise ValueError(f"a quote that stands alone joins line {number} to those before it")
    return rows


def _words(line: str) -> Row:
    if '"' not in line:
        return line.split()
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split, lexer.commenters, lexer.quotes, lexer.escape = True, "", '"', ""
    return list(lexer)


def _open_brackets(text: str) -> int:
    return sum(map(text.count, "[(")) - sum(map(text.count, "])"))


def _is_remark(start: str, row: Row, has_labels_first: bool) -> bool:
    if start[0] != "#":
        return all(_RULE.fullmatch(cell[:200]) for cell in without_holes(row))
    if _FAILED_FORMULA.fullmatch(start):
        return False
    # A label such as "#3" may open a full row of data.
    return start == "#" or not has_labels_first or not any(map(is_value, without_holes(row)[1:]))
