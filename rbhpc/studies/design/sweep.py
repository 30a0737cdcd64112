"""A model's outputs along one or two parameters."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import require, unknown_name
from ...online.model import Model
from ...online.results import as_named, require_answers
from ..arguments import fixed_point
from ..plotting import new_figure, plain

# A sweep is held, and printed, whole.
MAX_POINTS = 1_000_000
# Matplotlib's colours repeat after ten.
MAX_CURVES = 10


def sweep(
    model: Model,
    vary: Mapping[str, Sequence[float] | Array],
    fixed: Mapping[str, float] | None = None,
) -> dict[str, Any]:
    """Evaluate on the grid of `vary`, first parameter fastest. The rest are `fixed`, nominal or centred."""
    require(vary, "A sweep needs a parameter to vary.")
    require(
        np.prod([float(len(values)) for values in vary.values()]) <= MAX_POINTS,
        "A sweep has a million points at most.",
    )
    base = model.space.named(fixed_point(model.space, fixed or {}, vary))
    grids = np.meshgrid(*list(vary.values())[::-1], indexing="ij")[::-1]
    points = model.space.points(
        base | {name: grid.ravel() for name, grid in zip(vary, grids, strict=True)}
    )
    result = model.compiled.evaluate(points)
    require_answers(model.space, points, result.status)
    return {
        "study": "sweep",
        "varied": list(vary),
        "mu": dict(zip(model.space.names, points.T.tolist(), strict=True)),
        "outputs": {
            name: {key: np.asarray(item).tolist() for key, item in as_named(answer).items()}
            for name, answer in result.items()
        },
    }


def truth_rows(study: Mapping[str, Any], count: int) -> list[int]:
    """Rows that are evenly spread over a sweep, its ends included."""
    total = len(next(iter(study["mu"].values())))
    return np.unique(np.linspace(0, total - 1, min(count, total)).round().astype(int)).tolist()


def draw_sweep(model: Model, study: Mapping[str, Any], against: str | None = None) -> Any:
    """A panel per output, against the first varied parameter or against an output."""
    first, *others = study["varied"]
    columns = {name: np.array(values) for name, values in study["mu"].items()}
    columns |= {name: np.array(output["value"]) for name, output in study["outputs"].items()}
    units = {item.name: item.unit for item in model.space.parameters}
    units |= {item.name: item.unit for item in model.outputs}
    against = against or first
    if against not in columns:
        raise unknown_name("parameter or output", against, columns)
    shown = [name for name in study["outputs"] if name != against][:12]
    keys = list(zip(*(columns[name].tolist() for name in others), strict=True)) or [()] * len(
        columns[first]
    )
    across = min(len(shown), 2)
    figure = new_figure(5 * across, 3.2 * -(-len(shown) // across))

    def label(name: str) -> str:
        return plain(f"{name} ({units[name]})" if units.get(name) else name)

    for index, name in enumerate(shown):
        axes = figure.add_subplot(-(-len(shown) // across), across, index + 1)
        own = study["outputs"][name]
        is_total = own.get("total_error_kind", "unknown") != "unknown"
        errors = np.array(own["total_error" if is_total else "error"], dtype=float)
        for key in itertools.islice(dict.fromkeys(keys), MAX_CURVES):
            rows = np.array([own == key for own in keys])
            x, y = columns[against][rows], columns[name][rows]
            legend = (
                ", ".join(f"{n}={v:.4g}" for n, v in zip(others, key, strict=True))
                or "reduced model"
            )
            (line,) = axes.plot(x, y, label=plain(legend))
            axes.fill_between(
                x,
                y - errors[rows],
                y + errors[rows],
                color=line.get_color(),
                alpha=0.25,
                linewidth=0,
            )
        if truth := study.get("truth"):
            axes.plot(
                columns[against][truth["rows"]],
                truth["outputs"][name],
                "ko",
                fillstyle="none",
                label="truth",
            )
        is_log = any(p.name == against and p.scale == "log" for p in model.space.parameters)
        axes.set(xlabel=label(against), ylabel=label(name), xscale="log" if is_log else "linear")
        axes.grid(alpha=0.3)
    figure.axes[0].legend(fontsize="small")
    return figure
