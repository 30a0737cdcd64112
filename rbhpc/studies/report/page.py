"""One self-contained HTML page about a model."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from ...core.arrays import Array
from ...core.text import cell
from ...online.model import Model
from ..design.sweep import draw_sweep
from ..plotting import to_png
from . import charts
from .operating_point import Solved, answer_sheets, operating_point
from .sheets import Sheet, model_sheets, study_sheets

_TITLES = {
    "verify": "Against the truth",
    "sweep": "Sweep",
    "uq": "Uncertainty",
    "optimise": "Optimum",
    "fit": "Fit to measurements",
    "assimilate": "Calibration",
}
_KINDS = (
    "A bound is never below the true error. An estimate is calibrated on unseen truth solves, and "
    "may be. The total error is against the PDE's own solution; the error is the part of it that "
    "lies between the model and the finite element solution."
)
_PROFILES = "The largest value on each surface at each position, at the operating point."
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1f24 }
body { max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h2 { border-bottom: 1px solid #ccd; margin-top: 2.2rem }
img { max-width: 100%; display: block; margin: 1rem 0 }
div { overflow-x: auto }
table { border-collapse: collapse; margin: .8rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .15rem 1.1rem .15rem 0; text-align: left; border-bottom: 1px solid #e4e6ea }
caption { text-align: left; font-weight: 600; white-space: nowrap } summary { cursor: pointer }
"""
# Every release has begun its reports so.
_OPENING = (
    '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
    '<meta name="viewport" content="width=device-width, initial-scale=1">'
    f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
)
# Rows. A table longer than a screen is folded.
LONG_TABLE = 25


def is_report(path: Path) -> bool:
    try:
        with path.open(encoding="utf-8", errors="replace") as file:
            return file.read(len(_OPENING)) == _OPENING
    except OSError:
        return False


def report(
    model: Model,
    studies: Sequence[Mapping[str, Any]] = (),
    point: Array | None = None,
    solved: Solved | None = None,
) -> str:
    """`studies` are what the study functions return; `solved` goes with the operating `point`."""
    point, solved = operating_point(model, {}) if point is None else point, solved or Solved()
    case = model.record.get("case", {})
    title = escape(cell(case.get("name") or "Reduced model"))
    parts = [f"<h1>{title}</h1>", f"<p>{escape(cell(case.get('description', '')))}</p>"]
    parts += _section("Set-up", solved.set_up, [], "At the operating point.")
    parts += _section("Operating point", answer_sheets(model, point), [], _KINDS)
    parts += _section("Section", [], [solved.section], "Through the peak, at the operating point.")
    parts += _section("Profiles", [], charts.draw_profiles(solved.profiles), _PROFILES)
    parts += _section("Fields", [], [solved.fields], "The reduced solution at the operating point.")
    parts += _section("The model", model_sheets(model), [])
    parts += _section("Convergence", [], [charts.draw_convergence(model)])
    parts += _section("Chosen samples", [], [charts.draw_samples(model)])
    if (pairs := model.record.get("validation", {}).get("pairs")) and all(
        s["study"] != "verify" for s in studies
    ):
        parts += _section(
            "Effectivities",
            [],
            [charts.draw_effectivities(pairs)],
            "At the inputs that calibrated the estimates.",
        )
    for study in studies:
        parts += _section(_TITLES[study["study"]], study_sheets(study), _figures(model, study))
    return (
        f"{_OPENING}<title>{title}</title><style>{_STYLE}</style></head>\n<body>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def _figures(model: Model, study: Mapping[str, Any]) -> list[Any]:
    match study["study"]:
        case "sweep":
            return [draw_sweep(model, study, study.get("against"))]
        case "uq":
            return charts.draw_uncertainty(study)
        case "verify":
            return [charts.draw_effectivities(study["pairs"])]
    return []


def _section(
    title: str, sheets: Iterable[Sheet], figures: Iterable[Any | None], remark: str = ""
) -> list[str]:
    images = (base64.b64encode(to_png(figure)).decode() for figure in figures if figure is not None)
    body = [f'<img alt="Chart: {title}" src="data:image/png;base64,{image}">' for image in images]
    body += map(_table, sheets)
    return [f"<h2>{title}</h2>", f"<p>{remark}</p>", *body] if body else []


def _table(sheet: Sheet) -> str:
    def row(values: Sequence[Any], tag: str) -> str:
        return (
            "<tr>" + "".join(f"<{tag}>{escape(cell(value))}</{tag}>" for value in values) + "</tr>"
        )

    title = escape(cell(sheet.title))
    rows = row(sheet.header, "th") + "".join(row(r, "td") for r in sheet.rows)
    if sheet.title and sheet.is_folded and len(sheet.rows) > LONG_TABLE:
        return f"<details><summary>{title}</summary><div><table>{rows}</table></div></details>"
    return f"<div><table><caption>{title}</caption>{rows}</table></div>"
