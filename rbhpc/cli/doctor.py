"""`rbhpc doctor`"""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from typing import NamedTuple

from ..core.errors import HOW_TO_INSTALL_STACK, RbhpcError, how_to_install

# Seconds per check. The slowest compiles a form with a cold cache.
TIMEOUT = 120
_INSTALL = HOW_TO_INSTALL_STACK
_FOR_OFFLINE = f"The offline stage needs what is not installed here. {_INSTALL}"
_ENVIRONMENT = "As root, or with fewer than two cores, `source scripts/environment.sh` first."


class Check(NamedTuple):
    """`code` runs in a process of its own, since a broken stack may crash or hang, and prints a finding.

    Without one of its `packages`, the part is not installed, which is no fault.
    `if_absent` then says how to get it.
    """

    name: str
    code: str
    remedy: str
    packages: tuple[str, ...] = ()
    if_absent: str = _FOR_OFFLINE
    ranks: int = 1


CHECKS = (
    Check(
        "kernel",
        "from rbhpc.online.machine import engines, program as p\n"
        "print(f'{p.ENGINE}.', engines.HINT) if 'numpy' in p.INSTRUCTION_SETS "
        "else print(f'{p.ENGINE}:', *p.INSTRUCTION_SETS)",
        "Install rbhpc again.",
    ),
    Check(
        "studies",
        "import emcee, matplotlib, scipy, openturns as ot; print('OpenTURNS', ot.__version__)",
        how_to_install("studies"),
        ("emcee", "matplotlib", "scipy", "openturns"),
        f"Studies and reports need their extra. {how_to_install('studies')}",
    ),
    Check(
        "Gmsh",
        "import pydantic, gmsh; print(gmsh.__version__)",
        f"{_INSTALL} Gmsh needs the system's libGLU, libXcursor, libXinerama and libXft.",
        ("pydantic", "gmsh"),
    ),
    Check(
        "mpirun",
        "from mpi4py import MPI\n"
        "assert MPI.COMM_WORLD.size == 2, 'each rank believes that it is alone'\n"
        "print(MPI.get_vendor()[0])",
        f"The mpirun on PATH must be that of the MPI which mpi4py was built with. {_ENVIRONMENT}",
        ("mpi4py",),
        ranks=2,
    ),
    Check(
        "parallel HDF5",
        "import h5py; assert h5py.get_config().mpi, 'h5py is serial'; print(h5py.version.hdf5_version)",
        "Firedrake needs h5py built on PETSc's HDF5: HDF5_MPI=ON pip install --no-binary h5py h5py",
        ("mpi4py",),
    ),
    Check(
        "MUMPS",
        "from petsc4py.PETSc import Sys\n"
        "assert Sys.hasExternalPackage('mumps'), 'PETSc was built without it'\n"
        "print('in PETSc', '.'.join(map(str, Sys.getVersion())))",
        f"Configure PETSc with MUMPS and ScaLAPACK. {_INSTALL}",
        ("petsc4py",),
    ),
    Check(
        "SLEPc",
        "from slepc4py import SLEPc; SLEPc.EPS().create(); print(*SLEPc.Sys.getVersion(), sep='.')",
        f"Build SLEPc and slepc4py on the same PETSc as petsc4py. {_INSTALL}",
        ("slepc4py",),
    ),
    Check(
        "Firedrake",
        "from firedrake import *\n"
        "assert abs(assemble(1 * dx(UnitSquareMesh(2, 2))) - 1) < 1e-12\n"
        "print('compiles and assembles')",
        f"Firedrake needs mpicc at run time, and a cache folder that it can write. {_INSTALL}",
        ("firedrake",),
    ),
)


def command() -> None:
    """Check the installation, and say how to mend it."""
    failed, absent = [], []
    for check in CHECKS:
        if not all(map(importlib.util.find_spec, check.packages)):
            absent.append(check)
            print(f"{check.name:15}not installed", flush=True)
            continue
        works, finding = _run(check)
        print(f"{check.name:15}{'ok' if works else 'FAILS':7}{finding}", flush=True)
        if not works:
            failed.append(check.name)
            print(f"{'':22}{check.remedy}", flush=True)
    for advice in dict.fromkeys(check.if_absent for check in absent):
        print(advice, flush=True)
    if failed or absent:
        online = (
            "" if "kernel" in failed else " Evaluating models needs the kernel alone, and works."
        )
        lists = {
            "These checks fail": failed,
            "Optional parts are not installed": [own.name for own in absent],
        }
        summary = " ".join(
            f"{title}: {', '.join(names)}." for title, names in lists.items() if names
        )
        # Scripts take the status 0 to mean that every command works.
        raise RbhpcError(summary + online)


def _run(check: Check) -> tuple[bool, str]:
    launcher = ["mpirun", "-n", str(check.ranks)] if check.ranks > 1 else []
    if launcher and shutil.which(launcher[0]) is None:
        return False, "there is none on PATH"
    try:
        done = subprocess.run(
            [*launcher, sys.executable, "-c", check.code],
            cwd=tempfile.gettempdir(),
            env=os.environ | {"PYTHONSAFEPATH": "1", "PYTHONUTF8": "1", "OMP_NUM_THREADS": "1"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=TIMEOUT,
        )
    except subprocess.TimeoutExpired:
        return False, f"no answer in {TIMEOUT} s"
    if done.returncode == 0:
        return True, done.stdout.strip().rpartition("\n")[2]
    lines = [line for line in done.stderr.splitlines() if any(map(str.isalpha, line))]
    errors = [line for line in lines if "Error:" in line]
    return False, (errors[-1:] or lines or [f"exit status {done.returncode}"])[0].removeprefix(
        "AssertionError: "
    )
