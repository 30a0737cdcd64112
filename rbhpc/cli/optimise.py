"""`rbhpc optimise`"""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..core.errors import InputError, require
from ..core.text import parse_number
from .common.options import (
    AsJson,
    FixedInputs,
    ModelFile,
    OutputFile,
    Seed,
    parse_inputs,
    protect_inputs,
)
from .common.printing import write_study

if TYPE_CHECKING:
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
) -> None:
    """Choose the parameters that are not fixed: for the best output, or to fit measurements."""
    from ..online.storage.model_file import load
    from ..studies.design.optimise import optimise

    protect_inputs([output], [path, fit])
    goals = [goal for goal in (maximise, minimise, fit, measured) if goal]
    require(len(goals) == 1, "Give one of --maximise, --minimise, --fit and --measured.")
    model, fixed = load(path), parse_inputs(mu)
    if objective := maximise or minimise:
        parsed = [_parse_limit(text) for text in limits or ()]
        study = optimise(
            model, objective, maximise=bool(maximise), limits=parsed, fixed=fixed, seed=seed
        )
    else:
        require(not limits, "--subject-to goes with --maximise or --minimise.")
        study = _fit(
            model,
            _read_experiments(model, fit) if fit else parse_inputs(measured, "--measured"),
            fixed,
            seed,
        )
    write_study(study, output, as_json)


def _parse_limit(text: str) -> "Limit":
    from ..studies.design.optimise import Limit

    match = re.fullmatch(r"\s*(\w+)\s*([<>])=?(.*)", text)
    if match is None or (value := parse_number(match[3])) is None:
        raise InputError(
            f"--subject-to needs OUTPUT<=VALUE or OUTPUT>=VALUE, in quotes, not '{text}'."
        )
    return Limit(match[1], value, match[2] == "<")


def _read_experiments(model: "Model", path: Path) -> dict[str, Any]:
    from ..core.tables import read_table

    names = [
        *model.space.names,
        *model.output_names,
        *(f"{name}_sigma" for name in model.output_names),
    ]
    table = read_table(path, names, needs_all=False)
    return dict(zip(table.names, table.numbers.T, strict=True))


def _fit(
    model: "Model", columns: dict[str, Any], fixed: dict[str, float], seed: int
) -> dict[str, Any]:
    from ..studies.design.fit import fit

    require(not set(fixed) & set(columns), "--mu gives a parameter that the measurements have too.")
    known = fixed | {name: columns.pop(name) for name in model.space.names if name in columns}
    sigmas = {
        name: columns.pop(f"{name}_sigma")
        for name in model.output_names
        if f"{name}_sigma" in columns
    }
    return fit(
        model,
        columns,
        known,
        [n for n in model.space.names if n not in known],
        sigmas=sigmas,
        seed=seed,
    )
