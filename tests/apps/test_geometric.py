import runpy

import meshio
import numpy as np
import pytest
import ufl
from support import processes
from support.bounds import Checked
from support.moved import moved_nodes, plain_outputs
from support.problems import app
from support.processes import ROOT, mu, sets

import rbhpc
from rbhpc.cases.case_file import load_case
from rbhpc.core import sampling
from rbhpc.physics.transport import add_transport
from rbhpc.truth.stored_order.numbering import Numbering

COARSE = {
    "venturi": ["mesh.size=0.25"],
    "bend": ["mesh.size=0.05"],
    "added-mass": ["mesh.size=4"],
    "bypass": ["mesh.size=0.1"],
    "pollution": ["settings.size=0.08"],
    "pollution-moving": ["settings.size=0.12"],
}


def checked_app(name, folder, *overrides, **settings):
    own = load_case(name).offline.model_dump() | {"training_size": 500}
    return Checked(app(name, *overrides), folder, **own | settings).assert_no_violation()


@pytest.mark.parametrize("name", [name for name in COARSE if name != "pollution"])
def test_the_pulled_back_truth_is_a_plain_solve_on_the_moved_mesh(name):
    problem = app(name, *COARSE[name])
    define = runpy.run_path(str(ROOT / "apps" / name / "problem.py"))["define"]
    truth = rbhpc.Truth(problem)
    (point,) = sampling.random(truth.statement.space, 1, seed=8)
    assert truth.evaluate(truth.statement.space.named(point)) == pytest.approx(
        plain_outputs(problem, define, point), rel=1e-9
    )


@pytest.mark.parametrize("name", ["venturi", "bend"])
@pytest.mark.soak
def test_no_velocity_or_pressure_bound_is_violated(name, tmp_path):
    checked = checked_app(
        name, tmp_path, *COARSE[name], tolerance=1e-2 if name == "venturi" else 1e-8
    )
    statement = checked.stored.truth.statement
    cells = statement.domain.whole.cells
    numbering = Numbering(checked.stored.truth.discretisation, 0)
    reduced = {size: checked.reduced_solutions(size) for size in (1, 3, checked.sizes[-1])}
    for index, point in enumerate(checked.points):
        corners = moved_nodes(statement, point)[cells]
        edges = corners[:, 1:] - corners[:, :1]
        areas, inverses = np.abs(np.linalg.det(edges)) / 2, np.linalg.inv(edges)

        def velocity(vector, inverses=inverses):
            nodal = numbering.stored(vector)[cells]
            return np.einsum("cij,cj->ci", inverses, nodal[:, 1:] - nodal[:, :1])

        exact = velocity(checked.solutions[index])
        for size, solutions in reduced.items():
            found, stated = velocity(solutions[index]), checked.stated[size]
            assert (
                np.sqrt(areas @ ((found - exact) ** 2).sum(axis=1)) <= stated["velocity_L2"][index]
            )
            distance = areas @ np.abs((found**2 - exact**2).sum(axis=1))
            assert distance <= min(
                stated["speed_squared_L1"][index],
                stated["cp_L1"][index],
                2 * stated["pressure_L1"][index],
            )
    if name == "bend":
        worst = [checked.errors[size]["energy"].max() for size in range(1, 6)]
        assert (np.diff(np.log10(worst)) < -0.3).all()


def test_the_venturis_throat_obeys_continuity_and_bernoulli():
    outputs = rbhpc.Truth(app("venturi", *COARSE["venturi"])).evaluate(
        {"mu1": 0.25, "mu2": 4, "mu3": 0.1}
    )
    assert (outputs["throat_vx"], outputs["throat_p"], outputs["throat_cp"]) == pytest.approx(
        (4, -7.5, -15), rel=1e-4
    )


@pytest.mark.parametrize(
    ("ratio", "expected"), [(0.1, 1.1406), (0.5, 1.3637), (1, 1.5132), (2, 1.6955)]
)
def test_added_mass_tends_to_that_in_unbounded_fluid(ratio, expected):
    body = "parameters.mu1=1", f"parameters.mu3={2 * ratio}", "settings.corner_size=0.01"
    problem = app(
        "added-mass",
        *body,
        "parameters.mu2=40",
        "settings.half_width=40",
        "settings.depth=40",
        "mesh.size=2",
    )
    assert rbhpc.Truth(problem).evaluate({})["added_mass"] / np.pi == pytest.approx(
        expected, rel=0.01
    )


