"""Newton's method on the finite element equations, with PETSc's SNES."""

from typing import Any

import firedrake
import numpy as np
import petsctools
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc

from ..core.arrays import Array
from ..core.errors import InputError, NumericalError
from ..core.parallel import global_sum
from ..problem.integrals import Integral
from .algebra.matrices import Matrix, direct_options, multigrid_options, reason_name
from .dirichlet import Constraints
from .discretisation import Discretisation

# The iteration ends with a relative step this small in every field. The error left is far
# smaller, for convergence is quadratic.
STEP_TOLERANCE = 1e-8
# After a step this small the Jacobian has barely changed, and is used once more. It is the root of the
# step tolerance, so the next step is the last.
REUSE_STEP = 1e-4
# Relative to the fields: what the last linear solve of a nonlinear problem may leave. It is a tenth of
# the noise that estimates allow for.
FINAL_ERROR = 1e-13
# Two digits are enough to tell whether a step is under the tolerance.
LOOSEST_LINEAR_TOLERANCE = 1e-2
# A field this much smaller than the others may be their round-off, and never settle. Its steps are
# then let pass, but only once every equation holds to ROUND_OFF of its own terms: a thousand roundings.
NEGLIGIBLE_FIELD, ROUND_OFF = 1e-6, 1e-13
# Steps that shrink by this much stay within twice the first, where Kantorovich's theorem has one solution.
CONTRACTION = 0.5
# MUMPS's RINFOG entry with the determinant's mantissa.
DETERMINANT = 12


class NotConvergedError(NumericalError):
    def __init__(self, message: str, in_linear_solver: bool = False) -> None:
        super().__init__(message)
        self.in_linear_solver = in_linear_solver


class Equations:
    """The residual and the Jacobian at `state`, for the discretisation's current parameters."""

    def __init__(
        self,
        discretisation: Discretisation,
        constraints: Constraints,
        extra: tuple[Integral, ...] = (),
    ) -> None:
        self.layout = layout = discretisation.whole
        self.state = firedrake.Function(layout.space)
        test = layout.parts(firedrake.TestFunction(layout.space))
        form = discretisation.form(
            discretisation.statement.residual + extra, layout.parts(self.state), test
        )
        self._residual = discretisation.vector_assembler(form, layout)
        jacobian = firedrake.derivative(form, self.state)
        self._assembler = get_assembler(jacobian, bcs=constraints.bcs(), mat_type="aij")
        self._tensor = self._assembler.allocate()
        self.matrix = Matrix(self._tensor.petscmat)

    def residual(self, vector: Array) -> Array:
        """With its Dirichlet rows, which hold the reactions."""
        self.layout.write(self.state, vector)
        return self._residual()

    def jacobian(self, vector: Array) -> Matrix:
        """With the identity in its Dirichlet rows and columns."""
        self.layout.write(self.state, vector)
        self._assembler.assemble(tensor=self._tensor)
        return self.matrix


