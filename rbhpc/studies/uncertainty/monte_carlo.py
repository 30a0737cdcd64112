"""Monte Carlo statistics and Sobol indices of a model's outputs.

Samples are drawn in blocks, each from a seed of its own, so that memory stays bounded and the
result does not depend on the number of ranks. Every statistic has a 95 % sampling `interval`, and a
`model_range`: where it could lie if each answer were off by its total error, or where that is
unknown, by its error against the truth.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.distributions import openturns, within_box
from ...core.errors import NumericalError, require
from ...core.parallel import Comm
from ...online.model import Model
from ...online.results import widest
from ..arguments import fixed_point, output_index, units_of
from .order_statistics import Window
from .statistics import jackknife, rank_interval, share_interval

QUANTILES = (0.01, 0.2, 0.5, 0.8, 0.99)
# The jackknife's intervals come from the blocks. With this many, Student's factor is within 4 % of its
# limit.
LEAST_BLOCKS = 32
# Samples held at a time: some megabytes.
MAX_BLOCK = 1 << 15
# Samples that centre the sums, so that little cancels in a variance. Their range is the histogram's,
# which thus leaves out one sample in two thousand.
PILOT = 4096
BARS = 40
# The columns of a block's sums, for one output. The Sobol sums follow, two per parameter.
COUNT, SUM, SQUARES, BELOW, ABOVE, SQUARED_ERRORS, FLAGGED, SOBOL = range(8)


def uncertainty(
    model: Model,
    distributions: Mapping[str, Any] | None = None,
    fixed: Mapping[str, float] | None = None,
    *,
    samples: int = 100_000,
    seed: int = 0,
    quantiles: Sequence[float] = QUANTILES,
    thresholds: Sequence[tuple[str, float]] = (),
    sobol: bool = False,
    comm: Comm = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """What `rbhpc uq --json` prints. A distribution is an OpenTURNS one, or a text such as `normal(0, 1)`.

    Parameters that are neither `fixed` nor given a distribution are uniform on their own scale.
    """
    require(
        samples >= 2 * LEAST_BLOCKS and seed >= 0,
        f"A study needs {2 * LEAST_BLOCKS} samples, and a seed of 0 or more.",
    )
    require(all(0 < level < 1 for level in quantiles), "A quantile's level lies between 0 and 1.")
    for name, _ in thresholds:
        output_index(model, name)
    sampler = _Sampler(model, distributions or {}, fixed or {}, seed)
    tally = _Tally(model, sampler, quantiles, thresholds, sobol, threads)
    sizes = np.diff(
        np.linspace(0, samples, max(LEAST_BLOCKS, math.ceil(samples / MAX_BLOCK)) + 1).astype(int)
    )
    rank, ranks = (0, 1) if comm is None else (comm.rank, comm.size)
    blocks = np.zeros((len(sizes), len(model.outputs), SOBOL + 2 * len(sampler.names) * sobol))
    for block in range(rank, len(sizes), ranks):
        blocks[block] = tally.add(block, sizes[block])
    if comm is not None:
        blocks, tally.passes = comm.allreduce(blocks), comm.allreduce(tally.passes)
        tally.bars = comm.allreduce(tally.bars)
    shares = [tally.windows] if comm is None else comm.allgather(tally.windows)
    windows = {key: Window.joined([share[key] for share in shares]) for key in tally.windows}
    if flagged := int(blocks[:, 0, FLAGGED].sum()):
        block = int(blocks[:, 0, FLAGGED].argmax())
        raise NumericalError(
            f"The model has no answer for {flagged} of the samples, so no statistic can be trusted. "
            + _why_unanswered(model, sampler.draw([0, block], sizes[block]))
        )
    outputs = {}
    for index, name in enumerate(model.output_names):
        outputs[name] = {
            "error_kind": model.error_kinds[index],
            "total_error_kind": model.total_error_kinds[index],
        } | _moments(blocks[:, index], tally.centres[index])
        outputs[name]["quantiles"] = [
            _quantile([windows[index, level, row] for row in range(3)], samples, level)
            for level in quantiles
        ]
        outputs[name]["exceedance"] = [
            {"threshold": limit}
            | _statistic(
                hits[0] / samples, share_interval(int(hits[0]), samples), hits[1:] / samples
            )
            for (own, limit), hits in zip(thresholds, tally.passes, strict=True)
            if own == name
        ]
        outputs[name]["histogram"] = {
            "edges": tally.edges[index].tolist(),
            "shares": (tally.bars[index] / samples).tolist(),
        }
        if sobol:
            outputs[name]["sobol"] = _sobol(blocks[:, index], sampler.names)
    return {
        "study": "uq",
        "samples": samples,
        "seed": seed,
        "inputs": sampler.description,
        "outputs": outputs,
        "units": units_of(model),
    }


def _why_unanswered(model: Model, points: Array) -> str:
    result, advice = model.compiled.evaluate(points), "Fix or narrow the inputs that lead there."
    for row in np.flatnonzero(np.isnan(result.rows[0]))[:1]:
        reason = model.why_flagged(points[row], int(np.asarray(result.status)[row]))
        return f"At {model.space.describe(points[row])}, {reason}. {advice}"
    return advice


class _Sampler:
    def __init__(
        self, model: Model, given: Mapping[str, Any], fixed: Mapping[str, float], seed: int
    ) -> None:
        self._base, self._seed = fixed_point(model.space, fixed, given), seed
        varied = [parameter for parameter in model.space.parameters if parameter.name not in fixed]
        require(varied, "Every parameter is fixed, so nothing is uncertain.")
        self.names = [parameter.name for parameter in varied]
        self.columns = [model.space.index(name) for name in self.names]
        self._limits = np.array([(parameter.low, parameter.high) for parameter in varied])
        self._marginals, lost = zip(
            *(within_box(p, given.get(p.name)) for p in varied), strict=True
        )
        self.description = {name: {"fixed": value} for name, value in fixed.items()} | {
            name: {"distribution": str(marginal), "cut_mass": mass}
            for name, marginal, mass in zip(self.names, self._marginals, lost, strict=True)
        }

    def draw(self, stream: Sequence[int], count: int) -> Array:
        generator, points = openturns().RandomGenerator, np.tile(self._base, (count, 1))
        users_state = generator.GetState()
        generator.SetSeed(int(np.random.SeedSequence([self._seed, *stream]).generate_state(1)[0]))
        for column, marginal, limits in zip(
            self.columns, self._marginals, self._limits, strict=True
        ):
            points[:, column] = np.asarray(marginal.getSample(int(count)))[:, 0].clip(*limits)
        generator.SetState(users_state)
        return points


class _Tally:
    """Of each output's value, and its lower and upper limit: the quantiles, and the passes of thresholds."""

    def __init__(
        self,
        model: Model,
        sampler: _Sampler,
        levels: Sequence[float],
        thresholds: Sequence[tuple[str, float]],
        sobol: bool,
        threads: int | None,
    ) -> None:
        self._model = model
        self._sampler = sampler
        self._thresholds = thresholds
        self._sobol = sobol
        self._threads = threads
        pilot = np.nan_to_num(model.compiled.values(sampler.draw([2], PILOT)))
        self.centres = pilot.mean(axis=0)
        self.edges = [np.histogram_bin_edges(column, BARS, _span(column)) for column in pilot.T]
        self.bars = np.zeros((len(self.edges), BARS), dtype=np.int64)
        keys = itertools.product(range(len(self.edges)), levels, range(3))
        self.windows = {(output, level, row): Window(level) for output, level, row in keys}
        self.passes = np.zeros((len(thresholds), 3), dtype=np.int64)

    def add(self, block: int, count: int) -> Array:
        points = self._sampler.draw([0, block], count)
        result = self._model.compiled.evaluate(points, threads=self._threads)
        values = result.rows[: len(result)]
        errors, lows, highs = np.swapaxes([widest(answer) for answer in result.values()], 0, 1)
        for (output, _, row), window in self.windows.items():
            window.add((values, lows, highs)[row][output])
        for bars, own, edges in zip(self.bars, values, self.edges, strict=True):
            bars += np.histogram(own, BARS, (edges[0], edges[-1]))[0]
        for passes, (name, limit) in zip(self.passes, self._thresholds, strict=True):
            passes += [
                (row > limit).sum() for row in (result[name].value, *widest(result[name])[1:])
            ]
        centred = values - self.centres[:, None]
        terms = [
            np.ones_like(values),
            centred,
            centred**2,
            values - lows,
            highs - values,
            errors**2,
        ]
        sobol = self._sobol_terms(block, points, centred) if self._sobol else []
        is_flagged = np.isnan([values, *sobol]).any(axis=0)
        return np.column_stack([term.sum(axis=1) for term in (*terms, is_flagged, *sobol)])

    def _sobol_terms(self, block: int, points: Array, own: Array) -> list[Array]:
        """Saltelli's (2010) for the first-order indices, then Jansen's for the total ones."""

        def centred(inputs: Array) -> Array:
            return (self._model.compiled.values(inputs, threads=self._threads) - self.centres).T

        others = self._sampler.draw([1, block], len(points))
        other = centred(others)
        is_swapped = np.eye(points.shape[1], dtype=bool)[self._sampler.columns]
        changes = [centred(np.where(swap, others, points)) - own for swap in is_swapped]
        return [*(other * change for change in changes), *(change**2 / 2 for change in changes)]


