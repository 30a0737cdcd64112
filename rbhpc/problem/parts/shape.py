"""A problem's mesh and measures, and how its domain moves."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import ufl

from ...core.errors import InputError, require
from ...core.parameters import Parameter
from ..domain import Domain, NamedMeasure, Names, PointMeasure, flatten_names
from ..geometry.maps import through_points
from ..geometry.pullback import PullBack
from ..geometry.shaping import Mesher, Motion, default_size, draw
from ..reading.forms import FormReader
from ..reading.from_ufl import Translator
from ..refinement import Refinement
from .parameters import ParameterPart


class ShapePart(ParameterPart):
    def __init__(
        self, domain: Domain | Mesher, parameters: Mapping[str, Parameter | float]
    ) -> None:
        require(
            isinstance(domain, Domain | Mesher),
            "A Problem takes a mesh from rbhpc.read_mesh(...), or an rbhpc.OutlineMesher().",
        )
        super().__init__(parameters)
        self._source = domain
        # An outline is read before there is a mesh.
        self._drawing = Translator()
        self._fixed_tags: set[int] = set()
        self._has_periodic_field = self._keeps_straight_cells = False
        self._refinement = Refinement()

    @property
    def domain(self) -> Domain:
        if not isinstance(self._source, Domain):
            raise InputError(
                "There is no mesh yet. Name one in the case, or call problem.outline(...) first."
            )
        return self._source

    @property
    def mesh(self) -> Any:
        return self.domain.mesh

    @property
    def x(self) -> Any:
        """The position, in metres. In forms it is the real one, after any map."""
        return ufl.SpatialCoordinate(self.mesh)

    @property
    def n(self) -> Any:
        return ufl.FacetNormal(self.mesh)

    def normal(self, *regions: Names) -> Any:
        """In `dS`, the unit normal that points out of some regions; zero where both cells are alike."""
        tags = self.domain.groups.region_tags(*flatten_names(regions))
        require(tags, "problem.normal needs the name of a region.")
        is_inside = self.domain.cell_function({tag: [1.0] for tag in tags})[0]
        return ufl.jump(is_inside, self.n)

    @property
    def dx(self) -> NamedMeasure:
        return NamedMeasure("cell", self.domain)

    @property
    def ds(self) -> NamedMeasure:
        return NamedMeasure("exterior_facet", self.domain)

    @property
    def dS(self) -> NamedMeasure:
        return NamedMeasure("interior_facet", self.domain)

    @property
    def dP(self) -> PointMeasure:
        return PointMeasure(self.domain)

    def outline(
        self,
        regions: Mapping[str, Any],
        size: float | None = None,
        sizes: Mapping[str, float] | None = None,
    ) -> None:
        """Draw a 2D domain from points and curves that depend on parameters, and mesh it.

        Each region is a loop, or a list of its outer loop and its holes. The shape at the centre of
        the box is meshed with cells of `size`, and of `sizes[name]` at the ends of named edges.
        """
        patchwork = draw(self._space, regions, self._drawing.pinned)
        if isinstance(self._source, Mesher):
            self._source = self._source.mesh(
                patchwork, size or default_size(patchwork), sizes or {}
            )
        self._open_motion().add_patches(patchwork)

    def move(self, position: Any, *regions: Names) -> None:
        """Carry some regions, or all, to `position`: a function of the mesh's own x and of parameters."""
        tags = self.domain.groups.region_tags(*flatten_names(regions))
        self._open_motion().add(self._reader.pinned(position), tags)

    def move_points(
        self, before: Sequence[Sequence[float]], after: Sequence[Any], *regions: Names
    ) -> None:
        """Carry regions by the affine map that takes the corners of a simplex from `before` to `after`."""
        size, corners = self.domain.dimension, [self._reader.pinned(point) for point in after]
        is_whole = np.shape(before) == (size + 1, size) and [len(c) for c in corners] == [size] * (
            size + 1
        )
        require(
            is_whole,
            f"An affine map needs {size + 1} points of {size} coordinates, before and after.",
        )
        require(
            np.linalg.matrix_rank(np.diff(before, axis=0)) == size,
            "The points before the map are not a simplex.",
        )
        tags = self.domain.groups.region_tags(*flatten_names(regions))
        self._open_motion().add(through_points(np.array(before, dtype=float), corners), tags)

    def fixed_area(self, *surfaces: Names) -> Any:
        """The area of some surfaces, as a constant for forms. No map may then stretch them."""
        tags = self.domain.groups.surface_tags(*flatten_names(surfaces))
        self._fixed_tags.update(tags)
        # A field that is yet to come may curve the cells.
        return self._reader.late_number("area", lambda: self._cells.area(tags))

    @property
    def _cells(self) -> Domain:
        """The domain, with the cells that the fields so far ask for."""
        degrees = [field.degree for field in self._refinement.fields(self._reader.fields)]
        domain = self._refinement.domain or self.domain
        is_kept = self._keeps_straight_cells and not any(self._refinement.raises)
        domain = domain if is_kept else domain.for_degree(max([1, *degrees]))
        return domain.rounded() if self._refinement.is_judge else domain

    def _check_shape(self) -> None:
        self._drawing.require_pinned_values()
        self._reader.require_pinned_values()
        if (pairs := "; ".join(self.domain.groups.periodic)) and not self._has_periodic_field:
            warnings.warn(
                f"The mesh has periodic pairs ({pairs}), which the problem does not use: its "
                "fields are not tied across them. problem.periodic does that.",
                stacklevel=1,
            )
        for name, tags in self.domain.groups.surfaces.items():
            is_fixed = tags and self._fixed_tags >= set(tags)
            require(
                not (
                    is_fixed and self._pull_back and self._pull_back.on(self._cells).stretches(tags)
                ),
                f"The problem takes the area of '{name}' as a number, as a given current does, so "
                "the map may not stretch that surface.",
            )

    @cached_property
    def _reader(self) -> FormReader:
        return FormReader(self.domain)

    @cached_property
    def _motion(self) -> Motion:
        return Motion(self.domain)

    @cached_property
    def _pull_back(self) -> PullBack | None:
        geometry = self._motion.geometry(self._space)
        return (
            None if geometry is None else PullBack(geometry, self.domain, self._space, self._reader)
        )

    def _open_motion(self) -> Motion:
        require(
            "_pull_back" not in vars(self), "Move the domain before point values are taken on it."
        )
        return self._motion
