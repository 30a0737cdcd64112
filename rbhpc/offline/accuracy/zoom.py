"""Check the rate at which outputs converge, by halving the cells that matter most again and again.

At a singular corner a higher degree gains little, so the richer truth shares much of the error. Zooming in on
the corner tells how much, or shows that the output grows without end.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.errors import NumericalError
from ...core.parallel import on_root
from ...problem.structure import jumps
from ...truth.richer.halved import Halved
from ...truth.richer.local_errors import Raised
from ...truth.solver import Truth
from .differences import Richer

# Two moves give a rate. An output that goes on moving gets more rounds, to tell slow from never.
LEAST_ROUNDS, MOST_ROUNDS = 2, 6
# Cells halved for each output in a round: enough to surround a few nodes.
MARKED = {1: 4, 2: 24, 3: 16}
# Of a move to the one before. A logarithm has 1, and a crack's energy 0.5.
DIVERGING, FAST = 0.87, 0.55
# Of what the richer truth finds. A smaller move is harmless, whatever its rate.
SIGNIFICANT = 0.05
# Of all its moves' lengths, how far an output must get. Uneven cells only push it to and fro.
ONE_WAY = 0.6
# Of the output: the accuracy of solves.
NOISE = 1e-9
STOPPED = "the run was stopped. Go on with --resume"


class Zoomed(NamedTuple):
    """By output. `tails` are what the richer truth misses. `places` are NaN but for outputs that diverge."""

    tails: Array
    places: Array


def zoom(
    richer: Richer, probe: Array, values: Array, sizes: Array, should_stop: Callable[[], bool]
) -> Zoomed:
    """`values` are the outputs at the probe, and `sizes` those of their errors by the richer truth."""
    truth, statement = richer.truth, richer.truth.statement
    least, found = SIGNIFICANT * sizes + NOISE * np.abs(values), [values]
    is_slow = np.array([not jumps(statement, output.expression) for output in statement.outputs])
    solution = richer.solution(probe)
    _require_going_on(should_stop)
    errors = richer.cell_errors(probe, solution)
    for done in range(1, MOST_ROUNDS + 1):
        _require_going_on(should_stop)
        places = on_root(truth.comm, partial(_centres, truth, errors))
        is_marked = _largest(errors[is_slow], MARKED[statement.domain.dimension])
        halved = Halved(truth, is_marked)
        truth, is_open = halved.rich, is_marked[halved.parents]
        solution = halved.solve(probe, solution)
        del halved
        found.append(truth.quantities.outputs(probe[: len(statement.space)], solution))
        moves = np.diff(found, axis=0)
        if done >= LEAST_ROUNDS:
            is_slow &= (np.abs(moves[-2:]).max(axis=0) > least) & (_rates(moves) > FAST)
            is_slow &= np.abs(moves.sum(axis=0)) >= ONE_WAY * np.abs(moves).sum(axis=0)
        if done == MOST_ROUNDS or not is_slow.any():
            break
        _require_going_on(should_stop)
        errors = Raised(truth).local_errors(probe, solution, is_slow).cells * is_open
    # A layer that the cells did not resolve looks singular at first, so the last rounds must agree.
    is_diverging = is_slow & (np.minimum(_rates(moves), _rates(moves[-4:])) > DIVERGING)
    rates = _rates(moves).clip(max=DIVERGING)
    singular = np.abs(moves.sum(axis=0)) + np.abs(moves[-1]) * rates / (1 - rates)
    tails = is_slow * singular * rates ** math.log2(richer.gain)
    return Zoomed(tails, np.where(is_diverging[:, None], places, np.nan))


def _require_going_on(should_stop: Callable[[], bool]) -> None:
    if should_stop():
        raise NumericalError(STOPPED)


def _rates(moves: Array) -> Array:
    """Of the later half to the earlier, per round. Halving moves an output unevenly, so sums are compared."""
    count = max(len(moves) // 2, 1)
    late, early = np.abs(moves[-count:].sum(axis=0)), np.abs(moves[:count].sum(axis=0))
    return (late / (early + 1e-300)).clip(max=1e6) ** (1 / max(len(moves) - count, 1))


def _largest(errors: Array, count: int) -> Mask:
    is_marked = np.zeros(errors.shape[1], dtype=bool)
    for row in errors:
        worst = np.argsort(-row)[:count]
        is_marked[worst[row[worst] > 0]] = True
    return is_marked


def _centres(truth: Truth, errors: Array) -> Array:
    whole = truth.discretisation.domain.whole
    assert whole is not None
    return whole.nodes[whole.cells[errors.argmax(axis=1)]].mean(axis=1)
