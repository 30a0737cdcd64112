"""Users' text files: their encodings and their spellings of numbers."""

import codecs
import functools
import io
import re
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY_WARNING = (
    "A file is not UTF-8, so its text is read as Western European (cp1252). "
    "If names or labels look wrong, save it as UTF-8."
)
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_SPACED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([ '\u2019\u00a0\u202f]\d{3})+([.,]\d*)?")


def read_lines(path: Path, max_length: int = -1) -> Iterator[str]:
    """The file's lines, with Unix ends, whichever way it was saved. It may be a pipe."""
    try:
        with path.open("rb") as file:
            yield from _lines(file, max_length)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not a text file. Save it as UTF-8.") from None


def read_text(path: Path) -> str:
    return "".join(read_lines(path))


def decode(content: bytes) -> str:
    return "".join(_lines(io.BufferedReader(io.BytesIO(content))))


def _lines(file: io.BufferedReader, max_length: int = -1) -> Iterator[str]:
    start = file.peek(4)[:4]
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in start[:2]:
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    errors = "rbhpc-legacy" if encoding == "utf-8" else "strict"
    with io.TextIOWrapper(file, encoding, errors) as text:
        for line in iter(functools.partial(text.readline, max_length), ""):
            if len(line) == max_length:
                raise InputError(f"A line may have {max_length:,} characters, and one has more.")
            is_plain = line.isascii() and "\x1a" not in line
            yield line if is_plain else unicodedata.normalize("NFC", line).rstrip("\x1a")


def _as_legacy(error: UnicodeError) -> tuple[str, int]:
    """Numbers and keys read alike in every legacy code page; only accents could be misread."""
    assert isinstance(error, UnicodeDecodeError)
    warnings.warn(_LEGACY_WARNING, UnicodeWarning, stacklevel=1)
    return error.object[error.start : error.start + 1].decode("cp1252", "replace"), error.start + 1


codecs.register_error("rbhpc-legacy", _as_legacy)


def parse_number(text: str, decimal_comma: bool = False) -> float | None:
    """A number as people and Fortran write it, or None.

    >>> parse_number("1.5D+3"), parse_number("2,5", decimal_comma=True), parse_number("2,5")
    (1500.0, 2.5, None)
    """
    text = text.strip().replace("\u2212", "-")
    if _SPACED_THOUSANDS.fullmatch(text):
        text = re.sub(r"[^\d.,+-]", "", text)
    if decimal_comma:
        text = text.replace(",", ".")
    if _NUMBER.fullmatch(text) is None:
        return None
    return float(text.lower().replace("d", "e"))


def cell(value: Any) -> str:
    """A value as text. Names come from users' files, and must not reach a terminal as control codes."""
    if isinstance(value, list):
        return "+".join(map(cell, value)) or "-"
    text = "-" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)
    return "".join(character if character.isprintable() else "?" for character in text)
