import ctypes
import shutil
import subprocess

import numpy as np
import pytest
from support import processes

import rbhpc
from rbhpc.core import sampling

FIXTURES = processes.ROOT / "tests" / "fixtures"
MAIN = r"""
#include <stdio.h>
#include "root.h"
#include "other.h"
static root_workspace workspace;
int main(void) {
    double in[ROOT_PARAMETERS] = {2.25, 2}, value, error;
    int status = root_evaluate(&workspace, in, &value, &error);
    printf("%s %g %s %d %s\n", root_output_names[0], value,
           root_error_kinds[0], status, other_output_names[0]);
    in[0] = -0.5;
    return root_evaluate(&workspace, in, &value, &error) != ROOT_NOT_SOLVED;
}
"""


def run(folder, *words):
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "kind",
    ["1-estimated", "1-scm-dual", "1-parabolic", "2-estimated", "2-min-theta", "2-eim", "2-modal"],
)
def test_exported_c_answers_as_python_does(tmp_path, kind):
    path = FIXTURES / f"format{kind}.h5"
    processes.rbhpc("export", path, "--c", tmp_path, "--name", "m")
    run(tmp_path, "cc", "-Wall", "-Werror", "-shared", "-fPIC", "m.c", "-lm", "-o", "m.so")
    assert "alloc" not in run(tmp_path, "nm", "-D", "m.so")
    model = rbhpc.load(path)
    points = sampling.random(model.space, 21)
    points[3, 0] = 1e99
    values, errors = np.zeros((2, 21, len(model.outputs)))
    statuses = np.zeros(21, np.intc)
    workspace = np.zeros(8 * model.compiled.program.slot_count + 1000)
    ctypes.CDLL(tmp_path / "m.so").m_evaluate_many(
        workspace[1:].ctypes,
        ctypes.c_size_t(21),
        *(a.ctypes for a in (points, values, errors, statuses)),
    )
    result = model.compiled.evaluate(points)
    assert statuses.tolist() == result.status.tolist() and statuses[3] == rbhpc.Status.OUTSIDE
    np.testing.assert_allclose(values.T, [a.value for a in result.values()], rtol=1e-10)
    np.testing.assert_allclose(
        errors.T, [a.error for a in result.values()], rtol=1e-5, atol=1e-13 * ("modal" in kind)
    )
    totals = np.zeros_like(values)
    ctypes.CDLL(tmp_path / "m.so").m_evaluate_total(
        workspace[1:].ctypes,
        ctypes.c_size_t(21),
        *(a.ctypes for a in (points, values, errors, totals, statuses)),
    )
    np.testing.assert_allclose(totals.T, [a.total_error for a in result.values()], rtol=1e-5)


def test_two_models_link_together_and_names_stay_text(root_model, tmp_path):
    model, hostile = rbhpc.load(root_model), 'é"};\\??/*/'
    object.__setattr__(model.outputs[0], "name", hostile)
    rbhpc.save(rbhpc.Model(model.space, model.outputs, model.reduction), tmp_path / "other.h5")
    for name in ("root", "other"):
        processes.rbhpc("export", f"{name}.h5", "--c", ".", cwd=tmp_path)
    (tmp_path / "main.c").write_text(MAIN)
    run(tmp_path, "cc", "-std=c11", "main.c", "root.c", "other.c", "-lm")
    assert run(tmp_path, "./a.out") == f"root 3 estimate 0 {hostile}\n"
    assert (
        "--name"
        in processes.rbhpc("export", root_model, "--c", tmp_path, "--name=2d", status=2).stderr
    )


@pytest.mark.skipif(not shutil.which("mkoctfile"), reason="Octave is not installed")
def test_octave_calls_an_exported_model(root_model, tmp_path):
    processes.rbhpc("export", root_model, "--c", tmp_path)
    run(tmp_path, "mkoctfile", "--mex", "-o", "root", "root_mex.c", "root.c")
    script = "[values, errors, statuses] = root([2.25 9; 2 1]); printf('%g ', values, statuses)"
    assert run(tmp_path, "octave-cli", "--eval", script).split() == ["3", "NaN", "0", "1"]
