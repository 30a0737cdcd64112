"""XDMF files, through meshio. It reads one grid, and FEniCSx writes one per set of tags."""

import itertools
import tempfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...core.errors import require
from ..intake.raw import RawMesh
from .companions import companions, parse_xml
from .labelled import completed_meshio, from_meshio

# FEniCS's spellings, and meshio's.
_TOPOLOGIES = {"polyline": "Polyline", "polyvertex": "Polyvertex"}


def read(path: Path) -> RawMesh:
    meshes = [mesh for file in [path, *companions(path, path.suffix)] for mesh in _grids(file)]
    require(meshes, "It has no grid with a topology.")
    require(
        all(np.array_equal(mesh.points, meshes[0].points) for mesh in meshes),
        "Its grids, or those of the files of groups beside it, do not all have the same points.",
    )
    return from_meshio(meshes)


def _grids(path: Path) -> list[Any]:
    root, meshio = parse_xml(path), completed_meshio()
    meshio.xdmf.main.translate_mixed_cells = _mixed_cells
    for item in root.iter("DataItem"):
        if item.get("Format") in ("HDF", "Binary") and "Reference" not in item.attrib:
            name, colon, inside = (item.text or "").strip().partition(":")
            require((path.parent / name).is_file(), f"It needs {name} beside it.")
            item.text = f"{(path.parent / name).absolute()}{colon}{inside}"
        item.attrib.setdefault("Format", "XML")
    for series in root.iterfind(".//Grid[@CollectionType='Temporal']"):
        del series[1 + next((n for n, own in enumerate(series) if own.tag == "Grid"), 0) :]
    meshes, shared = [], root.find(".//Geometry")
    for grid in root.iter("Grid"):
        topology, geometry = grid.find("Topology"), grid.find("Geometry")
        # A grid of tags has only a link to the mesh's geometry.
        geometry = shared if geometry is None or not len(geometry) else geometry
        if topology is None or geometry is None:
            continue
        kind = topology.attrib.pop("TopologyType", None) or topology.attrib.pop("Type")
        topology.set("TopologyType", _TOPOLOGIES.get(kind.lower(), kind.title()))
        geometry.set(
            "GeometryType", geometry.attrib.pop("Type", geometry.get("GeometryType", "XYZ"))
        )
        labels = [own for own in grid.findall("Attribute") if own.get("Center") == "Cell"]
        names = [own for own in grid.findall("Information") if "<map" in (own.text or "")]
        alone = ElementTree.Element("Xdmf", Version="3.0")
        parent = ElementTree.SubElement(ElementTree.SubElement(alone, "Domain"), "Grid")
        parent.extend([topology, geometry, *labels, *names])
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder) / "grid.xdmf"
            ElementTree.ElementTree(alone).write(copy)
            meshes.append(meshio.xdmf.read(copy))
    return meshes


def _mixed_cells(data: Any) -> list[Any]:
    """meshio's own takes a Polyvertex's count for its node, and knows no cell of second order."""
    meshio, cells, start = completed_meshio(), [], 0
    while start < len(data):
        name = meshio.xdmf.common.xdmf_idx_to_meshio_type[int(data[start])]
        count = meshio._common.num_nodes_per_cell[name]
        if name in ("vertex", "line"):
            start += 1
            require(data[start] == count, f"A {name} cell has {data[start]} nodes, not {count}.")
        cells.append((name, data[start + 1 : start + 1 + count]))
        start += 1 + count
    return [
        meshio.CellBlock(name, np.array([nodes for _, nodes in run]))
        for name, run in itertools.groupby(cells, key=lambda cell: cell[0])
    ]
