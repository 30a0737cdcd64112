"""Grow a basis: by the weak greedy on the bound, by POD, or from the user's own sample."""

import itertools
from collections.abc import Callable

import numpy as np

from ...core import sampling
from ...core.arrays import Array
from ...core.errors import require
from ...core.parallel import on_root
from ..bases.orthonormal import OrthonormalBasis
from ..greedy import Greedy, Outcome
from ..run.context import Run
from .condensation import WORST_GROWTH
from .setting import Sample
from .system import SATURATION, SystemBuilder

# How far each input of a sample is from the tolerance.
Measure = Callable[[Sample], Array]


class BoundedBasis:
    """The greedy's approximation. Its points are the training set, and then any fresh ones."""

    def __init__(self, builder: SystemBuilder, measure: Measure, label: str) -> None:
        self._builder, self._measure, self._run = builder, measure, builder.setting.run
        self._label, self.is_saturated = label, False

    def scores(self, points: Array) -> Array:
        setting, fresh = self._builder.setting, points[len(self._run.training) :]
        samples = [setting.training, *([setting.sample(fresh)] if len(fresh) else [])]
        return np.concatenate([weighted_scores(self._run, self._measure, own) for own in samples])

    def is_accurate(self, scores: Array) -> bool:
        return self.is_saturated or bool(
            scores.max() * WORST_GROWTH <= self._run.settings.tolerance
        )

    def extend(self, points: Array, scores: Array) -> None:
        added = [
            self.add(*item)
            for item in zip(self._builder.snapshots(points), points, scores, strict=True)
        ]
        # The first point is not chosen for its error, and its solution may well be zero.
        self.is_saturated = not any(added) and scores[0] > 0

    def add(self, vector: Array, point: Array, score: float = np.nan) -> bool:
        is_new = self._builder.extend(vector, point)
        row = {
            self._label: len(self._builder),
            "bound before": None if np.isnan(score) else float(score),
        }
        self._run.report(self._label, row, point)
        return is_new


def weighted_scores(run: Run, measure: Measure, sample: Sample) -> Array:
    """Where the stability bound is not positive, no basis can make the bound finite."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(sample.constants > 0, measure(sample) * run.weights(sample.points), 0.0)


def grow(builder: SystemBuilder, measure: Measure, label: str) -> Outcome:
    run = builder.setting.run
    settings, basis = run.settings, BoundedBasis(builder, measure, label)
    if settings.basis == "greedy":
        outcome = Greedy(
            run,
            builder.name,
            basis,
            run.training,
            settings.max_size,
            builder.width,
            fresh=run.fresh_training,
        ).iterate()
        return "saturated" if basis.is_saturated else outcome
    if settings.basis == "sample":
        require(
            settings.sample_file, "offline.basis is 'sample', so offline.sample_file is needed."
        )
        points = on_root(
            run.comm,
            lambda: sampling.from_file(
                run.space, settings.sample_file or "", settings.columns, settings.sheet
            ),
        )
        for batch in itertools.chain([points[:1]], run.batches(points[1:])):
            basis.extend(batch, np.full(len(batch), np.nan))
        return "sample"
    score = np.nan
    for count, mode in enumerate(_pod_modes(builder), 1):
        basis.add(mode, run.space.centre, score)
        scores = np.nan_to_num(basis.scores(run.training), nan=np.inf)
        if basis.is_accurate(scores) or count == settings.max_size:
            return "tolerance" if basis.is_accurate(scores) else "max_size"
        score = scores.max()
    return "stopped" if run.is_stopped else "exhausted"


def _pod_modes(builder: SystemBuilder) -> Array:
    """Through a QR factorisation, which keeps the small modes that a Gram matrix would lose."""
    run = builder.setting.run
    points = sampling.sample(
        run.space, run.settings.sampling, run.settings.pod_size, run.settings.seed
    )
    run.progress.note(f"Solving at {len(points)} inputs for the POD.")
    span = OrthonormalBasis(run.comm, builder.basis.product, builder.basis.vectors[:0])
    coordinates = np.zeros((len(points), len(points)))
    batches = itertools.chain([points[:1]], run.batches(points[1:]))
    for row, snapshot in zip(
        coordinates, itertools.chain.from_iterable(map(builder.snapshots, batches)), strict=False
    ):
        size = span.norm(snapshot)
        found = span.extend(snapshot, SATURATION * size)
        row[: len(found)] = found / (size if run.settings.relative and size else 1.0)
    return on_root(run.comm, lambda: np.linalg.svd(coordinates[:, : len(span)])[2]) @ span.vectors
