"""From an insert's case to its system, and to a case for each helix."""

import warnings

from ..core.parameters import Parameter
from ..physics.insert.equations import Equations
from ..physics.insert.keys import InsertKeys
from ..physics.insert.layout import Insert, Tube
from ..problem.settings import KeyedError, validate
from .building import INSERT_HELIX
from .case_file import Case
from .geometry_table import MM, GeometryTable, Helix
from .mesh_table import MeshTable
from .parameter_table import ParameterTable
from .system_table import SystemTable

# In millimetres. The thinnest wires for spark erosion have twice this.
LEAST_LIKELY_CUT = 0.01


def insert_system(case: Case) -> tuple[SystemTable, dict[str, Case]]:
    geometry = case.geometry
    if geometry is None or geometry.bores is None:
        raise KeyedError("an insert needs its helices and its bores.", ["geometry"])
    if stray := sorted(case.mesh.model_fields_set - {"settings"}):
        raise KeyedError(
            "an insert meshes its [geometry], and takes settings alone.", ["mesh", stray[0]]
        )
    for number, helix in enumerate(geometry.helices, 1):
        if not helix.cut_width:
            raise KeyedError(
                f"in an insert, helix {number} needs a cut_width.", ["geometry", "helices"]
            )
        if helix.cut_width < LEAST_LIKELY_CUT:
            warnings.warn(
                f"Helix {number} has a cut_width of {helix.cut_width:g} mm. Was it given in metres?",
                stacklevel=2,
            )
    is_half = [own.cuts == 2 and case.mesh.settings.get("half", True) for own in geometry.helices]
    insert = Insert(
        validate(InsertKeys, case.settings, ["settings"]),
        list(map(_tube, geometry.helices, is_half)),
        (MM * geometry.bores[0], MM * geometry.bores[1]),
        case.declared_parameters(),
    )
    if insert.keys.degree == 1:
        warnings.warn(
            "With settings.degree = 1 the helices' long cells are straight, and their voltages several "
            "per cent too low. Keep the default, 2.",
            stacklevel=2,
        )
    # Interpolation fails in a corner of a helix's box while its basis is small, and a turn to quadrature
    # for that would make the build ten times as long.
    offline = case.offline_settings()
    if offline.hyperreduction == "auto":
        offline = offline.model_copy(update={"hyperreduction": "eim"})
    cases = {}
    for index, name in enumerate(insert.names):
        own = {p.name: _table(p) for p in insert.box(index)}
        cases[name] = Case(
            name=name,
            folder=case.folder,
            physics=INSERT_HELIX,
            geometry=GeometryTable(helices=[geometry.helices[index]]),
            mesh=MeshTable(
                generator="helices", settings=case.mesh.settings | {"half": is_half[index]}
            ),
            parameters=own
            | {key: case.parameters[key] for key in insert.material_parameters(index)},
            settings=insert.helix_keys(index).model_dump(mode="json"),
            truth=case.truth,
            offline=offline,
        )
    equations = Equations(insert)
    content = {
        "components": {name: {"model": f"{name}.h5"} for name in cases},
        "equations": equations.texts(),
        "outputs": {name: own._asdict() for name, own in equations.outputs().items()},
    }
    insert.check_parameters()
    return validate(SystemTable, content), cases


def _tube(helix: Helix, is_half: bool) -> Tube:
    return Tube(
        (MM * helix.r[0], MM * helix.r[1]),
        MM * (helix.z[1] - helix.z[0]),
        [MM * edge for edge in helix.edges],
        helix.section_turns,
        MM * helix.cuts * helix.cut_width,
        helix.right_handed,
        is_half,
    )


def _table(parameter: Parameter) -> ParameterTable:
    return ParameterTable(
        range=(parameter.low, parameter.high), unit=parameter.unit, scale=parameter.scale
    )
