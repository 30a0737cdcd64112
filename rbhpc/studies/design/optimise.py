"""Optimise an output under constraints, with the model's exact gradients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import optimize

from ...core import sampling
from ...core.arrays import Array
from ...core.errors import NumericalError, require, unknown_name
from ...core.parameters import ParameterSpace
from ...online.model import Model
from ...online.results import Result, as_named, widest
from ..arguments import fixed_point, output_index, units_of

# Scattered inputs from which the starts are chosen: one cheap batch, and a power of two for Sobol's
# sequence.
SCOUTS = 256
# A few, so that one poor basin does not decide. The optimum stays a local one.
STARTS = 4
# Relative to an output's spread: how far inside its limit a constraint is asked to stay, at each try.
MARGINS = (1e-9, 1e-7, 1e-5, 1e-3, 1e-2)
# Of that spread, the change that ends a descent; and of a model's roughness, what its values may jump by.
TOLERANCE, JUMP_SHARE = 1e-12, 0.1


@dataclass(frozen=True)
class Limit:
    """`output` ≤ `value`, or ≥ if not `is_upper`. It must hold for the value give or take its total error."""

    output: str
    value: float
    is_upper: bool = True


class FreeInputs:
    """The parameters that a search moves, as fractions of their ranges."""

    def __init__(self, model: Model, names: Sequence[str]) -> None:
        require(names, "Every parameter is fixed, so there is nothing to choose.")
        self.columns = [model.space.index(name) for name in names]
        self.space = ParameterSpace(
            tuple(model.space.parameters[column] for column in self.columns)
        )

    def place(self, fractions: Array, base: Array) -> Array:
        points = np.broadcast_to(
            base, (*np.broadcast_shapes(fractions.shape[:-1], base.shape[:-1]), base.shape[-1])
        ).copy()
        points[..., self.columns] = self.space.from_unit(np.clip(fractions, 0, 1))
        return points

    def slopes(self, fractions: Array) -> Array:
        """Of each parameter, by its fraction."""
        pairs = zip(self.space.parameters, self.space.from_unit(fractions), strict=True)
        return np.array(
            [v * np.log(p.high / p.low) if p.scale == "log" else p.high - p.low for p, v in pairs]
        )

    def scouts(self, seed: int) -> Array:
        return self.space.to_unit(sampling.sobol(self.space, SCOUTS, seed))


def optimise(
    model: Model,
    objective: str,
    *,
    maximise: bool = False,
    limits: Sequence[Limit] = (),
    fixed: Mapping[str, float] | None = None,
    seed: int = 0,
) -> dict[str, Any]:
    """SLSQP from the best of many scattered inputs. The objective is an output or a parameter."""
    search = _Search(model, objective, maximise, limits, fixed or {}, seed)
    found = []
    for start in search.starts:
        for margin in (own for own in MARGINS if own >= search.tolerance):
            end = search.descend(start, margin)
            if (search.slacks(end) >= 0).all():
                found.append(end)
                break
            start = end
    found += [start for start in search.starts if (search.slacks(start) >= 0).all()]
    if not found:
        raise NumericalError(
            "No input was found that meets all the limits, once the model's error is allowed for."
        )
    point = search.free.place(min(found, key=search.cost), search.base)
    return {
        "study": "optimise",
        "objective": {"name": objective, "maximise": maximise},
        "limits": [vars(limit) for limit in limits],
    } | describe_answer(model, point)


def describe_answer(model: Model, point: Array) -> dict[str, Any]:
    result = model.evaluate(model.space.named(point))
    outputs = {name: as_named(answer) for name, answer in result.items()}
    return {"mu": model.space.named(point), "outputs": outputs, "units": units_of(model)}


class _Search:
    def __init__(
        self,
        model: Model,
        objective: str,
        maximise: bool,
        limits: Sequence[Limit],
        fixed: Mapping[str, float],
        seed: int,
    ) -> None:
        self._model, self._limits, self.base = model, limits, fixed_point(model.space, fixed)
        self.free = FreeInputs(model, [name for name in model.space.names if name not in fixed])
        names = [*model.output_names, *model.space.names]
        if objective not in names:
            raise unknown_name("output or parameter", objective, names)
        self._rows = [
            names.index(objective),
            *(output_index(model, limit.output) for limit in limits),
        ]
        scouts = self.free.scouts(seed)
        points = self.free.place(scouts, self.base)
        values = np.hstack([model.compiled.values(points), points])[:, self._rows]
        spreads = np.nanmax(values, axis=0) - np.nanmin(values, axis=0)
        signs = [-1 if maximise else 1, *(-1 if limit.is_upper else 1 for limit in limits)]
        self._scales = np.divide(signs, np.where(spreads > 0, spreads, 1))
        result = model.compiled.evaluate(points)
        shortfalls = (
            np.nan_to_num(-self._slacks(result), nan=np.inf, posinf=np.inf).clip(min=0).sum(axis=-1)
        )
        self.tolerance = max(TOLERANCE, JUMP_SHARE * model.reduction.roughness)
        self.starts = scouts[np.lexsort([self._scales[0] * values[:, 0], shortfalls])[:STARTS]]

    def cost(self, fractions: Array) -> float:
        point = self.free.place(fractions, self.base)
        return float(
            self._scales[0]
            * np.append(self._model.compiled.values(point[None]), point)[self._rows[0]]
        )

    def slacks(self, fractions: Array) -> Array:
        """How far each limit is from being passed, on the unsafe side of the error."""
        return self._slacks(self._model.compiled.evaluate(self.free.place(fractions, self.base)))

    def _slacks(self, result: Result) -> Array:
        worst = [widest(result[k.output])[2 if k.is_upper else 1] - k.value for k in self._limits]
        return self._scales[1:] * np.reshape(worst, (len(worst), *np.shape(result.status))).T

    def descend(self, start: Array, margin: float) -> Array:
        @lru_cache(maxsize=1)
        def slopes(*place: float) -> Array:
            point = self.free.place(fractions := np.array(place), self.base)
            table = np.vstack([self._model.compiled.gradients(point[None])[0], np.eye(len(point))])
            # SciPy's SLSQP misreads a gradient whose entries are not adjacent in memory.
            return np.ascontiguousarray(
                self._scales[:, None]
                * table[self._rows][:, self.free.columns]
                * self.free.slopes(fractions)
            )

        # The errors vary far more slowly than the values, so their slopes are left out.
        constraint = {
            "type": "ineq",
            "fun": lambda x: self.slacks(x) - margin,
            "jac": lambda x: slopes(*x)[1:],
        }
        return optimize.minimize(
            self.cost,
            start,
            jac=lambda x: slopes(*x)[0],
            bounds=[(0, 1)] * len(start),
            constraints=[constraint] if self._limits else [],
            method="SLSQP",
            options={"ftol": self.tolerance, "maxiter": 200},
        ).x
