"""Refuse a map that tears the domain or turns a part of it inside out."""

import numpy as np

from ...core.errors import InputError
from ...core.parameters import ParameterSpace
from ..domain import Domain
from ..proofs.dependencies import probe_points
from .maps import Geometry, determinant

# Relative to the mesh's size: ten times what counts as one place in an outline.
CONTINUITY = 1e-9
# An affine map has one Jacobian per region, so many inputs are cheap.
SAMPLES_IF_AFFINE = 8192


def check_geometry(geometry: Geometry, domain: Domain, space: ParameterSpace) -> None:
    def name(tag: int) -> str:
        names = [name for name, tags in domain.groups.regions.items() if tag in tags]
        return f"'{' / '.join(names)}'" if names else "the cells that are in no region"

    places, shared = domain.region_places()
    points = probe_points(space)
    for (first, second), nodes in shared.items():
        gaps = np.linalg.norm(
            geometry.maps[first].at(nodes, points) - geometry.maps[second].at(nodes, points), axis=2
        )
        if not gaps.max() <= CONTINUITY * max(domain.extent):
            row, node = np.unravel_index(np.argmax(gaps), gaps.shape)
            raise InputError(
                f"The map is discontinuous between {' and '.join(sorted(map(name, (first, second))))}: at "
                f"{space.describe(points[row])} they part by {gaps.max():.3g} m "
                f"at the node {nodes[node].tolist()}."
            )
    many_points = probe_points(space, SAMPLES_IF_AFFINE)
    for item, tags in geometry.tags_by_map.items():
        for tag in tags[:1] if item.is_affine else tags:
            nodes, inputs = (
                (places[tag][:1], many_points) if item.is_affine else (places[tag], points)
            )
            volumes = item.at(nodes, inputs, [determinant(item.gradient)])[..., 0].min(axis=1)
            if not volumes.min() > 0:
                raise InputError(
                    f"The map inverts or flattens {name(tag)} at "
                    f"{space.describe(inputs[np.argmin(volumes)])}: its Jacobian is {volumes.min():.3g}."
                )
