"""A proof that X ≥ λ D, with D the diagonal of X, at a cost that is linear in the mesh but for a small part.

X = Σ X_s and D = Σ D_s are sums over patches. Let each patch have its own copy v_s of its unknowns, and tie
a few moments m(v_s) of each face by springs to new unknowns c_m, which the two sides share:

    Q(v, c) = Σ_s [ v_sᵀ (X_s - λ D_s) v_s + Σ_m k_sm (m(v_s) - c_m)² ].

Any v on the whole mesh, with c_m = m(v), stretches no spring, and has Q = vᵀ (X - λ D) v. So it is enough
that Q is positive. Cholesky's method shows that: it eliminates one patch at a time, keeps no factor, and
leaves a small matrix in the c, whose inertia is counted. It is the relaxation that limits the spectrum of
BDDC from below. The patches, the moments and the stiffnesses k decide only how large a λ can be proved.
"""

from collections.abc import Iterable

import numpy as np
import scipy.linalg
from firedrake.petsc import PETSc

from ...core.arrays import Array, Indices
from ...core.parallel import Comm
from ..algebra.families import Factorisation, MatrixFamily, local_rows
from ..algebra.rounding import ROUNDING
from .patches import Patch


def is_proved_above(comm: Comm, patches: Iterable[Patch], limit: float) -> bool:
    """False leaves it open."""
    blocks: list[tuple[Indices, Array]] = []
    has_failed = False
    try:
        blocks = [(own.keys, _condensed(own, limit)) for own in patches if len(own.matrix)]
    except np.linalg.LinAlgError:
        has_failed = True
    return not any(comm.allgather(has_failed)) and _is_positive_sum(comm, blocks)


def _condensed(patch: Patch, limit: float) -> Array:
    """The Schur complement of its part of Q on the c, lowered by what round-off may change."""
    scales = np.diag(patch.matrix) ** -0.5
    # In these scales the diagonal is 1, and each spring is as stiff as that.
    springs = patch.moments * scales
    lengths = np.linalg.norm(springs, axis=1)
    springs /= lengths[:, None]
    matrix, sizes = patch.matrix * scales * scales[:, None], np.abs(springs)
    # The sums of the rows of the v; and of the c, with what elimination adds to those.
    rows = np.abs(matrix).sum(axis=1) + sizes.T @ (sizes.sum(axis=1) + 1)
    noise = ROUNDING * max(rows.max(), sizes.sum(axis=1).max(initial=0) + len(springs))
    matrix += springs.T @ springs
    matrix[np.diag_indices_from(matrix)] -= limit + noise
    factor = scipy.linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    if not np.isfinite(factor.diagonal()).all():
        raise np.linalg.LinAlgError
    solved = scipy.linalg.solve_triangular(factor, springs.T, lower=True, check_finite=False)
    return ((1 - noise) * np.eye(len(springs)) - solved.T @ solved) / np.outer(lengths, lengths)


def _is_positive_sum(comm: Comm, blocks: list[tuple[Indices, Array]]) -> bool:
    gathered = comm.allgather(np.vstack([np.zeros((0, 3), np.intp), *(keys for keys, _ in blocks)]))
    names, numbers = np.unique(np.vstack(gathered), axis=0, return_inverse=True)
    if not len(names):
        return True
    total = PETSc.Mat().createAIJ((len(names),) * 2, comm=comm)
    first = sum(map(len, gathered[: comm.rank]))
    for keys, block in blocks:
        own = numbers.ravel()[first : first + len(keys)].astype(PETSc.IntType)
        total.setValues(own, own, block, PETSc.InsertMode.ADD_VALUES)
        first += len(keys)
    total.assemble()
    counter = Factorisation(MatrixFamily(comm, [local_rows(total)]), "symmetric")
    total.destroy()
    count = counter.at(np.ones(1)).negative_count()
    counter.release()
    return count == 0
