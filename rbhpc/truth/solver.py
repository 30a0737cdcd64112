"""The truth: finite element solutions and their outputs."""

import copy
import gc
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.errors import NumericalError, require
from ..core.memory import release_freed
from ..core.parallel import global_max
from ..core.parameters import Inputs
from ..core.progress import Progress
from ..mesh.distributed import Mesh
from ..online.results import FlaggedQueryWarning
from ..online.validity import Frontier
from ..problem.problem import Problem
from ..problem.refinement import Refinement
from ..problem.split import Term, split
from ..problem.statement import Integrated
from ..problem.structure import multiplier_fields, parameters_in_matrix
from .algebra.matrices import SINGULAR_HINT
from .branches import Branch, Solved
from .constraints.whole import Constraints
from .discretisation import Discretisation
from .equations import Equations
from .given_data import GivenData
from .newton import Newton, NotConvergedError
from .norms import LARGE_SIZE, is_large
from .outputs.quantities import Quantities
from .stepping import Stepping

SolverChoice = Literal["auto", "direct", "multigrid"]
# One that is only compared with the truth needs no sign of its determinant, so multigrid pays sooner. A rough
# one also starts from a coarser solution, and stops after a few digits.
Purpose = Literal["truth", "comparison", "rough"]

# Of the whole way. Three failures in a row, each quartering the step, mean a fold and not a hard spot.
SMALLEST_CONTINUATION_STEP = 1 / 256
# Ends a continuation that creeps. Steps double after a success, so one that goes well takes a tenth of
# this.
MAX_CONTINUATION_SOLVES = 60
# A direct solver takes over from failed multigrid up to this many times the usual limit: one uniform
# refinement in 3D, past which its factors outgrow a workstation.
DIRECT_FALLBACK_FACTOR = 8
# A smaller truth holds some tens of megabytes, which are not worth a search of the whole heap.
COLLECTED_UNKNOWNS = 10_000


