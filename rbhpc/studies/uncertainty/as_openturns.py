"""A model as an OpenTURNS function."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.distributions import openturns
from ...online.model import Model
from ...online.results import require_answers


def openturns_function(model: Model, fixed: Mapping[str, float] | None = None) -> Any:
    """The model as an `openturns.Function` of the parameters that are not `fixed`, with exact gradients."""
    ot, fixed = openturns(), model.space.given(fixed or {})
    names = [name for name in model.space.names if name not in fixed]

    def named(rows: Any) -> dict[str, Any]:
        return fixed | dict(zip(names, np.asarray(rows).T, strict=True))

    def values(sample: Any) -> Any:
        points = model.space.points(named(sample))
        result = model.compiled.evaluate(points)
        require_answers(model.space, points, result.status)
        return np.column_stack([answer.value for answer in result.values()])

    def gradient(point: Any) -> list[list[float]]:
        slopes = model.gradient(named(point))
        return [[slopes[output][name] for output in model.output_names] for name in names]

    function = ot.PythonFunction(
        len(names), len(model.outputs), func_sample=values, gradient=gradient
    )
    function.setInputDescription(names)
    function.setOutputDescription(model.output_names)
    return function
