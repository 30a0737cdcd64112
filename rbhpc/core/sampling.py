"""Sets of points in a parameter box. A seed fixes each, so every rank draws the same."""

import itertools
import math
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .arrays import Array
from .errors import InputError, require, unknown_name
from .parameters import ParameterSpace
from .tables import Lookup, parameter_columns, read_table

# A grid grows exponentially with the parameters. This many fill a gigabyte.
MAX_GRID_POINTS = 10_000_000
# A thousand times the default training set. A greedy loop holds some hundreds of bytes for each point.
MAX_POINTS = 2_000_000


def random(space: ParameterSpace, count: int, seed: int = 0) -> Array:
    """Independent points, uniform on each parameter's own scale."""
    _require_bounded(count)
    return space.from_unit(np.random.default_rng(seed).random((count, len(space))))


def log(space: ParameterSpace, count: int, seed: int = 0) -> Array:
    """Independent points, uniform in the logarithm of every parameter."""
    for parameter in space.parameters:
        require(
            parameter.low > 0 or parameter.high < 0,
            f"A log sampling needs ranges without zero; that of '{parameter.name}' holds it.",
        )
    low, high = np.array([(p.low, p.high) for p in space.parameters]).T
    fractions = np.random.default_rng(seed).random((count, len(space)))
    return np.clip(low * (high / low) ** fractions, low, high)


def grid(space: ParameterSpace, count: int, seed: int = 0) -> Array:
    """The smallest tensor grid, with equal sides and the box's corners, of `count` points or more."""
    side = max(2, math.ceil(count ** (1 / len(space)) - 1e-9))
    require(
        side ** len(space) <= MAX_GRID_POINTS,
        f"A grid in {len(space)} parameters would have {side ** len(space)} points. Use 'sobol'.",
    )
    fractions = itertools.product(np.linspace(0, 1, side), repeat=len(space))
    return space.from_unit(np.array(list(fractions)))


def sobol(space: ParameterSpace, count: int, seed: int = 0) -> Array:
    """The first points of a scrambled Sobol sequence."""
    from scipy.stats import qmc

    fractions = qmc.Sobol(len(space), seed=seed).random_base2(math.ceil(math.log2(count)))
    return space.from_unit(fractions[:count])


def from_file(
    space: ParameterSpace,
    path: str | Path,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
) -> Array:
    """The rows of a table with a column per parameter, or per one without a nominal value.

    Each must lie in the box. `columns` gives the file's own headers for our names.
    """
    table = read_table(Path(path), parameter_columns(space), Lookup(columns or {}, sheet))
    if absent := ", ".join(name for name in space.names if name not in table.names):
        message = f"{path} has no column {absent}, so every sample takes the nominal value."
        warnings.warn(message, stacklevel=2)
    points = space.points(table.by_name)
    for row in np.flatnonzero(~space.contains(points))[:1]:
        raise InputError(f"{path}, line {table.lines[row]}: {space.why_outside(points[row])}.")
    return points


SAMPLINGS = {"random": random, "log": log, "grid": grid, "sobol": sobol}


def sample(space: ParameterSpace, method: str, count: int, seed: int = 0) -> Array:
    if method not in SAMPLINGS:
        raise unknown_name("sampling", method, SAMPLINGS)
    require(count > 0, f"A sampling needs at least one point, not {count}.")
    _require_bounded(count)
    require(seed >= 0, f"A seed cannot be negative, as {seed} is.")
    return SAMPLINGS[method](space, count, seed)


def _require_bounded(count: int) -> None:
    require(count <= MAX_POINTS, f"A sampling has {MAX_POINTS:,} points at most, not {count:,}.")
