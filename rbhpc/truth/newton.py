"""Newton's method on the finite element equations, with PETSc's SNES."""

from typing import Any

import numpy as np
import petsctools
from firedrake.petsc import PETSc

from ..core.arrays import Array
from ..core.errors import InputError, NumericalError
from .algebra.matrices import Matrix, direct_options, reason_name
from .constraints.whole import Constraints
from .discretisation import Discretisation
from .equations import ROUND_OFF, Equations
from .kept_preconditioner import KeptPreconditioner
from .multigrid import Multigrid
from .polishing import Polisher

# The iteration ends with a relative step this small in every field. The error left is far
# smaller, for convergence is quadratic.
STEP_TOLERANCE = 1e-8
# After a step this small the Jacobian has barely changed, and is used once more. It is the root of the
# step tolerance, so the next step is the last.
REUSE_STEP = 1e-4
# With multigrid, a Jacobian costs three digits' worth of iterations. It is kept until the steps since add
# up to this, and for as long as each is under this share of the one before.
CHORD_DRIFT, CHORD_RATE = 1e-2, 0.1
# For a solve that starts from a coarser solution, and only has to tell two digits of their difference.
ROUGH_STEP_TOLERANCE, ROUGH_LINEAR_TOLERANCE = 1e-4, 1e-4
# Relative to the fields: what the last linear solve of a nonlinear problem may leave. It is a tenth of
# the noise that estimates allow for.
FINAL_ERROR = 1e-13
# Two digits are enough to tell whether a step is under the tolerance.
LOOSEST_LINEAR_TOLERANCE = 1e-2
# For multigrid in any step but the last: the nonlinearity, or a kept Jacobian, leaves about as much.
EARLY_LINEAR_TOLERANCE = 1e-4
# On the error that a step is expected to leave: the residual may fall faster than the error does.
ERROR_MARGIN = 10
# A field this much smaller than the others may be their round-off, and never settle. Its steps are
# then let pass, but only once every equation holds to ROUND_OFF of its own terms.
NEGLIGIBLE_FIELD = 1e-6
# Steps that shrink by this much stay within twice the first, where Kantorovich's theorem has one solution.
CONTRACTION = 0.5
# A step this many times the iterate that it leaves is heading for zero, quadratically. Relative steps
# would never settle there.
VANISHING = 1e3
# PETSc's default for GMRES.
RESTART = 30
# MUMPS's RINFOG entry with the determinant's mantissa.
DETERMINANT = 12


class NotConvergedError(NumericalError):
    def __init__(self, message: str, in_linear_solver: bool = False) -> None:
        super().__init__(message)
        self.in_linear_solver = in_linear_solver


