"""A mesh as a problem sees it: named regions and surfaces, and measures over them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import ufl

from ..core.arrays import Array, Indices
from ..core.errors import InputError, known_name, require

GroupName = str | int
Names = GroupName | Sequence[GroupName]


@dataclass(frozen=True)
class Groups:
    """Gmsh's physical groups. Groups may overlap, so each is a set of tags that do not.

    `interior_tags` are those of the surface tags whose facets lie between two cells.
    `pieces` has, for each connected part of the mesh, its region tags and its surface tags.
    """

    regions: Mapping[str, Sequence[int]]
    surfaces: Mapping[str, Sequence[int]]
    interior_tags: Sequence[int] = ()
    pieces: Sequence[tuple[Sequence[int], Sequence[int]]] = ()

    @property
    def cell_tags(self) -> list[int]:
        return sorted({tag for tags, _ in self.pieces for tag in tags})

    def region_tags(self, *names: GroupName) -> tuple[int, ...]:
        return self._tags(names, "region", self.regions, "surface", self.surfaces)

    def surface_tags(self, *names: GroupName) -> tuple[int, ...]:
        return self._tags(names, "surface", self.surfaces, "region", self.regions)

    def facet_tags(self, names: Sequence[GroupName], interior: bool) -> tuple[int, ...]:
        """Firedrake integrates over the wrong kind of facet without a word, and gets zero."""
        for name in names:
            is_wrong = [(tag in self.interior_tags) != interior for tag in self.surface_tags(name)]
            place = "on the boundary" if interior else "in the interior of the mesh"
            require(
                not any(is_wrong),
                f"Surface '{name}' lies {'' if all(is_wrong) else 'partly '}{place}, so it "
                f"cannot carry {'an interior integral' if interior else 'a boundary condition'}.",
            )
        return self.surface_tags(*names)

    @staticmethod
    def _tags(
        names: Sequence[GroupName],
        kind: str,
        groups: Mapping[str, Sequence[int]],
        other_kind: str,
        others: Mapping[str, Sequence[int]],
    ) -> tuple[int, ...]:
        tags: set[int] = set()
        for name in map(str, names):
            if name in others and name not in groups:
                known = ", ".join(groups) or "none"
                raise InputError(f"'{name}' is a {other_kind}, not a {kind}. The {kind}s: {known}.")
            name = known_name(kind, name, groups)
            require(groups[name], f"The {kind} '{name}' is empty: it has no element in the mesh.")
            tags.update(groups[name])
        return tuple(sorted(tags))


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
    def locate(self, place: Sequence[float]) -> tuple[Indices, int]:
        """The vertices and the tag of the first cell that holds a place."""

    @abstractmethod
    def contains(self, place: Sequence[float]) -> bool: ...

    @abstractmethod
    def area(self, tags: Sequence[int]) -> float:
        """Of the facets with these tags, in the mesh as it is."""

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


def flatten_names(names: Sequence[GroupName | Sequence[GroupName]]) -> list[GroupName]:
    lists = (item if _is_collection(item) else [item] for item in names)
    flat: list[Any] = [name for items in lists for name in items]  # type: ignore[union-attr]
    for name in flat:
        require(
            isinstance(name, str | Integral),
            f"The name of a region or a surface is needed, not {name!s:.80}. Names come last, "
            'as in problem.dirichlet(u, value, "wall").',
        )
    return flat


def _is_collection(item: Any) -> bool:
    return isinstance(item, Iterable) and not isinstance(item, str | ufl.classes.Expr)
