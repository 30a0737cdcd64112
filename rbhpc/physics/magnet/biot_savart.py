"""The field of the magnet's own current at a place, as an integral over its conductors.

Inside a conductor the integrand is singular. What the quadrature misses of it is added, for the current
density at the place: that part has an exact integral over the mesh's boundary.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from ufl import as_matrix, as_vector, cross, dot, ln, sqrt

from ...core.arrays import Array
from ...core.errors import require
from ..settings import at_setting
from .body import Body
from .coils import MU0
from .current import Current, Electrodes
from .materials import Block, Materials

MU0_OVER_4PI = MU0 / (4 * math.pi)
# Of the arithmetic-geometric mean. Nine digits of K and E, from a thousandth of a loop's radius on.
MEAN_STEPS = 5
# Further degrees of quadrature for a place inside a conductor.
SINGULAR_DEGREES = 4


class BiotSavart:
    def __init__(self, body: Body, materials: Materials, current: Current) -> None:
        self._body, self._materials, self._current = body, materials, current
        self._blocks = [block for block in materials.blocks if block.conducts]
        symmetry = body.model.symmetry
        with at_setting("symmetry"):
            require(
                not body.model.axisymmetric or symmetry.model_fields_set <= {"mirror"},
                "in (r, z), there is only the mirror.",
            )

    def at(self, place: Sequence[float], axes: Sequence[int]) -> list[Any]:
        """Some components, as quantities."""
        body, images = self._body, self._images(np.array(place, dtype=float))
        holders = [self._conductor_at(own) for _, own in images]
        rule = {"degree": 2 * body.model.degree + SINGULAR_DEGREES} if any(holders) else {}

        def turned(matrix: Array, vector: Any) -> Any:
            return vector if len(images) == 1 else as_matrix(matrix.tolist()) * vector

        integrands = []
        for block in self._blocks:
            factor = (
                block.sigma
                if isinstance(self._current, Electrodes)
                else self._current.density(block)
            )
            kernel = _balanced([turned(m, self._kernel(block, own)) for m, own in images])
            integrands.append((factor, kernel, body.dx(block.regions, **rule)))
        missed = [
            turned(matrix, self._missed(block, own, rule))
            for (matrix, own), block in zip(images, holders, strict=True)
            if block
        ]
        found = []
        for axis in axes:
            form = sum(factor * kernel[axis] * dx for factor, kernel, dx in integrands)
            value = body.problem.integral(form) if form else 0.0
            found.append(value + sum(own[axis] for own in missed))
        return found

    def _images(self, place: Array) -> list[tuple[Array, list[float]]]:
        """For each copy: what turns the mesh's field into its own, and where the place is to the mesh."""
        symmetry, size = self._body.model.symmetry, len(place)
        step = 2 * math.pi / symmetry.copies if symmetry.angle is None else symmetry.angle
        found = []
        for flip in (1, -1)[: 1 + symmetry.mirror]:
            mirror = np.diag([*[1] * (size - 1), flip])
            for count in range(symmetry.copies):
                cosine, sine, turn = math.cos(count * step), math.sin(count * step), np.eye(size)
                turn[:2, :2] = [[cosine, -sine], [sine, cosine]]
                own = turn.T @ mirror @ place - count * symmetry.rise * np.eye(size)[-1]
                found.append((flip * mirror @ turn, own.tolist()))
        return found

    def _conductor_at(self, place: Sequence[float]) -> Block | None:
        body = self._body
        region = body.region_at(place) if body.problem.domain.contains(place) else None
        return self._materials.of(region) if region in body.conductors else None

    def _kernel(self, block: Block, place: Sequence[float]) -> Any:
        """Per conductivity in 3D, and per current density in (r, z)."""
        x = self._body.problem.x
        if isinstance(self._current, Electrodes):
            towards, strength = as_vector(place) - x, self._current.strength(block)
            return MU0_OVER_4PI * cross(strength, towards) * dot(towards, towards) ** -1.5
        return _loop(x[0], place[0], place[1] - x[1])

    def _missed(self, block: Block, place: Sequence[float], rule: dict[str, Any]) -> Any:
        problem = self._body.problem
        towards = as_vector(place) - problem.x
        distance, is_flat = sqrt(dot(towards, towards)), len(place) == 2
        primitive = -ln(distance) if is_flat else 1 / distance
        misses = [
            problem.integral(normal * primitive * problem.ds(**rule))
            - problem.integral(own / distance ** len(place) * problem.dx(**rule))
            for own, normal in zip(towards, problem.n, strict=True)
        ]
        density = self._current.density_at(block, place)
        if is_flat:
            return 2 * MU0_OVER_4PI * density * as_vector([misses[1], -misses[0]])
        return MU0_OVER_4PI * cross(density, as_vector(misses))


def _loop(radius: Any, r: float, height: Any) -> Any:
    """Br and Bz of one ampere in a loop, at `r` and `height` above it."""
    if r == 0:
        return as_vector([0, MU0 / 2 * radius**2 * (radius**2 + height**2) ** -1.5])
    far, near = ((radius + sign * r) ** 2 + height**2 for sign in (1, -1))
    mean, root, deficit = 1.0, sqrt(near / far), 2 * radius * r / far
    for step in range(MEAN_STEPS):
        deficit += 2**step * ((mean - root) / 2) ** 2
        mean, root = (mean + root) / 2, sqrt(mean * root)
    # K is π / (mean + root), and E is K (1 - deficit).
    scale, ratio = MU0 / 2 / (mean + root) / sqrt(far), (1 - deficit) / near
    radial = height / r * ((radius**2 + r**2 + height**2) * ratio - 1)
    return scale * as_vector([radial, (radius**2 - r**2 - height**2) * ratio + 1])


def _balanced(terms: Sequence[Any]) -> Any:
    """Their sum, as a shallow tree."""
    half = len(terms) // 2
    return _balanced(terms[:half]) + _balanced(terms[half:]) if half else terms[0]
