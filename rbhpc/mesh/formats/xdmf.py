"""XDMF files, through meshio. It reads one grid, and FEniCSx writes one per set of tags."""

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
    root = parse_xml(path)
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
            meshes.append(completed_meshio().xdmf.read(copy))
    return meshes
