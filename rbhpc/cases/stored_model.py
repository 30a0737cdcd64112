"""A saved model together with the problem and the basis fields that it came from."""

import copy
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from typing import Any

from ..core.arrays import Array
from ..core.errors import InputError, require
from ..core.parallel import Comm, on_root
from ..mesh.distributed import distribute
from ..offline.product import reduced_solutions
from ..offline.reduce import identify
from ..offline.run.journal import Journal, Record, state_path
from ..offline.run.refined import RECORD, refined_from
from ..offline.run.stored_mesh import get_mesh
from ..offline.run.stored_vectors import get_vectors
from ..offline.run.workspace import describe_changes
from ..online.model import Model
from ..online.reductions.interface import Size
from ..online.storage.model_file import load
from ..problem.problem import Problem
from ..problem.settings import validate
from ..truth.solver import Truth
from ..truth.stored_order.numbering import Numberings
from .building import PROBLEM_FILE, build_problem
from .case_file import Case, load_case
from .catalogue import find_case, shipped_apps
from .recorded import case_in_state
from .trust import is_trusted


class StoredModel:
    """The problem is `source`, or is rebuilt from the recorded case. `source` may say where that is now."""

    def __init__(
        self,
        path: Path,
        source: Problem | str | None = None,
        comm: Comm = None,
        size: int | Size | None = None,
    ) -> None:
        self.path, self.model = path, load(path, comm)
        require(
            not self.model.is_system,
            f"This needs the model of one problem, and {path} is a system. "
            f"Give it one of the components' models, from {path.with_suffix('.components')}.",
        )
        if size is not None:
            self.model = self.model.truncated(size)
        if isinstance(source, Problem):
            self.truth = Truth(source)
        else:
            whole = on_root(comm, self._whole_record)
            case = _recorded_case(whole, path, source)
            mesh = distribute(lambda: get_mesh(self._read), comm)
            self.truth = Truth(build_problem(case, mesh), solver=case.truth.solver)
        match_truth(self.model, self.truth, str(path))
        self._section = str(self.model.record.get("section", ""))
        if self._section:
            self.truth = refined_from(self.truth, lambda: self._read(self._section + RECORD))
        self.vectors = self._load_vectors()

    def reconstruct(self, point: Array) -> Array:
        """The reduced solution as a finite element vector; NaN if the model has no answer."""
        return self.solutions(point)[0]

    def solutions(self, point: Array) -> Array:
        """That one as a row, or an eigenproblem's modes."""
        return reduced_solutions(self.truth, self.model, self.vectors, point)

    def _whole_record(self) -> dict[str, Any]:
        """With the case's local paths, which older models hold themselves."""
        record = self.model.record
        if "case" in record:
            self._state()
        case = case_in_state(self.path, record)
        return record if case is None else record | {"case": case}

    def _state(self) -> Path:
        path = state_path(self.path)
        require(
            path.exists(), f"This needs {path}, which the offline stage wrote beside the model."
        )
        return path

    def _read(self, name: str) -> Record:
        with closing(Journal.open(self._state())) as journal:
            return journal.get(name)

    def _load_vectors(self) -> list[dict[int, Array]]:
        numberings, comm = Numberings(self.truth.discretisation), self.truth.comm
        journal = on_root(comm, lambda: Journal.open(self._state()), share=False)
        name = f"{self._section}basis/{self.model.record.get('id')}"
        with closing(journal) if journal else nullcontext():
            stored = get_vectors(comm, journal, name, numberings)
        vectors: dict[int, dict[int, Array]] = {}
        for key in list(stored):
            row, field = map(int, key.split("."))
            vectors.setdefault(row, {})[field] = numberings.of(key).restored(stored.pop(key))
        return list(vectors.values())


def match_truth(model: Model, truth: Truth, name: str) -> None:
    """Refuse another problem, and have the truth take the model's own time steps."""
    recorded = model.record.get("fingerprints")
    recorded = recorded if isinstance(recorded, dict) else {}
    truth.follow_stored_cells(recorded)
    changes = describe_changes(recorded, identify(truth))
    require(not changes, f"This has changed since {name} was made: {changes}.")
    if truth.stepping and model.time_grid and not model.record.get("section"):
        # A model of format 1 has a scheme of its own, and its errors refer to that.
        truth.stepping.grid = model.time_grid


def _recorded_case(record: dict[str, Any], path: Path, moved_to: str | None) -> Case:
    if moved_to is not None and "case" not in record:
        return load_case(moved_to)
    require(
        "case" in record,
        f"{path} was made by a script. Name a case of the same problem with --case; or in Python, "
        "call rbhpc.verify(path, problem).",
    )
    case = validate(Case, _as_solved(record))
    if moved_to is not None:
        return case.model_copy(update={"folder": str(find_case(moved_to).resolve().parent)})
    if (app := shipped_apps().get(str(record.get("app")))) is not None:
        return case.model_copy(update={"folder": str(app.parent)})
    if case.physics is None and not is_trusted(case.path(PROBLEM_FILE)):
        raise InputError(
            f"{path} was made with {case.path(PROBLEM_FILE)}, which is missing, has changed or has "
            "not been run by you. A model file cannot have code run: name the case with --case."
        )
    return case


def _as_solved(record: dict[str, Any]) -> Any:
    """The recorded case. In format 1, which has no fingerprint of data, units were labels and no more."""
    case = copy.deepcopy(record["case"])
    with suppress(TypeError, LookupError, AttributeError):
        for table in () if "data" in record["fingerprints"] else case["parameters"].values():
            table["unit"] = ""
    return case
