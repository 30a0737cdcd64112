"""Kernel code for a reduced system: residual, exact Jacobian, Newton's method and quantities."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ....core.derivatives import derivative
from ....core.expressions import Expr, bind, symbol, walk
from ...machine.builder import Builder, Scope, Slots
from ...machine.iteration import damped_newton
from .peak_boxes import LinearCover
from .system import (
    ExpressionMaximum,
    Functional,
    Interpolation,
    Maximum,
    ReducedSystem,
    ReducedTerm,
)


class SystemCode:
    """Writes the code of one system into a program. `coefficients` holds its unknowns."""

    def __init__(self, builder: Builder, scope: Scope, system: ReducedSystem) -> None:
        self.builder, self.system = builder, system
        self.coefficients = builder.new(system.size)
        self.states = [builder.new(field.state_size) for field in system.fields]
        for field, state in zip(system.fields, self.states, strict=True):
            for weight, slot in zip(field.lift_weights, state, strict=False):
                builder.expression(weight, scope, slot)
        self._scope = scope
        self._peaks: dict[int, Slots] = {}
        self._point_scopes = [
            self._invariants(item, [t.theta for t in system.residual if t.interpolation == index])
            for index, item in enumerate(system.interpolations)
        ]

    def solve(self, active: Slots, tolerance: float, load: Slots | None = None) -> Slots:
        """Run damped Newton from `coefficients`; the returned slot tells whether it converged.

        A time step has a `load`: the mass terms of the old solution.
        """
        linearise = partial(self.linearisation, load)
        return damped_newton(self.builder, self.coefficients, linearise, active, tolerance)

    def linearisation(self, load: Slots | None = None) -> Slots:
        """The matrix [Jacobian | residual] at the current coefficients."""
        code, system = self.builder, self.system
        augmented = code.new(system.size, system.size + 1)
        code.copy(0.0, augmented.ravel())
        scopes = self._scopes_at_points()
        if load is not None:
            code.map("multiply", load, -1.0, out=augmented[:, -1])
        for term in system.residual + (system.dynamics.mass if system.dynamics else ()):
            rows = augmented[system.blocks[term.test or 0]]
            self._add_term(term, scopes, rows[:, -1], rows)
        return augmented

    def add_terms(self, terms: Sequence[ReducedTerm], rows: Slots) -> None:
        """Add the values of terms without interpolation, at the current coefficients."""
        self._fill_states()
        for term in terms:
            self._add_term(term, [], rows[self.system.blocks[term.test or 0]])

    def quantities(self) -> Scope:
        """The quantity symbols at the current coefficients."""
        code = self.builder
        scopes = self._scopes_at_points()
        values: list[Slots] = []
        for quantity in self.system.quantities:
            if isinstance(quantity, Functional):
                value = code.copy(0.0, code.new(1))
                for term in quantity.terms:
                    self._add_term(term, scopes, value)
            else:
                value = code.largest(self._at_kept_nodes(quantity))
                self._peaks[len(values)] = value[0]
                if quantity.labels is not None:
                    value = code.pick(code.constant(quantity.labels), value[1]).reshape(1)
            values.append(value[0])
        return bind("quantity", values)

    def overlooked(self, quantities: Scope) -> Iterator[tuple[Expr, list[Slots]]]:
        """Each maximum among the `quantities` just found, and its furthest values over all nodes."""
        for index, quantity in enumerate(self.system.quantities):
            if isinstance(quantity, Functional) or quantity.cover is None:
                continue
            code, item = self.builder, symbol("quantity", index)
            found = self._peaks[index], quantities[item]
            if isinstance(quantity, Maximum):
                yield item, quantity.cover.write(code, self.states[quantity.field], *found)
            elif isinstance(quantity.cover, LinearCover):
                yield item, quantity.cover.write(code, self.states, *found)
            else:
                states = [self.states[probe.field] for probe in quantity.places.probes]
                yield (
                    item,
                    quantity.cover.write(
                        code, self._scope, quantity.places.expression, states, *found
                    ),
                )

    def nonlinear_weights(self) -> list[Slots]:
        """θ g at the interpolation points, for each term of the residual that has them."""
        scopes, items = self._scopes_at_points(), self.system.interpolations
        return [
            self.builder.expression(term.theta * items[index].expression, scopes[index])
            for term in self.system.residual
            if (index := term.interpolation) is not None
        ]

    def _at_kept_nodes(self, quantity: Maximum | ExpressionMaximum) -> Slots:
        if isinstance(quantity, Maximum):
            return self.builder.combine(self.states[quantity.field], quantity.values.T)
        places = quantity.places
        return self.builder.expression(
            places.expression, self._invariants(places) | self._probed(places)
        )

    def _invariants(self, interpolation: Interpolation, thetas: Sequence[Expr] = ()) -> Scope:
        """Evaluate, ahead of the iteration, what does not change in it."""
        scope = dict(self._scope)
        for data in interpolation.data:
            scope[symbol("data", data.symbol)] = self.builder.constant(data.values)
        for node in walk(interpolation.expression, *thetas):
            if "state" not in node.kinds and not node.is_constant:
                self.builder.expression(node, scope)
        return scope

    def _probed(self, interpolation: Interpolation) -> Scope:
        return {
            symbol("state", probe.symbol): self.builder.combine(
                self.states[probe.field], probe.values.T
            )
            for probe in interpolation.probes
        }

    def _fill_states(self) -> None:
        system = self.system
        for field, block, state in zip(system.fields, system.blocks, self.states, strict=True):
            self.builder.copy(self.coefficients[block], state[len(field.lift_weights) :])

    def _scopes_at_points(self) -> list[Scope]:
        self._fill_states()
        pairs = zip(self.system.interpolations, self._point_scopes, strict=True)
        return [invariants | self._probed(interpolation) for interpolation, invariants in pairs]

    def _add_term(
        self, term: ReducedTerm, scopes: list[Scope], value: Slots, jacobian: Slots | None = None
    ) -> None:
        if not term.tensor.size:
            return
        code, system = self.builder, self.system
        interpolation = None
        scope, weight = dict(self._scope), term.theta
        if term.interpolation is not None:
            interpolation = system.interpolations[term.interpolation]
            scope, weight = scopes[term.interpolation], term.theta * interpolation.expression
        weights = theta = np.broadcast_to(code.expression(weight, scope), len(term.tensor))
        if term.factor is not None:
            weights = code.map("multiply", theta, self.states[term.factor])
        per_point = None
        if term.trial is None:
            code.combine(weights, term.tensor[:, :, 0], value, add=True)
        else:
            per_point = code.combine(self.states[term.trial], np.moveaxis(term.tensor, 2, 0))
            code.matmul(weights, per_point, value, add=True)
        if jacobian is None:
            return
        if term.trial is not None:
            tables = self._basis_part(term.trial, term.tensor)
            code.combine(weights, tables, jacobian[:, system.blocks[term.trial]], add=True)
        if term.factor is not None and per_point is not None:
            slopes = self._basis_part(term.factor, code.map("multiply", per_point.T, theta))
            block = jacobian[:, system.blocks[term.factor]]
            code.map("add", block, slopes, out=block)
        if interpolation is None:
            return
        for field, slopes in self._weight_slopes(interpolation, weight, scope).items():
            block = jacobian[:, system.blocks[field]]
            if per_point is None:
                code.combine(slopes, term.tensor[:, :, 0], block.T, add=True)
            else:
                code.matmul(per_point.T, slopes, block, add=True)

    def _weight_slopes(
        self, interpolation: Interpolation, weight: Expr, scope: Scope
    ) -> dict[int, Slots]:
        """Per field, the derivative of the weight at each point by each basis coefficient."""
        code = self.builder
        by_field = defaultdict(list)
        for probe in interpolation.probes:
            by_field[probe.field].append(probe)
        result = {}
        for field, probes in by_field.items():
            slopes = code.new(len(probes), interpolation.size)
            for probe, row in zip(probes, slopes, strict=True):
                code.expression(derivative(weight, symbol("state", probe.symbol)), scope, row)
            tables = self._basis_part(field, np.array([probe.values for probe in probes]))
            result[field] = code.combine(slopes, tables)
        return result

    def _basis_part(self, field: int, array: np.ndarray) -> np.ndarray:
        return array[..., len(self.system.fields[field].lift_weights) :]
