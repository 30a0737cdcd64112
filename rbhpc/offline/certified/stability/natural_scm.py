"""Train the natural-norm SCM of an inf-sup constant: see `NaturalNormBound`.

Where an anchor's supremizers no longer suit an input, that input becomes an anchor. Otherwise it gives the
anchor's linear program a constraint.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ....core.arrays import Array
from ....core.errors import NumericalError
from ....core.expressions import Expr
from ....core.parallel import split_rows
from ....online.machine.builder import Builder
from ....online.reductions.linear.stability import Constraints, NaturalNormBound
from ....truth.algebra.natural_norms import End, NaturalNorm, Operator
from ...greedy import Greedy
from ...run.context import Run, point_name
from ...run.journal import Record
from .scm import SHORTFALL, stage_name, with_fresh_checks

# What the linear program may lose by default. With a tighter gap, constraints multiply and gain little,
# for the anchor's supremizers lose as much again.
USUAL_GAP = 0.6
# An input whose ratio is below this gets an anchor of its own.
LEAST_RATIO = 0.3
# A new anchor finds the ratio's range along each direction that could take this much from it otherwise.
LEAST_REACH = 0.05
# Eigenproblems for each step of offline.max_scm_size, which is meant for one anchor.
WORK_PER_STEP = 8
# Of that work: from here on, the run is given up if the share of the box that has a bound lags far behind.
FIRST_FORECAST, LAG = 0.1, 3
# The anchor's own ratio is 1. This keeps constraints that rest on it true and feasible, despite round-off.
OWN_MARGIN = 1e-6


class GivenUpError(NumericalError):
    """The SCM would not cover the box with the work that it may do."""


@dataclass(eq=False)
class Cell:
    """An anchor's constraints, in ratios; and the terms' ratios of the functions that met them."""

    name: str
    thetas: Array
    norm: NaturalNorm
    inf_sup: float
    rows: list[Array] = field(default_factory=list)
    limits: list[float] = field(default_factory=list)
    quotients: list[Array] = field(default_factory=list)

    def constraints(self, sizes: Array) -> Constraints:
        """Times the anchor's constant, so that they bound the query's."""
        rows, weighted = np.reshape(self.rows, (-1, len(sizes))), self.thetas * sizes**2
        # The anchor's own part of each row is known. Left in, it would make the rows nearly parallel.
        shares = rows @ weighted / (self.thetas @ weighted)
        rows = np.vstack([self.thetas, -self.thetas, rows - np.outer(shares, self.thetas)])
        limits = np.append([1, -1], self.limits - shares) - OWN_MARGIN * np.abs(
            np.append([1, 1], shares)
        )
        return Constraints(-sizes, sizes, rows, self.inf_sup * limits)


class NaturalScm:
    """The greedy's approximation. `cost` gives the operator's θ at points.

    Its records go by `name` and `thetas`. `check` may refuse an input at which an eigenproblem is to be
    solved. With `may_give_up`, a forecast that the box will not be covered raises `GivenUpError`.
    """

    def __init__(
        self,
        run: Run,
        name: str,
        thetas: Sequence[Expr],
        operator: Operator,
        cost: Callable[[Array], Array],
        check: Callable[[Array], None] = lambda _: None,
        may_give_up: bool = True,
    ) -> None:
        self._run, self._operator, self._cost, self._check = run, operator, cost, check
        self._stage = stage_name(f"natural {name}", thetas)
        self._tolerance, self._may_give_up = run.settings.scm_tolerance or USUAL_GAP, may_give_up
        self._cells: list[Cell] = []
        self._tried: list[Array] = []
        self._work, self._budget = 0, WORK_PER_STEP * run.settings.max_scm_size
        run.progress.note(f"Enclosing the norms of {len(operator.terms)} terms.")
        units = np.eye(len(operator.terms))
        self.sizes = run.remembered(
            f"{self._stage}/sizes", lambda: {"sizes": np.array(list(map(operator.size, units)))}
        )["sizes"]

    def trained(self) -> NaturalNormBound:
        greedy = Greedy(
            self._run, self._stage, self, self._run.training, self._budget, may_repeat=True
        )
        with_fresh_checks(self._run, greedy, self.scores, self._tolerance)
        if self._work >= self._budget:
            self._run.warn(SHORTFALL)
        return self.bound()

    def bound(self) -> NaturalNormBound:
        cells = tuple(cell.constraints(self.sizes) for cell in self._cells)
        return NaturalNormBound(self._directions([cell.thetas for cell in self._cells]), cells)

    def bounds(self, points: Array) -> tuple[Array, Array]:
        """Of the ratio: from below, and from above."""
        costs, bound = self._cost(points), self.bound()
        code, owners = Builder(costs.shape[1]), (costs @ bound.directions.T).argmax(axis=1)
        program, order = (
            code.finish([bound.write_least(code, code.inputs)]),
            np.argsort(owners, kind="stable"),
        )
        lower, upper = np.empty((2, len(points)))
        lower[order] = split_rows(self._run.comm, lambda share: program.run(share)[0], costs[order])
        for index, cell in enumerate(self._cells):
            own = owners == index
            lower[own] /= cell.inf_sup
            upper[own] = (costs[own] @ np.transpose(cell.quotients)).min(axis=1)
        scales = self._scales(costs, np.array([cell.thetas for cell in self._cells])[owners])
        return lower / scales, upper / scales

    def scores(self, points: Array) -> Array:
        lower, upper = self.bounds(points)
        share, done = float((lower > 0).mean()), self._work / self._budget
        if (
            self._may_give_up
            and len(points) >= len(self._run.training)
            and done >= FIRST_FORECAST
            and LAG * share < done
        ):
            raise GivenUpError(
                f"after {self._work} eigenproblems it covers {100 * share:.2g} % of the box"
            )
        scores = np.where(upper > LEAST_RATIO, 1 - lower / upper.clip(min=LEAST_RATIO), np.inf)
        # Until there is another anchor, a second try at an input would gain nothing.
        for point in self._tried:
            scores[(points == point).all(axis=1)] = 0
        return scores

    def is_accurate(self, scores: Array) -> bool:
        return bool(scores.max() <= self._tolerance) or self._work >= self._budget

    def extend(self, points: Array, scores: Array) -> None:
        for point, score in zip(points, scores, strict=True):
            self._check(point)
            (thetas,) = self._cost(point[None])
            try:
                if not (np.isfinite(score) and self._constrain(point, thetas)):
                    self._add_anchor(point, thetas)
                    self._tried.clear()
            except NumericalError as error:
                raise NumericalError(f"At {self._run.space.describe(point)}: {error}") from None
            self._tried.append(point)
            row = {"anchors": len(self._cells), "eigenproblems": self._work}
            self._run.report(
                "stability",
                row | {"gap before": float(score) if np.isfinite(score) else None},
                point,
            )

    def _constrain(self, point: Array, thetas: Array) -> bool:
        """Whether the nearest anchor suits it."""
        cell = self._cells[
            int(np.argmax(self._directions([own.thetas for own in self._cells]) @ thetas))
        ]
        self._learn(cell, point_name(point), lambda: thetas[None], (1,))
        return bool(
            cell.limits[-1]
            > LEAST_RATIO * self._scales(thetas, cell.thetas) * (1 - self._tolerance / 2)
        )

    def _add_anchor(self, point: Array, thetas: Array) -> None:
        def solve() -> Record:
            limit = NaturalNorm(self._operator, thetas, self.sizes).inf_sup()
            return {"thetas": thetas, "limit": np.array(limit)}

        # The records are for the θ that they were made with, which a nonlinear problem's basis may change.
        found = self._run.remembered(name := f"{self._stage}/at/{point_name(point)}", solve)
        thetas, inf_sup = found["thetas"], float(found["limit"])
        norm = NaturalNorm(self._operator, thetas, self.sizes)
        if not inf_sup > 0:
            raise NumericalError("The problem is singular, or too nearly so for double precision.")
        self._work += 1
        self._cells.append(cell := Cell(name, thetas, norm, inf_sup))
        self._learn(cell, "ranges", partial(self._main_directions, cell), (1, -1))
        # Any function has the ratio 1 at the anchor. This stands for one until a real one is known.
        cell.quotients = cell.quotients or [
            thetas * self.sizes**2 / ((thetas * self.sizes) ** 2).sum()
        ]

    def _main_directions(self, cell: Cell) -> Array:
        """In which the θ of its training inputs leave the anchor's, each as far as they do."""
        costs, directions = (
            self._cost(self._run.training),
            self._directions([own.thetas for own in self._cells]),
        )
        own = costs[(costs @ directions.T).argmax(axis=1) == len(directions) - 1] * self.sizes
        anchor = cell.thetas * self.sizes
        own = (
            np.vstack([own / np.c_[np.abs(own @ anchor / (anchor @ anchor)) + 1e-300], anchor])
            - anchor
        )
        axes = np.linalg.svd(own, full_matrices=False)[2]
        axes = axes * np.c_[np.abs(own @ axes.T).max(axis=0)]
        return axes[np.abs(axes).sum(axis=1) > LEAST_REACH * cell.inf_sup] / (self.sizes + 1e-300)

    def _learn(
        self, cell: Cell, name: str, directions: Callable[[], Array], signs: tuple[int, ...]
    ) -> None:
        def solve() -> Record:
            rows = directions()
            ends: list[End] = [
                end for row in rows for end in cell.norm.ends(row, cell.inf_sup, signs)
            ]
            return {
                "rows": (rows[:, None] * np.c_[list(signs)]).reshape(-1, len(self.sizes)),
                "limits": np.array([end.limit for end in ends]),
                "quotients": np.reshape([end.quotients for end in ends], (-1, len(self.sizes))),
            }

        found = self._run.remembered(f"{cell.name}/{name}", solve)
        cell.rows += list(found["rows"])
        cell.limits += found["limits"].tolist()
        cell.quotients += list(found["quotients"])
        self._work += len(found["rows"])

    def _directions(self, anchors: list[Array]) -> Array:
        """Each term counts by its norm, and an operator's own scale does not."""
        weighted = np.array(anchors) * self.sizes
        return weighted * self.sizes / np.linalg.norm(weighted, axis=1, keepdims=True)

    def _scales(self, thetas: Array, anchors: Array) -> Array:
        """An operator that is smaller than its anchor's has smaller ratios, and is served no worse."""
        sizes = (np.linalg.norm(own * self.sizes, axis=-1) for own in (thetas, anchors))
        return np.minimum(np.divide(*sizes), 1)
