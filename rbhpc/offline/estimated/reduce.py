"""The offline stage for models with an error estimate: sample, validate, compress, calibrate."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.errors import NumericalError
from ...core.parallel import on_root
from ...online.model import Model
from ...online.reductions.nonlinear.estimated import EstimatedReduction
from ...online.reductions.nonlinear.system import ReducedSystem
from ..greedy import Greedy
from ..product import Product, validation_record
from ..run.context import InterruptedWorkError, Run
from ..scales import OutputScales
from .calibration import with_estimate
from .compression import Compressor, Level
from .frontier import RECORD, BeyondRangeError, find_frontier
from .monotone import monotone_bound
from .peak_boxes import with_covers
from .sampler import INSTANTS, SCORED_BY_QUADRATURE, Sampler, Trial
from .solutions import Solutions, solve
from .transform import state_maps
from .validation import Validation

# Shares of the tolerance, against the full system. With what validation leaves that one, they add up to
# under one, and the richer system is a digit better than the one that it checks.
SYSTEM_ACCURACY = 0.7
RICHER_ACCURACY = 0.05
# A quadrature's points grow with the square of its basis, so a whole digit would cost five times the system.
RICHER_ACCURACY_BY_QUADRATURE = 0.2
# Newton converges quadratically, so a last step of this share of √tolerance leaves no trace.
NEWTON_SHARE = 0.03
# Each candidate size is solved at all of them, so they set the time of the compression. Twice the
# default training set.
MAX_COMPRESSION_POINTS = 4000
# The same in time, where each costs its steps.
MAX_COMPRESSION_HISTORIES = 100
# Products for one Newton step of the full system at all of them: some seconds. A costlier system gets
# fewer, but still several for each function of a zone's basis.
COMPRESSION_COST, LEAST_COMPRESSION_POINTS = 1e10, 400
# Without validation, the errors at so many of the greedy's last picks stand in for it. They rise and
# fall a hundredfold from one pick to the next, so a few would not do.
LAST_PICKS = 8
# Of a run that is to stop: what the search for each of the two systems may take, of 20 s for all.
HURRIED_SECONDS = 2.5
# Twenty thousand states: a node where none of them peaks is that of few queries, whose error then shows it.
PEAK_HISTORIES, PEAK_INSTANTS = 400, 50
# Coefficients of order one that differ by this, and by this many times the usual, are another solution's.
OTHER_BRANCH, OTHER_BRANCH_FACTOR = 0.05, 1000


def reduce_with_estimate(run: Run) -> Product:
    """On the whole box, unless a part of it turns out to be out of range."""
    if run.recall(RECORD) is None:
        with suppress(BeyondRangeError):
            return _reduce(run)
    run.history.pop("greedy", None)
    run.confine(find_frontier(run))
    return _reduce(run)


def _reduce(run: Run) -> Product:
    with run.stages.measure("lifts and set-up"):
        sampler = Sampler(run)
    stage = "greedy" + " within" * bool(run.truth.frontier)
    greedy = Greedy(run, stage, sampler, run.scenarios, run.size_limit, sampler.width)
    if run.truth.frontier and not len(greedy.chosen):
        # The centre of the box may lie beyond.
        places = run.space.to_unit(run.training)
        greedy.add(run.training[[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()]])
    validation = Validation(run, sampler, greedy)
    most = MAX_COMPRESSION_HISTORIES if run.statement.time else MAX_COMPRESSION_POINTS
    is_cut_short = False
    while True:
        outcome, unseen = validation.settle()
        most = min(most, SCORED_BY_QUADRATURE) if sampler.builder.has_quadrature else most
        affordable = int(COMPRESSION_COST / (sampler.system.step_cost + 1))
        points = _some_of(run.scenarios[-most:], max(affordable, LEAST_COMPRESSION_POINTS))
        if len(points) < min(most, len(run.scenarios)):
            run.progress.note(
                f"The system is costly, so its tolerance is checked on {len(points)} of the "
                f"{len(run.scenarios)} training inputs."
            )
        points = np.concatenate([points, validation.near_extremes])
        if run.is_stopped:
            points = points[:: math.ceil(len(points) / sampler.affordable())]
        points = np.concatenate([points, greedy.chosen])
        points = sampler.instants(points, max(MAX_COMPRESSION_POINTS // len(points), INSTANTS))
        with run.stages.measure("compression"):
            try:
                solutions, _ = sampler.solve_with_peaks(
                    points, partial(on_root, run.comm, run.interrupt)
                )
            except InterruptedWorkError:
                run.should_stop()
                is_cut_short = True
                points = points[-1 :: -math.ceil(len(points) / sampler.affordable())]
                solutions, _ = sampler.solve_with_peaks(points)
        if solutions.is_solved.all() or run.is_stopped or not sampler.turn_to_quadrature():
            break
    full = sampler.system
    if not solutions.is_solved.any():
        raise NumericalError("The reduced Newton iteration fails at every training input.")
    if not solutions.is_solved.all():
        run.warn(
            f"The reduced solve fails at {(~solutions.is_solved).sum()} of {len(points)} training "
            "inputs. Such queries will be flagged."
        )
    solutions = solutions[solutions.is_solved]
    run.progress.note("Compressing.")
    run.truth.release_solver()
    is_validated = bool(unseen) and outcome != "stopped"
    with run.stages.measure("compression"):
        peak_states = _peak_states(run, sampler, solutions)
        try:
            level, richer = on_root(
                run.comm, lambda: _compress(run, sampler, solutions, peak_states)
            )
        except InterruptedWorkError:
            run.should_stop()
            is_cut_short, solutions = True, solutions.thinned(sampler.affordable())
            level, richer = on_root(
                run.comm, lambda: _compress(run, sampler, solutions, peak_states)
            )
        richer = with_covers(run, sampler, richer, peak_states, level.error)
        model = on_root(
            run.comm,
            lambda: _calibrate(run, sampler, level, richer, solutions, unseen, is_validated),
        )
    _note_other_branches(run, level, solutions, full)
    maps = state_maps(full, level.bases)
    weights = sampler.unscaled([matrix.T for matrix in maps])
    fields = enumerate(zip(weights, sampler.builder.fields, strict=True))
    vectors = [{index: row} for index, (w, field) in fields for row in w @ field.state_vectors]
    basis = np.array(
        [parts[0] for parts in vectors[len(full.fields[0].lift_weights) :] if 0 in parts]
    )
    if monotone := monotone_bound(run, sampler.builder, basis, [richer.choices, level.choices]):
        assert isinstance(model.reduction, EstimatedReduction)
        model = replace(model, reduction=replace(model.reduction, monotone=monotone))
    return Product(
        model,
        vectors,
        "stopped" if is_cut_short else outcome,
        validation_record(model, [(trial.point, trial.truth) for trial in unseen]),
    )


def _some_of(scenarios: Array, count: int) -> Array:
    """Half from the end, where the corners are; the others at random, for a grid or a file has an order."""
    if len(scenarios) <= count:
        return scenarios
    first_kept = len(scenarios) - count // 2
    drawn = np.random.default_rng(0).choice(first_kept, count - count // 2, replace=False)
    return np.concatenate([scenarios[np.sort(drawn)], scenarios[first_kept:]])


def _note_other_branches(run: Run, level: Level, solutions: Solutions, full: ReducedSystem) -> None:
    """A query starts from the predictor, and may end elsewhere than the path from the centre does."""
    if run.statement.time or run.truth.is_linear:
        return
    found = solve(level.model, solutions.points, run.comm).coefficients(level.reduction.system)
    pairs = zip(found, level.bases, solutions.coefficients(full), strict=True)
    gaps = np.linalg.norm(np.hstack([own - rows @ basis for own, basis, rows in pairs]), axis=1)
    is_elsewhere = gaps > max(OTHER_BRANCH, OTHER_BRANCH_FACTOR * np.nanmedian(gaps))
    if any(run.comm.allgather(is_elsewhere.any())):
        run.add_caveat(
            f"The reduced equations have several solutions: at {is_elsewhere.sum()} of {len(gaps)} "
            f"inputs, such as {run.space.describe(solutions.points[np.nanargmax(gaps)])}, the model "
            "answers from another branch than that through the centre of the box."
        )


def _peak_states(run: Run, sampler: Sampler, solutions: Solutions) -> Solutions:
    """Under signals a peak wanders over many nodes, which it takes more histories to visit."""
    if not (run.statement.time and run.statement.time.signals and sampler.builder.peaks):
        return solutions
    more, _ = sampler.solve_with_peaks(
        sampler.instants(run.scenarios[:PEAK_HISTORIES], PEAK_INSTANTS)
    )
    return solutions + more[more.is_solved]


def _compress(
    run: Run, sampler: Sampler, solutions: Solutions, peak_states: Solutions
) -> tuple[Level, Level]:
    """The system, and the richer one."""
    assert sampler.model is not None
    tolerance = run.settings.tolerance
    scales = OutputScales.in_run(run, solutions.outputs)
    supremizers = sampler.builder.supremizers.maps()
    newton_tolerance = float(np.clip(NEWTON_SHARE * tolerance**0.5, 1e-8, 1e-3))
    start = time.monotonic()

    def is_late() -> bool:
        run.interrupt()
        return run.is_stopped and time.monotonic() > start + HURRIED_SECONDS

    compressor = Compressor(
        sampler.model,
        solutions,
        peak_states,
        scales,
        supremizers,
        newton_tolerance,
        run.weights(solutions.points),
        is_late,
    )
    level = compressor.smallest(SYSTEM_ACCURACY * tolerance)
    start = time.monotonic()
    share = RICHER_ACCURACY_BY_QUADRATURE if sampler.builder.has_quadrature else RICHER_ACCURACY
    richer = compressor.smallest(share * min(tolerance, level.error), within=level)
    return compressor.with_best_start(level), richer


def _calibrate(
    run: Run,
    sampler: Sampler,
    level: Level,
    richer: Level,
    solutions: Solutions,
    unseen: list[Trial],
    is_validated: bool,
) -> Model:
    trials = unseen if is_validated else unseen + sampler.latest_trials(LAST_PICKS)
    if not trials:
        run.warn("There are too few truth solves for an estimate, so the errors are infinite.")
        return level.model
    scales = OutputScales.in_run(run, solutions.outputs)
    snapshots = sampler.snapshot_states().coefficients(sampler.system)
    return with_estimate(level, richer, scales, solutions, snapshots, trials, is_validated)
