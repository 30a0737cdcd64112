"""The offline stage, from a problem to its files."""

import importlib.metadata
import json
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import require
from ..core.heartbeat import beating
from ..core.local_paths import without_local_paths
from ..core.memory import peak_bytes
from ..core.parallel import Comm, on_root
from ..core.version import VERSION
from ..online.model import Model
from ..problem.problem import Problem
from ..problem.settings import validate
from ..truth.solver import SolverChoice, Truth
from .accuracy.adaptation import adapt
from .accuracy.enclosure.recognition import recognise
from .accuracy.targets import absolute_targets
from .accuracy.total import with_total_error
from .bases.witnessing import with_witnesses
from .methods import reduce_by_best_method
from .product import Product
from .run import stored_mesh
from .run.context import Run
from .run.forecast import announce_memory
from .run.journal import Record
from .run.refined import RECORD, refined_from, refinement_record
from .run.stages import Stages
from .run.team import Team
from .run.workspace import Workspace
from .settings import OfflineSettings
from .validity import with_validity

_SHORTFALLS = {
    "max_size": "The run stopped at offline.max_size before it met the tolerance.",
    "stalled": "The bound falls too slowly to meet the tolerance. Set offline.max_size to go on.",
    "exhausted": "The run used up its training set before it met the tolerance.",
    "saturated": "The bound stopped falling above the tolerance, at round-off or at the EIM remainder.",
    "stopped": "The run was stopped early. Go on with --resume.",
}


def reduce(
    problem: Problem,
    path: str | Path | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    solver: SolverChoice = "auto",
    progress: bool = True,
    ensemble: Any = None,
    **settings: Any,
) -> Model:
    """Run the offline stage, on all ranks of the problem's mesh, and return the model on each.

    `settings` are the keys of a case's [offline] table. With `path`, the model is saved there,
    and the state that `resume`, `verify` and `fields` need is saved beside it. With a
    `firedrake.Ensemble`, on whose `comm` the mesh must be, its groups solve side by side.
    """
    checked = validate(OfflineSettings, settings)
    is_first = ensemble is None or ensemble.global_comm.rank == 0
    truth = Truth(problem, solver=solver, progress=progress and is_first)
    world = truth.comm if ensemble is None else ensemble.global_comm
    with (
        beating(is_shown=progress and not world.rank),
        open_workspace(world, path, resume, overwrite) as workspace,
    ):
        return run_offline(truth, checked, workspace, ensemble=ensemble)


@contextmanager
def open_workspace(
    comm: Comm, path: str | Path | None, resume: bool, overwrite: bool
) -> Iterator[Workspace]:
    """The workspace on rank 0, and None on the others."""
    target = None if path is None else Path(path)
    workspace = on_root(comm, lambda: Workspace(target, resume, overwrite), share=False)
    try:
        yield workspace
    finally:
        if workspace is not None:
            workspace.close()


def run_offline(
    truth: Truth,
    settings: OfflineSettings,
    workspace: Workspace,
    provenance: Mapping[str, Any] | None = None,
    wants_stop: Callable[[], bool] = lambda: False,
    stages: Stages | None = None,
    ensemble: Any = None,
    time_used: Callable[[], float] = lambda: 0.0,
) -> Model:
    """`time_used` tells the share of the wall time that has gone."""
    absolute_targets(truth.statement, settings)
    require(
        len(truth.statement.space), "The problem has no parameter with a range: nothing to reduce."
    )
    world = truth.comm if ensemble is None else ensemble.global_comm
    truth.follow_stored_cells(on_root(world, lambda: workspace.fingerprints()))
    if settings.mesh_error == "bound":
        require(not truth.statement.profiles, "The mesh's error has no bound for a profile.")
        recognise(truth)
    journal, stages = workspace.journal if workspace else None, stages or Stages()
    first = Run(truth, settings, journal, wants_stop, stages, Team(truth, ensemble))

    def begin() -> tuple[dict[str, str], Record | None]:
        return _claim(first, workspace), None if settings.accuracy is None else adapt(
            first, time_used
        )

    run, (fingerprints, adapted) = first, first.team.run(begin)
    if adapted is not None:
        truth = refined_from(truth, lambda: adapted)
        settings = settings.model_copy(
            update={"tolerance": float(adapted["tolerance"]), "relative": True}
        )
        run = Run(truth, settings, journal, wants_stop, stages, Team(truth, ensemble))
        run.history, run.warnings = first.history, first.warnings
    return run.team.run(
        lambda: _lead(run, workspace, {"fingerprints": fingerprints, **(provenance or {})})
    )


