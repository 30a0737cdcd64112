"""Results as text and as JSON."""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from ...core.files import replacing
from ...core.text import cell
from . import launch

if TYPE_CHECKING:
    from ...studies.report.sheets import Sheet


def to_json(value: Any) -> str:
    """Strict JSON: NaN becomes null, and infinity 1e999, which parsers read as infinity."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{json.dumps(k)}: {to_json(v)}" for k, v in value.items()) + "}"
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(to_json, value)) + "]"
    if isinstance(value, float) and not math.isfinite(value):
        return "null" if math.isnan(value) else "1e999" if value > 0 else "-1e999"
    return json.dumps(value)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [list(map(cell, header))] if header else []
    lines += [[cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    padded = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
    return "\n".join(padded)


def csv_rows(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def csv_columns(columns: Mapping[str, Any]) -> str:
    return csv_rows([columns, *zip(*columns.values(), strict=True)])


def sheets(listed: Iterable["Sheet"]) -> str:
    return "\n\n".join(
        (f"{cell(s.title)}:\n" if s.title else "") + table(s.header, s.rows) for s in listed
    )


def write_study(study: Mapping[str, Any], path: Path | None, as_json: bool) -> None:
    """A file whose name ends in .json gets JSON."""
    from ...studies.report.sheets import study_sheets

    is_json = as_json or (path is not None and path.suffix == ".json")
    write_result(to_json(study) if is_json else sheets(study_sheets(study)), path)


def write_result(text: str, path: Path | None) -> None:
    if not launch.launcher_rank():
        with destination(path) as file:
            print(text.removesuffix("\n"), file=file)


@contextmanager
def destination(path: Path | None) -> Iterator[TextIO]:
    """Standard output, or a file that appears only once it is complete."""
    if path is None or str(path) == "-":
        yield launch.results()
    else:
        with (
            replacing(path) as temporary,
            temporary.open("w", encoding="utf-8", newline="") as file,
        ):
            yield file
