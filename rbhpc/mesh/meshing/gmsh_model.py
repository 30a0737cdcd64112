"""A private Gmsh session, and the mesh of its current model."""

import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError, require
from ...core.text import decode
from ..intake.raw import SIDES, RawMesh, Shape
from ..mesh_data import FLATNESS
from ..topology import distinct_rows

# A physical group's dimension and tag.
Key = tuple[int, int]
# What Gmsh calls the share of a group that lies in some partitions.
PARTITION_NAME = re.compile(r"_part\{([\d,]*)\}_physical\{(\d+)\}_dim")
_WITHOUT_SHAPE = ("Line", "Plane", "Discrete", "Partition")


@contextmanager
def session() -> Iterator[Any]:
    import gmsh

    require(not gmsh.isInitialized(), "Gmsh is in use. Call gmsh.finalize() before rbhpc meshes.")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield gmsh
    except Exception as error:
        # Gmsh reports its errors as bare Exceptions.
        if type(error) is Exception:
            raise InputError(str(error)) from None
        raise
    finally:
        gmsh.finalize()


def open_copy(gmsh: Any, content: bytes, suffix: str) -> None:
    """Gmsh runs any `FILE.opt` beside a file as a script, so it gets a copy in an empty folder."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / f"mesh{suffix}"
        copy.write_bytes(content)
        gmsh.open(str(copy))


def element_type(gmsh: Any, kind: int) -> tuple[Shape, int]:
    """The shape of one of Gmsh's element types, and its number of nodes."""
    name, dimension, _, count, _, corners = gmsh.model.mesh.getElementProperties(kind)
    shape = Shape(dimension, corners)
    is_known = dimension == 0 or (shape in SIDES and not name.startswith(("Poly", "Trihedron")))
    require(is_known, f"It has elements of type '{name}', which cannot be split into simplices.")
    return shape, count


def group_names(gmsh: Any) -> dict[Key, str]:
    def name(key: Key) -> str:
        try:
            return gmsh.model.getPhysicalName(*key)
        except UnicodeDecodeError as error:
            return decode(error.object)

    return {key: name(key) for key in gmsh.model.getPhysicalGroups()}


def extract(gmsh: Any, names: dict[Key, str], keeps_ungrouped: bool = True) -> RawMesh:
    """`names` has every group, with or without elements."""
    if gmsh.model.getNumberOfPartitions():
        shares = [key for key, name in names.items() if PARTITION_NAME.match(name)]
        names = {key: name for key, name in names.items() if key not in shares}
        # Joining partitions deletes every group with "_" in its name, as one of their own.
        for name in filter(None, names.values()):
            gmsh.model.removePhysicalName(name)
        gmsh.model.mesh.unpartition()
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    raw = RawMesh(tags.astype(np.intp), coordinates.reshape(-1, 3))
    present = set(gmsh.model.getPhysicalGroups())

    def add(dimension: int, entities: Iterable[int], name: str, number: int | None) -> None:
        for entity in entities:
            kinds, _, members = gmsh.model.mesh.getElements(dimension, entity)
            for kind, listed in zip(kinds, members, strict=True):
                shape, count = element_type(gmsh, kind)
                raw.add(shape, listed.reshape(-1, count), name, number)

    for key, name in names.items():
        dimension, number = key
        raw.add(Shape(dimension, dimension + 1), [], name, number)
        if key in present:
            add(dimension, gmsh.model.getEntitiesForPhysicalGroup(*key), name, number)
    top = max((d for d in (1, 2, 3) if len(gmsh.model.mesh.getElementTypes(d))), default=0)
    bare = [
        tag
        for _, tag in gmsh.model.getEntities(top)
        if not len(gmsh.model.getPhysicalGroupsForEntity(top, tag))
    ]
    if keeps_ungrouped or not gmsh.model.getPhysicalGroups(top):
        add(top, bare, "", None)
    elif left_out := [tag for tag in bare if len(gmsh.model.mesh.getElementTypes(top, tag))]:
        raw.notes.append(
            f"Its {('curves', 'surfaces', 'volumes')[top - 1]} {left_out} are in no physical "
            "group, so they are left out, as they are when Gmsh saves it."
        )
    for dimension in range(top):
        images = [tag for _, tag in gmsh.model.getEntities(dimension)]
        sources = gmsh.model.mesh.getPeriodic(dimension, images) if images else []
        raw.periodic += [
            (dimension, int(a), b) for a, b in zip(sources, images, strict=True) if a != b
        ]
    return raw


def add_true_shape(gmsh: Any, raw: RawMesh, dimension: int) -> None:
    """Elements of second order on the geometry's curved curves and faces. This spoils Gmsh's own mesh."""
    entities = [
        entity
        for entity in gmsh.model.getEntities()
        if 0 < entity[0] < dimension and not gmsh.model.getType(*entity).startswith(_WITHOUT_SHAPE)
    ]
    if not entities:
        return
    # The cells are the larger part of the work, and stay straight inside.
    gmsh.model.mesh.clear(gmsh.model.getEntities(dimension))
    gmsh.option.setNumber("Mesh.SecondOrderLinear", 0)
    gmsh.model.mesh.setOrder(2)
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    order, nodes = np.argsort(tags), coordinates.reshape(-1, 3)
    # Gmsh may have numbered the nodes anew, so they are known again by their places.
    known, places = distinct_rows(np.concatenate([raw.nodes, nodes]))
    numbers = raw.node_tags.max() + 1 + np.arange(len(known))
    numbers[places[: len(raw.nodes)]] = raw.node_tags
    numbers = numbers[places[len(raw.nodes) :]]
    for own_dimension, entity in entities:
        kinds, _, members = gmsh.model.mesh.getElements(own_dimension, entity)
        for kind, listed in zip(kinds, members, strict=True):
            shape, count = element_type(gmsh, kind)
            rows = order[np.searchsorted(tags, listed, sorter=order)].reshape(-1, count)
            points = nodes[np.unique(rows)]
            spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
            if spreads[own_dimension] > FLATNESS * spreads[0]:
                raw.higher.append((shape, numbers[rows]))
    new, first = np.unique(numbers, return_index=True)
    is_new = new > raw.node_tags.max()
    raw.node_tags = np.append(raw.node_tags, new[is_new])
    raw.nodes = np.concatenate([raw.nodes, nodes[first[is_new]]])
