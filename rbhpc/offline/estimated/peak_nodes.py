"""The few nodes at which a quantity can peak, so that its maximum costs nothing mesh-sized."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array, Indices
from ...core.expressions import Expr, bind, evaluate, symbol
from ...online.reductions.nonlinear.system import (
    ExpressionMaximum,
    Interpolation,
    Maximum,
    PointData,
    Probe,
)
from ...problem.statement import ExpressionPeak, Peak
from ..run.context import Run

# Times thousands of states: some megabytes, which every rank takes.
NODES_PER_CHUNK = 256
# Keeps the cost of a maximum near that of the solve. What the other nodes could add is in the error.
MAX_PEAK_NODES = 400
# An expression is costly to evaluate. So many of the states choose so many nodes, where all are then tried.
SCOUTS, SHORTLIST = 64, 2048


class PeakNodes:
    """Collects the nodes where some state has its maximum. A field's own is that of a single symbol.

    `vectors` are, per field, those that its states weigh. They may only grow.
    """

    def __init__(self, run: Run, index: int, peak: Peak | ExpressionPeak, has_zones: bool) -> None:
        self._comm, self._peak, found = run.comm, peak, run.truth.quantities
        self._places, self._dofs = (
            found.places.get(index),
            found.dofs.get(index, np.zeros(0, dtype=np.intp)),
        )
        self.data: dict[Expr, Array] = {}
        if isinstance(peak, Peak):
            self.expression = symbol("state", 0)
            self.fields = {self.expression: peak.field}
            self.labels = None if peak.axis is None else found.labels(peak, self._dofs)
        else:
            own = found.places[index]
            self.expression, self.fields, self.data, self.labels = (
                peak.expression,
                own.fields,
                own.data,
                own.labels,
            )
        self._chosen = np.zeros(0, dtype=np.intp)
        # With zones the vectors are many, and most are zero here: None stands for those.
        self._known: dict[Expr, list[Array | None]] | None = {} if has_zones else None

    def atoms(
        self, vectors: Sequence[Array], nodes: Indices | slice = slice(None)
    ) -> dict[Expr, Array]:
        """Each state symbol, with a row per vector and a column per node of this rank."""
        if isinstance(peak := self._peak, Peak):
            return {self.expression: peak.sign * vectors[peak.field][:, self._dofs[nodes]]}
        return {item: self._atom(item, vectors[f], nodes) for item, f in self.fields.items()}

    def _atom(self, item: Expr, vectors: Array, nodes: Indices | slice) -> Array:
        assert self._places is not None
        if self._known is None:
            return self._places.atom(item, vectors)[:, nodes]
        rows = self._known.setdefault(item, [])
        rows += [
            row.copy() if row.any() else None
            for row in self._places.atom(item, vectors[len(rows) :])
        ]
        table = np.zeros((len(rows), len(np.arange(len(self._places))[nodes])))
        for index, row in enumerate(rows):
            if row is not None:
                table[index] = row[nodes]
        return table

    def include(self, points: Array, states: Sequence[Array], vectors: Sequence[Array]) -> bool:
        """`states` has, per field, a row of weights for each point. True if this rank gains a node."""
        is_solved = np.isfinite(np.hstack(states)).all(axis=1)
        points, states = points[is_solved], [own[is_solved] for own in states]
        atoms = None if self._places is None else self.atoms(vectors)
        nodes = np.arange(len(self._dofs if self._places is None else self._places))

        def values(rows: slice, chunk: Indices) -> Array:
            tables = (
                self.atoms(vectors, chunk)
                if atoms is None
                else {s: x[:, chunk] for s, x in atoms.items()}
            )
            known: dict[Expr, Any] = {
                item: states[self.fields[item]][rows] @ table for item, table in tables.items()
            }
            known |= {item: own[chunk] for item, own in self.data.items()}
            return evaluate(self.expression, known | bind("parameter", points[rows].T[:, :, None]))

        if atoms is not None and len(points) > SCOUTS and len(nodes) > SHORTLIST:
            some = slice(None, None, len(points) // SCOUTS)
            found = np.hstack([values(some, chunk) for chunk in _chunks(nodes)])
            shortfalls = (found.max(axis=1, keepdims=True) - found) / (
                np.ptp(found, axis=1, keepdims=True) + 1e-300
            )
            nodes = np.sort(np.argsort(shortfalls.min(axis=0), kind="stable")[:SHORTLIST])
        best, places = np.full(len(points), -np.inf), np.zeros(len(points), dtype=np.intp)
        for chunk in _chunks(nodes):
            nodal = values(slice(None), chunk)
            where = nodal.argmax(axis=1)
            peaks = nodal[np.arange(len(points)), where]
            places, best = np.where(peaks > best, chunk[where], places), np.maximum(peaks, best)
        owners = np.argmax(self._comm.allgather(best), axis=0)
        count = len(self._chosen)
        self._chosen = np.union1d(self._chosen, places[owners == self._comm.rank])
        return len(self._chosen) > count

    def reduced(self, vectors: Sequence[Array]) -> Maximum | ExpressionMaximum:
        def joined(own: Array) -> Array:
            return np.concatenate(self._comm.allgather(own))

        labels = None if self.labels is None else joined(self.labels[self._chosen])
        atoms = self.atoms(vectors, self._chosen)
        probes = tuple(
            Probe(item.index, self.fields[item], joined(own.T)) for item, own in atoms.items()
        )
        if isinstance(self._peak, Peak):
            return Maximum(self._peak.field, probes[0].values, labels)
        data = tuple(
            PointData(item.index, joined(own[self._chosen])) for item, own in self.data.items()
        )
        return ExpressionMaximum(
            Interpolation(self.expression, len(probes[0].values), probes, data), labels
        )


def _chunks(nodes: Indices) -> list[Indices]:
    return [
        nodes[start : start + NODES_PER_CHUNK] for start in range(0, len(nodes), NODES_PER_CHUNK)
    ]


def fewest_nodes(nodal: Array, tolerance: float) -> list[int]:
    """Columns whose maximum is within `tolerance` of that of all columns, in each row."""
    top = nodal.max(axis=1)
    chosen = [int(nodal.mean(axis=0).argmax())]
    reached = nodal[:, chosen[0]]
    while (top - reached).max() > tolerance and len(chosen) < MAX_PEAK_NODES:
        chosen.append(int(nodal[(top - reached).argmax()].argmax()))
        reached = np.maximum(reached, nodal[:, chosen[-1]])
    return chosen
