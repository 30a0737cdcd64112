"""Run the parts that are named, and print a row of a Markdown table per figure."""

import sys
from collections.abc import Callable
from functools import partial

# Ahead of pyMOR, which would start PETSc without it.
import firedrake  # noqa: F401

from . import (
    assimilation,
    bounds,
    exports,
    fin,
    insert,
    large_bounds,
    magnet,
    messages,
    nonlinear,
    online,
    parameters,
    scaling,
    total,
)
from .measure import Figures

PARTS: dict[str, Callable[[], Figures]] = {
    "fin": fin.beside_pymor,
    "nonlinear": nonlinear.beside_pymor,
    "scm": online.scm_beside_highs,
    "bitter": online.bitter,
    "commands": online.commands,
    "tables": online.tables,
    "kernels": exports.kernels,
    "page": exports.page,
    "offline": scaling.two_ranks,
    "memory": scaling.memory,
    "balance": scaling.balance,
    "largest": scaling.largest,
    "first-release": scaling.beside_first_release,
    "messages": messages.counts,
    "helix": magnet.helix,
    "insert": magnet.insert,
    "conductors": parameters.conductors,
    "free-insert": parameters.free_insert,
    "assimilate": assimilation.insert,
    "hl31": insert.shipped,
    "hl31-fine": insert.fine,
    "bounds": bounds.sizes_and_sharpness,
    "bounds-100k": partial(large_bounds.beam, 9),
    "bounds-1m": partial(large_bounds.beam, 19),
    "total": total.coverage,
    "accuracy": total.accuracy,
}
LONG = (
    "memory",
    "balance",
    "largest",
    "first-release",
    "messages",
    "helix",
    "insert",
    "assimilate",
    "conductors",
    "free-insert",
    "hl31",
    "hl31-fine",
    "bounds",
    "bounds-100k",
    "bounds-1m",
    "total",
    "accuracy",
)

names = sys.argv[1:] or [name for name in PARTS if name not in LONG]
if unknown := set(names) - set(PARTS):
    sys.exit(f"No part {', '.join(unknown)}. There are {', '.join(PARTS)}.")
for name in names:
    for work, figure in PARTS[name]():
        print(f"| {work} | {figure} |", flush=True)
