"""`rbhpc mesh`"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..core.errors import require
from ..core.files import require_writable
from ..core.parallel import on_root
from ..core.text import cell
from .common import launch
from .common.options import AsJson
from .common.printing import table, to_json


def command(
    path: Annotated[Path, Argument(metavar="FILE", help="A mesh, a CAD file or a .geo script.")],
    unit: Annotated[
        str | None, Option("--unit", metavar="UNIT", help="Of a file that states none. Default: m.")
    ] = None,
    size: Annotated[
        float | None, Option("--size", metavar="LENGTH", help="The cell size for a geometry.")
    ] = None,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="OUT.png", help="Draw the groups.")
    ] = None,
    as_json: AsJson = False,
    converted: Annotated[
        Path | None,
        Option("--convert", metavar="OUT.rbmesh", help="Save it for reading in parallel."),
    ] = None,
) -> None:
    """List a mesh's groups, sizes, unit and worst cells."""
    require(size is None or 0 < size < math.inf, f"--size must be positive, not {size}.")
    if output is not None:
        require(
            output.suffix.lower() == ".png",
            f"The picture's name must end in .png, unlike {output}.",
        )
        require_writable(output)
    with launch.stack() as comm:
        from ..mesh.formats.reading import read_file
        from ..mesh.sources import SUFFIX, write_converted
        from ..mesh.summary import summarise
        from ..studies.fields.groups_png import write_groups_png

        def inspect() -> None:
            if converted is not None:
                require(
                    converted.suffix.lower() == SUFFIX,
                    f"A converted mesh's name must end in {SUFFIX}, unlike {converted}.",
                )
                require_writable(converted)
            mesh = read_file(path, unit, size)
            summary = summarise(mesh)
            launch.show(to_json(summary) if as_json else _text(summary))
            if output is not None:
                write_groups_png(mesh, output)
                launch.note(f"Wrote {output}.")
            if converted is not None:
                write_converted(mesh, converted)
                launch.note(f"Wrote {converted}.")

        on_root(comm, inspect)


def _text(summary: Mapping[str, Any]) -> str:
    extent = " x ".join(f"{length:.4g}" for length in summary["high"] - summary["low"])
    facts = {
        "size": f"{summary['dimension']}D, {summary['nodes']:,} nodes, {summary['cells']:,} cells",
        "pieces": summary["pieces"],
        "unit": summary["unit"],
        "extent": f"{extent} m, from {_place(summary['low'])} to {_place(summary['high'])}",
        "edges": f"{summary['shortest_edge']:.3g} to {summary['longest_edge']:.3g} m",
        "curved": f"{summary['curved_edges']:,} edges"
        + (
            ", if a field's degree is above 1"
            if summary["curved_edges"] and not summary["is_curved"]
            else ""
        ),
        "quality": f"{summary['median_quality']:.2f} at the median; a regular cell has 1",
        "in no group": f"{summary['cells_in_no_group']:,} cells, "
        f"{summary['boundary_faces_in_no_group']:,} boundary faces",
    } | ({"periodic": "; ".join(summary["periodic"])} if summary["periodic"] else {})
    groups = [
        (
            group["name"],
            group["number"],
            group["kind"] + (f", {group['lies']}" if group["lies"] else ""),
            f"{group['elements']:,}",
            f"{group['measure']:.4g} {('m', 'm^2', 'm^3')[group['dimension'] - 1]}"
            if group["dimension"]
            else None,
            _place(group["centre"]) if group["elements"] else None,
        )
        for group in summary["groups"]
    ]
    worst = [
        (item["quality"], item["longest_edge"], _place(item["centre"]), item["regions"])
        for item in summary["worst_cells"]
    ]
    return "\n\n".join(
        [
            table((), facts.items()),
            table(("group", "number", "kind", "elements", "measure", "centre (m)"), groups),
            table(("worst quality", "longest edge (m)", "centre (m)", "region"), worst),
            *(f"Note: {cell(note)}" for note in summary["notes"]),
        ]
    )


def _place(coordinates: Any) -> str:
    # Round-off beside the largest coordinate would only distract.
    largest = max(map(abs, coordinates))
    return f"({', '.join(f'{x if abs(x) > 1e-12 * largest else 0:.4g}' for x in coordinates)})"
