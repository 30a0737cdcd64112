"""The total error against far finer solutions, what it costs, and what `offline.accuracy` reaches."""

import os
from dataclasses import replace

import numpy as np

import rbhpc
from rbhpc.cases.building import build_problem
from rbhpc.cases.case_file import load_case
from rbhpc.core import sampling
from rbhpc.core.arrays import Array
from rbhpc.truth.richer.halved import Halved
from rbhpc.truth.richer.local_errors import Raised

from .measure import FOLDER, Figures, batch, best_microseconds, model_file

# By app: unseen inputs; and for the reference, what its degrees gain and the unknowns at which it is fine.
APPS = {
    "fin": (40, 1, 35_000),
    "venturi": (40, 1, 25_000),
    "heat-sink": (10, 1, 8_000),
    "cylinder": (20, 1, 35_000),
    "ring": (20, 1, 25_000),
    "helix-sector": (20, 1, 45_000),
    "elasticity": (20, 1, 35_000),
    "bitter": (10, 1, 120_000),
}
ACCURACIES = {
    "fin": ["offline.accuracy=1e-5"],
    "fin:bound": ["offline.accuracy=1e-4", "offline.mesh_error=bound"],
    "helix-sector": ["offline.accuracy={mean_T=0.1, max_T=0.1}"],
    "bitter": ["offline.accuracy={mean_T=0.01, max_T=0.01}"],
    "helix": ["offline.accuracy.max_T=0.5"],
}
# Of the error, in the cells that a round of the reference halves.
BULK = 0.4


def _chosen(names: list[str]) -> list[str]:
    """The variable APPS picks some."""
    return [name for name in names if name in os.environ.get("APPS", " ".join(names)).split()]


def coverage() -> Figures:
    for name in _chosen(list(APPS)):
        model = rbhpc.load(model_file(name, is_fresh=True))
        seconds = {row["stage"]: row["seconds"] for row in model.record["stages"]}
        whole = sum(seconds.values())
        total, plain = best_microseconds(
            *(batch(own, size=4000) for own in (model, replace(model, mesh_errors=None)))
        )
        points = sampling.random(model.space, APPS[name][0], seed=99)
        result, exact = _answers(name, model, points)
        for (output, answer), values in zip(result.items(), exact, strict=True):
            errors = np.abs(answer.value - values)
            yield (
                f"`{name}`, `{output}`",
                f"{np.mean(errors <= answer.total_error):.0%} | "
                f"{np.median(answer.total_error / errors):.1f} | "
                f"{np.median(answer.mesh_error / errors):.1f}",
            )
        yield (
            f"`{name}`: offline, online",
            f"{whole / (whole - seconds['mesh error']):.1f} | {total / plain:.2f} | {whole:.0f} s",
        )


def accuracy() -> Figures:
    for name in _chosen(list(ACCURACIES)):
        ranks = 1 + (name in ("bitter", "helix"))
        path = model_file(name.partition(":")[0], *ACCURACIES[name], ranks=ranks, is_fresh=True)
        model = rbhpc.load(path)
        record, (online,) = model.record, best_microseconds(batch(model, size=4000))
        totals = (f"{key} {x:.2g}" for key, x in record["mesh_error"]["max_total_error"].items())
        seconds = sum(row["seconds"] for row in record["stages"])
        figures = (
            ", ".join(totals),
            record["degrees"],
            f"{record['unknowns']:,}",
            f"{seconds:.0f} s",
        )
        yield f"`{name}`", " | ".join(map(str, [*figures, f"{online:.1f} µs", *record["warnings"]]))


def _answers(name: str, model: rbhpc.Model, points: Array) -> tuple[rbhpc.Result, Array]:
    """The model's, and the reference's by output. A transient model is taken at every step."""
    grid, path = model.time_grid, FOLDER / f"{name}-reference.npy"
    if grid is not None:
        points = grid.after(points[:, None], np.tile(np.arange(grid.steps + 1), (len(points), 1)))
    if not path.exists():
        np.save(path, _reference(name, points))
    return (model.compiled.simulate(points) if grid else model.evaluate(points)), np.load(path)


def _reference(name: str, points: Array) -> Array:
    truth, (_, raises, size) = rbhpc.Truth(build_problem(load_case(name))), APPS[name]
    truth = truth.variant(truth.refinement.raised([raises] * len(truth.statement.fields)))
    probe = points[0, -1] if truth.stepping else points[0]
    while truth.constraints.unknown_count < size:
        errors = Raised(truth).local_errors(probe, truth.solve(probe)).cells
        shares = (errors / (errors.sum(axis=1, keepdims=True) + 1e-300)).mean(axis=0)
        order = np.argsort(-shares)
        worst = order[np.cumsum(shares[order]) - shares[order] < BULK]
        truth = Halved(truth, np.isin(np.arange(len(order)), worst)).rich
    if truth.stepping is None:
        return np.array([truth.quantities.outputs(point, truth.solve(point)) for point in points]).T

    def divided(parts: int) -> Array:
        finer = truth.variant(replace(truth.refinement, substeps=parts))
        assert finer.stepping is not None
        grid = finer.stepping.grid
        histories = (grid.after(own[0], range(grid.steps + 1)) for own in points)
        return np.moveaxis(
            np.array([finer.outputs_along(own)[parts - 1 :: parts] for own in histories]), -1, 0
        )

    return 2 * divided(4) - divided(2)
