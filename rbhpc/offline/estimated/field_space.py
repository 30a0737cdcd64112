"""One field's reduced space, as it grows."""

import numpy as np

from ...core.arrays import Array
from ...core.expressions import Expr, evaluate_at
from ...online.reductions.nonlinear.system import FieldBasis, ReducedTerm
from ...problem.statement import Reaction
from ...problem.structure import fields_with_mass
from ...truth.norms import FieldProducts
from ..bases.initial import initial_terms
from ..bases.lifting import lift
from ..bases.orthonormal import OrthonormalBasis
from ..run.context import Run
from ..zones.bases import ZonedBasis
from ..zones.finding import Zones

# An initial term that the basis holds to this, relatively, adds nothing but round-off.
INITIAL_ROUND_OFF = 1e-12
# Of the largest snapshot: a field that is zero, as without a load, comes out of a solve as this much noise.
ROUND_OFF = 1e-13


class FieldSpace:
    """One field's vectors: the test functions of its reactions, its lifts, then its basis."""

    def __init__(self, run: Run, field: int, zones: Zones | None, products: FieldProducts) -> None:
        constraints = run.truth.constraints.fields[field]
        self.name, self._constraints = run.statement.fields[field].name, constraints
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
        product = products.of(field)
        rows = np.concatenate([*leading, self.lifting.vectors])
        self.basis = (
            OrthonormalBasis(run.comm, product, rows)
            if zones is None or run.statement.fields[field].is_scalar
            else ZonedBasis(run.discretisation, constraints, zones, product, rows)
        )
        self.greatest_norm = 0.0
        if run.statement.fields[field].is_scalar:
            self.basis.extend(np.ones(constraints.layout.size), 0.0)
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

    def reduced(self) -> FieldBasis:
        zones = tuple(self.basis.zones) if isinstance(self.basis, ZonedBasis) else ()
        return FieldBasis(self.name, self.lifting.weights, len(self.basis), zones)

    def test_vectors(self, zones: tuple[int, ...] | None) -> Array:
        """Those before the basis, and its functions in these zones."""
        if zones is None:
            return self.basis.all_rows
        first = self.basis_rows.start
        return self.basis.all_rows[np.r_[:first, first + self.reduced().basis_places(zones)]]

    def trial_vectors(self, zones: tuple[int, ...] | None) -> Array:
        if zones is None:
            return self.state_vectors
        return self.state_vectors[self.reduced().state_places(zones)]

    @property
    def state_vectors(self) -> Array:
        return self.basis.all_rows[self.state_rows]

    def extend(self, point: Array, values: Array, cutoff: float) -> Array:
        norm = self.basis.norm(values)
        self.greatest_norm = max(self.greatest_norm, norm)
        lifted = evaluate_at(self.lifting.weights, point) @ self.lifting.vectors
        negligible = max(cutoff * norm, ROUND_OFF * self.greatest_norm)
        return self.basis.extend(self._constraints.homogeneous(values - lifted), negligible)
