"""With multigrid, snapshots are solved only to the digits that the model's tolerance needs."""

import pytest
from support.processes import python

SCRIPT = """
    import firedrake, numpy as np, rbhpc
    from support.problems import halves
    from ufl import dot, grad

    team = firedrake.Ensemble(firedrake.COMM_WORLD, 1)
    problem = rbhpc.Problem(rbhpc.read_mesh(lambda: halves(0.05), comm=team.comm))
    k, (u, v) = problem.parameter("k", 0.5, 5), problem.field("u")
    problem.dirichlet(u, 0, "left")
    problem.equation((1 + k * u**2) * dot(grad(u), grad(v)) * problem.dx == v * problem.dx)
    problem.output("mean", u * problem.dx)
    direct, inputs = rbhpc.Truth(problem, solver="direct"), np.linspace(0.5, 5, 7)
    exact = np.array([direct.evaluate({"k": own})["mean"] for own in inputs])
    settings = dict(training_size=50, validation_size=4, ensemble=team, resume=True)
    for tolerance in (1e-2, 1e-8):
        model = rbhpc.reduce(problem, "m.h5", solver="multigrid", tolerance=tolerance, **settings)
        assert model.record["outcome"] == "tolerance"
        assert np.abs(model.evaluate({"k": inputs})["mean"].value / exact - 1).max() < tolerance
    assert model.record["reused_solves"] and b"@6 digits" in open("m.state", "rb").read()
"""


@pytest.mark.parametrize("groups", [1, 2])
def test_a_tighter_resume_goes_on_from_rough_snapshots(tmp_path, groups):
    assert python(SCRIPT, ranks=groups, cwd=tmp_path).returncode == 0
