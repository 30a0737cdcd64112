"""What the primal and the dual systems of a problem share: its solver, its norms and its trial inputs."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...core.arrays import Array
from ...core.parallel import split_rows
from ...online.machine.builder import Slots
from ...online.reductions.linear.certified import branch_of
from ...online.reductions.linear.stability import Query
from ...problem.structure import multiplier_fields
from ...truth.algebra.families import Factorisation
from ...truth.unfactorised.solver import MultigridSolver
from ..run.context import Run
from .affine import AffineProblem
from .stability.norms import Certificate
from .stability.unfactorised import MultigridNorms


@dataclass(frozen=True, eq=False)
class Sample:
    """Inputs, with what the stability bound gives at each: see `Constants`."""

    points: Array
    anchors: Array
    constants: Array
    constraint_weights: Array


class Setting:
    def __init__(self, run: Run, problem: AffineProblem, certificate: Certificate) -> None:
        self.run, self.problem, self.certificate = run, problem, certificate
        self.norms = certificate.anchor_norms
        self.multipliers = multiplier_fields(run.statement, run.truth.terms)

    @cached_property
    def solver(self) -> Factorisation | MultigridSolver:
        """For the operator at any input."""
        if isinstance(norms := self.certificate.norms, MultigridNorms):
            return norms.solver()
        kind = "positive" if self.certificate.is_coercive else "symmetric"
        return Factorisation(self.problem.family, kind if self.problem.is_symmetric else "general")

    @cached_property
    def training(self) -> Sample:
        return self.sample(self.run.training)

    def sample(self, points: Array) -> Sample:
        stability = self.certificate.stability

        def branch(query: Query) -> list[Slots]:
            found = branch_of(stability, query)
            return [query.code.constant(0.0) if found is None else found]

        # Neighbours then share a branch, so that a vector of queries takes only one.
        order = np.argsort(self.problem.run_bound(branch, points)[0], kind="stable")
        bound = partial(self.problem.run_bound, stability.write)
        found = split_rows(self.run.comm, lambda share: bound(share).T, points[order])
        columns = np.zeros((3, len(points)))
        columns[: found.shape[1], order] = found.T
        return Sample(points, *columns)
