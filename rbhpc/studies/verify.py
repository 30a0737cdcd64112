"""Compare a model with the truth at inputs that it has not seen."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from ..core import sampling
from ..core.arrays import Array
from ..core.errors import require
from ..core.progress import Progress
from ..online.certified import CertifiedReduction
from ..online.combined import CombinedReduction
from ..online.model import Model
from ..online.parabolic import ParabolicReduction
from ..problem.problem import Problem
from ..truth.algebra import Matrix
from ..truth.linear_norm import ENERGY_AT_CENTRE, fixed_norm
from ..truth.mesh import Mesh
from ..truth.norms import field_product, norm
from .stored import StoredModel

# Keeps these inputs apart from the offline stage's, whatever the two seeds.
SEED_OFFSET = 1 << 32
TIMED_QUERIES = 4096


def verify(
    path: str | Path,
    problem: Problem | None = None,
    *,
    samples: int = 20,
    seed: int = 0,
    size: int | None = None,
) -> dict[str, Any]:
    """What `rbhpc verify --json` prints. `problem` is needed if the model came from no case file."""
    comm = problem.domain.comm if problem and isinstance(problem.domain, Mesh) else None
    return compare(StoredModel(Path(path), problem, comm, size), samples, seed, Progress(False))


def compare(stored: StoredModel, samples: int, seed: int, progress: Progress) -> dict[str, Any]:
    require(seed >= 0, f"A seed cannot be negative, as {seed} is.")
    model, truth = stored.model, stored.truth
    points = sampling.sample(model.space, "random", samples, seed + SEED_OFFSET)
    result = model.compiled.evaluate(points)
    measure = _FieldErrors(stored)
    whole = WholeErrors(stored)
    exact, seconds, field_errors, whole_errors = [], [], [], []
    for index, point in enumerate(points):
        began = time.perf_counter()
        solution = truth.solve(point)
        exact.append(truth.quantities.outputs(point, solution))
        seconds.append(time.perf_counter() - began)
        difference = solution - stored.reconstruct(point)
        field_errors.append(measure(difference, solution))
        whole_errors.append(whole(point, difference))
        misses = {
            name: abs(result[name].value[index] - value)
            for name, value in zip(result, exact[-1], strict=True)
        }
        progress.row({"sample": index + 1, **misses})
    is_answered = result.status == 0
    pairs = {
        name: {
            "errors": np.abs(result[name].value - values)[is_answered],
            "stated": result[name].error[is_answered],
        }
        for name, values in zip(result, np.transpose(exact), strict=True)
    }
    outputs = {
        name: {"error_kind": result[name].error_kind} | statistics(**pair)
        for name, pair in pairs.items()
    }
    online = _seconds_per_query(model, points)
    return {
        "study": "verify",
        "samples": samples,
        "seed": seed,
        "flagged": int((~is_answered).sum()),
        "outputs": outputs,
        "fields": measure.summary(np.array(field_errors)[is_answered]),
        "field_errors": {
            name: {"error_kind": whole.kind}
            | statistics(
                np.array([row[name] for row in whole_errors])[is_answered],
                result.field_errors[name][is_answered],
            )
            for name in whole_errors[0]
        },
        "pairs": {
            name: {key: values.tolist() for key, values in pair.items()}
            for name, pair in pairs.items()
        },
        "truth_seconds": float(np.median(seconds)),
        "online_seconds": online,
        "speed_up": float(np.median(seconds)) / online,
    }


def statistics(errors: Array, stated: Array) -> dict[str, Any]:
    effectivities = stated[errors > 0] / errors[errors > 0]
    summaries: dict[str, Any] = {"min": np.min, "median": np.median, "max": np.max}
    return {
        "max_error": float(errors.max()) if len(errors) else None,
        "max_stated_error": float(stated.max()) if len(errors) else None,
        "violations": int((errors > stated).sum()),
    } | {
        f"effectivity_{name}": float(summary(effectivities)) if len(effectivities) else None
        for name, summary in summaries.items()
    }


class _FieldErrors:
    NORMS = {"L2": (0.0, 1.0), "H1": (1.0, 1.0)}

    def __init__(self, stored: StoredModel) -> None:
        self._discretisation = stored.truth.discretisation
        self._products = [
            [field_product(self._discretisation, field, weights) for weights in self.NORMS.values()]
            for field in self._discretisation.whole.slices
        ]

    def __call__(self, difference: Array, solution: Array) -> Array:
        """Indexed by field, norm, and then the error or the solution."""
        vectors = difference, solution
        return np.array(
            [
                [
                    [norm(self._discretisation, p, v[where]) for v in vectors]
                    for p in self._products[field]
                ]
                for field, where in self._discretisation.whole.slices.items()
            ]
        )

    def summary(self, norms: Array) -> dict[str, dict[str, float]]:
        errors = norms[..., 0].max(axis=0, initial=0)
        relative = (norms[..., 0] / np.where(norms[..., 1] > 0, norms[..., 1], 1)).max(
            axis=0, initial=0
        )
        return {
            field.name: {
                f"max_{kind}{name}_error": float(values[row, column])
                for kind, values in (("", errors), ("relative_", relative))
                for column, name in enumerate(self.NORMS)
            }
            for row, field in enumerate(self._discretisation.statement.fields)
        }


class WholeErrors:
    """The true errors that a model's `field_errors` speak of."""

    def __init__(self, stored: StoredModel) -> None:
        self._truth, reduction = stored.truth, stored.model.reduction
        part = reduction.certified if isinstance(reduction, CombinedReduction) else reduction
        self.kind, self._is_coercive, self._product = "estimate", False, None
        discretisation = self._truth.discretisation
        if isinstance(part, CertifiedReduction):
            self.kind, self._is_coercive = part.error_kind, part.is_coercive
            self._product = fixed_norm(discretisation, part.norm)
        elif isinstance(part, ParabolicReduction):
            self.kind = "bound"
        elif part.monotone is not None:
            self._product = fixed_norm(discretisation, ENERGY_AT_CENTRE)

    def __call__(self, point: Array, difference: Array) -> dict[str, float]:
        # Round-off in the Dirichlet values is no error of the model.
        difference = difference * self._truth.constraints.is_free
        if self._truth.stepping and self.kind == "bound":
            return {"mass": self._truth.stepping.mass_norm(point, difference)}
        if self._product is None:
            return {}
        discretisation = self._truth.discretisation
        errors = {"X": norm(discretisation, self._product, difference)}
        if self._is_coercive:
            errors["energy"] = norm(discretisation, self._operator(point), difference)
        return errors

    def _operator(self, point: Array) -> Matrix:
        self._truth.discretisation.set_point(point)
        return self._truth.equations.jacobian(np.zeros(self._truth.discretisation.whole.size))


def _seconds_per_query(model: Model, points: Array) -> float:
    batch = np.resize(points, (TIMED_QUERIES, points.shape[1]))
    began = time.perf_counter()
    model.compiled.evaluate(batch, threads=1)
    return (time.perf_counter() - began) / TIMED_QUERIES
