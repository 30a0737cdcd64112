"""Where a system's components lie. Paths that leave its folder stay in SYSTEM.parts, and do not travel."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..core.files import write_atomically
from ..core.local_paths import without_local_paths
from ..online.model import Model
from ..online.storage.model_file import save


def published(model: Model, path: Path | None) -> Model:
    """Without its local paths; and saved, if there is a `path`."""
    parts = model.record["parts"]
    model = replace(model, record=model.record | {"parts": without_local_paths(parts)})
    if path is not None:
        save(model, path)
        if parts != model.record["parts"]:
            content = {model.record["id"]: parts}
            write_atomically(path.with_suffix(".parts"), json.dumps(content).encode())
    return model


def part_files(model: Model, path: Path) -> list[Path | None]:
    """Of the system at `path`. None stands for a model that was joined without a file."""
    parts = model.record["parts"]
    # Without the list of this very system, the models are sought beside it.
    with suppress(OSError, ValueError, KeyError):
        parts = json.loads(path.with_suffix(".parts").read_bytes())[model.record["id"]]
    return [own["file"] and path.parent / own["file"] for own in parts]
