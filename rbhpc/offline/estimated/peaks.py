"""The few nodes at which a field can peak, so that its maximum costs nothing mesh-sized."""

from collections.abc import Callable

import numpy as np

from ...core.arrays import Array, Indices
from ...core.parallel import Comm

# Times thousands of states: tens of megabytes.
NODES_PER_CHUNK = 2048
# Keeps the cost of a maximum near that of the solve. What the other nodes could add is in the error.
MAX_PEAK_NODES = 400


class PeakNodes:
    """Collects, among the unknowns `dofs` of a field, those where some state has its maximum."""

    def __init__(self, comm: Comm, dofs: Indices, sign: float) -> None:
        self._comm, self._dofs, self._sign = comm, dofs, sign
        self._chosen = np.zeros(0, dtype=np.intp)

    def include(self, states: Array, vectors: Array) -> None:
        """`states` has a row of weights on `vectors` per input."""
        states = self._sign * states[np.isfinite(states).all(axis=1)]
        best, places = np.full(len(states), -np.inf), np.zeros(len(states), dtype=np.intp)
        for start in range(0, len(self._dofs), NODES_PER_CHUNK):
            dofs = self._dofs[start : start + NODES_PER_CHUNK]
            nodal = states @ vectors[:, dofs]
            where = nodal.argmax(axis=1)
            peaks = nodal[np.arange(len(states)), where]
            places, best = np.where(peaks > best, dofs[where], places), np.maximum(peaks, best)
        owners = np.argmax(self._comm.allgather(best), axis=0)
        self._chosen = np.union1d(self._chosen, places[owners == self._comm.rank])

    def labels(self, label: Callable[[Indices], Array]) -> Array:
        return np.concatenate(self._comm.allgather(label(self._chosen)))

    def values(self, vectors: Array) -> Array:
        """A row per collected node, with the signed value of each vector there."""
        return self._sign * np.concatenate(self._comm.allgather(vectors[:, self._chosen].T))


def fewest_nodes(values: Array, states: Array, tolerance: float) -> list[int]:
    """Rows of `values` whose maximum is within `tolerance` of that of all rows, for each state."""
    nodal = states @ values.T
    top = nodal.max(axis=1)
    chosen = [int(nodal.mean(axis=0).argmax())]
    reached = nodal[:, chosen[0]]
    while (top - reached).max() > tolerance and len(chosen) < MAX_PEAK_NODES:
        chosen.append(int(nodal[(top - reached).argmax()].argmax()))
        reached = np.maximum(reached, nodal[:, chosen[-1]])
    return chosen
