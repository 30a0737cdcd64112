import numpy as np
import pytest
from support.bounds import Checked
from support.marks import soaked
from support.moved import plain_outputs
from support.problems import halves_mesh
from ufl import as_vector, div, dot, grad, pi, sin

import rbhpc
from rbhpc import Curve, arc
from rbhpc.core import sampling

QUICK = {"count": 25, "training_size": 200, "max_size": 10, "anchors": 2}


def heated(problem, *cooled):
    """Boundary terms, a normal, and a source and boundary data that depend on the real position."""
    (u, v), x = problem.field("u", 2), problem.x
    problem.equation((dot(grad(u), grad(v)) - x[0] * v) * problem.dx + u * v * problem.ds(*cooled))
    problem.dirichlet(u, x[1], "left")
    problem.output("flux", dot(grad(u), problem.n) * problem.ds(*cooled))
    problem.output("slope", problem.at(u.dx(1) + x[0], (0.7, 0.6, 0.5)[: len(x)]))
    problem.output("curvature", div(grad(u)) * problem.dx)


def folded(problem):
    stretch, lean = problem.parameter("stretch", 0.5, 2), problem.parameter("lean", -0.5, 0.5)
    x, y, z = problem.x
    problem.move(as_vector([x, y * stretch, z]), "a")
    corners = [(0.5, 0, 0), (1, 0, 0), (0.5, 1, 0), (0.5, 0, 1)]
    problem.move_points(
        corners, [(0.5, 0, 0), (1, lean, lean / 2), (0.5, stretch, 0), (0.5, 0, 1)], "b"
    )
    heated(problem, "top", "right")


def perforated(problem):
    """Cooling on a round hole of varying radius stays affine, for its map keeps angles."""
    hole = ["hole", arc((0.4, 0.5), problem.parameter("radius", 0.15, 0.2), 0, 2 * np.pi)]
    problem.outline({"plate": [[(0, 0), (1, 0), (1, 1), (0, 1), "left"], hole]}, size=0.1)
    heated(problem, "hole")


@pytest.mark.parametrize("define", [soaked(folded), perforated])
def test_affine_maps_agree_with_the_moved_mesh_and_get_bounds(define, tmp_path):
    problem = rbhpc.Problem(halves_mesh(0.5, 3) if define is folded else rbhpc.OutlineMesher())
    define(problem)
    checked = Checked(problem, tmp_path, **QUICK).assert_no_violation()
    assert (
        checked.model.error_kinds == ("bound",) * 3
        and checked.reduction.stability.method == "tensor"
    )
    assert checked.exact[0] == pytest.approx(
        list(plain_outputs(problem, define, checked.points[0]).values()), rel=1e-9
    )


def test_curved_shapes_keep_their_areas_over_the_whole_box():
    problem = rbhpc.Problem(rbhpc.OutlineMesher())
    height, width = problem.parameter("height", 0.1, 0.45), problem.parameter("width", 0.2, 0.4)
    wave = Curve(lambda t: (t, np.sin(np.pi * t)), 0, 2, radii=(1, height))
    hole = [arc((1, 1.2), (width, 0.2), 0, 2 * np.pi, rotation=height)]
    problem.outline(
        {
            "water": [[wave, (2, 2), (0, 2)], hole],
            "inclusion": hole,
            "sky": [(-1, 2), (3, 2), (1, 3)],
        },
        size=0.03,
    )
    u, v = problem.field("u")
    problem.equation((u - 1) * v * problem.dx)
    problem.output("area", u * problem.dx("water"))
    problem.output("moment", u * problem.x[1] * problem.dx("water"))
    problem.output("loose_edges", 1 * problem.ds)
    truth = rbhpc.Truth(problem)
    assert len(problem.domain.groups.pieces) == 1
    for h, w in sampling.grid(truth.statement.space, 4):
        outputs, ellipse = truth.evaluate({"height": h, "width": w}), np.pi * w * 0.2
        assert (outputs["area"], outputs["moment"]) == pytest.approx(
            (4 - ellipse, 4 - h**2 / 2 - 1.2 * ellipse), rel=5e-4
        )


def test_a_smooth_map_goes_through_eim(tmp_path):
    """u = x y is harmonic on any domain, whose top is bent here by a sine."""
    problem = rbhpc.Problem(halves_mesh(0.1))
    bump, (u, v), (x, y) = problem.parameter("bump", -0.3, 0.5), problem.field("u", 2), problem.x
    problem.move(as_vector([x, y * (1 + bump * sin(pi * x))]))
    problem.equation(
        dot(grad(u), grad(v)) * problem.dx
        == dot(as_vector([y, x]), problem.n) * v * problem.ds("top")
    )
    problem.dirichlet(u, x * y, "left", "right", "bottom")
    problem.output("total", u * problem.dx)
    checked = Checked(problem, tmp_path, **QUICK).assert_no_violation()
    bumps = checked.points[:, 0]
    assert checked.model.error_kinds == ("estimate",)
    assert checked.results[checked.sizes[-1]]["total"].value == pytest.approx(
        0.25 + bumps / np.pi + bumps**2 / 8, abs=2e-5
    )


@pytest.mark.parametrize(
    ("position", "region", "message"),
    [
        (lambda x, y, s: (x, s * y), "b", r"discontinuous between 'a' and 'b': at s=-1"),
        (lambda x, y, s: (0.5 + s * (x - 0.5), y), "b", r"inverts or flattens 'b' at s=-1"),
        (
            lambda x, y, s: (x + s * sin(pi * x) ** 2 / 3, y),
            (),
            r"inverts or flattens '[ab]' at s=",
        ),
    ],
)
def test_a_map_that_tears_or_inverts_is_refused(position, region, message):
    problem = rbhpc.Problem(halves_mesh())
    problem.move(position(*problem.x, problem.parameter("s", -1, 2)), region)
    with pytest.raises(rbhpc.InputError, match=message):
        heated(problem, "top")


def test_an_outline_that_crosses_itself_is_refused():
    problem = rbhpc.Problem(rbhpc.OutlineMesher())
    dent = problem.parameter("dent", -0.5, 1)
    with pytest.raises(rbhpc.InputError, match=r"region 'plate' crosses itself.*dent=-0\.5"):
        problem.outline({"plate": [(0, 0), (2, 0), (2, 1), (1, dent), (0, 1)]})
