"""The mesh-sized companion of a model: an append-only file of named records.

A record is on disk in full or counts as absent, so a run that is killed loses only the step in
flight. docs/database.md describes the format.
"""

import fcntl
import io
import os
import struct
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...core.errors import InputError, require

Record = Mapping[str, np.ndarray]

SIGNATURE = b"rbhpc state 1\n"
_HEAD = struct.Struct("<IQI")  # name length, content length, CRC-32 of both


def state_path(model: Path) -> Path:
    return model.with_suffix(".state" if model.suffix == ".h5" else f"{model.suffix}.state")


class Journal:
    """Records of plain arrays. The latest record of a name holds."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        self._file, self.name = file, name
        self._places: dict[str, tuple[int, int, int]] = {}
        signature = file.read(len(SIGNATURE))
        require(
            SIGNATURE.startswith(signature), f"{name} is not a state file that this rbhpc reads."
        )
        self._end = self._scan() if signature == SIGNATURE else 0

    @classmethod
    def open(cls, path: Path, writable: bool = False) -> "Journal":
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT if writable else os.O_RDONLY, 0o666)
        except OSError as error:
            raise InputError(f"Cannot open {path}: {error.strerror}.") from None
        return cls(os.fdopen(descriptor, "r+b" if writable else "rb", buffering=0), str(path))

    def close(self) -> None:
        self._file.close()

    def __contains__(self, name: str) -> bool:
        return name in self._places

    @property
    def holds_work(self) -> bool:
        """Whether it has more than the description of its problem."""
        return any("/" in name for name in self._places)

    def get(self, name: str) -> dict[str, np.ndarray]:
        require(name in self, f"{self.name} has no record '{name}'. Is it of another model?")
        content = self._checked(name)
        require(content is not None, f"{self.name} is corrupt at its record '{name}'.")
        with np.load(io.BytesIO(content or b""), allow_pickle=False) as arrays:
            return dict(arrays)

    def put(self, name: str, record: Record) -> None:
        buffer, label = io.BytesIO(), name.encode()
        np.savez(buffer, **record)  # type: ignore[arg-type]
        content = buffer.getbuffer()
        checksum = zlib.crc32(content, zlib.crc32(label))
        head = (
            (b"" if self._end else SIGNATURE)
            + _HEAD.pack(len(label), len(content), checksum)
            + label
        )
        try:
            self._file.truncate(self._end)
            self._file.seek(self._end)
            for part in (memoryview(head), content):
                while part:
                    part = part[self._file.write(part) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            raise InputError(
                f"Cannot write {self.name}: {error.strerror}. The steps before this one are kept: "
                "make room, and go on with --resume."
            ) from None
        self._places[name] = self._end + len(head), len(content), checksum
        self._end += len(head) + len(content)

    def _scan(self) -> int:
        """Index the records; return where the last whole one ends."""
        size, end = self._file.seek(0, os.SEEK_END), len(SIGNATURE)
        while end + _HEAD.size <= size:
            self._file.seek(end)
            name_length, length, checksum = _HEAD.unpack(self._file.read(_HEAD.size))
            start = end + _HEAD.size + name_length
            if not 0 < name_length < 4096 or start + length > size:
                break
            name = self._file.read(name_length).decode(errors="replace")
            earlier = dict(self._places) if start + length == size else None
            self._places[name] = start, length, checksum
            # After a power cut, the last record may have its length and not its content.
            if earlier is not None and self._checked(name) is None:
                self._places = earlier
                break
            end = start + length
        return end

    def _checked(self, name: str) -> bytes | None:
        start, length, checksum = self._places[name]
        self._file.seek(start)
        parts = []
        while length and (part := self._file.read(length)):
            parts.append(part)
            length -= len(part)
        content = b"".join(parts)
        return content if zlib.crc32(content, zlib.crc32(name.encode())) == checksum else None


class Section:
    """The records of a journal whose names begin with a prefix."""

    def __init__(self, journal: Journal, prefix: str) -> None:
        self._journal, self._prefix = journal, prefix

    def __contains__(self, name: str) -> bool:
        return self._prefix + name in self._journal

    def get(self, name: str) -> dict[str, np.ndarray]:
        return self._journal.get(self._prefix + name)

    def put(self, name: str, record: Record) -> None:
        self._journal.put(self._prefix + name, record)


class WriteLock:
    """Keeps a second job off a model. The system drops it when its holder dies."""

    def __init__(self, model: Path) -> None:
        self._path = model.with_name(f".{model.name}.lock")
        while True:
            self._file = self._path.open("a")
            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self._file.close()
                raise InputError(f"Another job is writing {model}.") from None
            except OSError:
                return  # Some cluster file systems are mounted without locks.
            # The last holder may have removed the file between our opening and our locking it.
            if self._path.exists() and os.path.samestat(
                self._path.stat(), os.fstat(self._file.fileno())
            ):
                return
            self._file.close()

    def release(self) -> None:
        self._path.unlink(missing_ok=True)
        self._file.close()
