"""Answer a transient model at every step, with signals from a table."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, require
from ...core.parameters import EDGE_SLACK, ParameterSpace
from ...core.signals import on_grid
from ...core.tables import Column, Lookup, Table, parameter_columns, read_table
from ...core.tables.columns import nearly_names
from ...core.timegrid import TIME, TimeGrid
from ...online.model import Model
from ...online.results import require_answers
from ..common import launch
from ..common.printing import csv_columns, to_json, write_result
from .request import Request, as_data

DAY = 86_400


def answer_history(
    model: Model,
    mu: Mapping[str, float],
    signals: Path | None,
    lookup: Lookup,
    request: Request,
    output: Path | None,
    as_json: bool,
) -> None:
    if (grid := model.time_grid) is None:
        raise InputError("--signals needs a transient model, and this one is steady.")
    given = {} if signals is None else _read_signals(signals, lookup, model.space, grid, mu)
    result = (model if request.size is None else model.truncated(request.size)).simulate(mu, given)
    points = grid.history(model.space, mu, given)[1:]
    require_answers(model.space, points, result.status)
    columns = dict(zip(model.space.names, points.T, strict=True))
    data = as_data(dict(columns), result, request)
    for name, answer in result.items():
        columns |= {name: answer.value, f"{name}_error": answer.error}
    columns |= {f"{name}_total_error": answer.total_error for name, answer in result.items()}
    write_result(to_json(data) if as_json else csv_columns(columns), output)


def _read_signals(
    path: Path, lookup: Lookup, space: ParameterSpace, grid: TimeGrid, mu: Mapping[str, float]
) -> dict[str, Array]:
    """At the grid's times, each signal that `mu` leaves open."""
    varying = [space.names[column] for column in grid.signals if space.names[column] not in mu]
    require(varying, "The model has no signal that --mu leaves open.")
    constant = [name for name in space.names if name not in (TIME, *varying)]
    columns = [Column(TIME, "s", is_time=True), *parameter_columns(space, [TIME, *constant])]
    table = read_table(path, columns, lookup)
    require(len(table.names) > 1, f"{path} has none of the signals {', '.join(varying)}.")
    for heading in table.other_names:
        for name in (name for name in constant if nearly_names(heading, name)):
            why = "--mu fixes it" if name in mu else "it is no signal of this model"
            warnings.warn(f"{path}: '{heading}' is not read as {name}, for {why}.", stacklevel=1)
    times, signals = _times(path, table, grid), {}
    is_used = (times >= 0) & (times <= grid.end * (1 + EDGE_SLACK))
    for name in table.names[1:]:
        own, samples = ParameterSpace((space.parameters[space.index(name)],)), table.by_name[name]
        values = on_grid(grid, name, times, samples)
        for row in np.flatnonzero(is_used & ~own.contains(samples[:, None]))[:1]:
            message = f"{path}, line {table.lines[row]}: {own.why_outside(samples[row, None])}."
            for step in np.flatnonzero(~own.contains(values[:, None]))[:1]:
                message += f" On the model's grid, from {TIME} = {step * grid.step:g}: "
                message += f"{own.why_outside(values[step, None].round(12))}."
            raise InputError(message)
        # A mean may pass its samples by round-off, and with them the edge of the range.
        near = np.append(samples[is_used], np.interp([0, grid.end], times, samples))
        signals[name] = values.clip(near.min(), near.max())
    return signals


def _times(path: Path, table: Table, grid: TimeGrid) -> Array:
    times = table.by_name[TIME]
    if table.has_clock:
        launch.note(f"Note: the times are counted from line {table.lines[0]} of {path}.")
        midnights = np.append(0, np.cumsum(np.diff(times) < -DAY / 2))
        times = times - times[0] + DAY * midnights
    for row in np.flatnonzero(np.diff(times) < 0)[:1]:
        raise InputError(f"{path}, line {table.lines[row + 1]}: the time runs backwards.")
    require(
        times[0] <= 0 and times[-1] >= (1 - EDGE_SLACK) * grid.end,
        f"{path} must cover the times from 0 to {grid.end:g} s, and has {times[0]:g} to {times[-1]:g}.",
    )
    return times
