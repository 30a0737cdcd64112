"""Answer a transient model at every step, with signals from a table."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, require
from ...core.parameters import EDGE_SLACK
from ...core.tables import read_table
from ...core.timegrid import TIME, TimeGrid
from ...online.model import Model
from ...online.results import require_answers
from ..common.printing import csv_columns, to_json, write_result
from .table import Request, as_data


def answer_history(
    model: Model,
    mu: Mapping[str, float],
    signals: Path | None,
    request: Request,
    output: Path | None,
    as_json: bool,
) -> None:
    if (grid := model.time_grid) is None:
        raise InputError("--signals needs a transient model, and this one is steady.")
    names = [model.space.names[column] for column in grid.signals]
    varying = [name for name in names if name.casefold() not in map(str.casefold, mu)]
    given = {} if signals is None else _read_signals(signals, varying, grid)
    result = (model if request.size is None else model.truncated(request.size)).simulate(mu, given)
    points = grid.history(model.space, mu, given)[1:]
    require_answers(model.space, points, result.status)
    columns = dict(zip(model.space.names, points.T, strict=True))
    data = as_data(dict(columns), result, request)
    for name, answer in result.items():
        columns |= {name: answer.value, f"{name}_error": answer.error}
    write_result(to_json(data) if as_json else csv_columns(columns), output)


def _read_signals(path: Path, names: list[str], grid: TimeGrid) -> dict[str, Array]:
    """Each signal at the grid's times, by linear interpolation."""
    require(names, "The model has no signal that --mu leaves open.")
    table = read_table(path, [TIME, *names])
    times, *columns = table.numbers.T
    for row in np.flatnonzero(np.diff(times) < 0)[:1]:
        raise InputError(f"{path}, line {table.lines[row + 1]}: the time runs backwards.")
    require(
        len(times) and times[0] <= 0 and times[-1] >= (1 - EDGE_SLACK) * grid.end,
        f"{path} must cover the times from 0 to {grid.end:g}.",
    )
    wanted = np.append(0, grid.times)
    return {name: np.interp(wanted, times, own) for name, own in zip(names, columns, strict=True)}