def test_added_mass_has_two_sided_bounds(tmp_path):
    checked = checked_app("added-mass", tmp_path, *COARSE["added-mass"], max_size=20, anchors=2)
    answer = checked.results[5]["added_mass"]
    np.testing.assert_allclose(answer.lower, answer.value, rtol=1e-9)


@pytest.mark.soak
def test_the_bypass_is_sharp_at_size_60(tmp_path):
    checked = checked_app(
        "bypass", tmp_path, "mesh.size=0.04", tolerance=0, max_size=60, training_size=2000
    )
    assert len(checked.reduction.thetas) == 9
    assert (
        np.median(checked.effectivities("s", 60)) <= 4
        and checked.effectivities("s", 60).max() <= 12
    )


@pytest.mark.parametrize(("name", "saving"), [("pollution", 2), ("pollution-moving", 4)])
@pytest.mark.soak
def test_a_dual_basis_saves_online_cost(name, saving, tmp_path):
    checked = checked_app(name, tmp_path, *COARSE[name], anchors=2)
    assert checked.model.error_kinds == ("bound",)
    assert (
        max(row.primal_only_cost / row.cost for row in checked.reduction.costs if row.primal_only)
        >= saving
    )


def test_streamline_diffusion_and_its_output_correction_converge_as_dede_says():
    """His Problem 3, with a smooth solution and a smooth adjoint that vanish on the boundary."""
    errors = []
    for cells in (16, 32):
        problem = rbhpc.Problem(app("nonlinear", f"mesh.settings.cells={cells}").domain)
        (x, y), wind, size, dx = problem.x, ufl.as_vector([1, 0]), 1 / cells, problem.dx(degree=6)
        exact, adjoint = ufl.sin(ufl.pi * x) * ufl.sin(ufl.pi * y), x * (1 - x) * y * (1 - y)
        source, receptor = exact.dx(0) + exact, adjoint - adjoint.dx(0)
        scheme = {
            "inflow": "boundary",
            "size": size,
            "diffusion": 1,
            "streamline": 0.2,
            "corrected": True,
        }
        phi = add_transport(
            problem, strength=1, wind=wind, source=(source, dx), receptor=(receptor, dx), **scheme
        )
        miss = phi - exact
        problem.output(
            "norm",
            ufl.sqrt(
                problem.integral(
                    (size**1.5 * ufl.grad(miss) ** 2 + size * miss.dx(0) ** 2 + miss**2) * dx
                )
            ),
        )
        problem.output("exact", receptor * exact * dx)
        found = rbhpc.Truth(problem).evaluate({})
        errors.append(
            [
                found["norm"],
                found["concentration"] - found["exact"],
                found["corrected"] - found["exact"],
            ]
        )
    field, plain, corrected = np.log2(np.abs(np.divide(*errors)))
    assert field > 1.3 and 1.2 < plain < 1.7 and corrected > 2.3


def test_a_mapped_app_on_two_ranks_shows_its_deformed_domain(tmp_path):
    inputs = mu({"mu1": 0.25, "mu2": 4, "mu3": 0.2})
    settings = sets(*COARSE["venturi"], "offline.max_size=6", "offline.training_size=100")
    processes.rbhpc("offline", "venturi", *settings, cwd=tmp_path, ranks=2)
    processes.rbhpc("fields", "venturi.h5", *inputs, "--truth", cwd=tmp_path, ranks=2)
    grid = meshio.read(tmp_path / "fields.vtu")
    assert grid.points[:, 0].max() == pytest.approx(12)
    in_throat = np.abs(grid.points[grid.cells[0].data][..., 0].mean(axis=1) - 6) < 0.5
    np.testing.assert_allclose(
        grid.cell_data["velocity_truth"][0][in_throat], [[4, 0, 0]] * in_throat.sum(), atol=1e-3
    )
