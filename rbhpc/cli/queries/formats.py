"""A table's answers as CSV or JSON: each rank formats a block, and rank 0 writes them in order."""

import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

import numpy as np
import orjson

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.tables import as_text
from ..common.printing import csv_rows, to_json

_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_MAY_BE_FORMULA = re.compile(r"\0[\s=+@-]")


def csv_block(first: Array, text_columns: Sequence[list[str]], last: Array) -> str:
    """The texts stand between two tables of numbers."""
    if not len(first):
        return ""
    if not text_columns:
        return _csv_numbers(np.hstack([first, last])) + "\n"
    before, after = (_csv_numbers(numbers).split("\n") for numbers in (first, last))
    rows = zip(before, *map(_csv_cells, text_columns), after, strict=True)
    return "\n".join(map(",".join, rows)) + "\n"


def _csv_numbers(numbers: Array) -> str:
    if np.isinf(numbers).any():
        return csv_rows(numbers.tolist()).removesuffix("\n")
    return _listed(numbers)[1:-1].replace(b"],[", b"\n").replace(b"null", b"nan").decode()


def json_block(data: Any) -> Any:
    """The same tree, with each array as the bytes of its items."""
    if isinstance(data, Mapping):
        return {key: json_block(value) for key, value in data.items()}
    if not isinstance(data, np.ndarray):
        return data
    return to_json(data)[1:-1].encode() if np.isinf(data).any() else _listed(data)


class JsonColumns:
    """JSON has an array per column, and blocks bring rows. So the pieces wait in a temporary file."""

    def __init__(self) -> None:
        with _needing_room():
            self._spool = tempfile.TemporaryFile()  # noqa: SIM115
        # The blocks' tree, with a list of (offset, length) for each array.
        self._tree: dict[str, Any] = {}

    def add(self, block: Mapping[str, Any], tree: dict[str, Any] | None = None) -> None:
        tree = self._tree if tree is None else tree
        for key, value in block.items():
            if isinstance(value, Mapping):
                self.add(value, tree.setdefault(key, {}))
            elif isinstance(value, bytes):
                tree.setdefault(key, []).append((self._spool.tell(), len(value)))
                with _needing_room():
                    self._spool.write(value)
                    self._spool.flush()
            else:
                tree[key] = value

    def write(self, file: TextIO) -> None:
        file.writelines(self._text(self._tree))
        file.write("\n")

    def close(self) -> None:
        with _needing_room():
            self._spool.close()

    def _text(self, node: Any) -> Iterator[str]:
        if isinstance(node, dict):
            yield "{"
            for index, (key, value) in enumerate(node.items()):
                yield f"{', ' * bool(index)}{to_json(key)}: "
                yield from self._text(value)
            yield "}"
        elif isinstance(node, list):
            yield "["
            for index, (offset, length) in enumerate(piece for piece in node if piece[1]):
                self._spool.seek(offset)
                yield "," * bool(index) + self._spool.read(length).decode()
            yield "]"
        else:
            yield to_json(node)


@contextmanager
def _needing_room() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"--json keeps the answers in a temporary file: {error.strerror}. Set TMPDIR to another folder."
        ) from None


def _listed(numbers: np.ndarray) -> bytes:
    """Without the outer brackets. orjson writes the shortest exact form ten times faster than `repr`."""
    return orjson.dumps(np.ascontiguousarray(numbers), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]


def _csv_cells(cells: list[str]) -> list[str]:
    """One search of the whole column mostly shows that no cell needs a change."""
    text = "\0" + "\0".join(cells)
    if _MAY_BE_FORMULA.search(text):
        cells = list(map(as_text, cells))
    if any(character in text for character in ',"\r\n'):
        cells = ['"' + c.replace('"', '""') + '"' if _NEEDS_QUOTES.search(c) else c for c in cells]
    return cells
