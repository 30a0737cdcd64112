"""A reduced system in other bases, with fewer interpolation points and fewer peak nodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ...core.arrays import Array, Indices
from ...core.expressions import bind, evaluate, symbol
from ...online.reductions.nonlinear_system import (
    Dynamics,
    Functional,
    Interpolation,
    Maximum,
    ReducedSystem,
    ReducedTerm,
)


@dataclass(frozen=True, eq=False)
class PointChoice:
    """Some of an interpolation's points, and the matrix that infers all values from theirs."""

    kept: Indices
    inference: Array


def state_maps(system: ReducedSystem, bases: Sequence[Array]) -> list[Array]:
    """Per field, the matrix from a state in the new basis to one in the old."""
    pairs = zip(system.fields, bases, strict=True)
    return [block_diag(np.eye(len(field.lift_weights)), basis) for field, basis in pairs]


def transform(
    system: ReducedSystem,
    bases: Sequence[Array],
    choices: Sequence[PointChoice] | None = None,
    peak_nodes: Mapping[int, list[int]] | None = None,
) -> ReducedSystem:
    """`bases` has, per field, the new basis functions as columns of old coordinates."""
    states = state_maps(system, bases)

    def term(old: ReducedTerm) -> ReducedTerm:
        tensor = old.tensor
        if choices and old.interpolation is not None:
            tensor = np.tensordot(choices[old.interpolation].inference, tensor, 1)
        if old.test is not None:
            tensor = bases[old.test].T @ tensor
        return replace(old, tensor=tensor if old.trial is None else tensor @ states[old.trial])

    def coordinates(old: ReducedTerm) -> ReducedTerm:
        return replace(old, tensor=np.linalg.pinv(bases[old.test or 0]) @ old.tensor)

    def in_time(old: Dynamics) -> Dynamics:
        return Dynamics(old.grid, tuple(map(term, old.mass)), tuple(map(coordinates, old.initial)))

    def interpolation(index: int, old: Interpolation) -> Interpolation:
        kept = choices[index].kept if choices else np.arange(old.size)
        probes = (replace(p, values=p.values[kept] @ states[p.field]) for p in old.probes)
        data = (replace(d, values=d.values[kept]) for d in old.data)
        return Interpolation(old.expression, len(kept), tuple(probes), tuple(data))

    def quantity(index: int, old: Functional | Maximum) -> Functional | Maximum:
        if isinstance(old, Functional):
            return Functional(tuple(map(term, old.terms)))
        kept = peak_nodes[index] if peak_nodes else slice(None)
        labels = None if old.labels is None else old.labels[kept]
        return Maximum(old.field, old.values[kept] @ states[old.field], labels)

    return ReducedSystem(
        tuple(
            replace(f, size=basis.shape[1]) for f, basis in zip(system.fields, bases, strict=True)
        ),
        tuple(interpolation(*item) for item in enumerate(system.interpolations)),
        tuple(map(term, system.residual)),
        tuple(quantity(*item) for item in enumerate(system.quantities)),
        system.dynamics and in_time(system.dynamics),
    )


def values_at_points(interpolation: Interpolation, points: Array, states: Sequence[Array]) -> Array:
    """The coefficient, with a row per input and a column per interpolation point."""
    known = bind("parameter", points.T[:, :, None])
    known |= {symbol("data", data.symbol): data.values for data in interpolation.data}
    known |= {symbol("state", p.symbol): states[p.field] @ p.values.T for p in interpolation.probes}
    return np.broadcast_to(
        evaluate(interpolation.expression, known), (len(points), interpolation.size)
    )
