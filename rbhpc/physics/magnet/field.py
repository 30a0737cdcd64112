"""The magnetic field: at places, and throughout the conductors, where it gives forces and the inductance.

Throughout, the magnet's own field is that of a vector potential on a mesh with air. Windings with a
rectangular section need no air: their field is then that of their cold current, which falls as 1 / r.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
import ufl
from ufl import as_vector, curl, dot

from ...core.arrays import Array
from ...core.errors import require
from ...problem.domain import Cells
from ..coefficients import is_uniform
from ..settings import at_setting
from .biot_savart import BiotSavart
from .body import Body, shown
from .coils import MU0, Stack, field_per_ampere
from .current import Current
from .keys import Air
from .materials import Materials
from .windings import Windings

# Over the mesh's size squared: fixes the gradient that a curl leaves open, and changes B by less than
# that. The round-off in that gradient is then about 1e-8 of the potential.
GAUGE = 1e-4
# Of a section's area: how well it must fill its bounding box.
RECTANGULAR = 1e-6
# Of the given functions that hold a coil's field. Their error is then far under a linear solution's.
LEAST_DEGREE = 2


class Magnetism:
    """`known_field` is the field throughout, once something has needed it."""

    def __init__(self, body: Body, materials: Materials, current: Current) -> None:
        self._body, self._materials, self._current = body, materials, current
        self._own, model = BiotSavart(body, materials, current), body.model
        self.known_field: Any = None
        self._axes = "rz" if model.axisymmetric else "xyz"
        self._coils: dict[Any, list[Stack]] = defaultdict(list)
        rows = []
        for index, coil in enumerate(model.coils):
            amperes = body.settings.value(coil.current, "A", "coils", index, "current")
            stack = Stack(coil.r, coil.edges or (), coil.turns, coil.density == "bitter")
            self._coils[amperes].append(stack)
            sizes = {"r (m)": "{:g} to {:g}".format(*coil.r), "turns": sum(coil.turns)}
            rows.append(sizes | {"density": coil.density, "current (A)": shown(amperes, None)})
        body.problem.table("Background coils", rows)
        self._given = [0] * len(self._axes)
        if model.background_field is not None:
            with at_setting("background_field"):
                count = len(model.background_field)
                require(count == len(self._axes), f"it has the components {', '.join(self._axes)}.")
            self._given = [
                body.settings.value(own, "T", "background_field", i, variables=body.position)
                for i, own in enumerate(model.background_field)
            ]
        self._potential = model.air and self._solve_in_air(model.air)

    def at(self, place: Sequence[float], axes: Sequence[int]) -> list[Any]:
        self._require_dimension()
        size = len(self._axes)
        require(len(place) == size, f"A place has the coordinates {', '.join(self._axes)}.")
        require(size == 3 or place[0] >= 0, "A radius is not negative.")
        found = self._own.at(place, axes)
        for amperes, stacks in self._coils.items():
            field = _in_components(stacks, np.array([place], dtype=float))[0]
            found = [
                own + amperes * float(field[axis]) for own, axis in zip(found, axes, strict=True)
            ]
        given = [self._given[axis] for axis in axes]
        return [
            own + (extra if is_uniform(extra) else self._body.problem.at(extra, place))
            for own, extra in zip(found, given, strict=True)
        ]

    def throughout(self, has_own: bool) -> Any:
        self._require_dimension()
        field = as_vector(self._given) + self._of_stacks(self._coils)
        if has_own:
            field += self._potential[1] if self._potential else self._of_stacks(self._cold_stacks)
        self.known_field = field
        self._body.problem.view("B", field)
        self._body.problem.label("B", "T")
        return field

    def add_outputs(self) -> None:
        model, output, size = self._body.model, self._body.settings.output, len(self._axes)
        for name, place in model.magnetic_field.items():
            with at_setting("magnetic_field", name):
                for axis, value in zip(self._axes, self.at(place, range(size)), strict=True):
                    output(f"B{axis}_{name}", value, "T")
        with at_setting("extra_outputs"):
            if "B0" in model.extra_outputs:
                output("B0", self.at([0.0] * size, [size - 1])[0], "T")
            if "inductance" in model.extra_outputs:
                output("inductance", self._inductance(), "H")
        if (ball := model.homogeneity) is not None:
            shifts = np.vstack([np.zeros(size), np.eye(size), -np.eye(size)[size == 2 :]])
            with at_setting("homogeneity"):
                places = (ball.radius * shifts + ball.z * np.eye(size)[-1]).tolist()
                centre, *others = (self.at(place, [size - 1])[0] for place in places)
            worst = reduce(ufl.max_value, [abs(own - centre) for own in others])
            output("homogeneity", worst / ufl.max_value(abs(centre), 1e-300), "1")

    def _require_dimension(self) -> None:
        require(
            self._body.problem.domain.dimension == len(self._axes),
            "A magnetic field needs a 3D mesh, or an axisymmetric one.",
        )

    def _of_stacks(self, by_current: dict[Any, list[Stack]]) -> Any:
        field = ufl.zero(len(self._axes))
        for amperes, stacks in by_current.items():
            parts = self._tabulated(tuple(stacks))
            field += amperes * as_vector([parts[axis] for axis in range(len(self._axes))])
        return field

    def _tabulated(self, stacks: Sequence[Stack]) -> Any:
        degree = max(LEAST_DEGREE, self._body.model.degree)
        return self._body.problem.domain.function_by_place(
            lambda x: _in_components(stacks, x), degree
        )

    def _solve_in_air(self, air: Air) -> tuple[Any, Any]:
        """The potential and its field. No flux crosses the air's boundary."""
        body, problem = self._body, self._body.problem
        with at_setting("air"):
            self._require_dimension()
        if body.model.axisymmetric:
            # The unknown is A / r, which is smooth at the axis and needs no condition there.
            (unknown, test), r = problem.field("A_over_r", body.model.degree + 1), problem.x[0]
            field, test_field = (
                as_vector([-r * u.dx(1), 2 * u + r * u.dx(0)]) for u in (unknown, test)
            )
            potential, test_potential, gauge = r * unknown, r * test, 0
            problem.label("A_over_r", "T")
        else:
            potential, test_potential = unknown, test = problem.field(
                "A", body.model.degree, family="N1curl"
            )
            field, test_field = curl(unknown), curl(test)
            gauge = GAUGE / math.hypot(*problem.domain.extent) ** 2 * dot(unknown, test)
            problem.label("A", "T m")
        problem.equation((dot(field, test_field) + gauge) * body.weight * problem.dx)
        problem.equation(-MU0 * self._linked(test_potential))
        with at_setting("air", "boundary"):
            problem.dirichlet(unknown, 0, air.boundary)
        return potential, field

    def _linked(self, potential: Any) -> Any:
        blocks = (own for own in self._materials.blocks if own.conducts)
        return sum(
            dot(self._current.density(b), potential) * self._body.weight * b.dx for b in blocks
        )

    def _inductance(self) -> Any:
        body, current, symmetry = self._body, self._current, self._body.model.symmetry
        copies = symmetry.copies * (1 + symmetry.mirror)
        if self._potential:
            require(
                not isinstance(current, Windings)
                or len(current.in_series) == len(current.windings),
                "An inductance on a mesh with air needs one current in all windings.",
            )
            return (
                copies
                * body.problem.integral(self._linked(self._potential[0]))
                / current.amperes**2
            )
        stacks = self._cold_stacks[current.amperes]
        assert isinstance(current, Windings)
        radii = {own: self._boxes[own][0] for own in current.in_series}
        # With j ∝ 1 / r, this is r j over the mean of j.
        means = body.by_region({own: (b - a) / math.log(b / a) for own, (a, b) in radii.items()})
        linked = 2 * math.pi * means * current.turn_density * self._tabulated(stacks)[2]
        return copies * body.problem.integral(linked * body.dx(current.in_series))

    @cached_property
    def _cold_stacks(self) -> dict[Any, list[Stack]]:
        current, found = self._current, defaultdict(list)
        need = "The magnet's own field throughout needs `air` around it"
        require(isinstance(current, Windings), f"{need}.")
        assert isinstance(current, Windings)
        for region, winding in current.windings.items():
            block, material = self._materials.of(region), self._body.model.materials[region]
            law = ufl.as_ufl(block["sigma0"] if material.sigma is None else block["sigma"])
            is_even = not ufl.algorithms.extract_type(law, ufl.SpatialCoordinate)
            require(
                region in self._boxes and is_even, f"{need}, for '{region}' is no even rectangle."
            )
            radii, heights = self._boxes[region]
            edges = winding.edges or heights
            found[current.currents[region]].append(Stack(radii, edges, winding.turns))
            if self._body.model.symmetry.mirror:
                mirrored = Stack(radii, [-z for z in edges[::-1]], winding.turns[::-1])
                found[current.currents[region]].append(mirrored)
        return found

    @cached_property
    def _boxes(self) -> dict[str, list[list[float]]]:
        """The radii and the heights of the windings that are rectangles."""
        current = self._current
        assert isinstance(current, Windings)

        def find(whole: Cells) -> dict[str, list[list[float]]]:
            found = {}
            for region, area in current.areas(whole).items():
                corners = current.corners(whole, region).reshape(-1, 2)
                if area >= (1 - RECTANGULAR) * np.ptp(corners, axis=0).prod():
                    found[region] = np.column_stack(
                        [corners.min(axis=0), corners.max(axis=0)]
                    ).tolist()
            return found

        return self._body.problem.domain.ask(find)


def _in_components(stacks: Sequence[Stack], places: Array) -> Array:
    """Per ampere: Br, Bz and the potential in (r, z); Bx, By and Bz in 3D."""
    if places.shape[1] == 2:
        return field_per_ampere(stacks, places)
    r = np.hypot(places[:, 0], places[:, 1])
    radial, axial, _ = field_per_ampere(stacks, np.column_stack([r, places[:, 2]])).T
    return np.column_stack([places[:, :2] * (radial / np.where(r > 0, r, 1))[:, None], axial])
