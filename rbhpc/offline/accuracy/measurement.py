"""Measure the error of a truth's mesh and time step over the box, and turn that into a model's estimate."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core import sampling
from ...core.arrays import Array
from ...core.errors import NumericalError
from ...core.parallel import on_root
from ...online.mesh_errors.estimate import Learnt, MeshEstimate
from ..run.context import Run, point_name
from ..run.journal import Record
from .differences import Differences, Guess, Richer
from .formulas import Formulas, Samples
from .zoom import STOPPED, Zoomed, zoom

# Inputs: the fewest that can tell a trend from its scatter, and those past which two digits gain nothing.
LEAST_SAMPLES, USUAL_SAMPLES, MOST_SAMPLES = 4, 10, 40
# Unknowns of all richer solves together. The first take about ten seconds, and the second some minutes.
CHEAP_UNKNOWNS, COSTLY_UNKNOWNS = 450_000, 2_500_000
# Of a richer solve's time to that of local problems.
LOCAL_SAVING = 4
# Histories with pulses and ramps, for a model with signals.
COURSES = 4
# So many columns fill a terminal's line.
SHOWN_OUTPUTS = 6


@dataclass(frozen=True, eq=False)
class Measurement:
    """`places` are NaN but for outputs that diverge."""

    estimate: MeshEstimate
    method: str
    found: Differences
    formulas: Formulas
    places: Array

    def worst(self, run: Run, allowed: Callable[[Array], Array]) -> tuple[Array, Array]:
        """By output, the scenario whose estimate is largest beside what is allowed there, and that ratio."""

        def find() -> tuple[Array, Array]:
            points, values, stated = self.formulas.over(self.estimate.outputs, run.training)
            ratios = stated / allowed(values)
            return points[np.nan_to_num(ratios).argmax(axis=0)], ratios.max(axis=0)

        points, ratios = on_root(run.comm, find)
        return run.courses.constant(_at_the_end(run, points)), ratios


def measure(run: Run, guess: Guess | None = None) -> Measurement:
    """Raises a NumericalError, with the reason, if that cannot be done. Each solve is kept for a resume."""
    richer, steps = Richer(run.truth, guess), run.statement.time.steps if run.statement.time else 1
    work = richer.unknowns * steps / (LOCAL_SAVING if richer.is_local else 1)
    usual = np.clip(COSTLY_UNKNOWNS / work, LEAST_SAMPLES + 1, USUAL_SAMPLES)
    count = int(np.clip(CHEAP_UNKNOWNS / work, usual, MOST_SAMPLES))
    run.progress.note(f"Measuring the mesh's error, by {richer.method}.")
    with run.stages.measure("mesh error"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The mesh")
        samples, courses = (
            _sampled(run, richer, design(run, count), LEAST_SAMPLES),
            _varying(run)[: count // 2],
        )
        probe, zoomed = _zoomed(run, richer, samples)
        pulsed = _sampled(run, richer, courses, 1) if len(courses) else None
        formulas = Formulas(run.courses, samples)

        def learnt(index: int) -> Learnt:
            if not np.isnan(zoomed.places[index]).all():
                return Learnt()
            own = formulas.learnt(index, probe, zoomed.tails[index])
            return own if pulsed is None else formulas.with_memory(index, own, pulsed)

        outputs = on_root(run.comm, lambda: tuple(map(learnt, range(len(zoomed.tails)))))
    method = f"{richer.method}, at {len(samples.scenarios)} inputs"
    return Measurement(MeshEstimate(outputs), method, samples.found, formulas, zoomed.places)


def _zoomed(run: Run, richer: Richer, samples: Samples) -> tuple[int, Zoomed]:
    """At the sample with the largest errors, where a singularity is mostly strongest."""
    sizes = np.abs(samples.found.space).max(axis=1)
    probe = int((sizes / (sizes.max(axis=0) + 1e-300)).sum(axis=1).argmax())
    scenario, values = samples.scenarios[probe], samples.found.values[probe, -1]
    size = np.maximum(sizes[probe], np.median(sizes, axis=0))
    name = f"mesh error/zoom {point_name(scenario)}"
    return probe, Zoomed(
        **run.remembered(
            name, lambda: zoom(richer, scenario, values, size, run.should_stop)._asdict()
        )
    )


def design(run: Run, count: int) -> Array:
    """Scenarios at the last time. In turn, one at random and the training input furthest from all before."""
    space, training = run.space, _at_the_end(run, run.training)
    inside = _at_the_end(run, sampling.sobol(space, MOST_SAMPLES, run.settings.seed + 1))
    places, distances, chosen = (
        space.to_unit(training),
        np.full(len(training), np.inf),
        list[Array](),
    )
    for index in range(count):
        chosen.append(
            training[distances.argmax()] if index % 2 and distances.max() else inside[index]
        )
        distances = np.minimum(
            distances, np.linalg.norm(places - space.to_unit(chosen[-1]), axis=1)
        )
    return run.courses.constant(np.array(chosen))


def _at_the_end(run: Run, points: Array) -> Array:
    grid = run.statement.time
    return points if grid is None else grid.after(points, np.full(len(points), grid.steps))


def _varying(run: Run) -> Array:
    grid, scenarios = run.statement.time, run.scenarios
    if grid is None or not grid.signals:
        return scenarios[:0]
    return run.courses.after(scenarios[scenarios[:, -1] > 0][:COURSES], grid.steps)


def _sampled(run: Run, richer: Richer, scenarios: Array, least: int) -> Samples:
    """Those that could be solved."""

    def solved(scenario: Array) -> Record:
        return richer.differences(scenario)._asdict()

    kept, found, failure = [], [], STOPPED
    for scenario in scenarios:
        name = f"mesh error/{point_name(scenario)}"
        if run.recall(name) is None and run.should_stop():
            break
        try:
            own = Differences(**run.remembered(name, partial(solved, scenario)))
        except NumericalError as error:
            failure = f"the richer discretisation has no solution ({error!s:.300})"
            continue
        if np.isfinite(own).all():
            kept.append(scenario)
            found.append(own)
            names = (output.name for output in run.statement.outputs[:SHOWN_OUTPUTS])
            sizes = np.abs(own.space + own.time).max(axis=0).tolist()
            run.progress.row({"input": len(kept), **dict(zip(names, sizes, strict=False))})
    if len(kept) < least or (run.is_stopped and len(kept) < len(scenarios)):
        raise NumericalError(failure)
    return Samples(np.array(kept), Differences(*map(np.array, zip(*found, strict=True))))
