"""`rbhpc truth`"""

from .common import launch
from .common.options import (
    AsJson,
    CaseName,
    Inputs,
    MeshFile,
    Overrides,
    locating_errors,
    parse_inputs,
)
from .common.printing import table, to_json


def command(
    case_name: CaseName,
    mesh: MeshFile = None,
    overrides: Overrides = None,
    mu: Inputs = None,
    as_json: AsJson = False,
) -> None:
    """Solve the finite element problem at one input."""
    inputs = parse_inputs(mu)
    with launch.stack() as comm, locating_errors(case_name, overrides):
        from ..cases.building import build_problem
        from ..cases.case_file import load_case
        from ..core.parallel import on_root
        from ..truth.solver import Truth

        case = on_root(comm, lambda: load_case(case_name, overrides or (), mesh))
        truth = Truth(build_problem(case, comm=comm), solver=case.truth.solver, progress=True)
        space = truth.statement.space
        point = space.points(inputs)
        truth.announce()
        if reason := space.why_outside(point):
            truth.progress.note(f"Note: {reason}, the case's range.")
        values = truth.evaluate(inputs)
        if as_json:
            outputs = {name: {"value": value} for name, value in values.items()}
            launch.show(to_json({"mu": space.named(point), "outputs": outputs}))
        else:
            rows = [(o.name, f"{values[o.name]:.10g}", o.unit) for o in truth.statement.outputs]
            launch.show(table(("output", "value", "unit"), rows))
