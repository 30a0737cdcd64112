"""The cost of queries: from Python, and from the command line.

In scripts/, `python -m benchmarks.online` runs the part `tables` alone. It needs no offline run.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

import rbhpc
from rbhpc.core import sampling
from rbhpc.core.expressions import evaluate_at
from rbhpc.online.machine.builder import Builder
from rbhpc.online.reductions.linear.certified import CertifiedReduction
from rbhpc.online.reductions.linear.stability import ScmBound

from .measure import (
    FOLDER,
    WITHOUT_MESH_ERROR,
    Figures,
    Work,
    batch,
    best_microseconds,
    command,
    model_file,
    singly,
)

# This tolerance keeps the estimates on the mean temperature under 1e-3 K.
MILLIKELVIN = "offline.tolerance=2e-5", "offline.validation_size=10"
ROWS = 1_000_000
UQ_SAMPLES = 10_000_000
# An electro-thermal model with six parameters and four outputs.
SMALL_MODEL = Path(__file__).resolve().parents[2] / "tests" / "fixtures" / "format1-estimated.h5"
# A child's peak memory starts at its parent's, so a small process stands in between.
_METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print([usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024])
"""


def scm_beside_highs() -> Figures:
    model = rbhpc.load(model_file("pollution-moving", "offline.max_size=2", WITHOUT_MESH_ERROR))
    reduction = model.reduction
    assert isinstance(reduction, CertifiedReduction) and isinstance(reduction.stability, ScmBound)
    known = reduction.stability.constraints[0]
    costs = evaluate_at(reduction.thetas, sampling.random(model.space, 20_000))
    code = Builder(costs.shape[1])
    program = code.finish([known.write(code, code.inputs)])
    box = np.column_stack([known.low, known.high])

    def highs() -> list[float]:
        return [linprog(cost, -known.rows, -known.limits, bounds=box).fun for cost in costs[:100]]

    assert np.allclose(highs(), program.run(costs[:100])[0], rtol=1e-5, atol=1e-7)
    ours, theirs = best_microseconds(Work(lambda: program.run(costs), len(costs)), Work(highs, 100))
    yield (
        "SCM lower bound, {1} terms, {0} constraints".format(*known.rows.shape),
        f"{ours:.1f} µs; HiGHS through SciPy {theirs:,.0f} µs; {theirs / ours:,.0f} times",
    )


def bitter() -> Figures:
    for refinement in (), ("mesh.settings.size=0.9", WITHOUT_MESH_ERROR):
        model = rbhpc.load(model_file("bitter", *MILLIKELVIN, *refinement, ranks=2))
        worst = model.evaluate(sampling.random(model.space, 20_000))["mean_T"].error.max()
        one, two, alone = best_microseconds(batch(model), batch(model, threads=2), singly(model))
        yield (
            f"`bitter` from {model.record['unknowns']:,} unknowns, worst estimate on `mean_T` {worst:.0e} K",
            f"{one:.2f} µs in a batch; {alone:.0f} µs singly; two threads {one / two:.2f} times one",
        )


def best_seconds_on_one_and_two_ranks(*arguments: object) -> list[float]:
    runs = [[command(*arguments, ranks=ranks) for ranks in (1, 2)] for _ in range(3)]
    return np.min(runs, axis=0).tolist()


def commands() -> Figures:
    path = model_file("bitter", *MILLIKELVIN, ranks=2)
    model = rbhpc.load(path)
    query = [f"--mu={name}={x}" for name, x in model.space.named(model.space.centre).items()]
    seconds = min(command("online", path, *query) for _ in range(5))
    yield "`rbhpc online --mu …`, whole process", f"{seconds:.2f} s"
    points, header = sampling.random(model.space, ROWS), ",".join(model.space.names)
    np.savetxt(FOLDER / "in.csv", points, "%.9g", ",", header=header, comments="")
    table = "online", path, "--samples", "in.csv", "-o", "out.csv"
    one, two = best_seconds_on_one_and_two_ranks(*table)
    evaluation = best_microseconds(batch(model))[0] * ROWS / 1e6
    yield (
        "`online --samples`, a million CSV rows",
        f"{one:.1f} s, {evaluation:.1f} s of it evaluation; two ranks {two:.1f} s",
    )
    study = "uq", path, "--samples", UQ_SAMPLES, "--threads", 1
    one, two = best_seconds_on_one_and_two_ranks(*study)
    yield (
        f"`uq`, {UQ_SAMPLES:,} samples, whole process",
        f"{one:.1f} s; two ranks {two:.1f} s, {one / two:.2f} times one",
    )


def cpu_seconds_and_megabytes(table: str, *options: str) -> list[float]:
    query = "online", str(SMALL_MODEL), "--samples", table, "--threads", "1", "-o", "out", *options
    words = [sys.executable, "-c", _METER, sys.executable, "-m", "rbhpc", *query]
    return json.loads(subprocess.run(words, cwd=FOLDER, check=True, stdout=subprocess.PIPE).stdout)


def tables() -> Figures:
    space = rbhpc.load(SMALL_MODEL).space
    FOLDER.mkdir(parents=True, exist_ok=True)
    points = sampling.random(space, ROWS // 10).tolist()
    rows = [",".join(f"{value:.9g}" for value in point) + "\n" for point in points]
    french = str.maketrans(",.", ";,")
    labelled = [f"essai n°{index};{row.translate(french)}" for index, row in enumerate(rows)]
    header = ",".join(space.names) + "\n"
    for name, lines in {
        "tenth.csv": [header, *rows],
        "plain.csv": [header, *rows * 10],
        "labelled.csv": [f"label;{header.translate(french)}", *labelled * 10],
    }.items():
        (FOLDER / name).write_text("".join(lines), encoding="utf-8")
    runs = [
        [cpu_seconds_and_megabytes(name) for name in ("plain.csv", "labelled.csv")]
        for _ in range(3)
    ]
    (plain, _), (slow, _) = np.min(runs, axis=0)
    yield (
        "`online --samples`, a million rows with labels and decimal commas",
        f"{slow:.1f} s of CPU; plain rows {plain:.1f} s; {slow / plain:.2f} times",
    )
    (_, small), (seconds, large) = (
        cpu_seconds_and_megabytes(name, "--json") for name in ("tenth.csv", "plain.csv")
    )
    yield (
        "`online --samples --json`, a million rows",
        f"{seconds:.1f} s of CPU and {large:.0f} MB; a tenth of the rows {small:.0f} MB",
    )


if __name__ == "__main__":
    for work, figure in tables():
        print(f"| {work} | {figure} |", flush=True)
