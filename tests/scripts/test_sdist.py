import json
import os
import shutil
import subprocess
import sys

import pytest
from support.problems import INPUT_A
from support.processes import ROOT, mu, sets


@pytest.mark.soak
def test_the_sdist_works_online_alone_and_offline_beside_the_stack(root_model, tmp_path):
    source, environment = tmp_path / "source", tmp_path / "env"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "*.so", "*.egg-info", "build", "demo")
    )

    def run(program, *arguments, **variables):
        command = [environment / "bin" / program, *arguments]
        return subprocess.run(
            command, cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True
        )

    subprocess.run([sys.executable, "setup.py", "-q", "sdist"], cwd=source, check=True)
    subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    installation = run("pip", "install", "--no-compile", *source.glob("dist/*.tar.gz"))
    assert installation.returncode == 0, installation.stderr
    for module in ("firedrake", "petsc4py", "mpi4py", "scipy"):
        assert "No module named" in run("python", "-c", f"import {module}").stderr
    answer = run("rbhpc", "online", root_model, "--mu", "a=4", "--mu", "b=1", "--json")
    assert json.loads(answer.stdout)["outputs"]["root"]["value"] == 2
    assert (
        run("rbhpc", "new", "bitter").returncode == 0
        and (tmp_path / "bitter" / "case.toml").exists()
    )
    assert run("rbhpc", "export", root_model, "--c", "c").returncode == 0
    assert "kernel alone, and works" in run("rbhpc", "doctor").stderr
    refusal = run("rbhpc", "offline", "bitter")
    assert refusal.returncode == 2 and "scripts/install" in refusal.stderr

    stack = {"PYTHONPATH": os.pathsep.join(p for p in sys.path if p.endswith("-packages"))}
    assert str(environment) in run("python", "-c", "import rbhpc; print(rbhpc)", **stack).stdout
    small = sets("mesh.size=10", "offline.tolerance=1e-2", "offline.validation_size=2")
    built = run("rbhpc", "offline", "bitter", *small, **stack)
    assert built.returncode == 0, built.stderr
    answer = run("rbhpc", "online", "bitter.h5", *mu(INPUT_A | {"V_D": 0.04}), "--json")
    assert 300 < json.loads(answer.stdout)["outputs"]["mean_T"]["value"] < 306
