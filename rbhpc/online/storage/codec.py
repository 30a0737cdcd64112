"""Dataclasses to JSON and arrays, and back, led by their type annotations.

Decoding builds only the types that the annotations name, so a file cannot choose code to run.
"""

import dataclasses
import functools
import types
from collections.abc import Callable
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, require
from ...core.expressions import OPERATIONS, Expr, constant, symbol, walk

# Limits that keep a stranger's file from exhausting memory or the stack. docs/database.md states them.
MAX_EXPRESSION_NODES = 20_000
MAX_EXPRESSION_DEPTH = 2_000


def encode(value: Any, arrays: dict[str, Array], path: str = "") -> Any:
    """JSON data for `value`. Its arrays go into `arrays`, and their names into the data."""
    if isinstance(value, np.ndarray):
        arrays[path] = np.asarray(value, dtype=float)
        return path
    if isinstance(value, Expr):
        return _encode_expression(value)
    if dataclasses.is_dataclass(value):
        return {"type": type(value).__name__} | {
            name: encode(getattr(value, name), arrays, f"{path}.{name}".lstrip("."))
            for name in _field_types(value.__class__)
        }
    if isinstance(value, tuple):
        return [encode(item, arrays, f"{path}.{index}") for index, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def decode(data: Any, kind: Any, array: Callable[[str], Array], path: str = "model") -> Any:
    """The value of type `kind` that `data` describes."""
    origin, options = get_origin(kind), get_args(kind)
    if origin in (types.UnionType, Union):
        if data is None and types.NoneType in options:
            return None
        name = data.get("type") if isinstance(data, dict) else None
        kind = next((item for item in options if getattr(item, "__name__", "") == name), options[0])
        return decode(data, kind, array, path)
    if kind == Array and isinstance(data, str):
        return array(data)
    if kind is Expr and isinstance(data, list):
        return _decode_expression(data)
    if origin is tuple and isinstance(data, list):
        return tuple(decode(item, options[0], array, f"{path}.{i}") for i, item in enumerate(data))
    if dataclasses.is_dataclass(kind) and isinstance(kind, type) and isinstance(data, dict):
        known = _field_types(kind)
        required = {f.name for f in dataclasses.fields(kind) if _has_no_default(f)}
        given = set(data) - {"type"}
        if data.get("type") == kind.__name__ and required <= given <= set(known):
            return kind(**{k: decode(data[k], known[k], array, f"{path}.{k}") for k in given})
    if kind is float and type(data) in (int, float):
        return float(data)
    if (origin is Literal and data in options) or type(data) is (origin or kind):
        return data
    raise InputError(f"The entry {path} is not what the format requires.")


@functools.cache
def _field_types(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


def _has_no_default(field: dataclasses.Field[Any]) -> bool:
    return field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING


def _encode_expression(root: Expr) -> list[list[Any]]:
    """The nodes, arguments first; each names its arguments by their place in the list."""
    places: dict[Expr, int] = {}
    nodes: list[list[Any]] = []
    for node in walk(root):
        places[node] = len(nodes)
        if node.is_constant:
            nodes.append(["constant", node.value])
        elif node.operation == "symbol":
            nodes.append(["symbol", node.kind, node.index])
        else:
            nodes.append([node.operation, *(places[argument] for argument in node.arguments)])
    return nodes


def _decode_expression(data: list[Any]) -> Expr:
    require(0 < len(data) <= MAX_EXPRESSION_NODES, "An expression is empty or too large.")
    nodes: list[Expr] = []
    depths: list[int] = []
    for entry in data:
        places: list[Any] = []
        match entry:
            case ["constant", int() | float() as value]:
                nodes.append(constant(value))
            case ["symbol", str() as kind, int() as index]:
                nodes.append(symbol(kind, index))
            case [str() as name, *places] if (
                name in OPERATIONS
                and len(places) == OPERATIONS[name][0]
                and all(type(place) is int and 0 <= place < len(nodes) for place in places)
            ):
                nodes.append(Expr(name, tuple(nodes[place] for place in places)))
            case _:
                raise InputError(f"An expression has the unknown node {str(entry)[:60]}.")
        depths.append(1 + max((depths[place] for place in places), default=0))
    require(max(depths) <= MAX_EXPRESSION_DEPTH, "An expression is nested too deeply.")
    return nodes[-1]
