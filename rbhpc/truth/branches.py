"""Keep a steady problem's solutions on one branch: that through the centre of the box.

A step along it counts if Newton's method contracts from the prediction, so that no other solution
is as near, and if the Jacobian's determinant keeps its sign.
"""

from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from ..core.arrays import Array
from ..core.errors import NumericalError
from ..core.parameters import ParameterSpace
from .constraints.whole import Constraints
from .newton import NEGLIGIBLE_FIELD, NotConvergedError

# Of the way from the centre. Ten halvings tell a fold from a bend that is a few percent wide.
SMALLEST_STEP = 1 / 1024
# At a kink in the equations, Newton may not contract for any step. After so many, following is given up.
MAX_ROUGH_STEPS = 3
# Of a field's whole way. A smallest step that covers more has jumped: a square root covers 3 %.
JUMP = 0.1
# Steps double after a success, so this allows for several full descents to the smallest one.
MAX_STEPS = 100
# Of a load: where following it begins. Heating and most other nonlinearities are then a hundredth.
LIGHT_LOAD = 0.1
# Of the way to a load: how well its fold is located, and the least that is allowed of the way that is left.
FOLD_STEP, FOLD_SHARE = 1 / 256, 1 / 8
# A branch whose slope grows by this much in a step is nearing a fold, so the next step is shorter.
STEEPENING = 1.5


class BranchEndError(NumericalError):
    """There is no solution, for the branch from a light load ends at `load`."""

    load: float


class Solved(NamedTuple):
    """`sign` is that of the Jacobian's determinant, or 0 where the solver does not tell it."""

    point: Array
    solution: Array
    sign: int


class Solver(Protocol):
    constraints: Constraints

    def corrected(
        self, point: Array, start: Array, must_contract: bool, allowed_error: float = 0.0
    ) -> Solved: ...

    def from_cold(self, point: Array) -> Solved: ...

    def initial_guess(self, point: Array) -> Array: ...

    def field_norms(self, vector: Array) -> Array: ...


