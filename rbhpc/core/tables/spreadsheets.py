"""The sheets of a workbook, as lines of CSV with a line for each row."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError, known_name, require

# calamine holds a sheet whole, at 32 bytes for each cell of the rectangle that its values span.
MAX_CELLS = 50_000_000
# Of the XML in a workbook. Excel's million rows, with ten columns, take a third of this.
MAX_UNPACKED_BYTES = 1_000_000_000
_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,7})"[^<>]*(?<!/)>')
_ODS_TAG = re.compile(rb"<table:(?:covered-)?table(-row|-cell|)(\s[^<>]*|/)?>")
_ODS_REPEATS = re.compile(rb'number-(?:rows|columns)-repeated="(\d{1,18})"')


def is_workbook(path: Path) -> bool:
    """By its first bytes, for instruments write text under the name .xls. A pipe is not touched."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) in _SIGNATURES
    except OSError:
        return False


def read_sheets(path: Path, sheet: str | None) -> Iterator[tuple[str, int, Iterator[str]]]:
    """The name, width and lines of the sheet that is named, or of each that is not hidden."""
    import python_calamine as calamine

    with _failing_clearly(path):
        _require_bounded(path)
        with path.open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
    names = [s.name for s in book.sheets_metadata if s.visible == calamine.SheetVisibleEnum.Visible]
    for name in names if sheet is None else [known_name("sheet", sheet, book.sheet_names)]:
        with _failing_clearly(path):
            found = book.get_sheet_by_name(name)
        if found.start is not None:
            yield name, found.width, _lines(found)


def _lines(sheet: Any) -> Iterator[str]:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in sheet.iter_rows():
        cells = [_as_typed(value) for value in row[-sheet.width :]]
        # Text that was pasted into one column is still to be split.
        if sheet.width == 1:
            yield cells[0].replace("\n", " ") + "\n"
            continue
        text.seek(0)
        text.truncate()
        writer.writerow(cells)
        yield text.getvalue()


def _as_typed(value: Any) -> str:
    """A workbook keeps 7 as 7.0."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _require_bounded(path: Path) -> None:
    """One stray value in a sheet's far corner would have calamine abort the process."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        require(
            sum(item.file_size for item in archive.infolist()) <= MAX_UNPACKED_BYTES,
            f"{path} unpacks to over {MAX_UNPACKED_BYTES // 10**9} GB. Save the table as CSV.",
        )
        for name in archive.namelist():
            is_sheet = "worksheets/" in name and name.endswith(".xml")
            if is_sheet or name == "content.xml":
                rows, columns = (_xlsx_extent if is_sheet else _ods_extent)(archive.read(name))
                require(
                    rows * columns <= MAX_CELLS,
                    f"A sheet of {path} has values over {rows:,} rows and {columns:,} columns, and the "
                    f"limit is {MAX_CELLS:,} cells. Clear stray cells, or save the table as CSV.",
                )


def _xlsx_extent(sheet: bytes) -> tuple[int, int]:
    last_row, letters = b"0", set()
    for cell in _FILLED_CELL.finditer(sheet):
        letters.add(cell[1])
        last_row = cell[2]
    last_column = max(letters, key=lambda own: (len(own), own), default=b"")
    places = enumerate(reversed(last_column))
    return int(last_row), sum((letter - ord("A") + 1) * 26**place for place, letter in places)


def _ods_extent(content: bytes) -> tuple[int, int]:
    """Of the largest sheet. Any row or cell may stand for many, and the last, empty ones usually do."""
    largest, row, column, width = (0, 0), 0, 0, 0
    for tag in _ODS_TAG.finditer(content):
        attributes = tag[2] or b""
        count = int(repeats[1]) if (repeats := _ODS_REPEATS.search(attributes)) else 1
        if not tag[1]:
            row = width = 0
        elif tag[1] == b"-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value-type" in attributes:
                width = max(width, column)
                if row * width > largest[0] * largest[1]:
                    largest = row, width
    return largest


@contextmanager
def _failing_clearly(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine is no Exception.
        raise InputError(f"{path} cannot be read as a spreadsheet: {error}.") from None
