import itertools

import numpy as np
import pytest
from support.problems import INPUT_A, app, halves_mesh, real_mesh

import rbhpc
from rbhpc.core import sampling
from rbhpc.physics import electrothermal

COPPER = {"sigma0": 5.8e7, "alpha": 3.6e-3, "L": 2.47e-8}


def solve(mesh, **settings):
    problem = rbhpc.Problem(mesh, settings=settings)
    electrothermal.define(problem)
    return rbhpc.Truth(problem).evaluate({})


@pytest.mark.parametrize(
    ("suffix", "expected"),
    [
        ("-adapted", (302.808504, 307.271958, 3339.2800, 133.571201)),
        ("", (302.821361, 307.224322, 3342.0834, 133.683335)),
    ],
)
def test_the_bitter_plate_matches_scikit_fem(suffix, expected):
    outputs = rbhpc.Truth(app("bitter", mesh=real_mesh(suffix))).evaluate(INPUT_A | {"V_D": 0.04})
    assert tuple(outputs.values()) == pytest.approx(expected, rel=2e-8)


def test_the_generated_plate_is_the_real_one():
    outputs = rbhpc.Truth(app("bitter", "mesh.size=2.5")).evaluate(INPUT_A | {"V_D": 0.04})
    assert outputs["mean_T"] == pytest.approx(302.81, abs=0.05)
    assert outputs["current"] == pytest.approx(3339.3, rel=2e-3)


@pytest.mark.parametrize("suffix", ["-adapted", "", "-coarse"])
def test_newton_converges_from_cold_in_the_corners_of_the_box(suffix):
    truth = rbhpc.Truth(app("bitter", mesh=real_mesh(suffix)))
    corners = sampling.grid(truth.statement.space, 1)
    for point in corners[[*range(0, 64, 7), 45, 37]]:
        mean, peak, current, power = truth.quantities.outputs(point, truth.solve(point))
        assert truth.newton.steps <= 6
        assert point[5] < mean < peak and power == pytest.approx(current * point[3])


def test_multigrid_agrees_or_hands_over_to_the_direct_solver():
    for problem, voltage in ((app("ring"), 0.125), (app("bitter", mesh=real_mesh("-coarse")), 0.1)):
        answers = [
            rbhpc.Truth(problem, solver=s).evaluate(INPUT_A | {"V_D": voltage})
            for s in ("multigrid", "direct")
        ]
        assert answers[0] == pytest.approx(answers[1], rel=1e-9)


def test_the_ring_converges_at_second_order():
    errors = []
    for cells in (6, 12, 24):
        problem = app("ring", f"mesh.settings.radial_cells={cells}")
        outputs = rbhpc.Truth(problem).evaluate(INPUT_A | {"V_D": 0.125})
        found = outputs["mean_T"], outputs["current"] / 0.004, outputs["max_T"]
        errors.append(np.abs(np.subtract(found, (338.084886, 2189302.8, 349.000057))))
    for coarse, fine in itertools.pairwise(errors):
        assert np.log2(coarse / fine)[:2] == pytest.approx(2, abs=0.15)
    # The nodal maximum also depends on how near a node is to the peak, so it falls less evenly.
    assert errors[-1][2] < 0.05


def test_the_ring_with_constant_properties():
    fixed = "parameters.alpha=0", "settings.materials.omega.k=380", "mesh.settings.radial_cells=24"
    inputs = {"sigma0": 5.8e7, "L": 2.47e-8, "h": 8e4, "T_w": 293, "V_D": 0.125}
    assert rbhpc.Truth(app("ring", *fixed)).evaluate(inputs)["max_T"] == pytest.approx(
        362.15615, abs=0.05
    )


def irregular_conductor():
    import gmsh

    occ = gmsh.model.occ
    body, _ = occ.fuse(
        [(3, occ.addCone(0, 0, 0, 10, 0, 0, 3, 1.5))], [(3, occ.addSphere(3, 2, 1, 2))]
    )
    body, _ = occ.cut(body, [(3, occ.addCylinder(6, -0.5, -5, 1, 0, 10, 0.8))])
    occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [body[0][1]], name="metal")
    for name, x in (("in", 0), ("out", 10)):
        ends = gmsh.model.getEntitiesInBoundingBox(x - 0.1, -9, -9, x + 0.1, 9, 9, 2)
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in ends], name=name)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.6)


def test_kohlrausch_holds_on_an_irregular_shape():
    outputs = solve(
        rbhpc.read_mesh(irregular_conductor, "mm"),
        materials={"metal": COPPER},
        electrodes={"in": 0, "out": 0.1},
        temperatures={"in": 293, "out": 293},
        degree=2,
    )
    assert outputs["max_T"] == pytest.approx(np.sqrt(293**2 + 0.1**2 / (4 * 2.47e-8)), abs=0.1)


def test_two_materials_in_series_add_their_resistances():
    outputs = solve(
        halves_mesh(),
        materials={
            "a": COPPER | {"sigma0": 2.0, "alpha": 0},
            "b": COPPER | {"sigma0": 6.0, "alpha": 0},
        },
        electrodes={"left": -1e-3, "right": 1e-3},
        cooling={"faces": "top", "h": 1, "T_w": 300},
    )
    assert (outputs["current"], outputs["power"]) == pytest.approx((6e-3, 12e-6))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"materials": {"a": COPPER}}, "Region b has no material"),
        ({"materials": {"a": COPPER, "b": COPPER | {"sigma_0": 1}}}, "Did you mean 'sigma0'"),
        (
            {"materials": {"a": COPPER, "b": COPPER | {"sigma0": -1}}},
            "materials.b.sigma0: .*above 0",
        ),
        ({"electrodes": {"left": 0, "right": "U"}}, "electrodes.right: Unknown parameter 'U'"),
        ({"cooling": {"faces": "cut", "h": 1, "T_w": 300}}, "'cut' lies in the interior"),
        ({"electrodes": {"left": 0, "boundary": 1}}, "overlap"),
        ({"cooling": []}, "no cooled face"),
    ],
)
def test_impossible_magnets_are_named(change, message):
    settings = {
        "materials": {"a": COPPER, "b": COPPER},
        "electrodes": {"left": 0, "right": 1},
        "cooling": {"faces": "top", "h": 1, "T_w": 300},
    }
    with pytest.raises(rbhpc.InputError, match=message):
        solve(halves_mesh(), **settings | change)
