"""Keep generated meshes, which take minutes at a million unknowns."""

import hashlib
from collections.abc import Callable
from contextlib import suppress

from ..core.cache import cache_folder
from ..core.errors import InputError
from .mesh_data import MeshData
from .sources import SUFFIX, Converted, Source, write_converted

# Changes whenever MeshData's content or order does.
LAYOUT = "4"


def cached_mesh(make: Callable[[], MeshData], *identity: object) -> Source:
    """`identity` must hold all that `make` depends on. A damaged entry is made anew."""
    name = hashlib.sha256(repr((LAYOUT, identity)).encode()).hexdigest()[:24]
    path = cache_folder("meshes", name + SUFFIX)
    with suppress(InputError):
        known = Converted(path)
        known.check()
        return known
    mesh = make()
    with suppress(OSError, InputError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_converted(mesh, path)
        stored = Converted(path)
        stored.notes = tuple(mesh.notes)
        return stored
    return mesh
