"""DOLFIN XML, with the markers in the file and in those beside it.

meshio reads no markers of facets, and fails when a file of them lies beside the mesh.
"""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...core.arrays import Indices
from ...core.errors import InputError, require
from ..intake.raw import RawMesh, Shape
from ..topology import distinct_rows
from .companions import companions, parse_xml
from .labelled import UNMARKED

_DIMENSIONS = {"interval": 1, "triangle": 2, "tetrahedron": 3}
_ADVICE = (
    "Groups are numbers, in NAME.xml or in NAME_physical_region.xml and NAME_facet_region.xml."
)


def read(path: Path) -> RawMesh:
    root = parse_xml(path)
    mesh = root.find("mesh")
    if mesh is None or mesh.get("celltype") not in _DIMENSIONS:
        raise InputError("It is no DOLFIN mesh of intervals, triangles or tetrahedra.")
    top = _DIMENSIONS[mesh.attrib["celltype"]]
    vertices = _table(
        mesh.findall("vertices/*"), ["index", *"xyz"[: int(mesh.attrib["dim"])]], float
    )
    table = _table(mesh.findall("cells/*"), ["index", *(f"v{n}" for n in range(top + 1))])
    # DOLFIN sorts the corners of each cell before it numbers anything.
    cells = np.sort(table[np.argsort(table[:, 0]), 1:], axis=1)
    raw = RawMesh(vertices[:, 0].astype(np.intp), vertices[:, 1:], advice=_ADVICE)
    raw.add(Shape(top, top + 1), cells)
    suffix = ".xml.gz" if path.suffix.lower() == ".gz" else ".xml"
    for file in [root, *map(parse_xml, companions(path, suffix))]:
        # A mesh that was saved in parallel lists the global number of each vertex in the same way.
        for entry in file.iter("data_entry"):
            if "indices" in entry.get("name", ""):
                entry.clear()
        for markers in [*file.iter("mesh_value_collection"), *file.iter("mesh_function")]:
            if markers.find("value") is not None or markers.find("entity") is not None:
                _add_markers(raw, cells, markers)
    return raw


def _table(items: list[Element], keys: list[str], kind: type = int) -> np.ndarray:
    rows = [[kind(item.attrib[key]) for key in keys] for item in items]
    return np.array(rows).reshape(len(rows), len(keys))


def _label(text: str) -> int:
    return min(int(float(text)), UNMARKED)


def _add_markers(raw: RawMesh, cells: Indices, markers: Element) -> None:
    dimension, top = int(markers.attrib["dim"]), cells.shape[1] - 1
    if dimension not in (0, top - 1, top):
        raw.notes.append("Its markers of edges are not read.")
        return
    labels = np.array([_label(item.attrib["value"]) for item in markers])
    local = _local_entities(cells, dimension)
    if markers.tag == "mesh_value_collection":
        rows = local[tuple(_table(list(markers), ["cell_index", "local_entity"]).T)]
    else:
        places = _table(list(markers), ["index"])[:, 0]
        if dimension in (0, top):
            rows = cells[places] if dimension else places[:, None]
        else:
            rows = _numbered_facets(raw, local, places, labels)
    is_marked = (labels >= 0) & (labels < UNMARKED)
    if dimension < top and markers.tag == "mesh_function":
        # Such a function has a value for every entity, and 0 for those of no group.
        is_marked &= labels > 0
    raw.add_labelled(Shape(dimension, dimension + 1), rows[is_marked], labels[is_marked])


def _local_entities(cells: Indices, dimension: int) -> Indices:
    """By cell and local number, their corners. Facet k lies opposite corner k."""
    size = cells.shape[1]
    if dimension in (0, size - 1):
        return cells[:, None] if dimension else cells[:, :, None]
    return np.stack([np.delete(cells, corner, axis=1) for corner in range(size)], axis=1)


def _numbered_facets(raw: RawMesh, local: Indices, places: Indices, labels: Indices) -> Indices:
    """The file does not say which facet has which number, and versions of DOLFIN differ: they go by
    their corners, or by the first cell that has them. The wrong order strews markers over the interior.
    """
    facets, which = distinct_rows(local.reshape(-1, local.shape[2]))
    require(len(places) == len(facets), "Its markers of facets are those of another mesh.")
    is_interior = np.bincount(which) > 1
    orders = [places, np.argsort(np.unique(which, return_index=True)[1])[places]]

    def strewn(order: Indices) -> int:
        counts = np.unique(labels[is_interior[order]], return_counts=True)[1]
        return int(counts.sum() - counts.max(initial=0))

    best = min(orders, key=strewn)
    if strewn(best):
        raw.notes.append(
            "Some of its marked facets are interior ones, so the order of the markers cannot be "
            "proved. Look at the groups with rbhpc mesh FILE -o groups.png."
        )
    return facets[best]
