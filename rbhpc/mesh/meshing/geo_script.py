"""Run the .geo script that a user names, and no options file that lies beside anything."""

import codecs
import os
import re
import tempfile
from pathlib import Path
from typing import Any

from ...core.errors import require
from ...core.text import decode

_COMMENT = r"//[^\n]*|/\*.*?\*/"
_FILE = re.compile(rf'{_COMMENT}|\b(Merge|Include)\s*\(?\s*"([^"]*)"', re.DOTALL)
_EXIT = re.compile(rf'{_COMMENT}|"[^"]*"|(\bExit\b[^;]*;)', re.DOTALL)


def run_script(gmsh: Any, path: Path) -> None:
    """Through the parser, which unlike `gmsh.open` runs no `FILE.opt`."""
    path = path.absolute()
    _require_no_options(path, set())
    # `Exit` would end our process, with status 0. `Abort` ends the script alone.
    text = os.fsencode(_EXIT.sub(lambda found: "Abort;" if found[1] else found[0], _text(path)))
    # Gmsh can lose the statements of a last line that has no end.
    text += b"" if text.endswith(b"\n") else b"\n"
    with tempfile.TemporaryDirectory() as folder:
        if text != path.read_bytes():
            path = _stand_in(path, Path(folder) / "root")
            path.write_bytes(text)
        gmsh.parser.parse(str(path))
        # After a script, even an empty one, Gmsh builds the model and takes its default size from it.
        ending = Path(folder) / "ending.geo"
        ending.write_text("\n")
        gmsh.merge(str(ending))


def _text(path: Path) -> str:
    """Gmsh takes the bytes of any code page as they are, but reads neither UTF-16 nor a mark."""
    content = path.read_bytes()
    is_marked = content.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    is_plain = not is_marked and b"\0" not in content[:2] and b"\n" in content
    return os.fsdecode(content if is_plain else decode(content).encode()).rstrip("\x1a")


def _stand_in(path: Path, folder: Path) -> Path:
    """A place for a changed copy, from which relative names lead to the same files."""
    path = path.parent.resolve() / path.name
    for real, name in zip(path.parents[::-1], path.parts[1:], strict=True):
        folder.mkdir()
        for other in real.iterdir() if os.access(real, os.R_OK) else ():
            if other.name != name:
                (folder / other.name).symlink_to(other)
        folder /= name
    return folder


def _require_no_options(script: Path, seen: set[Path]) -> None:
    """Nothing stops Gmsh from running the options of a file that a script merges."""
    seen.add(script.resolve())
    for command, name in _FILE.findall(_text(script)):
        other = script.parent / name
        require(
            command != "Merge" or not Path(f"{other}.opt").exists(),
            f"It merges {name}, so Gmsh would run {other}.opt as a script. Remove or rename that.",
        )
        is_script = command == "Include" or other.suffix.lower() == ".geo"
        if is_script and other.is_file() and other.resolve() not in seen:
            _require_no_options(other, seen)
