"""`rbhpc optimise`"""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..core.errors import InputError, known_name, require, require_extra
from ..core.units import in_unit, parse_amount
from .common import launch
from .common.options import (
    AsJson,
    Columns,
    FixedInputs,
    ModelFile,
    OutputFile,
    Seed,
    Sheet,
    parse_inputs,
    parse_lookup,
    protect_inputs,
)
from .common.printing import write_study

if TYPE_CHECKING:
    from ..core.tables import Column, Lookup
    from ..online.model import Model
    from ..studies.design.optimise import Limit


def command(
    path: ModelFile,
    maximise: Annotated[str | None, Option("--maximise", "--maximize", metavar="NAME")] = None,
    minimise: Annotated[str | None, Option("--minimise", "--minimize", metavar="NAME")] = None,
    limits: Annotated[
        list[str] | None,
        Option(
            "--subject-to", metavar="'OUTPUT<=VALUE'", help="Met on the safe side of the error."
        ),
    ] = None,
    fit: Annotated[
        Path | None,
        Option(metavar="DATA.csv", help="Measured outputs and known inputs, a row per experiment."),
    ] = None,
    measured: Annotated[
        list[str] | None, Option(metavar="OUTPUT=VALUE", help="Fit to a single experiment.")
    ] = None,
    mu: FixedInputs = None,
    seed: Seed = 0,
    output: OutputFile = None,
    as_json: AsJson = False,
    columns: Columns = None,
    sheet: Sheet = None,
) -> None:
    """Choose the parameters that are not fixed: for the best output, or to fit measurements."""
    require_extra("studies", "scipy")
    from ..online.storage.model_file import load
    from ..studies.design.optimise import optimise

    protect_inputs([output], [path, fit])
    goals = [goal for goal in (maximise, minimise, fit, measured) if goal]
    require(len(goals) == 1, "Give one of --maximise, --minimise, --fit and --measured.")
    require(fit or not (columns or sheet), "--column and --sheet go with --fit.")
    model = load(path)
    fixed = model.space.given(parse_inputs(mu))
    if objective := maximise or minimise:
        parsed = [_parse_limit(model, text) for text in limits or ()]
        study = optimise(
            model, objective, maximise=bool(maximise), limits=parsed, fixed=fixed, seed=seed
        )
    else:
        require(not limits, "--subject-to goes with --maximise or --minimise.")
        if fit:
            data = _read_experiments(model, fit, parse_lookup(columns, sheet))
        else:
            data = _one_experiment(model, parse_inputs(measured, "--measured"))
        study = _fit(model, data, fixed, seed)
    write_study(study, output, as_json)


def _parse_limit(model: "Model", text: str) -> "Limit":
    from ..studies.arguments import output_value
    from ..studies.design.optimise import Limit

    match = re.fullmatch(r"\s*(\w+)\s*([<>])=?(.*)", text)
    if match is None or (value := parse_amount(match[3])) is None:
        raise InputError(
            f"--subject-to needs OUTPUT<=VALUE or OUTPUT>=VALUE, in quotes, not '{text}'."
        )
    return Limit(match[1], output_value(model, match[1], value), match[2] == "<")


def _columns(model: "Model") -> list["Column"]:
    from ..core.tables import Column

    known = [(p.name, p.unit) for p in model.space.parameters]
    known += [(output.name, output.unit) for output in model.outputs]
    columns = [Column(name, unit, is_required=False) for name, unit in dict(known).items()]
    return columns + [
        Column(
            f"{output.name}_sigma",
            output.unit,
            is_required=False,
            is_difference=True,
            follows=output.name,
        )
        for output in model.outputs
    ]


def _read_experiments(model: "Model", path: Path, lookup: "Lookup") -> dict[str, Any]:
    from ..core.tables import read_table

    table = read_table(path, _columns(model), lookup, allows_gaps=True)
    require(
        set(table.names) & set(model.output_names),
        f"A fit needs a measured output, and {path} has no column {' or '.join(model.output_names)}. "
        "--column NAME=HEADER reads a column of another name.",
    )
    return table.by_name


def _one_experiment(model: "Model", given: dict[str, float]) -> dict[str, Any]:
    columns = {column.name: column for column in _columns(model)}
    found = {}
    for name, value in given.items():
        column = columns[known_name("output", name, columns)]
        found[column.name] = in_unit(value, column.unit, f"--measured {name}", column.is_difference)
    require(len(found) == len(given), "--measured gives a name twice, in two letter cases.")
    return found


def _fit(
    model: "Model", columns: dict[str, Any], fixed: dict[str, float], seed: int
) -> dict[str, Any]:
    from ..studies.design.experiments import describe_skipped
    from ..studies.design.fit import fit

    require(not set(fixed) & set(columns), "--mu gives a parameter that the measurements have too.")
    known = fixed | {name: columns.pop(name) for name in model.space.names if name in columns}
    sigmas = {
        name: columns.pop(f"{name}_sigma")
        for name in model.output_names
        if f"{name}_sigma" in columns
    }
    study = fit(
        model,
        columns,
        known,
        [n for n in model.space.names if n not in known],
        sigmas=sigmas,
        seed=seed,
    )
    if skipped := describe_skipped(study):
        launch.note(f"Note: {skipped}")
    return study
