"""A model as one web page, in which the kernel runs as WebAssembly. templates/page/ reads this format."""

import base64
import hashlib
import html
import json
import zlib
from typing import Any

import numpy as np

from ...core.expressions import Expr, bind
from ...core.version import VERSION
from ..coupled.reduction import CoupledReduction, solution_program
from ..machine.builder import Builder, Slots
from ..machine.program import Program
from ..machine.toolchain import LIBRARY_SOURCES, WEB
from ..model import Model
from ..results import Status
from .c_source import filled, template
from .compiling import compiled
from .scene import Basis, Patch, Scene
from .starts import start_values

_SCRIPTS = "kernel.js", "numbers.js", "sweep.js", "raster.js", "fields.js", "main.js"
_WEB_FLAGS = "-msimd128", "-mexec-model=reactor", "-Wl,--export-dynamic"
_HELD = "Signals are held constant from time zero."
# Basis functions keep 16 bits, a hundred times what a colour shows. The least value stands for NaN.
_LARGEST, _ABSENT = 32767, -32768


class _Blob:
    """All arrays of a page, one after another."""

    def __init__(self) -> None:
        self.content = bytearray()

    def add(self, values: Any, kind: str) -> dict[str, Any]:
        array = np.ascontiguousarray(values, f"<{kind}")
        self.content += bytes(-len(self.content) % 8)
        place = {"kind": kind, "at": len(self.content), "count": array.size}
        self.content += array.tobytes()
        return place

    def program(self, program: Program) -> dict[str, Any]:
        program.check()
        return {
            "code": self.add(program.code, "i4"),
            "data": self.add(program.data, "f8"),
            "results": self.add(program.results, "i4"),
            "inputCount": program.input_count,
            "slotCount": program.slot_count,
        }


def interactive_page(model: Model, title: str, scene: Scene | None = None) -> str:
    blob = _Blob()
    kernel = compiled(WEB, "kernel.wasm", LIBRARY_SOURCES, {}, _WEB_FLAGS)
    program, places = _page_program(model, with_states=scene is not None)
    description = _description(model) | places
    description["kernel"] = blob.add(np.frombuffer(kernel, np.uint8), "u1")
    description["program"] = blob.program(program)
    description["scene"] = scene and _scene(scene, places["components"], blob)
    script = "".join(template(f"page/{name}") for name in _SCRIPTS)
    case = model.record.get("case")
    values = {
        "title": html.escape(title),
        "about": html.escape(str(case.get("description", "")) if isinstance(case, dict) else ""),
        "version": VERSION,
        "style": template("page/page.css"),
        "script": script,
        "script_digest": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        # Without a "<", no text can end the element that holds it.
        "description": json.dumps(description, allow_nan=False).replace("<", "\\u003c"),
        "blob": base64.b64encode(zlib.compress(blob.content)).decode(),
    }
    return filled("page/page.html", values)


def _description(model: Model) -> dict[str, Any]:
    grid, starts = model.time_grid, start_values(model)
    kinds = zip(model.outputs, model.error_kinds, model.total_error_kinds, strict=True)
    parameters = [
        {"name": p.name, "unit": p.unit, "low": p.low, "high": p.high, "start": start}
        | {"isLog": p.scale == "log"}
        for p, start in zip(model.space.parameters, starts, strict=True)
    ]
    if grid:
        parameters[grid.column] |= {"start": grid.end, "steps": grid.steps - 1}
    return {
        "parameters": parameters,
        "outputs": [
            {"name": own.name, "unit": own.unit, "kind": kind, "totalKind": total}
            for own, kind, total in kinds
        ],
        "limits": [
            {"name": own.name, "unit": own.unit, "end": own.end, "isUpper": own.is_upper}
            | {"reason": own.reason}
            for own in (model.validity.limits if model.validity else ())
        ],
        "statuses": [status.description for status in Status],
        "remarks": [
            *model.caveats,
            *([_HELD] if grid and grid.signals else []),
        ],
    }


