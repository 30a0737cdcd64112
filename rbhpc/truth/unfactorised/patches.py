"""A mesh cut into small patches of cells, each with its own share of a matrix."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from ...core.arrays import Array, Indices, Mask
from ...problem.integrals import Integral
from ..assembly import Assembly
from ..discretisation import Discretisation
from ..layout import Layout, State
from ..multigrid import is_displacement
from .clusters import clusters

# At most, without those that a patch shares with its neighbours. A dense factorisation then takes some
# milliseconds, about as long as cutting the patch out, and the problem between the patches stays small.
PATCH_UNKNOWNS = 600
# Of a set of nodes: a direction in which it is this much thinner than in its longest is round-off.
FLAT = 1e-8


class Patch(NamedTuple):
    """`matrix` is dense, on its free unknowns. `moments` are functionals of those, as rows.

    Each is named by its row of `keys`, and is the same functional in the other patch that has this name.
    """

    matrix: Array
    moments: Array
    keys: Indices


class Patches:
    """For continuous Lagrange fields.

    No patch reaches across regions in `tags`, whose coefficients may differ by decades.
    """

    def __init__(self, discretisation: Discretisation, is_free: Mask, tags: Iterable[int]) -> None:
        self._discretisation, self.comm = discretisation, discretisation.comm
        whole, count = discretisation.whole, discretisation.mesh.cell_set.size
        # For each unknown that this rank's cells may touch, field after field.
        columns = [self._describe(field, is_free) for field in whole.spaces]
        numbers, free, kinds, axes, *places = np.hstack(columns)
        self._numbers, self._is_free = numbers.astype(np.int64), free > 0
        self._kinds, self._axes = kinds.astype(np.intp), axes.astype(np.intp)
        self._places = np.transpose(places)
        self._unknowns = _by_cell(whole, count, [own.shape[1] for own in columns])
        centres = np.transpose([own[self._unknowns].mean(axis=1) for own in self._places.T])
        regions = np.full(discretisation.mesh.cell_set.total_size, -1)
        for number, tag in enumerate(sorted(tags)):
            regions[discretisation.mesh.cell_subset(tag).indices] = number
        most = max(PATCH_UNKNOWNS * discretisation.domain.cell_count / whole.global_size, 1)
        corners = discretisation.domain.cell_vertices[:count]
        self._cells = clusters(corners, centres, regions[:count], most)
        self._first = self.comm.exscan(len(self._cells)) or 0

    def shares(self, integrals: Iterable[Integral]) -> Iterator[Patch]:
        """Of a semidefinite bilinear form. The call is collective, and the iteration is not."""
        matrices = self._cell_matrices(integrals)
        is_felt = np.einsum("cii->ci", matrices) > 0
        members = [np.unique(self._unknowns[own][is_felt[own]]) for own in self._cells]
        members = [own[np.argsort(self._numbers[own])] for own in members]
        holders, place_of = self._holders(members), np.empty(len(self._numbers), np.intp)

        def share(index: int) -> Patch:
            cells, own = self._cells[index], members[index]
            free, unknowns = own[self._is_free[own]], self._unknowns[cells]
            # All others are added up in a last row and column, which are left out.
            size = len(free) + 1
            place_of[unknowns] = size - 1
            place_of[free] = np.arange(size - 1)
            places = size * place_of[unknowns][:, :, None] + place_of[unknowns][:, None]
            sums = np.bincount(places.ravel(), matrices[cells].ravel(), size**2)
            moments = self._moments(self._first + index, own, holders[own].tocsc())
            return Patch(np.asarray(sums, float).reshape(size, size)[:-1, :-1], *moments)

        # Unlike a map, this lets go of the matrices at its end.
        return (share(index) for index in range(len(members)))

    def _cell_matrices(self, integrals: Iterable[Integral]) -> Array:
        """With each exterior facet's part in its cell.

        With the cells apart, one product gives a column of each. A sparse matrix would take twice the memory.
        """
        spaces, count = self._discretisation.whole.spaces, len(self._unknowns)
        broken = Layout(self.comm, {field: own.broken_space() for field, own in spaces.items()})
        rows = _by_cell(broken, count, [own.stop - own.start for own in broken.slices.values()])
        state, matrices = State(broken), np.empty((rows.shape[1], *rows.shape))
        product = Assembly(self._discretisation, state).vector(integrals, broken)
        for ones, column in zip(rows.T, matrices, strict=True):
            state.write(np.bincount(ones, minlength=broken.size) * 1.0)
            column[:] = product()[rows]
        return matrices.transpose(1, 2, 0)

    def _describe(self, field: int, is_free: Mask) -> Array:
        """Rows of global numbers, freedom, kinds, a displacement's axes or else -1, and coordinates."""
        discretisation = self._discretisation
        whole, layout = discretisation.whole, discretisation.single[field]
        width, where = layout.space.block_size, whole.slices[field]
        components = np.arange(layout.size) % width
        earlier = sum(own.block_size for index, own in whole.spaces.items() if index < field)
        rows = [
            (self.comm.exscan(whole.size) or 0) + np.arange(where.start, where.stop),
            is_free[where],
            earlier + components,
            components if is_displacement(discretisation, field) else np.full(layout.size, -1),
            *np.repeat(discretisation.node_coordinates(field), width, axis=0).T,
        ]
        return np.array([layout.with_halo(own.astype(float)).ravel() for own in rows])

    def _holders(self, members: list[Indices]) -> sparse.csr_array:
        """For each unknown, the patches of any rank that have it."""
        comm, unknowns = self.comm, np.concatenate([np.zeros(0, np.intp), *members])
        patches = self._first + np.repeat(np.arange(len(members)), [len(own) for own in members])
        numbers, size = self._numbers[unknowns], self._discretisation.whole.size
        first = comm.exscan(size) or 0
        # An unknown that two ranks touch is foreign to one of them at least.
        foreign = np.unique(numbers[(numbers < first) | (numbers >= first + size)])
        is_shared = np.isin(numbers, np.concatenate(comm.allgather(foreign)))
        far = np.hstack(comm.allgather(np.array([numbers[is_shared], patches[is_shared]])))
        far, order = far[:, np.isin(far[0], numbers[is_shared])], np.argsort(self._numbers)
        near = order[np.searchsorted(self._numbers, far[0], sorter=order)]
        pairs = np.append(unknowns, near), np.append(patches, far[1])
        shape = len(self._numbers), comm.allreduce(len(members))
        return sparse.csr_array((np.ones(len(pairs[0])), pairs), shape)

    def _moments(
        self, patch: int, own: Indices, holders: sparse.csc_array
    ) -> tuple[Array, Indices]:
        """On each face between two patches: each component's sum, and a displacement's turning moments.

        Both patches have the face's unknowns in the same order, and so get the same weights to the bit.
        """
        moments, keys = [np.zeros((0, len(own)))], [np.zeros((0, 3), np.intp)]
        for other in np.flatnonzero(np.diff(holders.indptr)):
            shared = np.sort(holders.indices[holders.indptr[other] : holders.indptr[other + 1]])
            if other != patch and self._is_face(own[shared]):
                names, weights = self._motions(own[shared])
                moments.append(np.zeros((len(names), len(own))))
                moments[-1][:, shared] = weights
                keys.append(np.array([(*sorted((patch, other)), name) for name in names]))
        free = np.vstack(moments)[:, self._is_free[own]]
        return free[free.any(axis=1)], np.vstack(keys)[free.any(axis=1)]

    def _is_face(self, unknowns: Indices) -> bool:
        offsets = self._places[unknowns] - self._places[unknowns[0]]
        extents = np.linalg.svd(offsets, compute_uv=False)
        return bool((extents > FLAT * extents[0]).sum() >= offsets.shape[1] - 1)

    def _motions(self, unknowns: Indices) -> tuple[list[int], Array]:
        """A number for each rigid motion of these unknowns, and the motions as rows."""
        kinds, axes = self._kinds[unknowns], self._axes[unknowns]
        offsets = self._places[unknowns] - self._places[unknowns[0]]
        offsets -= np.cumsum(offsets, axis=0)[-1] / len(offsets)
        motions = {2 * kind: 1.0 * (kinds == kind) for kind in np.unique(kinds)}
        for first in np.unique((kinds - axes)[axes >= 0]):
            for turn, (a, b) in enumerate(itertools.combinations(range(offsets.shape[1]), 2)):
                along, against = (offsets[:, i] * (kinds == first + j) for i, j in ((a, b), (b, a)))
                motions[2 * (first + turn) + 1] = along - against
        return list(motions), np.array(list(motions.values()))


def _by_cell(layout: Layout, count: int, sizes: list[int]) -> Indices:
    """The unknowns of the first cells, where each field has so many."""
    parts = []
    for space, first in zip(
        layout.spaces.values(), itertools.accumulate([0, *sizes]), strict=False
    ):
        nodes, width = space.cell_node_list[:count], space.block_size
        unknowns = first + width * nodes[:, :, None] + np.arange(width, dtype=nodes.dtype)
        parts.append(unknowns.reshape(count, nodes.shape[1] * width))
    return np.hstack(parts).astype(PETSc.IntType)
