"""The apps that show a kind of form, against published values, closed forms and plain Firedrake."""

import firedrake
import numpy as np
import pytest
import ufl
from support import published
from support.forms import check_answers
from support.plain import Plain, integral, solver
from support.problems import app
from ufl import as_vector, div, grad, inner

import rbhpc
from rbhpc.core import sampling

QUICK = {"progress": False, "training_size": 200, "validation_size": 4}


def unseen(model, count):
    return dict(zip(model.space.names, sampling.random(model.space, count, 7).T, strict=True))


def test_the_cylinder_meets_the_benchmark():
    model = rbhpc.reduce(app("cylinder"), tolerance=1e-4, method="estimate", **QUICK)
    assert not model.reduction.system.interpolations
    values = model.values({"nu": 1e-3, "U": 0.3})
    for name, share in {"drag": 1e-3, "lift": 1e-2, "pressure_drop": 1e-3}.items():
        assert values[name] == pytest.approx(published.CYLINDER[name], rel=share)


def test_the_cavity_is_plain_firedrakes():
    overrides = ("cavity", "mesh.settings.cells=6")
    model = rbhpc.reduce(app(*overrides), tolerance=1e-4, **QUICK)
    assert model.error_kinds == ("bound",) * 3 and model.reduction.stability.method == "Brezzi"
    on, (width, lean) = Plain(app(*overrides).domain), (firedrake.Constant(1) for _ in range(2))
    on.degree = 4
    velocities = firedrake.VectorFunctionSpace(on.mesh, "CG", 2)
    w = firedrake.Function(velocities * firedrake.FunctionSpace(on.mesh, "CG", 1))
    (u, p), (v, q), space = (
        ufl.split(w),
        firedrake.TestFunctions(w.function_space()),
        w.function_space(),
    )
    # So little compressibility fixes the pressure, at a mean of zero.
    stokes = (inner(grad(u), grad(v)) - p * div(v) - q * div(u) - 1e-9 * p * q) * on.dx()
    lid, along = firedrake.Function(velocities), (on.x[0] - lean) / width
    walls = on.groups.surface_tags("left", "right", "bottom")
    held = [
        firedrake.DirichletBC(space.sub(0), lid, on.groups.surface_tags("top")),
        firedrake.DirichletBC(space.sub(0), 0, walls),
    ]
    solve = solver(stokes, w, held)
    places = firedrake.Function(velocities).interpolate(on.x).dat.data_ro.copy()
    centre = np.linalg.norm(places - 0.5, axis=1).argmin()

    def exact(**inputs):
        on.move(lambda x, y: (inputs["width"] * x + inputs["lean"] * y, y))
        width.assign(inputs["width"]), lean.assign(inputs["lean"])
        lid.interpolate(as_vector([4 * along * (1 - along), 0])), solve()
        forces = firedrake.assemble(stokes).dat[0].data_ro
        return {
            "lid_force": forces[held[0].nodes, 0].sum(),
            "backflow": -w.dat[0].data_ro[centre, 0],
            "wall_pressure": integral(p * on.ds("right")),
        }

    check_answers(model.evaluate(inputs := unseen(model, 10)), inputs, exact, 1e-6)


def test_the_membrane_has_the_published_eigenvalue():
    model = rbhpc.reduce(app("membrane"), **QUICK)
    assert model.error_kinds == ("bound",) * 3
    values = model.values({"k": 1})
    assert values["lambda_1"] == pytest.approx(published.L_MEMBRANE, rel=1e-3)
    assert values["lambda_3"] == pytest.approx(2 * np.pi**2, rel=1e-3)


@pytest.mark.soak
def test_eddy_currents_follow_the_closed_form():
    model = rbhpc.reduce(app("eddy"), tolerance=1e-4, **QUICK)
    assert model.error_kinds == ("bound", "bound")
    for frequency, sigma in ((20, 1e7), (100, 3e7), (400, 6e7)):
        values = model.values({"frequency": frequency, "sigma": sigma})
        assert values == pytest.approx(published.eddy_ball(frequency, sigma), rel=1e-2)


@pytest.mark.soak
def test_the_rubber_beam_answers_every_query():
    model = rbhpc.reduce(app("hyperelastic"), tolerance=1e-3, **QUICK)
    assert model.reduction.system.rules and not model.record["warnings"]
    assert not model.evaluate(unseen(model, 5000)).status.any()
    on = Plain(app("hyperelastic").domain)
    on.degree, (shear, lame, load) = 4, (firedrake.Constant(1) for _ in range(3))
    u = firedrake.Function(firedrake.VectorFunctionSpace(on.mesh, "CG", 2))
    stretch = ufl.Identity(2) + grad(u)
    inverse, v = ufl.inv(stretch).T, firedrake.TestFunction(u.function_space())
    stress = shear * (stretch - inverse) + lame * ufl.ln(ufl.det(stretch)) * inverse
    residual = inner(stress, grad(v)) * on.dx() + load * v[1] * on.ds("tip")
    solve = solver(residual, u, on.held(u, 0, "root"), steps=6)

    def exact(**inputs):
        u.assign(0), shear.assign(inputs["shear_modulus"]), lame.assign(inputs["lame"])
        for share in np.linspace(0.2, 1, 5):
            load.assign(share * inputs["load"]), solve()
        return {"sag": -integral(u[1] * on.ds("tip")), "retreat": -integral(u[0] * on.ds("tip"))}

    check_answers(model.evaluate(inputs := unseen(model, 10)), inputs, exact, 1e-9)
