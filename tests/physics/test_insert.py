"""Two short helices as a system, against the same magnet in one piece, and against closed forms."""

import math
import pickle
import warnings

import numpy as np
import pytest
from mpi4py import MPI
from rbhpc.meshes import helices

import rbhpc
from rbhpc import InputError, Status
from rbhpc.cases.building import build_problem
from rbhpc.cases.case_file import load_case
from rbhpc.cases.insert_system import insert_system
from rbhpc.cases.system_building import reduce_system
from rbhpc.core import sampling

pytestmark = pytest.mark.xdist_group("insert")

INSERT = """
physics = "insert"
[parameters]
I = { range = [0, 31000], unit = "A" }
flow = { range = [2, 4], unit = "l/s" }
sigma0_2 = 53.3e6
[geometry]
bores = [18.5, 31.3]
helices = [
  { r = [19.3, 24.2], z = [-60, 45], pitch = [24, 18], turns = [1.2, 2.5], cut_width = 0.22, cuts = 2 },
  { r = [25.1, 30.7], z = [-50, 50], pitch = 17, h = 36, cut_width = 0.22, cuts = 2, right_handed = false },
]
[settings]
materials.H1 = { name = "CuAg5.5", k = 380 }
materials.H2 = { name = "CuAg5.5", sigma0 = "sigma0_2", k = 380 }
circuits.main = { flow = "flow", T_in = "12 degC", outlet_pressure = "4 bar", correlation = "montgomery" }
coils = { r = [0.05, 0.15], z = [-0.1, 0.1], turns = 100, current = "20 kA", density = "uniform" }
temperature_limits = { H1 = "135 degC", H2 = "100 degC" }
[offline]
tolerance = 2e-2
training_size = 200
validation_size = 4
"""
HELIX = "{ r = [%g, %g], z = [-50, 50], pitch = 17, h = 36, cut_width = %g }"
RADII = 18.5e-3, 19.3e-3, 24.2e-3, 25.1e-3, 30.7e-3, 31.3e-3
CHANNELS = "\n".join(
    f'channels.C{n} = {{ faces = "C{n}", direction = "-z", '
    f"section = {math.pi * (b**2 - a**2) / 2}, diameter = {2 * (b - a)} }}"
    for n, (a, b) in enumerate(zip(RADII[::2], RADII[1::2], strict=True))
)
IN_ONE_PIECE = f"""
physics = "electrothermal"
include."insert.toml" = ["geometry", "parameters", "settings.materials", "settings.circuits"]
mesh = {{ generator = "helices", settings = {{ half = true }} }}
[settings]
degree = 2
materials.glue = "glue"
circuits.main.flow = "flow / 2"
electrodes = {{ top1 = 0, bottom2 = 0 }}
currents = {{ bottom1 = "I / 2", top2 = "I / 2" }}
symmetry = {{ copies = 2, periodic = ["side0", "side1"] }}
parts = {{ 1 = "H1", 2 = "H2" }}
region_outputs = ["U", "max_T"]
channel_outputs = ["rise"]
extra_outputs = ["B0"]
{CHANNELS}
"""
# Of the coil in INSERT, with its 1e8 A/m², in closed form.
COIL_FIELD = 8.966751247


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    found = tmp_path_factory.mktemp("insert")
    (found / "insert.toml").write_text(INSERT)
    (found / "whole.toml").write_text(IN_ONE_PIECE)
    return found


class NeverStops:
    """The command's StopRequest would block signals in this process, and so in each later test's mpirun."""

    def __call__(self):
        return False

    def listen(self):
        pass

    def time_used(self):
        return 0.0


@pytest.fixture(scope="module")
def model(folder):
    case, stop = load_case(folder / "insert.toml"), NeverStops()
    reduce_system(case, folder / "insert.h5", MPI.COMM_WORLD, None, stop, False, False)
    return rbhpc.load(folder / "insert.h5")


