"""Choose the reader of a file, and say which mesh an error is about."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...core.errors import InputError, RbhpcError, missing_extra, require
from ..intake.conversion import convert
from ..intake.lengths import metres_in, unit_name
from ..intake.raw import RawMesh
from ..mesh_data import MeshData
from ..meshing import geometry
from ..sources import SUFFIX, Converted, Source
from . import abaqus, dolfin, exodus, labelled, med, msh, nastran, unv, xdmf

READERS: dict[str, Callable[[Path], RawMesh]] = {
    **dict.fromkeys((".msh", ".msh1", ".msh2", ".msh22", ".msh4", ".msh41"), msh.read),
    ".med": med.read,
    ".unv": unv.read,
    ".inp": abaqus.read,
    **dict.fromkeys((".bdf", ".nas", ".fem", ".dat"), nastran.read),
    **dict.fromkeys((".vtu", ".vtk", ".mesh"), labelled.read),
    **dict.fromkeys((".xdmf", ".xmf"), xdmf.read),
    **dict.fromkeys((".e", ".exo", ".ex2", ".g"), exodus.read),
    **dict.fromkeys((".xml", ".xml.gz"), dolfin.read),
}
MESHED_ALREADY = "It is meshed already, so the given size has no effect."


def read_file(path: Path, unit: str | None = None, size: float | None = None) -> MeshData:
    """Read a mesh, or mesh a geometry with cells no larger than `size`."""
    return open_file(path, unit, size).whole


def open_file(path: Path, unit: str | None = None, size: float | None = None) -> Source:
    """The same, but a converted mesh's nodes and cells stay in its file."""
    require(path.is_file(), f"The mesh file {path} does not exist.")
    suffixes = [*READERS, *geometry.SUFFIXES, SUFFIX]
    suffix = next((own for own in suffixes if path.name.lower().endswith(own)), None)
    require(
        suffix,
        f"{path} is not a kind of mesh that rbhpc reads. Convert it, with Gmsh or meshio, to one "
        f"of: {' '.join(suffixes)}.",
    )

    def read() -> RawMesh:
        require(path.stat().st_size, "It is empty.")
        if suffix not in READERS:
            return geometry.read(path, unit, size)
        raw = _parse(READERS[suffix], path)
        if size is not None:
            raw.notes.append(MESHED_ALREADY)
        return raw

    return _converted(path, unit, size) if suffix == SUFFIX else read_with(read, unit, str(path))


def _converted(path: Path, unit: str | None, size: float | None) -> Converted:
    """Its `unit` tells how its original was read, which a case may go on to say."""
    found = Converted(path)
    original = found.unit.partition(",")[0]
    if unit is not None and unit_name(metres_in(unit)) != original:
        found.notes += (
            f"It was converted from {original}, so the given unit, {unit}, has no effect. "
            f"If that was wrong, convert its original again with --unit {unit}.",
        )
    found.notes += (MESHED_ALREADY,) * (size is not None)
    return found


def generate(build: Callable[[], Any], unit: str | None, name: str) -> MeshData:
    """Call `build` on an empty Gmsh model, and mesh it unless `build` did."""
    return read_with(lambda: geometry.generate(build), unit, name)


def read_with(read: Callable[[], RawMesh], unit: str | None, name: str) -> MeshData:
    try:
        metres_in(unit or "m")
        return convert(read(), unit)
    except (RbhpcError, OSError, UnicodeError) as error:
        raise InputError(f"Cannot use the mesh {name}. {error}") from None


def _parse(reader: Callable[[Path], RawMesh], path: Path) -> RawMesh:
    try:
        return reader(path)
    except (RbhpcError, MemoryError):
        raise
    except ImportError as error:
        raise missing_extra(str(error.name), "offline") from None
    except Exception as error:
        # The libraries that parse files meet a damaged one with errors of any class.
        cause = f"{type(error).__name__}: {error!s:.200}".removesuffix(": ")
        raise InputError(f"It is damaged, or is not what its name says ({cause}).") from None
