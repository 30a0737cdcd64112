"""A reduced nonlinear system: the numbers that the offline stage computes for Newton's method.

A field's *state* is its lift weights, which are functions of the parameters, followed by its
basis coefficients, which are the unknowns. Nothing here has the size of the mesh.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from ...core.arrays import Array, require_shape
from ...core.errors import require
from ...core.expressions import Expr, evaluate_at
from ...core.timegrid import TimeGrid
from .peak_cover import PeakCover


@dataclass(frozen=True, eq=False)
class FieldBasis:
    name: str
    lift_weights: tuple[Expr, ...]
    size: int

    @property
    def state_size(self) -> int:
        return len(self.lift_weights) + self.size


@dataclass(frozen=True, eq=False)
class Probe:
    """A state symbol (a field's value or derivative) at the points: `values @ state`."""

    symbol: int
    field: int
    values: Array


@dataclass(frozen=True, eq=False)
class PointData:
    """A data symbol (a coordinate, a normal, a given function) at the points."""

    symbol: int
    values: Array


@dataclass(frozen=True, eq=False)
class Interpolation:
    """A coefficient g, known through its values at `size` interpolation points."""

    expression: Expr
    size: int
    probes: tuple[Probe, ...]
    data: tuple[PointData, ...]


@dataclass(frozen=True, eq=False)
class ReducedTerm:
    """Row i is θ Σ_m g_m Σ_j tensor[m, i, j] state_j.

    Without an interpolation, g is the single number 1; without a trial field, so is the state.
    The rows are those of the test field's basis, or a single one in a functional.
    """

    theta: Expr
    interpolation: int | None
    test: int | None
    trial: int | None
    tensor: Array


@dataclass(frozen=True, eq=False)
class Functional:
    """A sum of one-row terms: an integral, a reaction or a point value."""

    terms: tuple[ReducedTerm, ...]


@dataclass(frozen=True, eq=False)
class Maximum:
    """The largest entry of `values @ state`, over the nodes where a field can peak.

    With `labels`, such as a coordinate of each node, it is the label of that entry instead.
    `cover` has all the other nodes.
    """

    field: int
    values: Array
    labels: Array | None = None
    cover: PeakCover | None = None


@dataclass(frozen=True, eq=False)
class Dynamics:
    """`mass` is the mass form over w Δt. The rows of `initial` are the coefficients at time zero."""

    grid: TimeGrid
    mass: tuple[ReducedTerm, ...]
    initial: tuple[ReducedTerm, ...]


@dataclass(frozen=True, eq=False)
class ReducedSystem:
    fields: tuple[FieldBasis, ...]
    interpolations: tuple[Interpolation, ...]
    residual: tuple[ReducedTerm, ...]
    quantities: tuple[Functional | Maximum, ...]
    dynamics: Dynamics | None = None

    def __post_init__(self) -> None:
        require(all(field.size >= 0 for field in self.fields), "A basis has a negative size.")
        for interpolation in self.interpolations:
            for probe in interpolation.probes:
                require_shape(probe.values, interpolation.size, self._state_size(probe.field))
            for data in interpolation.data:
                require_shape(data.values, interpolation.size)
        in_time = self.dynamics.mass + self.dynamics.initial if self.dynamics else ()
        for term in self.residual + in_time:
            self._check_term(term, self._field(term.test).size)
        for quantity in self.quantities:
            if isinstance(quantity, Functional):
                for term in quantity.terms:
                    self._check_term(term, 1)
            else:
                nodes = max(1, quantity.values.shape[0]) if quantity.values.ndim else 1
                require_shape(quantity.values, nodes, self._field(quantity.field).state_size)
                if quantity.labels is not None:
                    require_shape(quantity.labels, nodes)

    @property
    def size(self) -> int:
        return sum(field.size for field in self.fields)

    @cached_property
    def blocks(self) -> tuple[slice, ...]:
        """Where each field's coefficients lie among the unknowns."""
        ends = accumulate((field.size for field in self.fields), initial=0)
        return tuple(slice(start, end) for start, end in pairwise(ends))

    def states(self, points: Array, coefficients: Array) -> list[Array]:
        """Each field's state, for one point or a row per point."""
        return [
            np.concatenate([evaluate_at(field.lift_weights, points), coefficients[..., block]], -1)
            for field, block in zip(self.fields, self.blocks, strict=True)
        ]

    def _field(self, index: int | None) -> FieldBasis:
        require(index in range(len(self.fields)), f"A term uses field {index}, which is absent.")
        return self.fields[index or 0]

    def _state_size(self, field: int | None) -> int:
        return 1 if field is None else self._field(field).state_size

    def _check_term(self, term: ReducedTerm, rows: int) -> None:
        known = (None, *range(len(self.interpolations)))
        require(term.interpolation in known, "A term uses an interpolation that is absent.")
        points = 1 if term.interpolation is None else self.interpolations[term.interpolation].size
        require_shape(term.tensor, points, rows, self._state_size(term.trial))
