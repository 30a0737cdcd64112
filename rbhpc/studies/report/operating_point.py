"""A model at one input, as an engineer reads it: the outputs, their margins, and the set-up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.digits import rounded_up
from ...core.errors import require
from ...core.expressions import bind, evaluate, evaluate_at
from ...online.model import Model
from ...online.results import Result, as_named, require_answers, widest
from .sheets import Sheet, answer_sheet


@dataclass(frozen=True)
class Solved:
    """What needs the finite element stack: the problem's own tables, and figures of the solution."""

    set_up: Sequence[Sheet] = ()
    fields: Any = None
    section: Any = None
    profiles: Sequence[Any] = ()


def operating_point(model: Model, given: Mapping[str, Any]) -> Array:
    """What is not given is nominal, or else at the centre. That load is cut back to where the model ends."""
    space, frontier = model.space, model.validity and model.validity.frontier
    chosen = space.nominal | space.given(given)
    point = space.points(space.named(space.centre) | chosen)
    if frontier and space.names[frontier.column] not in chosen:
        point = next(iter(frontier.pulled(space, point[None])), point)
    if given:
        result = model.compiled.evaluate(point)
        require_answers(space, point[None], [result.status])
        why = model.why_flagged(point, result.status)
        require(np.isfinite(result.rows[0]), f"{space.describe(point)} is {why}.")
    return point


def answer_sheets(model: Model, point: Array) -> list[Sheet]:
    result = model.compiled.evaluate(point)
    inputs = [
        (p.name, f"{x:.7g}", p.unit) for p, x in zip(model.space.parameters, point, strict=True)
    ]
    sheets = [Sheet("Inputs", ("parameter", "value", "unit"), inputs)]
    if result.status:
        sheets.insert(
            0, Sheet("Warning", (), [(f"Here: {model.why_flagged(point, result.status)}.",)])
        )
    if not np.isfinite(result.rows[0]):
        return sheets
    outputs = {name: as_named(answer) for name, answer in result.items()}
    answers = answer_sheet(outputs, {output.name: output.unit for output in model.outputs})
    return [
        *sheets,
        *_margins(model, point, result),
        answers._replace(title="Outputs", is_folded=False),
    ]


def set_up_sheets(sheets: Sequence[tuple[str, list[dict[str, Any]]]], point: Array) -> list[Sheet]:
    def entry(item: Any) -> str:
        return item if isinstance(item, str) else f"{evaluate_at([item], point)[0]:.5g}"

    found = []
    for title, rows in sheets:
        header = list(dict.fromkeys(key for row in rows for key in row))
        found.append(
            Sheet(title, header, [[entry(row.get(key, "-")) for key in header] for row in rows])
        )
    return found


def _margins(model: Model, point: Array, result: Result) -> list[Sheet]:
    """How far each limit is, on the unsafe side of the error."""
    known, rows = bind("parameter", point), []
    known |= bind("output", (answer.value for answer in result.values()))
    for limit in model.validity.limits if model.validity else ():
        error = widest(result[limit.name])[0] if limit.value.kind == "output" else 0.0
        value, left = evaluate(limit.value, known), -evaluate(limit.excess, known) - error
        end = f"{'at most' if limit.is_upper else 'at least'} {limit.end:.5g}"
        rows.append(
            (
                limit.name,
                f"{value:.5g}",
                rounded_up(error),
                end,
                f"{left:.4g}",
                limit.unit,
                limit.reason,
            )
        )
    header = "quantity", "value", "error", "limit", "margin, less the error", "unit", "why"
    return [Sheet("Margins", header, rows)] * bool(rows)
