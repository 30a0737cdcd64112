"""The forecast's refusal, and the scratch files that keep large runs small."""

import pytest
from support import processes
from support.marks import soaked
from support.processes import python, sets


@pytest.mark.parametrize(
    ("ranks", "memory", "advice"), [soaked(1, 0.1, "No number of"), (2, 0.6, "fit on 2 such nodes")]
)
def test_a_run_that_cannot_fit_is_refused_with_the_nodes_that_would_do(
    tmp_path, ranks, memory, advice
):
    case = "nonlinear", *sets("mesh.settings.cells=8", f"offline.node_memory={memory}")
    message = processes.rbhpc("offline", *case, cwd=tmp_path, ranks=ranks, status=2).stderr
    needed = float(message.partition("needs about ")[2].split()[0])
    assert 0.3 * ranks < needed < 0.6 * ranks and advice in message
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("ranks", [soaked(1), 2])
def test_matrices_in_scratch_files_give_the_same_model(ranks):
    code = """
        import numpy as np, rbhpc
        from rbhpc.offline.bases import shelf
        from support.problems import halves_mesh
        from ufl import dot, exp, grad

        problem = rbhpc.Problem(halves_mesh(0.2))
        a, (u, v) = problem.parameter("a", 0.5, 3), problem.field("u")
        problem.equation((exp(u) * (dot(grad(u), grad(v)) + u.dx(0) * v) - a * v) * problem.dx)
        problem.dirichlet(u, 0, "left")
        problem.output("mean", u * problem.dx)
        found = []
        for shelf.LARGE_BYTES in (shelf.LARGE_BYTES, 0):
            model = rbhpc.reduce(problem, training_size=40, validation_size=3, progress=False)
            found.append(model.values({"a": np.linspace(0.5, 3, 9)})["mean"])
        assert model.record["outcome"] == "tolerance" and np.allclose(*found, rtol=1e-9, atol=0)
    """
    python(code, ranks=ranks)


def test_the_peak_is_not_that_of_the_parent_process():
    code = """
        import subprocess, sys
        import numpy as np

        held = np.ones(50_000_000)
        asking = "from rbhpc.core.memory import peak_bytes; print(peak_bytes())"
        assert 5e6 < int(subprocess.check_output([sys.executable, "-c", asking])) < held.nbytes / 2
    """
    python(code)
