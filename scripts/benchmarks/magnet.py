"""The magnets at full size."""

import rbhpc
from rbhpc.core import sampling

from .measure import (
    WITHOUT_MESH_ERROR,
    Figures,
    Work,
    batch,
    best_microseconds,
    command,
    model_file,
)
from .scaling import FULL_TURNS, helix_of, whole_run


def helix() -> Figures:
    path = model_file("helix", *helix_of(FULL_TURNS), WITHOUT_MESH_ERROR, ranks=2)
    model = rbhpc.load(path)
    for stage in model.record["stages"]:
        yield stage["stage"], f"{stage['seconds']:.0f} s | {stage['peak_GB']:.1f} GB"
    yield whole_run(model.record)
    # This tolerance gives the plate's bases the sizes of the helix's.
    small = rbhpc.load(model_file("bitter", "offline.tolerance=2e-4", WITHOUT_MESH_ERROR, ranks=2))
    for name, item in (("helix", model), ("bitter", small)):
        sizes = item.reduction.describe(item.outputs)
        bases = [list(sizes[key].values()) for key in ("basis_sizes", "richer_basis_sizes")]
        yield (
            "a `{}` query, bases {} and {}".format(name, *bases),
            f"{best_microseconds(batch(item))[0]:.1f} µs",
        )
    for name, options in (("moments and quantiles", []), ("with Sobol indices", ["--sobol"])):
        seconds = command("uq", path, "--samples", 10**6, *options, ranks=2)
        yield f"`uq`, a million samples on two ranks, {name}", f"{seconds:.1f} s"


def insert() -> Figures:
    """Queries beyond the frontier cost nothing, so only those within it are timed."""
    model = rbhpc.load(model_file("hl31-axi", ranks=2, is_fresh=True))
    assert model.validity and model.validity.frontier
    points = model.validity.frontier.pulled(model.space, sampling.random(model.space, 1000))
    evaluate = model.compiled.evaluate
    works = (
        Work(lambda: evaluate(points, threads=1), len(points)),
        Work(lambda: [evaluate(point) for point in points], len(points)),
    )
    yield whole_run(model.record)
    yield (
        f"a query of its {len(model.outputs)} outputs with their errors",
        "{:.0f} µs in a batch, {:.0f} µs alone".format(*best_microseconds(*works)),
    )
