"""Where a mesh's nodes and cells are: in memory, or in a converted file, which is read in blocks.

docs/database.md describes that file.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from ..core.errors import InputError, require
from ..core.files import replacing
from .intake.limits import MAX_CELLS
from .mesh_data import Block, MeshData, block_of

SUFFIX = ".rbmesh"
FORMAT = "rbhpc mesh 1"
# Rows under one checksum. It is the most that a rank reads beyond each end of its block.
CHUNK = 1 << 14
# Cells that one rank goes through at a time: ten megabytes.
SMALL_BLOCK = 1 << 18


def write_converted(mesh: MeshData, path: Path) -> None:
    header = {"format": FORMAT, "fingerprint": mesh.fingerprint, "unit": mesh.unit}
    arrays = mesh.to_arrays() | {"header": np.frombuffer(json.dumps(header).encode(), "u1")}
    with (
        replacing(path) as temporary,
        h5py.File(temporary, "w", "sec2", "v110", locking=False) as file,
    ):
        for name, given in arrays.items():
            # HDF5 has no checksum for a scalar.
            rows = np.atleast_1d(given)
            chunks = (min(CHUNK, len(rows)), *rows.shape[1:]) if rows.size else None
            file.create_dataset(name, data=rows, chunks=chunks, fletcher32=bool(chunks))


class Converted:
    """The file stays open, so a later one of its name changes nothing. `notes` are for its first user."""

    def __init__(self, path: Path) -> None:
        self.path, self.notes = path.absolute(), tuple[str, ...]()
        self._is_curved: bool | None = None
        with self._reading():
            self._file = h5py.File(path, "r", locking=False)
            header = json.loads(self._file["header"][()].tobytes())
            require(header["format"] == FORMAT, "It is of a format that this rbhpc does not read.")
            self.fingerprint, self.unit = str(header["fingerprint"]), str(header["unit"])
            self._tables = [self._file[name] for name in Block._fields]
            (self.node_count, width), (self.cell_count, corners), (tagged,) = (
                own.shape for own in self._tables
            )
            require(corners == width + 1 and tagged == self.cell_count, "Its tables do not fit.")
            require(self.cell_count <= MAX_CELLS, f"It has more than {MAX_CELLS:,} cells.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self._file.close()

    def with_curving(self, is_curved: bool | None) -> Self:
        self._is_curved = is_curved
        return self

    @property
    def skin(self) -> MeshData:
        with self._reading():
            arrays = {
                name: own[:0] if name in Block._fields else np.asarray(own[()])
                for name, own in self._file.items()
            }
            found = MeshData.from_arrays(arrays)
        return replace(found, unit=self.unit, notes=self.notes).with_curving(self._is_curved)

    def block(self, index: int, count: int) -> Block:
        with self._reading():
            found = block_of(self._tables, index, count)
            is_sound = ((found.cells >= 0) & (found.cells < self.node_count)).all()
            require(is_sound and np.isfinite(found.nodes).all(), "Its tables do not fit.")
        return found

    def check(self) -> None:
        """Read all of it, a part at a time, for the checksums."""
        _, count = self.skin, self.cell_count // SMALL_BLOCK + 1
        for index in range(count):
            self.block(index, count)

    @cached_property
    def whole(self) -> MeshData:
        return replace(self.skin, **self.block(0, 1)._asdict())

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"Cannot use the mesh {self.path}. {error}") from None
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
            raise InputError(
                f"Cannot use the mesh {self.path}. It is damaged, or is not what its name says "
                f"({type(error).__name__}: {error!s:.200})."
            ) from None


Source = MeshData | Converted
