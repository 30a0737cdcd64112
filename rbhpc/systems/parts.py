"""What a system keeps of a component's model. Most of a large one's file serves only its error estimate."""

from collections.abc import Collection
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from ..core import sampling
from ..core.arrays import Array
from ..core.expressions import symbol, walk
from ..online.coupled.plan import Part
from ..online.coupled.reduction import CoupledReduction
from ..online.mesh_errors.carried import CarriedErrors
from ..online.model import Model
from ..online.reductions.nonlinear.estimated import Calibration, EstimatedReduction
from ..online.reductions.nonlinear.peak_boxes import PeakCover
from ..online.reductions.nonlinear.system import Maximum, ReducedQuantity

# Of a number. A cover's first coordinate is 1 ± 1e-12, and weighs the whole level of its field: rounding that
# outwards would add 0.3 K to a temperature's error.
ROUND_OFF = 1e-11
# What single precision keeps of an array that is in its range.
SINGLE = float(np.finfo(np.float32).eps)
# The worst of so many inputs is among the worst per cent of the box.
SAMPLES = 400


def part_of(model: Model) -> Part:
    assert not isinstance(model.reduction, CoupledReduction)
    assert not isinstance(model.mesh_errors, CarriedErrors)
    return Part(
        model.space,
        model.outputs,
        model.reduction,
        model.mesh_errors,
        model.interpolation_check,
        model.validity,
    )


def lightened(part: Part, used: Collection[int]) -> Part:
    """For a rough model: the same values, and errors with fewer digits for the outputs that are `used`.

    The file stores each array in the shortest type that holds it.
    """
    own = part.reduction
    if not isinstance(own, EstimatedReduction) or own.richer is None or own.monotone:
        return part
    read = set(walk(*(part.outputs[index].expression for index in used)))
    quantities = tuple(
        _with_light_cover(quantity, symbol("quantity", index) in read)
        for index, quantity in enumerate(own.richer.quantities)
    )
    richer = _in_single_precision(replace(own.richer, quantities=quantities))
    light = replace(own, richer=richer)
    floors = _floors_that_make_up(part, replace(part, reduction=light), used)
    return replace(part, reduction=replace(light, calibrations=floors))


def _floors_that_make_up(part: Part, light: Part, used: Collection[int]) -> tuple[Calibration, ...]:
    """Rounding moves the richer system's outputs, and with them the estimates, either way."""
    assert isinstance(part.reduction, EstimatedReduction)
    points, found = sampling.random(part.space, SAMPLES), list(part.reduction.calibrations)
    before, after = (list(own.compiled.evaluate(points).values()) for own in (part, light))
    for index in used:
        own, is_known = found[index], np.isfinite(before[index].error + after[index].error)
        losses = (
            np.asarray(before[index].error)[is_known] - np.asarray(after[index].error)[is_known]
        )
        scales = np.abs(before[index].value)[is_known].clip(own.least_scale, own.greatest_scale)
        found[index] = replace(
            own, floor=own.floor + float((losses / (scales + 1e-300)).max(initial=0))
        )
    return tuple(found)


def _with_light_cover(quantity: ReducedQuantity, is_used: bool) -> ReducedQuantity:
    if not isinstance(quantity, Maximum) or (cover := quantity.cover) is None:
        return quantity
    wider = replace(cover, lows=-_rounded_up(-cover.lows), highs=_rounded_up(cover.highs))
    return replace(quantity, cover=wider if is_used else None)


def _rounded_up(values: Array) -> Array:
    """To half precision, if they are in its range."""
    with np.errstate(over="ignore"):
        near = values.astype(np.float16)
        is_under = near < values - ROUND_OFF * np.abs(values)
        found = np.where(is_under, np.nextafter(near, np.float16(np.inf)), near).astype(float)
    return found if np.isfinite(found).all() else values


def _in_single_precision(item: Any) -> Any:
    if isinstance(item, np.ndarray):
        with np.errstate(over="ignore"):
            found = item.astype(np.float32).astype(float)
        is_held = np.allclose(found, item, rtol=0, atol=SINGLE * np.abs(item).max(initial=0))
        return found if is_held else item
    if isinstance(item, tuple):
        return tuple(map(_in_single_precision, item))
    if is_dataclass(item) and not isinstance(item, type | PeakCover):
        return replace(
            item, **{f.name: _in_single_precision(getattr(item, f.name)) for f in fields(item)}
        )
    return item
