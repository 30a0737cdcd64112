"""The cost of queries: from Python, and from the command line."""

import numpy as np
from scipy.optimize import linprog

import rbhpc
from rbhpc.core import sampling
from rbhpc.core.expressions import evaluate_at
from rbhpc.online.machine.builder import Builder
from rbhpc.online.reductions.certified import CertifiedReduction
from rbhpc.online.reductions.stability import ScmBound

from .measure import (
    FOLDER,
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


def scm_beside_highs() -> Figures:
    model = rbhpc.load(model_file("pollution-moving", "offline.max_size=2"))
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
    for refinement in (), ("mesh.settings.size=0.9",):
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
