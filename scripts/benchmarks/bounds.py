"""What bounds cost, and how sharp they are, on the problems that are hardest for them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from support import sharp

import rbhpc
from rbhpc.core import sampling

from .measure import (
    FOLDER,
    WITHOUT_MESH_ERROR,
    Figures,
    batch,
    best_microseconds,
    model_file,
    timed,
)

APPS = "fin", "venturi", "bypass", "pollution-moving"
# Each with its tolerance.
PROBLEMS: dict[str, tuple[Callable[[], rbhpc.Problem], float]] = {
    "16 thermal blocks": (partial(sharp.blocks, 4), 1e-3),
    "36 thermal blocks": (partial(sharp.blocks, 6), 1e-3),
    "A wave with an impedance, k from 1 to 12": (sharp.impedance, 1e-3),
    "Stokes flow with six shape parameters": (sharp.branching, 1e-2),
    "A driven cavity, Re from 5 to 40": (sharp.driven_cavity, 1e-3),
    "The heat equation, two signals, 20 steps": (partial(sharp.heated, "euler"), 1e-4),
}
UNSEEN = 20


def sizes_and_sharpness() -> Figures:
    for name in APPS:
        yield f"`{name}`", _row(model_file(name, WITHOUT_MESH_ERROR), None)
    for name, (make, tolerance) in PROBLEMS.items():
        problem, path = make(), FOLDER / "bounds.h5"
        _, seconds = timed(
            partial(
                rbhpc.reduce,
                problem,
                path,
                tolerance=tolerance,
                mesh_error="none",
                overwrite=True,
                progress=False,
            )
        )
        yield f"{name}, to {tolerance:g}, in {seconds:.0f} s", _row(path, problem)


def _row(path: Path, problem: rbhpc.Problem | None) -> str:
    model, study = rbhpc.load(path), rbhpc.verify(path, problem, samples=UNSEEN)
    found = [own for own in study["outputs"].values() if own["max_error"]]
    assert all(own["error_kind"] == "bound" and not own["violations"] for own in found)
    medians = [own["effectivity_median"] for own in found]
    flagged = np.mean(model.evaluate(sampling.random(model.space, 1000, seed=1)).status != 0)
    return (
        f"{next(iter(model.reduction.sizes.values()))} | {path.stat().st_size / 1e6:.2f} MB | "
        f"{best_microseconds(batch(model, size=1000))[0]:.1f} µs | "
        f"{min(medians):.0f} to {max(medians):.0f} | {flagged:.1%}"
    )
