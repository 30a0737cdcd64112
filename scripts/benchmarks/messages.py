"""What the ranks of an offline run send each other, as Open MPI's own monitoring counts it."""

import os
import re
from pathlib import Path
from unittest.mock import patch

import numpy as np

import rbhpc

from .measure import FOLDER, WITHOUT_MESH_ERROR, Figures, model_file

RANKS = 2, 4, 8, 16
SETTINGS = "mesh.settings.turns=1", "mesh.settings.resolution=4", "truth.solver=multigrid"
# A line per receiver. The messages that make up collective operations are among them.
_SENT = re.compile(r"^E\t\d+\t\d+\t(\d+) bytes\t(\d+) msgs", re.MULTILINE)


def counts() -> Figures:
    """They do not depend on the cores, so the ranks may outnumber those."""
    monitoring = {
        "OMPI_MCA_pml_monitoring_enable": "1",
        "OMPI_MCA_pml_monitoring_enable_output": "3",
        "OMPI_MCA_pml_monitoring_filename": str(FOLDER / "sent"),
    }
    for ranks in RANKS:
        with patch.dict(os.environ, monitoring):
            path = model_file("helix", *SETTINGS, WITHOUT_MESH_ERROR, ranks=ranks, is_fresh=True)
        record = rbhpc.load(path).record
        first, *others = (_sent(FOLDER / f"sent.{rank}.prof") for rank in range(ranks))
        size, count = np.mean(others, axis=0) / record["truth_solves"]
        yield (
            f"{ranks} ranks, {record['unknowns'] // ranks:,} unknowns each, {record['truth_solves']} solves",
            f"{count:,.0f} | {size / 1e6:.1f} MB | {first[0] / record['truth_solves'] / 1e6:.1f} MB",
        )


def _sent(path: Path) -> np.ndarray:
    """Bytes and messages."""
    return np.array(_SENT.findall(path.read_text()), dtype=float).sum(axis=0)
