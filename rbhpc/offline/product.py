"""What a method of reduction hands back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..online.model import Model
from ..truth.solver import Truth
from .greedy import Outcome


@dataclass(frozen=True, eq=False)
class Product:
    """`vectors` has the distributed vectors that the model's states weigh, each by its nonzero fields."""

    model: Model
    vectors: list[dict[int, Array]]
    outcome: Outcome
    validation: dict[str, Any]


def reduced_solutions(
    truth: Truth, model: Model, vectors: Sequence[dict[int, Array]], point: Array
) -> Array:
    """The solution as a row, or an eigenproblem's modes; NaN if the model has no answer."""
    layout, count = truth.discretisation.whole, truth.statement.mode_count or 1
    states = model.compiled.states(point[None])[0, len(model.outputs) :]
    solutions = np.zeros((count, layout.size))
    for weights, parts in zip(states.reshape(count, -1).T, vectors, strict=False):
        for field, part in parts.items():
            solutions[:, layout.slices[field]] += np.outer(weights, part)
    return solutions


def validation_record(model: Model, unseen: Sequence[tuple[Array, Array]]) -> dict[str, Any]:
    """The model's true and stated errors, from pairs of a scenario and the truth's outputs there."""
    if not unseen:
        return {"samples": 0}
    points, exact = map(np.array, zip(*unseen, strict=True))
    result = model.compiled.replay(points)
    pairs = {
        name: {
            "errors": np.abs(answer.value - values)[result.status == 0].tolist(),
            "stated": answer.error[result.status == 0].tolist(),
        }
        for (name, answer), values in zip(result.items(), exact.T, strict=True)
    }
    largest = {name: max(pair["errors"], default=None) for name, pair in pairs.items()}
    return {"samples": len(unseen), "max_error": largest, "pairs": pairs}