class Newton:
    """One SNES for all solves. PETSc options without a prefix apply to it."""

    def __init__(
        self,
        discretisation: Discretisation,
        equations: Equations,
        constraints: Constraints,
        is_linear: bool,
        uses_multigrid: bool,
    ) -> None:
        self._discretisation, self._equations = discretisation, equations
        self._is_free, self._is_linear = constraints.is_free, is_linear
        self._solution, self._residual = equations.matrix.petsc.createVecs()
        self._row_weights = self._residual.duplicate()
        self._has_weights = False
        self._start: Array = np.zeros(0)
        self._load: Array | float = 0.0
        self._last_step, self._last_coarse_step, self._reuses = np.inf, np.inf, False
        self._is_done = self._must_contract = self._is_factorised = False
        self.steps = 0
        # PETSc goes on using a factorisation that has failed.
        self.is_spoilt = False
        self._snes = PETSc.SNES().create(discretisation.comm)
        self._snes.setFunction(self._evaluate_residual, self._residual)
        self._snes.setJacobian(self._evaluate_jacobian, equations.matrix.petsc)
        self._snes.setConvergenceTest(self._test)
        options = {
            "snes_linesearch_type": "basic" if is_linear else "bt",
            "snes_max_it": 50,
            "snes_stol": STEP_TOLERANCE,
            "ksp_type": "fgmres",
            "ksp_rtol": 1e-6,
            "ksp_max_it": 300,
        }
        options |= (
            self._multigrid() if uses_multigrid else direct_options() | {"mat_mumps_icntl_33": 1}
        )
        self._options = petsctools.OptionsManager(options, "")
        try:
            self._options.set_from_options(self._snes)
        except PETSc.Error as error:
            raise InputError(f"PETSc refuses an option: {_last_line(error)}") from None
        self._step_tolerance = self._snes.getTolerances()[2]
        self._linear_tolerance, self._last_residual = self._snes.ksp.rtol, np.inf
        if self._snes.ksp.pc.getType() == "fieldsplit":
            self._split_fields()

    def solve(self, start: Array, load: Array | float = 0.0, must_contract: bool = False) -> Array:
        """Solve residual = `load` on the free unknowns. `start` must meet the Dirichlet data."""
        if not self._has_weights:
            self._choose_row_weights(start)
        self._load, self._must_contract, self._is_factorised = load, must_contract, False
        solution = self._iterate(start, self._step_tolerance)
        if not self._is_done:
            # PETSc's line search gives up, and calls that convergence, where the step is small beside
            # all fields together. A small field's equations were then too light to count.
            self._choose_row_weights(solution)
            solution = self._iterate(solution, 0.0)
        if not self._is_done:
            raise NotConvergedError("Newton's line search stalled before every field had converged")
        return solution

    def determinant_sign(self, solution: Array) -> int:
        """Of the Jacobian at the solution just found; 0 unless MUMPS factorises it."""
        ksp, matrix = self._snes.ksp, self._equations.matrix.petsc
        if ksp.pc.getType() != "lu" or ksp.pc.getFactorSolverType() != "mumps":
            return 0
        if not self._is_factorised:
            self._equations.jacobian(solution)
            with self._options.inserted_options():
                ksp.setOperators(matrix)
                ksp.setUp()
            if any(self._discretisation.comm.allgather(bool(ksp.pc.getFailedReason()))):
                self.is_spoilt = True
                return 0
        return int(np.sign(np.nan_to_num(ksp.pc.getFactorMatrix().getMumpsRinfog(DETERMINANT))))

    def _iterate(self, start: Array, least_searched_step: float) -> Array:
        self._last_step, self._last_coarse_step, self._reuses = np.inf, np.inf, False
        self._solution.array_w[:], self._start, self._is_done = start, start, False
        self._snes.setTolerances(stol=least_searched_step)
        with self._options.inserted_options():
            self._snes.solve(None, self._solution)
        self.steps = self._snes.getIterationNumber()
        PETSc.garbage_cleanup(self._discretisation.comm)
        code, reasons = self._snes.getConvergedReason(), PETSc.SNES.ConvergedReason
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
            self._is_done = self._has_settled(*self._relative_steps())
        return self._held(self._solution)

    def _held(self, solution: Any) -> Array:
        """The iterate with its Dirichlet values restored, for multigrid lets them drift."""
        return np.where(self._is_free, solution.array_r, self._start)

    def _evaluate_residual(self, _: Any, solution: Any, residual: Any) -> None:
        values = self._equations.residual(self._held(solution)) - self._load
        residual.array_w[:] = np.where(self._is_free, values * self._row_weights.array_r, 0.0)

    def _evaluate_jacobian(self, snes: Any, solution: Any, *_: Any) -> None:
        is_first = snes.getIterationNumber() == 0
        self._reuses = not is_first and (
            self._is_linear or (self._last_step < REUSE_STEP and not self._reuses)
        )
        if not self._reuses:
            self._is_factorised = True
            self._equations.jacobian(self._held(solution)).petsc.diagonalScale(L=self._row_weights)

    def _test(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        """Judge each field against its own size: volts would vanish beside kelvins."""
        reasons = PETSc.SNES.ConvergedReason
        if norms[2] == 0:
            self._is_done = True
            return reasons.CONVERGED_FNORM_ABS
        shrinkage, self._last_residual = norms[2] / self._last_residual, norms[2]
        snes.ksp.rtol = self._linear_tolerance
        if iteration == 0:
            return reasons.ITERATING
        before = self._last_coarse_step
        self._last_step, self._last_coarse_step = self._relative_steps()
        if not self._is_linear:
            # A step that only confirms convergence needs few digits.
            enough = min(
                FINAL_ERROR / (self._last_step * shrinkage + 1e-300), LOOSEST_LINEAR_TOLERANCE
            )
            snes.ksp.rtol = max(self._linear_tolerance, enough)
        self._is_done = self._has_settled(self._last_step, self._last_coarse_step)
        if self._is_done:
            return reasons.CONVERGED_SNORM_RELATIVE
        if self._must_contract and self._last_coarse_step > max(CONTRACTION * before, REUSE_STEP):
            return reasons.DIVERGED_LOCAL_MIN
        return reasons.ITERATING

    def _relative_steps(self) -> tuple[float, float]:
        """The worst field's: beside itself, and beside what may be the others' round-off."""
        sizes = self.field_norms(self._solution.array_r) + 1e-300
        steps = self.field_norms(self._snes.getSolutionUpdate().array_r)
        with np.errstate(over="ignore"):
            return np.max(steps / sizes), np.max(steps / (sizes + NEGLIGIBLE_FIELD * sizes.max()))

    def _has_settled(self, step: float, coarse_step: float) -> bool:
        if step <= self._step_tolerance or not coarse_step <= self._step_tolerance:
            return bool(step <= self._step_tolerance)
        # With random signs, the terms of an equation do not cancel.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(self._start))
        terms = self._equations.matrix.apply(signs * self._solution.array_r) * self._is_free
        misses = self.field_norms(self._residual.array_r)
        return bool((misses <= ROUND_OFF * self.field_norms(terms)).all())

    def field_norms(self, vector: Array) -> Array:
        squares = [
            vector[where] @ vector[where] for where in self._equations.layout.slices.values()
        ]
        return np.sqrt(global_sum(self._discretisation.comm, squares))

    def _choose_row_weights(self, start: Array) -> None:
        """Scale each field's equations to like size, for the line search and the Krylov method."""
        layout, weights = self._equations.layout, np.ones(len(start))
        self._has_weights = True
        if layout.is_mixed:
            sizes = self.field_norms(start) / self.field_norms(weights)
            probe = np.random.default_rng(0).choice([-1.0, 1.0], len(start)) * self._is_free
            for where, size in zip(layout.slices.values(), sizes, strict=True):
                probe[where] *= size or 1.0
            responses = self.field_norms(self._equations.jacobian(start).apply(probe))
            for where, response in zip(layout.slices.values(), responses, strict=True):
                weights[where] = 1 / response if 0 < response < np.inf else 1.0
        self._row_weights.array_w[:] = weights

    def _multigrid(self) -> dict[str, Any]:
        layout = self._equations.layout
        if not layout.is_mixed:
            self._equations.matrix.petsc.setNearNullSpace(self._rigid_motions(0))
            return multigrid_options()
        options = {"pc_type": "fieldsplit", "pc_fieldsplit_type": "multiplicative"}
        for field in layout.spaces:
            block = multigrid_options() | {"ksp_type": "preonly"}
            options |= {f"fieldsplit_{field}_{name}": value for name, value in block.items()}
        return options

    def _split_fields(self) -> None:
        for field, indices in enumerate(self._equations.layout.space.dof_dset.field_ises):
            indices.compose("nearnullspace", self._rigid_motions(field))
            self._snes.ksp.pc.setFieldSplitIS((str(field), indices))

    def _rigid_motions(self, field: int) -> Any:
        """What multigrid must know of a displacement; for other fields, the constants."""
        discretisation = self._discretisation
        shape = discretisation.statement.fields[field].shape
        dimension = discretisation.domain.dimension
        if shape != (dimension,) or dimension == 1:
            return PETSc.NullSpace().create(constant=True, comm=discretisation.comm)
        coordinates = discretisation.single[field].space.dof_dset.layout_vec.duplicate()
        coordinates.array_w[:] = discretisation.node_coordinates(field).ravel()
        return PETSc.NullSpace().createRigidBody(coordinates)


def _last_line(error: Exception) -> str:
    return str(error).strip().splitlines()[-1].split("] ", 1)[-1]
