"""A stored model's field beside point sensors: where to put them, and the field that they then show."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...cases.stored_model import StoredModel
from ...core import sampling
from ...core.arrays import Array, Indices
from ...core.errors import known_name, require
from ...core.tables import Column, Table
from ..arguments import fixed_point
from ..fields.nodal_bases import nodal_bases
from ..fields.point_data import EDGES, FieldPicture
from .pbdw import estimate, greedy_places

# Inputs whose solutions span the background: several times the largest useful size.
SOLUTIONS = 200
# Of the first singular value. Reduced models resolve no more, and a sensor even less.
LEAST_MODE = 1e-7
MAX_BACKGROUND = 20
# Leaving one out needs two more. The cross-validation's time grows with the cube of the most.
MIN_SENSORS, MAX_SENSORS = 3, 300
# Of a cell: how far outside it a sensor may lie, as one on a curved wall does of a straight mesh.
OUTSIDE = 0.1
# Of the span of all solutions at the sensors: how far beyond them a fit may lie, as an rms. A model's bias
# is far less. Degrees Celsius taken for kelvin are more, unless the span is over 1,000 K.
FAR_BEYOND = 0.25


@dataclass(frozen=True, eq=False)
class Background:
    """The main modes of one scalar field over the model's box: a column each, NaN where it does not live.

    `envelope` has each node's least and greatest value over the whole box, whatever is held fixed.
    """

    picture: FieldPicture
    name: str
    modes: Array
    envelope: Array

    @classmethod
    def of(
        cls, stored: StoredModel, name: str | None, fixed: Mapping[str, float], seed: int
    ) -> "Background | None":
        """On rank 0. Without a `name`, the field is the only one, or the one that reports cut through."""
        model, statement = stored.model, stored.truth.statement
        require(not statement.mode_count, "An eigenproblem has no field to measure.")
        if (found := nodal_bases(stored)) is None:
            return None
        drawn, bases = found[0], {n: own for n, own in found[1].items() if own.values.shape[1] == 1}
        usual = [own for own in statement.presentation.sections if own in bases] or list(bases)
        require(
            name or len(usual) == 1,
            f"Name a scalar field with --field: {', '.join(bases) or 'there is none'}.",
        )
        basis = bases[name := known_name("scalar field", name or usual[0], bases)]
        points, held = (
            sampling.random(model.space, SOLUTIONS, seed),
            list(map(model.space.index, fixed)),
        )

        def states_at(inputs: Array) -> Array:
            weights = model.compiled.states(inputs)[:, len(model.outputs) + basis.weights[0]]
            return weights[np.isfinite(weights).all(axis=1)]

        anywhere = states_at(points)
        points[:, held] = fixed_point(model.space, fixed)[held]
        states = states_at(points) if held else anywhere
        require(len(states), "The model has no answer at these inputs.")
        lives = np.isfinite(basis.values[0, 0])
        orthonormal, triangle = np.linalg.qr(basis.values[:, 0, lives].T)
        directions, sizes, _ = np.linalg.svd(triangle @ states.T, full_matrices=False)
        kept = directions[:, sizes > LEAST_MODE * sizes[0]][:, :MAX_BACKGROUND]
        require(kept.size, f"The field {name} is zero at these inputs.")
        modes = np.full((len(lives), kept.shape[1]), np.nan)
        modes[lives] = orthonormal @ kept * lives.sum() ** 0.5
        return cls(drawn, name, modes, _envelope(basis.values[:, 0], np.vstack([anywhere, states])))

    @cached_property
    def axes(self) -> list[str]:
        return self.picture.presentation.axes[: self.picture.dimension]

    @property
    def columns(self) -> list[Column]:
        unit = self.picture.presentation.units.get(self.name, "")
        return [*(Column(axis, "m") for axis in self.axes), Column(self.name, unit)]

    def places(self, count: int) -> Array:
        """For so many sensors, the most telling first."""
        points, firsts = np.unique(self.picture.points[self._lives], axis=0, return_index=True)
        _require_count(count, min(MAX_SENSORS, len(points)))
        return points[greedy_places(points, self.modes[self._lives][firsts], count, self._size)]

    def reconstruct(self, table: Table) -> tuple[FieldPicture, dict[str, Any]]:
        places, readings = table.numbers[:, :-1], table.numbers[:, -1]
        _require_count(len(places), MAX_SENSORS)
        stencils = [self._stencil(*own) for own in zip(places, table.lines, strict=True)]
        seen, envelope = (
            np.array([weights @ nodal[nodes] for nodes, weights in stencils])
            for nodal in (self.modes, self.envelope)
        )
        found = estimate(places, seen, readings, self._size)
        self._mind_the_envelope(np.add(*found.parts(places, seen)), *envelope.T)
        base, update = found.parts(self.picture.points, self.modes)
        field, unit = base + update, self.columns[-1].unit
        values = {
            self.name: field,
            f"{self.name}_background": base,
            f"{self.name}_update": update + 0 * base,
        }
        shown = replace(self.picture.presentation, units=dict.fromkeys(values, unit))
        drawn = replace(
            self.picture, values={n: x[:, None] for n, x in values.items()}, presentation=shown
        )
        return drawn, {
            "field": self.name,
            "unit": unit,
            "sensors": len(places),
            "background_size": len(found.background_weights),
            "length": found.length,
            "smoothing": found.smoothing,
            "cross_validation_error": float(np.sqrt(np.mean(found.misses**2))),
            "largest_update": float(np.abs(update[self._lives]).max()),
            "maximum": float(np.nanmax(field)),
            "place_of_maximum": self.picture.points[np.nanargmax(field)].tolist(),
        }

    def _mind_the_envelope(self, fitted: Array, low: Array, high: Array) -> None:
        """The modes take any weights, so readings in a wrong unit fit as well as true ones."""
        beyond = np.maximum(low - fitted, fitted - high).clip(min=0)
        if np.sqrt(np.mean(beyond**2)) > FAR_BEYOND * (high.max() - low.min()):
            unit = self.columns[-1].unit
            in_unit = f" {unit}" if unit else ""
            advice = f" Under a bare header they are in {unit}; `{self.name} [UNIT]` names another."
            warnings.warn(
                f"The fit lies far outside the model's solutions: at the sensors, {self.name} is "
                f"{fitted.min():.4g} to {fitted.max():.4g}{in_unit}, and over the model's box "
                f"{low.min():.4g} to {high.max():.4g}{in_unit}. "
                f"Check the readings' unit.{advice if unit else ''}",
                stacklevel=1,
            )

    @cached_property
    def _lives(self) -> np.ndarray:
        return np.isfinite(self.modes[:, 0])

    @property
    def _size(self) -> float:
        return float(np.linalg.norm(np.ptp(self.picture.points[self._lives], axis=0)))

    @cached_property
    def _cells(self) -> tuple[Indices, Array]:
        """Those where the field lives; and for each, the matrix from (1, x) to barycentric coordinates."""
        cells = self.picture.cells[self._lives[self.picture.cells].all(axis=1)]
        corners = self.picture.points[cells[:, : self.picture.dimension + 1]]
        return cells, np.linalg.inv(np.insert(corners, 0, 1, axis=2).swapaxes(1, 2))

    def _stencil(self, place: Array, line: int) -> tuple[Indices, Array]:
        """The nodes and weights that interpolate at a place."""
        cells, inverses = self._cells
        everywhere = inverses @ np.insert(place, 0, 1)
        cell = int(everywhere.min(axis=1).argmax())
        nodes, shares = cells[cell], everywhere[cell]
        # A curved cell is nearly its straight one, whose Jacobian serves for a few corrections.
        for _ in range(4 if shares.min() > -1 else 0):
            gap = place - _shape_functions(shares, len(nodes)) @ self.picture.points[nodes]
            shares = shares + inverses[cell, :, 1:] @ gap
        require(
            shares.min() >= -OUTSIDE,
            f"Line {line}: the place {place.tolist()} m is outside the region where {self.name} lives.",
        )
        return nodes, _shape_functions(shares, len(nodes))


def _envelope(functions: Array, states: Array) -> Array:
    """One solution at a time, since all of them on a large mesh would fill the memory."""
    low = high = states[0] @ functions
    for state in states[1:]:
        values = state @ functions
        low, high = np.minimum(low, values), np.maximum(high, values)
    return np.column_stack([low, high])


def _shape_functions(shares: Array, count: int) -> Array:
    if count == len(shares):
        return shares
    return np.append(
        shares * (2 * shares - 1), 4 * shares[np.array(EDGES[len(shares) - 1])].prod(axis=1)
    )


def _require_count(count: int, most: int) -> None:
    require(
        MIN_SENSORS <= count <= most,
        f"A field takes from {MIN_SENSORS} to {most} sensors, not {count}.",
    )
