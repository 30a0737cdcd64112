"""The charts that a problem asks for: fields on surfaces, against a coordinate."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.expressions import evaluate_at
from ...truth.solver import Truth

# Each curve has the largest value in so many equal stretches at most. Finer ones would follow single nodes.
STRETCHES = 32


class Profile(NamedTuple):
    """Each curve has a row of positions and one of values."""

    title: str
    axes: tuple[str, str]
    curves: dict[str, Array]


def profiles(truth: Truth, point: Array, solution: Array) -> list[Profile]:
    discretisation, found = truth.discretisation, []
    for chart in truth.statement.presentation.charts:
        curves = {}
        for name, field, offset in chart.curves:
            dofs = truth.constraints.fields[field].boundary_dofs(0, chart.tags)
            values = solution[discretisation.whole.slices[field]][dofs] + evaluate_at(
                [offset], point
            )
            own = np.array([discretisation.at_nodes(field, chart.position)[dofs], values])
            curves[name] = _envelope(np.hstack(truth.comm.allgather(own)))
        found.append(Profile(chart.title, chart.axes, curves))
    return found


def _envelope(curve: Array) -> Array:
    stretches = (STRETCHES * (curve[0] - curve[0].min()) / (np.ptp(curve[0]) or 1)).round()
    order = np.lexsort([-curve[1], stretches])
    return curve[:, order[np.unique(stretches[order], return_index=True)[1]]]
