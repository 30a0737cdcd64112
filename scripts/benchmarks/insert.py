"""The insert HL-31 in 3D: as it is shipped, and with millions of unknowns."""

import os
from pathlib import Path

import rbhpc
from rbhpc.core import sampling
from rbhpc.core.digits import rounded_up

from .measure import FOLDER, Figures, Work, best_microseconds, command

# The first at which the 14 halves that are solved have 5 million unknowns.
FINE_RESOLUTION = 4
SHOWN = "voltage", "B0", "mean_T", "max_T", "T_out"


def shipped() -> Figures:
    path = FOLDER / "hl31.h5"
    seconds = command("offline", "hl31", "-o", path, "--overwrite", "--groups", 2, ranks=2)
    yield "`hl31` offline, on two groups of one rank", f"{seconds / 60:.0f} minutes"
    yield from figures(path)


def fine() -> Figures:
    """It takes hours, so it goes on from an earlier run. Each rank has one helix at a time in memory."""
    resolution = int(os.environ.get("RESOLUTION", FINE_RESOLUTION))
    path, setting = FOLDER / f"hl31-{resolution}.h5", f"mesh.settings.resolution={resolution}"
    command("offline", "hl31", "-o", path, "--resume", "--set", setting, "--groups", 2, ranks=2)
    yield from figures(path)


def figures(path: Path) -> Figures:
    """Queries that drive a helix out of its box have no values, so only the others are timed."""
    model = rbhpc.load(path)
    stages = [
        rbhpc.load(path.parent / own["file"]).record["stages"] for own in model.record["parts"]
    ]
    yield (
        f"{model.record['unknowns']:,} unknowns, {model.record['truth_solves']} truth solves",
        f"{sum(row['seconds'] for own in stages for row in own) / 60:.0f} minutes over all helices; "
        f"{max(row['peak_GB'] for own in stages for row in own):.1f} GB at most for one",
    )
    points = sampling.random(model.space, 600)
    points = points[model.compiled.evaluate(points).status == rbhpc.Status.OK]
    works = (
        Work(lambda: model.compiled.evaluate(points, threads=1), len(points)),
        Work(lambda: model.compiled.values(points, threads=1), len(points)),
    )
    yield (
        f"a query of its {len(model.outputs)} outputs, from {path.stat().st_size / 1e6:.1f} MB",
        "{:.0f} µs in a batch; {:.0f} µs without their errors".format(*best_microseconds(*works)),
    )
    result, units = model.evaluate({}), {own.name: own.unit for own in model.outputs}
    for name in SHOWN:
        yield (
            f"`{name}` at the measured plateau, with its total error",
            f"{result[name].value:.6g} ± {rounded_up(result[name].total_error)} {units[name]}",
        )
