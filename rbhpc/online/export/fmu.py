"""A model as an FMI 2.0 unit for co-simulation: a zip file of a description, sources and binaries."""

import hashlib
import io
import uuid
import zipfile
from collections.abc import Callable, Sequence

import numpy as np

from ...core.errors import known_name, require
from ...core.parameters import EDGE_SLACK
from ..machine.toolchain import CORE_SOURCES, linux_target
from ..model import Model
from ..results import Status
from .c_source import c_numbers, c_sources, filled
from .compiling import compiled
from .fmu_description import describe
from .starts import start_values
from .universal_binary import universal

# By FMI's name: the suffix of a library, and zig's targets.
PLATFORMS = {
    "linux64": (".so", [linux_target("x86_64")]),
    "win64": (".dll", ["x86_64-windows-gnu"]),
    "darwin64": (".dylib", ["x86_64-macos", "aarch64-macos"]),
}
SOURCES_ALONE = "none"


def fmu(
    model: Model,
    name: str,
    platforms: Sequence[str] = tuple(PLATFORMS),
    announce: Callable[[str], None] = lambda _: None,
) -> bytes:
    """`announce` is told each target before it is compiled, which can take minutes."""
    chosen = {known_name("platform", own, [*PLATFORMS, SOURCES_ALONE]) for own in platforms}
    require(
        SOURCES_ALONE not in chosen or len(chosen) == 1,
        f"The platform '{SOURCES_ALONE}' goes with no other.",
    )
    # A transient unit's outputs follow its state, and not its inputs at that instant.
    sources = c_sources(model, name, with_gradient=model.time_grid is None)
    del sources[f"{name}_mex.c"]
    guid = f"{{{uuid.UUID(bytes=hashlib.sha256(repr(sources).encode()).digest()[:16])}}}"
    main = f"{name}_fmu.c"
    has_gradient = f"#define {name.upper()}_HAS_GRADIENT 1" in sources[f"{name}.h"]
    files = {"modelDescription.xml": describe(model, name, guid, main, has_gradient)}
    sources[main] = filled("fmu.c", _wrapper_values(model, name, guid))
    files |= {f"sources/{file}": text.encode() for file, text in sources.items()}
    for platform in (own for own in PLATFORMS if own in chosen):
        suffix, targets = PLATFORMS[platform]
        flags = "-shared", "-DRB_KERNEL_IS_LINKED", main
        binaries = []
        for target in targets:
            announce(target)
            binaries.append(compiled(target, name + suffix, CORE_SOURCES, sources, flags))
        binary = universal(binaries) if len(binaries) > 1 else binaries[0]
        files[f"binaries/{platform}/{name}{suffix}"] = binary
    return _zipped(files)


def _wrapper_values(model: Model, name: str, guid: str) -> dict[str, object]:
    return {
        "name": name,
        "NAME": name.upper(),
        "guid": guid,
        "start_values": c_numbers(np.array(start_values(model))),
        "status_texts": ", ".join(f'"{status.description}"' for status in Status),
        "time_column": model.time_grid.column if model.time_grid else -1,
        "edge_slack": EDGE_SLACK,
    }


def _zipped(files: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for path, data in files.items():
            entry = zipfile.ZipInfo(path)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return content.getvalue()