def _claim(run: Run, workspace: Workspace) -> dict[str, str]:
    """Tie the state to the problem, whose fingerprints it returns."""
    truth = run.truth
    mesh, fingerprints = truth.discretisation.domain, identify(truth)
    truth.announce()
    if stored := on_root(run.comm, lambda: workspace.claim(fingerprints)):
        run.progress.note("Resuming from the stored steps.")
        if "data" not in stored and truth.given.holds_functions:
            run.warn(
                "The state is of format 1, and cannot tell whether a given Function has changed."
            )

    def keep_mesh() -> None:
        if stored_mesh.RECORD not in run.journal and mesh.share.source:
            stored_mesh.put_mesh(run.journal.put, mesh.share.source)

    with run.stages.measure("storage"):
        on_root(run.comm, keep_mesh)
    return fingerprints


def _lead(run: Run, workspace: Workspace, provenance: Mapping[str, Any]) -> Model:
    if run.settings.accuracy is not None:
        run.truth.announce()
        run.progress.note(
            f"For this accuracy, the reduction's tolerance is {run.settings.tolerance:.1e}."
        )
    expected = announce_memory(run)
    if run.section and not on_root(run.comm, lambda: RECORD in run.journal):
        run.keep(RECORD, refinement_record(run.truth))
    product = reduce_by_best_method(run)
    if product.outcome in _SHORTFALLS:
        run.warn(_SHORTFALLS[product.outcome])
    model, mesh_error = with_total_error(
        run, with_validity(run, with_witnesses(run, product.model)), product.vectors
    )
    if run.is_stopped and product.outcome != "stopped":
        # The reduction had ended, but a job's script, or a system, must know to resume the rest.
        product = replace(product, outcome="stopped")
        run.warn(_SHORTFALLS["stopped"])
    record = _record(run, product) | {
        "mesh_error": mesh_error,
        "expected_GB": expected,
        **provenance,
    }
    model = replace(
        model,
        record=on_root(run.comm, lambda: without_local_paths(_as_json(record))),
        caveats=tuple(run.caveats),
    )
    vectors = {
        f"{row}.{field}": run.team.numberings.fields[field].stored(part)
        for row, parts in enumerate(product.vectors)
        for field, part in parts.items()
    }
    run.keep_vectors(f"basis/{model.record['id']}", vectors)
    if "case" in record:
        run.keep(f"case/{model.record['id']}", {"json": np.array(json.dumps(record["case"]))})
    on_root(run.comm, lambda: workspace.publish(model))
    return model


def identify(truth: Truth) -> dict[str, str]:
    mesh, data = truth.discretisation.domain.fingerprint, truth.given.fingerprint()
    corners = {"corners": "ordered"} if truth.has_ordered_corners else {}
    return truth.statement.fingerprints() | {"mesh": mesh, "data": data} | corners


def _record(run: Run, product: Product) -> dict[str, Any]:
    mesh, peaks = run.discretisation.domain, run.comm.allgather(peak_bytes() / 1e9)
    versions = {"rbhpc": VERSION}
    for package in ("firedrake", "petsc4py", "slepc4py", "gmsh", "numpy"):
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return {
        "id": uuid.uuid4().hex,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions,
        "ranks": run.comm.size * run.team.size,
        "groups": run.team.size,
        "mesh": {"nodes": mesh.node_count, "cells": mesh.cell_count, "extent": mesh.extent},
        "unknowns": run.truth.constraints.unknown_count,
        "section": run.section,
        "degrees": [field.degree for field in run.statement.fields],
        "fields": [field.name for field in run.statement.fields],
        "settings": run.settings.model_dump(),
        "outcome": product.outcome,
        "truth_solves": run.truth_solves,
        "reused_solves": run.reused_solves,
        "stages": run.stages.table(run.comm),
        "rank_peaks_GB": {"first": peaks[0], "largest other": max(peaks[1:], default=None)},
        "history": run.history,
        "validation": product.validation,
        "failures": run.failures,
        "warnings": run.caveats + run.warnings,
    }


def _as_json(record: dict[str, Any]) -> dict[str, Any]:
    """As it will be once saved and loaded, with null for what is not finite."""
    return json.loads(json.dumps(record, default=lambda x: x.item()), parse_constant=lambda _: None)
