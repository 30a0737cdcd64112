"""Multigrid for the whole system, field after field.

A field of higher degree is smoothed, and corrected in the space of degree 1. Algebraic multigrid does the
rest.
"""

from typing import Any

import firedrake
import numpy as np
import petsctools
from firedrake.petsc import PETSc

from ..core.arrays import Array, Mask
from .algebra.families import distributed, local_rows
from .algebra.matrices import Matrix, direct_options, multigrid_options
from .constraints.whole import Constraints
from .discretisation import Discretisation
from .norms import LARGE_SIZE

# An interpolation's weights are fractions like 1/3. What is under this is the round-off of a zero.
LEAST_WEIGHT = 1e-12
# Half the work of two symmetric sweeps, for a fifth more iterations; and the cycle stays symmetric.
ONE_SWEEP_EACH_WAY = {
    "pc_mg_distinct_smoothup": None,
    "mg_levels_pc_sor_local_forward": None,
    "mg_levels_up_ksp_type": "richardson",
    "mg_levels_up_ksp_max_it": 1,
    "mg_levels_up_pc_type": "sor",
    "mg_levels_up_pc_sor_local_backward": None,
}
# Under a finer level, thorough coarse levels cost little: with these, a beam takes the iterations of a direct
# coarse solver, and with GAMG's defaults twice as many. The l1 diagonal puts the spectrum under 1. An
# estimate of it would be misled by the ones in the rows of held unknowns.
THOROUGH_GAMG = {
    "pc_type": "gamg",
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_coarse_eq_limit": 1000,
    "pc_gamg_use_sa_esteig": False,
    "pc_mg_cycle_type": "w",
    "mg_levels_pc_jacobi_type": "rowl1",
    "mg_levels_ksp_chebyshev_eigenvalues": "0.1,1",
}


