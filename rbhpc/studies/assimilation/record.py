"""A record of measurements: its columns, and its rows as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import require
from ...core.tables import Column, Table
from ...core.timegrid import TIME
from ...online.model import Model
from .sensors import Sensor

SIGMA = "_sigma"
DAY = 86400.0


@dataclass(frozen=True)
class Rows:
    """`inputs` has a column per parameter, and is NaN in those that are unknown. `lines` are the file's."""

    lines: np.ndarray
    inputs: Array
    rates: Array
    readings: Array
    noises: Array

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def largest_readings(self) -> Array:
        """By sensor. With the noise, so that none is zero."""
        return np.fmax.reduce(np.abs(self.readings) + self.noises)

    def __getitem__(self, which: np.ndarray | slice) -> "Rows":
        return replace(self, **{own.name: getattr(self, own.name)[which] for own in fields(self)})


def record_columns(
    model: Model, fixed: Mapping[str, float], sensors: Sequence[Sensor], has_rates: bool
) -> list[Column]:
    """None is required but the time, for rates: what a record lacks is unknown, or is not measured."""
    columns = [
        Column(p.name, p.unit, is_required=False, is_time=p.name == TIME and bool(model.time_grid))
        for p in model.space.parameters
        if p.name not in fixed
    ]
    for own in sensors:
        require(
            own.name not in model.space.names,
            f"'{own.name}' names both a parameter and a sensor. Give the sensor another name.",
        )
        columns.append(Column(own.name, own.unit, is_required=False))
        columns.append(
            Column(own.name + SIGMA, own.unit, False, is_difference=True, follows=own.name)
        )
    if has_rates and not model.time_grid:
        require(
            TIME not in model.space.names, f"Rates need the time, and '{TIME}' is a parameter here."
        )
        columns.append(Column(TIME, "s", is_time=True))
    return columns


class RowReader:
    """Turns the tables of one record into rows. A rate looks back one row, as it must when live."""

    def __init__(
        self,
        model: Model,
        fixed: Mapping[str, float],
        sensors: Sequence[Sensor],
        rates: Sequence[str],
    ) -> None:
        self._model, self._fixed, self._sensors, self._rates = model, fixed, sensors, rates
        self._last = np.full((1, len(rates) + 1), np.nan)

    def rows(self, table: Table) -> Rows:
        columns, absent = table.by_name, np.full(len(table.lines), np.nan)
        require(
            not (self._model.time_grid and table.has_clock),
            "A transient model needs the time since its start, and not the time of day.",
        )

        def stacked(names: Sequence[str], defaults: Sequence[float]) -> Array:
            pairs = zip(names, defaults, strict=True)
            return np.column_stack([columns.get(n, np.full_like(absent, x)) for n, x in pairs])

        space, names = self._model.space, [own.name for own in self._sensors]
        inputs = stacked(space.names, [self._fixed.get(name, np.nan) for name in space.names])
        noises = stacked([n + SIGMA for n in names], [own.noise for own in self._sensors])
        readings = np.where(np.isnan(noises), np.nan, stacked(names, [np.nan] * len(names)))
        course = np.vstack([self._last, stacked([TIME, *self._rates], [np.nan] * self._last.size)])
        self._last, changes = course[-1:], np.diff(course, axis=0)
        # A time of day starts again at midnight.
        spans = changes[:, :1] + DAY * (table.has_clock & (changes[:, :1] < -DAY / 2))
        rates = changes[:, 1:] / np.where(spans > 0, spans, np.nan)
        return Rows(np.array(table.lines), inputs, rates, readings, noises)
