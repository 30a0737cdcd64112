"""Studies and models as titled tables, for the terminal and for reports alike."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...core.digits import rounded_up, supported
from ...core.text import cell
from ...online.model import Model
from .assimilation import assimilation_tables


class Sheet(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    # Whether a page may fold it, if it is long.
    is_folded: bool = True


def model_sheets(model: Model) -> list[Sheet]:
    record = model.record
    validation = record.get("validation", {})
    facts = {
        "case": record.get("case", {}).get("name"),
        "made": record.get("created"),
        "versions": record.get("versions"),
        "time": _time(model),
        "mesh": record.get("mesh"),
        "unknowns": record.get("unknowns"),
        "ranks": record.get("ranks"),
        "truth solves": record.get("truth_solves"),
        "tolerance": record.get("settings", {}).get("tolerance"),
        "stopped by": record.get("outcome"),
        "mesh error": record.get("mesh_error", {}).get("method"),
        "coverage": validation.get("coverage"),
        "stages": record.get("stages"),
    } | {
        key.replace("_", " "): value
        for key, value in model.reduction.describe(model.outputs).items()
    }
    parameters = [
        (p.name, f"{p.low:g}", f"{p.high:g}", p.scale, p.unit, _precise(p.nominal))
        for p in model.space.parameters
    ]
    largest = record.get("mesh_error", {}).get("max_total_error", {})
    outputs = [
        (
            o.name,
            o.unit,
            total,
            largest.get(o.name),
            kind,
            validation.get("max_error", {}).get(o.name),
        )
        for o, kind, total in zip(
            model.outputs, model.error_kinds, model.total_error_kinds, strict=True
        )
    ]
    header = "output", "unit", "total error kind", "largest total error", "error kind"
    sheets = [
        Sheet("", ("parameter", "low", "high", "scale", "unit", "nominal"), parameters),
        Sheet("", (*header, "largest error at validation"), outputs),
        Sheet(
            "",
            (),
            [
                (key, _inline(value))
                for key, value in facts.items()
                if value and not _is_table(value)
            ],
        ),
    ]
    sheets += (
        [Sheet("warnings", (), [(text,) for text in record["warnings"]])]
        if record.get("warnings")
        else []
    )
    return sheets + [listing(title, rows) for title, rows in facts.items() if _is_table(rows)]


def answer_sheet(outputs: Mapping[str, Mapping[str, Any]], units: Mapping[str, str]) -> Sheet:
    """Each value has the digits that its total error supports; where that is unknown, its reduction error."""
    rows = []
    for name, own in outputs.items():
        total, mesh = (
            math.nan if own.get(key) is None else own[key] for key in ("total_error", "mesh_error")
        )
        value = supported(own["value"], own["error"] if math.isnan(total) else total)
        totals = rounded_up(total), own.get("total_error_kind", "unknown"), units.get(name, "")
        rows.append(
            (name, value, *totals, rounded_up(own["error"]), own["error_kind"], rounded_up(mesh))
        )
    header = (
        "output",
        "value",
        "total error",
        "kind",
        "unit",
        "reduction error",
        "kind",
        "mesh error",
    )
    return Sheet("", header, rows)


def listing(title: str, rows: Sequence[Mapping[str, Any]]) -> Sheet:
    columns = [key for key in rows[0] if key != "mu"]
    return Sheet(
        title,
        [key.replace("_", " ") for key in columns],
        [[row.get(k) for k in columns] for row in rows],
    )


def study_sheets(study: Mapping[str, Any]) -> list[Sheet]:
    return [sheet for sheet in _SHEETS[study["study"]](study) if sheet.rows]


def _units(study: Mapping[str, Any], kind: str) -> Mapping[str, str]:
    """Of the "parameters" or the "outputs". A study that an earlier release wrote has none."""
    return defaultdict(str, study.get("units", {}).get(kind, {}))


def _with_units(sheet: Sheet, units: Mapping[str, str]) -> Sheet:
    """A last column for the unit of what each row names, if any has one."""
    if not any(units[row[0]] for row in sheet.rows):
        return sheet
    rows = [(*row, units[row[0]]) for row in sheet.rows]
    return sheet._replace(header=(*sheet.header, "unit"), rows=rows)


def _time(model: Model) -> dict[str, Any] | None:
    if (grid := model.time_grid) is None:
        return None
    signals = [model.space.names[column] for column in grid.signals]
    return {
        "end": grid.end,
        "steps": grid.steps,
        "scheme": grid.scheme,
        "signals": signals or "none",
    }


def _is_table(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_inline(item)}" for key, item in value.items())
    return " ".join(map(cell, value)) if isinstance(value, list) else cell(value)


def _precise(value: float | None) -> str:
    return "-" if value is None else f"{value:.7g}"


def _verify(study: Mapping[str, Any]) -> list[Sheet]:
    keys = (
        "max_error",
        "max_stated_error",
        "error_kind",
        "violations",
        "effectivity_median",
        "effectivity_max",
        "max_total_error",
    )
    header = (
        "output",
        "max error",
        "max stated",
        "kind",
        "violations",
        "median effectivity",
        "max effectivity",
        "max total stated",
    )
    rows = study["outputs"] | {
        f"field ({name})": row for name, row in study["field_errors"].items()
    }
    errors = [(name, *(row.get(key) for key in keys)) for name, row in rows.items()]
    speed = (
        _inline(study.get("inputs", study["samples"])),
        study["flagged"],
        study["truth_seconds"],
        study["online_seconds"] * 1e6,
        f"{study['speed_up']:,.0f}",
    )
    return [
        _with_units(Sheet("", header, errors), _units(study, "outputs")),
        Sheet(
            "",
            ("field", "max L2 error", "max H1 error", "relative L2", "relative H1"),
            [(name, *row.values()) for name, row in study["fields"].items()],
        ),
        Sheet(
            "",
            (
                "inputs",
                "without an answer",
                "truth (s)",
                "online, in a batch (microseconds)",
                "speed-up",
            ),
            [speed],
        ),
        *(
            [Sheet("warnings", (), [(text,) for text in notes])]
            if (notes := study.get("warnings"))
            else []
        ),
    ]


def _uncertainty(study: Mapping[str, Any]) -> list[Sheet]:
    inputs = [
        (name, item.get("distribution") or f"fixed at {item['fixed']:g}", item.get("cut_mass"))
        for name, item in study["inputs"].items()
    ]
    title, units = f"{study['samples']:,} samples, seed {study['seed']}", _units(study, "outputs")
    header = "parameter", "distribution", "mass cut off"
    sheets = [_with_units(Sheet(title, header, inputs), _units(study, "parameters"))]
    for name, output in study["outputs"].items():
        rows = [("mean", output["mean"]), ("standard deviation", output["std"])]
        rows += [(f"quantile {100 * item['level']:g} %", item) for item in output["quantiles"]]
        rows += [(f"P(above {item['threshold']:g})", item) for item in output["exceedance"]]
        for kind in ("first", "total"):
            rows += [
                (f"Sobol {kind}, {key}", item[kind])
                for key, item in output.get("sobol", {}).items()
            ]
        cells = [
            (
                label,
                _precise(item["value"]),
                *(" to ".join(map(_precise, item[key])) for key in ("interval", "model_range")),
            )
            for label, item in rows
        ]
        sheets.append(
            Sheet(
                f"{name} ({units[name]})" if units[name] else name,
                (
                    "statistic",
                    "value",
                    "95 % sampling interval",
                    f"range by the reduction error {output['error_kind']}"
                    if output.get("total_error_kind", "unknown") == "unknown"
                    else f"range by the total error {output['total_error_kind']}",
                ),
                cells,
            )
        )
    return sheets


def _optimum(study: Mapping[str, Any]) -> list[Sheet]:
    goal = (
        f"{'greatest' if study['objective']['maximise'] else 'least'} {study['objective']['name']}"
    )
    units = _units(study, "outputs")
    for limit in study["limits"]:
        name, sign = limit["output"], "<=" if limit["is_upper"] else ">="
        goal += f", {name} {sign} {limit['value']:g} {units[name]}".rstrip()
    chosen = [(name, _precise(value)) for name, value in study["mu"].items()]
    return [
        _with_units(Sheet(goal, ("parameter", "value"), chosen), _units(study, "parameters")),
        answer_sheet(study["outputs"], units),
    ]


def _fit(study: Mapping[str, Any]) -> list[Sheet]:
    def remark(item: Mapping[str, Any]) -> str:
        return (
            "not determined by the data"
            if not item["determined"]
            else "at the edge of its range" * item["at_edge"]
        )

    rows = [
        (n, _precise(i["value"]), i["standard_error"], i["model_shift"], remark(i))
        for n, i in study["fitted"].items()
    ]
    header = "parameter", "fitted", "standard error", "shift by the model's error", ""
    misfits = [(name, max(map(abs, r))) for name, r in study["residuals"].items()]
    return [
        _with_units(Sheet("", header, rows), _units(study, "parameters")),
        _with_units(Sheet("", ("output", "largest misfit"), misfits), _units(study, "outputs")),
    ]


_SHEETS = {
    "verify": _verify,
    "uq": _uncertainty,
    "optimise": _optimum,
    "fit": _fit,
    "assimilate": lambda study: [Sheet(*own) for own in assimilation_tables(study)],
    "sweep": lambda _: [],
}
