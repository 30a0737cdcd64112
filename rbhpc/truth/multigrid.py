"""Multigrid for the whole system, field after field.

A field of higher degree is smoothed, and corrected in the space of degree 1. Algebraic multigrid does the
rest.
"""

from typing import Any

import firedrake
import numpy as np
from firedrake.petsc import PETSc

from ..core.arrays import Mask
from .algebra.families import distributed, local_rows
from .algebra.matrices import Matrix, direct_options, multigrid_options
from .constraints.whole import Constraints
from .discretisation import Discretisation
from .norms import LARGE_SIZE


class Multigrid:
    def __init__(self, discretisation: Discretisation, constraints: Constraints) -> None:
        self._discretisation, self._constraints = discretisation, constraints
        self._layout = discretisation.whole

    def options(self) -> dict[str, Any]:
        if len(self._layout.slices) == 1:
            return self._field_options(0)
        options = {"pc_type": "fieldsplit", "pc_fieldsplit_type": "multiplicative"}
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

    def describe(self, matrix: Matrix) -> None:
        """A single field's matrix carries its own near null space."""
        if len(self._layout.slices) == 1:
            matrix.petsc.setNearNullSpace(self._rigid_motions(0))

    def _has_lower_degree(self, field: int) -> bool:
        own = self._discretisation.statement.fields[field]
        return own.is_nodal and own.is_continuous and own.degree > 1

    def _field_options(self, field: int) -> dict[str, Any]:
        if not self._has_lower_degree(field):
            return multigrid_options()
        domain, width = self._discretisation.domain, self._layout.spaces[field].block_size
        is_large = domain.node_count * width > LARGE_SIZE[domain.dimension]
        coarse = (multigrid_options() if is_large else direct_options()) | {"ksp_type": "preonly"}
        return {f"mg_coarse_{key}": x for key, x in coarse.items()} | {
            "pc_type": "mg",
            "pc_mg_levels": 2,
            "pc_mg_galerkin": "both",
            "mg_levels_ksp_type": "richardson",
            "mg_levels_ksp_max_it": 1,
            "mg_levels_pc_type": "sor",
        }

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
            return free.petsc
        tied = free.petsc.matMult(ties)
        tied.axpy(1.0, held.petsc, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        return tied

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
        own = discretisation.statement.fields[field]
        dimension = discretisation.domain.dimension
        if own.shape != (dimension,) or dimension == 1 or not own.is_nodal:
            return PETSc.NullSpace().create(constant=True, comm=discretisation.comm)
        coordinates = discretisation.single[field].space.dof_dset.layout_vec.duplicate()
        coordinates.array_w[:] = discretisation.node_coordinates(field).ravel()
        return PETSc.NullSpace().createRigidBody(coordinates)
