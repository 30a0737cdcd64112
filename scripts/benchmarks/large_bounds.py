"""Bounds from multigrid: how time and memory grow with the mesh."""

import os

import rbhpc

from .measure import WITHOUT_MESH_ERROR, Figures, model_file

UNSEEN = 3


def beam(cells: int) -> Figures:
    """The time is the processor's, of the whole command."""
    before = os.times()
    path = model_file(
        "elasticity", f"mesh.settings.cells={cells}", WITHOUT_MESH_ERROR, is_fresh=True
    )
    after, record = os.times(), rbhpc.load(path).record
    seconds = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
    assert record["outcome"] == "tolerance" and not record["warnings"]
    peak = max(stage["peak_GB"] for stage in record["stages"])
    yield (
        f"`elasticity`, {record['unknowns']:,} unknowns",
        f"{record['truth_solves']} | {seconds:.0f} s | {peak:.1f} GB",
    )
    found = rbhpc.verify(path, samples=UNSEEN)["outputs"].values()
    assert all(own["error_kind"] == "bound" and not own["violations"] for own in found)
    medians = [own["effectivity_median"] for own in found]
    yield "its outputs' effectivities", f"{min(medians):.0f} to {max(medians):.0f}"
