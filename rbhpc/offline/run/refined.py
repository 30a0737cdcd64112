"""A truth's refinement, as a state holds it."""

import hashlib
from collections.abc import Callable

import numpy as np

from ...core.parallel import on_root
from ...mesh.mesh_data import MeshData
from ...problem.refinement import Refinement
from ...truth.solver import Truth
from .journal import Record

RECORD = "refinement"


def section_of(truth: Truth) -> str:
    """What the names of its records begin with, so that one state can serve several discretisations."""
    own = truth.refinement
    if own == Refinement():
        return ""
    text = repr((truth.discretisation.domain.fingerprint, own.raises, own.substeps))
    return f"{hashlib.sha256(text.encode()).hexdigest()[:12]}/"


def refinement_record(truth: Truth) -> dict[str, np.ndarray]:
    """Only rank 0 gets the mesh."""
    own, whole = truth.refinement, truth.discretisation.domain.whole
    mesh = whole.to_arrays() if whole and own.domain else {}
    return mesh | {"raises": np.array(own.raises, dtype=int), "substeps": np.array(own.substeps)}


def refined_from(truth: Truth, read: Callable[[], Record]) -> Truth:
    """`read` gives the record, on rank 0."""
    record = on_root(truth.comm, read, share=False)
    raises, substeps, has_mesh = on_root(
        truth.comm,
        lambda: (tuple(record["raises"].tolist()), int(record["substeps"]), "cells" in record),
    )
    domain = (
        truth.discretisation.domain.refined(lambda: MeshData.from_arrays(record))
        if has_mesh
        else None
    )
    refinement = Refinement(domain, raises, substeps)
    return truth if refinement == truth.refinement else truth.variant(refinement)
