"""The offline stage for eigenvalues: a greedy basis of modes, whose inputs also tell the gaps."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core import sampling
from ...core.arrays import Array
from ...core.errors import require
from ...core.expressions import bind, evaluate, evaluate_at, symbol
from ...core.extremes import corners
from ...core.parallel import global_sum, split_rows
from ...online.model import Model
from ...online.reductions.interface import Output
from ...online.reductions.linear.modal import Gaps, ModalReduction
from ...online.reductions.linear.stability import RatioBound
from ...problem.proofs.dependencies import probe_points
from ...problem.split import split
from ...problem.statement import Eigenvalue
from ...truth.algebra.rounding import SingularError
from ...truth.solution_norm import ENERGY_AT_CENTRE
from ..greedy import Greedy
from ..product import Product, validation_record
from ..run.context import VALIDATION_SEED_OFFSET, Run, point_name
from ..scales import OutputScales
from .affine import AffineProblem
from .reduce import VALIDATION_SAFETY
from .setting import Setting
from .stability.choice import MAX_CORNERS, certify
from .stability.closed_forms import DoesNotApplyError, min_theta, tensor
from .stability.mass_shift import shifted
from .stability.norms import Norms
from .sums import Sum
from .system import SystemBuilder

# A query works with twice the wanted modes and so many more. The wanted ones then converge in a dozen
# rounds, and a gap is found above them even if the ratio bounds lose half of it.
SPARE_MODES = 3
# Of a mode's norm. A spare one only has to tell where its eigenvalue lies, to a percent.
SPARE_ACCURACY = 0.1
# Of the root of the tolerance, for an eigenvalue has the square of its mode's error. The bound is wider.
WANTED_ACCURACY = 0.01
# The solver's own error, when it is normalised, must not put a curl's gradients into the basis.
FINEST_ACCURACY = 1e-7
# Of an eigenvalue that gives a gap: far above the solver's error.
GAP_MARGIN = 1e-8
# Of the last spare eigenvalue. A lowest one under this is all but zero, and the shift is this much.
SHIFT_SHARE = 0.05
# Of validation: all of them, up to three parameters.
CORNERS = 8


def reduce_modal(run: Run) -> Product:
    basis = ModalBasis(run)
    outcome = Greedy(run, "modes", basis, run.training, run.settings.max_size).iterate()
    if basis.has_gaps and outcome not in ("tolerance", "stopped") and run.settings.method == "auto":
        basis.has_gaps = False
        if basis.is_accurate(basis.scores(run.training)):
            run.warn(
                "The gap above the eigenvalues is not known everywhere, so the errors are estimates."
            )
            outcome = "tolerance"
        else:
            basis.has_gaps = True
    model, validation = basis.model(), dict[str, Any]()
    if not basis.has_gaps:
        model, validation = _calibrated(run, basis, model)
    return Product(
        model, basis.stiffness.stored_vectors(basis.builder.basis.vectors), outcome, validation
    )


class ModalBasis:
    """The greedy's approximation."""

    def __init__(self, run: Run) -> None:
        self._run, statement = run, run.statement
        assert run.truth.quantities.spectrum is not None
        self._spectrum, self._count = run.truth.quantities.spectrum, statement.mode_count
        self._width = 2 * self._count + SPARE_MODES
        central = self.eigenvalues(run.space.centre)
        self._width = max(min(self._width, len(central) - 1), self._count)
        side = run.variant()
        with run.stages.measure("assembly"):
            plain, self._mass = (
                AffineProblem(side),
                AffineProblem(side, split(statement, statement.mass, True)),
            )
        require(
            not self._spectrum.skips_zeros or len(self._mass.operator) == 1,
            "With an H(curl) or H(div) field, the second form of an eigenproblem may vary only by a factor, "
            "and the domain may not move. Other inputs' modes would put false eigenvalues near zero.",
        )
        with run.stages.measure("stability"):
            self._shift = self._choose_shift(plain, central)
            self.stiffness = shifted(plain, self._mass, self._shift)
            self._certificate = certify(side, self.stiffness, coercive_only=True)
            self._mass_bound = self._certify_mass(side)
        is_known = (
            self._certificate.anchored_at
            and self._mass_bound
            and plain.is_exact
            and self._mass.is_exact
        )
        require(
            is_known or run.settings.method != "certified",
            "The eigenvalues have no bound: their forms are no sums of semidefinite terms that separate.",
        )
        self.has_gaps = bool(is_known) and run.settings.method != "estimate"
        setting = Setting(run, self.stiffness, self._certificate)
        self.builder = SystemBuilder(setting, "modes", Sum(), mass=self._mass)
        self._anchors: list[Array] = []

    def eigenvalues(self, point: Array) -> Array:
        def solve() -> dict[str, Array]:
            with self._run.stages.measure("truth solves"):
                return {
                    "values": self._spectrum.at(point, 2 * self._count + SPARE_MODES + 1).values
                }

        return self._run.remembered(f"eigenvalues/{point_name(point)}", solve)["values"][
            : self._width + 1
        ]

    def model(self) -> Model:
        builder, quantities = self.builder, self._run.statement.quantities
        reduction = ModalReduction(
            self.stiffness.thetas,
            self._mass.thetas,
            self._shift,
            self._certificate.plain_stability,
            builder.system(),
            builder.tested_round_off(builder.basis.vectors),
            tuple(own.index for own in quantities if isinstance(own, Eigenvalue)),
            self._width,
            self._gaps() if self.has_gaps else None,
        )
        return Model(self._run.space, self._run.outputs, reduction)

    def scores(self, points: Array) -> Array:
        compiled, count = self.model().compiled, len(self._run.outputs)
        rows = split_rows(
            self._run.comm, lambda share: compiled.evaluate(share, threads=1).rows.T, points
        )
        values, errors = rows[:, :count], rows[:, count : 2 * count]
        scales = OutputScales.in_run(self._run, np.nan_to_num(values))
        # An output that is zero everywhere, as a free body's first eigenvalue, has no relative error.
        return (errors / scales.at(values))[:, values.any(axis=0)].max(
            axis=1, initial=0
        ) * self._run.weights(points)

    def is_accurate(self, scores: Array) -> bool:
        return bool(scores.max() <= self._run.settings.tolerance)

    def extend(self, points: Array, scores: Array) -> None:
        run, basis, (point,) = self._run, self.builder.basis, points
        wanted = max(WANTED_ACCURACY * run.settings.tolerance**0.5, FINEST_ACCURACY)
        self.eigenvalues(point)
        self._anchors.append(point)
        for index in range(self._width):
            name = f"mode/{point_name(point)}@{index}"
            mode = run.remembered_solve(name, partial(self._mode, point, index))[
                self.stiffness.is_free
            ]
            missed = (
                mode
                - global_sum(run.comm, basis.vectors @ basis.product.apply(mode)) @ basis.vectors
            )
            if basis.norm(missed) > (
                wanted if index < self._count else SPARE_ACCURACY
            ) * basis.norm(mode):
                self.builder.add(mode)
        run.report(
            "modes",
            {
                "modes": len(basis),
                "bound before": None if np.isnan(scores[0]) else float(scores[0]),
            },
            point,
        )

    def _mode(self, point: Array, index: int) -> Array:
        return self._spectrum.at(point, self._width).vectors[index]

    def _choose_shift(self, plain: AffineProblem, central: Array) -> float:
        """Zero if the first form is well above zero by itself, in some corners. `certify` proves the rest."""
        run, shift = self._run, SHIFT_SHARE * float(np.abs(central).max())
        if self._spectrum.skips_zeros:
            return float(central[0])
        points = np.vstack([run.space.centre, probe_points(run.space, 0, MAX_CORNERS)])

        def is_positive(own: float) -> bool:
            norms = Norms(run, shifted(plain, self._mass, own), ENERGY_AT_CENTRE)
            return all(norms.pencil.count_below(norms.energy(point), 0.0) == 0 for point in points)

        if is_positive(-shift * SHIFT_SHARE**3):
            return 0.0
        while not is_positive(shift / 2):
            shift *= 2
        return shift

    def _certify_mass(self, side: Run) -> Callable[[Array], RatioBound] | None:
        norms = Norms(side, self._mass, ENERGY_AT_CENTRE)
        for attempt in (min_theta, tensor):
            with suppress(DoesNotApplyError, SingularError):
                return attempt(side.variant(anchors=1), self._mass, norms).anchored_at
        return None

    def _gaps(self) -> Gaps:
        assert self._certificate.anchored_at and self._mass_bound
        points = np.array(self._anchors)
        # A mesh may have no further eigenvalue. The last is then a lower limit too.
        rows = [
            np.pad(own, (0, self._width + 1 - len(own)), "edge")
            for own in map(self.eigenvalues, points)
        ]
        mass = self._mass_bound(points)
        defects = (np.abs(evaluate_at(self._mass.thetas, points)) * mass.defects.T).sum(
            axis=1, keepdims=True
        )
        values = (np.array(rows) + self._shift) * (1 - GAP_MARGIN) / (1 + defects)
        return Gaps(self._certificate.anchored_at(points), mass, values)


