"""`rbhpc export`"""

import re
from pathlib import Path
from typing import Annotated

from typer import Option

from ..core.errors import InputError
from ..core.files import write_atomically
from .common.options import ModelFile, Size, parse_size


def command(
    path: ModelFile,
    folder: Annotated[Path, Option("--c", metavar="DIR", help="Where to write the C files.")],
    name: Annotated[
        str | None,
        Option(help="Of the files, and the prefix of all symbols. Default: the model's."),
    ] = None,
    size: Size = None,
) -> None:
    """Write a model as C that needs no library and allocates nothing."""
    from ..online.export.c_source import c_sources
    from ..online.storage.model_file import load

    model, kept = load(path), parse_size(size)
    name = name or re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    files = c_sources(model if kept is None else model.truncated(kept), name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    for file, text in files.items():
        write_atomically(folder / file, text.encode())
    print(f"Wrote {', '.join(str(folder / file) for file in files)}.")
