"""What a magnet engineer asks for, beyond the standard outputs."""

import numpy as np
import pytest
from support.problems import INPUT_A, against_truth, app

import rbhpc

COLD = {"sigma0": 5.8e7, "L": 2.47e-8, "h": 8e4, "T_w": 293, "V_D": 0.125}
BY_CURRENT = (
    "settings.electrodes={V0=0}",
    'settings.currents.V1="I"',
    "parameters.V_D=0",
    "parameters.I=[4e3,1e4]",
)


def test_a_current_gives_the_voltage_that_gives_that_current():
    by_voltage = rbhpc.Truth(app("ring", "mesh.settings.radial_cells=4")).evaluate(
        INPUT_A | {"V_D": 0.14}
    )
    by_current = rbhpc.Truth(app("ring", "mesh.settings.radial_cells=4", *BY_CURRENT)).evaluate(
        INPUT_A | {"I": by_voltage["current"]}
    )
    assert by_current == pytest.approx(by_voltage | {"voltage": 0.14}, rel=1e-9)


def test_a_current_driven_model_with_two_channels_and_every_output():
    channels = 'settings.cooling=[{faces="inner"}, {faces="outer", h="h_out", T_w="T_out"}]'
    more = (
        "parameters.h_out=[2e4,6e4]",
        "parameters.T_out=[288,300]",
        "parameters.alpha=3.6e-3",
        "parameters.L=2.47e-8",
    )
    outputs = (
        'settings.extra_outputs=["std_T","hot_spot"]',
        "settings.probes.mid=[0.03,0.03,0.002]",
        "settings.magnetic_field.axis=[0,0,0.002]",
    )
    problem = app("ring", "mesh.settings.radial_cells=4", *BY_CURRENT, channels, *more, *outputs)
    model = rbhpc.reduce(problem, tolerance=1e-4, training_size=500)
    errors, stated, exact = against_truth(model, problem, 40)
    is_smooth = [not name.startswith(("hot", "Bx", "By")) for name in model.output_names]
    assert model.record["outcome"] == "tolerance" and len(model.outputs) == 13
    assert (errors.max(axis=0) <= 2e-4 * np.ptp(exact, axis=0))[is_smooth].all()
    assert ((errors <= stated).mean(axis=0) >= 0.95).all()


def test_the_rings_field_spread_and_hot_spot_match_closed_forms():
    settings = (
        "parameters.alpha=0",
        "settings.materials.omega.k=380",
        "mesh.settings.radial_cells=24",
        'settings.extra_outputs=["std_T","hot_spot"]',
    )
    places = "settings.magnetic_field.axis=[0,0,0.012]", "settings.probes.bore=[0.0306,0,0.002]"
    outputs = rbhpc.Truth(app("ring", *settings, *places)).evaluate(COLD)
    # The current density is c / r. A whole ring has four times the axial field of its quarter.
    inner, outer, c = 0.0306, 0.0532, 5.8e7 * 0.125 / (np.pi / 2)
    field = (
        sum(
            s * (np.arcsinh(z / inner) - np.arcsinh(z / outer))
            for s, z in ((1, 0.012), (-1, 0.008))
        )
        * 2e-7
        * np.pi
        * c
    )
    assert -4 * outputs["Bz_axis"] == pytest.approx(field, rel=1e-3)
    # T = -q ln²(r) / 2 + a ln(r) + b, through the published values at both radii.
    radii, q = np.linspace(inner, outer, 20001), c**2 / 5.8e7 / 380
    logs = np.log(radii / inner)
    profile = (
        331.05913
        - q * logs**2 / 2
        + logs / logs[-1] * (318.83733 - 331.05913 + q * logs[-1] ** 2 / 2)
    )
    assert outputs["std_T"] == pytest.approx(
        np.sqrt(np.cov(profile, aweights=radii, ddof=0)), rel=5e-3
    )
    assert np.hypot(outputs["hot_x"], outputs["hot_y"]) == pytest.approx(
        radii[profile.argmax()], abs=1e-3
    )
    assert outputs["T_bore"] == pytest.approx(331.05913, abs=0.1)


def test_points_in_the_wrong_place_are_named():
    with pytest.raises(rbhpc.InputError, match=r"probes\.far: The point .* is outside the mesh"):
        app("ring", "settings.probes.far=[30,30,2]")
    with pytest.raises(rbhpc.InputError, match="has the coordinates x, y, z"):
        app("ring", "settings.magnetic_field.flat=[0.03,0.03]")


def test_a_helix_is_its_sectors_in_series():
    inputs = {"sigma0": 5.01e7, "alpha": 3.4e-3, "L": 2.7e-8, "V_D": 0.145, "h": 8e4, "T_w": 303}
    sector = rbhpc.Truth(app("helix-sector", "mesh.settings.resolution=1")).evaluate(inputs)
    helix = rbhpc.Truth(app("helix", "mesh.settings.turns=1.5")).evaluate(inputs)
    assert [helix["mean_T"], helix["current"], helix["power"] / 18] == pytest.approx(
        [sector[k] for k in ("mean_T", "current", "power")], rel=1e-3
    )
    cold = 5.01e7 * 0.145 / np.radians(30) * 4.61889e-3 * np.log(76.6 / 53.8)
    assert sector["current"] == pytest.approx(
        cold / (1 + 3.4e-3 * (sector["mean_T"] - 293)), rel=0.01
    )
