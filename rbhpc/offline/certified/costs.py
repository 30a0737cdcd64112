"""The cheapest pair of basis sizes for each error level (Dedè, 2008, section 4.4.3)."""

import numpy as np

from ...core.arrays import Array
from ...online.reductions.linear.certified import CostRow
from .outputs import Functional
from .system import SystemBuilder
from .targets import Targets

# Levels a factor of 1.8 apart, about what one more basis function gains.
LEVELS_PER_DECADE = 4
# All that double precision has.
MAX_DECADES = 16


def online_cost(primal: np.ndarray, dual: np.ndarray, terms: int) -> np.ndarray:
    """Dedè's count of operations, without those of the bound."""
    return primal**3 + dual**3 + terms * (primal**2 + dual**2 + primal * dual)


def cost_tables(
    primal: SystemBuilder, functionals: dict[int, Functional], targets: Targets
) -> tuple[tuple[CostRow, ...], tuple[tuple[int, int], ...]]:
    """The table of each output, and a ladder of sizes in order of cost for all outputs together.

    All duals are cut at the same size. Bounds are absolute, and the worst over the training set.
    """
    run, sample = primal.setting.run, primal.setting.training
    if not len(primal) or not (sample.constants > 0).any():
        return (), ()
    duals = [own.dual for own in functionals.values() if own.dual is not None]
    # A size between two steps would part a snapshot's fields.
    primals, cuts = primal.steps, sorted({0, *(size for dual in duals for size in dual.steps)})
    worst = np.nan_to_num(
        _worst_bounds(primal, functionals, targets, cuts), nan=np.inf, posinf=np.inf
    )
    sizes = np.stack(np.meshgrid(primals, cuts, indexing="ij"), axis=-1)
    costs = online_cost(sizes[..., 0], sizes[..., 1], len(primal.setting.problem.operator))
    rows = [
        row
        for output, table in zip(run.outputs, worst, strict=True)
        for row in _rows(output.name, table, sizes, costs)
    ]
    rungs, best = [], np.inf
    for place in np.argsort(costs, axis=None, kind="stable"):
        pair = np.unravel_index(place, costs.shape)
        if worst[:, *pair].max() < best or worst.shape[2] == 1:
            best = worst[:, *pair].max()
            rungs.append((primals[pair[0]], cuts[pair[1]]))
    return tuple(rows), tuple(rungs)


def _worst_bounds(
    primal: SystemBuilder, functionals: dict[int, Functional], targets: Targets, cuts: list[int]
) -> Array:
    """Indexed by output, primal step and dual size."""
    sample = primal.setting.training
    slopes, used = targets.linearised_outputs(sample)[1], sample.constants > 0
    bounds = np.array([primal.on(sample, size).bounds[used] for size in primal.steps])
    squared = np.zeros((len(primal.setting.run.outputs), *bounds.shape))
    for index, slope in slopes.items():
        own, factor = functionals[index], functionals[index].curvatures(sample)
        if own.compliance is not None:
            factor = targets.ratio(sample, own.compliance, own.terms.vectors)
        squared += slope[used].T[:, None] * (bounds**2 * factor[used])
    worst = np.zeros((len(squared), len(bounds), len(cuts)))
    for column, cut in enumerate(cuts):
        others = np.zeros((len(squared), 1, bounds.shape[1]))
        for index, slope in slopes.items():
            if (dual := functionals[index].dual) is not None:
                others += slope[used].T[:, None] * dual.on(sample, min(cut, len(dual))).bounds[used]
        worst[:, :, column] = (squared + others * bounds).max(axis=2)
    return worst


def _rows(name: str, worst: Array, sizes: np.ndarray, costs: Array) -> list[CostRow]:
    finite = worst[np.isfinite(worst) & (worst > 0)]
    if not finite.size:
        return []
    top = int(np.ceil(LEVELS_PER_DECADE * np.log10(finite.max())))
    rows: list[CostRow] = []
    for step in range(top, top - LEVELS_PER_DECADE * MAX_DECADES, -1):
        level = 10 ** (step / LEVELS_PER_DECADE)
        if worst.min() > level:
            break
        primal, dual = np.unravel_index(
            np.where(worst <= level, costs, np.inf).argmin(), costs.shape
        )
        alone = next((n for n in range(len(worst)) if worst[n, 0] <= level), None)
        only = (None, None) if alone is None else (int(sizes[alone, 0, 0]), int(costs[alone, 0]))
        first, second = sizes[primal, dual].tolist()
        row = CostRow(name, level, first, second, int(costs[primal, dual]), *only)
        # Of the levels that need the same sizes, the tightest says the most.
        if rows and (rows[-1].primal, rows[-1].dual, rows[-1].primal_only) == (
            row.primal,
            row.dual,
            row.primal_only,
        ):
            rows.pop()
        rows.append(row)
    return rows
