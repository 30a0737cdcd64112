"""Which problem scripts the user has run, so that a stranger's model cannot pick one to run."""

import hashlib
from contextlib import suppress
from pathlib import Path

from ..core.cache import cache_folder


def trust(script: Path) -> None:
    with suppress(OSError):
        mark = _mark(script)
        mark.parent.mkdir(parents=True, exist_ok=True)
        mark.touch()


def is_trusted(script: Path) -> bool:
    try:
        return script.is_file() and _mark(script).exists()
    except (OSError, ValueError):
        return False


def _mark(script: Path) -> Path:
    identity = bytes(script.resolve()) + b"\0" + script.read_bytes()
    return cache_folder("trusted", hashlib.sha256(identity).hexdigest())