class Truth:
    """Solves a problem at any input. Forms are compiled, and solvers built, once."""

    def __init__(
        self, problem: Problem, *, solver: SolverChoice = "auto", progress: bool = False
    ) -> None:
        require(isinstance(problem, Problem), f"An rbhpc.Problem is needed, not {problem!r:.80}.")
        require(
            solver in ("auto", "direct", "multigrid"),
            f"The solver must be 'auto', 'direct' or 'multigrid', not '{solver}'.",
        )
        self._problem, self._solver_choice = problem, solver
        self._keeps_straight_cells, self.has_ordered_corners = False, True
        self._stored_cells: Mesh | None = None
        self.purpose: Purpose = "truth"
        self.refinement = Refinement()
        # Once a run has found where its model ends, nothing beyond is solved for it.
        self.frontier: Frontier | None = None
        self._build()
        # So that an option that PETSc refuses is told at once.
        _ = self.newton
        self.progress = Progress(progress and self.comm.rank == 0)
        for name in problem.unused_parameters():
            self.progress.note(
                f"Warning: the problem does not use the parameter '{name}'. Is it misspelt?"
            )

    def _build(self) -> None:
        refinement = replace(self.refinement, domain=self.refinement.domain or self._stored_cells)
        self.statement = statement = self._problem.statement(self._keeps_straight_cells, refinement)
        self.discretisation = Discretisation(statement)
        self.comm, solver = self.discretisation.comm, self._solver_choice
        self.branch = Branch(statement.space, self, statement.load)
        vars(self).pop("terms", None)
        if self.refinement == Refinement():
            self.is_linear = not any(term.is_nonlinear for term in self.terms)
            self._in_matrix = parameters_in_matrix(statement, self.terms)
            self.has_multipliers = bool(multiplier_fields(statement, self.terms))
        self.constraints = Constraints(self.discretisation)
        self.equations = Equations(self.discretisation, self.constraints)
        self.quantities = Quantities(
            self.discretisation, self.constraints, self.equations, self.refinement.is_judge
        )
        self.stepping = Stepping(self.discretisation, self.constraints) if statement.time else None
        self._solved = self.stepping.equations if self.stepping else self.equations
        has_traces = any(field.conformity for field in statement.fields)
        self.suits_multigrid = solver != "direct" and not (self.has_multipliers or has_traces)
        is_early = self.purpose != "truth" and any(field.degree > 1 for field in statement.fields)
        is_worth_it = is_large(self.discretisation, self.discretisation.whole.slices, is_early)
        self._use_solver(solver == "multigrid" or (self.suits_multigrid and is_worth_it))
        self._is_anchored = False
        self._last: tuple[Array, Array] | None = None
        self.given = GivenData(self.discretisation)

    @cached_property
    def terms(self) -> list[Term]:
        return split(self.statement, self.statement.residual, is_tested=True)

    @cached_property
    def newton(self) -> Newton:
        parts = self.discretisation, self._solved, self.constraints
        return Newton(*parts, self.is_linear, self.uses_multigrid, self.purpose == "rough")

    def variant(self, refinement: Refinement, purpose: Purpose | None = None) -> "Truth":
        """The same problem, discretised otherwise."""
        # Earlier variants are in cycles, and Python's collector does not see their matrices' size.
        if self.constraints.unknown_count > COLLECTED_UNKNOWNS:
            gc.collect()
        other = copy.copy(self)
        other.refinement, other.purpose = refinement, purpose or self.purpose
        other._build()
        return other

    def follow_stored_cells(self, fingerprints: Mapping[str, str]) -> None:
        """What was stored with straight cells, or with their corners unordered, goes on with them."""
        domain = self.discretisation.domain
        if domain.twin and fingerprints.get("mesh") == domain.straight_fingerprint:
            self.progress.note(
                "The stored model has straight cells, which are kept. A new one would curve them."
            )
            self._keeps_straight_cells = True
            self._build()
        if fingerprints and "corners" not in fingerprints and self._feels_corners():
            self.has_ordered_corners = False
            # Only one rank's order can be found again.
            if self.comm.size == 1 and self._stored_cells is None:
                self._stored_cells = self.discretisation.domain.with_unordered_corners()
                self._build()

    def _feels_corners(self) -> bool:
        """Whether their order moves the quadrature points. Format 1 had nodal fields alone."""
        statement = self.statement
        integrated = (own.integrals for own in statement.quantities if isinstance(own, Integrated))
        rules = [own.rule for own in chain(statement.residual, statement.inertia, *integrated)]
        return (
            statement.domain.dimension == 3
            and any(rule.kind == "cell" and rule.degree > 2 for rule in rules)
            and not any(field.conformity for field in statement.fields)
        )

    def require_anchored(self, point: Array, vector: Array | None = None) -> None:
        """Refuse equations that leave a constant open. A direct solver may not notice, and return any."""
        if self._is_anchored or self.stepping or self.statement.mode_count:
            return
        self.discretisation.set_point(point)
        self.equations.jacobian(
            np.zeros(self.discretisation.whole.size) if vector is None else vector
        )
        if name := self.equations.floating_component():
            place = self.statement.space.describe(point) or "its fixed parameters"
            raise NumericalError(
                f"The equations are singular at {place}: they leave a constant in '{name}' open. "
                f"Add problem.zero_mean({name}), or boundary conditions that hold it."
            )
        self._is_anchored = True

    def solutions(self, point: Array, starts: Array | None = None) -> Array:
        """The solution as a row; or an eigenproblem's modes, with the signs of `starts`."""
        if (spectrum := self.quantities.spectrum) is None:
            return self.solve(point, None if starts is None else starts[0])[None]
        modes = spectrum.at(point, self.statement.mode_count).vectors[: self.statement.mode_count]
        overlaps = np.diag(self.discretisation.dot(modes, modes if starts is None else starts))
        return np.where(overlaps[:, None] < 0, -modes, modes)

    def announce(self) -> None:
        """Show the mesh's size in metres, so that a wrong length unit is seen at once."""
        mesh, count = self.discretisation.domain, self.constraints.unknown_count
        solver = "multigrid" if self.uses_multigrid else "direct solver"
        self.progress.note(f"Mesh: {mesh}. {count:,} unknowns; {solver}; ranks: {self.comm.size}.")

    def evaluate(self, mu: Inputs) -> dict[str, float]:
        """The outputs at one input."""
        self._follow_given_data()
        point = self.statement.space.points(mu)
        require(point.ndim == 1, "The truth takes one input at a time.")
        values = self.quantities.outputs(point, self.solve(point))
        if self.branch.doubt:
            warnings.warn(self.branch.doubt, FlaggedQueryWarning, stacklevel=2)
        self._warn_if_invalid(point[None], values[None])
        return {o.name: float(v) for o, v in zip(self.statement.outputs, values, strict=True)}

    def simulate(
        self, mu: Mapping[str, float], signals: Mapping[str, ArrayLike] | None = None
    ) -> dict[str, Array]:
        """The outputs after each time step. The arguments are those of `Model.simulate`."""
        self._follow_given_data()
        require(self.stepping, "The problem is steady: it has no time.")
        assert self.stepping is not None
        points = self.stepping.grid.history(self.statement.space, mu, signals or {})
        require(points.ndim == 2, "The truth takes one input at a time.")
        values = self.outputs_along(points).T
        self._warn_if_invalid(points[1:], values.T)
        return {o.name: row for o, row in zip(self.statement.outputs, values, strict=True)}

    def outputs_along(self, points: Array) -> Array:
        """A row for each step, from the points at every time from zero on."""
        assert self.stepping is not None
        solutions = self.stepping.march(points, self.stepping.initial(points[0]), self._time_step)
        return np.array(list(map(self.quantities.outputs, points[1:], solutions)))

    def solve_near(self, point: Array, start: Array) -> Array:
        """A steady solution by Newton's method alone, with no look at branches."""
        return self._newton_at(point, self.constraints.impose(start, point))

    def history(self, scenario: Array) -> list[Array]:
        """A transient problem's solutions, from time zero to the scenario's."""
        assert self.stepping is not None
        return self.stepping.solutions(scenario, self._time_step)

    @property
    def gains_by_leaving_errors(self) -> bool:
        return not (self.stepping or self.statement.mode_count) and self.newton.is_thrifty

    def solve(
        self, scenario: Array, start: Array | None = None, allowed_error: float = 0.0
    ) -> Array:
        """The solution vector: on the branch through the centre of the box, unless `branch` has a doubt.

        From a `start`, it may leave the `allowed_error`, relative to each field.
        """
        point = scenario[: len(self.statement.space)]
        where = self.statement.space.describe(point) or "its fixed parameters"
        require(np.isfinite(point).all(), f"The input is not finite: {where}.")
        if self.frontier and not self.frontier.holds(point):
            reason = self.frontier.describe(self.statement.space, point)
            raise NumericalError(f"At {where}, {reason}.")
        data = self.constraints.values(point)
        require(
            np.isfinite(global_max(self.comm, np.abs(data).max(initial=0))),
            f"The Dirichlet data is not finite at {where}.",
        )
        if self.stepping:
            return self.history(scenario)[-1]
        if self.statement.mode_count:
            return self.solutions(point)[0]
        start = None if start is None else self.constraints.homogeneous(start) + data
        try:
            if self.is_linear:
                self.require_anchored(point)
                guess = data if start is None else start
                self.branch.note_linear(solved := self.corrected(point, guess, False))
                solution = solved.solution
            else:
                solution = self.branch.solve(point, start, allowed_error)
                self.require_anchored(point, solution)
        except NotConvergedError as failure:
            # A start may be singular where the solution is not, as zero is for u³.
            guess = self.initial_guess(point)
            noise = np.random.default_rng(0).random(len(guess))
            self.require_anchored(point, guess + self.constraints.homogeneous(noise))
            raise NumericalError(
                f"The truth solve failed at {where}: {failure}. {self._advice(failure)}"
            ) from None
        self._last = point.copy(), solution
        if self.uses_multigrid:
            # A cold start or a continuation has built these, and most later solves need neither.
            for field in self.constraints.fields:
                field.release_solver()
            release_freed()
        return solution

    def initial_guess(self, point: Array) -> Array:
        if self.is_linear:
            return self.constraints.values(point)
        guess = self.constraints.impose_smoothly(self.discretisation.initial_values(point), point)
        return self.equations.with_integrals(guess, point)

    def _time_step(self, point: Array, start: Array, load: Array) -> Array:
        key = point[self._in_matrix].tobytes() if self.is_linear else None
        try:
            return self._newton_at(point, start, load, key=key)
        except NotConvergedError as failure:
            where = self.statement.space.describe(point)
            raise NumericalError(
                f"The time step failed at {where}: {failure}. Take more steps."
            ) from None

    def corrected(
        self, point: Array, start: Array, must_contract: bool, allowed_error: float = 0.0
    ) -> Solved:
        found = self._newton_at(point, start, 0.0, must_contract, allowed_error=allowed_error)
        return self._signed(point, found)

    def from_cold(self, point: Array) -> Solved:
        """From the fields' `initial`; where Newton fails from that, by any continuation that works."""
        guess = self.initial_guess(point)
        try:
            return self.corrected(point, guess, must_contract=False)
        except NotConvergedError as failure:
            if failure.in_linear_solver and self.uses_multigrid:
                raise
            self.progress.note(f"From a cold start {failure}; trying continuation.")
            for origin, solution in self._origins(point, guess):
                with suppress(NotConvergedError):
                    return self._signed(point, self._continue(origin, solution, point))
            raise

    def release_solver(self) -> None:
        """Free its factors or its multigrid until the next solve."""
        if (newton := vars(self).pop("newton", None)) is not None:
            newton.destroy()
            release_freed()

    def field_norms(self, vector: Array) -> Array:
        return self.equations.field_norms(vector)

    def _warn_if_invalid(self, points: Array, outputs: Array) -> None:
        space, validity = self.statement.space, self.statement.validity
        reasons = (validity.reasons(space, *pair) for pair in zip(points, outputs, strict=True))
        if reason := next(filter(None, reasons), None):
            message = f"This is outside the range in which the model is valid: {reason}."
            warnings.warn(message, FlaggedQueryWarning, stacklevel=3)

    def _signed(self, point: Array, solution: Array) -> Solved:
        return Solved(point.copy(), solution, self.newton.determinant_sign(solution))

    def _follow_given_data(self) -> None:
        """As in Firedrake, a Constant or a Function that is assigned anew counts from then on."""
        if self.given.has_changed():
            self._build()

    def _origins(self, point: Array, guess: Array) -> Iterator[tuple[Array, Array]]:
        """Where continuation may begin: a known solution, or the guess with its residual as a load."""
        if self._last is not None:
            yield self._last
        yield point, guess
        centre = self.statement.space.centre
        yield centre, self.initial_guess(centre)

    def _continue(self, origin: Array, solution: Array, point: Array) -> Array:
        """Move the parameters from `origin` to `point`, while the starting residual fades out."""
        self.discretisation.set_point(origin)
        load = self.equations.residual(solution)
        reached, step = 0.0, 0.25
        for _ in range(MAX_CONTINUATION_SOLVES):
            target = min(1.0, reached + step)
            between = point if target == 1 else origin + target * (point - origin)
            start = self.constraints.impose_smoothly(solution, between)
            try:
                solution = self._newton_at(between, start, (1 - target) * load)
            except NotConvergedError:
                step /= 4
                if step < SMALLEST_CONTINUATION_STEP:
                    raise
                continue
            if target == 1:
                return solution
            reached, step = target, 2 * step
        raise NotConvergedError("continuation made too little progress")

    def _newton_at(
        self,
        point: Array,
        start: Array,
        load: Array | float = 0.0,
        must_contract: bool = False,
        key: bytes | None = None,
        allowed_error: float = 0.0,
    ) -> Array:
        def attempt() -> Array:
            if self.newton.is_spoilt:
                self._use_solver(self.uses_multigrid)
            return self.newton.solve(start, load, must_contract, key, allowed_error)

        self.discretisation.set_point(point)
        try:
            return attempt()
        except NotConvergedError as failure:
            limit = DIRECT_FALLBACK_FACTOR * LARGE_SIZE[self.statement.domain.dimension]
            can_fall_back = self.uses_multigrid and self.discretisation.whole.global_size <= limit
            if not (failure.in_linear_solver and can_fall_back):
                raise
            self.progress.note(f"With multigrid {failure}; using the direct solver from here on.")
            self._use_solver(multigrid=False)
            return attempt()

    def _use_solver(self, multigrid: bool) -> None:
        self.uses_multigrid = multigrid
        vars(self).pop("newton", None)

    def _advice(self, failure: NotConvergedError) -> str:
        if failure.in_linear_solver and self.uses_multigrid:
            return (
                "Multigrid suffers from flat cells and indefinite forms: improve the mesh, raise "
                "-ksp_max_it, or set truth.solver=direct if memory allows."
            )
        if failure.in_linear_solver or self.is_linear:
            return f"The matrix may be singular. {SINGULAR_HINT}"
        return self.branch.doubt or (
            "There may be no solution at this input; or give the fields a better `initial` value."
        )