class Multigrid:
    """One that `is_symmetric` suits conjugate gradients."""

    def __init__(
        self, discretisation: Discretisation, constraints: Constraints, is_symmetric: bool = False
    ) -> None:
        self._discretisation, self._constraints = discretisation, constraints
        self._layout, self._is_symmetric = discretisation.whole, is_symmetric

    def options(self) -> dict[str, Any]:
        if len(self._layout.slices) == 1:
            return self._field_options(0)
        order = "symmetric_multiplicative" if self._is_symmetric else "multiplicative"
        options = {"pc_type": "fieldsplit", "pc_fieldsplit_type": order}
        blocks = {str(field): self._field_options(field) for field in self._layout.spaces}
        for name, block in (
            blocks | ({"scalars": direct_options()} if self._layout.scalars else {})
        ).items():
            options |= {
                f"fieldsplit_{name}_{key}": x
                for key, x in (block | {"ksp_type": "preonly"}).items()
            }
        return options

    def prepare(self, pc: Any) -> None:
        """What options cannot tell a preconditioner that has them."""
        blocks = [pc]
        if pc.getType() == "fieldsplit":
            self._split_fields(pc)
            blocks = [ksp.pc for ksp in pc.getFieldSplitSubKSP()]
        elif pc.getType() != "mg":
            return
        for field, block in zip(self._layout.spaces, blocks, strict=False):
            if self._has_lower_degree(field):
                block.setType("mg")
                block.setMGLevels(2)
                block.setMGInterpolation(1, self._from_degree_one(field))
                if self._has_large_coarse_space(field) and is_displacement(
                    self._discretisation, field
                ):
                    coarse = block.getMGCoarseSolve().pc
                    coarse.setType("python")
                    coarse.setPythonContext(_CoarseElasticity(self._coarse_motions(field)))

    def describe(self, matrix: Matrix) -> None:
        """A single field's matrix carries its own near null space."""
        if len(self._layout.slices) == 1:
            matrix.petsc.setNearNullSpace(self._rigid_motions(0))

    def _has_lower_degree(self, field: int) -> bool:
        own = self._discretisation.statement.fields[field]
        return own.is_nodal and own.is_continuous and own.degree > 1

    def _has_large_coarse_space(self, field: int) -> bool:
        domain, width = self._discretisation.domain, self._layout.spaces[field].block_size
        return bool(domain.node_count * width > LARGE_SIZE[domain.dimension])

    def _field_options(self, field: int) -> dict[str, Any]:
        if not self._has_lower_degree(field):
            return multigrid_options()
        coarse = direct_options()
        if self._has_large_coarse_space(field):
            has_motions = is_displacement(self._discretisation, field)
            coarse = {"pc_type": "python"} if has_motions else multigrid_options()
        return (
            {f"mg_coarse_{key}": x for key, x in coarse.items()}
            | (ONE_SWEEP_EACH_WAY if self._is_symmetric else {})
            | {
                "mg_coarse_ksp_type": "preonly",
                "pc_type": "mg",
                "pc_mg_levels": 2,
                "pc_mg_galerkin": "both",
                "mg_levels_ksp_type": "richardson",
                "mg_levels_ksp_max_it": 1,
                "mg_levels_pc_type": "sor",
            }
        )

    def _from_degree_one(self, field: int) -> Any:
        """Unknowns that are not free keep to themselves, so that the coarse matrix is regular."""
        layout, discretisation = self._discretisation.single[field], self._discretisation
        space, is_free = (
            discretisation.space_of_degree(field, 1),
            self._constraints.fields[field].is_free,
        )
        whole = firedrake.interpolate(firedrake.TrialFunction(space), layout.space)
        free = Matrix(firedrake.assemble(whole, mat_type="aij").petscmat)
        held, flags = free.copy(), firedrake.Function(layout.space)
        layout.write(flags, is_free.astype(float))
        is_coarse_free = firedrake.Function(space).interpolate(flags).dat.data_ro.ravel() > 0.5
        ties = self._ties_of_degree_one(field, free, is_coarse_free)
        for matrix, rows, columns in (
            (free, is_free, is_coarse_free | (ties is not None)),
            (held, ~is_free, ~is_coarse_free),
        ):
            matrix.left.array_w[:], matrix.right.array_w[:] = rows, columns
            matrix.petsc.diagonalScale(matrix.left, matrix.right)
        if ties is None:
            free.petsc.axpy(1.0, held.petsc, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            whole = free.petsc
        else:
            whole = free.petsc.matMult(ties)
            whole.axpy(1.0, held.petsc, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        # Stored zeros would fill the coarse matrix.
        rows = local_rows(whole)
        rows.data[np.abs(rows.data) < LEAST_WEIGHT] = 0
        rows.eliminate_zeros()
        sparser = distributed(layout.comm, rows, free.right.getLocalSize()).petsc
        sparser.setBlockSizes(*free.petsc.getBlockSizes())
        for matrix in (held.petsc, free.petsc, whole):
            matrix.destroy()
        return sparser

    def _ties_of_degree_one(self, field: int, interpolation: Matrix, is_free: Mask) -> Any:
        """From the free vertices to all. Without it no smooth function would cross a periodic surface."""
        constraints, rows = self._constraints.fields[field], local_rows(interpolation.petsc)
        if constraints.ties is None:
            return None
        rows.data = 1.0 * np.isclose(rows.data, 1)
        rows.eliminate_zeros()
        vertices = distributed(constraints.comm, rows, len(is_free))
        ties = Matrix(constraints.among_free.petsc.ptap(vertices.petsc))
        ties.right.array_w[:] = is_free
        ties.petsc.diagonalScale(R=ties.right)
        ties.petsc.setBlockSizes(*[self._layout.spaces[field].block_size] * 2)
        return ties.petsc

    def _split_fields(self, pc: Any) -> None:
        layout = self._layout
        first = layout.comm.exscan(layout.size) or 0
        numbers = np.arange(first, first + layout.size, dtype=PETSc.IntType)
        for field, space in layout.spaces.items():
            indices = PETSc.IS().createGeneral(numbers[layout.slices[field]], layout.comm)
            indices.setBlockSize(space.block_size)
            indices.compose("nearnullspace", self._rigid_motions(field))
            pc.setFieldSplitIS((str(field), indices))
        if layout.scalars:
            own = np.concatenate([numbers[layout.slices[field]] for field in layout.scalars])
            pc.setFieldSplitIS(("scalars", PETSc.IS().createGeneral(own, layout.comm)))

    def _rigid_motions(self, field: int) -> Any:
        """What multigrid must know of a displacement; for other fields, the constants."""
        discretisation = self._discretisation
        if not is_displacement(discretisation, field):
            return PETSc.NullSpace().create(constant=True, comm=discretisation.comm)
        return _motions_of(
            discretisation.single[field].space, discretisation.node_coordinates(field)
        )

    def _coarse_motions(self, field: int) -> Any:
        space = self._discretisation.space_of_degree(field, 1)
        places = firedrake.Function(space).interpolate(self._discretisation.mesh.coordinates)
        return _motions_of(space, places.dat.data_ro)


def is_displacement(discretisation: Discretisation, field: int) -> bool:
    """Whether rotations may cost it no energy."""
    own, dimension = discretisation.statement.fields[field], discretisation.domain.dimension
    return own.shape == (dimension,) and dimension > 1 and own.is_nodal


def _motions_of(space: Any, places: Array) -> Any:
    coordinates = space.dof_dset.layout_vec.duplicate()
    coordinates.array_w[:] = places.ravel()
    return PETSc.NullSpace().createRigidBody(coordinates)


class _CoarseElasticity:
    """Algebraic multigrid that knows the rigid motions, which PETSc does not hand down to a coarse matrix."""

    def __init__(self, motions: Any) -> None:
        self._motions = motions
        self._inner: Any = None

    def setUp(self, pc: Any) -> None:
        matrix = pc.getOperators()[1]
        matrix.setNearNullSpace(self._motions)
        options = petsctools.OptionsManager(THOROUGH_GAMG, f"{pc.getOptionsPrefix()}amg")
        if self._inner is None:
            self._inner = PETSc.PC().create(pc.comm)
            options.set_from_options(self._inner)
        self._inner.setOperators(matrix)
        with options.inserted_options():
            self._inner.setUp()

    def apply(self, _: Any, load: Any, solution: Any) -> None:
        self._inner.apply(load, solution)