class Branch:
    """`doubt` tells, after a solve, why its solution may lie on another branch."""

    def __init__(self, space: ParameterSpace, solver: Solver, load: int | None = None) -> None:
        """With the column of a `load`, the branch is instead the one that comes from a light load."""
        self._space, self._solver, self._load = space, solver, load
        self._origin: Solved | None = None
        self._has_sought_origin = False
        # Of a loaded problem: the way in which the origin has left the initial values.
        self._heading: Array = np.zeros(0)
        self.doubt: str | None = None

    def solve(self, point: Array, start: Array | None, allowed_error: float = 0.0) -> Array:
        """A `start` is trusted to lie on the branch. Only a solve from there may leave the error."""
        self.doubt, near = None, None
        if start is not None:
            with suppress(NotConvergedError):
                near = self._solver.corrected(point, start, True, allowed_error)
        if near is not None and not near.sign:
            return near.solution
        if self._load is not None:
            return self._loaded(point, near).solution
        origin = self._find_origin(point)
        if near is not None and (origin is None or near.sign * origin.sign >= 0):
            return near.solution
        found = origin and self._follow(origin, point)
        if found is None and start is not None:
            with suppress(NotConvergedError):
                found = near or self._solver.corrected(point, start, must_contract=False)
        found = found or self._solver.from_cold(point)
        self._origin = self._origin or found
        return found.solution

    def note_linear(self, solved: Solved) -> None:
        """A linear problem has one solution or none, but its box may hold a resonance."""
        self._origin, self.doubt = self._origin or solved, None
        if solved.sign * self._origin.sign < 0:
            first, last = (self._space.describe(item.point) for item in (self._origin, solved))
            self.doubt = (
                f"The box holds a resonance: the matrix turns singular between {first} and {last}."
            )

    def _loaded(self, point: Array, near: Solved | None) -> Solved:
        if near and self._origin and self._continues(self._origin, self._heading, near):
            return near
        light = point.copy()
        light[self._load] *= LIGHT_LOAD
        self._origin = self._solver.from_cold(light)
        self._heading = self._origin.solution - self._solver.initial_guess(light)
        if near and self._continues(self._origin, self._heading, near):
            return near
        return self._ramp(self._origin, point)

    def _ramp(self, origin: Solved, point: Array) -> Solved:
        """Raise the load to the point's. Near a fold each solve halves the way that is left to it."""
        if np.array_equal(point, origin.point):
            return origin
        here, reached, step, slope = origin, 0.0, 1.0, 0 * origin.solution
        heading, is_steepening = self._heading, False
        for _ in range(MAX_STEPS):
            step = min(step, 1 - reached)
            there = self._between(origin, point, reached + step)
            start = self._solver.constraints.impose_smoothly(here.solution + step * slope, there)
            is_fine = step <= min(FOLD_STEP, max(FOLD_SHARE * (1 - reached), SMALLEST_STEP))
            # At a kink, as a table has, Newton need not contract.
            found, _ = self._step(there, start, is_fine and not is_steepening)
            if found is None or not self._continues(here, heading, found):
                if is_fine and found is None and not is_steepening:
                    raise NotConvergedError(
                        "Newton fails as the load rises, though no fold is near"
                    )
                if is_fine:
                    raise self._end(point, there)
                step /= 2
                continue
            if reached + step == 1:
                return found
            before, slope = self._solver.field_norms(slope), (found.solution - here.solution) / step
            is_steeper = self._solver.field_norms(slope) > STEEPENING * before
            is_steepening = bool(reached and (is_steeper & (before > 0)).any())
            here, reached, heading = found, reached + step, slope
            step = max(step * (0.5 if is_steepening else 2), SMALLEST_STEP)
        raise NotConvergedError("raising the load made too little progress")

    def _continues(self, here: Solved, heading: Array, found: Solved) -> bool:
        """Past a pole the determinant may keep its sign, but a field jumps against its `heading`."""
        norms, change = self._solver.field_norms, found.solution - here.solution
        is_backwards, sizes = (
            norms(change + heading) < norms(change - heading),
            norms(here.solution),
        )
        is_jump = norms(change) > sizes + NEGLIGIBLE_FIELD * sizes.max()
        return found.sign * here.sign >= 0 and not (is_backwards & is_jump).any()

    def _end(self, point: Array, last: Array) -> BranchEndError:
        assert self._load is not None
        load = self._space.parameters[self._load]
        limit = f"{load.name} = {last[self._load]:.3g} {load.unit}".rstrip()
        error = BranchEndError(
            f"There is no steady solution at {self._space.describe(point)}. It runs away, at a fold or "
            f"without bound, as {load.name} rises: with the other inputs as they are, the limit is {limit}."
        )
        error.load = float(last[self._load])
        return error

    def _find_origin(self, point: Array) -> Solved | None:
        """Where the centre has no solution, the first input that has one takes its place."""
        if not self._has_sought_origin:
            self._has_sought_origin = True
            try:
                self._origin = self._solver.from_cold(self._space.centre)
            except NotConvergedError:
                if np.array_equal(point, self._space.centre):
                    raise
        return self._origin

    def _follow(self, origin: Solved, point: Array) -> Solved | None:
        """None if the branch cannot be followed that far."""
        if np.array_equal(point, origin.point):
            return origin
        here, reached, step, slope = origin, 0.0, 1.0, 0 * origin.solution
        way, rough = 0 * self._solver.field_norms(slope), []
        for _ in range(MAX_STEPS):
            step = min(step, 1 - reached)
            is_smallest, there = step <= SMALLEST_STEP, self._between(origin, point, reached + step)
            start = self._solver.constraints.impose_smoothly(here.solution + step * slope, there)
            found, is_rough = self._step(there, start, is_smallest)
            if found is None or found.sign * origin.sign < 0:
                if is_smallest:
                    self._doubt("ends" if found is None else "has a singular Jacobian", there)
                    return None
                step = max(step / 2, SMALLEST_STEP)
                continue
            change = found.solution - here.solution
            way = way + (moved := self._solver.field_norms(change))
            if is_rough:
                # A solution that grows from nothing at the origin may do so at any rate.
                rough.append((there, moved * (reached > 0)))
            here, reached, slope = found, reached + step, change / step * (not is_rough)
            step *= 2
            if reached == 1 or len(rough) > MAX_ROUGH_STEPS:
                break
        for there, moved in rough if reached == 1 else ():
            if (moved > JUMP * way).any():
                self._doubt("jumps", there)
        return here if reached == 1 else None

    def _step(self, point: Array, start: Array, is_smallest: bool) -> tuple[Solved | None, bool]:
        """The solution, and whether Newton reached it without contracting, as a smallest step may."""
        for is_rough in (False, True)[: 1 + is_smallest]:
            with suppress(NotConvergedError):
                return self._solver.corrected(point, start, must_contract=not is_rough), is_rough
        return None, False

    def _between(self, origin: Solved, point: Array, share: float) -> Array:
        if share == 1:
            return point
        is_log = np.array([p.scale == "log" for p in self._space.parameters])
        is_log &= (point > 0) & (origin.point > 0)
        ratios = np.where(is_log, point, 1) / np.where(is_log, origin.point, 1)
        straight = origin.point + share * (point - origin.point)
        return np.where(is_log, origin.point * ratios**share, straight)

    def _doubt(self, event: str, point: Array) -> None:
        self.doubt = (
            f"The problem may have several solutions: the branch through the centre of the box "
            f"{event} near {self._space.describe(point)}. Beyond that, an answer may be on any branch."
        )
