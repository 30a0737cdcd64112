"""`rbhpc export`"""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ..core.errors import InputError, require, require_extra
from ..core.files import write_atomically
from .common import launch
from .common.needs import lacks_for_fields
from .common.options import CaseOfModel, ModelFile, Size, parse_size, protect_inputs

if TYPE_CHECKING:
    from ..online.export.scene import Scene


def command(
    path: ModelFile,
    folder: Annotated[
        Path | None,
        Option("--c", metavar="DIR", help="C that needs no library and allocates nothing."),
    ] = None,
    unit: Annotated[
        Path | None, Option("--fmu", metavar="FILE", help="An FMI 2.0 unit for co-simulation.")
    ] = None,
    page: Annotated[
        Path | None,
        Option("--html", metavar="FILE", help="An interactive page that needs no network."),
    ] = None,
    name: Annotated[
        str | None,
        Option(help="Of the files, and the prefix of all symbols. Default: the model's."),
    ] = None,
    size: Size = None,
    platforms: Annotated[
        list[str] | None,
        Option(
            "--platform",
            help="Of the FMU's binaries: linux64, win64, darwin64 or none. Default: all.",
        ),
    ] = None,
    light: Annotated[
        bool, Option("--light", help="Leave the fields, which need the stack, out of the page.")
    ] = False,
    case: CaseOfModel = None,
) -> None:
    """Write a model as C, as an FMU or as a web page."""
    from ..online.export.c_source import c_sources
    from ..online.export.fmu import PLATFORMS, SOURCES_ALONE, fmu
    from ..online.export.page import interactive_page
    from ..online.storage.model_file import load

    require(folder or unit or page, "Say what to write: --c DIR, --fmu FILE or --html FILE.")
    require(unit or not platforms, "--platform goes with --fmu.")
    require(page or not (light or case), "--light and --case go with --html.")
    require(not unit or unit != page, "The FMU and the page need a file each.")
    protect_inputs([unit, page], [path])
    if page or (unit and platforms != [SOURCES_ALONE]):
        require_extra("export", "ziglang")
    whole, kept = load(path), parse_size(size)
    model = whole if kept is None else whole.truncated(kept)
    symbol = name or re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    scene, files = None, dict[Path, bytes]()
    if page and not light:
        if missing := lacks_for_fields(model, path, case):
            launch.note(f"The page has no fields: they need {missing}.")
        else:
            scene = _scene(path, case, kept)
    if launch.launcher_rank():
        return
    if folder:
        files |= {folder / file: text.encode() for file, text in c_sources(model, symbol).items()}
    if unit:
        files[unit] = fmu(model, symbol, platforms or tuple(PLATFORMS), _announce)
    if page:
        _announce("the browser")
        files[page] = interactive_page(model, name or path.stem, scene).encode()
    try:
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    for file, content in files.items():
        write_atomically(file, content)
    launch.show(f"Wrote {', '.join(map(str, files))}.")


def _announce(target: str) -> None:
    launch.note(f"Compiling for {target}. The first time takes up to two minutes.")


def _scene(path: Path, case: str | None, size: tuple[int, int] | None) -> "Scene | None":
    with launch.stack() as comm:
        from ..cases.stored_system import open_stored
        from ..studies.fields.scenes import stored_scene

        return stored_scene(open_stored(path, case, comm, size))
