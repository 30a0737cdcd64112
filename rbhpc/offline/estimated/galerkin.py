"""The Galerkin system on everything that the snapshots so far have shown."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.expressions import ONE, Expr, evaluate_at
from ...online.reductions.nonlinear_system import (
    Dynamics,
    FieldBasis,
    Functional,
    Maximum,
    ReducedSystem,
    ReducedTerm,
)
from ...problem.split import Term, split
from ...problem.statement import Integrated, Peak, PointValue, Reaction
from ...problem.structure import entry_fields, fields_with_mass, multiplier_fields
from ...truth.norms import field_product
from ..bases.coefficients import interpolate_coefficients
from ..bases.initial import initial_terms
from ..bases.lifting import lift
from ..bases.orthonormal import OrthonormalBasis
from ..bases.projection import AssembledTerm
from ..run.context import Run, Snapshot
from .peaks import PeakNodes
from .supremizers import Supremizers

# An initial term that the basis holds to this, relatively, adds nothing but round-off.
INITIAL_ROUND_OFF = 1e-12

Blocks = list[tuple[int | None, int | None, AssembledTerm]]


class FieldSpace:
    """One field's vectors: the test functions of its reactions, its lifts, then its basis."""

    def __init__(self, run: Run, field: int) -> None:
        constraints = run.truth.constraints.fields[field]
        self.name, self._is_unknown = run.statement.fields[field].name, constraints.is_unknown
        self.lifting = lift(run, constraints)
        self.reaction_rows: dict[int, int] = {}
        leading: list[Array] = []
        for index, quantity in enumerate(run.statement.quantities):
            if isinstance(quantity, Reaction) and quantity.field == field:
                self.reaction_rows[index] = len(leading)
                leading.append(run.truth.quantities.reaction_test(index, field)[None])
        constraints.release_solver()
        self.state_rows = slice(len(leading), None)
        self.basis_rows = slice(len(leading) + len(self.lifting), None)
        product = field_product(run.discretisation, field)
        self.basis = OrthonormalBasis(
            run.comm, product, np.concatenate([*leading, self.lifting.vectors])
        )
        self.greatest_norm = 0.0
        self._initial: list[tuple[Expr, Array]] = []
        if field in fields_with_mass(run.statement):
            for theta, vector in initial_terms(run, field, self.lifting):
                negligible = INITIAL_ROUND_OFF * self.basis.norm(vector)
                self._initial.append((theta, self.basis.extend(vector, negligible)))

    def initial(self, field: int) -> list[ReducedTerm]:
        """The coefficients at time zero."""
        size = len(self.basis)
        return [
            ReducedTerm(
                theta, None, field, None, np.pad(known, (0, size - len(known)))[None, :, None]
            )
            for theta, known in self._initial
        ]

    @property
    def state_vectors(self) -> Array:
        return self.basis.all_rows[self.state_rows]

    def extend(self, point: Array, values: Array, cutoff: float) -> Array:
        norm = self.basis.norm(values)
        self.greatest_norm = max(self.greatest_norm, norm)
        lifted = evaluate_at(self.lifting.weights, point) @ self.lifting.vectors
        return self.basis.extend((values - lifted) * self._is_unknown, cutoff * norm)


