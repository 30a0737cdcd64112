"""How large a mesh may be. docs/meshes.md states these limits."""

import os
from contextlib import suppress
from pathlib import Path

from ...core.errors import require

# PETSc counts the sides of all cells, faces and edges, 13 per tetrahedron, in 32 bits.
MAX_CELLS = 150_000_000
# Rank 0 holds the whole mesh, in Gmsh and then in arrays: about this much at the peak.
BYTES_PER_CELL = 1000
# Each group is a column of a table with a row per element. A magnet of 14 helices has some hundreds.
MAX_GROUPS = 10_000
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_memory() -> int:
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            memory = min(memory, int(Path(path).read_text()))
    return memory


def most_cells() -> int:
    return min(MAX_CELLS, machine_memory() // BYTES_PER_CELL)


def require_room(cells: float, cause: str) -> None:
    limit = most_cells()
    require(
        cells <= limit,
        f"{cause} would give about {cells:.2g} cells. The limit is {limit:,}: one per "
        f"{BYTES_PER_CELL} bytes of this machine's memory, and {MAX_CELLS:,} on any.",
    )
