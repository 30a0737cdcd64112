"""The lowest eigenvalues of a problem's pencil, by SLEPc's spectrum slicing, which misses none."""

from dataclasses import dataclass

import numpy as np
import petsctools

from ...core.arrays import Array
from ...core.errors import InputError, NumericalError, require
from ...core.parallel import global_sum
from ..algebra.families import Factorisation, MatrixFamily
from ..algebra.matrices import direct_options
from ..algebra.spectra import slepc
from ..assembly import Assembly
from ..constraints.whole import Constraints
from ..discretisation import Discretisation
from ..layout import State

# Of the ratio of the two forms' traces, which is near the largest eigenvalue. One under this is zero: far
# above round-off, and below the lowest of any mesh with fewer than 30,000 cells across.
ZERO = 1e-10
# SLEPc's, on the residual. Eigenvalues have its square, and bases need the vectors' digits.
TOLERANCE = 1e-12
# Of the search for an interval. Each doubles it or halves it, so these span all the digits twice.
MAX_TRIALS = 120
# From the zeros towards the first eigenvalue, in a few factorisations.
LEAP = 30


@dataclass(frozen=True, eq=False)
class Modes:
    """In rising order. Each vector is a whole one, with m(u, u) = 1."""

    values: Array
    vectors: Array


class Spectrum:
    """The zero eigenvalues of a curl, whose modes are gradients, are passed over."""

    def __init__(self, discretisation: Discretisation, constraints: Constraints) -> None:
        self._discretisation, self._constraints = discretisation, constraints
        statement, layout = discretisation.statement, discretisation.whole
        assembly = Assembly(discretisation, State(layout))
        self._forms = [
            assembly.matrix(own, layout, layout) for own in (statement.residual, statement.mass)
        ]
        self.skips_zeros = any(field.conformity for field in statement.fields)
        self._latest: tuple[bytes, Modes] | None = None
        self._top = 0.0

    def at(self, point: Array, count: int) -> Modes:
        """At least `count`, if the mesh has so many."""
        if (
            self._latest
            and self._latest[0] == point.tobytes()
            and len(self._latest[1].values) >= count
        ):
            return self._latest[1]
        self._discretisation.set_point(point)
        members = [self._constraints.free_block(assemble()) for assemble in self._forms]
        family = MatrixFamily(self._discretisation.comm, members)
        try:
            modes = self._solve(family, *self._interval(family, count))
        except InputError as error:
            raise InputError(
                f"At {self._discretisation.statement.space.describe(point)}: {error}"
            ) from None
        modes.values[np.abs(modes.values) < ZERO * np.abs(modes.values).max(initial=0)] = 0
        wanted = self._discretisation.statement.mode_count
        require(
            len(modes.values) >= wanted,
            f"The mesh has only {len(modes.values)} eigenvalues, not {wanted}.",
        )
        self._latest = point.tobytes(), modes
        return modes

    def _interval(self, family: MatrixFamily, count: int) -> tuple[float, float, int]:
        """Its ends, and how many eigenvalues it holds."""
        counter = Factorisation(family, "symmetric")
        stiffness, mass = global_sum(
            family.comm, [np.abs(family.diagonal(own)).sum() for own in np.eye(2)]
        )
        require(stiffness > 0 and mass > 0, "A form of the eigenproblem is zero.")
        zero = ZERO * stiffness / mass

        def below(shift: float) -> int:
            found = counter.at(np.array([1, -shift])).negative_count()
            return (
                below(shift * (1 + ZERO**0.5))
                if found is None and abs(shift) > zero
                else found or 0
            )

        is_mass = counter.at(np.array([0.0, 1]), lowered=-ZERO).negative_count() in (0, None)
        require(is_mass, "The second form of the eigenproblem is negative for some functions.")
        low = -zero
        while below(low):
            low *= 4
            require(
                low > -zero / ZERO**2, "The eigenvalues have no lowest: no a + σ m is positive."
            )
        skipped = below(zero) if self.skips_zeros and low == -zero else 0
        low, short, high, enough = (
            zero if skipped else low,
            0.0,
            self._top or zero / ZERO**0.5,
            np.inf,
        )
        for _ in range(MAX_TRIALS):
            found = below(high) - skipped
            if count <= found <= 2 * count + 2 or high > zero / ZERO**1.5 or enough - short <= zero:
                break
            short, enough = (high, enough) if found < count else (short, high)
            high = (
                4 * high
                if enough == np.inf
                else enough
                if enough - short <= zero
                else (short + enough) / 2
            )
        # Next to the zeros, a shifted matrix would lose its digits.
        while skipped and below(LEAP * low) == skipped:
            low *= LEAP
        counter.release()
        self._top = high
        return float(low), float(high), found

    def _solve(self, family: MatrixFamily, low: float, high: float, count: int) -> Modes:
        stiffness, mass = (family.matrix(own) for own in np.eye(2))
        solver = slepc().EPS().create(family.comm)
        solver.setOperators(stiffness.petsc, mass.petsc)
        options = {f"st_{key}": value for key, value in direct_options("cholesky").items()} | {
            "eps_gen_hermitian": None,
            "eps_interval": f"{low!r},{high!r}",
            "eps_tol": TOLERANCE,
            "st_type": "sinvert",
            "st_ksp_type": "preonly",
            "st_mat_mumps_icntl_13": 1,
        }
        manager = petsctools.OptionsManager(options, "modes")
        manager.set_from_options(solver)
        with manager.inserted_options():
            solver.solve()
        if solver.getConverged() != count:
            raise NumericalError(
                f"SLEPc found {solver.getConverged()} of {count} eigenvalues. "
                "Its options have the prefix -modes_."
            )
        free = np.empty((count, stiffness.right.getLocalSize()))
        for index, row in enumerate(free):
            solver.getEigenvector(index, stiffness.right)
            row[:] = stiffness.right.array_r
        solver.destroy()
        energies, squares = (
            global_sum(family.comm, (own.apply(free) * free).sum(axis=1))
            for own in (stiffness, mass)
        )
        order = np.argsort(energies / squares, kind="stable")
        vectors = np.zeros((count, len(self._constraints.is_free)))
        vectors[:, self._constraints.is_free] = (free / np.sqrt(squares)[:, None])[order]
        return Modes((energies / squares)[order], self._constraints.tied(vectors))
