"""Give a reduced model its error against the PDE, and tell the user what that means."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.digits import rounded_up
from ...core.errors import RbhpcError
from ...core.parallel import on_root
from ...mesh.refinement.facets import looks_faceted
from ...online.model import Model
from ..product import reduced_solutions
from ..run.context import Run
from .enclosure.building import enclosure_of
from .measurement import measure
from .targets import Targets

# Of the training set. Its corners come last.
JUDGED_INPUTS = 1000
# The mesh's error dominates from so many times the reduction's on, and the advice is to lower it by as much.
DOMINANT = 10


def with_total_error(
    run: Run, model: Model, vectors: list[dict[int, Array]]
) -> tuple[Model, dict[str, Any]]:
    """The model, and what its record keeps of the mesh's error."""
    if run.settings.mesh_error == "none":
        return model, {}
    if run.settings.mesh_error == "bound":
        model, method = replace(model, mesh_errors=enclosure_of(run)), "fluxes in equilibrium"
        return model, {"method": method + _facets_note(run)} | _judged(run, model)
    try:
        measurement = measure(run, partial(reduced_solutions, run.truth, model, vectors))
    except RbhpcError as reason:
        run.warn(f"The total error is unknown, for {str(reason).rstrip('.')}.")
        return model, {}
    model = replace(model, mesh_errors=measurement.estimate)
    for output, place in zip(model.outputs, measurement.places, strict=True):
        if not np.isnan(place).any():
            run.warn(
                f"Output '{output.name}' does not converge: it keeps moving as the cells shrink near "
                f"{_place(place, run.discretisation.length)} m, as at a sharp corner or a point "
                "load. Its total "
                "error is unknown. Round the corner, spread the load, or take a mean over a region. "
                "If a thin layer lies there, give the mesh cells that resolve it."
            )
    return model, {"method": measurement.method + _facets_note(run)} | _judged(run, model)


def _facets_note(run: Run) -> str:
    whole = run.discretisation.domain.whole
    if not on_root(run.comm, lambda: whole is not None and looks_faceted(whole)):
        return ""
    run.warn(
        "The mesh has no geometry, so its flat facets are taken as the shape, and the total error is that "
        "for this shape. If it is round, give its CAD file or a mesh of second order."
    )
    return "; the facets are taken as the shape"


def _judged(run: Run, model: Model) -> dict[str, Any]:
    def largest() -> Array:
        result = model.compiled.evaluate(run.training[-JUDGED_INPUTS:])
        table = np.array([(a.value, a.total_error, a.mesh_error, a.error) for a in result.values()])
        return table[..., result.status == 0].transpose(1, 2, 0)

    values, *errors = on_root(run.comm, largest)
    totals, meshes, reductions = (own.max(axis=0, initial=0) for own in errors)
    if run.settings.accuracy is not None and len(values):
        ratios = (errors[0] / Targets(run, values).at(values)).max(axis=0)
        for output, ratio, total in zip(model.outputs, ratios, totals, strict=True):
            if np.isnan(ratio):
                run.warn(
                    f"Output '{output.name}' has no total error, so offline.accuracy says nothing of it."
                )
            elif ratio > 1:
                run.warn(
                    f"Output '{output.name}' misses offline.accuracy {ratio:.2g} times: its total "
                    "error is up to "
                    f"{rounded_up(total)} {output.unit}".rstrip()
                    + "."
                )
    elif (is_dominant := meshes > DOMINANT * reductions).any():
        index = int(np.argmax(is_dominant))
        name, unit = model.outputs[index].name, f" {model.outputs[index].unit}".rstrip()
        run.progress.note(
            f"The mesh's error dominates: up to {rounded_up(meshes[index])}{unit} in {name}, beside "
            f"{rounded_up(reductions[index])}{unit} from the reduction. To lower it, run the same "
            "command with\n"
            f"    --resume --set offline.accuracy.{name}={meshes[index] / DOMINANT:.1g}"
        )
    return {
        key: dict(zip(model.output_names, own.tolist(), strict=True))
        for key, own in (("max_total_error", totals), ("max_mesh_error", meshes))
    }


def _place(place: Array, length: float) -> str:
    """To a thousandth of the mesh."""
    return f"({', '.join(f'{x + 0.0:g}' for x in place.round(3 - int(np.ceil(np.log10(length)))))})"
