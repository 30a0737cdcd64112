"""Get a mesh out of Gmsh: from a file, or from a generator that uses its API."""

import codecs
import tempfile
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array, Indices
from ...core.errors import InputError, RbhpcError, require, unknown_name
from ...core.text import decode
from ..mesh_data import MeshData, assemble_mesh
from . import msh2

METRES_PER_UNIT = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "in": 0.0254}
GEOMETRY_SUFFIXES = (".geo", ".step", ".stp", ".brep", ".iges", ".igs")
MESH_SUFFIXES = (".msh", ".msh2", ".msh4", ".med", ".unv")


def read_file(path: Path, unit: str, size: float | None = None) -> MeshData:
    """Read a mesh, or mesh a geometry with cells no larger than `size`."""
    suffix = path.suffix.lower()
    require(path.is_file(), f"The mesh file {path} does not exist.")
    require(
        suffix in GEOMETRY_SUFFIXES + MESH_SUFFIXES,
        f"{path} is not a kind of mesh that rbhpc reads: {' '.join(MESH_SUFFIXES + GEOMETRY_SUFFIXES)}.",
    )
    with _session(str(path)) as gmsh, tempfile.TemporaryDirectory() as folder:
        if suffix in GEOMETRY_SUFFIXES:
            gmsh.open(str(path))
            if suffix != ".geo":
                # CAD solids that touch each have their own faces, which would not share nodes.
                gmsh.model.occ.removeAllDuplicates()
                gmsh.model.occ.synchronize()
            _name_bare_entities(gmsh)
            return _mesh_geometry(gmsh, unit, size)
        content = path.read_bytes()
        if suffix.startswith(".msh"):
            content = _clean_msh(content)
            if content.split(None, 2)[1].startswith(b"2"):
                return _build(*msh2.parse(content), unit)
        # Gmsh runs any `FILE.opt` beside a file as a script, so it gets a copy in an empty folder.
        copy = Path(folder) / f"mesh{suffix}"
        copy.write_bytes(content)
        gmsh.open(str(copy))
        gmsh.model.mesh.unpartition()
        # Gmsh forgets a named group that has no element, and an error should call it empty.
        return _extract(
            gmsh, unit, True, msh2.physical_names(content) if suffix.startswith(".msh") else {}
        )


def generate(build: Callable[[], None], unit: str, name: str) -> MeshData:
    """Call `build` on an empty Gmsh model, and mesh it unless `build` did."""
    with _session(name) as gmsh:
        build()
        return _mesh_geometry(gmsh, unit, None)


@contextmanager
def _session(name: str) -> Iterator[Any]:
    import gmsh

    require(not gmsh.isInitialized(), "Gmsh is in use. Call gmsh.finalize() before rbhpc meshes.")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield gmsh
    except Exception as error:
        # Gmsh reports its errors as bare Exceptions.
        if type(error) is Exception or isinstance(error, RbhpcError | OSError | UnicodeError):
            raise InputError(f"Cannot use the mesh {name}. {error}") from None
        raise
    finally:
        gmsh.finalize()


def _clean_msh(content: bytes) -> bytes:
    """The file without what editors add to text."""
    content = content.removeprefix(codecs.BOM_UTF8)
    if content.split(None, 3)[2:3] != [b"1"]:
        lines = (line.strip() for line in decode(content).split("\n"))
        content = "".join(f"{line}\n" for line in lines if line).encode()
    # Gmsh would run a file with another beginning as a script.
    start = content.find(b"$MeshFormat", 0, 10_000)
    require(start >= 0, "It does not begin with $MeshFormat, as MSH 2.2 and 4.1 files do.")
    require(b"$EndElements" in content, "It has no $EndElements: it is truncated, or has no mesh.")
    return content[start:]


def _name_bare_entities(gmsh: Any) -> None:
    """CAD files have no groups, so their faces and solids go by their numbers in Gmsh."""
    if not gmsh.model.getPhysicalGroups():
        for dimension, tag in gmsh.model.getEntities():
            gmsh.model.addPhysicalGroup(dimension, [tag], tag)


def _mesh_geometry(gmsh: Any, unit: str, size: float | None) -> MeshData:
    if size is not None:
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    dimension = gmsh.model.getDimension()
    if not len(gmsh.model.mesh.getElementTypes(dimension)):
        gmsh.model.mesh.generate(dimension)
    return _extract(gmsh, unit, False, {})


def _extract(gmsh: Any, unit: str, keeps_ungrouped: bool, names: dict[msh2.Key, str]) -> MeshData:
    """Gmsh saves only the cells of a geometry's regions, if it has any; so can we."""
    top = max((d for d in (1, 2, 3) if len(gmsh.model.mesh.getElementTypes(d))), default=0)
    require(top, "It has no cells.")
    elements = {}
    for key in gmsh.model.getPhysicalGroups(top) + gmsh.model.getPhysicalGroups(top - 1):
        elements[key] = _corners(gmsh, key[0], gmsh.model.getEntitiesForPhysicalGroup(*key))
        names[key] = names.get(key) or gmsh.model.getPhysicalName(*key)
    if keeps_ungrouped or not gmsh.model.getPhysicalGroups(top):
        elements[top, 0] = _corners(gmsh, top, [-1])
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    return _build(tags.astype(np.intp), coordinates.reshape(-1, 3), elements, names, unit)


def _corners(gmsh: Any, dimension: int, entities: Iterable[int]) -> Indices:
    """Corner nodes only: second-order cells are taken with straight sides."""
    parts = [np.zeros((0, dimension + 1), dtype=np.intp)]
    for entity in entities:
        kinds, _, members = gmsh.model.mesh.getElements(dimension, entity)
        for kind, listed in zip(kinds, members, strict=True):
            name, _, _, count, _, corners = gmsh.model.mesh.getElementProperties(kind)
            is_simplex = corners == dimension + 1
            require(is_simplex, f"It has elements of type '{name}'. Use triangles or tetrahedra.")
            parts.append(listed.reshape(-1, count)[:, :corners].astype(np.intp))
    return np.concatenate(parts)


def _build(
    tags: Indices,
    coordinates: Array,
    elements: dict[msh2.Key, Indices],
    names: dict[msh2.Key, str],
    unit: str,
) -> MeshData:
    """Elements and names come by (dimension, physical tag); tag 0 is for those in no group."""
    if unit not in METRES_PER_UNIT:
        raise unknown_name("length unit", unit, METRES_PER_UNIT)
    top = max((dimension for (dimension, _), rows in elements.items() if len(rows)), default=0)
    require(top and len(tags), "It has no cells.")
    order = np.argsort(tags)
    tags = tags[order]

    def joined(keys: Iterable[msh2.Key], dimension: int) -> Indices:
        rows = np.concatenate(
            [np.zeros((0, dimension + 1), np.intp), *(elements[k] for k in keys if k in elements)]
        )
        places = np.searchsorted(tags, rows).clip(max=len(tags) - 1)
        require((tags[places] == rows).all(), "An element uses a node that is not listed.")
        return places

    def named(dimension: int) -> dict[str, Indices]:
        keys: dict[str, list[msh2.Key]] = {}
        for key in elements | names:
            if key[0] == dimension and key[1]:
                name = unicodedata.normalize("NFC", names.get(key, "").strip())
                keys.setdefault(name or str(key[1]), []).append(key)
        return {name: joined(members, dimension) for name, members in keys.items()}

    cells = joined((key for key in elements if key[0] == top), top)
    return assemble_mesh(
        coordinates[order] * METRES_PER_UNIT[unit], cells, named(top), named(top - 1)
    )
