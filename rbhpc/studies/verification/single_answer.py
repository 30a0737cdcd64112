"""Measure one online answer against the full-order equations."""

from typing import Any

import numpy as np

from ...cases.stored_model import StoredModel
from ...core.arrays import Array
from ...online.results import Result
from ...truth.norms import field_product, norm


def check_answer(stored: StoredModel, point: Array, result: Result) -> dict[str, Any]:
    """The residual of the reduced solution, and the errors that Newton's method on it brings to light."""
    truth, discretisation = stored.truth, stored.truth.discretisation
    reduced = stored.reconstruct(point)
    discretisation.set_point(point)
    residual = truth.constraints.tested(truth.equations.residual(reduced))
    solution = truth.solve(point, reduced)
    fields = {}
    for constraints in () if truth.statement.mode_count else truth.constraints.fields:
        where = discretisation.whole.slices[constraints.field]
        product = field_product(discretisation, constraints.field)
        representer = constraints.homogeneous(constraints.riesz_solver().solve(residual[where]))
        error, size = (
            norm(discretisation, product, vector[where])
            for vector in (solution - reduced, solution)
        )
        fields[truth.statement.fields[constraints.field].name] = {
            # A transient solution does not make the steady residual vanish.
            "residual_dual_norm": None
            if truth.stepping
            else norm(discretisation, product, representer),
            "relative_error": error / (size or 1),
        }
    values, errors = np.array([(answer.value, answer.error) for answer in result.values()]).T
    measured = np.abs(truth.quantities.outputs(point, solution) - values)
    rows = zip(
        stored.model.output_names, measured.tolist(), (measured <= errors).tolist(), strict=True
    )
    return {
        "fields": fields,
        "outputs": {name: {"error": error, "covered": ok} for name, error, ok in rows},
    }
