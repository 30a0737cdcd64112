"""Groups of ranks that solve truth problems side by side, each on its own copy of the mesh.

The first group runs the offline stage. The others only solve what it sends them, so no decision is
taken twice and no basis is stored twice.
"""

import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import firedrake

from ...core.arrays import Array
from ...core.errors import NumericalError, RbhpcError, require
from ...core.parallel import Comm
from ...mesh.distributed import keep_petsc_communicator
from ...truth.solver import Truth
from ...truth.stored_order.numbering import Numberings

T = TypeVar("T")
# An input, a starting guess, and the error that may be left.
Task = tuple[Array, Array | None, float]
# A solution or a failure, and any doubt about the branch.
Reply = tuple[Array | NumericalError, str | None]

# Far below any truth solve, and long enough to yield the core.
SECONDS_BETWEEN_POLLS = 0.002


def split_into_groups(world: Comm, groups: int) -> Any:
    """A `firedrake.Ensemble`; its `comm` is this rank's group."""
    require(
        groups >= 1 and world.size % groups == 0,
        f"{world.size} ranks do not make {groups} equal groups.",
    )
    keep_petsc_communicator()
    return firedrake.Ensemble(world, world.size // groups)


class Team:
    """Without an ensemble, a team of one group."""

    def __init__(self, truth: Truth, ensemble: Any = None) -> None:
        self._truth, self._comm = truth, truth.comm
        self._peers = None if ensemble is None else ensemble.ensemble_comm
        self.size = 1 if self._peers is None else self._peers.size
        require(
            ensemble is None or ensemble.comm.size == truth.comm.size,
            "The problem's mesh must be on the ensemble's `comm`.",
        )
        self.numberings = Numberings(truth.discretisation)

    def run(self, lead: Callable[[], T]) -> T:
        """Call `lead` in the first group while the others serve it. All get its result or its error."""
        if self._peers is not None and self._peers.rank:
            return self._serve()
        try:
            result = lead()
        except RbhpcError as error:
            self._dismiss(error)
            raise
        self._dismiss(result)
        return result

    def solve(self, tasks: Sequence[Task]) -> list[Reply]:
        """At most `size` tasks."""
        for group, (point, start, allowed_error) in enumerate(tasks[1:], 1):
            stored = None if start is None else self.numberings.stored(start)
            self._send(("solve", (point, stored, allowed_error)), group)
        results = [self._attempt(*task) for task in tasks[:1]]
        return results + [self._result(group) for group in range(1, len(tasks))]

    def _result(self, group: int) -> Reply:
        reply, doubt = self._receive(group)
        return reply if isinstance(reply, NumericalError) else self.numberings.restored(
            reply
        ), doubt

    def _attempt(self, point: Array, start: Array | None, allowed_error: float) -> Reply:
        try:
            return self._truth.solve(point, start, allowed_error), self._truth.branch.doubt
        except NumericalError as error:
            return error, self._truth.branch.doubt

    def _serve(self) -> Any:
        while True:
            kind, content = self._receive(0)
            if kind == "done":
                if isinstance(content, RbhpcError):
                    raise content
                return content
            point, stored, allowed_error = content
            start = None if stored is None else self.numberings.restored(stored)
            result, doubt = self._attempt(point, start, allowed_error)
            reply = result if isinstance(result, Exception) else self.numberings.stored(result)
            self._send((reply, doubt), 0)

    def _dismiss(self, outcome: Any) -> None:
        for group in range(1, self.size):
            self._send(("done", outcome), group)

    def _send(self, message: Any, group: int) -> None:
        """Each rank talks to its like in the other group, which has the same range of a vector."""
        assert self._peers is not None
        self._peers.send(message, group)

    def _receive(self, group: int) -> Any:
        """It sleeps while it waits, to leave a shared core to the others."""
        assert self._peers is not None
        while not self._peers.iprobe(group):
            time.sleep(SECONDS_BETWEEN_POLLS)
        return self._peers.recv(source=group)
