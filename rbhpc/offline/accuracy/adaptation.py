"""Refine the mesh, raise degrees and cut the time step until the estimated error meets `offline.accuracy`.

Local errors at a few inputs, the probes, steer cheap rounds. The full measurement then judges the whole box;
where it finds more, its worst inputs join the probes.
"""

import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import NumericalError
from ...core.parallel import on_root
from ...core.timegrid import MAX_STEPS
from ...truth.richer import memory
from ...truth.richer.halved import Halved
from ...truth.richer.local_errors import LocalErrors
from ...truth.solver import Truth
from ..run.context import Run
from ..run.journal import Record
from ..run.refined import refined_from, refinement_record
from .choices import raises_that_pay, worst_cells
from .differences import Richer
from .enclosure.building import enclosure_of, limits_at
from .measurement import USUAL_SAMPLES, design, measure
from .targets import DISCRETISATION_SHARE, Targets

# Inputs that steer the rounds at first: the worst of a survey.
FIRST_PROBES = 3
# Of a measured difference: about what the estimate states for it, with its margins.
STATED = 1.5
# Of the target, once a measurement has missed it. Another would cost more than these cells do.
RETRY_AIM = 0.8
# Rounds mostly halve the error, so these gain nine digits.
MAX_ROUNDS = 30
# Rounds in which the error must halve, or be measured.
PATIENCE = 4
# Of the wall time. The rest is for measuring and reducing.
TIME_SHARE = 0.35
# Of a solve's memory, what the whole offline stage needs; and how much a round may add to the cells.
OFFLINE_MEMORY, ROUND_GROWTH = 1.5, 1.5


def adapt(run: Run, time_used: Callable[[], float]) -> Record:
    """The refinement's record, whole on rank 0 alone, with the reduction's tolerance. Each round is kept."""
    with run.stages.measure("refinement"):
        return _Adaptation(run, time_used).finish()


