"""From what a user draws and moves to the map of each region."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.errors import require
from ...core.expressions import Expr, symbols
from ...core.parameters import ParameterSpace
from ..domain import Domain
from .boundary import Boundary
from .checks import check_geometry
from .maps import Geometry, RegionMap, through_points
from .outline import Curve, Loop
from .patches import Patchwork, cut_into_patches, patch_name

# Gives a few thousand nodes, which solve in a fraction of a second.
DEFAULT_CELLS_ACROSS = 50


def draw(
    space: ParameterSpace, regions: Mapping[str, Any], read: Callable[[Any], tuple[Expr, ...]]
) -> Patchwork:
    """Each region is a loop, or a list of loops: the outer one, then its holes."""

    def parameters_only(value: Any) -> tuple[Expr, ...]:
        parts = read(value)
        require(
            all(p.kinds <= {"parameter"} for p in parts),
            f"An outline depends on parameters only: {value!s:.100}",
        )
        return parts

    loops = {name: list(drawn) if _is_nested(drawn) else [drawn] for name, drawn in regions.items()}
    return cut_into_patches(space, Boundary(space, loops, parameters_only))


def _is_nested(drawn: Loop) -> bool:
    def is_loop(item: Any) -> bool:
        return isinstance(item, list | tuple) and any(
            isinstance(x, list | tuple | Curve | str) for x in item
        )

    return all(map(is_loop, drawn))


def default_size(patchwork: Patchwork) -> float:
    return float(np.sqrt(np.prod(np.ptp(patchwork.places, axis=0))) / DEFAULT_CELLS_ACROSS)


class Motion:
    """Collects the maps of the regions."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._positions: dict[int, Sequence[Expr]] = {}

    def add(self, position: Sequence[Expr], tags: Sequence[int]) -> None:
        size = self._domain.dimension
        require(
            len(position) == size, f"A map of this mesh has {size} components, not {len(position)}."
        )
        require(
            all(
                p.kinds <= {"parameter", "data"} and all(s.index < size for s in symbols(p, "data"))
                for p in position
            ),
            "A map depends on x and on parameters only.",
        )
        for tag in tags or self._domain.groups.cell_tags:
            require(tag not in self._positions, "A region cannot be moved twice.")
            self._positions[tag] = position

    def add_patches(self, patchwork: Patchwork) -> None:
        for index, patch in enumerate(patchwork.patches):
            corners = [patchwork.vertices[corner] for corner in patch.corners]
            position = through_points(patchwork.places[list(patch.corners)], corners)
            self.add(position, self._domain.groups.region_tags(patch_name(index)))

    def geometry(self, space: ParameterSpace) -> Geometry | None:
        """None if nothing moves."""
        domain, identity = self._domain, RegionMap.identity(self._domain.dimension)
        maps = dict.fromkeys(domain.groups.cell_tags, identity)
        for tag, position in self._positions.items():
            new = RegionMap.of(space, position, max(domain.extent))
            maps[tag] = next(
                (
                    known
                    for known in dict.fromkeys(maps.values())
                    if known.equals(new, space, max(domain.extent))
                ),
                new,
            )
        if all(item == identity for item in maps.values()):
            return None
        geometry = Geometry(maps)
        check_geometry(geometry, domain, space)
        return geometry


@dataclass(frozen=True)
class Mesher(ABC):
    """Meshes the outline that a problem draws. `size`, if given, overrides the problem's own."""

    size: float | None = None

    @abstractmethod
    def mesh(self, patchwork: Patchwork, size: float, sizes: Mapping[str, float]) -> Domain: ...
