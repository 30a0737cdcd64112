"""The memory that a run will take, told before it starts."""

import math
import platform

from ...core.errors import require
from ...core.memory import resident_bytes
from ...mesh.intake.limits import machine_memory
from ...problem.structure import why_no_bound
from ...truth.richer.memory import factor_bytes, matrix_entries
from .context import Run

# Of the cells' matrix entries, the share that remains once they are added up; by dimension, then by degree.
DISTINCT = {1: (1, 0.8), 2: (1, 0.39, 0.64, 0.77), 3: (1, 0.19, 0.38, 0.55)}
# Measured on the helix. By nonzero: the Jacobian, its assembly and the terms' matrices; and multigrid.
BYTES_PER_NONZERO, MULTIGRID_BYTES_PER_NONZERO = 30, 25
# Measured on the beam of a million unknowns, before its bases grow: a second copy of the terms, and an energy
# norm with its own multigrid. Bounds that need factorisations take more.
BOUNDS_BYTES_PER_NONZERO = 45
# Values at quadrature points; and bases, Krylov vectors and their like.
BYTES_PER_CELL, BYTES_PER_UNKNOWN = 200, 500
# What compiling the forms leaves on each rank.
BYTES_PER_RANK = 100e6
# What a rank takes in all on a mesh of next to nothing.
IDLE_BYTES = 0.4e9
# Of a node that is advised: the rest is for halos, for the system and for what the forecast misses.
USABLE = 0.7


def announce_memory(run: Run) -> float:
    """In GB. Refuses a run that cannot fit."""
    truth, comm, given = run.truth, run.comm, run.settings.node_memory
    needed = sum(comm.allgather(resident_bytes())) + _still_to_come(run)
    nodes = dict(comm.allgather((platform.node(), given * 1e9 if given else machine_memory())))
    # The bases of a model with bounds grow until its tolerance is met.
    amount = f"{'at least' if truth.is_linear else 'about'} {needed / 1e9:.2f} GB"
    require(
        needed <= sum(nodes.values()),
        f"The reduction needs {amount}, and its {len(nodes)} node{'s have' if len(nodes) > 1 else ' has'} "
        f"{sum(nodes.values()) / 1e9:.2f} GB. {_advice(needed, comm.size, list(nodes.values()))} "
        "If there is more memory than that, set offline.node_memory, in GB.",
    )
    groups = f" of each of its {run.team.size} groups" * (run.team.size > 1)
    run.progress.note(f"The reduction will take {amount}, on all ranks{groups} together.")
    return needed / 1e9


def _advice(needed: float, ranks: int, memories: list[float]) -> str:
    """With one rank on each node, which takes the least."""
    if (room := USABLE * min(memories) - IDLE_BYTES) <= 0:
        return f"No number of such nodes would do, for a rank alone takes {IDLE_BYTES / 1e9:g} GB."
    count = max(math.ceil((needed - ranks * IDLE_BYTES) / room), len(memories) + 1)
    return f"It would fit on {count} such nodes, with one rank on each."


def _still_to_come(run: Run) -> float:
    truth = run.truth
    domain, count = truth.discretisation.domain, truth.discretisation.whole.global_size
    shares, degree = DISTINCT[domain.dimension], max(f.degree for f in truth.statement.fields)
    nonzeros = matrix_entries(truth) * shares[min(degree, len(shares) - 1)]
    solver = (
        (MULTIGRID_BYTES_PER_NONZERO + BOUNDS_BYTES_PER_NONZERO * _has_bounds(run)) * nonzeros
        if truth.uses_multigrid
        else factor_bytes(count, domain.dimension)
    )
    return (
        solver
        + BYTES_PER_NONZERO * nonzeros
        + BYTES_PER_CELL * domain.cell_count
        + BYTES_PER_UNKNOWN * count
        + BYTES_PER_RANK * truth.comm.size
    )


def _has_bounds(run: Run) -> bool:
    reasons = (why_no_bound(run.statement, run.truth.terms, own.expression) for own in run.outputs)
    return run.settings.method != "estimate" and not all(reasons)
