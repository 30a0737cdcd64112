"""Gmsh's own mesh files, of any version."""

import codecs
from pathlib import Path

from ...core.errors import require
from ...core.text import decode
from ..intake.raw import RawMesh
from ..meshing import gmsh_model
from . import msh2

# Comments before the header are no longer than this.
HEADER_BYTES = 10_000


def read(path: Path) -> RawMesh:
    content = _clean(path.read_bytes())
    with gmsh_model.session() as gmsh:
        if content.startswith(b"$MeshFormat") and content.split(None, 2)[1].startswith(b"2"):
            return msh2.parse(content, lambda kind: gmsh_model.element_type(gmsh, kind))
        gmsh_model.open_copy(gmsh, content, ".msh")
        # Gmsh forgets a named group that has no element, and an error should call it empty.
        names = gmsh_model.group_names(gmsh) | msh2.physical_names(content)
        return gmsh_model.extract(gmsh, names)


def _clean(content: bytes) -> bytes:
    """The file without what editors add to text."""
    content = content.removeprefix(codecs.BOM_UTF8)
    if content.startswith(b"$NOD") or content.split(None, 3)[2:3] != [b"1"]:
        lines = (line.strip() for line in decode(content).split("\n"))
        content = "".join(f"{line}\n" for line in lines if line).encode()
    # Gmsh would run a file with another beginning as a script.
    start = 0 if content.startswith(b"$NOD\n") else content.find(b"$MeshFormat", 0, HEADER_BYTES)
    require(start >= 0, "It does not begin with $MeshFormat, as MSH 2.2 and 4.1 files do.")
    require(
        b"$EndElements" in content or b"$ENDELM" in content,
        "It has no $EndElements: it is truncated, or has no mesh.",
    )
    return content[start:]
