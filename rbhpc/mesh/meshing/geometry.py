"""Have Gmsh mesh a CAD file, a .geo script, or what a generator builds."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...core.errors import require
from ..intake.lengths import metres_in
from ..intake.raw import RawMesh
from . import gmsh_model
from .cell_forecast import require_affordable
from .geo_script import run_script

CAD_FORMATS = {".step": "step", ".stp": "step", ".iges": "iges", ".igs": "iges", ".brep": "brep"}
SUFFIXES = (".geo", *CAD_FORMATS)
# OpenCASCADE converts a STEP or IGES file from its own unit to this one.
CAD_UNIT = "mm"
_SEWN = (
    "Its faces overlap, as do those of solids that touch. IGES keeps no solids: save it as STEP."
)


def read(path: Path, unit: str | None, size: float | None) -> RawMesh:
    kind = CAD_FORMATS.get(path.suffix.lower())
    knows_unit = kind in ("step", "iges")
    if knows_unit and size is not None:
        size *= metres_in(unit or CAD_UNIT) / metres_in(CAD_UNIT)
    with gmsh_model.session() as gmsh:
        if kind is None:
            run_script(gmsh, path)
        else:
            _import_shapes(gmsh, path, kind)
        _number_bare_entities(gmsh)
        try:
            raw = _mesh(gmsh, size)
        except Exception as error:
            require(kind != "iges" or "overlapping facets" not in str(error), _SEWN)
            raise
    if knows_unit:
        raw.metres, raw.authority = (
            metres_in(CAD_UNIT),
            "converted from the unit that the file states",
        )
    return raw


def generate(build: Callable[[], Any]) -> RawMesh:
    """A generator that has no geometry may return a function for `RawMesh.middles`."""
    with gmsh_model.session() as gmsh:
        middles = build()
        raw = _mesh(gmsh, None)
    raw.middles = middles if callable(middles) else None
    return raw


def _import_shapes(gmsh: Any, path: Path, kind: str) -> None:
    """`gmsh.open` would also run a `FILE.opt` that lies beside the file, as a script."""
    # OpenCASCADE keeps this setting for the whole process.
    gmsh.option.setString("Geometry.OCCTargetUnit", CAD_UNIT.upper())
    gmsh.model.occ.importShapes(str(path), highestDimOnly=False, format=kind)
    gmsh.model.occ.synchronize()
    if not gmsh.model.getEntities(3) and _is_spatial(gmsh):
        # IGES files mostly have a solid's faces alone.
        gmsh.model.occ.healShapes(sewFaces=True, makeSolids=True)
        gmsh.model.occ.synchronize()
    # CAD solids that touch each have their own faces, which would not share nodes.
    gmsh.model.occ.removeAllDuplicates()
    gmsh.model.occ.synchronize()


def _is_spatial(gmsh: Any) -> bool:
    """Whether it has faces, and corners at several heights."""
    heights = [gmsh.model.getValue(*point, [])[2] for point in gmsh.model.getEntities(0)]
    tolerance = gmsh.option.getNumber("Geometry.Tolerance")
    return bool(gmsh.model.getEntities(2)) and max(heights) - min(heights) > tolerance


def _number_bare_entities(gmsh: Any) -> None:
    """CAD files have no groups, so their faces and solids go by their numbers in Gmsh."""
    if not gmsh.model.getPhysicalGroups():
        for dimension, tag in gmsh.model.getEntities():
            if dimension >= gmsh.model.getDimension() - 1:
                gmsh.model.addPhysicalGroup(dimension, [tag], tag)


def _mesh(gmsh: Any, size: float | None) -> RawMesh:
    dimension = gmsh.model.getDimension()
    require(dimension > 0, "It has no cells.")
    is_meshed = len(gmsh.model.mesh.getElementTypes(dimension)) > 0
    if not is_meshed:
        if size is not None:
            gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        require_affordable(gmsh, dimension)
        gmsh.model.mesh.generate(dimension)
    raw = gmsh_model.extract(gmsh, gmsh_model.group_names(gmsh), keeps_ungrouped=False)
    raw.scaling = gmsh.option.getNumber("Mesh.ScalingFactor")
    require(raw.scaling > 0, f"Its Mesh.ScalingFactor is {raw.scaling:g}, and must be positive.")
    if is_meshed and size is not None:
        raw.notes.append("It meshes itself, so the given size has no effect.")
    if not raw.is_curved:
        gmsh_model.add_true_shape(gmsh, raw, dimension)
    return raw
