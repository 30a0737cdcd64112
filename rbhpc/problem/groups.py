"""The named groups of a mesh, and the tags that stand for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..core.errors import InputError, require, unknown_name

GroupName = str | int
Tags = Mapping[str, Sequence[int]]


@dataclass(frozen=True)
class Groups:
    """Regions and surfaces may overlap, so each is a set of tags that do not.

    `interior_tags` are those of the surface tags whose facets lie between two cells.
    `pieces` has, for each connected part of the mesh, its region tags and its surface tags.
    `curves` and `points` have fewer dimensions than a facet, and a negative tag each.
    `numbers` has, for each kind of group, the names that the file's numbers stand for.
    `periodic` describes the file's periodic pairs, and `advice` why groups may be missing from it.
    """

    regions: Tags
    surfaces: Tags
    interior_tags: Sequence[int] = ()
    pieces: Sequence[tuple[Sequence[int], Sequence[int]]] = ()
    curves: Tags = field(default_factory=dict)
    points: Tags = field(default_factory=dict)
    numbers: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    periodic: Sequence[str] = ()
    advice: str = ""

    @property
    def cell_tags(self) -> list[int]:
        return sorted({tag for tags, _ in self.pieces for tag in tags})

    @property
    def by_kind(self) -> dict[str, Tags]:
        return {
            "region": self.regions,
            "surface": self.surfaces,
            "curve": self.curves,
            "point": self.points,
        }

    def region_tags(self, *names: GroupName) -> tuple[int, ...]:
        return self._tags(names, "region")

    def surface_tags(self, *names: GroupName) -> tuple[int, ...]:
        return self._tags(names, "surface")

    def point_tags(self, *names: GroupName) -> tuple[int, ...]:
        return self._tags(names, "point")

    def held_tags(self, *names: GroupName) -> tuple[int, ...]:
        """Of groups that can hold a value: any surface, or else a curve, or else points."""
        return self._tags(names, "surface", "curve", "point")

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

    def _tags(self, names: Sequence[GroupName], *kinds: str) -> tuple[int, ...]:
        tags: set[int] = set()
        for given in map(str, names):
            kind, name = self._find(given, kinds)
            require(
                self.by_kind[kind][name],
                f"The {kind} '{name}' is empty: it has no element in the mesh. {self.advice}".strip(),
            )
            tags.update(self.by_kind[kind][name])
        return tuple(sorted(tags))

    def _find(self, given: str, kinds: Sequence[str]) -> tuple[str, str]:
        """By its name, or else its number, or else its name in another letter case."""
        known = [(kind, name) for kind in kinds for name in self.by_kind[kind]]
        for kind in kinds:
            if (name := self._spelt(given, kind)) is not None:
                return kind, name
        for other in self.by_kind:
            if self._spelt(given, other) is not None:
                listed = ", ".join(self.by_kind[kinds[0]]) or "none"
                what = "group of points" if other == "point" else other
                raise InputError(
                    f"'{given}' is a {what}, not a {kinds[0]}. The {kinds[0]}s: {listed}. "
                    f"{self.advice}".strip()
                )
        for kind in kinds:
            alike = [name for name in self.by_kind[kind] if name.casefold() == given.casefold()]
            if len(alike) == 1:
                return kind, alike[0]
        error = unknown_name(kinds[0], given, (name for _, name in known))
        raise InputError(f"{error} {self.advice}".strip())

    def _spelt(self, given: str, kind: str) -> str | None:
        return given if given in self.by_kind[kind] else self.numbers.get(kind, {}).get(given)
