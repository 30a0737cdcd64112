"""Distribute a mesh with named groups over the ranks, as a Firedrake mesh."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import firedrake
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from pyop2.mpi import compilation_comm, internal_comm
from ufl.classes import GeometricQuantity
from ufl.domain import extract_unique_domain

from ..core.arrays import Array, Indices
from ..core.errors import InputError, require
from ..core.memory import release_freed
from ..core.parallel import Comm, global_max, global_sum, on_root
from ..core.text import cell as printable
from ..problem.domain import Domain
from ..problem.geometry.patches import Patchwork
from ..problem.geometry.shaping import Mesher
from ..problem.integrals import Integral
from ..problem.to_ufl import form_to_ufl
from . import queries, tabulated
from .bends import Bends
from .curved import CurvedTwin, with_terminals
from .formats import from_firedrake, reading
from .mesh_data import MeshData, reach_of
from .patch_mesh import build_patchwork
from .periodicity import find_motion
from .ranks.blocks import own_block
from .ranks.plex import firedrake_mesh, plex_points
from .ranks.share import BOUNDARY, Excerpt, Share
from .refinement.functions import interpolated
from .sources import Source

T = TypeVar("T")
# Relative to a cell: how far a point of a curved boundary may lie outside its straight side. A circle
# of eight sides bulges by this much.
OVERHANG = 0.1


@dataclass(frozen=True)
class Mesh(Domain):
    """`moments` are the sums that `node_moments` gives for all its nodes, as they were read.

    `marked` has the edges or the nodes of each curve's and point group's tag, in the whole mesh's numbers.
    With a `twin`, the cells are curved: forms still name `mesh`, and are assembled on `host`.
    With an `origin`, it was refined from that mesh, which is the one that forms name.
    """

    comm: Comm
    fingerprint: str
    node_count: int
    cell_count: int
    share: Share = field(repr=False)
    moments: Array = field(compare=False, repr=False)
    marked: Mapping[int, Indices] = field(compare=False, repr=False)
    twin: CurvedTwin | None = field(default=None, compare=False, repr=False)
    origin: "Mesh | None" = field(default=None, compare=False, repr=False)
    _carried: dict[Any, Any] = field(default_factory=dict, compare=False, repr=False)
    # How to make each of the problem's own functions again, on a refined mesh.
    _recipes: WeakKeyDictionary[Any, Callable[["Mesh"], Any]] = field(
        default_factory=WeakKeyDictionary, compare=False, repr=False
    )
    _point_weights: dict[tuple[int, ...], tuple[Any, tuple[int, ...]]] = field(
        default_factory=dict, compare=False, repr=False
    )

    @property
    def whole(self) -> MeshData | None:
        """On rank 0 alone, which reads a converted mesh in full only when this is asked for."""
        return None if self.share.source is None else self.share.source.whole

    @property
    def cell_vertices(self) -> Indices:
        """The vertices of each local cell, halo included, as nodes of the whole mesh."""
        return self.share.cell_vertices

    @property
    def host(self) -> Any:
        return self.twin.mesh if self.twin else self.mesh

    @property
    def bends(self) -> Bends | None:
        return self.twin.bends if self.twin else None

    @property
    def straight_fingerprint(self) -> str:
        return self.fingerprint.partition(" ")[0]

    def hosted(self, expression: Any) -> Any:
        """A UFL expression of `mesh`, as one of `host`."""
        if self.origin is not None:
            expression = with_terminals(expression, self._from_origin)
        if self.twin is None:
            return expression
        carried = self.twin.carried(expression)
        return carried * self.twin.volume_ratio() if self.weighted_points(expression) else carried

    def refined(self, make: Callable[[], MeshData]) -> "Mesh":
        """`make` gives, on rank 0, a finer mesh with the same groups."""
        return replace(distribute(make, self.comm), origin=self.origin or self)

    def with_unordered_corners(self) -> "Mesh":
        """Its cells have them in Firedrake's own order, as those of format 1 had."""
        source = self.share.source
        copy = distribute(lambda: cast(Source, source), self.comm, orders_corners=False)
        return replace(copy, origin=self.origin or self)

    def _from_origin(self, item: Any) -> Any:
        origin = self.origin
        assert origin is not None
        if item not in self._carried and extract_unique_domain(item) is origin.mesh:
            if isinstance(item, GeometricQuantity):
                self._carried[item] = item._ufl_class_(self.mesh)
            elif tags := origin.weighted_points(item):
                self._carried[item] = self.point_weight(tags)[0]
            elif item in origin._recipes:
                self._carried[item] = origin._recipes[item](self)
            else:
                self._carried[item] = interpolated(item, self.mesh)
        return self._carried.get(item, item)

    def gather_cells(self, values: Array) -> Array:
        """Columns for the owned cells, as columns for those of the whole mesh; empty but on rank 0."""
        shares = self.comm.gather((np.sort(self.cell_vertices[: values.shape[1]], axis=1), values))
        if self.whole is None:
            return values[:, :0]
        corners = np.concatenate([own for own, _ in shares])
        found = np.empty((len(values), len(corners)))
        order = np.lexsort(corners.T)
        found[:, np.lexsort(self.whole.cells.T)] = np.hstack([own for _, own in shares])[:, order]
        return found

    def for_degree(self, degree: int) -> "Mesh":
        has_bends, is_curved = self._curving
        return self._curved if has_bends and (is_curved or degree > 1) and not self.twin else self

    def rounded(self) -> "Mesh":
        if (bends := self.bends) is None:
            return self
        return replace(
            self,
            twin=CurvedTwin(
                self.mesh, self.cell_vertices, self.ask(lambda whole: bends.rounded(whole.nodes))
            ),
        )

    @cached_property
    def _curving(self) -> tuple[bool, bool]:
        return self._ask_skin(lambda skin: (skin.bends is not None, skin.is_curved))

    @cached_property
    def _curved(self) -> "Mesh":
        bends, folded = self.share.mended(self._ask_skin(lambda skin: skin.bends))
        if len(folded):
            warnings.warn(
                f"The mesh: {len(folded):,} of its cells would fold over if they were curved, and are bent "
                f"less or left straight. One is at {folded[0].round(9).tolist()} m. "
                "Smaller cells there help.",
                stacklevel=1,
            )
        # Offsets are small differences of coordinates, and keep few digits in a text file.
        sizes = f"{len(bends)} {np.linalg.norm(bends.offsets, axis=1).sum():.4g}"
        twin = CurvedTwin(self.mesh, self.cell_vertices, bends)
        return replace(self, twin=twin, fingerprint=f"{self.fingerprint} curved {sizes}")

    def integrate(self, integrals: Sequence[Integral], data: Sequence[Any]) -> float:
        form = form_to_ufl(integrals, self.host, lambda item: self.hosted(data[item.index]))
        return float(firedrake.assemble(form))

    def cells_beside(self, tag: int | None, is_interior: bool) -> set[tuple[int, ...]]:
        return self.share.cells_beside(tag, is_interior)

    def periodic_motion(self, source: Sequence[int], image: Sequence[int]) -> tuple[Array, Array]:
        return self.share.about_facets(
            [*source, *image], lambda near: find_motion(near.mesh, source, image)
        )

    def __str__(self) -> str:
        size = " x ".join(f"{length:.4g}" for length in self.extent)
        return f"{self.node_count:,} nodes, {self.cell_count:,}{' curved' * bool(self.twin)} cells, {size} m"

    def cell_function(self, values: Mapping[int, Sequence[float]]) -> Any:
        width = len(next(iter(values.values())))
        function = firedrake.Function(firedrake.VectorFunctionSpace(self.mesh, "DG", 0, dim=width))
        self.assign_by_tag(function, values)
        return self._made(function, lambda mesh: mesh.cell_function(values))

    def function_by_cell(self, rows: Callable[[Any], Array]) -> Any:
        found = self.ask(lambda whole: (whole.cells, rows(whole)))
        function = tabulated.by_cell(self.mesh, self.cell_vertices, *found)
        return self._made(function, lambda mesh: mesh.function_by_cell(rows))

    def function_by_vertex(self, rows: Callable[[Any], Array]) -> Any:
        function = tabulated.by_vertex(self.mesh, self.cell_vertices, self.ask(rows))
        return self._made(function, lambda mesh: mesh.function_by_vertex(rows))

    def function_by_place(self, rows: Callable[[Array], Array], degree: int) -> Any:
        function = tabulated.by_place(self.mesh, degree, rows)
        return self._made(function, lambda mesh: mesh.function_by_place(rows, degree))

    def _made(self, function: Any, recipe: Callable[["Mesh"], Any]) -> Any:
        self._recipes[function] = recipe
        return function

    @property
    def can_curve(self) -> bool:
        return self._ask_skin(lambda skin: bool(skin.bends))

    def shared_facets(self, first: Sequence[int], second: Sequence[int]) -> int:
        return self.share.shared_facets(first, second)

    def assign_by_tag(self, function: Any, values: Mapping[int, Any]) -> None:
        data = function.dat.data_wo_with_halos
        nodes = function.function_space().cell_node_list[:, 0]
        for tag, row in values.items():
            data.reshape(len(data), len(row))[nodes[self.mesh.cell_subset(tag).indices]] = row

    def point_weight(self, tags: tuple[int, ...]) -> tuple[Any, tuple[int, ...]]:
        if tags not in self._point_weights:
            cells, nodes, weights, cell_tags = self._cells_at_points(tags)
            element = {"family": "DG", "degree": 1, "variant": "equispaced"}
            function = firedrake.Function(firedrake.FunctionSpace(self.mesh, **element))
            data, places = function.dat.data_with_halos, function.function_space().cell_node_list
            vertices = self.cell_vertices
            near = np.flatnonzero(np.isin(vertices, nodes).any(axis=1))
            local = {tuple(sorted(vertices[cell])): cell for cell in near}
            for corners, node, weight in zip(cells, nodes, weights, strict=True):
                if (cell := local.get(tuple(corners))) is not None:
                    data[places[cell, vertices[cell] == node]] = weight
            self._point_weights[tags] = function, tuple(np.unique(cell_tags).tolist())
        return self._point_weights[tags]

    def _cells_at_points(self, tags: tuple[int, ...]) -> tuple[Indices, Indices, Array, Indices]:
        points = self._ask_skin(lambda skin: queries.tagged_points(skin, tags))

        def find(near: Excerpt) -> tuple[Indices, Indices, Array, Indices]:
            cells, nodes, weights, cell_tags = queries.point_weights(
                near.mesh, np.searchsorted(near.numbers, points)
            )
            return near.numbers[cells], near.numbers[nodes], weights, cell_tags

        return self.share.about_nodes(points, find)

    def weighted_points(self, function: Any) -> tuple[int, ...]:
        inherited = self.origin.weighted_points(function) if self.origin else ()
        return next(
            (tags for tags, (own, _) in self._point_weights.items() if own is function), inherited
        )

    def marked_nodes(self, space: Any, tag: int) -> Indices:
        """The local nodes of a space, halo included, on the curve or the points with this tag."""
        points = plex_points(self.mesh.topology_dm, self.share.vertex_nodes, self.marked[tag])
        section = space.dm.getLocalSection()
        nodes = [section.getOffset(p) + k for p in points for k in range(section.getDof(p))]
        return np.array(nodes, dtype=np.intp)

    def locate(self, place: Sequence[float], tags: Sequence[int] = ()) -> tuple[Indices, int]:
        require(
            len(place) == self.dimension, f"A point of this mesh has {self.dimension} coordinates."
        )

        if (found := self._cell_at(np.array(place), OVERHANG, tags)) is None:
            where = "the regions of its field" if tags else "the mesh"
            raise InputError(f"The point {list(place)} (in metres) is outside {where}.")
        return found

    def contains(self, place: Sequence[float]) -> bool:
        return self._cell_at(np.array(place), 0.0, ()) is not None

    def _cell_at(
        self, place: Array, overhang: float, tags: Sequence[int]
    ) -> tuple[Indices, int] | None:
        def search(near: Excerpt) -> tuple[Indices, int] | None:
            cell = near.mesh.cell_at(place, overhang, tags, near.bends_among(self.bends))
            if cell is None:
                return None
            return near.numbers[near.mesh.cells[cell]], int(near.mesh.cell_tags[cell])

        return self.share.about_place(place, reach_of(overhang, self.bends), search)

    def area(self, tags: Sequence[int]) -> float:
        return self.share.about_facets(
            tags, lambda near: queries.area(near.mesh, tags, near.bends_among(self.bends))
        )

    def region_places(self) -> tuple[dict[int, Array], dict[tuple[int, int], Array]]:
        return self.share.region_places()

    def facet_normals(self, tag: int | None) -> dict[int, Array | None]:
        if tag not in self._normals:
            own = BOUNDARY if tag is None else tag
            self._normals[tag] = self.share.about_facets(
                [own],
                lambda near: queries.facet_normals(near.mesh, own, near.bends_among(self.bends)),
            )
        return self._normals[tag]

    @cached_property
    def _normals(self) -> dict[int | None, dict[int, Array | None]]:
        return {}

    def ask(self, question: Callable[[Any], T]) -> T:
        return on_root(self.comm, lambda: question(self.whole))

    def _ask_skin(self, question: Callable[[Any], T]) -> T:
        return on_root(self.comm, lambda: question(self.share.skin()))


