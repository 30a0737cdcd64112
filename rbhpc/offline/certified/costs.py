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
    run = primal.setting.run
    has_bound = primal.on_training().constants > 0
    if not len(primal) or not has_bound.any():
        return (), ()
    worst = np.nan_to_num(
        _worst_bounds(primal, functionals, targets, has_bound), nan=np.inf, posinf=np.inf
    )
    sizes = np.meshgrid(np.arange(1, worst.shape[1] + 1), np.arange(worst.shape[2]), indexing="ij")
    costs = online_cost(*sizes, len(primal.setting.problem.operator))
    rows = [
        row
        for output, table in zip(run.outputs, worst, strict=True)
        for row in _rows(output.name, table, costs)
    ]
    rungs, best = [], np.inf
    for place in np.argsort(costs, axis=None, kind="stable"):
        size = np.unravel_index(place, costs.shape)
        if worst[:, *size].max() < best or worst.shape[2] == 1:
            best = worst[:, *size].max()
            rungs.append((int(size[0]) + 1, int(size[1])))
    return tuple(rows), tuple(rungs)


def _worst_bounds(
    primal: SystemBuilder, functionals: dict[int, Functional], targets: Targets, used: np.ndarray
) -> Array:
    """Indexed by output, primal size less one, and dual size."""
    _, slopes = targets.linearised_outputs()
    bounds = np.array([primal.on_training(size).bounds[used] for size in range(1, len(primal) + 1)])
    most = max((len(f.dual) for f in functionals.values() if f.dual is not None), default=0)
    worst = np.zeros((len(primal.setting.run.outputs), len(bounds), most + 1))
    for size in range(most + 1):
        errors = np.zeros((len(worst), *bounds.shape))
        for index, slope in slopes.items():
            functional = functionals[index]
            if functional.compliance is not None:
                other = (
                    bounds * targets.ratio(functional.compliance, functional.terms.vectors)[used]
                )
            elif functional.dual is not None:
                other = functional.dual.on_training(min(size, len(functional.dual))).bounds[used]
            errors += slope[used].T[:, None] * (bounds * other)
        worst[:, :, size] = errors.max(axis=2)
    return worst


def _rows(name: str, worst: Array, costs: Array) -> list[CostRow]:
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
        only = (None, None) if alone is None else (alone + 1, int(costs[alone, 0]))
        row = CostRow(name, level, int(primal) + 1, int(dual), int(costs[primal, dual]), *only)
        # Of the levels that need the same sizes, the tightest says the most.
        if rows and (rows[-1].primal, rows[-1].dual, rows[-1].primal_only) == (
            row.primal,
            row.dual,
            row.primal_only,
        ):
            rows.pop()
        rows.append(row)
    return rows