def _statistic(
    value: float, interval: Sequence[float], model_range: Sequence[float] | Array
) -> dict[str, Any]:
    return {
        "value": float(value),
        "interval": [float(x) for x in interval],
        "model_range": [float(x) for x in model_range],
    }


def _variance(sums: Array) -> float:
    return max((sums[SQUARES] - sums[SUM] ** 2 / sums[COUNT]) / (sums[COUNT] - 1), 0.0)


def _moments(blocks: Array, centre: float) -> dict[str, Any]:
    means = blocks.sum(axis=0) / blocks[:, COUNT].sum()
    mean, *mean_interval = jackknife(
        lambda sums: centre + sums[SUM] / sums[COUNT], blocks[:, :BELOW]
    )
    spread, *spread_interval = jackknife(lambda sums: _variance(sums) ** 0.5, blocks[:, :BELOW])
    # A standard deviation is a norm, so errors move it by their root mean square at most.
    shift = means[SQUARED_ERRORS] ** 0.5
    return {
        "mean": _statistic(mean, mean_interval, [mean - means[BELOW], mean + means[ABOVE]]),
        "std": _statistic(spread, spread_interval, [max(spread - shift, 0), spread + shift]),
    }


def _span(values: Array) -> tuple[float, float]:
    """Wide enough for distinct edges, even if the values are all one."""
    margin = 1e-12 * np.abs(values).max() or 1.0
    return values.min() - margin, values.max() + margin