@dataclass(frozen=True)
class OutlineMesher(Mesher):
    """Give this to a `Problem` in place of a mesh, if the problem draws its own outline."""

    comm: Comm = None

    def mesh(self, patchwork: Patchwork, size: float, sizes: Mapping[str, float]) -> Mesh:
        scale = (self.size or size) / size
        scaled = {name: scale * value for name, value in sizes.items()}
        return read_mesh(lambda: build_patchwork(patchwork, scale * size, scaled), comm=self.comm)


def read_mesh(
    source: str | Path | Callable[[], Any] | Any,
    unit: str = "m",
    *,
    comm: Comm = None,
    curved: bool | None = None,
) -> Mesh:
    """A mesh from a file, from a function that fills Gmsh's current model, or from Firedrake.

    `unit` is the length unit of the coordinates, unless the file states one; forms see metres. By default
    cells are `curved` if the mesh is of second order, or if it has its geometry and a degree is above 1.
    """
    given = None if unit == "m" else unit
    make: Callable[[], Source]
    if isinstance(source, firedrake.MeshGeometry):
        comm = source.comm if comm is None else comm
        make = partial(reading.read_with, from_firedrake.gather(source), given, "from Firedrake")
    elif callable(source):
        make = partial(reading.generate, source, given, "that was generated")
    else:
        require(
            isinstance(source, str | os.PathLike),
            f"read_mesh takes a file's name, a function or a Firedrake mesh, not {source!r:.80}.",
        )
        make = partial(reading.open_file, Path(source), given)
    return distribute(lambda: make().with_curving(curved), comm)


