"""Vectors in a journal, of which each rank writes and reads its own range.

Their numbers go into room that rank 0 has reserved. A small record then lists the blocks, so a vector is
there in full or not at all. Where a rank does not see the file, rank 0 acts for each in turn.
"""

import os
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import TypeVar

import numpy as np

from ...core.arrays import Array, Indices
from ...core.errors import InputError, require
from ...core.parallel import Comm, on_root
from ...truth.stored_order.numbering import Numberings
from .journal import Journal, Room, cannot_write, write_at

T = TypeVar("T")
Task = TypeVar("Task")

# Numbers under one checksum: a megabyte, which is the most that a rank reads beyond each end of its range.
BLOCK = 1 << 17
# In bytes. Hosts that write to one page of a network file system may undo each other's work.
PAGE = 4096
NUMBER = np.dtype("<f8")
# The columns of a list of blocks.
FIRST, COUNT, OFFSET, CHECKSUM = range(4)


def put_vectors(
    comm: Comm,
    journal: Journal | None,
    name: str,
    numberings: Numberings,
    parts: Mapping[str, Array],
) -> None:
    """`journal` is rank 0's. `parts` are this rank's ranges, in the stored order."""
    page = PAGE if comm.size > 1 else 1
    length = -(-sum(own.size for own in parts.values()) * NUMBER.itemsize // page) * page
    before, total = comm.exscan(length) or 0, comm.allreduce(length)
    room = on_root(comm, lambda: _own(journal).reserve(total, page))
    blocks, tables, offset = list[tuple[int, Array]](), {}, room.start + before
    for key, part in parts.items():
        rows, first = [], numberings.of(key).span.start
        for at in range(0, len(part), BLOCK):
            block = np.ascontiguousarray(part[at : at + BLOCK], NUMBER)
            rows.append((first + at, len(block), offset, zlib.crc32(block.data)))
            blocks.append((offset, block))
            offset += block.nbytes
        tables[key] = np.array(rows, dtype=np.int64).reshape(-1, 4)
    _on_file(comm, journal, room, os.O_RDWR, _write, blocks)
    shares = comm.gather(tables)
    on_root(
        comm,
        lambda: _own(journal).put(
            name, {key: np.concatenate([own[key] for own in shares]) for key in tables}
        ),
    )


def get_vectors(
    comm: Comm, journal: Journal | None, name: str, numberings: Numberings
) -> dict[str, Array]:
    """This rank's ranges. Format 1 has whole vectors in the record itself, which rank 0 deals out."""
    record = on_root(comm, lambda: _own(journal).get(name), share=False)
    tables = on_root(comm, lambda: {k: own if own.ndim == 2 else None for k, own in record.items()})
    sizes = on_root(
        comm,
        lambda: [own[:, COUNT].sum() if own.ndim == 2 else own.size for own in record.values()],
    )
    fits = sizes == [numberings.of(key).size for key in tables]
    require(fits, "A stored vector does not fit the mesh.")
    spans = {key: numberings.of(key).span for key in tables}
    if all(own is None for own in tables.values()):
        every = comm.gather(spans)
        return comm.scatter(
            every and [{k: record[k][s.start : s.stop] for k, s in own.items()} for own in every]
        )
    room = on_root(comm, lambda: _own(journal).landmark(name))
    wanted = {key: (tables[key], spans[key]) for key in tables}
    return _on_file(comm, journal, room, os.O_RDONLY, partial(_read, name), wanted)


def _own(journal: Journal | None) -> Journal:
    assert journal is not None, "only rank 0 has the journal"
    return journal


def _write(descriptor: int, path: str, blocks: list[tuple[int, Array]]) -> None:
    try:
        for offset, block in blocks:
            write_at(descriptor, block.data.cast("B"), offset)
        os.fsync(descriptor)
    except OSError as error:
        raise cannot_write(path, error) from None


def _read(
    name: str, descriptor: int, path: str, wanted: Mapping[str, tuple[Indices, range]]
) -> dict[str, Array]:
    def pieces(table: Indices, span: range) -> Iterator[Array]:
        is_needed = (table[:, FIRST] < span.stop) & (table[:, FIRST] + table[:, COUNT] > span.start)
        for first, count, offset, checksum in table[is_needed].tolist():
            content = os.pread(descriptor, min(count, BLOCK) * NUMBER.itemsize, offset)
            require(zlib.crc32(content) == checksum, f"{path} is corrupt at its record '{name}'.")
            yield np.frombuffer(content, NUMBER)[max(span.start - first, 0) : span.stop - first]

    try:
        return {key: np.concatenate([np.zeros(0), *pieces(*own)]) for key, own in wanted.items()}
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _on_file(
    comm: Comm,
    journal: Journal | None,
    room: Room,
    mode: int,
    action: Callable[[int, str, Task], T],
    task: Task,
) -> T:
    """Each rank's `action`, on a descriptor of the journal. An error of one is raised on all."""

    def attempt(descriptor: int, own: Task) -> T | InputError:
        try:
            return action(descriptor, room.path, own)
        except InputError as error:
            return error

    descriptor = os.dup(journal.fileno()) if journal and not comm.rank else _opened(room, mode)
    unseeing = [
        rank for rank, is_blind in enumerate(comm.allgather(descriptor is None)) if is_blind
    ]
    if descriptor is None:
        comm.send(task, 0)
        result = comm.recv(source=0)
    else:
        result = attempt(descriptor, task)
        for rank in () if comm.rank else unseeing:
            comm.send(attempt(descriptor, comm.recv(source=rank)), rank)
        os.close(descriptor)
    for failure in filter(None, comm.allgather(result if isinstance(result, InputError) else None)):
        raise failure
    return result


def _opened(room: Room, mode: int) -> int | None:
    """None unless this host sees the very file that rank 0 does."""
    with suppress(OSError):
        descriptor = os.open(room.path, mode)
        with suppress(OSError):
            if os.pread(descriptor, len(room.mark), room.mark_place) == room.mark:
                return descriptor
        os.close(descriptor)
    return None