def _quantile(windows: Sequence[Window], count: int, level: float) -> dict[str, Any]:
    (values, lows, highs), rank = windows, math.ceil(level * count)
    interval = [values.ranked(end) for end in rank_interval(count, level)]
    limits = [lows.ranked(rank), highs.ranked(rank)]
    return {"level": level} | _statistic(values.ranked(rank), interval, limits)


def _sobol(blocks: Array, names: Sequence[str]) -> dict[str, Any]:
    total = blocks.sum(axis=0)
    finite = np.where(np.isfinite(blocks), blocks, 0)
    indices, lows, highs = jackknife(
        lambda sums: sums[SOBOL:] / sums[COUNT] / (_variance(sums) or np.inf), finite
    )
    # A partial variance is the squared norm of a projection, which errors move as little as the whole.
    shift = (total[SQUARED_ERRORS] / total[COUNT] / (_variance(total) + 1e-300)) ** 0.5
    roots = np.sqrt(indices.clip(0, 1))
    with np.errstate(invalid="ignore"):
        least = np.minimum(indices, ((roots - shift).clip(min=0) / (1 + shift)) ** 2)
        most = np.maximum(
            indices, np.minimum((roots + shift) / (1 - shift), 1) ** 2 if shift < 1 else 1
        )
    rows = [
        _statistic(row[0], row[1:3], row[3:])
        for row in zip(indices, lows, highs, least, most, strict=True)
    ]
    return {name: {"first": rows[i], "total": rows[len(names) + i]} for i, name in enumerate(names)}
