"""Answer a table of queries, block by block, on one rank or many."""

import itertools
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, NumericalError, RbhpcError, require
from ...core.parallel import Comm, on_root
from ...core.parameters import ParameterSpace
from ...core.tables import (
    Block,
    Column,
    Header,
    Lookup,
    Table,
    as_text,
    open_table,
    parameter_columns,
)
from ...core.tables.columns import find_columns, nearly_names
from ...online.model import Model
from ...online.results import Status
from ..common.printing import csv_rows, destination
from .formats import JsonColumns, csv_block, json_block
from .request import Request, as_data

# Enough to show a pattern, on one screen.
MAX_ROWS_NAMED = 10


class Samples(NamedTuple):
    """A table, how to find its columns, and the values of parameters that it lacks."""

    path: Path
    lookup: Lookup
    fixed: dict[str, float]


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


# A block as CSV text or as pieces of JSON.
Answer = tuple[Any, Flags]


def answer_table(
    model: Model,
    request: Request,
    samples: Samples,
    output: Path | None,
    as_json: bool,
    comm: Comm,
) -> None:
    """Every row is written, in order. If some are flagged, an error then names them.

    Rank 0 reads and writes; each rank parses, evaluates and formats a block.
    """
    opened = on_root(comm, lambda: _open(model.space, samples), share=False)
    header, flags = on_root(comm, lambda: opened[0]), Flags()
    with ExitStack() as stack:
        file = on_root(comm, lambda: stack.enter_context(destination(output)), share=False)
        columns = on_root(
            comm,
            lambda: stack.enter_context(closing(JsonColumns())) if as_json else None,
            share=False,
        )

        def write(answers: list[Answer | RbhpcError | None]) -> None:
            for answer in filter(None, answers):
                if isinstance(answer, RbhpcError):
                    raise answer
                formatted, own = answer
                if columns is not None:
                    columns.add(formatted)
                elif own.rows:
                    # The header waits for the first rows, so that a refusal prints nothing.
                    file.write("" if flags.rows else _heading(model, header, request))
                    file.write(formatted)
                flags.add(own)

        def finish() -> None:
            require(flags.rows, f"{samples.path} has a header and no rows.")
            if columns is not None:
                columns.write(file)
            stack.close()

        for block in _shares(comm, opened[1] if opened else iter(())):
            answer = block and _answer(model, request, header, samples.fixed, block, as_json)
            answers = [answer] if comm is None else comm.gather(answer)
            on_root(comm, lambda answers=answers: write(answers))  # type: ignore[misc]
        on_root(comm, finish)
    on_root(comm, flags.report)


def _open(space: ParameterSpace, samples: Samples) -> tuple[Header, Iterator[Block]]:
    path, lookup, fixed = samples
    columns = parameter_columns(space, fixed)
    require(columns, "--mu fixes every parameter, so the table has nothing to give.")
    for name in fixed:
        require(name not in lookup.headers, f"'{name}' has both a --mu and a --column.")
    if reason := space.why_outside(space.points(space.named(space.centre) | fixed)):
        raise InputError(f"{reason}, where the model is valid.")
    header, blocks = open_table(path, columns, lookup)
    for name in find_columns(header.other_names, [Column(name) for name in fixed]):
        raise InputError(f"--mu gives '{name}', which is a column of {path} too. Drop one of them.")
    for heading, name in itertools.product(header.other_names, fixed):
        if nearly_names(heading, name):
            warnings.warn(
                f"{path}: '{heading}' is not read as {name}, for --mu fixes it.", stacklevel=1
            )
    return header, blocks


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
    totals = [f"{name}_total_error" for name in model.output_names]
    others = (
        as_text(f"input_{own}" if own in names + totals else own) for own in header.other_names
    )
    return csv_rows([[*names, *others, *totals]])


def _answer(
    model: Model,
    request: Request,
    header: Header,
    fixed: dict[str, float],
    block: Block,
    as_json: bool,
) -> Answer | RbhpcError:
    """An error comes back as a value, for the other ranks have none and must hear of it."""
    try:
        table = header.parse(block)
        points = model.space.points({**fixed, **table.by_name})
        result = model.compiled.evaluate(points, **vars(request))
    except RbhpcError as error:
        return error
    flags = _flags(model, header.path, table, points, result.status)
    if as_json:
        mu = dict(zip(model.space.names, points.T, strict=True))
        return json_block(as_data(mu, result, request) | {"status": result.status}), flags
    columns = [column for answer in result.values() for column in (answer.value, answer.error)]
    columns += result.size * (request.tolerance is not None)
    totals = np.column_stack([answer.total_error for answer in result.values()])
    return csv_block(np.column_stack([points, *columns]), table.other_columns, totals), flags


def _flags(model: Model, path: Path, table: Table, points: Array, status: np.ndarray) -> Flags:
    flagged, reasons = np.flatnonzero(status), []
    for row in flagged[:MAX_ROWS_NAMED]:
        line = table.lines[row]
        reason = table.faults.get(line) or model.space.why_outside(points[row])
        reasons.append(
            f"{path}, line {line}: {reason or model.why_flagged(points[row], status[row])}"
        )
    return Flags(len(status), len(flagged), Status.OUTSIDE in status, reasons)
