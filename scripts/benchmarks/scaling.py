"""How the time and the memory of the offline stage grow with the mesh and the ranks."""

import os
import subprocess
import sys
import tempfile
from typing import Any
from unittest.mock import patch

import rbhpc
from rbhpc.cases.building import build_problem
from rbhpc.cases.case_file import load_case

from .measure import FOLDER, WITHOUT_MESH_ERROR, Figures, model_file

Record = dict[str, Any]
REPEATS = 2
FULL_TURNS = 31
# The first release, whose time is the yardstick.
FIRST_RELEASE = "7c6a838"


def helix_of(turns: float, resolution: int = 4) -> tuple[str, str]:
    """A turn has 50,000 unknowns at resolution 4."""
    return f"mesh.settings.turns={turns}", f"mesh.settings.resolution={resolution}"


def whole_run(record: Record) -> tuple[str, str]:
    return (
        f"{record['unknowns']:,} unknowns, {record['truth_solves']} truth solves, ranks: {record['ranks']}",
        f"{_seconds(record):.0f} s; {_peak_gigabytes(record):.1f} GB",
    )


def two_ranks() -> Figures:
    _warm_up(1, 2)
    _cache_mesh(6)
    runs = [(_built(6, 1), _built(6, 2)) for _ in range(REPEATS)]
    one, two = (min(records, key=_seconds) for records in zip(*runs, strict=True))
    for record in (one, two):
        yield whole_run(record)
        yield "by stage", _by_stage(record)
    solves = next(row["seconds"] for row in one["stages"] if row["stage"] == "truth solves")
    yield "the rest over the truth solves", f"{_seconds(one) / solves - 1:.2f}"
    yield "one rank's time over two ranks'", f"{_seconds(one) / _seconds(two):.2f}"


def memory() -> Figures:
    """Above that of as many processes with a mesh of next to nothing."""
    _cache_mesh(6)
    for ranks in (1, 4):
        _warm_up(ranks)
        idle, own = _peak_gigabytes(_built(0.25, ranks, resolution=1)), _built(6, ranks)
        peak = _peak_gigabytes(own)
        yield (
            f"{own['unknowns']:,} unknowns, ranks: {ranks}",
            f"{peak:.2f} GB | {own['expected_GB']:.2f} GB | {idle:.2f} GB | "
            f"{1e6 * (peak - idle) / own['unknowns']:.1f} kB",
        )


def balance() -> Figures:
    """From a converted mesh, as the cache holds it."""
    _warm_up(1)
    _cache_mesh(20)
    record = _built(20, 8)
    yield whole_run(record)
    yield (
        "rank 0's peak, and the largest other",
        "{:.3f} GB, {:.3f} GB".format(*record["rank_peaks_GB"].values()),
    )


def largest() -> Figures:
    record = _built(90, 1)
    yield whole_run(record)
    yield "forecast", f"{record['expected_GB']:.1f} GB"
    yield "by stage", _by_stage(record)


def beside_first_release() -> Figures:
    """Each has its kernels compiled, and makes its mesh anew."""
    target, source = FOLDER / FIRST_RELEASE, f"git+{FOLDER.parents[1].as_uri()}@{FIRST_RELEASE}"
    if not target.exists():
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
        subprocess.run([*pip, "--target", target, source], check=True)
    seconds = []
    for path, extra in ((str(target), []), ("", [WITHOUT_MESH_ERROR])):
        with (
            tempfile.TemporaryDirectory() as cache,
            patch.dict(os.environ, PYTHONPATH=path, RBHPC_CACHE=cache),
        ):
            for turns in (1, FULL_TURNS):
                built = model_file("helix", *helix_of(turns), *extra, ranks=2, is_fresh=True)
        record = rbhpc.load(built).record
        seconds.append(_seconds(record))
        yield whole_run(record)
        yield "by stage", _by_stage(record)
    yield "of the first release's time", f"{seconds[1] / seconds[0]:.2f}"


def _built(turns: float, ranks: int, resolution: int = 4) -> Record:
    settings = *helix_of(turns, resolution), WITHOUT_MESH_ERROR
    return rbhpc.load(model_file("helix", *settings, ranks=ranks, is_fresh=True)).record


def _warm_up(*rank_counts: int) -> None:
    """Fill the compile cache."""
    for ranks in rank_counts:
        _built(0.5, ranks)


def _cache_mesh(turns: float) -> None:
    build_problem(load_case("helix", helix_of(turns)))


def _seconds(record: Record) -> float:
    return float(sum(stage["seconds"] for stage in record["stages"]))


def _by_stage(record: Record) -> str:
    return ", ".join(f"{row['stage']} {row['seconds']:.1f} s" for row in record["stages"])


def _peak_gigabytes(record: Record) -> float:
    return float(max(stage["peak_GB"] for stage in record["stages"]))
