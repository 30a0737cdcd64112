"""Running as one of several ranks: who prints, and how an error ends them all."""

import errno
import gc
import io
import os
import signal
import stat
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from ...core.errors import HOW_TO_INSTALL_STACK, InputError, RbhpcError

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
# How long a rank that has failed waits to learn whether all have. Ranks that raise together arrive
# within milliseconds, even on shared cores.
SECONDS_TO_AGREE = 3.0

petsc_options: list[str] = []
_results: TextIO | None = None


def launcher_rank() -> int:
    """This process's rank, as far as can be known without MPI."""
    return next((int(os.environ[name]) for name in _RANK_VARIABLES if name in os.environ), 0)


def prepare_streams() -> None:
    """Results are UTF-8 whatever the locale, warnings are one line, and only rank 0 speaks."""
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    if launcher_rank():
        sys.stdout = sys.stderr = Path(os.devnull).open("w", encoding="utf-8")  # noqa: SIM115
    elif isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")


def end_at_closed_pipe() -> None:
    """Quietly, as other commands do. Windows has no such signal: see `has_lost_its_reader`."""
    if hasattr(signal, "SIGPIPE"):
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)


def has_lost_its_reader(error: OSError) -> bool:
    """Windows reports a write to a closed pipe as an invalid argument."""
    return error.errno in (errno.EPIPE, errno.EINVAL) and not error.filename and _is_piped()


def _is_piped() -> bool:
    return stat.S_ISFIFO(os.fstat(1).st_mode)


def show(text: str) -> None:
    """Print a result, from rank 0 only."""
    print(text, file=results())


def note(text: str) -> None:
    print(text, file=sys.stderr)


def results() -> TextIO:
    """Standard output, even while the stack has it redirected."""
    return _results or sys.stdout


def print_error(error: BaseException, where: str = "") -> None:
    # Names come from users' files, and must not reach a terminal as control codes.
    text = "".join(c if c.isprintable() or c == "\n" else "?" for c in str(error))
    print(f"Error{where}: {text}", file=sys.stderr, flush=True)


@contextmanager
def stack() -> Iterator[Any]:
    """Start PETSc and Firedrake, and give the world communicator.

    Whatever the libraries print or a user's script print goes to standard error. Results go to `show`.
    """
    global _results
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if not launcher_rank():
        _results = os.fdopen(os.dup(1), "w", 1, "utf-8", "surrogateescape")
    sys.stdout = sys.stderr
    os.dup2(2, 1)
    sys.argv = ["rbhpc", *petsc_options]
    # The stack's modules are objects that live for ever, which the collector need never search.
    gc.disable()
    try:
        import firedrake  # noqa: F401
        import gmsh  # noqa: F401
        import pydantic  # noqa: F401
        from mpi4py import MPI
    except (ImportError, OSError) as error:
        raise InputError(
            f"This command needs the finite element stack ({error}). {HOW_TO_INSTALL_STACK}"
        ) from None
    gc.freeze()
    gc.enable()
    # PETSc turns a closed pipe into an MPI abort.
    end_at_closed_pipe()
    with ending_together(MPI.COMM_WORLD):
        yield MPI.COMM_WORLD


@contextmanager
def ranks() -> Iterator[Any]:
    """The world communicator under a launcher, without PETSc; None for a single process."""
    if all(int(os.environ.get(name, 1)) == 1 for name in _SIZE_VARIABLES):
        yield None
        return
    try:
        from mpi4py import MPI
    except ImportError:
        raise InputError("Running on several ranks needs mpi4py: pip install mpi4py.") from None
    with ending_together(MPI.COMM_WORLD):
        yield MPI.COMM_WORLD


@contextmanager
def ending_together(comm: Any) -> Iterator[None]:
    """An error that only some ranks meet would leave the others waiting for ever."""
    if comm.size == 1:
        yield
        return
    private = comm.Dup()
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if isinstance(error, RbhpcError) and _all_arrive(private):
            raise
        # The lowest rank that failed speaks first, and its abort silences the others.
        time.sleep(min(0.05 * comm.rank, 2.0))
        sys.stderr = sys.__stderr__
        if not isinstance(error, RbhpcError):
            traceback.print_exc()
        print_error(error, f" on rank {comm.rank}")
        comm.Abort(getattr(error, "exit_status", 1))


def _all_arrive(comm: Any) -> bool:
    arrival, deadline = comm.Ibarrier(), time.monotonic() + SECONDS_TO_AGREE
    while not arrival.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True
