"""A reduced nonlinear system: the numbers that the offline stage computes for Newton's method.

A field's *state* is its lift weights, which are functions of the parameters, followed by its
basis coefficients, which are the unknowns. Nothing here has the size of the mesh.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from ....core.arrays import Array, Indices, require_shape
from ....core.errors import require
from ....core.expressions import ONE, Expr, evaluate_at
from ....core.timegrid import TimeGrid
from .peak_boxes import ExpressionCover, LinearCover, PeakCover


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

    def at(self, kept: Indices) -> "Interpolation":
        """At some of its points."""
        probes = tuple(replace(own, values=own.values[kept]) for own in self.probes)
        data = tuple(replace(own, values=own.values[kept]) for own in self.data)
        return Interpolation(self.expression, len(kept), probes, data)


@dataclass(frozen=True, eq=False)
class ReducedTerm:
    """Row i is θ Σ_m g_m Σ_j tensor[m, i, j] state_j.

    Without an interpolation, g is the single number 1; without a trial field, so is the state.
    The rows are those of the test field's basis, or a single one in a functional.
    With a `factor`, g is that field's state: the term is an exact product of two fields.
    In an empirical quadrature g is 1, and θ is any function of the interpolation's symbols.
    """

    theta: Expr
    interpolation: int | None
    test: int | None
    trial: int | None
    tensor: Array
    factor: int | None = None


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
class ExpressionMaximum:
    """The same for any function of the solution, over the points of `places`."""

    places: Interpolation
    labels: Array | None = None
    cover: ExpressionCover | LinearCover | None = None


ReducedQuantity = Functional | Maximum | ExpressionMaximum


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
    quantities: tuple[ReducedQuantity, ...]
    dynamics: Dynamics | None = None

    def __post_init__(self) -> None:
        require(all(field.size >= 0 for field in self.fields), "A basis has a negative size.")
        places = [own.places for own in self.quantities if isinstance(own, ExpressionMaximum)]
        for interpolation in (*self.interpolations, *places):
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
            elif isinstance(quantity, ExpressionMaximum):
                require(quantity.places.size > 0, "A maximum has no place.")
                if quantity.labels is not None:
                    require_shape(quantity.labels, quantity.places.size)
            else:
                nodes = max(1, quantity.values.shape[0]) if quantity.values.ndim else 1
                require_shape(quantity.values, nodes, self._field(quantity.field).state_size)
                if quantity.labels is not None:
                    require_shape(quantity.labels, nodes)

    @property
    def size(self) -> int:
        return sum(field.size for field in self.fields)

    @property
    def rules(self) -> list[int]:
        """The interpolations that are the points of an empirical quadrature."""
        return [index for index, own in enumerate(self.interpolations) if own.expression == ONE]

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
        require(
            term.factor is None or term.trial is not None, "A term has a factor and no trial field."
        )
        points = self._state_size(term.factor)
        if term.interpolation is not None:
            require(term.factor is None, "A term has both a factor and an interpolation.")
            points = self.interpolations[term.interpolation].size
        require_shape(term.tensor, points, rows, self._state_size(term.trial))
