"""Linear elasticity under the Lorentz force j × B and thermal expansion. All solids are bonded."""

import math
import warnings
from collections.abc import Sequence
from functools import reduce
from typing import Any

import ufl
from ufl import Identity, as_matrix, as_vector, cross, dot, grad, inner, sqrt, sym, tr

from ...core.errors import require
from ..settings import at_setting
from .body import Body
from .current import Current
from .field import Magnetism
from .keys import Mechanics
from .materials import Block, Materials

# In Pa: a face that slides rests on a layer of this modulus, as thick as the mesh is large. That is a
# million times a metal's, so it changes a stress by as little, and leaves the solver ten digits.
SLIDING_MODULUS = 1e17


class Stress:
    def __init__(
        self,
        body: Body,
        keys: Mechanics,
        materials: Materials,
        current: Current,
        magnetism: Magnetism,
    ) -> None:
        self._body, self._materials, problem = body, materials, body.problem
        with at_setting("stress"):
            field = magnetism.throughout(keys.self_field)
        # The strain must be able to follow the temperature, or a false stress of E α ΔT is left in each cell.
        size, degree = problem.domain.dimension, keys.degree or body.model.degree + 1
        if degree <= body.model.degree:
            warnings.warn(
                f"settings.stress.degree is {degree}, and the temperature's {body.model.degree}. Thermal "
                "expansion then leaves a false stress in each cell. Leave it out, or make it higher.",
                stacklevel=2,
            )
        self.fields = _, test = problem.field("displacement", degree, shape=size, on=body.solids)
        self._reference = body.settings.value(keys.T_ref, "K", "stress", "T_ref", above=0)
        for block in materials.blocks:
            work = inner(self.tensor(block), self._strain(test))
            if block.conducts:
                j = current.density(block)
                force = j * as_vector([field[1], -field[0]]) if size == 2 else cross(j, field)
                work -= dot(force, test)
            problem.equation(work * body.weight * block.dx)
        self._support(keys)
        problem.label("displacement", "m")
        for name, measure in (
            ("hoop", self._hoop),
            ("von_mises", lambda b: sqrt(self._mises_squared(b))),
        ):
            shares = ({r: float(r in b.regions) for r in body.solids} for b in materials.blocks)
            parts = (
                measure(block) * body.by_region(share)
                for block, share in zip(materials.blocks, shares, strict=True)
            )
            problem.view(name, sum(parts))
            problem.label(name, "Pa")

    def tensor(self, block: Block) -> Any:
        """In (r, z), its axes are r, z and the hoop."""
        nu, strain = block["nu"], self._strain(self.fields[0])
        swelling = block["expansion"] * (block.T - self._reference)
        pressure = (nu * tr(strain) - (1 + nu) * swelling) / (1 - 2 * nu)
        return block["E"] / (1 + nu) * (strain + pressure * Identity(3))

    def output(self, kind: str, regions: Sequence[str]) -> tuple[Any, str]:
        """A peak, or the least share of a yield strength that is left; and its unit."""
        maximum, blocks = self._body.problem.maximum, [self._materials.of(own) for own in regions]
        if kind == "max_hoop":
            return reduce(ufl.max_value, [maximum(self._hoop(b), b.regions) for b in blocks]), "Pa"
        peaks = [sqrt(maximum(self._mises_squared(own), own.regions)) for own in blocks]
        if kind == "max_von_mises":
            return reduce(ufl.max_value, peaks), "Pa"
        shares = [peak / own["yield_strength"] for peak, own in zip(peaks, blocks, strict=True)]
        return 1 - reduce(ufl.max_value, shares), "1"

    def _strain(self, u: Any) -> Any:
        plane = sym(grad(u))
        if len(u) == 3:
            return plane
        hoop = u[0] / self._body.problem.x[0]
        return as_matrix([[*plane[0, :], 0], [*plane[1, :], 0], [0, 0, hoop]])

    def _hoop(self, block: Block) -> Any:
        stress, x = self.tensor(block), self._body.problem.x
        if len(x) == 2:
            return stress[2, 2]
        around = as_vector([-x[1], x[0], 0]) / sqrt(x[0] ** 2 + x[1] ** 2)
        return dot(around, stress * around)

    def _mises_squared(self, block: Block) -> Any:
        """From the strain, in which pressure and expansion have no part to cancel."""
        strain, pairs = self._strain(self.fields[0]), ((0, 1), (1, 2), (2, 0))
        squares = ((strain[i, i] - strain[j, j]) ** 2 / 2 + 3 * strain[i, j] ** 2 for i, j in pairs)
        return (block["E"] / (1 + block["nu"])) ** 2 * sum(squares)

    def _support(self, keys: Mechanics) -> None:
        body, (u, test), held = self._body, self.fields, set[int]()
        problem, axes = body.problem, list(body.position)[: len(self.fields[0])]
        for face, holds in keys.supports.items():
            with at_setting("stress", "supports", face):
                held |= set(body.groups.held_tags(face))
                for hold in holds:
                    require(
                        hold in ("fixed", "normal", *axes),
                        f"this mesh has the components {', '.join(axes)}, not {hold}.",
                    )
                    if hold == "normal":
                        normal = (
                            problem.normal(body.solids) if body.is_interior([face]) else problem.n
                        )
                        stiffness = (
                            SLIDING_MODULUS / math.hypot(*problem.domain.extent) * body.weight
                        )
                        problem.equation(
                            stiffness * dot(u, normal) * dot(test, normal) * body.wall([face])
                        )
                    else:
                        problem.dirichlet(u if hold == "fixed" else u[axes.index(hold)], 0, face)
        # Points and curves have negative tags, and the mesh does not tell which part they are in.
        if min(held) > 0:
            body.require_reached(body.solids, held, "no support, so no one displacement")
