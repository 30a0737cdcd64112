"""`rbhpc sweep`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..core.errors import InputError, require, require_extra
from ..core.files import write_atomically
from ..core.units import parse_amount
from .common import launch
from .common.options import (
    AsJson,
    CaseOfModel,
    FixedInputs,
    ModelFile,
    OutputFile,
    parse_inputs,
    protect_inputs,
)
from .common.printing import csv_columns, to_json, write_result

if TYPE_CHECKING:
    from ..core.parameters import ParameterSpace

# Steps of a twentieth of the range.
DEFAULT_POINTS = 21


def command(
    path: ModelFile,
    vary: Annotated[
        list[str],
        Option(
            metavar="NAME[=LOW:HIGH[:COUNT] | =A,B,...]",
            help="A second --vary gives a family of curves.",
        ),
    ],
    mu: FixedInputs = None,
    truth: Annotated[
        int, Option(metavar="N", min=0, help="Add N truth solves; needs the stack.")
    ] = 0,
    plot: Annotated[Path | None, Option(metavar="OUT.png", help="Draw the outputs.")] = None,
    against: Annotated[
        str | None, Option(metavar="NAME", help="An output for the plot's x axis.")
    ] = None,
    output: OutputFile = None,
    case: CaseOfModel = None,
    as_json: AsJson = False,
) -> None:
    """Tabulate and plot the outputs along one or two parameters."""
    from ..online.storage.model_file import load
    from ..studies.design.sweep import draw_sweep, sweep
    from ..studies.plotting import to_png

    protect_inputs([output, plot], [path])
    require(plot is None or plot.suffix == ".png", "The plot's name must end in .png.")
    require_extra("studies", *["matplotlib"] * (plot is not None))
    model = load(path)
    grid = dict(_parse_range(model.space, text) for text in vary)
    require(len(grid) == len(vary), "--vary names a parameter twice.")
    study = sweep(model, grid, model.space.given(parse_inputs(mu))) | {"against": against}
    if truth:
        study["truth"] = _truth(path, case, study, truth)
    if plot is not None and not launch.launcher_rank():
        write_atomically(plot, to_png(draw_sweep(model, study, against)))
    write_result(to_json(study) if as_json else csv_columns(_columns(study)), output)


def _parse_range(space: "ParameterSpace", text: str) -> tuple[str, Any]:
    import numpy as np

    name, _, listed = (part.strip() for part in text.partition("="))
    parameter = space.parameters[space.index(name)]
    parts = (
        listed.split(":" if ":" in listed else ",")
        if listed
        else [str(parameter.low), str(parameter.high)]
    )
    amounts = [amount for part in parts if (amount := parse_amount(part)) is not None]
    values, counts = (amounts[:2], amounts[2:]) if ":" in listed else (amounts, [])
    require(not any(count.unit for count in counts), f"A count has no unit, as it has in '{text}'.")
    # In 10:30 degC, the bare number might be meant in either unit.
    require(
        len({bool(value.unit) for value in values}) < 2,
        f"Give every value of --vary a unit, or none, unlike in '{text}'.",
    )
    numbers = [float(parameter.numbers(value)) for value in values] + list(map(float, counts))
    if len(numbers) == len(parts) and listed and ":" not in listed:
        return parameter.name, numbers
    low, high, count = [*numbers, DEFAULT_POINTS, 0, 0][:3]
    if not (
        len(numbers) == len(parts) in (2, 3) and float(count).is_integer() and 2 <= count <= 1e6
    ):
        raise InputError(
            f"--vary needs NAME, NAME=LOW:HIGH, NAME=LOW:HIGH:COUNT or NAME=A,B,..., not '{text}'."
        )
    return parameter.name, (
        np.geomspace if parameter.scale == "log" and low > 0 < high else np.linspace
    )(low, high, int(count))


def _truth(path: Path, case: str | None, study: dict[str, Any], count: int) -> dict[str, Any]:
    with launch.stack() as comm:
        from ..cases.stored_model import StoredModel
        from ..studies.design.sweep import truth_rows

        truth, rows = StoredModel(path, case, comm).truth, truth_rows(study, count)
        solved = [
            truth.evaluate({name: values[row] for name, values in study["mu"].items()})
            for row in rows
        ]
        return {
            "rows": rows,
            "outputs": {name: [item[name] for item in solved] for name in study["outputs"]},
        }


def _columns(study: dict[str, Any]) -> dict[str, list[Any]]:
    columns = dict(study["mu"])
    for name, output in study["outputs"].items():
        columns |= {name: output["value"], f"{name}_error": output["error"]}
        if "truth" in study:
            known = dict(zip(study["truth"]["rows"], study["truth"]["outputs"][name], strict=True))
            columns[f"{name}_truth"] = [known.get(row, "") for row in range(len(output["value"]))]
    totals = {f"{name}_total_error": own["total_error"] for name, own in study["outputs"].items()}
    return columns | totals
