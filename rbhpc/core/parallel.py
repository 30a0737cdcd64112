"""Collective helpers on a communicator that the caller brings; nothing here imports MPI."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .arrays import Array, Indices
from .errors import RbhpcError

T = TypeVar("T")
Comm = Any


def on_root(comm: Comm, action: Callable[[], T], share: bool = True) -> T:
    """Run `action` on rank 0, and give every rank its result, or raise its error on every rank.

    With `share` off, the result stays on rank 0 and the others get None.
    """
    if comm is None or comm.size == 1:
        return action()
    result: Any = None
    failure = None
    if comm.rank == 0:
        try:
            result = action()
        except RbhpcError as error:
            failure = error
        except Exception as error:
            comm.bcast((None, RuntimeError(f"Rank 0 failed: {error!r}")))
            raise
    shared, failure = comm.bcast((result if share else None, failure))
    if failure is not None:
        raise failure
    return result if comm.rank == 0 else shared


def global_sum(comm: Comm, local: Any) -> Array:
    """The sum over ranks, identical on all of them so that they take the same branches."""
    local = np.array(local, dtype=float, order="C")
    if comm.size == 1:
        return local
    summed = np.empty_like(local)
    comm.Reduce(local, summed)
    comm.Bcast(summed)
    return summed


def global_max(comm: Comm, local: Any) -> Array:
    """The elementwise maximum over ranks; NaN on any rank gives NaN."""
    return np.max(comm.allgather(np.asarray(local, dtype=float)), axis=0)


def split_rows(comm: Comm, compute: Callable[[Array], Array], rows: Array) -> Array:
    """`compute(rows)`, with each rank doing its share of the rows and all getting the whole."""
    if comm.size == 1:
        return compute(rows)
    return np.concatenate(comm.allgather(compute(np.array_split(rows, comm.size)[comm.rank])))


def even_ranges(count: int, parts: int) -> Indices:
    """Where each of so many nearly equal ranges begins, and where the last one ends."""
    return np.arange(parts + 1) * count // parts


class Routes:
    """Takes row k of an array to rank `ranks[k]`, and answers back. Rows arrive in their senders' order."""

    def __init__(self, comm: Comm, ranks: Indices) -> None:
        self._comm, self._by_rank = comm, np.argsort(ranks, kind="stable")
        self._sent = np.bincount(ranks, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))

    def there(self, rows: np.ndarray) -> np.ndarray:
        return self._exchanged(rows[self._by_rank], self._sent, self._received)

    def back(self, rows: np.ndarray) -> np.ndarray:
        answers = self._exchanged(np.ascontiguousarray(rows), self._received, self._sent)
        in_order = np.empty_like(answers)
        in_order[self._by_rank] = answers
        return in_order

    def _exchanged(self, rows: np.ndarray, sent: Indices, received: Indices) -> np.ndarray:
        width = math.prod(rows.shape[1:])
        found = np.empty((received.sum(), *rows.shape[1:]), dtype=rows.dtype)
        self._comm.Alltoallv((rows, width * sent), (found, width * received))
        return found
