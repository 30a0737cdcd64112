"""The offline stage of a system's case: build the components that need it, and join them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import InputError, NumericalError, RbhpcError, StoppedError, require
from ..core.files import require_writable
from ..core.local_paths import without_local_paths
from ..core.parallel import Comm, on_root
from ..core.parameters import Parameter
from ..core.progress import Progress
from ..online.model import Model
from ..online.storage.model_file import load
from ..problem.settings import KeyedError
from ..systems.part_files import published
from ..systems.system import System
from .building import provenance
from .case_file import Case, load_case, locate
from .catalogue import find_case, named_in
from .insert_system import insert_system
from .reducing import Stop, bring_up_to_date
from .system_table import SystemTable

_OF_ONE_PROBLEM = "physics", "mesh", "geometry", "settings", "truth"


class _Job(NamedTuple):
    """A model to be made. It has the name of the first component that uses it.

    The components of a ready system have no `source`.
    """

    name: str
    source: Path | None
    overrides: tuple[str, ...]
    case: Case
    path: Path


def reduce_system(
    case: Case, path: Path, world: Comm, ensemble: Any, stop: Stop, resume: bool, overwrite: bool
) -> Model:
    """The groups of an ensemble take the components in turns."""
    require(not (resume and overwrite), "Choose one of --resume and --overwrite.")
    table, jobs, files = on_root(world, lambda: _prepare(case, path, resume or overwrite))
    comm = ensemble.comm if ensemble else world
    turn, count = (ensemble.ensemble_comm.rank, ensemble.ensemble_comm.size) if ensemble else (0, 1)
    progress, failure = Progress(comm.rank == 0), None
    try:
        for job in jobs[turn::count]:
            if on_root(comm, stop):
                raise StoppedError(f"The run was stopped before {job.name}. Go on with --resume.")
            progress.note(f"Component {job.name}:")
            with _about(job.name, job.source, job.overrides):
                if bring_up_to_date(job.case, job.path, comm, stop, overwrite, world.rank == 0):
                    progress.note(f"{job.path} is up to date.")
    except RbhpcError as error:
        failure = error
    if failures := [own for own in world.allgather(failure) if own]:
        raise min(failures, key=lambda own: isinstance(own, StoppedError))
    return on_root(world, lambda: _join(case, table, jobs, files, path))


def _prepare(
    case: Case, path: Path, may_replace: bool
) -> tuple[SystemTable, list[_Job], dict[str, Path]]:
    """The system, its jobs, and each component's file."""
    require(
        may_replace or not path.exists(),
        f"{path} exists. Pass --resume to build only what has changed, --overwrite to start afresh, "
        "or another name with -o.",
    )
    require_writable(path)
    folder = path.with_suffix(".components")
    if (table := case.system) is None:
        table, cases = insert_system(case)
        jobs = [_Job(name, None, (), own, folder / f"{name}.h5") for name, own in cases.items()]
        files = {job.name: job.path for job in jobs}
    else:
        jobs, files = _listed_jobs(case, table, folder)
    if jobs:
        folder.mkdir(exist_ok=True)
    return table, jobs, files


def _listed_jobs(
    case: Case, table: SystemTable, folder: Path
) -> tuple[list[_Job], dict[str, Path]]:
    if stray := [own for own in _OF_ONE_PROBLEM if own in case.model_fields_set]:
        raise KeyedError("this belongs in a component's case, or in its `set`.", stray[:1])
    jobs, files = dict[Any, _Job](), {}
    for name, component in table.components.items():
        if not name.isidentifier():
            raise KeyedError("a name is letters, digits and '_'.", ["system", "components", name])
        if component.case is None:
            files[name] = case.path(component.model or "")
            continue
        source, overrides = named_in(Path(case.folder), component.case), tuple(component.set)
        with _about(name, source, overrides):
            if (key := (find_case(source).resolve(), overrides)) not in jobs:
                own = _with_offline_of(case, load_case(source, overrides), overrides)
                require(not own.is_system, "It is a system itself. Name its components instead.")
                jobs[key] = _Job(name, source, overrides, own, folder / f"{name}.h5")
        files[name] = jobs[key].path
    return list(jobs.values()), files


def _with_offline_of(system: Case, case: Case, overrides: tuple[str, ...]) -> Case:
    """The system's [offline] keys come before a component's case, and after its `set`."""
    given = system.offline_settings()
    kept = set(re.findall(r"^\s*offline\.(\w+)", "\n".join(overrides).lower(), re.MULTILINE))
    shared = {key: getattr(given, key) for key in system.offline.model_fields_set - kept}
    return case.model_copy(update={"offline": case.offline.model_copy(update=shared)})


def _join(
    case: Case, table: SystemTable, jobs: list[_Job], files: dict[str, Path], path: Path
) -> Model:
    system = System()
    for name, declared in case.declared_parameters().items():
        if isinstance(declared, Parameter):
            system.parameter(**asdict(declared))
        else:
            system.constant(name, declared, case.parameters[name].unit)
    for name, unknown in table.unknowns.items():
        if not isinstance(declared := unknown.declare(name), Parameter):
            raise KeyedError("an unknown needs a range.", ["system", "unknowns", name])
        system.unknown(**asdict(declared))
    for name, component in table.components.items():
        system.component(name, files[name], component.shift)
    for text in table.equations:
        system.equation(text)
    for name, output in table.outputs.items():
        system.output(name, output.value, output.unit)
    model = system.joined(path.parent)
    record = model.record | without_local_paths(provenance(case))
    if stopped := [job.name for job in jobs if load(job.path).record["outcome"] == "stopped"]:
        text = f"The run was stopped in {', '.join(stopped)}. Go on with --resume."
        record |= {"outcome": "stopped", "warnings": [*record["warnings"], text]}
    model = replace(model, record=record)
    for text in model.record["warnings"]:
        Progress(True).note(f"Warning: {text}")
    return published(model, path)


@contextmanager
def _about(name: str, source: Path | None, overrides: tuple[str, ...]) -> Iterator[None]:
    try:
        yield
    except RbhpcError as error:
        found = (
            locate(error, source, overrides) if source and isinstance(error, KeyedError) else error
        )
        kind = InputError if isinstance(error, InputError) else NumericalError
        raise kind(f"Component {name}: {found}") from None
