"""Answer a table of queries, block by block, on one rank or many."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from ...core.arrays import Array
from ...core.errors import InputError, NumericalError, RbhpcError
from ...core.parallel import Comm, on_root
from ...core.tables import Block, Header, Table, as_text, joined, open_table
from ...online.model import Model
from ...online.reductions.interface import Size
from ...online.results import Result, Status
from ..common.printing import csv_rows, destination, to_json

# Enough to show a pattern, on one screen.
MAX_ROWS_NAMED = 10


@dataclass(frozen=True)
class Request:
    size: Size | None
    tolerance: float | None
    threads: int | None


@dataclass
class Flags:
    rows: int = 0
    flagged: int = 0
    has_bad_input: bool = False
    reasons: list[str] = field(default_factory=list)

    def add(self, other: "Flags") -> None:
        self.rows, self.flagged = self.rows + other.rows, self.flagged + other.flagged
        self.has_bad_input |= other.has_bad_input
        self.reasons = (self.reasons + other.reasons)[:MAX_ROWS_NAMED]

    def report(self) -> None:
        if self.flagged:
            summary = f"{self.flagged} of {self.rows} rows are flagged; the others are answered."
            raise (InputError if self.has_bad_input else NumericalError)(
                "\n  ".join([summary, *self.reasons])
            )


def as_data(mu: Mapping[str, Any], result: Result, request: Request) -> dict[str, Any]:
    """What `--json` prints."""
    keys = {
        "estimate": ("value", "error", "error_kind"),
        "bound": ("value", "error", "error_kind", "lower", "upper"),
    }
    outputs = {
        name: {key: getattr(answer, key) for key in keys[answer.error_kind]}
        for name, answer in result.items()
    }
    data = {"mu": mu, "outputs": outputs}
    if result.field_errors:
        data["field_errors"] = result.field_errors
    if request.tolerance is not None:
        data["size"] = dict(zip(("primal", "dual"), result.size, strict=True))
        data["tolerance_met"] = result.status == Status.OK
    return data


def answer_table(
    model: Model, request: Request, samples: Path, output: Path | None, as_json: bool, comm: Comm
) -> None:
    """Every row is written, in order. If some are flagged, an error then names them.

    Rank 0 reads and writes; each rank parses, evaluates and formats a block. JSON is not streamed.
    """
    opened = on_root(comm, lambda: open_table(samples, model.space.names), share=False)
    header, flags = on_root(comm, lambda: opened[0]), Flags()
    blocks = on_root(comm, lambda: iter([joined(opened[1])]) if as_json else opened[1], share=False)
    with ExitStack() as stack:
        file = on_root(comm, lambda: stack.enter_context(destination(output)), share=False)

        def write(answers: list[tuple[str, Flags] | RbhpcError]) -> None:
            for answer in answers:
                if isinstance(answer, RbhpcError):
                    raise answer
                # The header waits for the first rows, so that a refusal prints nothing.
                if not (flags.rows or as_json):
                    file.write(_heading(model, header, request))
                file.write(answer[0])
                flags.add(answer[1])

        for block in _shares(comm, blocks):
            answer = (
                ("", Flags()) if block is None else _answer(model, request, header, block, as_json)
            )
            answers = [answer] if comm is None else comm.gather(answer)
            on_root(comm, lambda answers=answers: write(answers))  # type: ignore[misc]
        on_root(comm, stack.close)
    on_root(comm, flags.report)


def _shares(comm: Comm, blocks: Iterator[Block]) -> Iterator[Block | None]:
    if comm is None:
        yield from blocks
        return
    while True:
        shares = on_root(comm, lambda: list(itertools.islice(blocks, comm.size)), share=False)
        if not comm.bcast(bool(shares)):
            return
        padded = itertools.chain(shares or (), itertools.repeat(None))
        yield comm.scatter(list(itertools.islice(padded, comm.size)))


def _heading(model: Model, header: Header, request: Request) -> str:
    names = [
        *model.space.names,
        *(name + end for name in model.output_names for end in ("", "_error")),
    ]
    names += ["size_primal", "size_dual"] * (request.tolerance is not None)
    others = (as_text(f"input_{name}" if name in names else name) for name in header.other_names)
    return csv_rows([[*names, *others]])


def _answer(
    model: Model, request: Request, header: Header, block: Block, as_json: bool
) -> tuple[str, Flags] | RbhpcError:
    """An error comes back as a value, for the other ranks have none and must hear of it."""
    try:
        table = header.parse(block)
        result = model.compiled.evaluate(table.numbers, **vars(request))
    except RbhpcError as error:
        return error
    if as_json:
        mu = dict(zip(model.space.names, table.numbers.T, strict=True))
        text = to_json(as_data(mu, result, request) | {"status": result.status}) + "\n"
    else:
        columns = [column for answer in result.values() for column in (answer.value, answer.error)]
        columns += result.size * (request.tolerance is not None)
        text = _numbers_as_csv(np.column_stack([table.numbers, *columns]))
        if table.other_cells:
            pairs = zip(text.splitlines(), table.other_cells, strict=True)
            text = csv_rows([[*line.split(","), *map(as_text, cells)] for line, cells in pairs])
    return text, _flags(model, header.path, table, result.status)


def _numbers_as_csv(rows: Array) -> str:
    """orjson writes the shortest exact form of a number ten times faster than `repr`."""
    if not len(rows) or not np.isfinite(rows).all():
        return csv_rows(rows.tolist())
    return (
        orjson.dumps(np.ascontiguousarray(rows), option=orjson.OPT_SERIALIZE_NUMPY)[2:-2]
        .replace(b"],[", b"\n")
        .decode()
        + "\n"
    )


def _flags(model: Model, path: Path, table: Table, status: np.ndarray) -> Flags:
    flagged, reasons = np.flatnonzero(status), []
    for row in flagged[:MAX_ROWS_NAMED]:
        line = table.lines[row]
        reason = table.faults.get(line) or model.space.why_outside(table.numbers[row])
        reasons.append(f"{path}, line {line}: {reason or Status(status[row]).description}")
    return Flags(len(status), len(flagged), Status.OUTSIDE in status, reasons)