class _Adaptation:
    """`_factors` take the sums of local errors to stated errors, by output."""

    def __init__(self, run: Run, time_used: Callable[[], float]) -> None:
        self._run, self._time_used = run, time_used
        wanted = json.dumps([run.settings.accuracy, run.settings.mesh_error], sort_keys=True)
        self._name = f"accuracy/{hashlib.sha256(wanted.encode()).hexdigest()[:20]}"
        stored = run.recall(self._name)
        self._use(run.truth if stored is None else refined_from(run.truth, lambda: stored))
        if stored is None:
            self._survey()
        else:
            self._probes, self._factors, self._values = (
                stored[key] for key in ("probes", "factors", "values")
            )
        self._targets = Targets(run, self._values)
        self._is_met = stored is not None and bool(stored.get("is_met", False))

    def finish(self) -> Record:
        # Judged again with other settings, a mesh at its limit could be refined, and its solves be lost.
        if self._is_met:
            return self._keep()
        obstacle, past = f"{MAX_ROUNDS} rounds are done", list[float]()
        for _ in range(MAX_ROUNDS):
            self._keep()
            if self._run.should_stop() or any(
                self._run.comm.allgather(self._time_used() > TIME_SHARE)
            ):
                obstacle = "time is short. Go on with --resume"
                break
            values, errors = zip(*map(self._local_errors, self._probes), strict=True)
            weights = self._factors / self._allowed(np.array(values))
            ratios = weights * [own.fields.sum(axis=1) for own in errors]
            self._report(ratios.max())
            past.append(ratios.max())
            # The measurement also finds the outputs that do not converge, and lets them go.
            if past[-1] <= 1 or (len(past) > PATIENCE and past[-1] > past[-1 - PATIENCE] / 2):
                past.clear()
                self._is_met = self._is_confirmed(ratios)
                if self._is_met:
                    return self._keep()
            elif not memory.has_room(self._truth, OFFLINE_MEMORY * ROUND_GROWTH):
                obstacle = "a finer mesh would not fit in memory"
                break
            else:
                self._refine(errors, weights, ratios)
        self._run.warn(f"The refinement ended before it met offline.accuracy, for {obstacle}.")
        return self._keep()

    def _survey(self) -> None:
        scenarios = design(self._run, USUAL_SAMPLES)
        values, errors = zip(*map(self._local_errors, scenarios), strict=True)
        self._values = np.array(values)
        self._targets = Targets(self._run, self._values)
        ratios = np.array([own.fields.sum(axis=1) for own in errors]) / self._allowed(self._values)
        shares = (ratios / (ratios.max(axis=0) + 1e-300)).max(axis=1)
        self._probes = scenarios[np.argsort(-shares, kind="stable")[:FIRST_PROBES]]
        self._factors = np.ones(self._values.shape[1])
        self._calibrate()

    def _local_errors(self, scenario: Array) -> tuple[Array, LocalErrors]:
        solution = self._truth.solve(scenario)
        values = self._truth.quantities.outputs(self._run.courses.inputs(scenario), solution)
        return values, self._richer.raised.local_errors(scenario, solution)

    def _allowed(self, values: Array) -> Array:
        """In space. A transient problem leaves as much to its steps."""
        return (
            DISCRETISATION_SHARE * self._targets.at(values) / (1 + bool(self._run.statement.time))
        )

    def _calibrate(self) -> None:
        """By one richer solve, which also tells how many steps are needed."""
        found = self._richer.differences(self._probes[0])
        local = self._local_errors(self._probes[0])[1]
        sums = local.fields.sum(axis=1)
        factors = STATED * np.abs(found.space).max(axis=0) / np.where(sums > 0, sums, np.inf)
        # A difference may be small by chance, where the local errors cancel.
        self._factors = (self._factors > 0) * (
            factors if local.signed is None else factors.clip(min=1)
        )
        self._cut_steps(float((STATED * np.abs(found.time) / self._allowed(found.values)).max()))

    def _cut_steps(self, ratio: float) -> bool:
        """Whether that could be done, to lower the time's error by this ratio."""
        grid, refinement = self._truth.statement.time, self._truth.refinement
        if grid is None or ratio <= 1:
            return False
        most = MAX_STEPS * refinement.substeps // grid.steps
        substeps = min(math.ceil(refinement.substeps * ratio ** (1 / grid.order)), most)
        if substeps > refinement.substeps:
            self._use(self._truth.variant(replace(refinement, substeps=substeps)))
        return substeps > refinement.substeps

    def _refine(self, errors: tuple[LocalErrors, ...], weights: Array, ratios: Array) -> None:
        truth, rows = (
            self._truth,
            [(own, index) for own in errors for index in range(weights.shape[1])],
        )
        failing = [
            (weight * own.cells[index], own.fields[index] / own.fields[index].sum())
            for (own, index), weight, ratio in zip(
                rows, weights.ravel(), ratios.ravel(), strict=True
            )
            if ratio > 1
        ]
        raises = on_root(truth.comm, lambda: raises_that_pay(truth, failing))
        if any(raises) and memory.has_room(truth, OFFLINE_MEMORY, 1):
            self._use(truth.variant(truth.refinement.raised(raises)))
            self._calibrate()
        else:
            is_marked = np.any([worst_cells(cells) for cells, _ in failing], axis=0)
            self._use(Halved(truth, is_marked).rich)

    def _is_confirmed(self, ratios: Array) -> bool:
        """Whether the measurement leaves nothing that refining could mend. `ratios` are the probes' own."""
        run = self._run.on(self._truth)
        try:
            scenarios, stated, is_in_time = (
                self._worst_by_bound(run)
                if run.settings.mesh_error == "bound"
                else self._worst(run)
            )
        except NumericalError:
            return True
        self._factors = np.where(np.isnan(stated), 0, self._factors)
        if not (is_missed := stated > 1).any():
            return True
        if is_in_time:
            return not self._cut_steps(float(stated[is_missed].max()) / RETRY_AIM)
        self._probes = np.unique(np.vstack([self._probes, scenarios[is_missed]]), axis=0)
        for index in np.flatnonzero(is_missed):
            values, local = self._local_errors(scenarios[index])
            own = max(
                local.fields[index].sum() * self._factors[index] / self._allowed(values)[index],
                ratios[:, index].max(),
            )
            self._factors[index] *= stated[index] / RETRY_AIM / (own or 1.0)
        return False

    def _worst(self, run: Run) -> tuple[Array, Array, bool]:
        """By output, the worst scenario and its error over the target; and whether the steps are to blame."""
        measurement = measure(run)
        found = measurement.found
        self._values = found.values.reshape(-1, len(self._factors))
        self._targets = Targets(run, self._values)
        space, time = (
            (np.abs(own) / self._allowed(found.values)).max() for own in (found.space, found.time)
        )
        return *measurement.worst(
            run, lambda values: DISCRETISATION_SHARE * self._targets.at(values)
        ), time > space

    def _worst_by_bound(self, run: Run) -> tuple[Array, Array, bool]:
        """A model's value may lie at one end of the enclosure."""
        lows, highs = limits_at(run, enclosure_of(run), run.training)
        self._values = (lows + highs) / 2
        self._targets = Targets(run, self._values)
        ratios = (highs - lows) / self._allowed(self._values)
        return run.training[ratios.argmax(axis=0)], ratios.max(axis=0), False

    def _use(self, truth: Truth) -> None:
        self._richer = Richer(truth)
        self._truth = self._richer.truth

    def _report(self, ratio: float) -> None:
        truth = self._truth
        row = {
            "cells": truth.discretisation.domain.cell_count,
            "degrees": [field.degree for field in truth.statement.fields if not field.is_scalar],
            "unknowns": truth.constraints.unknown_count,
        } | ({"steps": truth.statement.time.steps} if truth.statement.time else {})
        self._run.report("refinement", row | {"error over target": float(ratio)})

    def _keep(self) -> Record:
        record = refinement_record(self._truth) | {
            "probes": self._probes,
            "factors": self._factors,
            "values": self._values,
            "is_met": np.array(self._is_met),
        }
        self._run.keep(self._name, record)
        return record | {"tolerance": np.array(self._targets.tolerance)}
