"""The mesh-sized companion of a model: an append-only file of named records.

A record is on disk in full or counts as absent, so a run that is killed loses only the step in
flight. docs/database.md describes the format.
"""

import fcntl
import io
import os
import secrets
import struct
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ...core.errors import InputError, require

Record = Mapping[str, np.ndarray]

SIGNATURE, FIRST_SIGNATURE = b"rbhpc state 2\n", b"rbhpc state 1\n"
# The name of the records that hold vectors' numbers. Their checksums are in the record that follows.
ROOM = "room"
_HEAD = struct.Struct("<IQI")  # name length, content length, CRC-32 of both


def state_path(model: Path) -> Path:
    return model.with_suffix(".state" if model.suffix == ".h5" else f"{model.suffix}.state")


class Room(NamedTuple):
    """A place in a journal, and some bytes elsewhere by which another host can tell that it sees the file."""

    path: str
    start: int
    mark_place: int
    mark: bytes


def write_at(descriptor: int, content: memoryview, offset: int) -> None:
    while content:
        count = os.pwrite(descriptor, content, offset)
        content, offset = content[count:], offset + count


def cannot_write(name: str, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {name}: {error.strerror}. The steps before this one are kept: "
        "make room, and go on with --resume."
    )


class Journal:
    """Records of plain arrays. The latest record of a name holds."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        self._file, self.name = file, name
        self._places: dict[str, tuple[int, int, int]] = {}
        signature = file.read(len(SIGNATURE))
        require(
            SIGNATURE.startswith(signature) or FIRST_SIGNATURE.startswith(signature),
            f"{name} is not a state file that this rbhpc reads.",
        )
        self._end = self._scan() if len(signature) == len(SIGNATURE) else 0
        self._is_signed = signature == SIGNATURE

    @classmethod
    def open(cls, path: Path, writable: bool = False) -> "Journal":
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT if writable else os.O_RDONLY, 0o666)
        except OSError as error:
            raise InputError(f"Cannot open {path}: {error.strerror}.") from None
        return cls(os.fdopen(descriptor, "r+b" if writable else "rb", buffering=0), str(path))

    def close(self) -> None:
        self._file.close()

    def fileno(self) -> int:
        return self._file.fileno()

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
        start = self._append(_HEAD.pack(len(label), len(content), checksum) + label, content)
        self._places[name] = start, len(content), checksum

    def reserve(self, length: int, page: int) -> Room:
        """Room for so many bytes, from the start of a page on. It counts once a record follows it."""
        label, first = ROOM.encode(), max(self._end, len(SIGNATURE))
        gap = -(first + _HEAD.size + len(label)) % page
        head = _HEAD.pack(len(label), gap + length, secrets.randbits(32)) + label
        return Room(self.name, self._append(head, memoryview(b""), gap + length) + gap, first, head)

    def landmark(self, name: str) -> Room:
        """A record's content, with its head as the mark."""
        start, length, checksum = self._places[name]
        head = _HEAD.pack(len(name.encode()), length, checksum) + name.encode()
        return Room(self.name, start, start - len(head), head)

    def _append(self, head: bytes, content: memoryview, spare: int = 0) -> int:
        """Returns where the content starts."""
        descriptor, first = self.fileno(), max(self._end, len(SIGNATURE))
        start = first + len(head)
        try:
            os.ftruncate(descriptor, self._end)
            if not self._is_signed:
                write_at(descriptor, memoryview(SIGNATURE), 0)
            write_at(descriptor, memoryview(head), first)
            write_at(descriptor, content, start)
            os.ftruncate(descriptor, start + len(content) + spare)
            os.fsync(descriptor)
        except OSError as error:
            raise cannot_write(self.name, error) from None
        self._end, self._is_signed = start + len(content) + spare, True
        return start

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
            if earlier is not None and (name == ROOM or self._checked(name) is None):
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
