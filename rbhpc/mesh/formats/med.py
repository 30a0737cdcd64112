"""MED files: their elements through Gmsh, and from the HDF5 what Gmsh passes over."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...core.errors import require
from ...core.text import decode
from ..intake.lengths import METRES_PER_UNIT
from ..intake.raw import RawMesh
from ..meshing import gmsh_model

# The bytes that the format gives to the unit of an axis.
UNIT_WIDTH = 16


def read(path: Path) -> RawMesh:
    with h5py.File(path, "r") as file:
        require("ENS_MAA" in file, "It has no mesh.")
        *others, name = file["ENS_MAA"]
        with gmsh_model.session() as gmsh:
            gmsh_model.open_copy(gmsh, path.read_bytes(), ".med")
            raw = gmsh_model.extract(gmsh, gmsh_model.group_names(gmsh))
        # MED has names alone, and Gmsh invents the numbers. It writes a nameless group as G_2D_7.
        for index, part in enumerate(raw.parts):
            nameless = re.fullmatch(r"G_\dD_(\d+)", part.name.strip())
            if part.name:
                raw.parts[index] = part._replace(number=int(nameless[1]) if nameless else None)
        if others:
            raw.notes.append(f"It has several meshes, of which the last, '{name}', is read.")
        mesh = file["ENS_MAA"][name]
        unit = (
            decode(bytes(np.bytes_(mesh.attrs.get("UNI", b"")))[:UNIT_WIDTH]).strip(" \0").lower()
        )
        # Salome writes "m" whatever the coordinates are in.
        raw.metres = None if unit == "m" else METRES_PER_UNIT.get(unit)
        if (families := file.get(f"FAS/{name}/NOEUD")) is not None:
            _add_node_groups(raw, next(iter(mesh.values()))["NOE"], families)
    return raw


def _add_node_groups(raw: RawMesh, nodes: Any, families: Any) -> None:
    """Each node is in one family, and each family in some groups."""
    if "FAM" not in nodes:
        return
    family_of = nodes["FAM"][()]
    tags = nodes["NUM"][()] if "NUM" in nodes else np.arange(1, len(family_of) + 1)
    members = defaultdict(list)
    for family in families.values():
        for letters in family["GRO/NOM"][()] if "GRO" in family else ():
            members[decode(letters.tobytes().strip(b" \0"))].append(family.attrs["NUM"])
    for name, numbers in members.items():
        raw.add_node_set(tags[np.isin(family_of, numbers)], name)
