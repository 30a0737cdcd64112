"""`rbhpc online`"""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..core.digits import rounded_up
from ..core.errors import NumericalError, require
from .common import launch
from .common.options import (
    AsJson,
    CaseOfModel,
    Columns,
    Inputs,
    ModelFile,
    OutputFile,
    Sheet,
    Size,
    Threads,
    parse_inputs,
    parse_lookup,
    parse_size,
    protect_inputs,
)
from .common.printing import table, to_json, write_result

if TYPE_CHECKING:
    from ..online.model import Model
    from ..online.results import Result


def command(
    path: ModelFile,
    mu: Inputs = None,
    samples: Annotated[
        Path | None,
        Option(
            "--samples",
            metavar="IN.csv",
            help="A row per query. Under mpirun, the ranks share them.",
        ),
    ] = None,
    output: OutputFile = None,
    as_json: AsJson = False,
    size: Size = None,
    tolerance: Annotated[
        float | None, Option(metavar="E", help="Use the cheapest size whose errors are at most E.")
    ] = None,
    gradient: Annotated[
        bool, Option("--gradient", help="Add the outputs' derivatives by the parameters.")
    ] = False,
    check: Annotated[
        bool, Option("--check", help="Measure the answer against the full-order equations.")
    ] = False,
    signals: Annotated[
        Path | None,
        Option(metavar="IN.csv", help="For a transient model: a column t, and one per signal."),
    ] = None,
    case: CaseOfModel = None,
    threads: Threads = None,
    columns: Columns = None,
    sheet: Sheet = None,
) -> None:
    """Evaluate a model at one input, or at each row of a table.

    A transient model that is given no time answers at every step.
    """
    from ..core.timegrid import TIME
    from ..online.results import FlaggedQueryWarning, Status
    from ..online.storage.model_file import load
    from .queries.request import Request, as_data

    require(
        not (samples and (gradient or check or signals)),
        "--samples does not go with --gradient, --check or --signals.",
    )
    require(samples or signals or not (columns or sheet), "--column and --sheet go with a table.")
    protect_inputs([output], [path, samples, signals])
    if samples is not None:
        from .queries.table import Samples, answer_table

        with launch.ranks() as comm:
            request = Request(parse_size(size), tolerance, threads or (comm and 1))
            model = load(path, comm)
            source = Samples(
                samples, parse_lookup(columns, sheet), model.space.given(parse_inputs(mu))
            )
            answer_table(model, request, source, output, as_json, comm)
        return
    model, request = load(path), Request(parse_size(size), tolerance, threads)
    given = model.space.given(parse_inputs(mu))
    if signals or (model.time_grid and TIME not in given):
        from .queries.history import answer_history

        require(
            not (gradient or check or tolerance),
            f"--gradient, --check and --tolerance need one time, as --mu {TIME}=..., and no --signals.",
        )
        lookup = parse_lookup(columns, sheet)
        return answer_history(model, given, signals, lookup, request, output, as_json)
    point = model.space.points(given)
    inputs = model.space.named(point)
    with warnings.catch_warnings(action="ignore", category=FlaggedQueryWarning):
        result = model.evaluate(inputs, **vars(request))
    data = as_data(inputs, result, request)
    used = result.size if size or (tolerance and model.reduction.ladder()) else None
    if gradient:
        data["gradient"] = (model if used is None else model.truncated(used)).gradient(inputs)
    if check:
        data["check"] = _check(path, case, used, point, result)
    write_result(to_json(data) if as_json else _as_text(model, data), output)
    if result.status not in (Status.OK, Status.OUT_OF_RANGE) and tolerance is not None:
        raise NumericalError(f"The tolerance {tolerance:g} is not met by any size of the model.")
    if result.status:
        raise NumericalError(f"At this input, {model.why_flagged(point, result.status)}.")
    for name, row in data.get("check", {}).get("outputs", {}).items():
        if not row["covered"] and result[name].error_kind == "bound":
            raise NumericalError(f"The bound on {name} is violated.")


def _check(
    path: Path, case: str | None, size: tuple[int, int] | None, point: Any, result: "Result"
) -> dict[str, Any]:
    with launch.stack() as comm:
        from ..cases.stored_model import StoredModel
        from ..studies.verification.single_answer import check_answer

        return check_answer(StoredModel(path, case, comm, size), point, result)


def _as_text(model: "Model", data: dict[str, Any]) -> str:
    from ..studies.report.sheets import answer_sheet

    sheet = answer_sheet(data["outputs"], {output.name: output.unit for output in model.outputs})
    kind = "bound" if "bound" in model.error_kinds else "estimate"
    fields = [
        (f"field ({name})", "", "", "", "", rounded_up(error), kind, "")
        for name, error in data.get("field_errors", {}).items()
    ]
    parts = [table(sheet.header, [*sheet.rows, *fields])]
    if "size" in data:
        parts.append("Basis sizes: {primal} primal, {dual} dual.".format(**data["size"]))
    if "gradient" in data:
        slopes = [
            (name, *(f"{value:.7g}" for value in row.values()))
            for name, row in data["gradient"].items()
        ]
        parts.append(
            table(("derivative of", *(f"by {name}" for name in model.space.names)), slopes)
        )
    if "check" in data:
        headers = {
            "outputs": ("output", "measured error", "covered"),
            "fields": ("field", "dual norm of the residual", "relative error"),
        }
        parts += [
            table(header, [(n, *row.values()) for n, row in data["check"][key].items()])
            for key, header in headers.items()
            if data["check"][key]
        ]
    return "\n\n".join(parts)
