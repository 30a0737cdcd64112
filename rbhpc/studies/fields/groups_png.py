"""A picture of a mesh's groups: a panel each, with the group in colour on the pale mesh."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array, Indices
from ...core.files import write_atomically
from ...core.text import cell
from ...mesh.mesh_data import MeshData
from ...mesh.summary import Group, groups_of
from ...mesh.topology import boundary_faces
from ..plotting import new_figure, plain, to_png
from .png import VIEW, lighting, view_plane

# More would be too small to read. docs/meshes.md states it.
MAX_PANELS = 48
# Inches.
PANEL_WIDTH = 3.6
COLOURS = {"region": "tab:blue", "surface": "tab:orange", "curve": "tab:green", "point": "tab:red"}
# The lines of more elements than this would hide their colour.
MAX_OUTLINED = 3000


def write_groups_png(mesh: MeshData, path: Path) -> None:
    groups = list(groups_of(mesh)) or [Group("region", "(no group)", None, mesh.cells)]
    if len(groups) > MAX_PANELS:
        warnings.warn(
            f"The picture has the first {MAX_PANELS} of {len(groups)} groups.", stacklevel=1
        )
    groups, dimension = groups[:MAX_PANELS], mesh.nodes.shape[1]
    flat = (
        mesh.nodes @ view_plane()
        if dimension == 3
        else np.pad(mesh.nodes, ((0, 0), (0, 2 - dimension)))
    )
    aspect = float(np.clip(np.ptp(flat[:, 1]) / np.ptp(flat[:, 0]), 0.25, 1.2))
    columns = min(len(groups), max(3, round(math.sqrt(len(groups) * aspect))))
    rows = math.ceil(len(groups) / columns)
    figure = new_figure(PANEL_WIDTH * columns, (PANEL_WIDTH * aspect + 0.5) * rows)
    body = _skin(mesh.cells)
    for index, group in enumerate(groups):
        axes = figure.add_subplot(rows, columns, index + 1)
        number = "" if group.number is None or group.name.isdecimal() else f" ({group.number})"
        axes.set_title(plain(cell(f"{group.kind} {group.name:.40}{number}")), fontsize=10)
        # The group goes on top, so that it shows wherever it lies.
        _draw(axes, mesh.nodes, flat, body, "0.93")
        _draw(axes, mesh.nodes, flat, _skin(group.elements), COLOURS[group.kind])
        axes.autoscale_view()
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_axis_off()
    write_atomically(path, to_png(figure))


def _skin(elements: Indices) -> Indices:
    return boundary_faces(elements)[0] if elements.shape[1] == 4 and len(elements) else elements


def _draw(axes: Any, nodes: Array, flat: Array, elements: Indices, colour: str) -> None:
    from matplotlib.collections import LineCollection, PolyCollection
    from matplotlib.colors import to_rgb

    if elements.shape[1] == 1:
        axes.plot(*flat[elements[:, 0]].T, "o", color=colour, markersize=5)
    elif elements.shape[1] == 2:
        axes.add_collection(LineCollection(list(flat[elements]), colors=colour, linewidths=2.5))
    elif len(elements):
        shade = np.ones(len(elements))
        if nodes.shape[1] == 3:
            elements = elements[np.argsort(nodes[elements].mean(axis=1) @ VIEW)]
            shade = 0.75 + 0.25 * lighting(nodes, elements)
        faces = np.outer(shade, to_rgb(colour))
        edges = faces * (0.8 if len(elements) <= MAX_OUTLINED else 1)
        axes.add_collection(
            PolyCollection(flat[elements], facecolors=faces, edgecolors=edges, linewidths=0.3)  # type: ignore[arg-type]
        )