def _page_program(model: Model, with_states: bool) -> tuple[Program, dict[str, Any]]:
    """Gives a result's rows, the limited values, and each component's inputs and states; and where."""
    code, count = Builder(len(model.space)), len(model.compiled.program.results)
    is_own = with_states and not model.is_system
    found = code.call(
        model.compiled.program_with_states if is_own else model.compiled.program, code.inputs
    )
    known = code.scope() | bind("output", found[: len(model.outputs)])
    limited = [own.value for own in model.validity.limits] if model.validity else []
    results = [found[:count], code.expressions(limited, known)]
    parts = [(code.inputs, found[count:])] if is_own else []
    if with_states and isinstance(model.reduction, CoupledReduction):
        parts = _component_states(code, model.reduction)
    components = []
    for inputs, states in parts:
        first = sum(map(len, results))
        components.append(
            {"inputs": first, "inputCount": len(inputs), "states": first + len(inputs)}
        )
        results += [inputs, states]
    places = {"statusRow": count - 1, "limitRows": count, "components": components}
    return code.finish(results), places


def _component_states(code: Builder, reduction: CoupledReduction) -> list[tuple[Slots, Slots]]:
    plan, parts = reduction.plan, []
    program = solution_program(plan, len(code.inputs), reduction.shortcut)
    rest = code.call(program, code.inputs)[len(plan.start) :]
    for component in plan.components:
        part = plan.parts[component.part]
        inputs, rest = np.split(rest, [len(part.space)])
        low, high = np.transpose([(own.low, own.high) for own in part.space.parameters])
        inputs = code.map("min", code.map("max", inputs, code.constant(low)), code.constant(high))
        found = code.call(part.compiled.program_with_states, inputs)
        parts.append((inputs, found[len(part.compiled.program.results) :]))
    return parts


def _scene(scene: Scene, components: list[dict[str, int]], blob: _Blob) -> dict[str, Any]:
    modes = {
        name: len(basis.weights)
        for patches in scene.views.values()
        for patch in patches
        for name, basis in patch.bases.items()
    }
    widths = {
        name: basis.values.shape[1]
        for patches in scene.views.values()
        for patch in patches
        for name, basis in patch.bases.items()
    }
    names = [name for name in scene.units if name in modes]
    fields = [
        {
            "label": (f"|{name}|" if widths[name] > 1 else name)
            + f", mode {mode + 1}" * (modes[name] > 1),
            "unit": scene.units[name],
            "basis": index,
            "mode": mode,
        }
        for index, name in enumerate(names)
        for mode in range(modes[name])
    ]

    def patch(own: Patch) -> dict[str, Any]:
        count = components[own.component]["inputCount"]
        return {
            "component": own.component,
            "points": blob.add(own.points, "f4"),
            "triangles": blob.add(own.triangles, "u4"),
            "map": blob.program(_map_program(own.position, count)),
            "moves": any("parameter" in axis.kinds for axis in own.position),
            "bases": [
                _basis(own.bases[name], blob) if name in own.bases else None for name in names
            ],
        }

    views = [{"name": name, "patches": list(map(patch, own))} for name, own in scene.views.items()]
    return {"dimension": scene.dimension, "axes": scene.axes, "fields": fields, "views": views}


def _map_program(position: tuple[Expr, ...], parameter_count: int) -> Program:
    code = Builder(parameter_count + 3)
    parameters, point = np.split(code.inputs, [parameter_count])
    return code.finish(
        [code.expressions(position, bind("parameter", parameters) | bind("data", point))]
    )


def _basis(basis: Basis, blob: _Blob) -> dict[str, Any]:
    sizes = np.abs(np.nan_to_num(basis.values)).max(axis=(1, 2), initial=0)
    scales = np.where(sizes > 0, sizes, 1) / _LARGEST
    whole = np.nan_to_num(np.round(basis.values / scales[:, None, None]), nan=_ABSENT)
    return {
        "values": blob.add(whole, "i2"),
        "width": basis.values.shape[1],
        "scales": scales.tolist(),
        "weights": basis.weights.tolist(),
    }