def _calibrated(run: Run, basis: ModalBasis, model: Model) -> tuple[Model, dict[str, Any]]:
    """Widen the estimate, and give it a floor, by what it misses at unseen inputs."""
    seed = run.settings.seed + VALIDATION_SEED_OFFSET
    drawn = run.likelihood.mixed(sampling.random(run.space, run.settings.validation_size, seed))
    points = np.vstack([drawn, corners(run.space, CORNERS, seed)])
    run.progress.note(f"Validating on {len(points)} unseen inputs.")
    reduction = model.reduction
    assert isinstance(reduction, ModalReduction)
    solved = []
    for batch in run.batches(points):
        solved += [(point, basis.eigenvalues(point)[list(reduction.modes)]) for point in batch]
    points, exact = (
        np.reshape([p for p, _ in solved], (-1, len(run.space))),
        np.reshape([x for _, x in solved], (len(solved), len(reduction.modes))),
    )
    reduction = replace(reduction, safety=VALIDATION_SAFETY)
    bare = Model(
        run.space,
        tuple(Output(f"mode{n}", symbol("quantity", n)) for n in range(exact.shape[1])),
        reduction,
    )
    rows = bare.compiled.evaluate(points).rows
    lows, highs = np.split(rows[2 * exact.shape[1] : 4 * exact.shape[1]].T, 2, axis=1)
    misses = np.maximum(lows - exact, exact - highs) / (exact + reduction.shift)
    floor = VALIDATION_SAFETY * float(np.nanmax(misses, initial=0))
    model = replace(model, reduction=replace(reduction, floor=run.comm.bcast(floor)))
    unseen = [
        (
            point,
            np.array(
                [
                    evaluate(o.expression, bind("parameter", point) | bind("quantity", row))
                    for o in run.outputs
                ]
            ),
        )
        for point, row in solved
    ]
    return model, validation_record(model, unseen)
