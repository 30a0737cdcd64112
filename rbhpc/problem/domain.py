"""A mesh as a problem sees it: named regions and surfaces, and measures over them."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import ufl

from ..core.arrays import Array, Indices
from ..core.errors import require
from .groups import GroupName, Groups
from .integrals import Integral

Names = GroupName | Sequence[GroupName]
T = TypeVar("T")


class Cells(Protocol):
    """The whole mesh as arrays, with straight cells. `facets` are those that have a tag."""

    @property
    def nodes(self) -> Array: ...
    @property
    def cells(self) -> Indices: ...
    @property
    def cell_tags(self) -> Indices: ...
    @property
    def facets(self) -> Indices: ...
    @property
    def facet_tags(self) -> Indices: ...


@dataclass(frozen=True)
class Domain(ABC):
    """A UFL mesh, in metres, with its groups. `extent` is the size of its bounding box."""

    mesh: Any
    groups: Groups
    extent: tuple[float, ...]

    @property
    def dimension(self) -> int:
        return len(self.extent)

    @abstractmethod
    def cell_function(self, values: Mapping[int, Sequence[float]]) -> Any:
        """A UFL vector that is constant in each cell, with its values by cell tag; zero elsewhere."""

    @abstractmethod
    def ask(self, question: Callable[[Cells], T]) -> T:
        """The answer, or the error, on every rank."""

    @abstractmethod
    def function_by_cell(self, rows: Callable[[Cells], Array]) -> Any:
        """A UFL vector that is constant in each cell. A refined mesh asks for its `rows` anew."""

    @abstractmethod
    def function_by_vertex(self, rows: Callable[[Cells], Array]) -> Any:
        """The same for one that is continuous, and linear in each cell."""

    @abstractmethod
    def function_by_place(self, rows: Callable[[Array], Array], degree: int) -> Any:
        """The same for one of this degree, with a row for each place that `rows` is given on any rank."""

    @property
    @abstractmethod
    def can_curve(self) -> bool:
        """Whether the true shape of some cells is known, and is not straight."""

    @abstractmethod
    def shared_facets(self, first: Sequence[int], second: Sequence[int]) -> int:
        """How many lie between the cells with the first tags and those with the second."""

    @abstractmethod
    def point_weight(self, tags: tuple[int, ...]) -> tuple[Any, tuple[int, ...]]:
        """A UFL function under which the vertex rule adds up an integrand's values at the points with
        these tags; and the tags of the cells where it is not zero."""

    @abstractmethod
    def weighted_points(self, function: Any) -> tuple[int, ...]:
        """The tags that `point_weight` made this function for; none for any other."""

    @abstractmethod
    def locate(self, place: Sequence[float], tags: Sequence[int] = ()) -> tuple[Indices, int]:
        """The vertices and the tag of the first cell that holds a place, among those with `tags` if given."""

    @abstractmethod
    def contains(self, place: Sequence[float]) -> bool: ...

    @abstractmethod
    def area(self, tags: Sequence[int]) -> float:
        """Of the facets with these tags, in the mesh as it is."""

    @abstractmethod
    def integrate(self, integrals: Sequence[Integral], data: Sequence[Any]) -> float:
        """Of integrands in "data" symbols alone, whose UFL expressions are given."""

    @abstractmethod
    def cells_beside(self, tag: int | None, is_interior: bool) -> set[tuple[int, ...]]:
        """The tags that the one or two cells have, at the facets with a tag or at all."""

    @abstractmethod
    def periodic_motion(self, source: Sequence[int], image: Sequence[int]) -> tuple[Array, Array]:
        """The rotation and the shift that carry the nodes of some facets onto those of others."""

    @abstractmethod
    def for_degree(self, degree: int) -> "Domain":
        """With the cells that suit fields of this degree: curved or straight. Forms keep their `mesh`."""

    @abstractmethod
    def rounded(self) -> "Domain":
        """With curved cells that come nearer to a round shape than those through its points."""

    @abstractmethod
    def region_places(self) -> tuple[dict[int, Array], dict[tuple[int, int], Array]]:
        """Some nodes of each cell tag, and some of those that each two tags share."""

    @abstractmethod
    def facet_normals(self, tag: int | None) -> dict[int, Array | None]:
        """The distinct normals of boundary facets, or None if curved, by the tag of their cells."""


class NamedMeasure(ufl.Measure):
    """`dx`, `ds` or `dS`, restricted by group names: `ds("inlet", "wall", degree=4)`."""

    def __init__(self, kind: str, domain: Domain) -> None:
        super().__init__(kind, domain=domain.mesh)
        self.groups = domain.groups

    def __call__(self, *names: Names, degree: int | None = None, scheme: str | None = None) -> Any:
        kind = self.integral_type()
        flat = flatten_names(names)
        require(flat or not names, "A measure got an empty list of groups.")
        if kind == "cell":
            tags = self.groups.region_tags(*flat)
        else:
            tags = self.groups.facet_tags(flat, interior=kind == "interior_facet")
        given = {"quadrature_degree": degree, "quadrature_rule": scheme}
        return ufl.Measure(
            kind,
            domain=self.ufl_domain(),
            subdomain_id=tags or "everywhere",
            metadata={"named": True} | {key: x for key, x in given.items() if x is not None},
        )


class PointMeasure:
    """`dP("tip")`: the sum of an integrand's values at the points of some groups.

    Firedrake has no such integral, so it is one over cells, by the rule whose points are their corners.
    """

    def __init__(self, domain: Domain, names: Sequence[Names] = ()) -> None:
        self._domain, self._names = domain, flatten_names(names)

    def __call__(self, *names: Names) -> "PointMeasure":
        return PointMeasure(self._domain, names)

    def __rmul__(self, integrand: Any) -> Any:
        domain = self._domain
        require(self._names, 'dP needs the name of a group of points, as in problem.dP("tip").')
        # The facets of a line are its points.
        find = domain.groups.surface_tags if domain.dimension == 1 else domain.groups.point_tags
        weight, cell_tags = domain.point_weight(find(*self._names))
        rule = {"named": True, "quadrature_degree": 1, "quadrature_rule": "KMV"}
        return integrand * weight * ufl.Measure("cell", domain.mesh, cell_tags, rule)


def flatten_names(names: Sequence[GroupName | Sequence[GroupName]]) -> list[GroupName]:
    lists = (item if _is_collection(item) else [item] for item in names)
    flat: list[Any] = [name for items in lists for name in items]  # type: ignore[union-attr]
    for name in flat:
        require(
            isinstance(name, str | numbers.Integral),
            f"The name of a region or a surface is needed, not {name!s:.80}. Names come last, "
            'as in problem.dirichlet(u, value, "wall").',
        )
    return flat


def _is_collection(item: Any) -> bool:
    return isinstance(item, Iterable) and not isinstance(item, str | ufl.classes.Expr)
