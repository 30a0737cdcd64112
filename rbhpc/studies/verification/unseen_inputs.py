"""Compare a model with the truth at inputs that it has not seen."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from ...cases.stored_model import StoredModel, require_same_problem
from ...core import sampling
from ...core.arrays import Array, Mask
from ...core.errors import InputError, require
from ...core.progress import Progress
from ...mesh.distributed import Mesh
from ...online.model import Model
from ...online.reductions.certified import CertifiedReduction
from ...online.reductions.combined import CombinedReduction
from ...online.reductions.interface import Size
from ...online.reductions.parabolic import ParabolicReduction
from ...online.results import Result
from ...problem.problem import Problem
from ...truth.algebra.matrices import Matrix
from ...truth.linear_norm import ENERGY_AT_CENTRE, fixed_norm
from ...truth.norms import field_product, norm
from ...truth.solver import Truth

# Keeps these inputs apart from the offline stage's, whatever the two seeds.
SEED_OFFSET = 1 << 32
# Enough for a batch to take milliseconds, which the clock resolves.
TIMED_QUERIES = 4096


def verify(
    model: Model | str | Path,
    problem: Problem | None = None,
    *,
    samples: int = 20,
    seed: int = 0,
    size: int | Size | None = None,
) -> dict[str, Any]:
    """What `rbhpc verify --json` prints. `problem` is needed but for the file of a case's model.

    Fields are compared only if `model` is a file, for their bases lie in the state beside it.
    """
    require(
        isinstance(model, Model | str | Path) and isinstance(problem, Problem | None),
        "verify takes a model or its file, and then the problem.",
    )
    if not isinstance(model, Model):
        comm = problem.domain.comm if problem and isinstance(problem.domain, Mesh) else None
        return compare_stored(StoredModel(Path(model), problem, comm, size), samples, seed)
    if problem is None:
        raise InputError("verify needs the model's problem, or else the model's file.")
    require_same_problem(model, truth := Truth(problem), "the model")
    return _compare(model if size is None else model.truncated(size), truth, samples, seed)


def compare_stored(
    stored: StoredModel, samples: int, seed: int, progress: bool = False
) -> dict[str, Any]:
    return _compare(stored.model, stored.truth, samples, seed, _FieldErrors(stored), progress)


def _compare(
    model: Model,
    truth: Truth,
    samples: int,
    seed: int,
    fields: "_FieldErrors | None" = None,
    is_shown: bool = False,
) -> dict[str, Any]:
    require(seed >= 0, f"A seed cannot be negative, as {seed} is.")
    points = sampling.sample(model.space, "random", samples, seed + SEED_OFFSET)
    result, progress = model.compiled.evaluate(points), Progress(is_shown and truth.comm.rank == 0)
    values = np.column_stack([answer.value for answer in result.values()])
    errors, seconds = np.empty(values.shape), []
    for index, point in enumerate(points):
        began = time.perf_counter()
        solution = truth.solve(point)
        errors[index] = np.abs(truth.quantities.outputs(point, solution) - values[index])
        seconds.append(time.perf_counter() - began)
        if fields is not None:
            fields.measure(point, solution)
        progress.row({"sample": index + 1, **dict(zip(result, errors[index], strict=True))})
    is_answered = result.status == 0
    pairs = {
        name: {"errors": own[is_answered], "stated": result[name].error[is_answered]}
        for name, own in zip(result, errors.T, strict=True)
    }
    truth_seconds, online_seconds = float(np.median(seconds)), _seconds_per_query(model, points)
    return {
        "study": "verify",
        "samples": samples,
        "seed": seed,
        "flagged": int((~is_answered).sum()),
        "outputs": {
            name: {"error_kind": result[name].error_kind} | statistics(**pair)
            for name, pair in pairs.items()
        },
        "fields": fields.by_field(is_answered) if fields else {},
        "field_errors": fields.against_stated(result, is_answered) if fields else {},
        "pairs": {
            name: {key: values.tolist() for key, values in pair.items()}
            for name, pair in pairs.items()
        },
        "truth_seconds": truth_seconds,
        "online_seconds": online_seconds,
        "speed_up": truth_seconds / online_seconds,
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
        self._stored, self._discretisation = stored, stored.truth.discretisation
        self._whole = WholeErrors(stored)
        self._products = [
            [field_product(self._discretisation, field, weights) for weights in self.NORMS.values()]
            for field in self._discretisation.whole.slices
        ]
        # Indexed by input, field, norm, and then the error or the solution.
        self._norms: list[Any] = []
        self._whole_errors: list[dict[str, float]] = []

    def measure(self, point: Array, solution: Array) -> None:
        discretisation = self._discretisation
        difference = solution - self._stored.reconstruct(point)
        self._whole_errors.append(self._whole(point, difference))
        self._norms.append(
            [
                [
                    [norm(discretisation, p, v[where]) for v in (difference, solution)]
                    for p in self._products[field]
                ]
                for field, where in discretisation.whole.slices.items()
            ]
        )

    def against_stated(self, result: Result, is_answered: Mask) -> dict[str, Any]:
        found = {}
        for name in self._whole_errors[0]:
            errors = np.array([row[name] for row in self._whole_errors])
            summary = statistics(errors[is_answered], result.field_errors[name][is_answered])
            found[name] = {"error_kind": self._whole.kind} | summary
        return found

    def by_field(self, is_answered: Mask) -> dict[str, dict[str, float]]:
        norms = np.array(self._norms)[is_answered]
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
