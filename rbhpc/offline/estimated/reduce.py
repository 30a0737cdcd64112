"""The offline stage for models with an error estimate: sample, validate, compress, calibrate."""

from dataclasses import replace

import numpy as np

from ...core import sampling
from ...core.errors import NumericalError
from ...core.parallel import on_root
from ...online.model import Model
from ...online.reductions.estimated import EstimatedReduction
from ..greedy import Greedy, Outcome
from ..product import Product, validation_record
from ..run.context import VALIDATION_SEED_OFFSET, Run
from ..scales import OutputScales
from .calibration import with_estimate
from .compression import Compressor, Level
from .monotone import monotone_bound
from .sampler import Sampler, Trial
from .solutions import Solutions
from .transform import state_maps

# Shares of the tolerance. The system and the richer one are measured against the full system,
# and the full system against the truth at unseen inputs. The three add up to under one, and the
# richer system is a digit better than the one that it checks.
SYSTEM_ACCURACY = 0.7
RICHER_ACCURACY = 0.05
VALIDATED_ACCURACY = 0.2
# Newton converges quadratically, so a last step of this share of √tolerance leaves no trace.
NEWTON_SHARE = 0.03
# Each candidate size is solved at all of them, so they set the time of the compression. Twice the
# default training set.
MAX_COMPRESSION_POINTS = 4000
# The same in time, where each costs its steps.
MAX_COMPRESSION_HISTORIES = 100
# Without validation, the errors at so many of the greedy's last picks stand in for it. They rise and
# fall a hundredfold from one pick to the next, so a few would not do.
LAST_PICKS = 8


def reduce_with_estimate(run: Run) -> Product:
    with run.stages.measure("lifts and set-up"):
        sampler = Sampler(run)
    greedy = Greedy(run, "greedy", sampler, run.training, run.settings.max_size, run.team.size)
    outcome, unseen = _sample_and_validate(run, sampler, greedy)
    full = sampler.system
    most = MAX_COMPRESSION_HISTORIES if run.statement.time else MAX_COMPRESSION_POINTS
    points = sampler.instants(np.concatenate([run.training[-most:], greedy.chosen]))
    solutions = sampler.solve_with_peaks(points)
    if not solutions.is_solved.any():
        raise NumericalError("The reduced Newton iteration fails at every training input.")
    if not solutions.is_solved.all():
        run.warn(
            f"The reduced solve fails at {(~solutions.is_solved).sum()} of {len(points)} training "
            "inputs. Such queries will be flagged."
        )
    run.progress.note("Compressing.")
    with run.stages.measure("compression"):
        level, richer, model = on_root(
            run.comm, lambda: _compress(run, sampler, solutions[solutions.is_solved], unseen)
        )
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
        outcome,
        validation_record(model, [(trial.point, trial.truth) for trial in unseen]),
    )


def _sample_and_validate(run: Run, sampler: Sampler, greedy: Greedy) -> tuple[Outcome, list[Trial]]:
    """An unseen input that the system gets wrong becomes a snapshot, and another takes its place."""
    settings, grid = run.settings, run.statement.time
    count = settings.validation_size + settings.max_size
    drawn = sampling.random(run.space, count, settings.seed + VALIDATION_SEED_OFFSET)
    steady = [i for i in range(len(run.space)) if not (grid and i == grid.column)]
    while True:
        outcome = greedy.iterate()
        is_unseen = [not (greedy.chosen == point)[:, steady].all(axis=1).any() for point in drawn]
        points = drawn[is_unseen][: settings.validation_size]
        if outcome != "stopped":
            run.progress.note(f"Validating on {len(points)} unseen inputs.")
        tried = [found for batch in run.batches(points) for found in sampler.try_out(batch)]
        unseen = [trial for found in tried for _, trial in found]
        if run.is_stopped:
            return "stopped", unseen
        scales = sampler.scales
        worst = max(unseen, key=lambda trial: trial.error(scales), default=None)
        if worst is None or worst.error(scales) <= VALIDATED_ACCURACY * settings.tolerance:
            return "tolerance" if worst else outcome, unseen
        if len(greedy.chosen) >= greedy.max_size:
            return "max_size", unseen
        greedy.add(worst.point[None])


def _compress(
    run: Run, sampler: Sampler, solutions: Solutions, unseen: list[Trial]
) -> tuple[Level, Level, Model]:
    assert sampler.model is not None
    tolerance = run.settings.tolerance
    scales = OutputScales.in_run(run, solutions.outputs)
    supremizers = sampler.builder.supremizers.maps()
    newton_tolerance = float(np.clip(NEWTON_SHARE * tolerance**0.5, 1e-8, 1e-3))
    compressor = Compressor(sampler.model, solutions, scales, supremizers, newton_tolerance)
    level = compressor.smallest(SYSTEM_ACCURACY * tolerance)
    richer = compressor.smallest(RICHER_ACCURACY * min(tolerance, level.error), within=level)
    level = compressor.with_best_start(level)
    is_validated = bool(unseen) and not run.is_stopped
    trials = unseen if is_validated else unseen + sampler.latest_trials(LAST_PICKS)
    if not trials:
        run.warn("There are too few truth solves for an estimate, so the errors are infinite.")
        return level, richer, level.model
    return level, richer, with_estimate(level, richer, scales, solutions, trials, is_validated)