def test_two_helices_answer_as_the_magnet_in_one_piece(folder, model):
    truth = rbhpc.Truth(build_problem(load_case(folder / "whole.toml")))
    for inputs in ({"I": 21000, "flow": 3}, {"I": 12000, "flow": 2}):
        found, whole = model.values(inputs), truth.evaluate(inputs)
        for name in ("U_1", "U_2"):
            assert found[name] == pytest.approx(whole[name], rel=1e-3)
        for name in ("rise_C0", "rise_C1", "rise_C2"):
            assert found[name] == pytest.approx(whole[name], rel=1e-2)
        for name in ("mean_T", "max_T_1", "max_T_2", "T_out"):
            assert found[name] - 285.15 == pytest.approx(whole[name] - 285.15, rel=1e-2)
        assert found["B0"] - COIL_FIELD == pytest.approx(whole["B0"], rel=1e-3)
        assert found["power"] == pytest.approx(2 * whole["power"], rel=1e-3)
        assert found["T_over_limit"] == pytest.approx(found["max_T_2"] - 373.15)


def test_it_is_cold_without_a_current_and_flagged_once_it_boils(model):
    with warnings.catch_warnings(action="ignore"):
        result = model.evaluate({"I": [0, 22300, 31000], "flow": [3, 3, 2]})
    assert result.status.tolist() == [Status.OK, Status.OUT_OF_RANGE, Status.OUT_OF_RANGE]
    assert abs(result["max_T"].value[0] - 285.15) <= result["max_T"].error[0] < 1
    assert result["boiling_margin"].value[1] < 0 and np.isnan(result["max_T"].value[2])


def test_a_system_whose_parts_have_answered_still_goes_to_other_processes(model):
    part, inputs = model.reduction.plan.parts[0], {"I": 12000, "flow": 2}
    part.compiled.evaluate(part.space.centre)
    assert pickle.loads(pickle.dumps(model)).values(inputs) == model.values(inputs)


def test_the_system_keeps_a_helixs_errors_in_less_room(folder, model):
    own, part = rbhpc.load(folder / "insert.components" / "H1.h5"), model.reduction.plan.parts[0]
    points = sampling.random(own.space, 50)
    wanted, found = own.compiled.evaluate(points), part.compiled.evaluate(points)
    for name in ("voltage", "max_T_metal", "heat_inner_1"):
        assert np.array_equal(found[name].value, wanted[name].value)
        slack = 1e-3 * np.ptp(wanted[name].value)
        assert found[name].error == pytest.approx(wanted[name].error, abs=slack)
        assert (found[name].error >= 0.9 * wanted[name].error).all()
    sizes = [path.stat().st_size for path in (folder / "insert.components").glob("*.h5")]
    assert (folder / "insert.h5").stat().st_size < 0.8 * sum(sizes)


@pytest.mark.parametrize(("cuts", "half"), [(1, False), (2, False), (2, True)])
def test_the_mesh_has_its_tube_and_its_cuts(cuts, half):
    shape = {"radii": (20, 25), "ends": (-70, 40), "turns": [1.5, 2.2], "pitch": [24, 16]}
    tube = helices.Tube(**shape, cut_width=0.2, cuts=cuts)
    problem = rbhpc.Problem(rbhpc.read_mesh(lambda: helices.build([tube], 2, half), unit="mm"))
    u, v = problem.field("u", 2)
    problem.equation((u - 1) * v * problem.dx)
    for name, measure in (("all", problem.dx), ("glue", problem.dx("glue"))):
        problem.output(name, 1e9 * (1 + half) * u * measure)
    ring = math.pi * (25**2 - 20**2)
    expected = {"all": ring * 110, "glue": ring * cuts * 3.7 * 0.2}
    assert rbhpc.Truth(problem).evaluate({}) == pytest.approx(expected, rel=1e-4)


def test_a_cut_keeps_its_changes_of_pitch():
    turns, pitch = np.array([0.95, 0.6, 0.7]), np.array([24, 8, 20])
    tube = helices.Tube(
        radii=(20, 25), ends=(-30, 30), turns=turns, pitch=pitch, cut_width=0.4, cuts=2
    )
    whole = rbhpc.read_mesh(lambda: helices.build([tube], 1, True), unit="mm").whole
    edges = np.cumsum([0, *(turns * pitch)]) - turns @ pitch / 2
    for height in edges:
        assert np.abs(1e3 * whole.nodes[:, 2] - (height + 0.2)).min() < 1e-9


