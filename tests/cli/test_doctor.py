import os
import sys

import pytest
from support import processes

import rbhpc
from rbhpc.cli import doctor


def test_the_doctor_finds_an_mpirun_of_another_mpi_and_nothing_else(tmp_path):
    foreign = tmp_path / "mpirun"
    foreign.write_text('#!/bin/sh\nshift 2\nexec "$@"\n')
    foreign.chmod(0o755)
    done = processes.rbhpc("doctor", env={"PATH": f"{tmp_path}:{os.environ['PATH']}"}, status=1)
    assert "believes that it is alone" in done.stdout and done.stdout.count(" ok ") == 7
    assert "These checks fail: mpirun." in done.stderr


def test_a_light_installation_has_no_faults(monkeypatch, capsys):
    for name in ("emcee", "gmsh", "mpi4py", "petsc4py", "slepc4py", "firedrake"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(rbhpc.RbhpcError, match=r"^Optional parts .* kernel alone, and works"):
        doctor.command()
    printed = capsys.readouterr().out
    assert printed.count(" not installed\n") == 7 and "FAILS" not in printed
    assert printed.count("scripts/install") == printed.count("rbhpc[studies] @ git+") == 1
