"""The mesh in a journal: its nodes and cells in blocks, and then the rest, which makes it count."""

from collections.abc import Callable

import numpy as np

from ...mesh.mesh_data import Block, MeshData
from ...mesh.sources import SMALL_BLOCK, Source
from .journal import Record

RECORD = "mesh"


def put_mesh(put: Callable[[str, Record], None], source: Source) -> None:
    count = source.cell_count // SMALL_BLOCK + 1
    for index in range(count):
        nodes, cells, tags = source.block(index, count)
        rows = nodes, cells.astype(np.int32), tags.astype(np.int32)
        put(f"{RECORD} {index}", dict(zip(Block._fields, rows, strict=True)))
    put(RECORD, source.skin.to_arrays() | {"blocks": np.array(count)})


def get_mesh(get: Callable[[str], Record]) -> MeshData:
    """Format 1 has no blocks: all is in the one record."""
    rest = get(RECORD)
    parts = [rest, *(get(f"{RECORD} {index}") for index in range(int(rest.get("blocks", 0))))]
    tables = {name: np.concatenate([own[name] for own in parts]) for name in Block._fields}
    return MeshData.from_arrays({**rest, **tables})