class Newton:
    """One SNES for all solves. PETSc options without a prefix apply to it."""

    def __init__(
        self,
        discretisation: Discretisation,
        equations: Equations,
        constraints: Constraints,
        is_linear: bool,
        uses_multigrid: bool,
        is_rough: bool = False,
    ) -> None:
        self._discretisation, self._equations = discretisation, equations
        self._constraints, self._is_linear = constraints, is_linear
        self._multigrid = Multigrid(discretisation, constraints) if uses_multigrid else None
        self._solution = PETSc.Vec().createMPI(
            (equations.layout.size, None), comm=discretisation.comm
        )
        self._residual, self._row_weights = self._solution.duplicate(), self._solution.duplicate()
        self._matrix: Matrix | None = None
        self._start: Array = np.zeros(0)
        self._load: Array | float = 0.0
        self._last_step, self._last_coarse_step, self._reuses = np.inf, np.inf, False
        self._is_done = self._must_contract = self._is_factorised = False
        self._key: bytes | None = None
        self._kept: tuple[bytes | None, int] = None, 0
        # After a load is raised, one step finds what it drives, and only the next one the effects of that.
        self._free_steps = 2 if discretisation.statement.is_driven else 1
        self.steps = 0
        # PETSc goes on using a factorisation that has failed.
        self.is_spoilt = False
        self._snes = PETSc.SNES().create(discretisation.comm)
        self._snes.setFunction(self._evaluate_residual, self._residual)
        self._snes.setConvergenceTest(self._test)
        # That first step raises the residual, so a line search would creep.
        searches = not is_linear and self._free_steps == 1
        options = {
            "snes_linesearch_type": "bt" if searches else "basic",
            "snes_max_it": 50,
            "snes_stol": ROUGH_STEP_TOLERANCE if is_rough else STEP_TOLERANCE,
            "ksp_type": "fgmres",
            "ksp_rtol": ROUGH_LINEAR_TOLERANCE if is_rough else 1e-6,
            "ksp_max_it": 300,
        }
        options |= (
            self._multigrid.options()
            if self._multigrid
            else direct_options() | {"mat_mumps_icntl_33": 1}
        )
        self.is_thrifty = uses_multigrid and not is_linear and not equations.layout.scalars
        options |= dict(KeptPreconditioner.OPTIONS) if self.is_thrifty else {}
        self._preconditioner = KeptPreconditioner(self._snes.ksp) if self.is_thrifty else None
        self._drift, self._rate, self._allowed_error = np.inf, 0.0, 0.0
        self._options = petsctools.OptionsManager(options, "")
        try:
            self._options.set_from_options(self._snes)
        except PETSc.Error as error:
            raise InputError(f"PETSc refuses an option: {_last_line(error)}") from None
        self._step_tolerance = self._snes.getTolerances()[2]
        self._linear_tolerance, self._last_residual = self._snes.ksp.rtol, np.inf
        self._reuse_step = ROUGH_STEP_TOLERANCE**0.5 if is_rough else REUSE_STEP
        if self._multigrid:
            self._multigrid.prepare(self._snes.ksp.pc)

    def solve(
        self,
        start: Array,
        load: Array | float = 0.0,
        must_contract: bool = False,
        key: bytes | None = None,
        allowed_error: float = 0.0,
    ) -> Array:
        """Solve residual = `load` on the free unknowns. `start` must meet the Dirichlet data.

        Linear equations with the same `key` as the last have the same matrix, and keep its factors.
        One that `is_thrifty` takes a step at least, and may then leave a relative error in each field.
        """
        self._key, self._allowed_error = key, allowed_error * self.is_thrifty
        if self._matrix is None:
            self._choose_row_weights(start)
        self._load, self._must_contract, self._is_factorised = load, must_contract, False
        if (solution := self._polished(start)) is not None:
            return solution
        solution = self._iterate(start, self._step_tolerance)
        if not self._is_done:
            # PETSc's line search gives up, and calls that convergence, where the step is small beside
            # all fields together. A small field's equations were then too light to count.
            self._choose_row_weights(solution)
            solution = self._iterate(solution, 0.0)
        if not self._is_done:
            raise NotConvergedError("Newton's line search stalled before every field had converged")
        return solution

    def destroy(self) -> None:
        self._snes.ksp.reset()
        self._snes.destroy()

    def determinant_sign(self, solution: Array) -> int:
        """Of the Jacobian at the solution just found; 0 unless MUMPS factorises it."""
        ksp = self._snes.ksp
        if ksp.pc.getType() != "lu" or ksp.pc.getFactorSolverType() != "mumps":
            return 0
        if not self._is_factorised:
            matrix = self._assemble(solution).petsc
            with self._options.inserted_options():
                ksp.setOperators(matrix)
                ksp.setUp()
            if any(self._discretisation.comm.allgather(bool(ksp.pc.getFailedReason()))):
                self.is_spoilt = True
                return 0
        return int(np.sign(np.nan_to_num(ksp.pc.getFactorMatrix().getMumpsRinfog(DETERMINANT))))

    def _polished(self, start: Array) -> Array | None:
        if not (self._allowed_error and self._preconditioner and self._preconditioner.serves):
            return None
        self._start = start
        found = Polisher(self._equations, self._correction).polished(
            start, self._allowed_error / ERROR_MARGIN
        )
        return None if found is None else self._held(found)

    def _correction(self, vector: Array) -> Array:
        self._solution.array_w[:] = vector
        self._evaluate_residual(None, self._solution, self._residual)
        self._snes.ksp.pc.apply(self._residual, self._solution)
        return self._solution.array_r * self._constraints.is_free

    def _iterate(self, start: Array, least_searched_step: float) -> Array:
        self._last_step, self._last_coarse_step, self._reuses = np.inf, np.inf, False
        self._solution.array_w[:], self._start, self._is_done = start, start, False
        self._snes.setTolerances(stol=least_searched_step)
        with self._options.inserted_options():
            self._snes.solve(None, self._solution)
        self.steps = self._snes.getIterationNumber()
        if self.is_thrifty:
            self._free_krylov_vectors()
        PETSc.garbage_cleanup(self._discretisation.comm)
        code, reasons = self._snes.getConvergedReason(), PETSc.SNES.ConvergedReason
        if (
            code == reasons.DIVERGED_LINEAR_SOLVE
            and self._preconditioner
            and self._preconditioner.is_old
        ):
            self._preconditioner.discard()
            return self._iterate(start, least_searched_step)
        if code == reasons.DIVERGED_LINEAR_SOLVE:
            self.is_spoilt = True
            if not np.isfinite(self._equations.matrix.petsc.norm()):
                raise NotConvergedError("the equations have no finite derivative by the solution")
            name = reason_name(PETSc.KSP.ConvergedReason, self._snes.ksp.getConvergedReason())
            raise NotConvergedError(f"the linear solver ended with {name}", in_linear_solver=True)
        if code < 0 and (least_searched_step or code != reasons.DIVERGED_LINE_SEARCH):
            raise NotConvergedError(f"Newton ended with {reason_name(reasons, code)}")
        if not self._is_done:
            self._evaluate_residual(None, self._solution, self._residual)
            self._is_done = self._has_settled(*self._relative_steps(), self._last_coarse_step)
        return self._held(self._solution.array_r)

    def _free_krylov_vectors(self) -> None:
        """GMRES keeps them until its restart changes."""
        restart = int(self._options.parameters.get("ksp_gmres_restart", RESTART))
        for own in (restart + 1, restart):
            self._snes.ksp.setGMRESRestart(own)

    def _held(self, solution: Array) -> Array:
        """The iterate with its Dirichlet values restored, for multigrid lets them drift."""
        return self._constraints.tied(np.where(self._constraints.is_free, solution, self._start))

    def _evaluate_residual(self, _: Any, solution: Any, residual: Any) -> None:
        values = self._equations.residual(self._held(solution.array_r)) - self._load
        residual.array_w[:] = self._constraints.tested(values) * self._row_weights.array_r

    def _evaluate_jacobian(self, snes: Any, solution: Any, *_: Any) -> None:
        is_first = snes.getIterationNumber() == 0
        is_chord = self.is_thrifty and self._drift < CHORD_DRIFT and self._rate < CHORD_RATE
        self._reuses = not is_first and (
            self._is_linear or is_chord or (self._last_step < self._reuse_step and not self._reuses)
        )
        # Any other assembly into the matrix changes its state.
        is_kept = (
            self._key is not None
            and self._matrix
            and self._kept == (self._key, self._matrix.petsc.stateGet())
        )
        if not (self._reuses or is_kept):
            self._is_factorised, matrix = True, self._assemble(self._held(solution.array_r)).petsc
            matrix.diagonalScale(L=self._row_weights)
            self._kept, self._drift = (self._key, matrix.stateGet()), 0.0
            if self._preconditioner:
                self._preconditioner.take(matrix)

    def _assemble(self, vector: Array) -> Matrix:
        """With scalar unknowns, each Jacobian is a new matrix."""
        if (matrix := self._equations.jacobian(vector)) is not self._matrix:
            self._matrix = matrix
            if self._multigrid:
                self._multigrid.describe(matrix)
            self._snes.setJacobian(self._evaluate_jacobian, matrix.petsc, matrix.petsc)
        return matrix

    def _test(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        """Judge each field against its own size: volts would vanish beside kelvins."""
        reasons = PETSc.SNES.ConvergedReason
        if norms[2] == 0:
            self._is_done = True
            return reasons.CONVERGED_FNORM_ABS
        last_residual, self._last_residual = self._last_residual, norms[2]
        if iteration == 0:
            snes.ksp.rtol = self._next_linear_tolerance(np.inf)
            return reasons.ITERATING
        if self._preconditioner:
            self._preconditioner.judge(last_residual)
        step_before, before = self._last_step, self._last_coarse_step
        self._last_step, self._last_coarse_step = self._relative_steps()
        self._rate = self._last_step / (step_before + 1e-300) if self._reuses else 0.0
        expected_step = self._last_step * norms[2] / last_residual
        snes.ksp.rtol = self._next_linear_tolerance(expected_step)
        self._is_done = self._has_settled(self._last_step, self._last_coarse_step, before)
        if self.is_thrifty:
            # A kept Jacobian leaves the step times its drift.
            self._is_done &= (
                self._last_step * self._drift <= self._step_tolerance * self._reuse_step
            )
            self._drift += self._last_step
            left = ERROR_MARGIN * (expected_step + self._last_step * self._drift)
            self._is_done |= left < self._allowed_error
        self._is_done = self._is_done or (self._last_step > VANISHING and self._takes_zero())
        if self._is_done:
            return reasons.CONVERGED_SNORM_RELATIVE
        is_judged = self._must_contract and iteration > self._free_steps
        if is_judged and self._last_coarse_step > max(CONTRACTION * before, REUSE_STEP):
            return reasons.DIVERGED_LOCAL_MIN
        return reasons.ITERATING

    def _next_linear_tolerance(self, expected_step: float) -> float:
        """A step that only confirms convergence needs few digits."""
        if self._is_linear:
            return self._linear_tolerance
        # The other half of what is allowed is for the kept Jacobian.
        aim = max(FINAL_ERROR, self._allowed_error / (2 * ERROR_MARGIN))
        enough = min(aim / (expected_step + 1e-300), LOOSEST_LINEAR_TOLERANCE)
        is_early = self.is_thrifty and expected_step > self._step_tolerance
        return max(self._linear_tolerance, enough, EARLY_LINEAR_TOLERANCE * is_early)

    def _relative_steps(self) -> tuple[float, float]:
        """The worst field's: beside itself, and beside its start and what may be the others' round-off."""
        solution, norms = self._solution.array_r, self._equations.field_norms
        sizes = norms(solution) + self._equations.least_sizes(solution) + 1e-300
        steps = norms(self._snes.getSolutionUpdate().array_r)
        coarse = np.maximum(sizes, norms(self._start)) + NEGLIGIBLE_FIELD * sizes.max()
        with np.errstate(over="ignore"):
            return np.max(steps / sizes), np.max(steps / coarse)

    def _takes_zero(self) -> bool:
        """Whether the equations hold exactly with all free unknowns zero, as without a load."""
        zero = np.where(self._constraints.is_free, 0.0, self._start)
        misses = self._constraints.tested(
            self._equations.residual(self._constraints.tied(zero)) - self._load
        )
        if is_solved := not self._equations.field_norms(misses).any():
            self._solution.array_w[:] = zero
        return is_solved

    def _has_settled(self, step: float, coarse_step: float, before: float) -> bool:
        if step <= self._step_tolerance:
            return True
        # In an ill-conditioned problem, round-off alone keeps the steps above the tolerance.
        has_stalled = CONTRACTION * before < coarse_step <= REUSE_STEP
        if not (coarse_step <= self._step_tolerance or has_stalled):
            return False
        terms = self._equations.term_sizes(self._solution.array_r)
        return bool(
            (self._equations.field_norms(self._residual.array_r) <= ROUND_OFF * terms).all()
        )

    def _choose_row_weights(self, start: Array) -> None:
        """Scale each field's equations to like size, for the line search and the Krylov method."""
        layout, weights = self._equations.layout, np.ones(len(start))
        jacobian, self._kept = self._assemble(start), (None, 0)
        if len(layout.slices) > 1:
            sizes = self._equations.field_norms(start) / self._equations.field_norms(weights)
            probe = (
                np.random.default_rng(0).choice([-1.0, 1.0], len(start)) * self._constraints.is_free
            )
            for where, size in zip(layout.slices.values(), sizes, strict=True):
                probe[where] *= size or 1.0
            responses = self._equations.field_norms(jacobian.apply(probe))
            for where, response in zip(layout.slices.values(), responses, strict=True):
                weights[where] = 1 / response if 0 < response < np.inf else 1.0
        self._row_weights.array_w[:] = weights
        if self._preconditioner:
            self._preconditioner.discard()


def _last_line(error: Exception) -> str:
    return str(error).strip().splitlines()[-1].split("] ", 1)[-1]
