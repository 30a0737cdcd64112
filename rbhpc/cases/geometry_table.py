"""The keys of a case's [geometry] table: helices, from which a mesh and a magnet's settings both follow."""

import math
from itertools import accumulate, pairwise
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from ..physics.settings import as_list
from ..problem.settings import KeyedError, Table, spelt_as_in
from .including import laid_over

# The largest inserts have 16 helices, of 20 sections each.
MAX_HELICES, MAX_SECTIONS = 100, 1000
# Between a helix's `h` and what its turns and pitches add up to. Files give them to six digits or more.
SAME_HEIGHT = 1e-4
MM = 1e-3
_Sections = Annotated[
    list[PositiveFloat], BeforeValidator(as_list), Field(min_length=1, max_length=MAX_SECTIONS)
]


class Helix(Table):
    """In millimetres. The cut runs from -`h` to `h`; without `turns`, in sections of equal height."""

    r: tuple[PositiveFloat, PositiveFloat]
    z: tuple[float, float]
    pitch: _Sections
    turns: _Sections | None = None
    h: PositiveFloat | None = None
    cut_width: float = Field(0.0, ge=0)
    cuts: int = Field(1, ge=1, le=2)
    right_handed: bool = True

    @model_validator(mode="after")
    def _is_a_helix(self) -> "Helix":
        if self.h is None if self.turns is None else len(self.turns) != len(self.pitch):
            raise ValueError("it needs the turns at each pitch, or else h.")
        top = self.edges[-1]
        if self.h and not math.isclose(top, self.h, rel_tol=SAME_HEIGHT):
            raise ValueError(f"its turns and pitches reach to {top:g}, but h is {self.h:g}.")
        slack = top * (1 - SAME_HEIGHT)
        if not self.r[0] < self.r[1]:
            raise ValueError("its radii must rise.")
        if not (self.z[0] <= -slack and slack <= self.z[1]):
            raise ValueError(f"its cut reaches to ±{top:g}, so its ends z must lie beyond that.")
        if self.cuts * self.cut_width >= min(self.pitch):
            raise ValueError("its cuts are as wide as its pitch.")
        return self

    @property
    def section_turns(self) -> list[float]:
        return self.turns or [2 * (self.h or 0) / len(self.pitch) / own for own in self.pitch]

    @property
    def edges(self) -> list[float]:
        heights = [turns * own for turns, own in zip(self.section_turns, self.pitch, strict=True)]
        return list(accumulate(heights, initial=-sum(heights) / 2))

    @property
    def mesh_settings(self) -> dict[str, Any]:
        shape = {"radii": self.r, "ends": self.z, "pitch": self.pitch, "turns": self.section_turns}
        return shape | {
            "cut_width": self.cut_width,
            "cuts": self.cuts,
            "right_handed": self.right_handed,
        }


class GeometryTable(Table):
    """`load_case` puts what a `file` holds in its place. `bores` are the radii that confine the water."""

    file: str | None = None
    helices: Annotated[list[Helix], BeforeValidator(as_list)] = Field(
        min_length=1, max_length=MAX_HELICES
    )
    bores: tuple[PositiveFloat, PositiveFloat] | None = None

    @model_validator(mode="after")
    def _is_nested(self) -> "GeometryTable":
        for inner, outer in pairwise(self._radii):
            if inner >= outer:
                raise ValueError(
                    "the helices must lie around each other, from the inside, and between the bores. "
                    f"But the radius {inner:g} comes before {outer:g}."
                )
        return self

    def mesh_settings(self, generator: str | None) -> dict[str, Any]:
        if generator == "insert":
            tubes = [(own.r, own.z, own.edges) for own in self.helices]
            return {"tubes": tubes}
        if generator == "helices":
            return {"tubes": [own.mesh_settings for own in self.helices]}
        if generator != "helix" or len(self.helices) > 1:
            message = "this goes with mesh.generator 'insert' or 'helices'; or, for one helix, with 'helix'."
            raise KeyedError(message, ["geometry"])
        return self.helices[0].mesh_settings

    def with_magnet(self, settings: dict[str, Any]) -> dict[str, Any]:
        """A case's settings, over those that the generator `insert` implies."""
        windings = {
            f"H{number}": {
                "z": [MM * edge for edge in own.edges],
                "turns": own.section_turns,
                "cut": MM * own.cuts * own.cut_width,
            }
            for number, own in enumerate(self.helices, 1)
        }
        implied: dict[str, Any] = {"axisymmetric": True, "windings": windings}
        if self.bores and spelt_as_in(settings, "circuits") in settings:
            implied["channels"] = {
                f"C{number}": {
                    "faces": f"C{number}",
                    "direction": "-z",
                    "section": math.pi * MM**2 * (outer**2 - inner**2),
                    "diameter": 2 * MM * (outer - inner),
                }
                for number, (inner, outer) in enumerate(
                    zip(self._radii[::2], self._radii[1::2], strict=True)
                )
            }
        return laid_over(settings, implied)

    @property
    def _radii(self) -> list[float]:
        walls = [radius for own in self.helices for radius in own.r]
        return [self.bores[0], *walls, self.bores[1]] if self.bores else walls
