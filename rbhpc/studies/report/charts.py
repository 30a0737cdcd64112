"""Charts of a model's offline history and of its studies."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...online.model import Model
from ..plotting import new_figure, plain

# Two rows of four fill a page's width.
MAX_PANELS = 8


def draw_convergence(model: Model) -> Any | None:
    curves = {
        stage: [
            (step, value)
            for step, row in enumerate(rows)
            for key, value in row.items()
            if key.endswith("before") and value
        ]
        for stage, rows in model.record.get("history", {}).items()
        if stage != "stability"
    }
    if not any(curves.values()):
        return None
    figure = new_figure(7, 3.6)
    axes = figure.add_subplot()
    for stage, points in curves.items():
        if points:
            axes.semilogy(*zip(*points, strict=True), ".-", label=plain(stage))
    if tolerance := model.record.get("settings", {}).get("tolerance"):
        axes.axhline(tolerance, color="gray", linestyle="--", label="tolerance")
    axes.set(xlabel="snapshots so far", ylabel="error or bound at the next input chosen")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
    return figure


def draw_samples(model: Model) -> Any | None:
    """The inputs that were chosen, as lines across the parameters' ranges."""
    history, space = model.record.get("history", {}), model.space
    rows = history.get("primal") or history.get("greedy")
    if not rows:
        return None
    fractions = space.to_unit(np.array([[row["mu"][name] for name in space.names] for row in rows]))
    figure = new_figure(7, 3.4)
    axes = figure.add_subplot()
    # Most lie on faces of the box, and would hide each other without a small shift.
    places = np.arange(len(space)) + np.linspace(-0.25, 0.25, len(rows))[:, None]
    axes.plot(places.T, fractions.T, color="gray", alpha=0.2, linewidth=0.7)
    order = np.repeat(np.arange(1, len(rows) + 1), len(space))
    figure.colorbar(
        axes.scatter(places.ravel(), fractions.ravel(), c=order, s=16, zorder=3),
        label="order of choice",
    )
    axes.set_xticks(range(len(space)), [plain(name) for name in space.names])
    axes.set_yticks([0, 0.5, 1], ["low", "centre", "high"])
    return figure


def draw_effectivities(pairs: Mapping[str, Mapping[str, list[float]]]) -> Any:
    """Stated against true errors. A point under the diagonal is one that was not covered."""
    figure, names = _grid(list(pairs))
    for axes, name in zip(figure.axes, names, strict=True):
        errors, stated = (np.array(pairs[name][key], dtype=float) for key in ("errors", "stated"))
        is_shown = (errors > 0) & (stated > 0) & np.isfinite(stated)
        if is_shown.any():
            ends = [
                min(errors[is_shown].min(), stated[is_shown].min()),
                max(errors[is_shown].max(), stated[is_shown].max()),
            ]
            axes.loglog(ends, ends, color="gray", linewidth=1)
            axes.loglog(errors[is_shown], stated[is_shown], ".")
            axes.tick_params(which="minor", labelbottom=False, labelleft=False)
        axes.set(title=plain(name), xlabel="true error", ylabel="stated error")
    return figure


def draw_uncertainty(study: Mapping[str, Any]) -> list[Any]:
    figure, names = _grid(list(study["outputs"]))
    for axes, name in zip(figure.axes, names, strict=True):
        histogram = study["outputs"][name]["histogram"]
        axes.stairs(histogram["shares"], histogram["edges"], fill=True)
        axes.set(xlabel=plain(name), ylabel="share of samples")
    if not all("sobol" in output for output in study["outputs"].values()):
        return [figure]
    bars, _ = _grid(names)
    for axes, name in zip(bars.axes, names, strict=True):
        indices = study["outputs"][name]["sobol"]
        for shift, kind in ((-0.2, "first"), (0.2, "total")):
            values, margins = zip(
                *((i[kind]["value"], np.ptp(i[kind]["interval"]) / 2) for i in indices.values()),
                strict=True,
            )
            axes.barh(np.arange(len(indices)) + shift, values, 0.4, xerr=margins, label=kind)
        axes.set_yticks(range(len(indices)), [plain(key) for key in indices])
        axes.set(title=plain(name), xlabel="Sobol index")
        axes.invert_yaxis()
    bars.axes[0].legend(fontsize="small")
    return [figure, bars]


def draw_profiles(profiles: Sequence[Any]) -> list[Any]:
    """Of `fields.profiles`, a figure for each few rows."""
    figures = []
    for first in range(0, len(profiles), MAX_PANELS):
        some = profiles[first : first + MAX_PANELS]
        figures.append(_grid([own.title for own in some])[0])
        for axes, (title, labels, curves) in zip(figures[-1].axes, some, strict=True):
            for name, curve in curves.items():
                axes.plot(*curve, label=plain(name))
            axes.set(title=plain(title), xlabel=plain(labels[0]), ylabel=plain(labels[1]))
            axes.grid(alpha=0.3)
            axes.legend(fontsize="small")
    return figures


def _grid(names: list[str]) -> tuple[Any, list[str]]:
    names = names[:MAX_PANELS]
    across = min(len(names), 3 if len(names) in (5, 6) else 4)
    down = -(-len(names) // across)
    figure = new_figure(max(2.7 * across, 4), 2.8 * down)
    for index in range(len(names)):
        figure.add_subplot(down, across, index + 1)
    return figure, names
