"""What a round of refinement does: which cells it halves, or which degrees it raises.

Errors here are by cell, and scaled so that their sum should be 1.
"""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array, Mask
from ...truth.solver import Truth
from .differences import suits_higher_degree

# Of the error, in the cells that a round halves (Dörfler, 1996).
BULK = 0.5
# What halving takes from a cell's error, at first order; and where the last round aims.
GAIN, AIM = 0.75, 0.9
# By dimension: the new cells of a round over those that the best mesh would need, for neighbours are cut too.
CLOSURE = {1: 1.0, 2: 1.3, 3: 3.0}
# Beyond the problem's own degrees. In 3D, more takes minutes to compile.
MAX_RAISES = {1: 2, 2: 2, 3: 1}
# A higher degree's unknowns count so many times, for its matrix is denser.
DENSITY = 1.5


def worst_cells(errors: Array) -> Mask:
    """The fewest that hold the bulk of the error; fewer still if that meets the target."""
    order, total = np.argsort(-errors), errors.sum()
    before = np.cumsum(errors[order]) - errors[order]
    is_marked = np.zeros(len(errors), dtype=bool)
    is_marked[order[before < min(BULK * total, (total - AIM) / GAIN)]] = True
    return is_marked


def raises_that_pay(truth: Truth, failing: Sequence[tuple[Array, Array]]) -> list[int]:
    """1 for each field whose share of the error a degree mends with fewer new unknowns than cells would.

    `failing` has the errors of some outputs, each with the fields' shares.
    """
    statement, layout = truth.statement, truth.discretisation.whole
    fields, dimension = statement.fields, statement.domain.dimension
    done = truth.refinement.raises or [0] * len(fields)

    def pays(index: int) -> bool:
        degree = max(fields[index].degree, 1)
        growth = max(
            _growth(cells * shares[index], 2 * degree / dimension) for cells, shares in failing
        )
        by_degree = (
            ((1 + 1 / degree) ** dimension - 1) * layout.spaces[index].dim() / layout.global_size
        )
        return (
            done[index] < MAX_RAISES[dimension]
            and CLOSURE[dimension] * (growth - 1) > DENSITY * by_degree
        )

    # The degrees of a velocity and its pressure must keep their distance, as must those of two complex parts.
    names = ["" if truth.has_multipliers else field.name.partition(".")[0] for field in fields]
    raised = {
        names[index] for index in layout.spaces if suits_higher_degree(statement) and pays(index)
    }
    return [int(name in raised) for name in names]


def _growth(errors: Array, rate: float) -> float:
    """Of the number of cells, for the best refinement. A cell's error falls as its pieces to the -`rate`."""
    if errors.sum() <= 1:
        return 1.0
    shares = errors ** (1 / (1 + rate))
    return float(np.maximum(shares * shares.sum() ** (1 / rate), 1).mean())