def distribute(make: Callable[[], Source], comm: Comm = None, orders_corners: bool = True) -> Mesh:
    """Call `make` on rank 0, and share out what it returns."""
    comm = MPI.COMM_WORLD if comm is None else comm
    if comm.size == MPI.COMM_WORLD.size:
        keep_petsc_communicator()
    compilers = _agree_on_compilers(comm)
    source = on_root(comm, make, share=False)
    skin, fingerprint, cell_count = on_root(
        comm, lambda: (replace(source.skin, bends=None), source.fingerprint, source.cell_count)
    )
    # On every rank, since a filter may turn a warning into an error.
    for note in skin.notes:
        warnings.warn(f"The mesh: {printable(note)}", stacklevel=1)
    require(
        cell_count >= comm.size, f"The mesh has {cell_count} cells: too few for {comm.size} ranks."
    )
    release_freed()
    block = own_block(comm, source)
    low, high = (
        global_max(comm, (sign * block.nodes).max(axis=0, initial=-np.inf)) for sign in (-1, 1)
    )
    node_count, moments = comm.allreduce(len(block.nodes)), node_moments(comm, block.nodes)
    mesh, vertex_nodes = firedrake_mesh(comm, block, skin.facets, skin.facet_tags, orders_corners)
    del compilers, block
    release_freed()
    share = Share(mesh, vertex_nodes, skin.groups.cell_tags, source)
    facts = tuple((high + low).tolist()), comm, fingerprint, node_count, cell_count
    return Mesh(mesh, skin.groups, *facts, share, moments, skin.marked)


def node_moments(comm: Comm, nodes: Array) -> Array:
    """By axis, the sums of the coordinates, then of their sizes, then of their squares."""
    return global_sum(comm, np.hstack([nodes, np.abs(nodes), nodes**2]).sum(axis=0))


def _agree_on_compilers(comm: Comm) -> object:
    """Group the ranks by host now. The groups last while the result or a mesh on `comm` does.

    PyOP2 does so when a kernel is first missing from its cache, which hangs if another host's has it.
    """
    holder = type("Holder", (), {})()
    compilation_comm(internal_comm(comm, holder), holder)
    return holder


@cache
def keep_petsc_communicator() -> None:
    """Keep one object on PETSc's world communicator for ever.

    PetscFinalize collects garbage, collectively, only on the ranks where that communicator still
    has objects. Python frees objects in another order on each rank, so the job could hang at exit.
    """
    anchor = PETSc.Vec().create(PETSc.COMM_WORLD)
    anchor.incRef()
    PETSc.garbage_cleanup(PETSc.COMM_WORLD)
