"""The model of round-off that bounds rest on, and matrix products whose round-off is small and known."""

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from ...core.arrays import Array, Indices
from ...core.errors import NumericalError
from ...core.parallel import Comm, global_max, global_sum
from .families import Factorisation, LocalRows, MatrixFamily
from .matrices import SINGULAR_HINT

# One rounding, relatively.
UNIT = float(np.finfo(float).eps) / 2
# The hypothesis: assembly, a sparse product or a factorisation changes a row by at most this much of
# its terms' sizes. Bounds then let every row err in the worst direction at once.
ROUNDING = 8 * UNIT
# A matrix whose energy round-off could change by more than this counts as singular.
MAX_UNCERTAINTY = 0.25
# These come within a quarter of the least eigenvalue, as a rule. It is lowered until a count confirms it.
INVERSE_ITERATIONS, LOWERING = 5, 0.75
# Terms of an inner product that are summed at a time. The worst round-off grows with this, not with the
# mesh, and BLAS still runs at its speed.
BLOCK = 256


def blocked_dot(comm: Comm, left: Array, right: Array) -> Array:
    """The inner products of the rows of both, within BLOCK + 3 roundings and one for each rank."""
    total = left[..., :0] @ right[..., :0].T
    lost = np.zeros_like(total)
    for first in range(0, left.shape[-1], BLOCK):
        # Kahan's compensated sum of the blocks.
        term = left[..., first : first + BLOCK] @ right[..., first : first + BLOCK].T - lost
        lost, total = (total + term - total) - term, total + term
    return global_sum(comm, total)


class SingularError(NumericalError):
    pass


class DifferenceProduct:
    """A v, row by row, as Σ_j A_ij (v_j - v_ref) + (Σ_j A_ij) v_ref.

    A stiffness matrix sends constants to zero, but its rounded entries do not, and in a plain product
    that error outweighs all others. Here the row sums are those of `undifferentiated`, the part of the
    matrix that acts on values. `kinds` numbers the field and component of each local unknown: each kind
    has its own sum, and its own v_ref at the row's largest entry.
    """

    def __init__(
        self, comm: Comm, rows: LocalRows, undifferentiated: LocalRows, kinds: Indices
    ) -> None:
        whole, part = rows.tocoo(), undifferentiated.tocoo()
        row = np.concatenate([whole.row, part.row]).astype(np.intp)
        needed, column = np.unique(np.concatenate([whole.col, part.col]), return_inverse=True)
        self._gather = _Gather(comm, len(kinds), needed)
        kind = self._gather(kinds.astype(float)).astype(np.intp)[column]
        order = np.lexsort([-np.abs(np.concatenate([whole.data, part.data])), kind, row])
        is_first = np.ones(len(order), dtype=bool)
        is_first[1:] = (np.diff(row[order]) != 0) | (np.diff(kind[order]) != 0)
        group, firsts = np.empty(len(order), dtype=np.intp), order[is_first]
        group[order] = np.cumsum(is_first) - 1
        sums, sizes = (
            np.bincount(group[whole.nnz :], x, len(firsts)) for x in (part.data, abs(part.data))
        )
        self._columns, self._references = column[: whole.nnz], column[firsts][group[: whole.nnz]]
        self._firsts = column[firsts]
        places = np.concatenate([whole.row, row[firsts]]), np.arange(whole.nnz + len(firsts))
        self._weights, self._sizes = (
            sparse.csr_array((np.concatenate(data), places), (rows.shape[0], len(places[1])))
            for data in ((whole.data, sums), (np.abs(whole.data), sizes))
        )

    def apply(self, vector: Array) -> tuple[Array, Array]:
        """The product, and a limit of each entry's round-off."""
        values = self._gather(vector)
        factors = np.concatenate(
            [values[self._columns] - values[self._references], values[self._firsts]]
        )
        return self._weights @ factors, ROUNDING * (self._sizes @ np.abs(factors))


class ExtendedProduct:
    """b - A v, for entries that count as exact, in the extended precision of the machine."""

    def __init__(self, comm: Comm, rows: LocalRows) -> None:
        needed, columns = np.unique(rows.indices, return_inverse=True)
        self._gather = _Gather(comm, rows.shape[0], needed)
        self._rows = sparse.csr_array(
            (rows.data, columns, rows.indptr), (rows.shape[0], len(needed))
        )
        self._extended = self._rows.astype(np.longdouble)
        self._rounding = ROUNDING / UNIT * float(np.finfo(np.longdouble).eps)

    def residuals(self, loads: Array, vectors: Array) -> tuple[Array, Array]:
        """Row by row, with a limit of each entry's round-off."""
        values = np.reshape(
            [self._gather(v) for v in vectors], (len(vectors), self._rows.shape[1])
        ).T
        rests = (loads - (self._extended @ values.astype(np.longdouble)).T).astype(float)
        return rests, self._rounding * (abs(self._rows) @ np.abs(values)).T + UNIT * np.abs(rests)


class _Gather:
    """Fetches some entries of a distributed vector, by their global numbers."""

    def __init__(self, comm: Comm, local_size: int, numbers: Indices) -> None:
        self._source = PETSc.Vec().createMPI((local_size, None), comm=comm)
        self._target = PETSc.Vec().createSeq(len(numbers), comm=PETSc.COMM_SELF)
        wanted = PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._source, wanted, self._target, None)

    def __call__(self, vector: Array) -> Array:
        self._source.array_w[:] = vector
        self._scatter.scatter(self._source, self._target)
        return self._target.array_r.copy()


class PositiveMatrix:
    """A factorised combination X of a family, with the diagonal D.

    `least` is a proved lower limit of the eigenvalues of D⁻¹X, so ‖r‖²_X' ≤ Σ r²/D / `least`.
    `uncertainty` is what round-off in X may change of vᵀXv, relatively.
    """

    def __init__(self, family: MatrixFamily, weights: Array) -> None:
        self._family, self.comm = family, family.comm
        self.solver = Factorisation(family, "positive").at(weights)
        self.matrix, self.diagonal = self.solver.matrix, family.diagonal(weights)
        is_positive = self.solver.is_regular and all(self.comm.allgather((self.diagonal > 0).all()))
        noise = ROUNDING * self._scaled_size(weights) if is_positive else np.inf
        self.least = self._estimate_least() if is_positive else 0.0
        counter, step = Factorisation(family, "symmetric"), LOWERING
        while noise < MAX_UNCERTAINTY * self.least:
            self.least *= step
            step *= step
            is_confirmed = counter.at(weights, lowered=self.least + noise).negative_count() == 0
            if is_confirmed and noise < MAX_UNCERTAINTY * self.least:
                self.uncertainty = noise / self.least
                counter.release()
                return
        raise SingularError(f"The matrix is singular. {SINGULAR_HINT}")

    def uncertainty_of(self, weights: Array) -> float:
        """What round-off in another combination may change of its quadratic form, relative to X."""
        return ROUNDING * self._scaled_size(weights) / self.least

    def _scaled_size(self, weights: Array) -> float:
        scales = self.diagonal**-0.5
        sums = scales * self._family.magnitudes(weights).apply(scales)
        return float(global_max(self.comm, sums.max(initial=0)))

    def _estimate_least(self) -> float:
        vector, quotient = self.diagonal**-0.5, 1.0
        for _ in range(INVERSE_ITERATIONS if self._family.size else 0):
            load = self.diagonal * vector
            vector = self.solver.solve(load)
            energy, square = global_sum(self.comm, [vector @ load, vector**2 @ self.diagonal])
            vector, quotient = vector / square**0.5, energy / square
        return float(np.nan_to_num(quotient))
