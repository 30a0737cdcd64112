"""Sets of points in a parameter box. A seed fixes each, so every rank draws the same."""

import itertools
import math
from pathlib import Path

import numpy as np

from .arrays import Array
from .errors import InputError, require, unknown_name
from .parameters import ParameterSpace
from .tables import read_table

# A grid grows exponentially with the parameters. This many fill a gigabyte.
MAX_GRID_POINTS = 10_000_000


def random(space: ParameterSpace, count: int, seed: int = 0) -> Array:
    """Independent points, uniform on each parameter's own scale."""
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


def from_file(space: ParameterSpace, path: str | Path) -> Array:
    """The rows of a table with one column per parameter; each must lie in the box."""
    table = read_table(Path(path), space.names)
    for line, point in zip(table.lines, table.numbers, strict=True):
        if reason := space.why_outside(point):
            raise InputError(f"{path}, line {line}: {reason}.")
    return table.numbers


SAMPLINGS = {"random": random, "log": log, "grid": grid, "sobol": sobol}


def sample(space: ParameterSpace, method: str, count: int, seed: int = 0) -> Array:
    if method not in SAMPLINGS:
        raise unknown_name("sampling", method, SAMPLINGS)
    require(count > 0, f"A sampling needs at least one point, not {count}.")
    require(seed >= 0, f"A seed cannot be negative, as {seed} is.")
    return SAMPLINGS[method](space, count, seed)
