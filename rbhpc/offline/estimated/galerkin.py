"""The Galerkin system on everything that the snapshots so far have shown."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.expressions import ONE, evaluate_at
from ...online.reductions.nonlinear.system import (
    Dynamics,
    Functional,
    ReducedQuantity,
    ReducedSystem,
    ReducedTerm,
)
from ...problem.rewrites.quadratic import merged, multiplied_out
from ...problem.split import Coefficient, Term, split
from ...problem.statement import ExpressionPeak, Integrated, Peak, PointValue, Reaction
from ...problem.structure import entry_fields, multiplier_fields
from ...truth.norms import FieldProducts
from ...truth.quadrature_points import QuadraturePoints
from ..bases.coefficients import InterpolatedCoefficient, sampled_coefficients
from ..bases.projection import AssembledTerm
from ..run.context import Run, Snapshot
from ..zones.finding import Zones
from ..zones.terms import Block, coefficient_by_zone, local_blocks
from .field_space import FieldSpace
from .peak_nodes import PeakNodes
from .quadrature import EmpiricalQuadrature, nonlinear_parts
from .sparse_rules import MAX_STATES, Rule
from .supremizers import Supremizers

# What the full system's quadrature may miss of its terms' sizes: times what a basis leaves out, and at
# least. The tolerance is a thousand times that, which allows for a slender body's soft modes.
RULE_SHARE, FINEST_RULE = 10.0, 1e-8


class GalerkinBuilder:
    """Feeds each snapshot to every basis. Parts below `cutoff`, relatively, are left out."""

    def __init__(self, run: Run, cutoff: float, zones: Zones | None = None) -> None:
        self._run, self.cutoff, self.zones = run, cutoff, zones
        statement = run.statement
        products = FieldProducts(run.discretisation)
        self.fields = [
            FieldSpace(run, index, zones, products) for index in range(len(statement.fields))
        ]
        self._quadrature: EmpiricalQuadrature | None = None
        self._rules: tuple[int, list[Rule]] = 0, []
        self._snapshots: list[tuple[Array, list[Array]]] = []
        self._take_terms(run.truth.terms)
        self._mass = self._assemble(split(statement, statement.inertia, is_tested=True))
        self.peaks = {
            index: PeakNodes(run, index, quantity, zones is not None)
            for index, quantity in enumerate(statement.quantities)
            if isinstance(quantity, Peak | ExpressionPeak)
        }
        multipliers = multiplier_fields(statement, run.truth.terms)
        self.supremizers = Supremizers(run.truth, multipliers, [f.basis for f in self.fields])

    @property
    def vectors(self) -> list[Array]:
        """Those that each field's state weighs."""
        return [field.state_vectors for field in self.fields]

    @property
    def has_quadrature(self) -> bool:
        return self._quadrature is not None

    @property
    def interpolates_the_solution(self) -> bool:
        """Whether its equations have a coefficient that quadrature could take the place of."""
        items = (block.term.coefficient for block in self._residual)
        return any(
            item and item.needs_solution and isinstance(item.points, QuadraturePoints)
            for item in items
        )

    def use_quadrature(self) -> None:
        """In place of interpolation, for the integrals that are nonlinear. The bases stay."""
        parts, rest = nonlinear_parts(self._run.statement)
        self._quadrature = EmpiricalQuadrature(
            self._run, parts, max(RULE_SHARE * self.cutoff, FINEST_RULE)
        )
        self._take_terms(split(self._run.statement, rest, is_tested=True))
        if self._snapshots:
            points, states = self.snapshot_states()
            for point, *state in zip(points, *states, strict=True):
                self._interpolate(point, self.reconstruct(state))

    def extend(self, snapshot: Snapshot) -> None:
        truth, slices = self._run.truth, self._run.discretisation.whole.slices
        parts = [snapshot.solution[where] for where in slices.values()]
        coordinates = [
            field.extend(snapshot.point, part, self.cutoff)
            for field, part in zip(self.fields, parts, strict=True)
        ]
        if truth.discretisation.whole.scalars:
            truth.discretisation.set_point(snapshot.point)
            truth.equations.jacobian(snapshot.solution)
            for field, least in zip(
                self.fields, truth.equations.least_sizes(snapshot.solution), strict=True
            ):
                field.greatest_norm = max(field.greatest_norm, least)
        self.supremizers.update(snapshot, self.cutoff)
        self._interpolate(snapshot.point, snapshot.solution)
        # The coordinates give the solution again, which need not be kept.
        self._snapshots.append((snapshot.point, coordinates))
        points, states = self.snapshot_states(slice(-1, None))
        self.include_peaks(points, states)

    def include_peaks(self, points: Array, states: list[Array]) -> bool:
        """Make the maxima exact for these states. Tells whether that took new nodes."""
        are_new = [nodes.include(points, states, self.vectors) for nodes in self.peaks.values()]
        return any(self._run.comm.allgather(any(are_new)))

    def reconstruct(self, states: Sequence[Array]) -> Array:
        return np.concatenate(
            [own @ vectors for own, vectors in zip(states, self.vectors, strict=True)]
        )

    def snapshot_states(self, which: slice = slice(None)) -> tuple[Array, list[Array]]:
        """Their inputs, and each field's state with a row per snapshot."""
        points, states = np.array([point for point, _ in self._snapshots[which]]), []
        for index, field in enumerate(self.fields):
            rows = [
                np.pad(own[index], (0, len(field.basis) - len(own[index])))
                for _, own in self._snapshots[which]
            ]
            states.append(np.hstack([evaluate_at(field.lifting.weights, points), rows]))
        return points, states

    def nonlinear_loads(self) -> list[tuple[int, Array]]:
        """For terms that have a coefficient and no trial field: its number, and a vector per point."""
        return [
            (
                self._interpolated.index(term.coefficient),
                term.coefficient.interpolant.cardinal_weights().T @ np.array(term.pieces()),
            )
            for term in (block.term for block in self._residual)
            if term.coefficient is not None
        ]

    def system(self) -> ReducedSystem:
        """In the coordinates of the orthonormal bases."""
        vectors, tested = self.vectors, self._project(self._residual)
        interpolations = [item.reduced(vectors) for item in self._interpolated]
        for points, terms in self._trained_rules():
            tested += [replace(term, interpolation=len(interpolations)) for term in terms]
            interpolations.append(points)
        quantities: list[ReducedQuantity] = []
        for index, quantity in enumerate(self._run.statement.quantities):
            if index in self.peaks:
                quantities.append(self.peaks[index].reduced(vectors))
            elif isinstance(quantity, PointValue):
                found, field = self._run.truth.quantities, quantity.atom.field
                row = self._run.discretisation.dot(
                    vectors[field][:, found.dofs[index]], found.weights[index]
                )
                quantities.append(
                    Functional((ReducedTerm(ONE, None, None, field, row[None, None]),))
                )
            elif isinstance(quantity, Reaction):
                place = self.fields[quantity.field].reaction_rows[index]
                own = (term for term in tested if term.test == quantity.field)
                quantities.append(
                    Functional(
                        tuple(
                            replace(t, test=None, test_zones=None, tensor=t.tensor[:, [place]])
                            for t in own
                        )
                    )
                )
            else:
                quantities.append(Functional(tuple(self._project(self._functionals[index]))))
        return ReducedSystem(
            tuple(field.reduced() for field in self.fields),
            tuple(interpolations),
            self._on_bases(tested),
            tuple(quantities),
            self._dynamics(),
        )

    def _dynamics(self) -> Dynamics | None:
        initial = tuple(term for i, field in enumerate(self.fields) for term in field.initial(i))
        grid = self._run.statement.time
        return Dynamics(grid, self._on_bases(self._project(self._mass)), initial) if grid else None

    def _on_bases(self, tested: list[ReducedTerm]) -> tuple[ReducedTerm, ...]:
        """Without the rows of lifts and reactions."""
        return tuple(
            replace(t, tensor=t.tensor[:, self.fields[t.test or 0].basis_rows]) for t in tested
        )

    def _take_terms(self, residual: list[Term]) -> None:
        statement = self._run.statement
        functionals = {
            index: split(statement, quantity.integrals, is_tested=False)
            for index, quantity in enumerate(statement.quantities)
            if isinstance(quantity, Integrated)
        }
        every_term = [term for terms in (residual, *functionals.values()) for term in terms]
        self._exact = {
            t: found for t in every_term if (found := multiplied_out(statement, t)) is not None
        }
        self.coefficients: dict[Coefficient, dict[int | None, InterpolatedCoefficient]] = {}
        for stage, key, sampled in sampled_coefficients(self._run, every_term, self._exact):
            by_zone = coefficient_by_zone(self._run, sampled, self.zones)
            for zone, item in by_zone.items():
                item.train(stage + f".{zone}" * (zone is not None), (key, zone), self.cutoff)
            self.coefficients[key] = by_zone
        self._interpolated = [item for own in self.coefficients.values() for item in own.values()]
        self._residual = self._assemble(residual)
        self._functionals = {index: self._assemble(terms) for index, terms in functionals.items()}

    def _interpolate(self, point: Array, solution: Array) -> None:
        for items in (list(own.values()) for own in self.coefficients.values()):
            if items and items[0].needs_solution:
                values = items[0].sampled.values(point, solution)
                for item in items:
                    item.interpolant.extend(values[item.share], self.cutoff)

    def _trained_rules(self) -> list[Rule]:
        if self._quadrature is not None and self._rules[0] != len(self._snapshots):
            points, states = self.snapshot_states()
            some = slice(-1, None, -math.ceil(len(points) / MAX_STATES))
            rules = self._quadrature.rules(
                [field.basis.all_rows for field in self.fields],
                [field.state_rows for field in self.fields],
                points[some],
                [own[some] for own in states],
                [len(field.lifting) for field in self.fields],
            )
            self._rules = len(self._snapshots), rules
        return self._rules[1]

    def _assemble(self, terms: list[Term]) -> list[Block]:
        run, blocks = self._run, list[Block]()
        discretisation, bases = run.discretisation, [field.basis for field in self.fields]
        exact = merged([product for term in terms for product in self._exact.get(term, ())])
        for term, factor in [*((term, None) for term in terms if term not in self._exact), *exact]:
            items = self.coefficients[term.coefficient] if term.coefficient else {}
            parts = term.partition(lambda entry: entry_fields(run.statement, entry))
            for fields, part in parts.items():
                test, trial, given = (
                    None if f is None else discretisation.single[f] for f in (*fields, factor)
                )
                first = next(iter(items.values()), None)
                block = Block(
                    *fields, factor, AssembledTerm(discretisation, part, test, trial, first, given)
                )
                blocks += local_blocks(run.comm, block, items, bases) if self.zones else [block]
        return blocks

    def _project(self, blocks: list[Block]) -> list[ReducedTerm]:
        def states(field: int | None, zones: tuple[int, ...] | None) -> Array | None:
            return None if field is None else self.fields[field].trial_vectors(zones)

        return [
            ReducedTerm(
                term.theta,
                None if term.coefficient is None else self._interpolated.index(term.coefficient),
                test,
                trial,
                term.project(
                    None if test is None else self.fields[test].test_vectors(test_zones),
                    states(trial, trial_zones),
                    states(factor, factor_zones),
                ),
                factor,
                test_zones,
                trial_zones,
                factor_zones,
            )
            for test, trial, factor, term, test_zones, trial_zones, factor_zones in blocks
        ]
