"""`rbhpc report`"""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..core.errors import InputError, require, require_extra
from ..core.files import write_atomically
from ..core.text import read_text
from .common import launch
from .common.needs import lacks_for_fields
from .common.options import CaseOfModel, Inputs, ModelFile, parse_inputs, protect_inputs


def command(
    path: ModelFile,
    studies: Annotated[
        list[Path] | None,
        Option(
            "--study",
            metavar="STUDY.json",
            help="The --json of sweep, uq, optimise, assimilate or verify.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            metavar="OUT.html",
            help="Default: MODEL.html, unless another kind of page has that name.",
        ),
    ] = None,
    samples: Annotated[
        int, Option(min=0, help="Truth solves for effectivities, if no study has them.")
    ] = 10,
    light: Annotated[
        bool, Option("--light", help="Leave out fields and truth solves, which need the stack.")
    ] = False,
    case: CaseOfModel = None,
    mu: Inputs = None,
) -> None:
    """Write one self-contained HTML page about a model, at the operating point --mu."""
    require_extra("studies", "matplotlib")
    from ..online.storage.model_file import load
    from ..studies.report.operating_point import operating_point
    from ..studies.report.page import report

    output = output or _default_output(path)
    protect_inputs([output], [path, *(studies or ())])
    model, found, solved = load(path), [_read_study(study) for study in studies or ()], None
    point = operating_point(model, parse_inputs(mu))
    if not light and (missing := lacks_for_fields(model, path, case)):
        launch.note(f"Fields and truth solves are left out: they need {missing}.")
    elif not light:
        needs_truth = "pairs" not in model.record.get("validation", {}) and all(
            s["study"] != "verify" for s in found
        )
        solved, verified = _from_the_stack(path, case, point, samples if needs_truth else 0)
        found = verified + found
    if launch.launcher_rank():
        return
    try:
        page = report(model, found, point, solved)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(
            f"A study, or the model's record, is not as rbhpc wrote it: {error!r}."
        ) from None
    write_atomically(output, page.encode())
    launch.show(f"Wrote {output}.")


def _default_output(model: Path) -> Path:
    """A name that the user has not chosen may replace an earlier report, and nothing else."""
    from ..studies.report.page import is_report

    usual, spare = model.with_suffix(".html"), model.with_name(f"{model.stem}-report.html")
    if not usual.is_file() or is_report(usual):
        return usual
    require(
        not spare.is_file() or is_report(spare),
        f"{usual} and {spare} exist, and are no reports. Name the report with -o.",
    )
    if not launch.launcher_rank():
        launch.note(f"{usual} is no report, and is kept.")
    return spare


def _read_study(path: Path) -> dict[str, Any]:
    try:
        study = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError):
        study = None
    if not isinstance(study, dict) or "study" not in study:
        raise InputError(f"{path} is not the --json output of sweep, uq, optimise or verify.")
    return study


def _from_the_stack(
    path: Path, case: str | None, point: Any, samples: int
) -> tuple[Any, list[dict[str, Any]]]:
    with launch.stack() as comm:
        import numpy as np

        from ..cases.stored_system import StoredSystem, open_stored
        from ..studies.fields.of_models import stored_picture
        from ..studies.fields.png import draw_fields
        from ..studies.fields.profiles import profiles
        from ..studies.fields.section import draw_section
        from ..studies.report.operating_point import Solved, set_up_sheets
        from ..studies.verification.unseen_inputs import compare_stored

        stored = open_stored(path, case, comm)
        has_values = np.isfinite(stored.model.compiled.values(point[None])).all()
        drawn = stored_picture(stored, point) if has_values else None
        verified = [compare_stored(stored, samples, 0, progress=True)] if samples else []
        if isinstance(stored, StoredSystem):
            return Solved(fields=drawn and draw_fields(drawn)), verified
        along = profiles(stored.truth, point, stored.reconstruct(point))
        set_up = set_up_sheets(stored.truth.statement.presentation.sheets, point)
        if drawn is None:
            return Solved(set_up), verified
        return Solved(set_up, draw_fields(drawn), draw_section(drawn), along), verified
