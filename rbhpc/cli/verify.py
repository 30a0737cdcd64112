"""`rbhpc verify`"""

from typing import Annotated

from typer import Option

from ..core.errors import NumericalError
from .common import launch
from .common.options import (
    AsJson,
    CaseOfModel,
    ModelFile,
    OutputFile,
    Seed,
    Size,
    parse_size,
    protect_inputs,
)
from .common.printing import write_study


def command(
    path: ModelFile,
    samples: Annotated[
        int, Option("--samples", min=1, help="Random inputs, besides corners and extremes.")
    ] = 20,
    seed: Seed = 0,
    size: Size = None,
    case: CaseOfModel = None,
    output: OutputFile = None,
    as_json: AsJson = False,
) -> None:
    """Compare a model with the truth at unseen inputs."""
    protect_inputs([output], [path])
    with launch.stack() as comm:
        from ..cases.stored_system import open_stored
        from ..studies.verification.unseen_inputs import compare_stored

        stored = open_stored(path, case, comm, parse_size(size))
        report = compare_stored(stored, samples, seed, progress=True)
        write_study(report, output, as_json)
        for name, row in (report["outputs"] | report["field_errors"]).items():
            if row["error_kind"] == "bound" and row["violations"]:
                raise NumericalError(
                    f"The bound on {name} is violated at {row['violations']} inputs."
                )
        if report["flagged"]:
            raise NumericalError(f"The model has no answer at {report['flagged']} of the inputs.")
        if report["truth_failures"]:
            raise NumericalError(
                f"The truth has no solution at {report['truth_failures']} of the inputs."
            )
