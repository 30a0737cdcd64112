"""The shape of a channel's walls, along the way that its water takes."""

import math
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array, Indices
from ...core.errors import require
from ...problem.domain import Cells, GroupName
from .body import Body

# Of a facet's size: one that reaches less far along the flow stands across it.
ACROSS = 1e-6


class Wall:
    def __init__(self, body: Body, faces: Sequence[GroupName], direction: str) -> None:
        self._tags, self._is_axisymmetric = (
            body.groups.surface_tags(*faces),
            body.model.axisymmetric,
        )
        self._sign, self._axis, self._axes = (
            int(direction[0] + "1"),
            direction[1],
            list(body.position),
        )
        require(body.problem.domain.dimension > 1, "a channel needs a 2D or 3D mesh.")
        require(
            self._axis in self._axes,
            f"the direction is {direction}, but this mesh has the coordinates {', '.join(self._axes)}.",
        )

    def facets(self, whole: Cells) -> Indices:
        return whole.facets[np.isin(whole.facet_tags, self._tags)]

    def length(self, whole: Cells) -> float:
        corners = whole.nodes[self.facets(whole)]
        ways = self._way(corners)
        is_across = np.ptp(ways, axis=1) <= ACROSS * np.ptp(corners, axis=1).max(axis=1)
        require(
            not is_across.any(),
            f"at {corners[is_across.argmax()].mean(axis=0).round(6).tolist()} m they stand across the "
            "flow. Check the direction, or put that face under `cooling`.",
        )
        return float(np.ptp(ways))

    def upstream(self, whole: Cells, nodes: Indices) -> Array:
        """The wetted area before each node. A facet's is spread evenly over its part of the way."""
        corners = whole.nodes[self.facets(whole)]
        edges = corners[:, 1:] - corners[:, :1]
        areas = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / math.factorial(
            edges.shape[1]
        )
        if self._is_axisymmetric:
            areas *= 2 * math.pi * corners[..., 0].mean(axis=1)
        ways = self._way(corners)
        starts, ends = ways.min(axis=1), ways.max(axis=1)
        places, rates = np.concatenate([starts, ends]), areas / (ends - starts)
        order = np.argsort(places)
        perimeters = np.cumsum(np.concatenate([rates, -rates])[order])[:-1]
        totals = np.cumsum(perimeters * np.diff(places[order]))
        return np.interp(self._way(whole.nodes[nodes]), places[order], np.append(0, totals))

    def _way(self, places: Array) -> Array:
        if self._axis == "r" and not self._is_axisymmetric:
            return self._sign * np.hypot(places[..., 0], places[..., 1])
        return self._sign * places[..., self._axes.index(self._axis)]
