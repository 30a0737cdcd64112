"""What someone who knows Firedrake and NumPy writes first, and what they are told."""

import re

import pytest
from support.problems import radiating_rod
from support.synthetic import square_root_model

import rbhpc
from rbhpc.cases.building import build_problem
from rbhpc.cases.case_file import load_case

SCRIPT = """
import math, numpy as np, ufl

def define(problem):
    k, (u, v), dx = problem.parameter("k", 1, 2), problem.field("u", shape=2), problem.dx
    {line}
"""


def defined(folder, line):
    (folder / "case.toml").write_text('[mesh]\ngenerator = "square"\nsettings = { cells = 2 }\n')
    (folder / "problem.py").write_text(SCRIPT.format(line=line))
    return build_problem(load_case(folder))


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("math.sqrt(k)", "'k' is a symbol"),
        ("math.sqrt(2 * k + u[0])", "from ufl"),
        ("np.exp(k)", "from ufl"),
        ("max(k, 1.5)", "from ufl"),
        ("ufl.Constant(45.0)", "a plain number"),
        ("u[0] * dx / (1 * dx)", "problem.integral(form)"),
        ("problem.at(u[0] * dx, (0, 0))", "problem.integral(form)"),
        ("problem.dirichlet(u, 'left', k)", "Names come last"),
        ("problem.maximum(u)", "must be a scalar"),
        ("problem.parameter('h', 1)", "both limits"),
    ],
)
def test_a_mistake_in_a_script_comes_with_its_remedy(tmp_path, line, advice):
    with pytest.raises(rbhpc.InputError, match=f"line 6: .*{re.escape(advice)}"):
        defined(tmp_path, line)


def test_arguments_in_the_wrong_order_are_named():
    problem = radiating_rod()
    for call, message in [
        (lambda: rbhpc.reduce("m.h5", problem), "Problem is needed"),
        (lambda: rbhpc.verify(problem, "m.h5"), "and then the problem"),
        (lambda: rbhpc.verify(square_root_model()), "needs the model's problem"),
        (lambda: rbhpc.verify(square_root_model(), problem), "has changed"),
    ]:
        with pytest.raises(rbhpc.InputError, match=message):
            call()
