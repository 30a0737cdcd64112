"""Weighted training (Chen, Quarteroni and Rozza, 2013): an error counts as much as its input is likely."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.distributions import within_box
from ..core.errors import InputError, known_name, require
from ..core.parameters import ParameterSpace

# Inputs at least as likely as all but this share of the draws have the whole weight, and so the tolerance.
UNLIKELY_SHARE = 0.01
# They give that density to a few percent.
DRAWS = 4000
# The whole box is still to be answered, three digits less well at most.
LEAST_WEIGHT = 1e-3
# And to this relative error. A nonlinear system that is rougher leaves queries unanswered.
ROUGHEST = 3e-3


class Likelihood:
    """`distributions` are texts as `uq` takes them. Any other parameter is uniform on its own scale."""

    def __init__(
        self, space: ParameterSpace, distributions: Mapping[str, str], tolerance: float
    ) -> None:
        self._least_weight = min(max(LEAST_WEIGHT, tolerance / ROUGHEST), 1)
        self._space, self._laws = space, dict[int, Any]()
        for given, text in distributions.items():
            index = space.names.index(
                known_name("parameter of offline.distributions", given, space.names)
            )
            require(index not in self._laws, f"offline.distributions has '{given}' twice.")
            try:
                self._laws[index] = within_box(space.parameters[index], text)[0]
            except InputError as error:
                raise InputError(f"offline.distributions.{given}: {error}") from None
        uniform = space.from_unit(
            np.random.default_rng(0).random((DRAWS * bool(self._laws), len(space)))
        )
        self._least = (
            np.quantile(self._densities(self._drawn(uniform)), UNLIKELY_SHARE)
            if self._laws
            else 0.0
        )

    def mixed(self, points: Array) -> Array:
        """Uniform points, of which half are carried to the distributions. Corners stay."""
        is_moved = (np.arange(len(points)) % 4 < 2) & ~np.isin(
            self._space.to_unit(points), (0, 1)
        ).all(axis=1)
        return np.where(is_moved[:, None], self._drawn(points), points) if self._laws else points

    def weights(self, points: Array) -> Array:
        """The root of the density, as suits a mean squared error."""
        if not self._laws:
            return np.ones(len(points))
        return np.sqrt(self._densities(points) / self._least).clip(self._least_weight, 1)

    def _drawn(self, uniform: Array) -> Array:
        points, shares = uniform.copy(), self._space.to_unit(uniform).clip(0, 1)
        for index, law in self._laws.items():
            own = self._space.parameters[index]
            points[:, index] = np.ravel(law.computeQuantile(shares[:, index].tolist())).clip(
                own.low, own.high
            )
        return points

    def _densities(self, points: Array) -> Array:
        """On each parameter's own scale."""
        densities = np.ones(len(points))
        for index, law in self._laws.items():
            values = points[:, index]
            densities *= np.ravel(law.computePDF(values[:, None]))
            densities *= np.abs(values) if self._space.parameters[index].scale == "log" else 1
        return densities
