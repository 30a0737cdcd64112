"""Try the full system against the truth: at random inputs, and where its outputs are extreme.

A problem often changes its character in a corner that no random input reaches, as at full load.
"""

import numpy as np

from ...core import sampling
from ...core.arrays import Array
from ...core.extremes import extremes
from ...core.parallel import on_root
from ..greedy import Greedy, Outcome
from ..run.context import VALIDATION_SEED_OFFSET, InterruptedWorkError, Run
from .sampler import Sampler, Trial
from .solutions import solve

# Of the tolerance: what the full system must reach at unseen inputs.
VALIDATED_ACCURACY = 0.2
# Training inputs around each extreme, from a hundredth to half of the way to a random input.
NEIGHBOURS = 32
NEAREST, FURTHEST = 0.01, 0.5
# Of the training set: where the search for an extreme may begin.
MAX_STARTS = 500
# With zones a round of validation takes many solves' time, so this many of its misses become snapshots.
MISSES_IN_ZONES = 6


class Validation:
    """Each extreme has a probe: itself, or once that is a snapshot, its most novel neighbour."""

    def __init__(self, run: Run, sampler: Sampler, greedy: Greedy) -> None:
        self._run, self._sampler, self._greedy = run, sampler, greedy
        settings, none = run.settings, greedy.chosen[:0]
        seed = settings.seed + VALIDATION_SEED_OFFSET
        points = sampling.random(run.space, settings.validation_size + run.size_limit, seed)
        self._drawn = run.courses.drawn(run.within(run.likelihood.mixed(points)), seed)
        self._extremes, self._probes = none, none
        self._neighbours: list[Array] = []
        self._record = "extremes" + " within" * bool(run.truth.frontier)
        if (stored := run.recall(self._record)) is not None:
            self._add(stored["inputs"])
            self._probes = stored["probes"]

    @property
    def near_extremes(self) -> Array:
        return np.concatenate([self._extremes, *self._neighbours])

    def settle(self) -> tuple[Outcome, list[Trial]]:
        """An unseen input that the system gets wrong becomes a snapshot, and another takes its place."""
        run, sampler, greedy = self._run, self._sampler, self._greedy
        while True:
            outcome = greedy.iterate()
            if outcome == "stopped":
                return outcome, []
            try:
                with run.stages.measure("scoring"):
                    points = self._unseen_inputs()
            except InterruptedWorkError:
                run.should_stop()
                return "stopped", []
            run.progress.note(f"Validating on {len(points)} unseen inputs.")
            batches = run.batches(points, sampler.width)
            # One batch's solutions at a time, for they are large.
            tried = (found for batch in batches for found in sampler.try_out(batch))
            unseen = [trial for found in tried for _, trial in found if sampler.is_unseen(trial)]
            if run.is_stopped:
                return "stopped", unseen
            scales = sampler.scales
            limit = VALIDATED_ACCURACY * run.settings.tolerance
            missed = [trial for trial in unseen if trial.error(scales) > limit]
            if not missed:
                return "tolerance" if unseen else outcome, unseen
            if (room := greedy.max_size - len(greedy.chosen)) <= 0:
                return "max_size", unseen
            missed.sort(key=lambda trial: -trial.error(scales))
            count = min(room, MISSES_IN_ZONES if sampler.builder.zones else 1)
            greedy.add(np.array([trial.point for trial in missed[:count]]))

    def _unseen_inputs(self) -> Array:
        greedy, count = self._greedy, self._run.settings.validation_size
        self._seek_extremes()
        probes = self._probes[~self._is_seen(self._probes)]
        if len(greedy.chosen) >= greedy.max_size:
            # The run has used up its solves, so the probes get up to half of those of validation.
            probes = probes[: count // 2]
            count -= len(probes)
        return np.concatenate([self._drawn[~self._is_seen(self._drawn)][:count], probes])

    def _is_seen(self, scenarios: Array) -> np.ndarray:
        """Whether their histories gave snapshots. If time is the only input, other steps count as new."""
        courses, chosen = self._run.courses, self._greedy.chosen
        if courses.grid and len(courses.space) > 1:
            scenarios, chosen = courses.after(scenarios, 0), courses.after(chosen, 0)
        return (scenarios[:, None] == chosen).all(axis=2).any(axis=1)

    def _seek_extremes(self) -> None:
        run, model = self._run, self._sampler.model
        if model is None:
            return

        def objectives(points: Array) -> Array:
            run.interrupt()
            found = solve(model, points)
            sizes = [
                np.linalg.norm(part, axis=1) for part in found.coefficients(self._sampler.system)
            ]
            smooth = found.outputs[:, self._sampler.scales.is_smooth]
            # A field's size counts too, whatever the outputs show of it.
            return np.column_stack([smooth, *sizes])

        known = run.courses.inputs(self._extremes)
        starts = run.training[-min(MAX_STARTS, self._sampler.affordable()) :]
        new = on_root(run.comm, lambda: extremes(run.space, objectives, starts, known))
        self._add(run.courses.constant(new))
        probes = np.concatenate([self._probes, self._extremes[len(self._probes) :]])
        for index in np.flatnonzero(self._is_seen(probes)).tolist():
            near = self._neighbours[index][~self._is_seen(self._neighbours[index])]
            if len(near):
                probes[index] = near[np.nan_to_num(self._sampler.scores(near), nan=np.inf).argmax()]
        if not np.array_equal(probes, self._probes):
            self._probes = probes
            run.keep(self._record, {"inputs": self._extremes, "probes": probes})

    def _add(self, scenarios: Array) -> None:
        run = self._run
        for scenario in scenarios:
            rng = np.random.default_rng([run.settings.seed, len(self._neighbours)])
            here = run.space.to_unit(run.courses.inputs(scenario))
            shares = np.geomspace(NEAREST, FURTHEST, NEIGHBOURS)[:, None]
            near = here + shares * (rng.random((NEIGHBOURS, len(here))) - here)
            self._neighbours.append(run.courses.constant(run.within(run.space.from_unit(near))))
            self._greedy.widen(self._neighbours[-1])
        self._extremes = np.concatenate([self._extremes, scenarios])
