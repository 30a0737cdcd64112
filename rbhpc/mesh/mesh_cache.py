"""Keep generated meshes and partitions, which take minutes at a million unknowns."""

import hashlib
import io
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..core.cache import cache_folder
from ..core.errors import InputError
from ..core.files import write_atomically
from .mesh_data import MeshData

# Changes whenever MeshData's content or order does.
LAYOUT = "3"


def _path(kind: str, *identity: object) -> Path:
    return cache_folder(
        kind, hashlib.sha256(repr((LAYOUT, identity)).encode()).hexdigest()[:24] + ".npz"
    )


def fetch(kind: str, *identity: object) -> dict[str, np.ndarray] | None:
    """None if the entry is absent or damaged."""
    try:
        with np.load(_path(kind, *identity), allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None


def store(arrays: Mapping[str, np.ndarray], kind: str, *identity: object) -> None:
    path, buffer = _path(kind, *identity), io.BytesIO()
    np.savez(buffer, **arrays)  # type: ignore[arg-type]
    with suppress(OSError, InputError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, buffer.getvalue())


def cached_mesh(make: Callable[[], MeshData], *identity: object) -> MeshData:
    """`identity` must hold all that `make` depends on."""
    if (arrays := fetch("meshes", *identity)) is not None:
        return MeshData.from_arrays(arrays)
    mesh = make()
    store(mesh.to_arrays(), "meshes", *identity)
    return mesh
