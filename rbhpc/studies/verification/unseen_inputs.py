"""Compare a model with the truth at inputs that it has not seen."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...cases.stored_model import StoredModel, match_truth
from ...cases.stored_system import StoredSystem, open_stored
from ...core import sampling
from ...core.arrays import Array, Mask
from ...core.courses import Courses
from ...core.errors import InputError, NumericalError, require
from ...core.extremes import corners, extremes
from ...core.parallel import Comm, on_root
from ...core.progress import Progress
from ...mesh.distributed import Mesh
from ...online.model import Model
from ...online.reductions.interface import Size
from ...online.results import OutputValue, Status
from ...problem.problem import Problem
from ...truth.solver import Truth
from ..arguments import units_of
from .field_errors import FieldErrors, statistics

# Keeps these inputs apart from the offline stage's, whatever the two seeds.
SEED_OFFSET = 1 << 32
# Enough for a batch to take milliseconds, which the clock resolves.
TIMED_QUERIES = 4096
# All the corners, up to three parameters.
CORNERS = 8
# Random inputs, from the best of which each extreme is sought.
STARTS = 256


def verify(
    model: Model | str | Path,
    problem: Problem | Mapping[str, Problem] | None = None,
    *,
    samples: int = 20,
    seed: int = 0,
    size: int | Size | None = None,
) -> dict[str, Any]:
    """What `rbhpc verify --json` prints. `problem` is needed but for the file of a case's model.

    Fields are compared only if `model` is a file, for their bases lie in the state beside it. A system is
    given by its file, and with the problems of its components by their names.
    """
    require(
        isinstance(model, Model | str | Path) and isinstance(problem, Problem | Mapping | None),
        "verify takes a model or its file, and then the problem.",
    )
    if not isinstance(model, Model):
        one = next(iter(problem.values()), None) if isinstance(problem, Mapping) else problem
        comm = (
            one.domain.comm if isinstance(one, Problem) and isinstance(one.domain, Mesh) else None
        )
        return compare_stored(open_stored(Path(model), problem, comm, size), samples, seed)
    require(not model.is_system, "verify needs a system's file, which finds its components.")
    if not isinstance(problem, Problem):
        raise InputError("verify needs the model's problem, or else the model's file.")
    require(
        not model.record.get("section"),
        "This model was refined for its accuracy, and its state has the mesh. Give verify the model's file.",
    )
    match_truth(model, truth := Truth(problem), "the model")
    model = model if size is None else model.truncated(size)
    return _compare(model, truth.comm, partial(_solve_one, model, truth), samples, seed)


def compare_stored(
    stored: StoredModel | StoredSystem, samples: int, seed: int, progress: bool = False
) -> dict[str, Any]:
    if isinstance(stored, StoredSystem):
        return _compare(stored.model, stored.comm, stored.solve, samples, seed, None, progress)
    # Where eigenvalues meet, their modes are any in a plane, and cannot be compared one by one.
    fields = None if stored.truth.statement.mode_count else FieldErrors(stored)
    solve = partial(_solve_one, stored.model, stored.truth)
    return _compare(stored.model, stored.truth.comm, solve, samples, seed, fields, progress)


def _solve_one(model: Model, truth: Truth, scenario: Array) -> tuple[Array, Array, list[str]]:
    solution, point = truth.solve(scenario), Courses(model.space, model.time_grid).inputs(scenario)
    doubts = [truth.branch.doubt] if truth.branch.doubt else []
    return truth.quantities.outputs(point, solution), solution, doubts


def _compare(
    model: Model,
    comm: Comm,
    solve: Callable[[Array], tuple[Array, Any, list[str]]],
    samples: int,
    seed: int,
    fields: "FieldErrors | None" = None,
    is_shown: bool = False,
) -> dict[str, Any]:
    """`solve` gives the truth's outputs, its solution and its doubts."""
    require(seed >= 0, f"A seed cannot be negative, as {seed} is.")
    courses = Courses(model.space, model.time_grid)
    groups = on_root(comm, lambda: _inputs(model, courses, samples, seed + SEED_OFFSET))
    if frontier := model.validity and model.validity.frontier:
        groups = {name: frontier.pulled(model.space, own) for name, own in groups.items()}
    if model.is_system:
        # Each input costs several solves of every component, and many outputs have many extremes.
        groups = {name: own[~_is_beyond(model, own)][:samples] for name, own in groups.items()}
    scenarios, progress = np.vstack(list(groups.values())), Progress(is_shown and comm.rank == 0)
    require(len(scenarios), "None of the inputs is in the model's range. Try more samples.")
    exact, is_solved, seconds, notes = [], [], [], []
    for index, scenario in enumerate(scenarios):
        began = time.perf_counter()
        try:
            outputs, solution, doubts = solve(scenario)
        except NumericalError as error:
            is_solved.append(False)
            notes.append(str(error))
            continue
        is_solved.append(True)
        exact.append(outputs)
        seconds.append(time.perf_counter() - began)
        notes += doubts
        if fields is not None:
            fields.measure(scenario, solution)
        misses = np.abs(exact[-1] - model.compiled.states(scenario[None])[0, : len(model.outputs)])
        progress.row({"sample": index + 1, **dict(zip(model.output_names, misses, strict=True))})
    if not exact:
        raise NumericalError(notes[0])
    points, result = (
        courses.inputs(scenarios[is_solved]),
        model.compiled.replay(scenarios[is_solved]),
    )
    errors = np.abs(np.column_stack([answer.value for answer in result.values()]) - exact)
    is_answered = np.isin(result.status, (Status.OK, Status.OUT_OF_RANGE))
    pairs = {
        name: {"errors": own[is_answered], "stated": result[name].error[is_answered]}
        for name, own in zip(result, errors.T, strict=True)
    }
    truth_seconds, online_seconds = float(np.median(seconds)), _seconds_per_query(model, points)
    return {
        "study": "verify",
        "samples": samples,
        "seed": seed,
        "inputs": {name: len(group) for name, group in groups.items()},
        "flagged": int((~is_answered).sum()),
        "truth_failures": is_solved.count(False),
        "warnings": notes,
        "outputs": {
            name: {"error_kind": result[name].error_kind}
            | statistics(**pair)
            | _totals(result[name], is_answered)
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
        "units": units_of(model),
    }


def _is_beyond(model: Model, points: Array) -> Mask:
    """Where it drives a component out of its box, a system promises nothing."""
    result = model.compiled.evaluate(points)
    return (result.status == Status.OUT_OF_RANGE) & np.isnan(result.rows[0])


def _totals(answer: OutputValue, is_answered: Mask) -> dict[str, Any]:
    """As the model states them. The truth cannot test them."""
    largest = {
        f"max_{key}": float(getattr(answer, key)[is_answered].max(initial=0))
        for key in ("mesh_error", "total_error")
    }
    return largest | {"total_error_kind": answer.total_error_kind}


def _inputs(model: Model, courses: Courses, samples: int, seed: int) -> dict[str, Array]:
    """Scenarios by their kind. Those at random take pulses and ramps, if the model has signals."""
    space = model.space
    drawn, ends = sampling.sample(space, "random", samples, seed), corners(space, CORNERS, seed)
    starts = np.vstack([sampling.random(space, STARTS, seed), ends])
    return {
        "random": courses.drawn(drawn, seed),
        "corners": courses.constant(ends),
        "extremes": courses.constant(extremes(space, model.compiled.values, starts, ends)),
    }


def _seconds_per_query(model: Model, points: Array) -> float:
    batch = np.resize(points, (TIMED_QUERIES, points.shape[1]))
    began = time.perf_counter()
    model.compiled.evaluate(batch, threads=1)
    return (time.perf_counter() - began) / TIMED_QUERIES
