"""The files of an offline run: the model, and the state that lets the run resume."""

import json
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...core.errors import require
from ...core.files import require_writable
from ...online.model import Model
from ...online.storage.model_file import save
from ...truth.given_data import is_same_data
from .journal import Journal, WriteLock, state_path

_CHANGES = {
    "mesh": "the mesh",
    "form": "the equations, their fixed coefficients or their boundary conditions",
    "outputs": "the outputs",
    "box": "the parameter box",
}


def describe_changes(before: Mapping[str, str], now: Mapping[str, str]) -> str:
    changes = [text for key, text in _CHANGES.items() if before.get(key) != now.get(key)]
    # Format 1 has no fingerprint of these.
    if not changes and "data" in before and not is_same_data(before["data"], now["data"]):
        changes.append("the given functions of position")
    return "; ".join(changes)


class Workspace:
    """Lives on rank 0. Without a path, it keeps nothing.

    A new run writes its state under another name until its first model is saved, so that the
    model it replaces stays whole until then.
    """

    def __init__(self, path: Path | None, resume: bool, overwrite: bool) -> None:
        self.path = path
        self._lock = None
        if path is None:
            self.journal = Journal(tempfile.TemporaryFile(buffering=0), "a temporary file")  # noqa: SIM115
            return
        require(not (resume and overwrite), "Choose one of --resume and --overwrite.")
        require_writable(path)
        self._lock = WriteLock(path)
        try:
            self._state = self._choose_state(path, resume, overwrite)
            self.journal = Journal.open(self._state, writable=True)
        except BaseException:
            self._lock.release()
            raise

    @staticmethod
    def _choose_state(path: Path, resume: bool, overwrite: bool) -> Path:
        finished = state_path(path)
        unfinished = finished.with_name(f"{finished.name}.unfinished")
        if overwrite:
            unfinished.unlink(missing_ok=True)
        elif resume:
            if finished.exists() and not unfinished.exists():
                return finished
            require(
                unfinished.exists() or not path.exists(),
                f"Cannot resume: {finished} is missing. Start afresh with --overwrite.",
            )
        else:
            for existing in (path, finished, unfinished):
                require(
                    not existing.exists(),
                    f"{existing} exists. Pass --resume to go on from it, --overwrite to start "
                    "afresh, or another name with -o.",
                )
        return unfinished

    def fingerprints(self) -> dict[str, str]:
        """Those of the state to resume from; none for a new one."""
        is_known = "identity" in self.journal
        return json.loads(self.journal.get("identity")["json"].item()) if is_known else {}

    def claim(self, fingerprints: Mapping[str, str]) -> dict[str, str] | None:
        """Tie the state to one problem. Returns the fingerprints of the state to resume from, if any."""
        if not (stored := self.fingerprints()):
            self.journal.put("identity", {"json": np.array(json.dumps(fingerprints))})
            return None
        changes = describe_changes(stored, fingerprints)
        require(not changes, f"Cannot resume, for this has changed: {changes}. Use --overwrite.")
        if stored.keys() != fingerprints.keys():
            self.journal.put("identity", {"json": np.array(json.dumps(fingerprints))})
        return stored

    def publish(self, model: Model) -> None:
        if self.path is None:
            return
        save(model, self.path)
        self._state = self._state.replace(state_path(self.path))

    def close(self) -> None:
        self.journal.close()
        if self._lock is not None:
            if self._state.name.endswith(".unfinished") and not self.journal.holds_work:
                self._state.unlink(missing_ok=True)
            self._lock.release()
