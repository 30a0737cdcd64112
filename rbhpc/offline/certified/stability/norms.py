"""The norms of a certified model, and the eigenproblems in them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....core.arrays import Array, Mask
from ....core.errors import InputError
from ....core.expressions import evaluate_at
from ....online.reductions.linear.certified import AnyStability
from ....online.reductions.linear.saddle import BrezziBound
from ....online.reductions.linear.stability import RatioBound, Stability
from ....truth.algebra.families import LocalRows, MatrixFamily, local_rows, placed
from ....truth.algebra.rounding import PositiveMatrix, SingularError
from ....truth.algebra.spectra import Pencil
from ....truth.solution_norm import ENERGY_AT_CENTRE, fixed_norm
from ...run.context import Run
from ..affine import AffineProblem
from ..riesz import FactorisedNorm, Norm

# An anchor whose norm round-off could change by more than this would widen bounds, not sharpen them.
MAX_ANCHOR_UNCERTAINTY = 1e-2


class NotCoerciveError(InputError):
    def __init__(self, run: Run, point: Array) -> None:
        super().__init__(f"The problem is not coercive at {run.space.describe(point)}.")


def fixed_rows(run: Run, problem: AffineProblem, name: str) -> LocalRows:
    return problem.constraints.free_block(fixed_norm(run.truth, name))


class Norms:
    """The symmetric parts of the operator's terms, and after them a fixed norm if there is one.

    A norm is a vector of weights on that family. `fixed` is the X norm, or `product` if that is given.
    Eigenproblems are for those whose `is_factorised` is true.
    """

    is_factorised = True

    def __init__(
        self, run: Run, problem: AffineProblem, name: str, product: LocalRows | None = None
    ) -> None:
        self.name, self._run, self._problem = name, run, problem
        self._norms: dict[bytes, Norm] = {}
        self._others = []
        if name != ENERGY_AT_CENTRE:
            self._others.append(fixed_rows(run, problem, name) if product is None else product)
        self.fixed = self.term(-1) if self._others else self.energy(run.space.centre)

    @cached_property
    def family(self) -> MatrixFamily:
        return MatrixFamily(self._run.comm, [*self._problem.symmetric_parts, *self._others])

    def energy(self, point: Array) -> Array:
        return np.pad(evaluate_at(self._problem.thetas, point), (0, len(self._others)))

    def norm(self, weights: Array) -> Norm:
        if (key := weights.tobytes()) not in self._norms:
            self._norms[key] = self._new_norm(weights)
        return self._norms[key]

    def _new_norm(self, weights: Array) -> Norm:
        is_fixed = np.array_equal(weights, self.fixed)
        return FactorisedNorm(
            self.pencil.product if is_fixed else PositiveMatrix(self.family, weights)
        )

    def usable_anchors(self, points: Array) -> Array:
        """The first, which must be regular, and those others that double precision can hold."""

        def is_usable(point: Array) -> bool:
            try:
                return self.norm(self.energy(point)).uncertainty <= MAX_ANCHOR_UNCERTAINTY
            except SingularError:
                return False

        self.norm(self.energy(points[0]))
        return points[[True, *map(is_usable, points[1:])]]

    def term(self, index: int) -> Array:
        return np.eye(len(self._problem.operator) + len(self._others))[index]

    @cached_property
    def pencil(self) -> Pencil:
        """For coercivity in the X norm."""
        return Pencil(self.family, self.fixed)

    @cached_property
    def singular_pencil(self) -> Pencil:
        """Its eigenvalues are plus and minus the operator's singular values in the X norm."""
        terms, product = self._problem.operator, local_rows(self.pencil.product.matrix.petsc)
        members = [placed(term.rows, 0, 1, 2) + placed(term.transpose, 1, 0, 2) for term in terms]
        members.append(placed(product, 0, 0, 2) + placed(product, 1, 1, 2))
        return Pencil(MatrixFamily(self.family.comm, members), np.eye(len(members))[-1])

    def singular_weights(self, thetas: Array) -> Array:
        return np.append(thetas, 0.0)


@dataclass(frozen=True, eq=False)
class Certificate:
    """A stability bound, with the weights of each anchor's norm and its ratio to the X norm.

    `anchored_at` gives a ratio bound anew, against the energy norms at any other inputs.
    `constraint_rows` marks the unknowns of a saddle point's multipliers.
    """

    stability: AnyStability
    is_coercive: bool
    norms: Norms
    anchors: Array
    norm_ratios: Array
    anchored_at: Callable[[Array], RatioBound] | None = None
    constraint_rows: Mask | None = None

    @classmethod
    def in_fixed_norm(cls, stability: Stability, is_coercive: bool, norms: Norms) -> "Certificate":
        return cls(stability, is_coercive, norms, norms.fixed[None], np.ones(1))

    @property
    def plain_stability(self) -> Stability:
        """That of a problem which is known to be no saddle point."""
        assert not isinstance(self.stability, BrezziBound)
        return self.stability

    @property
    def anchor_norms(self) -> list[Norm]:
        return [self.norms.norm(weights) for weights in self.anchors]
