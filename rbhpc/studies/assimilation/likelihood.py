"""How likely the readings are, given the model's values.

Each sensor has linear unknowns with Gaussian priors: its gain and bend, its factor on each rate, and the
share of the model's total error that all its rows have in common. They are integrated out exactly, so the
sampler sees the model's parameters alone, however many sensors there are.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from .record import Rows
from .sensors import Sensor

GAIN, BEND, SHARED_ERROR, FIRST_RATE = 0, 1, 2, 3


@dataclass(frozen=True)
class Likelihood:
    """`spreads` has the priors' deviations, by sensor and unknown. `errors` go by row and sensor.

    The total error counts as a standard deviation twice: in each row alone, and in all together, since
    more rows do not average away a model's error.
    """

    rows: Rows
    errors: Array
    spreads: Array

    @classmethod
    def of(cls, rows: Rows, errors: Array, sensors: Sequence[Sensor]) -> "Likelihood":
        gains, bends = np.transpose([(own.gain_spread, own.bend_spread) for own in sensors])
        largest = rows.largest_readings
        # Wide enough for the fastest change to give the largest reading.
        factors = largest[:, None] / np.abs(rows.rates).max(axis=0)
        return cls(
            rows, errors, np.column_stack([gains, bends / largest, np.ones(len(largest)), factors])
        )

    def log_density(self, values: Array) -> Array:
        """Up to a constant. `values` is indexed by trial, row and sensor."""
        matrix, load, square = self._normal_equations(values)
        explained = (load * np.linalg.solve(matrix, load[..., None])[..., 0]).sum(axis=-1)
        found = -0.5 * (square - explained + np.linalg.slogdet(matrix)[1]).sum(axis=-1)
        return np.where(np.isfinite(values).all(axis=(1, 2)), found, -np.inf)

    def draw(self, values: Array, rng: np.random.Generator) -> Array:
        """Of the sensors' unknowns, given each trial: indexed by trial, sensor and unknown."""
        matrix, load, _ = self._normal_equations(values)
        scatter = np.linalg.cholesky(matrix) @ rng.normal(size=(*load.shape, 1))
        return self.spreads * np.linalg.solve(matrix, load[..., None] + scatter)[..., 0]

    def _normal_equations(self, values: Array) -> tuple[Array, Array, Array]:
        """For unknowns in units of their spreads."""
        is_read = np.isfinite(self.rows.readings)
        weights = np.where(is_read, 1 / np.hypot(self.rows.noises, self.errors), 0).T
        values = np.where(np.isfinite(values), values, 0).swapaxes(1, 2)
        misses = weights * (np.nan_to_num(self.rows.readings).T - values)
        shapes = np.broadcast_arrays(values, values**2, self.errors.T, *self.rows.rates.T)
        design = np.stack(shapes, axis=2) * (self.spreads[:, :, None] * weights[:, None])
        matrix = np.eye(design.shape[2]) + design @ design.swapaxes(2, 3)
        return matrix, (design @ misses[..., None])[..., 0], (misses**2).sum(axis=-1)


def expected_readings(values: Array, rates: Array, unknowns: Array) -> Array:
    """Without noise or the model's error: indexed by trial, row and sensor."""
    gains = 1 + unknowns[:, None, :, GAIN] + unknowns[:, None, :, BEND] * values
    return gains * values + rates @ unknowns[..., FIRST_RATE:].swapaxes(1, 2)
