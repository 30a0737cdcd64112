"""The picture of a stored model; or of a system, with each component in its place."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...cases.stored_model import StoredModel
from ...cases.stored_system import StoredSystem
from ...core.arrays import Array
from ...core.errors import require
from ...online.coupled.reduction import clipped
from .point_data import ERROR, TRUTH, FieldPicture, named_solutions, picture


def stored_picture(
    stored: StoredModel | StoredSystem, point: Array, with_truth: bool = False
) -> FieldPicture | None:
    """On rank 0."""
    if isinstance(stored, StoredSystem):
        return _of_system(stored, point, with_truth)
    return _of_model(stored, point, point if with_truth else None)


def _of_model(stored: StoredModel, point: Array, exact_point: Array | None) -> FieldPicture | None:
    reduced = stored.solutions(point)
    solutions = named_solutions(reduced)
    if exact_point is not None:
        exact = stored.truth.solutions(exact_point, reduced)
        solutions |= named_solutions(exact, TRUTH) | named_solutions(reduced - exact, ERROR)
    return picture(stored.truth.discretisation, point, solutions)


def _of_system(stored: StoredSystem, point: Array, with_truth: bool) -> FieldPicture | None:
    """Fields of one name are joined, and are NaN in the components that lack them."""
    inputs, drawn = stored.reduction.solved(point)[1], list[FieldPicture]()
    exact = stored.solve(point)[1] if with_truth else {}
    dimensions = {own.truth.discretisation.domain.dimension for own in stored.components.values()}
    require(
        len(dimensions) == 1, "The components' meshes differ in dimension. Draw each one's file."
    )
    dimension = dimensions.pop()
    for name, own in stored.components.items():
        shift = stored.model.record["shifts"][name] or [0.0] * dimension
        require(len(shift) == dimension, f"The shift of {name} needs {dimension} coordinates.")
        if found := _of_model(own, clipped(own.model.space, inputs[name]), exact.get(name)):
            numbers = {"component": np.full((len(found.cells), 1), len(drawn) + 1.0)}
            drawn.append(
                replace(found, points=found.points + shift, cell_values=found.cell_values | numbers)
            )
    return _joined(drawn) if drawn else None


def _joined(pictures: Sequence[FieldPicture]) -> FieldPicture:
    """Beside straight cells, quadratic ones keep their corners alone."""
    width = min(own.cells.shape[1] for own in pictures)
    counts = [len(own.points) for own in pictures]
    firsts, presentation = np.cumsum([0, *counts]), pictures[0].presentation
    units = {name: unit for own in pictures for name, unit in own.presentation.units.items()}
    return FieldPicture(
        np.vstack([own.points for own in pictures]),
        np.vstack([own.cells[:, :width] + at for own, at in zip(pictures, firsts, strict=False)]),
        _stacked([own.values for own in pictures], counts),
        _stacked([own.cell_values for own in pictures], [len(own.cells) for own in pictures]),
        replace(presentation, units=units),
    )


def _stacked(tables: Sequence[dict[str, Array]], counts: Sequence[int]) -> dict[str, Array]:
    """Where a name has two shapes, the narrower is filled with NaN."""
    found = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        width = max(table[name].shape[1] for table in tables if name in table)
        found[name] = np.full((sum(counts), width), np.nan)
        for table, rows in zip(tables, np.split(found[name], np.cumsum(counts)), strict=False):
            if name in table:
                rows[:, : table[name].shape[1]] = table[name]
    return found
