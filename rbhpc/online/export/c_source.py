"""A model as one C file and one header: the kernel, with the model's program as its data."""

import re
from importlib import resources
from string import Template

import numpy as np

from ...core.errors import require
from ..model import Model
from ..results import Status

# Some compilers limit the length of a line.
NUMBERS_PER_LINE = 8
_TEMPLATES = resources.files("rbhpc.online.export") / "templates"
_KERNEL = resources.files("rbhpc.online.machine") / "kernel"


def c_sources(model: Model, name: str) -> dict[str, str]:
    """The text of each file, by its name. Every public symbol begins with `name`."""
    require(
        re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) and not name.startswith("rb_"),
        f"'{name}' cannot begin the names of C functions. Choose another with --name.",
    )
    program, count = model.compiled.program, len(model.outputs)
    program.check()
    rows = program.results
    mesh_rows = rows[model.compiled.layout.mesh_rows]
    steps = (
        "{{{}, {}, {}, {}, {}, {{{}, {}, {}}}, {{{}, {}, {}}}, {{{}, {}, {}}}, {{{}, {}, {}}}}}".format(
            *step
        )
        for step in program.code.tolist()
    )
    parameters = model.space.parameters
    statuses = (status for status in Status if status != Status.TOLERANCE_NOT_MET)
    values = {
        "name": name,
        "NAME": name.upper(),
        "parameter_count": len(parameters),
        "output_count": count,
        "slot_count": program.slot_count,
        "statuses": ", ".join(f"{name.upper()}_{s.name} = {s.value}" for s in statuses),
        "kernel": _with_includes("machine.c") + _with_includes("simplex.c"),
        "code": ",\n".join(steps),
        "data": _numbers(program.data),
        "results": ", ".join(map(str, [*rows[: 2 * count], rows[-1], *mesh_rows])),
        "has_mesh_errors": int(model.mesh_errors is not None),
        "total_error_kinds": ", ".join(map(_text, model.total_error_kinds)),
        "parameter_names": ", ".join(_text(parameter.name) for parameter in parameters),
        "parameter_low": _numbers(np.array([parameter.low for parameter in parameters])),
        "parameter_high": _numbers(np.array([parameter.high for parameter in parameters])),
        "output_names": ", ".join(map(_text, model.output_names)),
        "error_kinds": ", ".join(map(_text, model.error_kinds)),
    }
    return {
        name + end: Template((_TEMPLATES / f"model{end}").read_text()).substitute(values)
        for end in (".h", ".c", "_mex.c")
    }


def _with_includes(file: str) -> str:
    text = (_KERNEL / file).read_text()
    return re.sub(r'#include "(.+)"', lambda match: _with_includes(match[1]), text)


def _numbers(values: np.ndarray) -> str:
    """Python writes the shortest form that reads back exactly."""
    words = [repr(x).replace("inf", "INFINITY").replace("nan", "NAN") for x in values.tolist()]
    lines = (words[at : at + NUMBERS_PER_LINE] for at in range(0, len(words), NUMBERS_PER_LINE))
    return ",\n".join(map(", ".join, lines))


def _text(text: str) -> str:
    """A string literal in which no name can be read as code."""
    characters = (chr(b) if re.match(rb"\w", bytes([b])) else f"\\{b:03o}" for b in text.encode())
    return f'"{"".join(characters)}"'
