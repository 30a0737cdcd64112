"""The stability bounds that need no factorisation: those whose hypotheses the form's structure proves."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from ....core.arrays import Array
from ....core.expressions import ONE, evaluate_at
from ....core.memory import release_freed
from ....core.parallel import global_max, global_sum
from ....problem.split import Entry, Term
from ....truth.algebra.families import distributed, local_rows
from ....truth.algebra.rounding import INVERSE_ITERATIONS, MAX_UNCERTAINTY, ROUNDING, SingularError
from ....truth.solution_norm import ENERGY_AT_CENTRE
from ....truth.unfactorised.patches import Patches
from ....truth.unfactorised.solver import MultigridSolver
from ....truth.unfactorised.springs import is_proved_above
from ...run.context import Run
from ..affine import AffineProblem
from ..multigrid_norm import MultigridNorm
from ..riesz import Norm
from .closed_forms import DoesNotApplyError, min_theta, tensor
from .norms import Certificate, Norms

# Of the estimated least eigenvalue, tried in turn. Patches that are joined by their faces' moments keep over
# half of it in the tests' problems. A hundredth costs one more digit in each Riesz solve.
SHARES_TO_PROVE = (0.25, 1e-2, 1e-4)
# A step of inverse iteration needs no more.
ROUGH_SHARE = 0.1


def certify_without_factors(run: Run, problem: AffineProblem) -> Certificate | None:
    """None where the truth has the direct solver; and, with the reason, where the proofs need one."""
    if not run.truth.uses_multigrid:
        return None
    reason = _why_factorised(run, problem)
    if reason is None:
        try:
            return _closed_form(run, problem)
        except (DoesNotApplyError, SingularError) as error:
            reason = str(error)
    warn_of_factors(run, reason)
    return None


def warn_of_factors(run: Run, reason: str) -> None:
    """Where the truth has multigrid, the user expects none."""
    if run.truth.uses_multigrid:
        run.warn(
            f"The bounds need factorisations, for {reason}. If those take too much time or memory, "
            "offline.method=estimate does without."
        )


def _why_factorised(run: Run, problem: AffineProblem) -> str | None:
    fields, method = run.statement.fields, run.settings.stability
    entries = [entry for term in problem.operator for entry in term.source.entries]
    obstacles = {
        f"offline.stability is '{method}'": method not in ("auto", "min-theta", "tensor"),
        "the problem's own stability bound must be checked": method == "auto"
        and run.statement.stability,
        "the operator is not symmetric": not problem.is_symmetric,
        "a coefficient of the operator is interpolated": any(
            t.source.coefficient for t in problem.operator
        ),
        "an output is quadratic": any(own.squares for own in problem.functionals.values()),
        "there are scalar or tied unknowns": problem.layout.scalars
        or problem.constraints.ties is not None,
        "a field is not a continuous Lagrange field": not all(
            f.is_nodal and f.is_continuous for f in fields
        ),
        "a term is on interior facets": any(own.rule.kind == "interior_facet" for own in entries),
    }
    return next((reason for reason, is_met in obstacles.items() if is_met), None)


def _closed_form(run: Run, problem: AffineProblem) -> Certificate:
    traces = [term.whole.petsc.getDiagonal().sum() for term in problem.operator]
    if evaluate_at(problem.thetas, run.space.centre) @ traces < 0:
        problem.negate()
    # Each further anchor would add a matrix, its multigrid, and as many Riesz solves again.
    run, norms = (
        run.variant(run.outputs, anchors=run.settings.anchors or 1),
        MultigridNorms(run, problem),
    )
    reasons = []
    for name, attempt in (("min-theta", min_theta), ("tensor", tensor)):
        if run.settings.stability in ("auto", name):
            try:
                return attempt(run, problem, norms)
            except DoesNotApplyError as reason:
                reasons.append(str(reason))
    raise DoesNotApplyError(", and ".join(reasons))


class MultigridNorms(Norms):
    """Energy norms, each of which must be known to be a sum of semidefinite parts."""

    is_factorised = False

    def __init__(self, run: Run, problem: AffineProblem) -> None:
        super().__init__(run, problem, ENERGY_AT_CENTRE)

    def solver(self) -> MultigridSolver:
        """A new one, for any combination of the terms."""
        return MultigridSolver(self._run.truth, [term.whole for term in self._problem.operator])

    def _new_norm(self, weights: Array) -> Norm:
        solver = self.solver().at(weights)
        if not all(solver.comm.allgather((solver.diagonal > 0).all())):
            raise SingularError("the matrix has a zero on its diagonal")
        noise = ROUNDING * self._scaled_size(weights, solver.diagonal)
        least = self._proved_least(weights, _estimate_least(solver), noise)
        release_freed()
        return MultigridNorm(
            solver, self._problem.constraints.free_block(solver.matrix), least, noise / least
        )

    def _scaled_size(self, weights: Array, diagonal: Array) -> float:
        """The largest row sum of D^-1/2 X D^-1/2, if nothing in it cancelled."""
        problem, scales = self._problem, 1 / np.sqrt(diagonal)
        whole, sums = problem.whole(scales), np.zeros(problem.layout.size)
        for weight, term in zip(weights, problem.operator, strict=True):
            magnitudes = distributed(problem.comm, abs(local_rows(term.whole.petsc)))
            sums += abs(weight) * magnitudes.apply(whole)
        return float(global_max(problem.comm, (scales * problem.tested(sums)).max(initial=0)))

    def _proved_least(self, weights: Array, estimate: float, noise: float) -> float:
        entries: dict[Entry, float] = defaultdict(float)
        for weight, term in zip(weights.tolist(), self._problem.operator, strict=True):
            for entry, number in term.source.entries.items():
                entries[entry] += weight * number
        patches, integrals = self._patches, Term(ONE, None, dict(entries)).integrals()
        for least in (share * estimate for share in SHARES_TO_PROVE):
            # Round-off parts the patches from the exact form, and that from the solver's matrix.
            if noise < MAX_UNCERTAINTY * least and is_proved_above(
                patches.comm, patches.shares(integrals), least + 2 * noise
            ):
                return least
        raise SingularError(
            "the matrix is too near to singular to be proved positive patch by patch"
        )

    @cached_property
    def _patches(self) -> Patches:
        entries = (entry for term in self._problem.operator for entry in term.source.entries)
        tags = {own.tag for own in entries if own.rule.kind == "cell" and own.tag is not None}
        return Patches(self._run.discretisation, self._problem.is_free, tags)


def _estimate_least(solver: MultigridSolver) -> float:
    """Of the eigenvalues of D⁻¹X, from above. It proves nothing."""
    vector: Array = solver.diagonal**-0.5
    quotient = 1.0
    for _ in range(INVERSE_ITERATIONS if solver.comm.allreduce(len(vector)) else 0):
        vector = solver.solve(load := solver.diagonal * vector, ROUGH_SHARE)
        energy, square = global_sum(solver.comm, [vector @ load, vector**2 @ solver.diagonal])
        vector, quotient = vector / square**0.5, energy / square
    return float(quotient)