def test_the_glue_is_no_hotter_than_the_metal(folder, model):
    helix = rbhpc.load(folder / "insert.components" / "H1.h5")
    found = helix.compiled.evaluate(sampling.random(helix.space, 20))
    assert found["max_T"].value == pytest.approx(found["max_T_metal"].value, abs=0.5)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("parameters.h_factor=0.7", "No setting uses the parameter 'h_factor'"),
        ("settings.temperature_limits.H1=100", "temperature_limits.H1 has no unit"),
        ("parameters.flow.unit=''", "flow is 2 m.3/s or more.*unit missing"),
        ("settings.degree=1", "several per cent too low"),
        (
            f"geometry.helices=[{HELIX % (20, 24, 2e-4)}, {HELIX % (25, 30, 0.2)}]",
            "Helix 1 .* metres",
        ),
    ],
)
def test_a_likely_slip_is_told(folder, override, message):
    with pytest.warns(UserWarning, match=message):
        insert_system(load_case(folder / "insert.toml", [override]))


def test_reach_widens_the_currents_and_a_formula_may_begin_with_an_exponent(folder):
    more = ["settings.reach=1.2", "settings.materials.H1.sigma0='55e6*f'", "parameters.f=[0.95, 1]"]
    usual, wider = (insert_system(load_case(folder / "insert.toml", own))[1] for own in ((), more))
    currents = [own["H1"].settings["most_current"] for own in (usual, wider)]
    assert currents[1] == pytest.approx(1.2 * currents[0]) and "f" in wider["H1"].parameters


def test_freeing_one_conductivity_changes_that_helix_alone():
    (_, before), (table, after) = (
        insert_system(load_case("hl31", more))
        for more in ((), ["parameters.sigma0_7=[52e6, 58e6]"])
    )
    assert [name for name in before if before[name] != after[name]] == ["H7"]
    assert "H7.sigma0_7 = sigma0_7" in table.equations


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("settings.materials.H3='CuCrZr'", "materials.H3: Unknown region 'H3'"),
        ("settings.materials={ H1 = 'CuCrZr' }", "H2 needs a material"),
        ("settings.circuits.main.friction='blasius'", "Unknown key 'friction'"),
        ("settings.circuits.main.flow='I'", "flow: .*dimensions differ"),
        ("settings.circuits.main.outlet_pressure='4e5 + I'", "in an insert this is fixed"),
        ("settings.temperature_limits.H9=400", "Unknown helix 'H9'"),
        ("parameters.h_factor=[0.7, 1]", "h_factor: no setting uses"),
        ("parameters.sigma0_2=53.3", "sigma0: 53.3 S/m is no metal's"),
        ("mesh.generator='insert'", "takes settings alone"),
        ("settings.materials.H2={ sigma0 = 'sigma0_2', alpha = 4e-3 }", "H2: it needs one of k0"),
        ("settings.materials.H2.k='380 * f - T'", "H2.k: Unknown parameter 'f'"),
        (
            f"geometry.helices=[{HELIX % (20, 26, 0.2)}, {HELIX % (25, 30, 0.2)}]",
            "26 comes before 25",
        ),
    ],
)
def test_a_bad_insert_is_named(folder, override, message):
    with pytest.raises(InputError, match=message):
        insert_system(load_case(folder / "insert.toml", [override]))


def test_a_fault_in_a_list_is_not_placed_by_a_number_that_looks_like_its_index(tmp_path):
    (tmp_path / "wide.toml").write_text(INSERT.replace("0.22, cuts = 2 }", "11, cuts = 2 }"))
    with pytest.raises(InputError, match=r"line 9: geometry\.helices\.0: its cuts are as wide"):
        load_case(tmp_path / "wide.toml")


def test_a_flow_without_its_unit_is_told_in_one_piece_too(folder):
    with pytest.warns(UserWarning, match="flow is .* or more.*unit missing"):
        build_problem(load_case(folder / "whole.toml", ["parameters.flow.unit=''"]))
