"""The interpolated coefficients of a problem, with what the online stage needs at their points."""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from functools import cache, partial

import numpy as np

from ...core.arrays import Array, Indices
from ...core.expressions import Expr
from ...core.parallel import global_sum
from ...online.reductions.nonlinear.system import Interpolation, PointData, Probe
from ...problem.split import Coefficient, Term
from ...truth.quadrature_points import QuadraturePoints, SampledCoefficient, SinglePoint
from ..run.context import Run, point_name
from .interpolation import Interpolant, train
from .witnessing import witnesses_of


class InterpolatedCoefficient:
    """On all the points of `sampled`, or on a `share` of them."""

    def __init__(
        self, run: Run, sampled: SampledCoefficient, share: Indices | slice = slice(None)
    ) -> None:
        self._run, self.sampled, self.share = run, sampled, share
        self.expression, self.points = sampled.expression, sampled.points
        self.data = {item: values[share] for item, values in sampled.data.items()}
        name = run.statement.describe(self.expression, limit=80)
        self.interpolant = Interpolant(
            run.comm,
            self.points.positions[share],
            name,
            run.settings.max_eim_size,
        )
        self.needs_solution = bool(sampled.state_symbols)
        self._rows: dict[Expr, list[tuple[Indices, Array]]] = {s: [] for s in sampled.state_symbols}

    def load(self, values: Array | float) -> None:
        """Give the points' factor these values on the share, and zero elsewhere."""
        if isinstance(self.share, slice):
            self.points.load(np.broadcast_to(values, self.points.size))
        else:
            whole = np.zeros(self.points.size)
            whole[self.share] = values
            self.points.load(whole)

    def reduced(self, vectors: Sequence[Array]) -> Interpolation:
        """The online form, given the vectors that each field's state weighs."""
        run, interpolant = self._run, self.interpolant
        probes = []
        for item, rows in self._rows.items():
            for index in interpolant.indices[len(rows) :]:
                if index is not None and not isinstance(self.share, slice):
                    index = int(self.share[index])
                rows.append(self.points.probe(index, item))
            field = run.statement.atoms[item.index].field
            local = [vectors[field][:, dofs] @ weights for dofs, weights in rows]
            values = global_sum(run.comm, local).reshape(len(rows), len(vectors[field]))
            probes.append(Probe(item.index, field, values))
        data = [PointData(s.index, interpolant.at_points(v)) for s, v in self.data.items()]
        return Interpolation(self.expression, len(interpolant), tuple(probes), tuple(data))

    def train(self, stage: str, key: object, tolerance: float) -> None:
        """If it needs no solution."""
        if not self.needs_solution:
            run, interpolant = self._run, self.interpolant
            train_in_run(
                run, stage, interpolant, lambda mu: self.sampled.values(mu)[self.share], tolerance
            )
            run.witnesses[key] = witnesses_of(run, interpolant, self.expression, self.data)


def interpolate_coefficients(
    run: Run, terms: Iterable[Term], tolerance: float, spared: Container[Term] = ()
) -> dict[Coefficient, InterpolatedCoefficient]:
    """One interpolant per coefficient. Those that need no solution are trained here and now."""
    result = {}
    for stage, key, sampled in sampled_coefficients(run, terms, spared):
        result[key] = InterpolatedCoefficient(run, sampled)
        result[key].train(stage, key, tolerance)
    return result


def sampled_coefficients(
    run: Run, terms: Iterable[Term], spared: Container[Term]
) -> Iterator[tuple[str, Coefficient, SampledCoefficient]]:
    """Each with the name of its records. The `spared` terms get none, but keep their place in those."""
    tags: dict[Coefficient, list[int | None]] = {}
    for term in terms:
        if term.coefficient is not None:
            where = tags.setdefault(term.coefficient, [])
            where += [] if term in spared else [entry.tag for entry in term.entries]
    on_mesh, single = (
        cache(partial(QuadraturePoints, run.discretisation)),
        cache(partial(SinglePoint, run.discretisation)),
    )
    for index, (key, where) in enumerate(tags.items()):
        if where:
            fields = [
                run.statement.fields[field] for field in run.statement.fields_in(key.expression)
            ]
            is_uniform = "data" not in key.expression.kinds and all(
                field.is_scalar for field in fields
            )
            points = single() if is_uniform else on_mesh(key.rule, frozenset(where))
            yield f"coefficient{index}", key, SampledCoefficient(points, key.expression)


def train_in_run(
    run: Run,
    stage: str,
    interpolant: Interpolant,
    function: Callable[[Array], Array],
    tolerance: float,
) -> None:
    """Train on the run's training set, with each batch journalled."""
    prefix = f"eim/{stage}/{point_name(run.training)}/{tolerance!r}/{interpolant.max_size}"

    def remembered(batch: int, learn: Callable[[], list[int]]) -> list[int]:
        record = run.remembered(f"{prefix}/{batch}", lambda: {"rows": np.array(learn(), dtype=int)})
        return record["rows"].tolist()

    train(interpolant, function, run.training, tolerance, remembered, run.should_stop)
    run.progress.note(f"Interpolated {interpolant.name} with {len(interpolant)} terms.")
    if len(interpolant) == interpolant.max_size:
        run.warn(f"The interpolation of {interpolant.name} stopped at offline.max_eim_size.")
