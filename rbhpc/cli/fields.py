"""`rbhpc fields`"""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..core.errors import require
from ..core.files import require_writable
from .common import launch
from .common.options import CaseOfModel, Inputs, MeshFile, Overrides, locating_errors, parse_inputs


def command(
    source: Annotated[
        str,
        Argument(metavar="MODEL.h5|CASE", help="A model gives reduced fields, a case the truth."),
    ],
    mu: Inputs = None,
    output: Annotated[Path, Option("-o", "--output", metavar="OUT.vtu|OUT.png")] = Path(
        "fields.vtu"
    ),
    with_truth: Annotated[bool, Option("--truth", help="Add a model's truth and error.")] = False,
    case_of_model: CaseOfModel = None,
    mesh: MeshFile = None,
    overrides: Overrides = None,
) -> None:
    """Write the fields at one input, for ParaView or as a picture."""
    inputs = parse_inputs(mu)
    is_model = source.endswith(".h5") or (Path(source).is_file() and not source.endswith(".toml"))
    require(
        output.suffix in (".vtu", ".png"),
        f"The output's name must end in .vtu or .png, unlike {output}.",
    )
    require(not (is_model and (mesh or overrides)), "--mesh and --set go with a case, not a model.")
    require_writable(output)
    with launch.stack() as comm:
        from ..cases.building import build_problem
        from ..cases.case_file import load_case
        from ..cases.stored_system import open_stored
        from ..core.parallel import on_root
        from ..studies.fields.of_models import stored_picture
        from ..studies.fields.png import write_png
        from ..studies.fields.point_data import named_solutions, picture
        from ..studies.fields.vtu import write_vtu
        from ..truth.solver import Truth

        if is_model:
            stored = open_stored(Path(source), case_of_model, comm)
            result = stored.model.evaluate(inputs)
            require(math.isfinite(result.rows[0]), "The model has no fields at this input.")
            drawn = stored_picture(stored, stored.model.space.points(inputs), with_truth)
        else:
            with locating_errors(source, overrides):
                case = on_root(comm, lambda: load_case(source, overrides or (), mesh))
                truth = Truth(
                    build_problem(case, comm=comm), solver=case.truth.solver, progress=True
                )
            point = truth.statement.space.points(inputs)
            drawn = picture(truth.discretisation, point, named_solutions(truth.solutions(point)))
        write = write_vtu if output.suffix == ".vtu" else write_png
        on_root(comm, lambda: write(drawn, output) if drawn else None)
        launch.show(f"Wrote {output}.")