class GalerkinBuilder:
    """Feeds each snapshot to every basis. Parts below `cutoff`, relatively, are left out."""

    def __init__(self, run: Run, cutoff: float) -> None:
        self._run, self._cutoff = run, cutoff
        statement = run.statement
        self.fields = [FieldSpace(run, index) for index in range(len(statement.fields))]
        functionals = {
            index: split(statement, quantity.integrals, is_tested=False)
            for index, quantity in enumerate(statement.quantities)
            if isinstance(quantity, Integrated)
        }
        every_term = [term for terms in (run.truth.terms, *functionals.values()) for term in terms]
        self.coefficients = interpolate_coefficients(run, every_term, cutoff)
        self._residual = self._assemble(run.truth.terms)
        self._mass = self._assemble(split(statement, statement.inertia, is_tested=True))
        self._functionals = {index: self._assemble(terms) for index, terms in functionals.items()}
        self._peaks = {
            index: (
                quantity.field,
                PeakNodes(run.comm, run.truth.quantities.dofs[index], quantity.sign),
            )
            for index, quantity in enumerate(statement.quantities)
            if isinstance(quantity, Peak)
        }
        multipliers = multiplier_fields(statement, run.truth.terms)
        self.supremizers = Supremizers(run.truth, multipliers, [f.basis for f in self.fields])

    def extend(self, snapshot: Snapshot) -> list[Array]:
        """Returns the snapshot's coordinates in each field's basis."""
        slices = self._run.discretisation.whole.slices
        coordinates = [
            field.extend(snapshot.point, snapshot.solution[slices[index]], self._cutoff)
            for index, field in enumerate(self.fields)
        ]
        self.supremizers.update(snapshot, self._cutoff)
        for item in self.coefficients.values():
            if item.needs_solution:
                item.interpolant.extend(
                    item.sampled.values(snapshot.point, snapshot.solution), self._cutoff
                )
        for field_index, nodes in self._peaks.values():
            nodes.include(np.ones((1, 1)), snapshot.solution[slices[field_index]][None])
        return coordinates

    def include_peaks(self, states: list[Array]) -> bool:
        """Make the maxima exact for these states. Tells whether the problem has any."""
        for field, nodes in self._peaks.values():
            nodes.include(states[field], self.fields[field].state_vectors)
        return bool(self._peaks)

    def reconstruct(self, states: list[Array]) -> Array:
        return np.concatenate(
            [s @ f.state_vectors for s, f in zip(states, self.fields, strict=True)]
        )

    def nonlinear_loads(self) -> list[tuple[int, Array]]:
        """For terms that have a coefficient and no trial field: its number, and a vector per point."""
        items = list(self.coefficients.values())
        return [
            (
                items.index(term.coefficient),
                term.coefficient.interpolant.cardinal_weights().T @ np.array(term.pieces()),
            )
            for _, _, term in self._residual
            if term.coefficient is not None
        ]

    def system(self) -> ReducedSystem:
        """In the coordinates of the orthonormal bases."""
        vectors = [field.state_vectors for field in self.fields]
        tested = self._project(self._residual)
        quantities: list[Functional | Maximum] = []
        for index, quantity in enumerate(self._run.statement.quantities):
            if isinstance(quantity, Peak):
                values = self._peaks[index][1].values(vectors[quantity.field])
                label = partial(self._run.truth.quantities.labels, quantity)
                labels = None if quantity.axis is None else self._peaks[index][1].labels(label)
                quantities.append(Maximum(quantity.field, values, labels))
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
                        tuple(replace(t, test=None, tensor=t.tensor[:, [place]]) for t in own)
                    )
                )
            else:
                quantities.append(Functional(tuple(self._project(self._functionals[index]))))
        return ReducedSystem(
            tuple(FieldBasis(f.name, f.lifting.weights, len(f.basis)) for f in self.fields),
            tuple(item.reduced(vectors) for item in self.coefficients.values()),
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

    def _assemble(self, terms: list[Term]) -> Blocks:
        discretisation = self._run.discretisation
        blocks = []
        for term in terms:
            coefficient = self.coefficients[term.coefficient] if term.coefficient else None
            parts = term.partition(lambda entry: entry_fields(self._run.statement, entry))
            for fields, part in parts.items():
                test, trial = (None if f is None else discretisation.single[f] for f in fields)
                blocks.append(
                    (*fields, AssembledTerm(discretisation, part, test, trial, coefficient))
                )
        return blocks

    def _project(self, blocks: Blocks) -> list[ReducedTerm]:
        coefficients = list(self.coefficients.values())
        return [
            ReducedTerm(
                term.theta,
                None if term.coefficient is None else coefficients.index(term.coefficient),
                test,
                trial,
                term.project(
                    None if test is None else self.fields[test].basis.all_rows,
                    None if trial is None else self.fields[trial].state_vectors,
                ),
            )
            for test, trial, term in blocks
        ]
