"""From a case to its mesh and its problem."""

import importlib.metadata
import inspect
import runpy
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import create_model

from ..core.errors import InputError, RbhpcError, require, unknown_name
from ..core.parallel import Comm
from ..mesh.distributed import Mesh, OutlineMesher, distribute
from ..mesh.formats import reading
from ..mesh.intake.lengths import METRES_PER_UNIT
from ..mesh.intake.limits import require_room
from ..mesh.mesh_cache import cached_mesh
from ..mesh.mesh_data import MeshData
from ..mesh.sources import Source
from ..physics import electrothermal, potential_flow
from ..physics.insert import helix
from ..problem.problem import Problem
from ..problem.settings import KeyedError, Table, validate
from .case_file import INSERT, Case
from .catalogue import shipped_apps, shipped_folder
from .trust import trust

PROBLEM_FILE = "problem.py"
# The physics of an insert's components, whose cases rbhpc writes itself.
INSERT_HELIX = "insert-helix"
PHYSICS: dict[str, Callable[[Problem], object]] = {
    "electrothermal": electrothermal.define,
    "potential-flow": potential_flow.define,
    INSERT_HELIX: helix.define,
}
_USE_INTEGRAL = "The value of a form is problem.integral(form)."
_USE_UFL = "Take functions of parameters and fields from ufl: sqrt, exp, conditional, max_value."
# By a part of Python's own message: what someone who knows Firedrake or NumPy should write instead.
_HINTS = {
    "__float__ returned non-float": _USE_UFL,
    "loop of ufunc": _USE_UFL,
    "cannot be evaluated as bool": _USE_UFL,
    "'float' object has no attribute 'ufl_domain'": "A constant is a plain number.",
    "'int' object has no attribute 'ufl_domain'": "A constant is a plain number.",
    "has no attribute 'dat'": _USE_INTEGRAL,
    "'Form' and": _USE_INTEGRAL,
    "and 'Form'": _USE_INTEGRAL,
}


def build_problem(case: Case, mesh: Mesh | None = None, comm: Comm = None) -> Problem:
    require(
        not case.is_system,
        "This case is a system, and has no mesh of its own. Build it with `rbhpc offline`, and go on "
        "with its model.",
    )
    define = _definition(case)
    source: Mesh | OutlineMesher
    if (
        mesh is None
        and case.physics is None
        and case.mesh.file is None
        and case.mesh.generator is None
    ):
        source = OutlineMesher(case.mesh.size, comm)
    else:
        source = mesh or _read_mesh(case, comm)
    is_insert = case.mesh.generator == "insert"
    settings = (
        case.geometry.with_magnet(case.settings) if case.geometry and is_insert else case.settings
    )
    problem = Problem(source, case.declared_parameters(), settings)
    _run_users_code(lambda: define(problem), case.path(PROBLEM_FILE))
    return problem


def provenance(case: Case) -> dict[str, Any]:
    """What a model records of its case. An app is found again by name, wherever rbhpc is installed."""
    apps = {str(path.resolve().parent): name for name, path in shipped_apps().items()}
    return {"case": case.model_dump(mode="json"), "app": apps.get(case.folder)}


def _definition(case: Case) -> Callable[[Problem], object]:
    if case.physics is None:
        path = case.path(PROBLEM_FILE)
        require(path.is_file(), f"The case names no physics, and there is no {path}.")
        trust(path)
        return _script(path, "define")["define"]
    name = case.physics.lower().replace("_", "-").replace("electro-thermal", "electrothermal")
    if name not in PHYSICS:
        known = [INSERT if own == INSERT_HELIX else own for own in PHYSICS]
        raise KeyedError(str(unknown_name("physics", case.physics, known)), ["physics"])
    return PHYSICS[name]


def _read_mesh(case: Case, comm: Comm) -> Mesh:
    make = _mesh_maker(case)
    return distribute(lambda: make().with_curving(case.mesh.curved), comm)


def _mesh_maker(case: Case) -> Callable[[], Source]:
    table = case.mesh
    if table.unit is not None and table.unit not in METRES_PER_UNIT:
        error = unknown_name("length unit", table.unit, METRES_PER_UNIT)
        raise KeyedError(str(error), ["mesh", "unit"])
    implied = case.geometry.mesh_settings(table.generator) if case.geometry else {}
    if implied and table.file is None:
        if table.unit not in (None, "mm"):
            raise KeyedError("a [geometry] is in millimetres.", ["mesh", "unit"])
        table = table.model_copy(update={"unit": "mm", "settings": implied | table.settings})
    if table.file is not None:
        path = case.path(table.file)
        return lambda: reading.open_file(path, table.unit, table.size)
    if table.generator is None:
        raise InputError("The case has no mesh. Give mesh.file or mesh.generator, or pass --mesh.")
    path = _generator_file(case, table.generator)
    script = _script(path, "build")
    build = script["build"]
    settings = _generator_settings(
        build, table.settings | ({"size": table.size} if table.size else {})
    )
    if callable(count := script.get("cell_count")):
        cells = _run_users_code(lambda: count(**settings), path)
        try:
            require_room(cells, "they")
        except InputError as error:
            raise KeyedError(str(error), ["mesh", "settings"]) from None

    def generate() -> MeshData:
        return reading.generate(
            lambda: _run_users_code(lambda: build(**settings), path), table.unit, f"of {path.name}"
        )

    # A user's generator may read files that nothing here can know of.
    if path.parent != shipped_folder("meshes"):
        return generate
    sources = [file.read_bytes() for file in sorted(path.parent.glob("*.py"))]
    return lambda: cached_mesh(
        generate, path.name, sources, settings, table.unit, importlib.metadata.version("gmsh")
    )


def _generator_file(case: Case, name: str) -> Path:
    if name.endswith(".py"):
        require(case.path(name).is_file(), f"The mesh generator {case.path(name)} does not exist.")
        return case.path(name)
    known = {path.stem: path for path in sorted(shipped_folder("meshes").glob("[!_]*.py"))}
    if name not in known:
        raise KeyedError(str(unknown_name("generator", name, known)), ["mesh", "generator"])
    return known[name]


def _generator_settings(build: Callable[..., None], given: dict[str, Any]) -> dict[str, Any]:
    fields: dict[str, Any] = {
        name: (
            Any if item.annotation is item.empty else item.annotation,
            ... if item.default is item.empty else item.default,
        )
        for name, item in inspect.signature(build, eval_str=True).parameters.items()
    }
    return dict(
        validate(create_model("Settings", __base__=Table, **fields), given, ["mesh", "settings"])
    )


def _script(path: Path, name: str) -> dict[str, Any]:
    """What a script defines, which must include the function `name`."""
    namespace: dict[str, Any] = _run_users_code(lambda: runpy.run_path(str(path)), path)
    require(callable(namespace.get(name)), f"{path} must have a function `{name}`.")
    return namespace


def _run_users_code(action: Callable[[], Any], path: Path) -> Any:
    """A fault in a user's script is bad input: say where it is, without our own frames."""
    try:
        return action()
    except KeyedError:
        raise
    except Exception as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        if not frames and not isinstance(error, SyntaxError):
            raise
        line = frames[-1].lineno if frames else getattr(error, "lineno", "?")
        kind = "" if isinstance(error, RbhpcError) else f"{type(error).__name__}: "
        hint = next((f". {h}" for part, h in _HINTS.items() if kind and part in str(error)), "")
        text = str(error).rstrip(".") + hint if hint else error
        raise InputError(f"{path}, line {line}: {kind}{text}") from None
