"""Fields as one Firedrake space, and their values as plain arrays.

A *vector* is a NumPy array of the unknowns that this rank owns: field after field, node after
node, component after component. Rank 0 owns the scalar unknowns. Without those, that is also the
order of Firedrake's own vectors.
"""

from collections.abc import Mapping
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import firedrake
import numpy as np

from ..core.arrays import Array, Indices
from ..core.parallel import Comm


def scalar_element(space: Any) -> Any:
    """FIAT's element for one component of the space."""
    return getattr(space.finat_element, "base_element", space.finat_element).fiat_equivalent


class Layout:
    """A scalar unknown has None in `spaces`. `space` joins all the others, and is None if there are none."""

    def __init__(self, comm: Comm, spaces: Mapping[int, Any]) -> None:
        self.comm, self.spaces = (
            comm,
            {f: space for f, space in spaces.items() if space is not None},
        )
        self.scalars = [field for field, space in spaces.items() if space is None]
        self.is_mixed = len(self.spaces) > 1
        listed = list(self.spaces.values())
        self.space: Any = (
            firedrake.MixedFunctionSpace(listed) if self.is_mixed else next(iter(listed), None)
        )
        sizes = [
            int(comm.rank == 0) if space is None else space.dof_dset.size * space.block_size
            for space in spaces.values()
        ]
        ends = pairwise(accumulate(sizes, initial=0))
        self.slices = {field: slice(*pair) for field, pair in zip(spaces, ends, strict=True)}
        self.size = sum(sizes)

    @property
    def global_size(self) -> int:
        return len(self.scalars) + sum(int(space.dim()) for space in self.spaces.values())

    def parts(self, function: Any) -> dict[int, Any]:
        """A function or an argument on the whole space, field by field."""
        parts = firedrake.split(function) if self.is_mixed else [function]
        return dict(zip(self.spaces, parts, strict=True))

    def subspace(self, field: int) -> Any:
        return self.space.sub(list(self.spaces).index(field)) if self.is_mixed else self.space

    def read(self, function: Any) -> Array:
        """With zero for the scalar unknowns."""
        vector = np.zeros(self.size)
        for field, part in zip(self.spaces, function.subfunctions, strict=True):
            vector[self.slices[field]] = part.dat.data_ro.ravel()
        return vector

    def write(self, function: Any, vector: Array) -> None:
        for field, part in zip(self.spaces, function.subfunctions, strict=True):
            data = part.dat.data_wo
            data[:] = vector[self.slices[field]].reshape(data.shape)

    def with_halo(self, vector: Array) -> Array:
        """Of a single field: a row for each local node."""
        self.write(function := firedrake.Function(self.space), vector)
        return function.dat.data_ro_with_halos.reshape(-1, self.space.block_size).copy()

    def numbers(self, field: int, own: Indices) -> Indices:
        """The global numbers here of some unknowns, from those that they have in their field alone."""
        starts, sizes = self._table[:, :, list(self.slices).index(field)]
        firsts = np.cumsum(sizes) - sizes
        ranks = np.searchsorted(firsts + sizes, own, side="right")
        return own - firsts[ranks] + starts[ranks]

    def from_firedrake(self, numbers: Indices) -> Indices:
        """The global numbers here of unknowns of `space`."""
        columns = [list(self.slices).index(field) for field in self.spaces]
        starts, sizes = self._table[:, :, columns].reshape(2, -1)
        blocks = np.searchsorted(np.cumsum(sizes), numbers, side="right")
        return numbers - (np.cumsum(sizes) - sizes)[blocks] + starts[blocks]

    @cached_property
    def _table(self) -> Indices:
        """The first global number, and the count, by rank and field."""
        sizes = np.array(
            self.comm.allgather([own.stop - own.start for own in self.slices.values()])
        )
        return np.array([np.cumsum(sizes).reshape(sizes.shape) - sizes, sizes])


class State:
    """Values of a layout's fields, for forms."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.function = layout, None
        self.parts: dict[int, Any] = {field: firedrake.Constant(0.0) for field in layout.scalars}
        if layout.spaces:
            self.function = firedrake.Function(layout.space)
            self.parts |= layout.parts(self.function)

    def write(self, vector: Array) -> None:
        layout = self.layout
        if layout.spaces:
            layout.write(self.function, vector)
        if layout.scalars:
            values = layout.comm.bcast([vector[layout.slices[field]] for field in layout.scalars])
            for field, (value,) in zip(layout.scalars, values, strict=True):
                self.parts[field].assign(value)
